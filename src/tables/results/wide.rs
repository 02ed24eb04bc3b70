//! The headings of a table that has a column for each test, such as `Hemoglobin (g/L)`.

use super::observation::systems;
use crate::ctcae::{System, Target};
use crate::intake::Intake;

/// In bytes. A longer heading is prose.
const LONGEST_HEADING: usize = 200;

pub struct TestColumn {
    pub position: usize,
    pub test: String,
    pub unit: String,
    pub known: Known,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Known {
    Surely,
    /// By a name that urine has too. Such a table has no ranges, and says so where it means urine.
    AsBlood,
    Not,
}

impl TestColumn {
    pub fn of(position: usize, heading: &str, intake: Intake) -> Self {
        let column =
            |(test, unit): (&str, &str), known| Self { position, test: test.to_owned(), unit: unit.to_owned(), known };
        let readings = splits(heading).into_iter().filter_map(|split| Some((split, look_up(split.0, intake)?)));
        let readings: Vec<_> = readings.collect();
        let fits = |((_, unit), (target, _)): &&((&str, &str), (&Target, Known))| {
            let analytes = intake.rules.analytes_of(target);
            unit.is_empty() || analytes.is_empty() || analytes.iter().any(|analyte| analyte.unit(unit).is_some())
        };
        // A known test in an unknown unit gets its reason from the intake. `Hemoglobin A1c` is no such thing.
        let has_odd_unit =
            |((test, _), _): &&((&str, &str), _)| heading[test.len()..].trim_start().starts_with(['(', '[', '（']);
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
        Some((&name.target, if name.is_open { Known::AsBlood } else { Known::Surely }))
    };
    by_code.or_else(|| intake.rules.named(test)).map(|target| (target, Known::Surely)).or_else(by_name)
}
