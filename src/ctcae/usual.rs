//! How a result's own range compares with those that laboratories use. That tells its scale, and its specimen.

use rust_decimal::Decimal;

use super::{Analyte, Interval, Unit};

/// No child's range is this many times off an adult's.
const ABSURD: Decimal = Decimal::from_parts(5, 0, 0, false, 0);
/// An upper limit alone varies far more with age and method.
const ABSURD_ABOVE: Decimal = Decimal::from_parts(20, 0, 0, false, 0);
/// From this factor on, a range that is usual in another unit is taken to be in that one.
const SUSPECT: Decimal = Decimal::from_parts(16, 0, 0, false, 1);
/// The same for an upper limit alone. A newborn's for bilirubin can be ten times an adult's.
const SUSPECT_ABOVE: Decimal = Decimal::from_parts(11, 0, 0, false, 0);
const QUARTER: Decimal = Decimal::from_parts(25, 0, 0, false, 2);

/// A lower and an upper limit, either of which may be missing.
pub type Bounds = [Option<Decimal>; 2];

/// A span of usual limits, with a quarter of its width more on each side.
pub fn widened(span: Interval) -> Option<Interval> {
    let (low, high) = (span.low()?, span.high()?);
    let margin = high.checked_sub(low)? * QUARTER;
    Interval::between(Some(low - margin.min(low * QUARTER)), high.checked_add(margin))
}

/// By what factor a number lies outside a span; 1 within it.
fn factor(number: Decimal, span: Interval) -> Decimal {
    let ratio = |larger: Decimal, smaller| larger.checked_div(smaller).unwrap_or(Decimal::MAX);
    match (span.low(), span.high()) {
        (Some(low), _) if number < low => ratio(low, number.max(Decimal::ZERO)),
        (_, Some(high)) if number > high => ratio(number, high),
        _ => Decimal::ONE,
    }
}

impl Unit {
    pub fn has_usual_limits(&self) -> bool {
        self.usual_low.is_some() || self.usual_high.is_some()
    }

    /// Each limit that there is a usual span for. A lower limit of zero says that there is none.
    fn beside_usual(&self, [low, high]: Bounds) -> impl Iterator<Item = (Decimal, Interval)> + use<> {
        [low.filter(|low| !low.is_zero()).zip(self.usual_low), high.zip(self.usual_high)].into_iter().flatten()
    }

    /// Whether an adult's range in this unit could be so. Where we know no usual limits, any possible ones will do.
    pub fn is_usual(&self, bounds: Bounds) -> bool {
        let mut limits = bounds.into_iter().flatten().filter(|limit| !limit.is_zero()).peekable();
        let is_told =
            if self.has_usual_limits() { self.beside_usual(bounds).next().is_some() } else { limits.peek().is_some() };
        is_told
            && limits.all(|limit| self.plausible.contains(limit))
            && self.beside_usual(bounds).all(|(limit, usual)| widened(usual).is_some_and(|span| span.contains(limit)))
    }

    /// The factor by which each limit is off the usual ones.
    pub fn factors_off(&self, bounds: Bounds) -> impl Iterator<Item = Decimal> + use<> {
        self.beside_usual(bounds).map(|(limit, usual)| factor(limit, usual))
    }

    /// Whether a value is nearer to a range than to the usual ones, and so is on that range's scale.
    pub fn is_nearer_to(&self, bounds: Bounds, value: Interval) -> bool {
        let limits = bounds.into_iter().flatten().filter(|limit| !limit.is_zero()).map(Interval::point);
        let own = limits.reduce(|a, b| a.hull(&b));
        let usual = self.usual_low.into_iter().chain(self.usual_high).reduce(|a, b| a.hull(&b));
        let (Some(value), Some(own), Some(usual)) = (value.low().or(value.high()), own, usual) else { return false };
        factor(value, own) < factor(value, usual)
    }

    /// Whether a number means the same in both.
    pub fn is_same_scale(&self, other: &Self) -> bool {
        (&self.dimension, self.size, self.zero) == (&other.dimension, other.size, other.zero)
    }
}

impl Analyte {
    /// Whether a range cannot be in the unit that it claims.
    pub fn is_absurd(&self, bounds: Bounds, unit: &Unit) -> bool {
        let Some(least) = unit.factors_off(bounds).min() else { return false };
        let is_usual_elsewhere = || self.units.iter().any(|other| other.is_usual(bounds));
        if unit.beside_usual([bounds[0], None]).next().is_none() {
            return least >= ABSURD_ABOVE || (least >= SUSPECT_ABOVE && is_usual_elsewhere());
        }
        least >= ABSURD || (least >= SUSPECT && bounds[1].is_some() && is_usual_elsewhere())
    }
}
