//! The second step: runs of results above the baseline's grade. One episode is one AdverseEvent.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::grading::Row;
use super::patient::Patient;
use super::point::{Happening, Point};
use super::timeline::{Instant, Timeline, one_of_each_kind};
use super::treatment::Line;
use crate::ctcae::{Grade, Grades, Nature, Reason, Rules, Term, Thresholds};
use crate::intake::Moment;

/// How an episode stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::IntoStaticStr, strum::EnumString)]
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
    /// It is at the grade from which an episode is written.
    is_written: bool,
}

#[derive(Debug)]
pub struct Episode<'s, 'a> {
    pub term: &'a Term,
    /// The place of the line of treatment in which it began. It goes by that line's baseline to its end.
    pub line: usize,
    pub onset: Step<'s, 'a>,
    /// Each later change of grade while it lasted, short recoveries included.
    pub changes: Vec<Step<'s, 'a>>,
    pub resolution: Option<Step<'s, 'a>>,
    pub worst: Grade,
    /// It has reached the grade from which it is an AdverseEvent.
    pub is_written: bool,
    pub(super) latest_ceiling: Grade,
    /// The places among `changes` where it came back after a short recovery.
    returns: Vec<usize>,
}

/// The steps of an episode that its event tells.
pub struct Account<'e, 's, 'a> {
    /// Never empty.
    pub steps: Vec<&'e Step<'s, 'a>>,
    pub left_out: usize,
}

impl<'s, 'a> Episode<'s, 'a> {
    /// An event tells every change of grade up to this many.
    pub const MOST_CHANGES: usize = 48;

    /// The onset, each change of grade, and the resolution.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = &Step<'s, 'a>> {
        [&self.onset].into_iter().chain(&self.changes).chain(&self.resolution)
    }

    /// The onset, the first step at the worst grade, so many of the latest changes, and the resolution.
    pub fn account(&self, changes: usize) -> Account<'_, 's, 'a> {
        let first_worst = self.steps().position(|step| step.grades.grade == self.worst);
        let first_latest = 1 + self.changes.len().saturating_sub(changes);
        let is_told = |place: usize| place == 0 || Some(place) == first_worst || place >= first_latest;
        let steps: Vec<_> =
            self.steps().enumerate().filter(|(place, _)| is_told(*place)).map(|(_, step)| step).collect();
        Account { left_out: self.steps().count() - steps.len(), steps }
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

    /// Ends it before the first return that `is_new`, and gives what follows as an episode of its own.
    pub fn split_off(&mut self, is_new: impl Fn(&Step) -> bool) -> Option<Self> {
        let number = self.returns.iter().position(|place| is_new(&self.changes[*place]))?;
        let later_returns = self.returns.split_off(number);
        let mut changes = self.changes.split_off(later_returns[0]);
        let mut later = Self {
            onset: changes.remove(0),
            changes,
            resolution: std::mem::replace(&mut self.resolution, self.changes.pop()),
            returns: later_returns[1..].iter().map(|place| place - later_returns[0] - 1).collect(),
            ..*self
        };
        for part in [self, &mut later] {
            part.worst = part.steps().map(|step| step.grades.grade).max().unwrap_or_default();
            let is_written = part.steps().any(|step| step.is_written);
            part.is_written = is_written;
        }
        Some(later)
    }

    /// "Still there" does not say that it has eased.
    fn is_restated_by(&self, point: &Point) -> bool {
        let Grades { grade, ceiling } = point.grades();
        let is_denied = point.row.reasons.contains(Reason::NoSeverity) && ceiling < self.current();
        point.is_result() && point.row.is_bare_presence() && grade <= self.current() && !is_denied
    }

    fn go_on(&mut self, step: Step<'s, 'a>) {
        if step.grades.grade != self.current() {
            self.changes.push(step);
        }
        self.is_written |= step.is_written;
        (self.worst, self.latest_ceiling) = (self.worst.max(step.grades.grade), step.grades.ceiling);
    }

    /// Whether the term is back so soon that the episode goes on.
    fn is_rejoined_by(&self, step: &Step, rules: &Rules) -> bool {
        let within = rules.policy.rejoin_within;
        self.resolution
            .is_some_and(|end| within.is_positive() && step.point.from.duration_since(end.point.from) <= within)
    }
}

