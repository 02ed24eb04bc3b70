//! Patients by worst grade: in all, for each regimen, and in each of its cycles.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use serde::Serialize;

use crate::assess::{Assessment, Episode, Stage};
use crate::ctcae::Grade;
use crate::wording::Wording;

/// Later cycles are counted with this one.
const LAST_CYCLE: i32 = 12;

/// A patient's worst grade, by the term's index.
pub type Worst = BTreeMap<usize, Grade>;

pub fn raise(worst: &mut Worst, term: usize, grade: Grade) {
    let known = worst.entry(term).or_default();
    *known = grade.max(*known);
}

#[derive(Default)]
pub struct Tally {
    patients: u64,
    /// By the term's index, patients by their worst grade from 1 to 5.
    counts: BTreeMap<usize, [u64; 5]>,
}

#[derive(Serialize)]
pub struct Incidence {
    term: String,
    counts: [u64; 5],
    worst: usize,
    any: u64,
    severe: u64,
}

fn worst_of(counts: &[u64; 5]) -> usize {
    counts.iter().rposition(|count| *count > 0).map_or(0, |at| at + 1)
}

impl Tally {
    pub fn add(&mut self, worst: &Worst) {
        self.patients += 1;
        for (term, grade) in worst.iter().filter(|(_, grade)| **grade > Grade::NONE) {
            self.counts.entry(*term).or_default()[usize::from(grade.number() - 1)] += 1;
        }
    }

    /// The terms of each organ class, commonest first.
    pub fn classes<'r>(&self, wording: Wording<'r>) -> BTreeMap<&'r str, Vec<Incidence>> {
        let (mut classes, lang) = (BTreeMap::<_, Vec<_>>::new(), wording.lang);
        for (term, counts) in self.counts.iter().map(|(index, counts)| (&wording.rules.terms[*index], *counts)) {
            let (worst, any, severe) = (worst_of(&counts), counts.iter().sum(), counts[2..].iter().sum());
            let class = term.class.as_ref().map_or(lang.say("report.other"), |class| class.get(lang));
            classes.entry(class).or_default().push(Incidence { term: wording.name(term), counts, worst, any, severe });
        }
        classes.values_mut().for_each(|rows| rows.sort_by_key(|row| Reverse((row.any, row.severe))));
        classes
    }
}

#[derive(Default)]
struct OfRegimen {
    events: Tally,
    cycles: BTreeMap<i32, Tally>,
    by_calendar: u64,
}

/// One patient's lines of one regimen.
#[derive(Default)]
struct OfPatient {
    in_all: Worst,
    by_cycle: BTreeMap<i32, Worst>,
    goes_by_calendar: bool,
}

/// By the regimen's name.
#[derive(Default)]
pub struct ByRegimen(BTreeMap<String, OfRegimen>);

#[derive(Serialize)]
pub struct RegimenSection<'r> {
    name: String,
    patients: u64,
    by_calendar: u64,
    classes: BTreeMap<&'r str, Vec<Incidence>>,
    /// Each cycle's heading, and how many patients have a result in it.
    cycles: Vec<(String, u64)>,
    terms: Vec<TermByCycle>,
}

/// A term with its worst grade; and in each cycle the worst grade, and how many patients had that.
type TermByCycle = (String, usize, Vec<(usize, u64)>);

/// For each line, the worst grade of what began or worsened in it.
fn worst_by_line(assessment: &Assessment, episodes: &[Episode]) -> Vec<Worst> {
    let mut lines = vec![Worst::new(); assessment.patient.lines.len()];
    for episode in episodes {
        let (mut line, mut entered_with, mut last) = (episode.line, Grade::NONE, Grade::NONE);
        for step in episode.steps() {
            let now_in = assessment.patient.line_at(step.point.at, episode.term.nature).unwrap_or(line);
            if now_in != line {
                (line, entered_with) = (now_in, last);
            }
            (last, entered_with) = (step.grades.grade, entered_with.min(step.grades.grade));
            if last > entered_with {
                raise(&mut lines[line], episode.term.index, last);
            }
        }
    }
    lines
}

impl ByRegimen {
    /// A patient who has had a regimen twice counts once.
    pub fn add(&mut self, assessment: &Assessment, episodes: &[Episode]) {
        let lines = &assessment.patient.lines;
        let mut had = BTreeMap::<&str, OfPatient>::new();
        for (line, worst) in lines.iter().zip(worst_by_line(assessment, episodes)) {
            let Some(name) = line.regimen() else { continue };
            let own = had.entry(name).or_default();
            worst.into_iter().for_each(|(term, grade)| raise(&mut own.in_all, term, grade));
            own.goes_by_calendar |= line.goes_by_calendar();
        }
        if had.is_empty() {
            return;
        }
        for ((line, stage), rows) in assessment.by_stage(Date::MAX) {
            let (Stage::Cycle(cycle), Some(name)) = (stage, lines[line].regimen()) else { continue };
            let worst = had.entry(name).or_default().by_cycle.entry(cycle.number.min(LAST_CYCLE)).or_default();
            rows.into_iter().for_each(|(term, row)| raise(worst, term, row.grades.unwrap_or_default().grade));
        }
        for (name, own) in had {
            let regimen = self.0.entry(name.to_owned()).or_default();
            regimen.events.add(&own.in_all);
            regimen.by_calendar += u64::from(own.goes_by_calendar);
            own.by_cycle.iter().for_each(|(cycle, worst)| regimen.cycles.entry(*cycle).or_default().add(worst));
        }
    }

    pub fn sections<'r>(&self, wording: Wording<'r>) -> Vec<RegimenSection<'r>> {
        let section = |(name, own): (&String, &OfRegimen)| {
            let row = |term: usize| {
                let counts = own.cycles.values().map(|tally| tally.counts.get(&term).copied().unwrap_or_default());
                let cells: Vec<_> =
                    counts.map(|counts| (worst_of(&counts), counts[worst_of(&counts).max(1) - 1])).collect();
                let worst = cells.iter().map(|(grade, _)| *grade).max().unwrap_or_default();
                (wording.name(&wording.rules.terms[term]), worst, cells)
            };
            let terms: BTreeSet<_> = own.cycles.values().flat_map(|tally| tally.counts.keys().copied()).collect();
            let mut terms: Vec<_> = terms.into_iter().map(row).collect();
            terms.sort_by_key(|(_, worst, _)| Reverse(*worst));
            let heading = |cycle: i32| if cycle == LAST_CYCLE { format!("{cycle}+") } else { cycle.to_string() };
            RegimenSection {
                name: name.clone(),
                patients: own.events.patients,
                by_calendar: own.by_calendar,
                classes: own.events.classes(wording),
                cycles: own.cycles.iter().map(|(cycle, tally)| (heading(*cycle), tally.patients)).collect(),
                terms,
            }
        };
        self.0.iter().map(section).collect()
    }
}
