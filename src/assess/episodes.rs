//! The second step: runs of results above the baseline's grade. One episode is one AdverseEvent.

use serde::Serialize;

use super::grading::Row;
use super::roster::Patient;
use super::timeline::{Instant, Point, Timeline, together, worst};
use crate::ctcae::{Grade, Grades, Reason, Rules, Term};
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

/// Where a term stood at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Step<'s, 'a> {
    /// The worst result.
    pub point: Point<'s, 'a>,
    /// What all the results prove and allow between them.
    pub grades: Grades,
}

#[derive(Debug)]
pub struct Episode<'s, 'a> {
    pub term: &'a Term,
    pub onset: Step<'s, 'a>,
    /// Each later change of grade while it lasted.
    pub changes: Vec<Step<'s, 'a>>,
    pub resolution: Option<Step<'s, 'a>>,
    pub worst: Grade,
    latest_ceiling: Grade,
}

impl<'s, 'a> Episode<'s, 'a> {
    /// The onset, each change of grade, and the resolution.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = &Step<'s, 'a>> {
        [&self.onset].into_iter().chain(&self.changes).chain(&self.resolution)
    }

    fn latest(&self) -> &Step<'s, 'a> {
        self.steps().next_back().unwrap_or(&self.onset)
    }

    pub fn current(&self) -> Grade {
        self.latest().grades.grade
    }

    pub fn end(&self) -> Option<Moment> {
        matches!(self.outcome(), Outcome::Resolved | Outcome::Fatal).then(|| self.latest().point.at)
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
    fn is_restated_by(&self, step: &Step) -> bool {
        let Grades { grade, ceiling } = step.grades;
        step.point.row.reasons.contains(Reason::NoSeverity) && (grade..=ceiling).contains(&self.current())
    }

    fn go_on(&mut self, step: Step<'s, 'a>) {
        if step.grades.grade != self.current() {
            self.changes.push(step);
        }
        (self.worst, self.latest_ceiling) = (self.worst.max(step.grades.grade), step.grades.ceiling);
    }
}

/// Those that are to be written, in order of onset.
pub fn episodes<'s, 'a>(rules: &'a Rules, patient: &Patient, rows: &'s [Row<'a>]) -> Vec<Episode<'s, 'a>> {
    let all = Timeline::all(rules, rows).flat_map(|timeline| of_term(&timeline, patient));
    let mut written: Vec<_> =
        all.filter(|episode| episode.term.write_from.is_some_and(|from| episode.worst >= from)).collect();
    written.sort_by_key(|episode| (episode.onset.point.at.microsecond(), episode.term.index));
    written
}

fn of_term<'s, 'a>(timeline: &Timeline<'s, 'a>, patient: &Patient) -> Vec<Episode<'s, 'a>> {
    let term = timeline.term;
    let (before, after): (Vec<Instant>, Vec<Instant>) =
        timeline.instants().partition(|instant| patient.is_untreated_at(worst(instant).at));
    let as_baseline = |point: &Point| point.measured().map_or(point.grades(), |measured| measured.as_baseline);
    let baseline = before.last().map(|instant| together(instant, as_baseline)).unwrap_or_default();
    let mut episodes: Vec<Episode> = Vec::new();
    for instant in after {
        let step = Step { point: worst(instant), grades: together(instant, Point::grades) };
        let Grades { grade, ceiling } = step.grades;
        // Want of a range excuses a ceiling, unless that is high enough to need a person's review.
        let firm_ceiling =
            |point: &Point| point.measured().map_or(point.grades().ceiling, |measured| measured.firm_ceiling);
        let excused = instant.iter().all(|point| firm_ceiling(point) <= baseline.ceiling)
            && term.review_from.is_none_or(|review| ceiling < review);
        match episodes.last_mut().filter(|episode| episode.resolution.is_none()) {
            Some(episode) if episode.worst == Grade::FATAL => break,
            Some(episode) if episode.is_restated_by(&step) => {}
            Some(episode) if grade > baseline.grade => episode.go_on(step),
            Some(episode) if ceiling <= baseline.ceiling || excused => episode.resolution = Some(step),
            None if grade > baseline.grade && patient.end.is_none_or(|end| step.point.at.is_by(end)) => {
                episodes.push(Episode {
                    term,
                    onset: step,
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
