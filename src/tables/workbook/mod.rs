//! The sheets of an xlsx workbook, as rows of text.

mod archive;
mod refusal;

use std::collections::HashSet;
use std::io::Cursor;

use calamine::{DataRef, Dimensions, Reader, Xlsx, XlsxError};
use refusal::Refusal;

use super::cell::{Cell, Line, tidy};
use super::limits::{Excess, MOST_COLUMNS, Size};
use crate::ctcae::number;

/// Enough for one a patient. calamine looks through them all to find each.
const MOST_SHEETS: usize = 10_000;

/// Each sheet's name and rows.
pub fn sheets(bytes: &[u8]) -> Result<Vec<(String, Vec<Line>)>, Refusal> {
    archive::check(bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes))?;
    let names = workbook.sheet_names();
    if names.len() > MOST_SHEETS {
        return Err(Refusal::Sheets { most: MOST_SHEETS });
    }
    // calamine would give the first for both, and the second's results would be lost.
    if names.iter().collect::<HashSet<_>>().len() < names.len() {
        return Err(Refusal::Odd("two sheets have one name"));
    }
    let (mut sheets, mut size) = (Vec::new(), Size::of_a_workbook());
    for name in names {
        match rows(&mut workbook, &name, &mut size) {
            Err(Refusal::Unreadable(XlsxError::NotAWorksheet(_))) => {}
            rows => sheets.push((name, rows?)),
        }
    }
    Ok(sheets)
}

fn rows(workbook: &mut Xlsx<Cursor<&[u8]>>, sheet: &str, size: &mut Size) -> Result<Vec<Line>, Refusal> {
    let mut rows: Vec<Line> = Vec::new();
    let mut reader = workbook.worksheet_cells_reader(sheet)?;
    while let Some(cell) = reader.next_cell()? {
        let ((row, column), text) = (cell.get_position(), cell_text(cell.get_value()));
        // With its padding, which takes as long to read.
        size.add_text(&text)?;
        let (line, text) = (u64::from(row) + 1, tidy(&text));
        if text.is_empty() {
            continue;
        }
        if rows.last().is_none_or(|(last, _)| *last != line) {
            size.add_row()?;
            rows.last_mut().into_iter().for_each(|(_, finished)| finished.shrink_to_fit());
            rows.push((line, Vec::new()));
        }
        let Some((_, cells)) = rows.last_mut() else { continue };
        put(cells, column as usize, text, size)?;
    }
    drop(reader);
    for merged in workbook.merge_cells_by_sheet_name(sheet)? {
        fill_down(&mut rows, merged, size)?;
    }
    Ok(rows)
}

/// Cells that are merged downwards, as a patient's often are, have their text in the first alone.
fn fill_down(rows: &mut [Line], merged: Dimensions, size: &mut Size) -> Result<(), Excess> {
    let place_of = |row: u32| rows.partition_point(|(line, _)| *line <= u64::from(row));
    let (column, covered) =
        (merged.start.1 as usize, place_of(merged.start.0)..place_of(merged.end.0.saturating_add(1)));
    let Some([(line, first), rest @ ..]) = rows.get_mut(covered) else { return Ok(()) };
    let Some(text) = first.get(column).filter(|_| *line == u64::from(merged.start.0) + 1) else { return Ok(()) };
    for (_, cells) in rest {
        size.add_text(text)?;
        put(cells, column, text.clone(), size)?;
    }
    Ok(())
}

fn put(cells: &mut Vec<Cell>, column: usize, text: Cell, size: &mut Size) -> Result<(), Excess> {
    // A cell that names no column takes the next, and calamine counts on past Excel's last.
    if column >= MOST_COLUMNS {
        return Err(Excess::Columns);
    }
    size.add_cells((column + 1).saturating_sub(cells.len()).max(1))?;
    cells.resize(cells.len().max(column + 1), Cell::default());
    cells[column] = text;
    Ok(())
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
