//! The sheets of an xlsx workbook, as rows of text.

use std::io::Cursor;

use calamine::{DataRef, Dimensions, Reader, Xlsx};

use super::cell::{Cell, Line, tidy};
use crate::ctcae::number;

/// These bound what a workbook can unpack to.
const MOST_CELLS: usize = 10_000_000;
const MOST_TEXT: usize = 256 << 20;

/// Each sheet's name and rows.
type Sheets = Vec<(String, Vec<Line>)>;

pub fn sheets(bytes: &[u8]) -> Result<Sheets, Box<dyn std::error::Error>> {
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
    fn put(&mut self, cells: &mut Vec<Cell>, column: usize, text: Cell) -> Result<(), String> {
        self.cells += (column + 1).saturating_sub(cells.len()).max(1);
        self.text += text.len();
        if self.cells > MOST_CELLS || self.text > MOST_TEXT {
            return Err(format!("it has more than {MOST_CELLS} cells, or {} MiB of text", MOST_TEXT >> 20));
        }
        cells.resize(cells.len().max(column + 1), Cell::default());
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
