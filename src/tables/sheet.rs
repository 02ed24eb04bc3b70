//! Finds the table in a CSV, TSV or xlsx file, and gives its rows by column.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx};
use rust_decimal::Decimal;

use super::{File, Remarks};
use crate::ctcae::{Unreadable, number};
use crate::text::{Mistake, excerpt, fold, is_blank, nfkc};

/// Rows that may stand above the header.
const PREAMBLE: usize = 30;
/// Far above any roster or catalog; it bounds what a workbook can unpack to.
const MOST_CELLS: usize = 10_000_000;
const MOST_COLUMNS: u32 = 512;

/// A column: its name, and a test of a heading that has only lower-case letters and digits left.
pub struct Column {
    pub name: &'static str,
    pub required: bool,
    pub heads: fn(&str) -> bool,
}

/// Rows of cells, each with its line number.
struct Grid {
    rows: Vec<(u64, Vec<String>)>,
    /// A comma inside a number can only separate thousands.
    comma_separated: bool,
}

pub struct Row<'a> {
    columns: &'a [Column],
    positions: &'a [Option<usize>],
    cells: &'a [String],
    comma_separated: bool,
}

impl Row<'_> {
    /// None where the cell is empty or the table has no such column.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.cells.get(self.position(name)?).map(String::as_str).filter(|cell| !cell.is_empty())
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.positions[self.columns.iter().position(|column| column.name == name)?]
    }

    pub fn require(&self, name: &str) -> Result<&str, String> {
        self.get(name).ok_or_else(|| format!("`{name}` is empty"))
    }

    /// Reads a cell that may be empty, or hold a dash or NA to say so.
    pub fn parse<T>(&self, name: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>, String> {
        let cell = self.get(name).filter(|cell| !is_blank(cell));
        cell.map(|cell| parse(&nfkc(cell)).map_err(|cause| format!("{name} `{}` {cause}", excerpt(cell)))).transpose()
    }

    pub fn number(&self, name: &str) -> Result<Option<Decimal>, String> {
        self.parse(name, |cell| match number(cell) {
            Err(Unreadable::AmbiguousComma) if self.comma_separated => {
                number(&cell.replace(',', "")).map_err(|e| e.to_string())
            }
            Err(Unreadable::AmbiguousComma) => {
                Err(format!("{}; write it without the comma, or with a point", Unreadable::AmbiguousComma))
            }
            other => other.map_err(|cause| cause.to_string()),
        })
    }
}

/// Calls `each` for every row under the header. What it refuses becomes a mistake at that line.
pub fn read(file: File, columns: &[Column], remarks: &mut Remarks, mut each: impl FnMut(&Row) -> Result<(), String>) {
    let grids = match grids(file) {
        Ok(grids) => grids,
        Err(cause) => return remarks.mistakes.push(Mistake::new(file.name, cause)),
    };
    let is_header =
        |cells: &[String]| columns.iter().all(|column| !column.required || !matching(column, cells).is_empty());
    let found = grids
        .iter()
        .find_map(|grid| Some((grid, grid.rows.iter().take(PREAMBLE).position(|(_, cells)| is_header(cells))?)));
    let Some((grid, top)) = found else {
        let required: Vec<_> = columns.iter().filter(|column| column.required).map(|column| column.name).collect();
        return remarks
            .mistakes
            .push(Mistake::new(file.name, format!("no header row with the columns {}", required.join(", "))));
    };
    let place = |line: &u64| format!("{}:{line}", file.name);
    let (line, header) = &grid.rows[top];
    if let Some(twice) = columns.iter().find(|column| matching(column, header).len() > 1) {
        return remarks.mistakes.push(Mistake::new(place(line), format!("two columns could be `{}`", twice.name)));
    }
    let positions: Vec<_> = columns.iter().map(|column| matching(column, header).first().copied()).collect();
    let unused =
        header.iter().enumerate().filter(|(at, heading)| !heading.is_empty() && !positions.contains(&Some(*at)));
    remarks
        .notes
        .extend(unused.map(|(_, heading)| format!("{}: the column `{}` is not used", place(line), excerpt(heading))));
    for (line, cells) in &grid.rows[top + 1..] {
        if cells.iter().all(String::is_empty) || cells[0].starts_with('#') || is_header(cells) {
            continue;
        }
        let row = Row { columns, positions: &positions, cells, comma_separated: grid.comma_separated };
        let result = match cells.iter().skip(header.len()).all(String::is_empty) {
            true => each(&row),
            false => Err("the row has more cells than the header; a comma in a number needs quotes".to_owned()),
        };
        remarks.mistakes.extend(result.err().map(|cause| Mistake::new(place(line), cause)));
    }
}

