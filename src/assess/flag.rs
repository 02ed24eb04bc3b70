//! Danger now, whether or not treatment caused it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Assessment, Point};
use crate::ctcae::{Grade, Reason, Term};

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
pub struct Spell<'s, 'a> {
    pub term: &'a Term,
    /// Each result that kept it flagged. Never empty.
    results: Vec<(Level, Point<'s, 'a>)>,
    pub cleared: Option<Point<'s, 'a>>,
    /// When a result that is dated in the future will come to ease or clear it.
    pub waits_until: Option<Timestamp>,
}

impl<'s, 'a> Spell<'s, 'a> {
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

impl Point<'_, '_> {
    /// The grade of the worse arm, which a flag goes by.
    pub fn danger(&self) -> crate::ctcae::Grades {
        self.danger
    }

    /// Whether it falls short only for want of another reading, as a fever does without a new neutrophil count.
    fn is_unsettled(&self, threshold: Grade) -> bool {
        let wants_a_reading = [Reason::NoPartner, Reason::UnprovenDuration].map(|why| self.row.reasons.contains(why));
        self.danger.ceiling >= threshold && wants_a_reading.contains(&true)
    }

    fn level(&self, threshold: Grade, review: Option<Grade>) -> Option<Level> {
        if self.danger.grade >= threshold {
            Some(Level::Grade(self.danger.grade))
        } else {
            review.filter(|review| self.measured_ceiling >= *review).map(|_| Level::Review(self.measured_ceiling))
        }
    }
}

impl<'a> Assessment<'a> {
    /// Every spell, past and present, by term and in order of time.
    pub fn spells(&self, now: Timestamp) -> Vec<Spell<'_, 'a>> {
        self.timelines().flat_map(|(term, points)| spells(term, points, now)).collect()
    }
}

fn spells<'s, 'a>(term: &'a Term, points: Vec<Point<'s, 'a>>, now: Timestamp) -> Vec<Spell<'s, 'a>> {
    let mut spells: Vec<Spell> = Vec::new();
    let Some(threshold) = term.flag_from else { return spells };
    for point in points {
        let level = point.level(threshold, term.review_from);
        let Some(spell) = spells.last_mut().filter(|spell| spell.cleared.is_none()) else {
            spells.extend(level.map(|level| Spell {
                term,
                results: vec![(level, point)],
                cleared: None,
                waits_until: None,
            }));
            continue;
        };
        let eases = level < spell.results.last().map(|(level, _)| *level);
        if eases && point.from > now && spell.raised().from <= now {
            spell.waits_until.get_or_insert(point.from);
        } else if let Some(level) = level {
            spell.results.push((level, point));
        } else if point.reported_ceiling < threshold && !point.is_unsettled(threshold) {
            spell.cleared = Some(point);
        }
    }
    spells
}
