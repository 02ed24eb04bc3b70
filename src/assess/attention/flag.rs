//! How one concern has been flagged over time.

use jiff::Timestamp;

use super::concern::Concern;
use super::level::Level;
use crate::assess::grading::Hit;
use crate::assess::point::Point;
use crate::ctcae::{Grade, Term};
use crate::intake::{About, Moment};

/// A result that calls for attention.
#[derive(Clone, Copy, Debug)]
pub struct Sign<'s, 'a> {
    pub level: Level,
    pub point: Point<'s, 'a>,
    /// For a watch.
    pub hit: Option<&'s Hit<'a>>,
    /// The earlier sign of which it only says the same again, by its place.
    pub repeats: Option<usize>,
    /// How often the Flag had been cleared before it.
    pub period: usize,
}

impl<'s, 'a> Sign<'s, 'a> {
    pub(super) fn new(level: Level, point: Point<'s, 'a>, hit: Option<&'s Hit<'a>>) -> Self {
        Self { level, point, hit, repeats: None, period: 0 }
    }

    /// The term that it shows. A pressure of 70 is no hypertension, though that is the term of its row.
    pub fn term(&self) -> Option<&'a Term> {
        let row = self.point.row;
        let is_reported = matches!(row.item.about(), About::Term(_)) || row.scored().is_some();
        row.term.filter(|_| is_reported || row.danger().ceiling > Grade::NONE)
    }

    /// Whether both are a patient's answers of one time, which may have come as several Observations.
    pub(super) fn shares_a_sitting_with(&self, other: &Self) -> bool {
        self.point.from == other.point.from && [self, other].iter().all(|sign| sign.point.row.scored().is_some())
    }

    /// Whether word of it can stand for another's. What is in doubt silences nothing.
    pub fn speaks_for(&self, other: &Self) -> bool {
        let is_for_review = self.hit.is_some_and(|hit| hit.watch.review) && !self.shares_a_sitting_with(other);
        self.level.covers(other.level) && self.point.row.is_sound() && !is_for_review && !other.point.is_misdated()
    }
}

#[derive(Debug)]
pub struct Flag<'s, 'a> {
    pub concern: Concern<'a>,
    /// In order of time.
    pub signs: Vec<Sign<'s, 'a>>,
    /// The signs that nothing has eased, by their place.
    standing: Vec<usize>,
    /// The first sign of its latest period.
    raised: usize,
    /// The sign that brought it to its present level or was last news, and the latest at that level.
    reached: usize,
    latest: usize,
    pub cleared: Option<Moment>,
    /// When a result that is dated in the future will come to ease or clear it.
    pub waits_until: Option<Timestamp>,
    /// When it stood so.
    pub(super) now: Timestamp,
}

impl<'s, 'a> Flag<'s, 'a> {
    pub fn raised(&self) -> &Sign<'s, 'a> {
        &self.signs[self.raised]
    }

    pub fn latest(&self) -> &Sign<'s, 'a> {
        &self.signs[self.latest]
    }

    /// The sign that its text gives. A term's changes with its grade, and a watch's, having none, with each value.
    pub fn shown(&self) -> &Sign<'s, 'a> {
        if self.concern.watch().is_some() { self.latest() } else { &self.signs[self.reached] }
    }

    pub fn standing(&self) -> impl Iterator<Item = &Sign<'s, 'a>> {
        self.standing.iter().map(|at| &self.signs[*at])
    }
}

/// Builds a Flag, an instant at a time.
pub(super) struct Tracker<'s, 'a> {
    flag: Flag<'s, 'a>,
    period: usize,
}

impl<'s, 'a> Tracker<'s, 'a> {
    pub fn new(concern: Concern<'a>, now: Timestamp) -> Self {
        let (signs, standing) = Default::default();
        let flag =
            Flag { concern, signs, standing, raised: 0, reached: 0, latest: 0, cleared: None, waits_until: None, now };
        Self { flag, period: 0 }
    }

    /// Each sign so far with its place, the newest first.
    pub fn signs(&self) -> impl Iterator<Item = (usize, &Sign<'s, 'a>)> {
        self.flag.signs.iter().enumerate().rev()
    }

    pub fn standing(&self) -> impl Iterator<Item = (usize, &Sign<'s, 'a>)> {
        self.flag.standing.iter().rev().map(|at| (*at, &self.flag.signs[*at]))
    }

    /// Takes in one instant: its new signs, the worst first, and which standing ones it eases. `repeats` finds the
    /// earlier sign that a new one repeats.
    pub fn take(
        &mut self,
        at: &Point,
        new: impl Iterator<Item = Sign<'s, 'a>>,
        eases: impl Fn(&Sign) -> bool,
        repeats: impl Fn(&Self, &Sign) -> Option<usize>,
    ) {
        let (first_new, level_before) = (self.flag.signs.len(), self.standing().map(|(_, sign)| sign.level).max());
        for sign in new {
            let sign = Sign { repeats: repeats(self, &sign), period: self.period, ..sign };
            self.flag.standing.push(self.flag.signs.len());
            self.flag.signs.push(sign);
        }
        let Flag { signs, standing, waits_until, now, .. } = &mut self.flag;
        // What is still to come eases nothing that is here now.
        let must_wait = |old: &Sign| at.from > *now && old.point.from <= *now;
        standing.retain(|place| {
            let (old, is_eased) = (&signs[*place], *place < first_new && eases(&signs[*place]));
            if is_eased && must_wait(old) {
                waits_until.get_or_insert(at.from);
            }
            !is_eased || must_wait(old)
        });
        self.show(at, first_new, level_before);
    }

    fn show(&mut self, at: &Point, first_new: usize, level_before: Option<Level>) {
        let worst =
            self.standing().min_by_key(|(place, sign)| (std::cmp::Reverse((sign.level, sign.point.from)), *place));
        let worst = worst.map(|(place, sign)| (place, sign.level));
        let flag = &mut self.flag;
        match (level_before, worst) {
            (None, None) => {}
            (Some(_), None) => (flag.cleared, self.period) = (Some(at.at), self.period + 1),
            (None, Some((place, _))) => {
                (flag.raised, flag.reached, flag.latest, flag.cleared) = (first_new, place, place, None)
            }
            (Some(before), Some((place, level)))
                if before == level && (place < first_new || flag.signs[place].repeats.is_some()) =>
            {
                flag.latest = place
            }
            (Some(_), Some((place, _))) => (flag.reached, flag.latest) = (place, place),
        }
    }

    /// None if nothing was ever flagged.
    pub fn finish(self) -> Option<Flag<'s, 'a>> {
        Some(self.flag).filter(|flag| !flag.signs.is_empty())
    }
}
