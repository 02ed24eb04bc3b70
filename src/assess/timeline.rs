//! A term's graded results in order of time, which episodes and attention both walk.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use super::grading::{Measured, Row};
use crate::ctcae::{Grade, Grades, Rules, Term};
use crate::intake::{Item, Moment};

/// A result's place on its term's timeline.
#[derive(Clone, Copy, Debug)]
pub struct Point<'s, 'a> {
    pub at: Moment,
    /// From when it holds. A period that ends on a date covers that whole day.
    pub from: Timestamp,
    pub row: &'s Row<'a>,
    pub happening: Happening,
}

/// What happened at a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Happening {
    /// The row's result was taken.
    Result,
    /// Something worse ended, and the row is what stands.
    FallsBack,
    /// The period that the row reports ended.
    PeriodEnds,
}

/// The points of one instant, with the other half of a reading such as blood pressure. Never empty.
pub type Instant<'p, 's, 'a> = &'p [Point<'s, 'a>];

/// The worst point of an instant; of equals, the first.
pub fn worst<'s, 'a>(instant: Instant<'_, 's, 'a>) -> Point<'s, 'a> {
    *instant.iter().min_by_key(|point| Reverse((point.grades(), point.danger()))).unwrap_or(&instant[0])
}

/// What an instant's points prove and allow between them, by one of their pairs of grades.
pub fn together<'s, 'a>(instant: Instant<'_, 's, 'a>, grades: impl Fn(&Point<'s, 'a>) -> Grades) -> Grades {
    instant.iter().map(grades).fold(Grades::default(), Grades::worst)
}

impl<'s, 'a> Point<'s, 'a> {
    fn new(row: &'s Row<'a>) -> Option<Self> {
        let at = row.grades.and(row.evidence.at)?;
        Some(Self { at, from: at.instant(), row, happening: Happening::Result })
    }

    pub fn grades(&self) -> Grades {
        self.row.grades.filter(|_| self.happening != Happening::PeriodEnds).unwrap_or_default()
    }

    /// The grades that a Flag goes by, which no baseline lowers.
    pub fn danger(&self) -> Grades {
        self.measured().map_or(self.grades(), |measured| measured.danger)
    }

    pub fn measured(&self) -> Option<&'s Measured<'a>> {
        self.row.measured().filter(|_| self.happening != Happening::PeriodEnds)
    }

    pub fn is_result(&self) -> bool {
        self.happening == Happening::Result
    }

    fn order(&self) -> (Timestamp, bool) {
        (self.from, !self.is_result())
    }

    /// Whether it is of the same instant, or the other half of one reading, as diastolic is of systolic.
    fn goes_with(&self, earlier: &Self, rules: &Rules) -> bool {
        let analyte = |point: &Self| Some(point.row.measured()?.sample.reading.analyte.index);
        let is_near = self.from.duration_since(earlier.from).as_secs() < rules.policy.pair_seconds;
        self.order() == earlier.order() || (is_near && analyte(self).zip(analyte(earlier)).is_some_and(|(a, b)| a != b))
    }

    fn runs_on(&self) -> bool {
        self.row.evidence.open_period && self.row.measured().is_none()
    }

    /// Whether it tells of a time since then. A symptom's period does if it lasted till then and was recorded since;
    /// one without an end has lasted only if it `is_current`.
    pub fn is_recent(&self, since: Timestamp, is_current: bool) -> bool {
        let lasted = (self.runs_on() && is_current) || self.end().is_some_and(|end| end.from >= since);
        let recorded = self.row.evidence.revision.as_ref().and_then(|revision| revision.updated);
        self.at.latest_instant() >= since || (lasted && recorded >= Some(since))
    }

    /// The end of its period, as a point at which the symptom is gone.
    fn end(&self) -> Option<Self> {
        let until = self.row.evidence.period_end(self.row.term)?;
        // A period that ends on the day on which it starts ends no earlier than it starts.
        let at = until.max(self.at);
        let just_before = until.latest_instant().checked_sub(SignedDuration::from_micros(1)).unwrap_or(at.instant());
        Some(Self { at, from: at.instant().max(just_before), row: self.row, happening: Happening::PeriodEnds })
    }

