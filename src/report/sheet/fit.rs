//! Which rows fit on the page.

use unicode_width::UnicodeWidthStr;

/// In letters, where a Japanese one counts two: a row's heading, and a cell.
const HEADING_WIDTH: usize = 18;
const CELL_WIDTH: usize = 12;

/// How many lines a row takes at most.
pub(super) fn height<'t>(heading: &str, cells: impl Iterator<Item = impl Iterator<Item = &'t str>>) -> usize {
    let of_cells = cells.map(|lines| lines.map(|line| line.width().div_ceil(CELL_WIDTH)).sum());
    of_cells.fold(heading.width().div_ceil(HEADING_WIDTH).max(2), usize::max)
}

/// Takes off the rows for which there are no lines left.
pub(super) fn overflow<T>(rows: &mut Vec<T>, height: fn(&T) -> usize, mut lines: usize) -> Vec<T> {
    let fitting =
        rows.iter().take_while(|row| lines.checked_sub(height(row)).map(|left| lines = left).is_some()).count();
    rows.split_off(fitting)
}
