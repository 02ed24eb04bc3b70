//! The rows under a header that belong to it, in a table that has a column for each test.

use super::columns::{Columns, Field};
use super::wide::OF_ONE_TEST;
use crate::ctcae::number;
use crate::tables::cell::{Cell, Line};
use crate::tables::grid::Grid;

pub struct Head<'t> {
    /// With the units that a second row gives.
    pub header: Vec<Cell>,
    /// The rows that give each test's unit or range, and say so where the patient or the date would be.
    pub legend: Vec<(Field, &'t [Cell])>,
    /// The rest, which hold results.
    pub rows: &'t [Line],
}

impl<'t> Head<'t> {
    pub fn of(grid: &'t Grid, columns: &Columns) -> Self {
        let mut head = Self { header: grid.header.1.clone(), legend: Vec::new(), rows: &grid.rows };
        if !columns.has_test_and_value() {
            head.take_units(columns);
            head.take_legend(columns);
        }
        head
    }

    fn take_units(&mut self, columns: &Columns) {
        let [(_, units), rest @ ..] = self.rows else { return };
        let adds_nothing = |field| ["", columns.get(field, &self.header)].contains(&columns.get(field, units));
        let is_of_no_draw = [Field::Patient, Field::Date, Field::Time].into_iter().all(adds_nothing);
        if !is_of_no_draw || units.iter().any(|unit| number(unit).is_ok()) {
            return;
        }
        for (heading, unit) in self.header.iter_mut().zip(units) {
            if !unit.is_empty() && heading.as_str() != unit.as_str() {
                *heading = format!("{heading} ({unit})").into();
            }
        }
        self.rows = rest;
    }

    fn take_legend(&mut self, columns: &Columns) {
        while let [(_, cells), rest @ ..] = self.rows
            && let Some(field) = legend_field(cells, columns)
        {
            self.legend.push((field, cells));
            self.rows = rest;
        }
    }
}

fn legend_field(cells: &[Cell], columns: &Columns) -> Option<Field> {
    let named = [Field::Patient, Field::Date].into_iter().find_map(|field| Field::headed(columns.get(field, cells)));
    // A patient may be called Low, or have the initials HL, but then the row has a year.
    let has_year = |field| columns.get(field, cells).chars().filter(|letter| letter.is_numeric()).count() >= 4;
    named.filter(|field| OF_ONE_TEST.contains(field) && !has_year(Field::Date) && !has_year(Field::Time))
}
