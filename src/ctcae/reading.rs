//! Measurements as criteria see them.

use jiff::Timestamp;
use rust_decimal::Decimal;

use super::{Analyte, Direction, Interval, Truth, Unit};

/// A limit of normal: a number where a range gives it, else the interval in which it lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Known(Decimal),
    Assumed(Interval),
}

impl Limit {
    pub fn interval(&self) -> Interval {
        match self {
            Self::Known(value) => Interval::point(*value),
            Self::Assumed(interval) => *interval,
        }
    }
}

/// How far a value can be taken at its word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    Sound,
    /// Its specimen pushes it this way, so it proves nothing this way, and rules nothing out.
    Biased(Direction),
    /// It shows what it shows, but rules nothing out.
    Qualified,
}

/// A usable measurement. Its limits are in its own unit.
#[derive(Clone, Debug)]
pub struct Reading<'r> {
    pub analyte: &'r Analyte,
    pub unit: &'r Unit,
    pub value: Interval,
    pub low: Limit,
    pub high: Limit,
    /// A child's, where the analyte has a table for their age.
    pub percentiles: Vec<(u8, Interval)>,
    pub is_adolescent: bool,
    pub at: Option<Timestamp>,
    pub trust: Trust,
    /// The caller's number for where it came from.
    pub source: usize,
}

impl Reading<'_> {
    pub fn limit(&self, direction: Direction) -> &Limit {
        if direction == Direction::Low { &self.low } else { &self.high }
    }

    /// Its limit, or where that is open to the edge of the possible, the span of adults' limits.
    pub(super) fn limit_or_usual(&self, direction: Direction) -> Interval {
        let usual = if direction == Direction::Low { self.unit.usual_low } else { self.unit.usual_high };
        let own = self.limit(direction).interval();
        let possible = self.unit.plausible;
        let is_open = own.as_point().is_none() && (own.low() == possible.low() || own.high() == possible.high());
        usual.filter(|_| is_open).and_then(|usual| usual.intersect(&own)).unwrap_or(own)
    }

    /// Whether it lies beyond its own range.
    pub fn is(&self, direction: Direction) -> Truth {
        match direction {
            Direction::Low => self.value.is_below(&self.low.interval()),
            Direction::High => self.high.interval().is_below(&self.value),
        }
    }
}

/// The last reading before a line of treatment.
#[derive(Clone, Copy, Debug)]
pub struct Baseline<'a, 'r> {
    pub reading: &'a Reading<'r>,
    /// In the unit of the reading that is graded. None for the baseline itself, which is never held against itself.
    pub value: Option<Interval>,
    /// That line's place among the patient's.
    pub line: usize,
}
