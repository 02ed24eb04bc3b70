//! Runs of results above the baseline's grade. One episode is one AdverseEvent.

use serde::Serialize;

use super::{Assessment, Patient, Point};
use crate::ctcae::{Grade, Grades, Reason, Term};
use crate::intake::Moment;

/// How an episode stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// It goes on, and may be at its worst grade.
    Ongoing,
    /// It goes on, certainly below its worst grade.
    Recovering,
    /// It is back at the baseline's grade.
    Resolved,
    /// The patient died of it.
    Fatal,
}

#[derive(Debug)]
pub struct Episode<'s, 'a> {
    pub term: &'a Term,
    pub onset: Point<'s, 'a>,
    /// Each later change of grade while it lasted.
    pub changes: Vec<Point<'s, 'a>>,
    pub resolution: Option<Point<'s, 'a>>,
    pub worst: Grade,
    latest_ceiling: Grade,
}

impl<'s, 'a> Episode<'s, 'a> {
    /// The onset, each change of grade, and the resolution.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = &Point<'s, 'a>> {
        [&self.onset].into_iter().chain(&self.changes).chain(&self.resolution)
    }

    fn latest(&self) -> &Point<'s, 'a> {
        self.steps().next_back().unwrap_or(&self.onset)
    }

    pub fn current(&self) -> Grade {
        self.latest().grades.grade
    }

    pub fn end(&self) -> Option<Moment> {
        matches!(self.outcome(), Outcome::Resolved | Outcome::Fatal).then(|| self.latest().at)
    }

    pub fn outcome(&self) -> Outcome {
        match self.resolution {
            _ if self.worst == Grade::FATAL => Outcome::Fatal,
            Some(_) => Outcome::Resolved,
            None if self.latest_ceiling < self.worst => Outcome::Recovering,
            None => Outcome::Ongoing,
        }
    }

    /// "Still there" does not say that it has eased.
    fn is_restated_by(&self, point: &Point) -> bool {
        let Grades { grade, ceiling } = point.grades;
        point.row.reasons.contains(Reason::NoSeverity) && (grade..=ceiling).contains(&self.current())
    }

    fn go_on(&mut self, point: Point<'s, 'a>) {
        if point.grades.grade != self.current() {
            self.changes.push(point);
        }
        (self.worst, self.latest_ceiling) = (self.worst.max(point.grades.grade), point.grades.ceiling);
    }
}

impl<'a> Assessment<'a> {
    /// The episodes that are to be written, in order of onset.
    pub fn episodes(&self) -> Vec<Episode<'_, 'a>> {
        let all = self.timelines().flat_map(|(term, points)| episodes(term, &points, &self.patient));
        let mut written: Vec<_> =
            all.filter(|episode| episode.term.write_from.is_some_and(|from| episode.worst >= from)).collect();
        written.sort_by_key(|episode| (episode.onset.at.microsecond(), episode.term.index));
        written
    }
}

fn episodes<'s, 'a>(term: &'a Term, points: &[Point<'s, 'a>], patient: &Patient) -> Vec<Episode<'s, 'a>> {
    let (before, after): (Vec<Point>, Vec<Point>) = points.iter().partition(|point| patient.is_untreated_at(point.at));
    let baseline = before.last().map(|point| point.as_baseline).unwrap_or_default();
    let mut episodes: Vec<Episode> = Vec::new();
    for point in after {
        let Grades { grade, ceiling } = point.grades;
        // Want of a range excuses a ceiling, unless that is high enough to need a person's review.
        let excused = point.firm_ceiling <= baseline.ceiling && term.review_from.is_none_or(|review| ceiling < review);
        match episodes.last_mut().filter(|episode| episode.resolution.is_none()) {
            Some(episode) if episode.worst == Grade::FATAL => break,
            Some(episode) if episode.is_restated_by(&point) => {}
            Some(episode) if grade > baseline.grade => episode.go_on(point),
            Some(episode) if ceiling <= baseline.ceiling || excused => episode.resolution = Some(point),
            None if grade > baseline.grade && patient.end.is_none_or(|end| point.at.is_by(end)) => {
                episodes.push(Episode {
                    term,
                    onset: point,
                    changes: Vec::new(),
                    resolution: None,
                    worst: grade,
                    latest_ceiling: ceiling,
                });
            }
            _ => {}
        }
    }
    episodes
}
