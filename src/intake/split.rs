//! Finds the elements of a JSON list by their brackets alone, for a document that does not parse: one broken
//! Observation, or a file cut short, must not cost the others.

/// The elements of a top-level array, or of a top-level object's `entry`.
pub fn elements(text: &str) -> Option<Vec<&str>> {
    let (mut depth, mut list_depth) = (0_usize, None);
    let (mut elements, mut start, mut last_string) = (Vec::new(), None, "");
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' => {
                // No JSON string holds a line break, so a lost quote spoils only its line.
                while let Some((end, byte)) = bytes.next() {
                    match byte {
                        b'\\' => drop(bytes.next()),
                        b'"' | b'\n' => {
                            last_string = &text[at + 1..end];
                            break;
                        }
                        _ => {}
                    }
                }
            }
            b'{' | b'[' => {
                if list_depth == Some(depth) {
                    start = Some(at);
                }
                if byte == b'[' && list_depth.is_none() && (depth == 0 || (depth == 1 && last_string == "entry")) {
                    list_depth = Some(depth + 1);
                }
                depth += 1;
            }
            b'}' | b']' => {
                depth = depth.saturating_sub(1);
                match list_depth {
                    Some(list) if depth == list => elements.extend(start.take().map(|start| &text[start..=at])),
                    Some(list) if depth < list && byte == b']' => break,
                    // A brace too many must not end the list.
                    Some(list) if depth < list => depth = list,
                    _ => {}
                }
            }
            _ => {}
        }
    }
    elements.extend(start.map(|start| &text[start..]));
    list_depth.map(|_| elements)
}
