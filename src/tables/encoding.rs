use encoding_rs::{Encoding, SHIFT_JIS, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// UTF-16 that has no byte-order mark shows by the zero bytes of its ASCII characters.
pub fn utf16_without_mark(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |skip: usize| start.iter().take(256).skip(skip).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0), zeros(1)) {
        // One is more likely a stray byte.
        (0..=1, 0..=1) => None,
        (even, odd) => Some(if even > odd { UTF_16BE } else { UTF_16LE }),
    }
}

/// By its mark, else as UTF-16, UTF-8, Shift_JIS or Windows-1252: the first that it can be.
pub fn decode(bytes: &[u8]) -> String {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    if let Some(encoding) = marked.or_else(|| utf16_without_mark(bytes)) {
        return encoding.decode(bytes).0.into_owned();
    }
    if let Ok(text) = std::str::from_utf8(bytes) {
        return text.to_owned();
    }
    // A lone µ or é of Windows-1252 is valid Shift_JIS too; Japanese text has lead bytes, or high bytes in pairs.
    let japanese = bytes.windows(2).any(|pair| matches!(pair, [0x81..=0x9f, _] | [0x80..=0xff, 0x80..=0xff]));
    let shift_jis = SHIFT_JIS.decode_without_bom_handling_and_without_replacement(bytes).filter(|_| japanese);
    shift_jis.unwrap_or_else(|| WINDOWS_1252.decode(bytes).0).into_owned()
}
