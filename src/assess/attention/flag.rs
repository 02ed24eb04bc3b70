//! How one concern has been flagged over time.

use jiff::Timestamp;
use rust_decimal::Decimal;

use super::concern::Concern;
use super::level::Level;
use crate::assess::grading::Hit;
use crate::assess::point::Point;
use crate::ctcae::{Direction, Grade, Nature, Term};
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

    /// How far out its value is, with that analyte: the greater, the worse.
    pub(super) fn extent(&self) -> Option<(&'a str, Decimal)> {
        let reading = &self.point.row.measurement()?.sample.reading;
        let side = match self.hit {
            Some(hit) => hit.criterion.direction(),
            None => self.point.row.term?.side(reading.analyte),
        };
        let value = reading.unit.convert(reading.value.high().or(reading.value.low())?, reading.analyte.main_unit())?;
        let value = value.round_dp(4).normalize();
        Some((reading.analyte.key(), if side? == Direction::Low { -value } else { value }))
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

#[derive(Clone, Debug)]
pub struct Flag<'s, 'a> {
    pub concern: Concern<'a>,
    /// In order of time.
    pub signs: Vec<Sign<'s, 'a>>,
    /// The signs that nothing has eased, by their place.
    pub(super) standing: Vec<usize>,
    /// The first sign of its latest period.
    pub(super) raised: usize,
    /// The sign that brought it to its present level or was last news, and the latest at that level.
    pub(super) reached: usize,
    pub(super) latest: usize,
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

    /// Whether each of its results is a happening of its own, as a fall is.
    pub(super) fn is_of_single_happenings(&self) -> bool {
        matches!(self.concern, Concern::Term(term) if term.nature == Nature::Single)
    }

    pub fn standing(&self) -> impl Iterator<Item = &Sign<'s, 'a>> {
        self.standing.iter().map(|at| &self.signs[*at])
    }
}
