//! Units, and exact conversion between those of one analyte.

use rust_decimal::Decimal;

use super::Interval;
use super::spelling::Spelled;

/// A unit of one analyte, with that analyte's limits in it.
#[derive(Clone, Debug)]
pub struct Unit {
    pub symbol: String,
    /// Its place among its analyte's units.
    pub(super) index: usize,
    /// Its symbol as the grammar reads it, where it can.
    pub(super) spelled: Option<Spelled>,
    pub(super) dimension: String,
    /// Relative to the other units of its dimension.
    pub(super) size: Decimal,
    pub(super) zero: Decimal,
    /// What joins its dimension to another, where something does: the mass of a mole, or 1 for mass itself.
    pub(super) weight: Option<Decimal>,
    pub plausible: Interval,
    pub(super) smallest: Option<Decimal>,
    pub usual_low: Option<Interval>,
    pub usual_high: Option<Interval>,
}

impl Unit {
    /// The same quantity in another unit. One division comes last, so the result is exact wherever it can be.
    pub fn convert(&self, value: Decimal, to: &Self) -> Option<Decimal> {
        if self.index == to.index {
            return Some(value);
        }
        self.convert_difference(value.checked_sub(self.zero)?, to)?.checked_add(to.zero)
    }

    pub fn convert_difference(&self, value: Decimal, to: &Self) -> Option<Decimal> {
        let (from_size, to_size) = if self.dimension == to.dimension {
            (self.size, to.size)
        } else {
            (self.size.checked_mul(self.weight?)?, to.size.checked_mul(to.weight?)?)
        };
        Some(value.checked_mul(from_size)?.checked_div(to_size)?.normalize())
    }

    pub fn convert_interval(&self, interval: &Interval, to: &Self) -> Option<Interval> {
        if self.index == to.index {
            return Some(*interval);
        }
        let convertible =
            [interval.low(), interval.high()].into_iter().flatten().all(|v| self.convert(v, to).is_some());
        convertible.then(|| interval.map(|value| self.convert(value, to).unwrap_or(value)))
    }

    /// The part of a value that is physically possible, if any is.
    pub fn possible(&self, value: &Interval) -> Option<Interval> {
        let too_small = value.as_point().zip(self.smallest).is_some_and(|(v, least)| !v.is_zero() && v < least);
        value.intersect(&self.plausible).filter(|_| !too_small)
    }

    /// The symbol as it follows a number: nothing for a pure number.
    pub fn suffix(&self) -> String {
        if self.symbol == "1" { String::new() } else { format!(" {}", self.symbol) }
    }
}

/// Units are only ever compared within one analyte.
impl PartialEq for Unit {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}