    /// Whether it is milder only because it lacks the half of a pair that was abnormal before.
    fn is_half_after(&self, earlier: &Self) -> bool {
        let has = |analyte| {
            self.row.evidence.items.iter().any(|item| matches!(item, Item::Measurement(one) if one.analyte == analyte))
        };
        let abnormal = self.row.measured().and(earlier.row.measured()).map(|measured| measured.sample.reading.analyte);
        self.grades() < earlier.grades() && abnormal.is_some_and(|analyte| !has(analyte))
    }
}

pub struct Timeline<'s, 'a> {
    pub term: &'a Term,
    rules: &'a Rules,
    points: Vec<Point<'s, 'a>>,
}

impl<'s, 'a> Timeline<'s, 'a> {
    /// One for each term that has a graded result with a time.
    pub fn all(rules: &'a Rules, rows: &'s [Row<'a>]) -> impl Iterator<Item = Self> {
        let mut by_term = BTreeMap::<usize, Vec<Point>>::new();
        for (term, point) in rows.iter().filter_map(|row| row.term.zip(Point::new(row))) {
            by_term.entry(term.index).or_default().push(point);
        }
        by_term.into_iter().map(move |(term, mut points)| {
            let term = &rules.terms[term];
            // Of one instant the worst comes first, so that nothing depends on the order of ids.
            points.sort_by_key(|point| (point.from, Reverse(point.grades())));
            points.dedup_by(|later, kept| term.paired && later.is_half_after(kept));
            points.extend(period_ends(&points));
            points.sort_by_key(Point::order);
            Self { term, rules, points }
        })
    }

    pub fn instants(&self) -> impl Iterator<Item = Instant<'_, 's, 'a>> {
        let mut rest = &self.points[..];
        std::iter::from_fn(move || {
            let first = rest.first()?;
            rest.split_off(..rest.iter().take_while(|point| point.goes_with(first, self.rules)).count())
        })
    }
}

/// Where a symptom's period ends, the term falls to the worst period that runs on, or else is resolved. A worse
/// result since the period began still stands.
fn period_ends<'s, 'a>(points: &[Point<'s, 'a>]) -> Vec<Point<'s, 'a>> {
    let (mut running, mut ends) = (Vec::<Point>::new(), Vec::new());
    let mut latest_single: Option<Point> = None;
    for instant in points.chunk_by(|a, b| a.from == b.from).map(Some).chain([None]) {
        let now = instant.map_or(Timestamp::MAX, |points| points[0].from);
        let first_over = |running: &[Point<'s, 'a>]| {
            let over = running.iter().enumerate().filter_map(|(at, period)| Some((at, period.end()?)));
            over.filter(|(_, end)| end.from < now).min_by_key(|(at, end)| (end.from, running[*at].grades()))
        };
        while let Some((at, end)) = first_over(&running) {
            let period = running.remove(at);
            match running.iter().max_by_key(|other| other.grades()) {
                _ if latest_single.is_some_and(|one| one.from >= period.from && one.grades() > period.grades()) => {}
                Some(other) if other.grades() >= period.grades() => {}
                Some(other) => {
                    ends.push(Point { at: end.at, from: end.from, happening: Happening::FallsBack, ..*other })
                }
                None => ends.push(end),
            }
        }
        let points = instant.unwrap_or_default();
        let is_period =
            |point: &&Point| point.grades().grade > Grade::NONE && (point.runs_on() || point.end().is_some());
        if points.iter().all(|point| point.grades().grade == Grade::NONE) {
            running.clear();
        }
        running.extend(points.iter().filter(is_period));
        latest_single = points.iter().find(|point| !is_period(point)).copied().or(latest_single);
    }
    ends
}
