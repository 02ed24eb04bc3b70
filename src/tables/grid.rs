//! Finds the tables in a CSV, TSV or xlsx file: a header, and the rows of cells under it.

use super::cell::{Cell, Line, tidy};
use super::{File, workbook};
use crate::text::fold;

/// Rows that may stand above the header.
const PREAMBLE: usize = 30;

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
    pub above: Vec<Cell>,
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

pub fn grids(file: File, is_header: impl Fn(&[Cell]) -> bool) -> Result<Grids, String> {
    let mut grids = Grids::default();
    match file.bytes {
        [b'P', b'K', 3, 4, ..] => {
            for (name, rows) in
                workbook::sheets(file.bytes).map_err(|cause| format!("not a readable xlsx workbook: {cause}"))?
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
    is_header: impl Fn(&[Cell]) -> bool,
) -> Option<Grid> {
    let mut above = Vec::new();
    let header = rows.by_ref().take(PREAMBLE).find_map(|(line, cells)| {
        if is_header(&cells) {
            return Some((line, cells));
        }
        above = cells;
        None
    })?;
    let is_filled = |cell: &&Cell| !cell.is_empty();
    let headings: Vec<_> = header.1.iter().filter(is_filled).collect();
    let repeats_header = |cells: &[Cell]| cells.iter().filter(is_filled).eq(headings.iter().copied());
    let rows = rows.filter(|(_, cells)| !cells.iter().all(Cell::is_empty) && !repeats_header(cells)).collect();
    Some(Grid { source, above, header, rows })
}

impl Grid {
    /// The line of a cell that has swallowed the rows after it, for want of a closing quote.
    pub fn unclosed_quote(&self) -> Option<u64> {
        let Source::Text(separator) = self.source else { return None };
        let is_a_row =
            |text: &str| text.bytes().filter(|byte| *byte == separator).count() + 1 >= self.header.1.len().max(2);
        let has_rows = |cell: &Cell| cell.lines().skip(1).any(is_a_row);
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
