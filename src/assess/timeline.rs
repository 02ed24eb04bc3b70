//! A term's results in order of time. Episodes and attention both walk it.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;

use super::grading::{CROWD, Row};
use super::point::{Happening, Point};
use crate::ctcae::{Grade, Grades, Reason, Rules, Term};

/// The points of one instant, with the other half of a reading such as blood pressure. Never empty.
pub type Instant<'p, 's, 'a> = &'p [Point<'s, 'a>];

pub struct Timeline<'s, 'a> {
    pub term: &'a Term,
    rules: &'a Rules,
    points: Vec<Point<'s, 'a>>,
}

impl<'s, 'a> Timeline<'s, 'a> {
    /// From the term's rows.
    pub fn new(rules: &'a Rules, term: &'a Term, rows: impl Iterator<Item = &'s Row<'a>>) -> Self {
        Self::stretch(rules, term, rows, &mut Running::default(), Timestamp::MAX)
    }

    /// The part before a time, from that part's rows and the periods that run into it. It leaves those that run on.
    pub fn stretch(
        rules: &'a Rules,
        term: &'a Term,
        rows: impl Iterator<Item = &'s Row<'a>>,
        running: &mut Running<'s, 'a>,
        until: Timestamp,
    ) -> Self {
        // A child's value that would be normal in an adult has no grade, but does show that a crisis is over.
        let is_normal = |row: &Row| {
            row.reasons.contains(Reason::Pediatric)
                && row.measurement().is_some_and(|measured| measured.danger.ceiling == Grade::NONE)
        };
        let telling = rows.flat_map(Row::parts).filter(|row| row.grades.is_some() || is_normal(row));
        let mut points: Vec<_> = telling.filter_map(Point::of).collect();
        // Of one instant the worst comes first, so that nothing depends on the order of ids.
        points.sort_by_key(|point| (point.from, Reverse((point.grades(), point.danger()))));
        points.extend(period_ends(&points, running, until));
        points.sort_by_key(Point::order);
        Self { term, rules, points }
    }

    pub fn instants(&self) -> impl Iterator<Item = Instant<'_, 's, 'a>> {
        let mut rest = &self.points[..];
        std::iter::from_fn(move || {
            let first = rest.first()?;
            rest.split_off(..rest.iter().take_while(|point| self.go_together(first, point)).count())
        })
    }

    /// Whether two are of the same instant, or are the halves of one reading, as systolic and diastolic are.
    fn go_together(&self, earlier: &Point, later: &Point) -> bool {
        let is_near = self.term.paired && later.from.duration_since(earlier.from) < self.rules.policy.pair_within;
        earlier.order() == later.order()
            || (is_near && earlier.analyte().zip(later.analyte()).is_some_and(|(a, b)| a != b))
    }
}

/// The periods of a symptom that have begun and not ended. Each is numbered in order of its start.
#[derive(Clone, Default)]
pub struct Running<'s, 'a> {
    by_grades: BTreeMap<(Grades, usize), Point<'s, 'a>>,
    /// Of those that have an end, and of some that a later result has replaced.
    ends: BTreeMap<(Timestamp, Grades, usize), Point<'s, 'a>>,
    begun: usize,
    /// The latest result that is no period.
    latest_single: Option<Point<'s, 'a>>,
}

impl<'s, 'a> Running<'s, 'a> {
    fn add(&mut self, period: Point<'s, 'a>) {
        self.begun += 1;
        self.by_grades.insert((period.grades(), self.begun), period);
        self.ends.extend(period.end().map(|end| ((end.from, period.grades(), self.begun), end)));
    }

    /// Takes out the first to end before a time, and gives it with its end.
    fn take_first_over(&mut self, by: Timestamp) -> Option<(Point<'s, 'a>, Point<'s, 'a>)> {
        loop {
            let ((_, grades, number), end) = self.ends.first_entry().filter(|end| end.key().0 < by)?.remove_entry();
            if let Some(period) = self.by_grades.remove(&(grades, number)) {
                return Some((period, end));
            }
        }
    }

    fn worst(&self) -> Option<&Point<'s, 'a>> {
        self.by_grades.values().next_back()
    }
}

/// Where a symptom's period ends, the term falls to the worst period that runs on, or else is resolved. A worse
/// result since the period began still stands.
fn period_ends<'s, 'a>(
    points: &[Point<'s, 'a>],
    running: &mut Running<'s, 'a>,
    until: Timestamp,
) -> Vec<Point<'s, 'a>> {
    let mut ends = Vec::new();
    if running.by_grades.is_empty() && points.iter().all(|point| point.report().is_none()) {
        return ends;
    }
    for instant in points.chunk_by(|a, b| a.from == b.from).map(Some).chain([None]) {
        let now = instant.map_or(until, |points| points[0].from);
        while let Some((period, end)) = running.take_first_over(now) {
            let is_worse_since = |one: Point| one.from >= period.from && one.grades() > period.grades();
            match running.worst() {
                _ if running.latest_single.is_some_and(is_worse_since) => {}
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
            for normal in one_of_each_kind(points).iter().filter(|point| point.row.is_sound()) {
                running.by_grades.retain(|_, period| !normal.replaces(period));
            }
        }
        points.iter().filter(is_period).for_each(|period| running.add(*period));
        running.latest_single = points.iter().find(|point| !is_period(point)).copied().or(running.latest_single);
    }
    ends
}

/// An instant's points, but of a crowd only the first of those that are alike.
pub fn one_of_each_kind<'p, 's, 'a>(instant: Instant<'p, 's, 'a>) -> Cow<'p, [Point<'s, 'a>]> {
    if instant.len() <= CROWD {
        return Cow::Borrowed(instant);
    }
    let mut kinds = Vec::<Point>::new();
    for point in instant {
        if !kinds.iter().any(|kind| kind.is_like(point)) {
            kinds.push(*point);
        }
    }
    Cow::Owned(kinds)
}
