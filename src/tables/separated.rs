//! The rows of a CSV or TSV text.

use csv::StringRecord;

use super::cell::{Cell, Line, tidy};
use super::limits::{Excess, LONGEST_CELL, MOST_COLUMNS, Size};

/// Without what is past the limits of a row, so that any text can be searched for a header. `check` refuses that.
pub fn rows(text: &str, separator: u8) -> impl Iterator<Item = Line> {
    let (mut reader, mut record) = (reader(text, separator), StringRecord::new());
    let cell = |cell: &str| if cell.len() > LONGEST_CELL { Cell::default() } else { tidy(cell) };
    std::iter::from_fn(move || {
        let Ok(true) = reader.read_record(&mut record) else { return None };
        let mut cells = Vec::with_capacity(record.len().min(MOST_COLUMNS));
        cells.extend(record.iter().take(MOST_COLUMNS).map(cell));
        Some((line_of(&record, text), cells))
    })
}

/// The first limit that the text is past, and on which line. It keeps no row, so a refusal takes little memory.
pub fn check(text: &str, separator: u8) -> Result<(), (u64, Excess)> {
    let (mut reader, mut record, mut size) = (reader(text, separator), StringRecord::new(), Size::of_a_text());
    while let Ok(true) = reader.read_record(&mut record) {
        check_row(&record, &mut size).map_err(|excess| (line_of(&record, text), excess))?;
    }
    Ok(())
}

fn check_row(record: &StringRecord, size: &mut Size) -> Result<(), Excess> {
    if record.len() > MOST_COLUMNS {
        return Err(Excess::Columns);
    }
    if record.iter().any(|cell| cell.len() > LONGEST_CELL) {
        return Err(Excess::CellOrOpenQuote);
    }
    // Excel saves the empty rows of a sheet too, and they are not kept.
    if record.as_slice().is_empty() {
        return Ok(());
    }
    size.add_row()?;
    size.add_cells(record.len())
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

fn line_of(record: &StringRecord, text: &str) -> u64 {
    // The reader puts a record's start before the empty lines that it skipped.
    record.position().map_or(0, |start| {
        start.line() + text.bytes().skip(start.byte() as usize).take_while(|byte| *byte == b'\n').count() as u64
    })
}
