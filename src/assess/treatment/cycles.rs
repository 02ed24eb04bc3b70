//! A line's regimen and cycles, from its doses or else by the calendar.

use super::{Line, Regimens, Schedule};
use crate::intake::{Dose, Moment, Recorded, Taking};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cycle {
    /// From 1.
    pub number: i32,
    pub start: Moment,
}

/// Where in a patient's treatment a time falls.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// Its place among the patient's lines.
    pub line: usize,
    pub cycle: Option<Cycle>,
    /// Of the cycle, else of the line, from 1.
    pub day: i32,
}

/// How many days before a roster's start a dose that is in no other line is still the line's first.
const EARLY_BY: i32 = 7;

/// The doses from a line's first day to its last. Those of the day on which the next begins are the next's.
pub fn doses_of<'d>(lines: &[Line], place: usize, doses: &'d [Dose]) -> &'d [Dose] {
    let before = |line: &Line, days: i32| {
        doses.partition_point(|dose| line.start.is_some_and(|start| start.days_since(dose.at) > days))
    };
    let end_of = |place: usize| {
        let until_end = doses.partition_point(|dose| !lines[place].is_over_at(dose.at));
        lines.get(place + 1).map_or(until_end, |next| before(next, 0).min(until_end))
    };
    let from = before(&lines[place], EARLY_BY).max(place.checked_sub(1).map_or(0, end_of));
    doses.get(from..end_of(place)).unwrap_or_default()
}

impl Schedule {
    pub(in crate::assess) fn new(line: &Line, doses: &[Dose], regimens: &Regimens) -> Self {
        let regimen = line.regimen_name.as_ref().map_or_else(|| regimens.of_doses(doses), |name| regimens.named(name));
        let own = || doses.iter().filter(|dose| !regimen.is_some_and(|regimen| regimen.is_beside(dose)));
        let mut starts = Vec::<Moment>::new();
        if let Some(length) = regimen.and_then(|regimen| regimen.cycle_days) {
            for dose in own() {
                // An order that is held back is the very delay that moves a cycle.
                if dose.recorded == Recorded::Prescribed && dose.taking == Taking::Stopped && !starts.is_empty() {
                    continue;
                }
                // Three quarters of a cycle tells a dose that is early from one on day 8 or 15.
                if starts.last().is_none_or(|last| 4 * dose.at.days_since(*last) >= 3 * i32::from(length)) {
                    starts.push(dose.at);
                }
            }
        }
        Self { regimen: regimen.cloned(), starts, has_doses: own().next().is_some() }
    }
}

impl Line {
    /// The name of its regimen, whether the roster or the doses gave it.
    pub fn regimen(&self) -> Option<&str> {
        self.schedule.regimen.as_ref().map(|regimen| &regimen.name).or(self.regimen_name.as_ref()).map(String::as_str)
    }

    pub fn cycle_days(&self) -> Option<u16> {
        self.schedule.regimen.as_ref()?.cycle_days
    }

    /// Whether it has cycles that no dose bears out.
    pub fn goes_by_calendar(&self) -> bool {
        self.cycle_days().is_some() && self.start.is_some() && !self.schedule.has_doses
    }

    /// By the calendar there is always another, though the line may be over by then.
    pub fn cycle(&self, number: i32) -> Option<Cycle> {
        let start = match self.goes_by_calendar() {
            true => self.start?.days_later(i64::from(number - 1) * i64::from(self.cycle_days()?)),
            false => *self.schedule.starts.get(usize::try_from(number - 1).ok()?)?,
        };
        Some(Cycle { number, start })
    }

    /// What was taken before a cycle's first dose is of the cycle before.
    pub fn cycle_at(&self, at: Moment) -> Option<Cycle> {
        let number = match self.goes_by_calendar() {
            true => at.days_since(self.start?).max(0) / i32::from(self.cycle_days()?) + 1,
            false => self.schedule.starts.partition_point(|start| !at.is_before(*start)).try_into().ok()?,
        };
        self.cycle(number)
    }
}
