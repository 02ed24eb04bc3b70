//! Finds the tables in a CSV, TSV or xlsx file: a header, and the rows of cells under it.

use std::io::Cursor;

use calamine::{DataRef, Dimensions, Reader, Xlsx};

use super::File;
use crate::ctcae::number;
use crate::text::fold;

/// Rows that may stand above the header.
const PREAMBLE: usize = 30;
/// These bound what a workbook can unpack to.
const MOST_CELLS: usize = 10_000_000;
const MOST_TEXT: usize = 256 << 20;

/// A row's line number, and its cells.
pub type Line = (u64, Vec<String>);

#[derive(Clone, PartialEq)]
pub enum Source {
    /// By its name.
    Sheet(String),
    /// With its separator.
    Text(u8),
}

pub struct Grid {
    pub source: Source,
    /// The row over the header, which may be a title or may group the columns.
    pub above: Vec<String>,
    pub header: Line,
    /// Without those that are empty or repeat the header.
    pub rows: Vec<Line>,
}

/// The sheets that have a header, and the names of the others that are not empty. A text has one table at most.
#[derive(Default)]
pub struct Grids {
    pub found: Vec<Grid>,
    pub other_sheets: Vec<String>,
}

/// A heading with only its lower-case letters and digits left.
pub fn heading(cell: &str) -> String {
    fold(cell).replace(|c: char| !c.is_alphanumeric(), "")
}

pub fn is_workbook(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..])
}

pub fn grids(file: File, is_header: impl Fn(&[String]) -> bool) -> Result<Grids, String> {
    let mut grids = Grids::default();
    match file.bytes {
        [b'P', b'K', 3, 4, ..] => {
            for (name, rows) in
                workbook(file.bytes).map_err(|cause| format!("not a readable xlsx workbook: {cause}"))?
            {
                let is_empty = rows.is_empty();
                match under_header(Source::Sheet(name.clone()), rows.into_iter(), &is_header) {
                    Some(grid) => grids.found.push(grid),
                    None => grids.other_sheets.extend((!is_empty).then_some(name)),
                }
            }
        }
        old if is_workbook(old) => {
            return Err("an old or password-protected Excel file; save it as xlsx or CSV".to_owned());
        }
        _ => {
            let text = file.text().replace("\r\n", "\n").replace('\r', "\n");
            let by = |separator| under_header(Source::Text(separator), separated(&text, separator), &is_header);
            grids.found.extend([b',', b'\t', b';', b'|'].into_iter().find_map(by));
        }
    }
    Ok(grids)
}

fn under_header(
    source: Source,
    mut rows: impl Iterator<Item = Line>,
    is_header: impl Fn(&[String]) -> bool,
) -> Option<Grid> {
    let mut above = Vec::new();
    let header = rows.by_ref().take(PREAMBLE).find_map(|(line, cells)| {
        if is_header(&cells) {
            return Some((line, cells));
        }
        above = cells;
        None
    })?;
    let is_filled = |cell: &&String| !cell.is_empty();
    let repeats_header = |cells: &[String]| cells.iter().filter(is_filled).eq(header.1.iter().filter(is_filled));
    let rows = rows.filter(|(_, cells)| !cells.iter().all(String::is_empty) && !repeats_header(cells)).collect();
    Some(Grid { source, above, header, rows })
}

impl Grid {
    /// The line of a cell that has swallowed the rows after it, for want of a closing quote.
    pub fn unclosed_quote(&self) -> Option<u64> {
        let Source::Text(separator) = self.source else { return None };
        let is_a_row =
            |text: &str| text.bytes().filter(|byte| *byte == separator).count() + 1 >= self.header.1.len().max(2);
        let has_rows = |cell: &String| cell.lines().skip(1).any(is_a_row);
        self.rows.iter().find(|(_, cells)| cells.iter().any(has_rows)).map(|(line, _)| *line)
    }
}

