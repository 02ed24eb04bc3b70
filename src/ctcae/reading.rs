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

/// A usable measurement. Its limits are in its own unit.
#[derive(Clone, Debug)]
pub struct Reading<'r> {
    pub analyte: &'r Analyte,
    pub unit: &'r Unit,
    pub value: Interval,
    pub low: Limit,
    pub high: Limit,
    pub at: Option<Timestamp>,
    /// The caller's number for where it came from.
    pub source: usize,
}

impl Reading<'_> {
    pub fn limit(&self, direction: Direction) -> &Limit {
        if direction == Direction::Low { &self.low } else { &self.high }
    }

    /// Whether it lies beyond its own range.
    pub fn is(&self, direction: Direction) -> Truth {
        match direction {
            Direction::Low => self.value.is_below(&self.low.interval()),
            Direction::High => self.high.interval().is_below(&self.value),
        }
    }
}

/// The last reading before treatment.
#[derive(Clone, Copy, Debug)]
pub struct Baseline<'a, 'r> {
    pub reading: &'a Reading<'r>,
    /// In the unit of the reading that is graded. None for the baseline itself, which is never held against itself.
    pub value: Option<Interval>,
}