/// Those that are to be written, in order of onset.
pub fn episodes<'s, 'a>(rules: &'a Rules, patient: &Patient, rows: &'s [Row<'a>]) -> Vec<Episode<'s, 'a>> {
    let mut by_term = BTreeMap::<usize, Vec<&Row>>::new();
    for (term, row) in rows.iter().filter_map(|row| Some((row.term?, row))) {
        by_term.entry(term.index).or_default().push(row);
    }
    let all = by_term
        .into_iter()
        .flat_map(|(term, rows)| Walk::through(rules, &rules.terms[term], patient, rows.into_iter()).episodes);
    let mut written: Vec<_> = all.filter(|episode| episode.is_written).collect();
    written.sort_by_key(|episode| (episode.onset.point.at.microsecond(), episode.term.index));
    written
}

/// A term's timeline, gone through to its end.
pub(super) struct Walk<'s, 'a> {
    pub episodes: Vec<Episode<'s, 'a>>,
    /// What later results must exceed in each line of treatment, and the results that made it so.
    pub baselines: Vec<Grades>,
    pub baseline_set_by: Vec<Point<'s, 'a>>,
    standing: Standing<'s, 'a>,
}

impl<'s, 'a> Walk<'s, 'a> {
    pub fn through(
        rules: &'a Rules,
        term: &'a Term,
        patient: &Patient,
        rows: impl Iterator<Item = &'s Row<'a>>,
    ) -> Self {
        let timeline = Timeline::new(rules, term, rows.filter(|row| !row.reasons.contains(Reason::FutureDated)));
        let instants: Vec<Instant> = timeline.instants().collect();
        let (baselines, set_by): (Vec<_>, Vec<_>) =
            patient.lines.iter().map(|line| baseline(rules, term, line, &instants).unwrap_or_default()).unzip();
        let mut walk =
            Self { episodes: Vec::new(), baselines, baseline_set_by: set_by.concat(), standing: Standing::default() };
        for instant in instants {
            let Some(line) = patient.line_at(instant[0].at, term.nature) else { continue };
            let open = walk.episodes.last().filter(|episode| episode.resolution.is_none());
            if open.is_some_and(|episode| episode.worst == Grade::FATAL) {
                break;
            }
            if open.is_some_and(|episode| instant.iter().all(|point| episode.is_restated_by(point))) {
                continue;
            }
            match open.map(|episode| episode.line).filter(|began_in| *began_in != line) {
                None => walk.take(rules, term, patient, line, instant),
                Some(began_in) => {
                    let as_then = instant.iter().map(|point| Point { row: point.row.in_line(began_in), ..*point });
                    walk.take(rules, term, patient, began_in, &as_then.collect::<Vec<_>>());
                    walk.ease(line, instant);
                }
            }
        }
        walk
    }

    /// The results that a later one must replace for the term to ease.
    pub fn standing(&self) -> impl Iterator<Item = &Point<'s, 'a>> {
        self.standing.0.iter().filter(|point| point.grades().ceiling > Grade::NONE)
    }

    fn take(&mut self, rules: &Rules, term: &'a Term, patient: &Patient, line: usize, instant: Instant<'_, 's, 'a>) {
        let thresholds = term.thresholds_on(patient.in_force.at(Some(instant[0].at)));
        let (step, baseline) = (self.standing.take(instant, thresholds), self.baselines[line]);
        let Grades { grade, ceiling } = step.grades;
        let is_above = grade > baseline.grade;
        // Want of a range excuses a ceiling, unless that is high enough to need a person's review.
        let is_excused = self.standing.firm_ceiling() <= baseline.ceiling
            && thresholds.review_from.is_none_or(|review| ceiling < review);
        let is_back = !is_above && (ceiling <= baseline.ceiling || is_excused) && step.point.row.is_sound();
        match self.episodes.last_mut() {
            Some(episode) if episode.resolution.is_none() && is_above => episode.go_on(step),
            Some(episode) if episode.resolution.is_none() => episode.resolution = is_back.then_some(step),
            Some(episode) if is_above && episode.is_rejoined_by(&step, rules) => {
                episode.changes.extend(episode.resolution.take());
                let place = episode.changes.len();
                episode.go_on(step);
                episode.returns.extend((episode.changes.len() > place).then_some(place));
            }
            _ if is_above && !patient.lines[line].is_over_at(step.point.at) => {
                let (changes, resolution) = (Vec::new(), None);
                self.episodes.push(Episode {
                    term,
                    line,
                    onset: step,
                    changes,
                    resolution,
                    worst: grade,
                    is_written: step.is_written,
                    latest_ceiling: ceiling,
                    returns: Vec::new(),
                });
            }
            _ => {}
        }
        self.ease(line, instant);
    }

    fn ease(&mut self, line: usize, instant: Instant<'_, 's, 'a>) {
        let lower = eased(self.baselines[line], instant);
        if std::mem::replace(&mut self.baselines[line], lower) != lower {
            self.baseline_set_by.extend(instant);
        }
    }
}

/// What the term stood at when a line of treatment began, and the results that show it.
fn baseline<'s, 'a>(
    rules: &Rules,
    term: &Term,
    line: &Line,
    instants: &[Instant<'_, 's, 'a>],
) -> Option<(Grades, Vec<Point<'s, 'a>>)> {
    let start = line.start.filter(|_| term.nature == Nature::Lasting)?;
    let before = instants.iter().filter(|instant| line.is_preceded_by(instant[0].at, term.nature));
    let counts = |point: &&Point| {
        point.row.is_sound() && (!line.is_long_after(point.at, &rules.policy) || point.lasts_until(start.instant()))
    };
    let grades = |point: &Point| point.measured().map_or(point.grades(), |measured| measured.as_baseline);
    before
        .rev()
        .find_map(|instant| Some((instant.iter().filter(counts).map(grades).reduce(Grades::worst)?, instant.to_vec())))
}

/// A baseline's grade excuses results only until the term has been lower.
fn eased(baseline: Grades, instant: Instant) -> Grades {
    let is_vague = |point: &Point| {
        let is_open = [Reason::NoSeverity, Reason::CensoredValue, Reason::ConflictingEvidence]
            .iter()
            .any(|reason| point.row.reasons.contains(*reason));
        !point.row.is_sound() || (is_open && point.grades().ceiling >= baseline.grade)
    };
    let now = instant.iter().map(Point::grades).fold(Grades::default(), Grades::worst);
    match now.grade < baseline.grade && !instant.iter().any(is_vague) {
        true => Grades { grade: now.grade, ceiling: now.ceiling.min(baseline.ceiling) },
        false => baseline,
    }
}

/// The results that nothing has replaced, the newest first.
#[derive(Default)]
struct Standing<'s, 'a>(Vec<Point<'s, 'a>>);

impl<'s, 'a> Standing<'s, 'a> {
    /// Adds an instant's results, and says where the term then stands.
    fn take(&mut self, instant: Instant<'_, 's, 'a>, thresholds: Thresholds) -> Step<'s, 'a> {
        let instant = &*one_of_each_kind(instant);
        let adds_nothing =
            |old: &Point, new: &Point| new.follows(old) && new.grades().worst(old.grades()) == new.grades();
        self.0.retain(|old| {
            old.grades().ceiling > Grade::NONE && !instant.iter().any(|new| new.replaces(old) || adds_nothing(old, new))
        });
        self.0.splice(..0, instant.iter().copied());
        let grades = self.0.iter().map(Point::grades).fold(Grades::default(), Grades::worst);
        let worst =
            self.0.iter().enumerate().min_by_key(|(at, point)| {
                (Reverse(point.grades().grade), *at >= instant.len(), Reverse(point.grades()))
            });
        let point = match worst {
            Some((at, older)) if at >= instant.len() => {
                Point { happening: Happening::FallsBack, row: older.row, ..instant[0] }
            }
            Some((_, newest)) => *newest,
            None => instant[0],
        };
        Step { point, grades, is_written: thresholds.write_from.is_some_and(|from| grades.grade >= from) }
    }

    /// The ceiling, leaving out what is open only for want of a range.
    fn firm_ceiling(&self) -> Grade {
        let ceilings = self
            .0
            .iter()
            .map(|point| point.measured().map_or(point.grades().ceiling, |measured| measured.firm_ceiling));
        ceilings.max().unwrap_or_default()
    }
}
