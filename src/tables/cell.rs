//! The text of a table's cells.

/// Most cells are short, and then take no memory beyond their place in the row.
pub type Cell = compact_str::CompactString;

/// A row's line number, and its cells.
pub type Line = (u64, Vec<Cell>);

/// Without padding, nor the quotes that padding hid from the reader, nor Excel's `="007"` that keeps zeros.
pub fn tidy(cell: &str) -> Cell {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || ['\u{feff}', '\u{200b}', '\u{1a}', '\0'].contains(&c));
    let quoted = cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    quoted.unwrap_or(cell).trim().into()
}

/// Whether it is a long number as Excel shows it, without its last digits.
pub fn is_rounded(cell: &str) -> bool {
    cell.to_uppercase().contains("E+")
}

/// Whether it is what Excel shows for a formula that failed.
pub fn is_failed_formula(cell: &str) -> bool {
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"].contains(&cell)
}
