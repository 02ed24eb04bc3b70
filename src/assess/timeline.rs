//! A term's graded results in order of time, one for each instant.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use super::{Assessment, Row};
use crate::ctcae::{Grade, Grades, Rules, Term};
use crate::intake::{Item, Moment};

/// Where a term stood at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Point<'s, 'a> {
    pub at: Moment,
    /// The worst result of that instant.
    pub row: &'s Row<'a>,
    pub grades: Grades,
    /// It is the end of the row's period, rather than its start.
    pub ends_period: bool,
    /// From when it holds. A period that ends on a date covers that whole day.
    pub from: Timestamp,
    pub(super) firm_ceiling: Grade,
    pub(super) as_baseline: Grades,
    pub(super) danger: Grades,
    /// The highest ceiling of that instant's measurements, and of its reports.
    pub(super) measured_ceiling: Grade,
    pub(super) reported_ceiling: Grade,
}

impl<'s, 'a> Point<'s, 'a> {
    fn of(row: &'s Row<'a>, at: Moment, grades: Grades) -> Self {
        let (firm_ceiling, as_baseline, danger) = (grades.ceiling, grades, grades);
        let (measured_ceiling, reported_ceiling) = (Grade::NONE, grades.ceiling);
        Self {
            at,
            row,
            grades,
            ends_period: false,
            from: at.instant(),
            firm_ceiling,
            as_baseline,
            danger,
            measured_ceiling,
            reported_ceiling,
        }
    }

    fn new(row: &'s Row<'a>) -> Option<Self> {
        let point = Self::of(row, row.evidence.at?, row.grades?);
        Some(row.measured().map_or(point, |measured| Self {
            firm_ceiling: measured.firm_ceiling,
            as_baseline: measured.as_baseline,
            danger: measured.danger,
            measured_ceiling: measured.danger.ceiling,
            reported_ceiling: Grade::NONE,
            ..point
        }))
    }

    fn merge(&mut self, other: &Self) {
        let worse = if (other.grades, other.danger) > (self.grades, self.danger) { other } else { &*self };
        *self = Self {
            grades: self.grades.worst(other.grades),
            firm_ceiling: self.firm_ceiling.max(other.firm_ceiling),
            as_baseline: self.as_baseline.worst(other.as_baseline),
            danger: self.danger.worst(other.danger),
            measured_ceiling: self.measured_ceiling.max(other.measured_ceiling),
            reported_ceiling: self.reported_ceiling.max(other.reported_ceiling),
            ..*worse
        };
    }

    fn order(&self) -> (Timestamp, bool) {
        (self.from, self.ends_period)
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
        let end = Self::of(self.row, until.max(self.at), Grades::default());
        let just_before = until.latest_instant().checked_sub(SignedDuration::from_micros(1)).unwrap_or(end.from);
        Some(Self { ends_period: true, from: end.from.max(just_before), ..end })
    }

    /// Whether it is milder only because it lacks the half of a pair that was abnormal before.
    fn is_half_after(&self, earlier: &Self) -> bool {
        let has = |analyte| {
            self.row.evidence.items.iter().any(|item| matches!(item, Item::Measurement(one) if one.analyte == analyte))
        };
        let abnormal = self.row.measured().and(earlier.row.measured()).map(|measured| measured.sample.reading.analyte);
        self.grades < earlier.grades && abnormal.is_some_and(|analyte| !has(analyte))
    }
}

impl<'a> Assessment<'a> {
    pub(super) fn timelines(&self) -> impl Iterator<Item = (&'a Term, Vec<Point<'_, 'a>>)> {
        let mut by_term = BTreeMap::<usize, Vec<Point>>::new();
        for row in self.rows.iter().filter(|_| self.patient.reference.is_some()) {
            if let Some((term, point)) = row.term.zip(Point::new(row)) {
                by_term.entry(term.index).or_default().push(point);
            }
        }
        by_term.into_iter().map(|(term, mut points)| {
            let term = &self.rules.terms[term];
            // Of one instant the worst comes first, so that nothing depends on the order of ids.
            points.sort_by_key(|point| (point.from, Reverse(point.grades)));
            points.dedup_by(|later, kept| term.paired && later.is_half_after(kept));
            points.extend(period_ends(&points));
            points.sort_by_key(Point::order);
            points.dedup_by(|later, kept| later.goes_with(kept, self.rules).then(|| kept.merge(later)).is_some());
            (term, points)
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
            over.filter(|(_, end)| end.from < now).min_by_key(|(at, end)| (end.from, running[*at].grades))
        };
        while let Some((at, end)) = first_over(&running) {
            let period = running.remove(at);
            match running.iter().max_by_key(|other| other.grades) {
                _ if latest_single.is_some_and(|one| one.from >= period.from && one.grades > period.grades) => {}
                Some(other) if other.grades >= period.grades => {}
                Some(other) => ends.push(Point { at: end.at, from: end.from, ends_period: true, ..*other }),
                None => ends.push(end),
            }
        }
        let points = instant.unwrap_or_default();
        let is_period = |point: &&Point| point.grades.grade > Grade::NONE && (point.runs_on() || point.end().is_some());
        if points.iter().all(|point| point.grades.grade == Grade::NONE) {
            running.clear();
        }
        running.extend(points.iter().filter(is_period));
        latest_single = points.iter().find(|point| !is_period(point)).copied().or(latest_single);
    }
    ends
}

/// Of items in order of time, those within the partner's hours of a moment, each with its distance. An untimed
/// moment is near the untimed items alone.
pub(super) fn around<'i, T, F: Fn(&T) -> Option<Moment>>(
    items: &'i [T],
    time: F,
    at: Option<Moment>,
    rules: &Rules,
) -> impl Iterator<Item = (&'i T, i64)> + use<'i, T, F> {
    let reach = rules.policy.partner_hours * 3_600_000_000;
    let at = at.map(Moment::microsecond);
    let time = move |item: &T| time(item).map(Moment::microsecond);
    let first = items.partition_point(|item| time(item) < at.map(|at| at - reach));
    let last = items.partition_point(|item| time(item) <= at.map(|at| at + reach));
    items[first..last].iter().map(move |item| (item, time(item).zip(at).map_or(0, |(then, at)| (then - at).abs())))
}
