//! A site's table by named columns.

use rust_decimal::Decimal;

use super::cell::{Cell, is_failed_formula};
use super::date::{self, Order};
use super::grid::{self, Grid, Source};
use super::{File, Remarks};
use crate::ctcae::{Unreadable, number};
use crate::intake::{Moment, Zone};
use crate::text::{Mistake, excerpt, is_blank, nfkc};

/// Each is held and shown, and a table with more is likely the wrong one.
const MOST_MISTAKES: usize = 1000;

/// A column: its name, and a test of a heading that has only lower-case letters and digits left.
pub struct Column {
    pub name: &'static str,
    pub required: bool,
    pub heads: fn(&str) -> bool,
}

pub struct Row<'a> {
    pub line: u64,
    columns: &'a [Column],
    positions: &'a [Option<usize>],
    /// Of each column's dates.
    orders: &'a [Order],
    cells: &'a [Cell],
    comma_separated: bool,
}

impl Row<'_> {
    /// None where the cell is empty or the table has no such column.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.cells.get(self.position(name)?).map(Cell::as_str).filter(|cell| !cell.is_empty())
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

    pub fn moment(&self, name: &str, zone: &Zone) -> Result<Option<Moment>, String> {
        let order = self.columns.iter().position(|column| column.name == name).map(|at| self.orders[at]);
        self.parse(name, |cell| date::moment(cell, order.unwrap_or_default(), zone))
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
pub fn read(file: File, columns: &[Column], remarks: &mut Remarks, each: impl FnMut(&Row) -> Result<(), String>) {
    read_any(file, &[columns], remarks, each);
}

/// The same, by the first set of columns that the header has.
pub fn read_any(
    file: File,
    layouts: &[&[Column]],
    remarks: &mut Remarks,
    each: impl FnMut(&Row) -> Result<(), String>,
) {
    let layout_of = |cells: &[Cell]| layouts.iter().find(|columns| is_header(columns, cells));
    let grids = match grid::grids(file, |cells| layout_of(cells).is_some()) {
        Ok(grids) => grids.found,
        Err(mistake) => return remarks.mistakes.push(mistake),
    };
    let mut found = layouts.iter().flat_map(|columns| grids.iter().map(move |grid| (grid, columns)));
    let Some((grid, columns)) = found.find(|(grid, columns)| is_header(columns, &grid.header.1)) else {
        let required = |columns: &&[Column]| {
            Vec::from_iter(columns.iter().filter(|column| column.required).map(|column| column.name)).join(", ")
        };
        let required = Vec::from_iter(layouts.iter().map(required)).join(", or ");
        return remarks.mistakes.push(Mistake::new(file.name, format!("no header row with the columns {required}")));
    };
    read_rows(file.name, grid, columns, remarks, each);
}

fn read_rows(
    name: &str,
    grid: &Grid,
    columns: &[Column],
    remarks: &mut Remarks,
    mut each: impl FnMut(&Row) -> Result<(), String>,
) {
    let place = |line: &u64| format!("{name}:{line}");
    let (line, header) = &grid.header;
    if let Some(twice) = columns.iter().find(|column| matching(column, header).len() > 1) {
        return remarks.mistakes.push(Mistake::new(place(line), format!("two columns could be `{}`", twice.name)));
    }
    if let Some(line) = grid.unclosed_quote() {
        return remarks.mistakes.push(Mistake::new(place(&line), "a quote is opened and not closed"));
    }
    let positions: Vec<_> = columns.iter().map(|column| matching(column, header).first().copied()).collect();
    let unused =
        header.iter().enumerate().filter(|(at, heading)| !heading.is_empty() && !positions.contains(&Some(*at)));
    remarks
        .notes
        .extend(unused.map(|(_, heading)| format!("{}: the column `{}` is not used", place(line), excerpt(heading))));
    let is_comment = |first: &str| first.starts_with('#') && !is_failed_formula(first);
    let rows = grid.rows.iter().filter(|(_, cells)| !is_comment(&cells[0]) && !is_header(columns, cells));
    let cells_at = |at: Option<usize>| rows.clone().filter_map(move |(_, cells)| cells.get(at?).map(Cell::as_str));
    let orders: Vec<_> = positions.iter().map(|at| Order::of(cells_at(*at))).collect();
    let earlier_mistakes = remarks.mistakes.len();
    for (line, cells) in rows {
        if remarks.mistakes.len() - earlier_mistakes == MOST_MISTAKES {
            let cause = format!("after {MOST_MISTAKES} mistakes, the rows from here on are not checked");
            return remarks.mistakes.push(Mistake::new(place(line), cause));
        }
        let row = Row {
            line: *line,
            columns,
            positions: &positions,
            orders: &orders,
            cells,
            comma_separated: grid.source == Source::Text(b','),
        };
        // A note beside a table is no sign of a shifted row, as it is in a text file.
        let result =
            match matches!(grid.source, Source::Sheet(_)) || cells.iter().skip(header.len()).all(Cell::is_empty) {
                true => each(&row),
                false => Err("the row has more cells than the header; a comma in a number needs quotes".to_owned()),
            };
        remarks.mistakes.extend(result.err().map(|cause| Mistake::new(place(line), cause)));
    }
}

fn is_header(columns: &[Column], cells: &[Cell]) -> bool {
    columns.iter().all(|column| !column.required || !matching(column, cells).is_empty())
}

fn matching(column: &Column, cells: &[Cell]) -> Vec<usize> {
    (0..cells.len()).filter(|at| (column.heads)(&grid::heading(&cells[*at]))).collect()
}
