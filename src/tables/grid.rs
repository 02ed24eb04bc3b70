//! Finds the tables in a CSV, TSV or xlsx file: a header, and the rows of cells under it.

use super::cell::{Cell, Line};
use super::{File, separated, workbook};
use crate::text::{Mistake, fold};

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

pub fn grids(file: File, is_header: impl Fn(&[Cell]) -> bool) -> Result<Grids, Mistake> {
    match file.bytes {
        [b'P', b'K', 3, 4, ..] => in_workbook(file, is_header),
        old if is_workbook(old) => {
            Err(Mistake::new(file.name, "an old or password-protected Excel file; save it as xlsx or CSV"))
        }
        _ => Ok(Grids { found: Vec::from_iter(in_text(file, is_header)?), other_sheets: Vec::new() }),
    }
}

fn in_workbook(file: File, is_header: impl Fn(&[Cell]) -> bool) -> Result<Grids, Mistake> {
    let mut grids = Grids::default();
    for (name, rows) in workbook::sheets(file.bytes).map_err(|cause| Mistake::new(file.name, cause))? {
        let (is_empty, mut rows) = (rows.is_empty(), rows.into_iter());
        match find_header(&mut rows, &is_header) {
            Some((above, header)) => grids.found.push(Grid::new(Source::Sheet(name), above, header, rows)),
            None => grids.other_sheets.extend((!is_empty).then_some(name)),
        }
    }
    Ok(grids)
}

fn in_text(file: File, is_header: impl Fn(&[Cell]) -> bool) -> Result<Option<Grid>, Mistake> {
    let text = file.text().replace("\r\n", "\n").replace('\r', "\n");
    for separator in *b",\t;|" {
        let mut rows = separated::rows(&text, separator);
        if let Some((above, header)) = find_header(&mut rows, &is_header) {
            separated::check(&text, separator)
                .map_err(|(line, excess)| Mistake::new(format!("{}:{line}", file.name), excess))?;
            return Ok(Some(Grid::new(Source::Text(separator), above, header, rows)));
        }
    }
    Ok(None)
}

/// Takes the rows up to the header, and returns the one over it too.
fn find_header(
    rows: &mut impl Iterator<Item = Line>,
    is_header: impl Fn(&[Cell]) -> bool,
) -> Option<(Vec<Cell>, Line)> {
    let mut above = Vec::new();
    for (line, cells) in rows.take(PREAMBLE) {
        if is_header(&cells) {
            return Some((above, (line, cells)));
        }
        above = cells;
    }
    None
}

impl Grid {
    fn new(source: Source, above: Vec<Cell>, header: Line, rows: impl Iterator<Item = Line>) -> Self {
        let is_filled = |cell: &&Cell| !cell.is_empty();
        let headings: Vec<_> = header.1.iter().filter(is_filled).collect();
        let repeats_header = |cells: &[Cell]| cells.iter().filter(is_filled).eq(headings.iter().copied());
        let rows = rows.filter(|(_, cells)| !cells.iter().all(Cell::is_empty) && !repeats_header(cells)).collect();
        Self { source, above, header, rows }
    }

    /// The line of a cell that has swallowed the rows after it, for want of a closing quote.
    pub fn unclosed_quote(&self) -> Option<u64> {
        let Source::Text(separator) = self.source else { return None };
        let is_a_row =
            |text: &str| text.bytes().filter(|byte| *byte == separator).count() + 1 >= self.header.1.len().max(2);
        let has_rows = |cell: &Cell| cell.lines().skip(1).any(is_a_row);
        self.rows.iter().find(|(_, cells)| cells.iter().any(has_rows)).map(|(line, _)| *line)
    }
}
