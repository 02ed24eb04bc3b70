//! The results in one row of a table.

use serde_json::Value;

use super::columns::Field;
use super::numbers::split_flag;
use super::observation::Cells;
use super::wide::{self, Known, TestColumn};
use super::{Layout, Table};
use crate::ctcae::{Rules, Specimen};
use crate::tables::cell::Cell;
use crate::tables::grid::{Grid, Source};
use crate::tables::limits::{Excess, RepeatedText};
use crate::text::{fold, is_blank};

impl Table<'_, '_> {
    pub(super) fn observations(&self, cells: &[Cell], time: &str, mut each: impl FnMut(Value)) {
        let draw = self.draw(cells, time);
        let Layout::TestAColumn(tests) = &self.layout else { return each(self.of_row(cells, draw)) };
        for (test, value) in wide::values(tests, cells).filter(|(test, _)| self.is_read(test)) {
            each(self.of_column(test, cells, Cells { value, ..draw.clone() }));
        }
    }

    /// A row's own cells go into each of its results, and a column's heading into each under it.
    pub(super) fn count_repeated_text(&self, repeated: &mut RepeatedText) -> Result<(), Excess> {
        let Layout::TestAColumn(tests) = &self.layout else {
            let specimen = self.columns.position(Field::Value).and_then(|at| self.other_specimen_over(at));
            return self.rows.iter().try_for_each(|_| repeated.add(specimen));
        };
        for (_, cells) in self.rows {
            let Cells { patient, comment, status, specimen, category, specimen_id, .. } = self.draw(cells, "");
            for (test, _) in wide::values(tests, cells).filter(|(test, _)| self.is_read(test)) {
                repeated.add([patient, comment, status, specimen, category, specimen_id])?;
                repeated.add(test.texts().chain(self.other_specimen_over(test.position)))?;
            }
        }
        Ok(())
    }

    /// What holds for all the results of a row.
    fn draw<'c>(&self, cells: &'c [Cell], time: &'c str) -> Cells<'c> {
        let get = |field| self.columns.get(field, cells);
        Cells {
            patient: get(Field::Patient),
            time,
            comment: get(Field::Comment),
            status: get(Field::Status),
            specimen: get(Field::Specimen),
            category: if is_blank(get(Field::Specimen)) { specimen_of_category(get(Field::Category)) } else { "" },
            specimen_id: get(Field::SpecimenId),
            ..Cells::default()
        }
    }

    fn is_read(&self, test: &TestColumn) -> bool {
        test.known != Known::Not || self.intake.describes_unknown_codes
    }

    fn of_row(&self, cells: &[Cell], draw: Cells) -> Value {
        let get = |field| self.columns.get(field, cells);
        let (value, unit) = match get(Field::Value) {
            "" if !get(Field::StandardValue).is_empty() => (get(Field::StandardValue), get(Field::StandardUnit)),
            value => (value, get(Field::Unit)),
        };
        let (low, high, unit_of_limits) = match [Field::Low, Field::High, Field::Range].map(get) {
            ["", "", ""] if !get(Field::StandardUnit).is_empty() => {
                (get(Field::StandardLow), get(Field::StandardHigh), get(Field::StandardUnit))
            }
            [low, high, _] => (low, high, if unit == get(Field::Unit) { "" } else { get(Field::Unit) }),
        };
        let is_bound = |sign: &&str| sign.starts_with(['<', '>', '≤', '≥', '＜', '＞']) && !value.starts_with(*sign);
        let value = [Some(get(Field::Comparator)).filter(is_bound).unwrap_or_default(), value].concat();
        let (test, code, short_name) = (get(Field::Test), get(Field::Code), get(Field::ShortName));
        let position = self.columns.position(Field::Value);
        let (range, flags) = (get(Field::Range), ["", get(Field::Flag)]);
        let cells =
            Cells { test, code, short_name, value: &value, unit, low, high, unit_of_limits, range, flags, ..draw };
        self.observation(cells, position.and_then(|at| self.other_specimen_over(at)))
    }

    fn of_column(&self, test: &TestColumn, cells: &[Cell], draw: Cells) -> Value {
        let get = |field| test.get(field, cells);
        let unit = if get(Field::Unit).is_empty() { &test.unit } else { get(Field::Unit) };
        let (low, high, range, flags) = (get(Field::Low), get(Field::High), get(Field::Range), ["", get(Field::Flag)]);
        let cells = Cells { test: &test.test, unit, low, high, range, flags, ..draw };
        let specimen = self.other_specimen_over(test.position).or(self.is_taken_for_blood(test).then_some("blood"));
        self.observation(cells, specimen)
    }

    /// With its numbers made plain. `specimen` is for a row that names none.
    fn observation(&self, cells: Cells, specimen: Option<&str>) -> Value {
        let [value, low, high, range] =
            [cells.value, cells.low, cells.high, cells.range].map(|cell| self.mark.plain(cell));
        let (value, flag) = split_flag(&value, &self.intake.rules.remarks);
        let specimen =
            specimen.filter(|_| is_blank(cells.specimen) && is_blank(cells.category)).unwrap_or(cells.specimen);
        Cells { value, flags: [flag, cells.flags[1]], low: &low, high: &high, range: &range, specimen, ..cells }
            .observation(self.intake)
    }

    pub(super) fn is_taken_for_blood(&self, test: &TestColumn) -> bool {
        test.known == Known::AsBlood
            && !self.intake.rules.test_names.specimens_in(&test.test).contains(&Specimen::Urine)
            && self.other_specimen_over(test.position).is_none()
    }

    pub(super) fn other_specimen_over(&self, column: usize) -> Option<&str> {
        *self.other_specimens.get(column)?
    }
}

/// For each column, the heading over its own, or else its sheet's name, where that names another specimen than blood.
pub(super) fn other_specimens<'t>(grid: &'t Grid, rules: &Rules) -> Vec<Option<&'t str>> {
    let naming_a_specimen = |label: &'t str| {
        let said = rules.test_names.specimens_in(label);
        (!said.is_empty()).then(|| (label, said.iter().any(|one| one.is_blood())))
    };
    let of_sheet = if let Source::Sheet(name) = &grid.source { naming_a_specimen(name) } else { None };
    let mut of_group = None;
    let of_column = |column: usize| {
        if let Some(label) = grid.above.get(column).filter(|label| !label.is_empty()) {
            of_group = naming_a_specimen(label);
        }
        let (label, is_blood) = of_group.or(of_sheet)?;
        (!is_blood).then_some(label)
    };
    (0..grid.header.1.len()).map(of_column).collect()
}

/// What one of CDISC's usual categories says of the specimen.
fn specimen_of_category(category: &str) -> &str {
    match &*fold(category) {
        "hematology" | "haematology" | "chemistry" | "clinicalchemistry" | "biochemistry" | "coagulation" => "blood",
        "ua" => "urine",
        _ => category,
    }
}
