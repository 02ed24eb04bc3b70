//! When each term was flagged.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::assess::grading::Row;
use crate::assess::timeline::{Instant, Point, Timeline, together, worst};
use crate::ctcae::{Grade, Reason, Rules, Term};

/// Why a term is flagged. A proven grade outranks a possible one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// Under the threshold, but it could be this grade.
    Review(Grade),
    Grade(Grade),
}

/// An unbroken time in which a term is flagged.
#[derive(Debug)]
pub struct FlagPeriod<'s, 'a> {
    pub term: &'a Term,
    /// Each result that kept it flagged. Never empty.
    results: Vec<(Level, Point<'s, 'a>)>,
    pub cleared: Option<Point<'s, 'a>>,
    /// When a result that is dated in the future will come to ease or clear it.
    pub waits_until: Option<Timestamp>,
}

impl<'s, 'a> FlagPeriod<'s, 'a> {
    /// Its results, in runs of one level.
    pub fn stages(&self) -> impl DoubleEndedIterator<Item = &[(Level, Point<'s, 'a>)]> {
        self.results.chunk_by(|a, b| a.0 == b.0)
    }

    pub fn raised(&self) -> &Point<'s, 'a> {
        &self.results[0].1
    }

    /// Its present level, and the result that brought it there.
    pub fn latest(&self) -> &(Level, Point<'s, 'a>) {
        self.stages().next_back().map_or(&self.results[0], |stage| &stage[0])
    }
}

/// Whether it falls short only for want of another reading, as a fever does without a new neutrophil count.
fn is_unsettled(instant: Instant, threshold: Grade) -> bool {
    let wants_a_reading =
        [Reason::NoPartner, Reason::UnprovenDuration].map(|why| worst(instant).row.reasons.contains(why));
    let reported = instant.iter().any(|point| point.measured().is_none() && point.grades().ceiling >= threshold);
    reported || (together(instant, Point::danger).ceiling >= threshold && wants_a_reading.contains(&true))
}

fn level(instant: Instant, threshold: Grade, review: Option<Grade>) -> Option<Level> {
    let grade = together(instant, Point::danger).grade;
    if grade >= threshold {
        return Some(Level::Grade(grade));
    }
    let ceiling = instant.iter().filter_map(Point::measured).map(|measured| measured.danger.ceiling).max()?;
    review.filter(|review| ceiling >= *review).map(|_| Level::Review(ceiling))
}

/// Past and present, by term and in order of time.
pub fn flag_periods<'s, 'a>(rules: &'a Rules, rows: &'s [Row<'a>], now: Timestamp) -> Vec<FlagPeriod<'s, 'a>> {
    Timeline::all(rules, rows).flat_map(|timeline| of_term(&timeline, now)).collect()
}

fn of_term<'s, 'a>(timeline: &Timeline<'s, 'a>, now: Timestamp) -> Vec<FlagPeriod<'s, 'a>> {
    let (term, mut periods) = (timeline.term, Vec::<FlagPeriod>::new());
    let Some(threshold) = term.flag_from else { return periods };
    for instant in timeline.instants() {
        let (point, level) = (worst(instant), level(instant, threshold, term.review_from));
        let Some(period) = periods.last_mut().filter(|period| period.cleared.is_none()) else {
            periods.extend(level.map(|level| FlagPeriod {
                term,
                results: vec![(level, point)],
                cleared: None,
                waits_until: None,
            }));
            continue;
        };
        let eases = level < period.results.last().map(|(level, _)| *level);
        if eases && point.from > now && period.raised().from <= now {
            period.waits_until.get_or_insert(point.from);
        } else if let Some(level) = level {
            period.results.push((level, point));
        } else if !is_unsettled(instant, threshold) {
            period.cleared = Some(point);
        }
    }
    periods
}
