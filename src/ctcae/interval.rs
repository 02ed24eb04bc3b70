//! Exact numbers that may be known only to lie between two bounds.

use std::cmp::Ordering;
use std::fmt;

use rust_decimal::Decimal;
use serde::Deserialize;

/// Ordered so that `min` is "and" and `max` is "or".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Truth {
    False,
    Unknown,
    True,
}

impl From<bool> for Truth {
    fn from(holds: bool) -> Self {
        if holds { Self::True } else { Self::False }
    }
}

impl std::ops::Not for Truth {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::False => Self::True,
            Self::Unknown => Self::Unknown,
            Self::True => Self::False,
        }
    }
}

/// One end of an interval. An open one lies just inside its number.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Edge {
    number: Decimal,
    nudge: i8,
}

impl Ord for Edge {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        compare(self.number, other.number).then(self.nudge.cmp(&other.nudge))
    }
}

impl PartialOrd for Edge {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// As `Decimal::cmp`, and several times as fast where the scales are near, which grading is full of.
#[inline]
fn compare(a: Decimal, b: Decimal) -> Ordering {
    // A mantissa has 96 bits, so an i128 holds it times any of these.
    const POWERS: [i128; 8] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000];
    match POWERS.get(a.scale().abs_diff(b.scale()) as usize) {
        Some(1) => a.mantissa().cmp(&b.mantissa()),
        Some(power) if a.scale() < b.scale() => (a.mantissa() * power).cmp(&b.mantissa()),
        Some(power) => a.mantissa().cmp(&(b.mantissa() * power)),
        None => a.cmp(&b),
    }
}

/// A point, a bound such as `<40`, or a range. The least and greatest decimals stand for no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct Interval {
    low: Decimal,
    high: Decimal,
    low_open: bool,
    high_open: bool,
}

impl Interval {
    pub const ANY: Self = Self { low: Decimal::MIN, high: Decimal::MAX, low_open: false, high_open: false };

    pub fn point(value: Decimal) -> Self {
        Self { low: value, high: value, ..Self::ANY }
    }

    pub fn between(low: Option<Decimal>, high: Option<Decimal>) -> Option<Self> {
        let interval = Self { low: low.unwrap_or(Decimal::MIN), high: high.unwrap_or(Decimal::MAX), ..Self::ANY };
        (interval.low <= interval.high && interval != Self::ANY).then_some(interval)
    }

    /// A number with one of FHIR's comparators.
    pub fn compared(comparator: &str, value: Decimal) -> Option<Self> {
        match comparator {
            "" | "=" => Some(Self::point(value)),
            "<" | "<=" => Some(Self { high: value, high_open: comparator == "<", ..Self::ANY }),
            ">" | ">=" => Some(Self { low: value, low_open: comparator == ">", ..Self::ANY }),
            _ => None,
        }
    }

    pub fn low(&self) -> Option<Decimal> {
        compare(self.low, Decimal::MIN).is_ne().then_some(self.low)
    }

    pub fn high(&self) -> Option<Decimal> {
        compare(self.high, Decimal::MAX).is_ne().then_some(self.high)
    }

    #[inline]
    pub fn as_point(&self) -> Option<Decimal> {
        (self.is_one_number() || compare(self.low, self.high).is_eq()).then_some(self.low)
    }

    /// As nearly every interval is. Unlike `as_point`, it goes by the bytes, and so costs next to nothing.
    fn is_one_number(&self) -> bool {
        self.low.serialize() == self.high.serialize() && !self.low_open && !self.high_open
    }

    fn floor(&self) -> Edge {
        Edge { number: self.low, nudge: i8::from(self.low_open) }
    }

    fn top(&self) -> Edge {
        Edge { number: self.high, nudge: -i8::from(self.high_open) }
    }

    pub fn is_below(&self, other: &Self) -> Truth {
        if self.is_one_number() && other.is_one_number() {
            compare(self.low, other.low).is_lt().into()
        } else if self.top() < other.floor() {
            Truth::True
        } else if self.floor() >= other.top() {
            Truth::False
        } else {
            Truth::Unknown
        }
    }

    pub fn contains(&self, value: Decimal) -> bool {
        (self.floor()..=self.top()).contains(&Edge { number: value, nudge: 0 })
    }

    pub fn intersect(&self, other: &Self) -> Option<Self> {
        let (floor, top) = (self.floor().max(other.floor()), self.top().min(other.top()));
        (floor <= top).then(|| Self::from_edges(floor, top))
    }

    /// The least interval that holds both.
    pub fn hull(&self, other: &Self) -> Self {
        Self::from_edges(self.floor().min(other.floor()), self.top().max(other.top()))
    }

    fn from_edges(floor: Edge, top: Edge) -> Self {
        Self { low: floor.number, high: top.number, low_open: floor.nudge != 0, high_open: top.nudge != 0 }
    }

    /// Applies an increasing function to the bounds that there are.
    pub fn map(&self, f: impl Fn(Decimal) -> Decimal) -> Self {
        if let Some(value) = self.as_point() {
            return Self::point(f(value));
        }
        Self { low: self.low().map_or(self.low, &f), high: self.high().map_or(self.high, &f), ..*self }
    }

    /// Applies a function that increases in both arguments to two bounded intervals.
    pub fn combine(&self, other: &Self, f: impl Fn(Decimal, Decimal) -> Decimal) -> Self {
        let (low, high) = (f(self.low, other.low), f(self.high, other.high));
        let wide = low < high;
        Self {
            low,
            high,
            low_open: wide && (self.low_open || other.low_open),
            high_open: wide && (self.high_open || other.high_open),
        }
    }

    pub fn negated(&self) -> Self {
        Self { low: -self.high, high: -self.low, low_open: self.high_open, high_open: self.low_open }
    }

    /// To the digits worth reading, for a number that we computed.
    pub fn rounded(&self) -> Self {
        self.map(|value| value.round_dp(4).normalize())
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.low(), self.high()) {
            (Some(low), Some(_)) if self.as_point().is_some() => write!(f, "{low}"),
            (Some(low), Some(high)) => write!(f, "{low}-{high}"),
            (Some(low), None) => write!(f, "{}{low}", if self.low_open { ">" } else { ">=" }),
            (None, Some(high)) => write!(f, "{}{high}", if self.high_open { "<" } else { "<=" }),
            (None, None) => f.write_str("?"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn decimal() -> impl Strategy<Value = Decimal> {
        let mantissa = prop_oneof![-200_i128..200, Decimal::MIN.mantissa()..=Decimal::MAX.mantissa()];
        let scale = prop_oneof![0_u32..3, 0..=Decimal::MAX_SCALE];
        (mantissa, scale).prop_map(|(mantissa, scale)| Decimal::from_i128_with_scale(mantissa, scale))
    }

    proptest! {
        #[test]
        fn numbers_compare_as_the_decimal_crate_has_them(a in decimal(), b in decimal()) {
            for other in [b, a.normalize(), Decimal::MIN, Decimal::MAX] {
                prop_assert_eq!(compare(a, other), a.cmp(&other));
            }
        }
    }

    #[test]
    fn an_open_bound_excludes_its_number() {
        let of = |text: &str| Interval::try_from(text.to_owned()).unwrap();
        assert_eq!(of("<40").is_below(&of("40")), Truth::True);
        assert_eq!(of("<=40").is_below(&of("40")), Truth::Unknown);
        assert_eq!(of("40").is_below(&of("40")), Truth::False);
        assert_eq!(of("40").is_below(&of(">40")), Truth::True);
        assert_eq!(of("<0").intersect(&of("0 - 5")), None);
    }
}