fn matching(column: &Column, cells: &[String]) -> Vec<usize> {
    let heading = |cell: &String| fold(cell).replace(|c: char| !c.is_alphanumeric(), "");
    (0..cells.len()).filter(|at| (column.heads)(&heading(&cells[*at]))).collect()
}

/// A workbook's sheets, or a text as each separator would split it.
fn grids(file: File) -> Result<Vec<Grid>, String> {
    match file.bytes {
        [b'P', b'K', 3, 4, ..] => {
            workbook(file.bytes).map_err(|cause| format!("not a readable xlsx workbook: {cause}"))
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err("an old or password-protected Excel file; save it as xlsx or CSV".to_owned())
        }
        _ => {
            let text = file.text().replace("\r\n", "\n").replace('\r', "\n");
            Ok([b',', b'\t', b';', b'|'].into_iter().map(|separator| separated(&text, separator)).collect())
        }
    }
}

fn separated(text: &str, separator: u8) -> Grid {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let rows = reader.records().flatten().map(|record| {
        // The reader puts a record's start before the empty lines that it skipped.
        let line = record.position().map_or(0, |start| {
            start.line() + text.bytes().skip(start.byte() as usize).take_while(|byte| *byte == b'\n').count() as u64
        });
        (line, record.iter().map(tidy).collect())
    });
    Grid { rows: rows.collect(), comma_separated: separator == b',' }
}

/// Without padding, nor the quotes that padding hid from the reader, nor Excel's `="007"` that keeps zeros.
fn tidy(cell: &str) -> String {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || ['\u{feff}', '\u{200b}', '\u{1a}'].contains(&c));
    let quoted = cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    quoted.unwrap_or(cell).trim().to_owned()
}

fn workbook(bytes: &[u8]) -> Result<Vec<Grid>, Box<dyn std::error::Error>> {
    let mut workbook = Xlsx::new(Cursor::new(bytes))?;
    let (mut grids, mut count) = (Vec::new(), 0);
    for name in workbook.sheet_names() {
        let mut rows: Vec<(u64, Vec<String>)> = Vec::new();
        let Ok(mut cells) = workbook.worksheet_cells_reader(&name) else { continue };
        while let Some(cell) = cells.next_cell()? {
            let ((row, column), text) = (cell.get_position(), tidy(&cell_text(cell.get_value())));
            if text.is_empty() || column > MOST_COLUMNS {
                continue;
            }
            if rows.last().is_none_or(|(line, _)| *line != u64::from(row) + 1) {
                rows.push((u64::from(row) + 1, Vec::new()));
            }
            let Some((_, cells)) = rows.last_mut() else { continue };
            count += (column as usize + 1).saturating_sub(cells.len());
            if count > MOST_CELLS {
                return Err(format!("it has more than {MOST_CELLS} cells").into());
            }
            cells.resize(cells.len().max(column as usize + 1), String::new());
            cells[column as usize] = text;
        }
        // A note beside a table is no sign of a shifted row, as it is in a text file.
        let width = rows.iter().map(|(_, cells)| cells.len()).max().unwrap_or_default();
        rows.iter_mut().take(PREAMBLE).for_each(|(_, cells)| cells.resize(width, String::new()));
        grids.push(Grid { rows, comma_separated: false });
    }
    Ok(grids)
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
