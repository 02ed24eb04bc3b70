//! The sheet's columns: before the line, its last cycles, and the latest result.

use serde::Serialize;

use super::Sheet;
use crate::assess::{ByStage, Cycle, Stage};
use crate::ctcae::Grade;

/// Of stages. Earlier ones share a column.
const MOST_COLUMNS: usize = 5;

pub struct Column {
    pub heading: Heading,
    pub shows: Shows,
}

pub enum Shows {
    /// The last result before the line.
    Before,
    /// In their order.
    WorstOf(Vec<Stage>),
    Latest,
}

#[derive(Serialize)]
pub struct Heading {
    name: String,
    date: String,
}

impl Column {
    fn undated(name: impl Into<String>, shows: Shows) -> Self {
        Self { heading: Heading { name: name.into(), date: String::new() }, shows }
    }

    pub fn stages(&self) -> &[Stage] {
        if let Shows::WorstOf(stages) = &self.shows { stages } else { &[] }
    }

    pub fn has(&self, stage: Stage) -> bool {
        self.stages().binary_search(&stage).is_ok()
    }

    pub fn last_cycle(&self) -> Option<Cycle> {
        self.stages().iter().rev().find_map(|stage| if let Stage::Cycle(cycle) = stage { Some(*cycle) } else { None })
    }
}

impl Sheet<'_, '_> {
    pub(super) fn columns(&self, place: usize, results: &ByStage) -> Vec<Column> {
        let (line, lang) = (&self.assessment.patient.lines[place], self.wording.lang);
        let cycles = (1..).map_while(|number| line.cycle(number));
        let cycles = cycles.take_while(|cycle| cycle.start.day() <= self.as_of.day && !line.is_over_at(cycle.start));
        let mut stages: Vec<_> = cycles.map(Stage::Cycle).collect();
        let mut uncycled = results.get(&(place, Stage::Uncycled)).into_iter().flat_map(|rows| rows.values());
        if stages.is_empty() || uncycled.any(|row| row.grades.is_some_and(|grades| grades.grade > Grade::NONE)) {
            stages.insert(0, Stage::Uncycled);
        }
        stages.extend(Some(Stage::After).filter(|after| results.contains_key(&(place, *after))));
        let has_cycles = stages.iter().any(|stage| matches!(stage, Stage::Cycle(_)));
        let alone = |stage: &Stage| {
            let (name, date) = match stage {
                Stage::Cycle(Cycle { number, start }) => {
                    (lang.fill("sheet.cycle", &[("number", &number)]), Some(*start))
                }
                Stage::Uncycled if has_cycles => (lang.say("sheet.before-cycle-1").to_owned(), None),
                Stage::Uncycled => (lang.say("sheet.since-start").to_owned(), line.start),
                Stage::After => (lang.say("sheet.after-end").to_owned(), None),
            };
            Column {
                heading: Heading { name, date: date.map(|at| at.day().to_string()).unwrap_or_default() },
                shows: Shows::WorstOf(vec![*stage]),
            }
        };
        let shared = if stages.len() > MOST_COLUMNS { stages.len() + 1 - MOST_COLUMNS } else { 0 };
        let (earlier, latest) = stages.split_at(shared);
        let earlier = earlier.last().map(|last| {
            let number = if let Stage::Cycle(cycle) = last { cycle.number } else { 0 };
            let name = lang.fill("sheet.cycles-1", &[("number", &number)]);
            Column::undated(name, Shows::WorstOf(earlier.to_vec()))
        });
        let before = Column::undated(lang.say("sheet.before-treatment"), Shows::Before);
        let now = Column::undated(lang.say("sheet.latest"), Shows::Latest);
        [before].into_iter().chain(earlier).chain(latest.iter().map(alone)).chain([now]).collect()
    }
}