fn separated(text: &str, separator: u8) -> impl Iterator<Item = Line> {
    let reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.into_records().flatten().map(|record| {
        // The reader puts a record's start before the empty lines that it skipped.
        let line = record.position().map_or(0, |start| {
            start.line() + text.bytes().skip(start.byte() as usize).take_while(|byte| *byte == b'\n').count() as u64
        });
        (line, record.iter().map(tidy).collect())
    })
}

/// Without padding, nor the quotes that padding hid from the reader, nor Excel's `="007"` that keeps zeros.
fn tidy(cell: &str) -> String {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || ['\u{feff}', '\u{200b}', '\u{1a}', '\0'].contains(&c));
    let quoted = cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    quoted.unwrap_or(cell).trim().to_owned()
}

/// Each sheet's name and rows.
type Sheets = Vec<(String, Vec<Line>)>;

fn workbook(bytes: &[u8]) -> Result<Sheets, Box<dyn std::error::Error>> {
    let mut workbook = Xlsx::new(Cursor::new(bytes))?;
    let (mut sheets, mut size) = (Vec::new(), Size::default());
    for name in workbook.sheet_names() {
        let mut rows: Vec<Line> = Vec::new();
        let mut cells = match workbook.worksheet_cells_reader(&name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => continue,
            cells => cells?,
        };
        while let Some(cell) = cells.next_cell()? {
            let ((row, column), text) = (cell.get_position(), tidy(&cell_text(cell.get_value())));
            if text.is_empty() {
                continue;
            }
            if rows.last().is_none_or(|(line, _)| *line != u64::from(row) + 1) {
                rows.push((u64::from(row) + 1, Vec::new()));
            }
            let Some((_, cells)) = rows.last_mut() else { continue };
            size.put(cells, column as usize, text)?;
        }
        drop(cells);
        for merged in workbook.merge_cells_by_sheet_name(&name)? {
            fill_down(&mut rows, merged, &mut size)?;
        }
        sheets.push((name, rows));
    }
    Ok(sheets)
}

/// Cells that are merged downwards, as a patient's often are, have their text in the first alone.
fn fill_down(rows: &mut [Line], merged: Dimensions, size: &mut Size) -> Result<(), String> {
    let place_of = |row: u32| rows.partition_point(|(line, _)| *line <= u64::from(row));
    let (column, covered) =
        (merged.start.1 as usize, place_of(merged.start.0)..place_of(merged.end.0.saturating_add(1)));
    let Some([(line, first), rest @ ..]) = rows.get_mut(covered) else { return Ok(()) };
    let Some(text) = first.get(column).filter(|_| *line == u64::from(merged.start.0) + 1) else { return Ok(()) };
    rest.iter_mut().try_for_each(|(_, cells)| size.put(cells, column, text.clone()))
}

/// What a workbook has unpacked to so far.
#[derive(Default)]
struct Size {
    cells: usize,
    text: usize,
}

impl Size {
    fn put(&mut self, cells: &mut Vec<String>, column: usize, text: String) -> Result<(), String> {
        self.cells += (column + 1).saturating_sub(cells.len()).max(1);
        self.text += text.len();
        if self.cells > MOST_CELLS || self.text > MOST_TEXT {
            return Err(format!("it has more than {MOST_CELLS} cells, or {} MiB of text", MOST_TEXT >> 20));
        }
        cells.resize(cells.len().max(column + 1), String::new());
        cells[column] = text;
        Ok(())
    }
}

fn cell_text(cell: &DataRef) -> String {
    match cell {
        // Excel shows 15 digits, and those are what the user typed.
        DataRef::Float(value) => {
            number(&format!("{value:.14e}")).map_or_else(|_| value.to_string(), |n| n.normalize().to_string())
        }
        DataRef::DateTime(serial) => {
            let (year, month, day, hour, minute, second, _) = serial.to_ymd_hms_milli();
            format!("{year}-{month}-{day} {hour}:{minute}:{second}")
        }
        other => calamine::Data::from(other.clone()).to_string(),
    }
}
