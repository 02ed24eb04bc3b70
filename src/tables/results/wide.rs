//! The headings of a table that has a column for each test, such as `Hemoglobin (g/L)`.

use super::columns::{Columns, Field};
use super::observation::systems;
use crate::ctcae::{System, Target};
use crate::intake::Intake;
use crate::tables::cell::Cell;

/// In bytes. A longer heading is prose.
const LONGEST_HEADING: usize = 200;

/// What a column beside a test's, or a row under the header, can say of that test.
pub const OF_ONE_TEST: [Field; 5] = [Field::Unit, Field::Low, Field::High, Field::Range, Field::Flag];

pub struct TestColumn {
    pub position: usize,
    pub test: String,
    pub unit: String,
    pub known: Known,
    /// The columns that have its unit, limits or flag, as `ALT ULN` does.
    companions: Vec<(Field, usize)>,
    /// What the rows under the header say of it, each field once.
    legend: Vec<(Field, Cell)>,
}

/// A column for each heading that has no other use, but for those that go with another test's.
pub fn test_columns(header: &[Cell], columns: &Columns, intake: Intake) -> Vec<TestColumn> {
    let others = header.iter().enumerate().filter(|(at, heading)| !heading.is_empty() && !columns.is_used(*at));
    let mut tests = Vec::<TestColumn>::new();
    for (at, heading) in others {
        let companion = tests.last_mut().and_then(|last| {
            let rest = heading.strip_prefix(&last.test).filter(|_| last.known != Known::Not)?;
            Some((last, Field::headed(rest).filter(|field| OF_ONE_TEST.contains(field))?))
        });
        match companion {
            Some((test, field)) => test.companions.push((field, at)),
            None => tests.push(TestColumn::of(at, heading, intake)),
        }
    }
    tests
}

/// Gives each test what a row under the header says of it, unless an earlier row has said that.
pub fn add_legend(tests: &mut [TestColumn], field: Field, row: &[Cell]) {
    for test in tests {
        let Some(cell) = row.get(test.position) else { break };
        if !cell.is_empty() && test.legend.iter().all(|(known, _)| *known != field) {
            test.legend.push((field, cell.clone()));
        }
    }
}

/// The tests that a row has a value for, with that value. A short row costs little, however long the header.
pub fn values<'a>(tests: &'a [TestColumn], row: &'a [Cell]) -> impl Iterator<Item = (&'a TestColumn, &'a str)> {
    let cells = tests.iter().map_while(|test| Some((test, row.get(test.position)?.as_str())));
    cells.filter(|(_, value)| !value.is_empty())
}

#[derive(Clone, Copy, PartialEq)]
pub enum Known {
    Surely,
    /// By a name that urine has too. Such a table has no ranges, and says so where it means urine.
    AsBlood,
    Not,
}

impl TestColumn {
    /// Its own, and its companions'.
    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.companions.iter().map(|(_, at)| *at).chain([self.position])
    }

    /// What its heading and the rows under that say.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        [self.test.as_str(), self.unit.as_str()].into_iter().chain(self.legend.iter().map(|(_, cell)| cell.as_str()))
    }

    /// By a column beside it, else by a row under the header. Empty where neither says.
    pub fn get<'a>(&'a self, field: Field, row: &'a [Cell]) -> &'a str {
        let beside = self.companions.iter().map_while(|(own, at)| Some((*own, row.get(*at)?)));
        let mut said = beside.chain(self.legend.iter().map(|(own, cell)| (*own, cell)));
        said.find(|(own, cell)| *own == field && !cell.is_empty()).map_or("", |(_, cell)| cell.as_str())
    }

    fn of(position: usize, heading: &str, intake: Intake) -> Self {
        let column = |(test, unit): (&str, &str), known| Self {
            position,
            test: test.to_owned(),
            unit: unit.to_owned(),
            known,
            companions: Vec::new(),
            legend: Vec::new(),
        };
        let readings = splits(heading).into_iter().filter_map(|split| Some((split, look_up(split.0, intake)?)));
        let readings: Vec<_> = readings.collect();
        let fits = |((_, unit), (target, _)): &&((&str, &str), (&Target, Known))| {
            let analytes = intake.rules.analytes_of(target);
            unit.is_empty() || analytes.is_empty() || analytes.iter().any(|analyte| analyte.unit(unit).is_some())
        };
        // A known test in an unknown unit gets its reason from the intake. `Hemoglobin A1c` is no such thing.
        // Nor is `P (/min)`, a pulse.
        let has_odd_unit = |((test, _), _): &&((&str, &str), _)| {
            test.len() > 1 && heading[test.len()..].trim_start().starts_with(['(', '[', '（'])
        };
        match readings.iter().find(fits).or_else(|| readings.iter().rfind(has_odd_unit)) {
            Some((split, (_, known))) => column(*split, *known),
            None => column(
                heading
                    .strip_suffix(')')
                    .and_then(|rest| rest.rsplit_once('('))
                    .map_or((heading, ""), |(test, unit)| (test.trim(), unit)),
                Known::Not,
            ),
        }
    }
}

/// Each way to cut a heading into a test and a unit, the shortest test first and the whole heading last.
fn splits(heading: &str) -> Vec<(&str, &str)> {
    const OPENERS: [char; 9] = ['(', '[', '（', '［', ',', ' ', '_', '\n', '　'];
    let cuts = heading.match_indices(OPENERS).filter(|_| heading.len() <= LONGEST_HEADING);
    let cuts = cuts.map(|(at, _)| {
        (heading[..at].trim_end(), unbracketed(heading[at..].trim_start_matches([',', ' ', '_', '\n', '　'])))
    });
    cuts.filter(|(_, unit)| !unit.is_empty()).chain([(heading, "")]).collect()
}

fn unbracketed(unit: &str) -> &str {
    let inner = unit.strip_prefix(['(', '[', '（', '［']).and_then(|rest| rest.strip_suffix([')', ']', '）', '］']));
    inner.unwrap_or(unit).trim()
}

fn look_up<'r>(test: &str, intake: Intake<'r>) -> Option<(&'r Target, Known)> {
    let by_code =
        intake.codes.targets_of(test).next().or_else(|| {
            systems(test, intake).into_iter().find_map(|system| intake.rules.code(System::of(system)?, test))
        });
    let by_name = || {
        let name = intake.rules.test_names.look_up(test)?;
        let has_specimen = intake.rules.analytes_of(&name.target).iter().any(|analyte| analyte.specimen.is_some());
        Some((&name.target, if name.is_open && has_specimen { Known::AsBlood } else { Known::Surely }))
    };
    by_code.or_else(|| intake.rules.named(test)).map(|target| (target, Known::Surely)).or_else(by_name)
}
