//! Each term's worst result in each cycle.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use jiff::civil::Date;

use super::treatment::Cycle;
use super::{Assessment, Patient, Point, Row};
use crate::ctcae::{Direction, Grade, Term};
use crate::intake::Moment;

/// A mistyped year must not make a calendar's cycles endless.
const MOST_CYCLES: i32 = 1000;

/// A part of a line of treatment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Before its first cycle, or all of it where it has none.
    Uncycled,
    Cycle(Cycle),
    /// Past its end, until the next line.
    After,
}

/// By the line's place and the stage, and then by the term's index.
pub type ByStage<'s, 'a> = BTreeMap<(usize, Stage), BTreeMap<usize, &'s Row<'a>>>;

fn stage(patient: &Patient, at: Moment, term: &Term) -> Option<(usize, Stage)> {
    let first = patient.lines.first()?;
    let began_early = || first.cycle_at(at).zip(first.start).filter(|(cycle, start)| cycle.start.day() < start.day());
    let line = patient.line_at(at, term.nature).or_else(|| began_early().map(|_| 0))?;
    let cycle = patient.lines[line].cycle_at(at).map_or(Stage::Uncycled, Stage::Cycle);
    Some((line, if patient.lines[line].is_over_at(at) { Stage::After } else { cycle }))
}

/// Takes out the cycles that began from one time until another.
fn take_begun(cycles: &mut Vec<(usize, Cycle)>, from: Moment, until: Moment) -> Vec<(usize, Cycle)> {
    let first = cycles.partition_point(|(_, cycle)| cycle.start.is_before(from));
    let count = cycles[first..].iter().take_while(|(_, cycle)| cycle.start.is_by(until)).count();
    cycles.drain(first..first + count).collect()
}

impl Row<'_> {
    /// By its grade, and of two values of one grade the one that is further out.
    pub fn is_worse_than(&self, other: &Self) -> bool {
        let is_further_out = || {
            let (own, theirs) = (&self.measured()?.sample.reading, &other.measured()?.sample.reading);
            let side = self.term?.side(own.analyte).filter(|_| own.analyte == theirs.analyte)?;
            let own = own.unit.convert(own.value.low().or(own.value.high())?, theirs.unit)?;
            let theirs = theirs.value.low().or(theirs.value.high())?;
            Some(if side == Direction::Low { own < theirs } else { own > theirs })
        };
        self.grades > other.grades || (self.grades == other.grades && is_further_out() == Some(true))
    }
}

impl<'a> Assessment<'a> {
    /// Of the results up to a day. A symptom counts in each cycle that its period reaches into.
    pub fn by_stage(&self, until: Date) -> ByStage<'_, 'a> {
        let points = self.course().iter().filter(|row| row.grades.is_some()).filter_map(Point::of);
        let points: Vec<_> = points.filter(|point| !point.is_misdated() && point.at.day() <= until).collect();
        let last_known = points.last().map(|point| point.at).max(self.patient.doses.last().map(|dose| dose.at));
        let (mut all, mut next_report) = (ByStage::new(), BTreeMap::new());
        let (cycles, mut unreached) = (LazyCell::new(|| self.cycles_around(&points, last_known)), BTreeMap::new());
        for point in points.iter().rev() {
            let Some(term) = point.row.term else { continue };
            let mut add = |stage: (usize, Stage)| {
                let worst = all.entry(stage).or_default().entry(term.index).or_insert(point.row);
                if point.row.is_worse_than(worst) {
                    *worst = point.row;
                }
            };
            stage(&self.patient, point.at, term).into_iter().for_each(&mut add);
            let next = next_report.insert(term.index, point.at);
            let end = point.end().map(|end| end.at).or(next.or(last_known).filter(|_| point.runs_on()));
            let Some(end) = end.filter(|_| point.grades().grade > Grade::NONE) else { continue };
            // Without a value, a period adds nothing to a cycle that another of its grades has reached.
            let reached = match point.row.measured() {
                Some(_) => self.cycles_begun(point.at, end).collect(),
                None => {
                    let left = unreached.entry((term.index, point.grades())).or_insert_with(|| cycles.to_vec());
                    take_begun(left, point.at, end)
                }
            };
            for (line, cycle) in reached.into_iter().filter(|(_, cycle)| cycle.start.day() <= until) {
                add((line, Stage::Cycle(cycle)));
            }
        }
        all
    }

    /// Every cycle that a period among these points can reach into.
    fn cycles_around(&self, points: &[Point], last_known: Option<Moment>) -> Vec<(usize, Cycle)> {
        let last = points.iter().filter_map(Point::end).map(|end| end.at).max().max(last_known);
        let Some((first, last)) = points.first().zip(last) else { return Vec::new() };
        // A date covers its whole day, on its own clock.
        self.cycles_begun(first.at.days_later(-2), last.days_later(2)).collect()
    }

    /// The cycles that began from one time until another, each with its line's place.
    pub fn cycles_begun(&self, from: Moment, until: Moment) -> impl Iterator<Item = (usize, Cycle)> + use<'_, 'a> {
        let lines = &self.patient.lines;
        lines.iter().enumerate().flat_map(move |(place, line)| {
            let first = line.cycle_at(from).map_or(1, |cycle| cycle.number);
            let is_in_line = move |at: Moment| {
                !line.is_over_at(at)
                    && lines.get(place + 1).and_then(|next| next.start).is_none_or(|next| at.is_before(next))
            };
            let cycles = (first..MOST_CYCLES).map_while(|number| line.cycle(number));
            cycles
                .take_while(move |cycle| cycle.start.is_by(until) && is_in_line(cycle.start))
                .filter(move |cycle| !cycle.start.is_before(from))
                .map(move |cycle| (place, cycle))
        })
    }
}
