//! Children's ages, and the spans of usual limits that go by them.

use std::collections::BTreeMap;

use jiff::Span;
use jiff::civil::Date;
use serde::Deserialize;

use super::Interval;

/// An age such as `15 d`, `6 mo` or `12 y`. Days are for less than a month, so that ages are in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct Age {
    months: u16,
    days: u8,
}

impl Age {
    /// The day on which someone is this old.
    pub fn reached(self, born: Date) -> Option<Date> {
        born.checked_add(Span::new().try_months(self.months).ok()?.try_days(self.days).ok()?).ok()
    }
}

impl TryFrom<String> for Age {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.split_once(' ').map(|(count, unit)| (count.parse::<u8>(), unit)) {
            Some((Ok(days @ ..=28), "d")) => Ok(Self { months: 0, days }),
            Some((Ok(months), "mo")) => Ok(Self { months: months.into(), days: 0 }),
            Some((Ok(years), "y")) => Ok(Self { months: u16::from(years) * 12, days: 0 }),
            _ => Err(format!("`{text}` is not an age such as `15 d` (28 at most), `6 mo` or `12 y`")),
        }
    }
}

/// Where a limit lies, from each age until the next.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "BTreeMap<Age, Interval>")]
pub struct SpansByAge(BTreeMap<Age, Interval>);

impl SpansByAge {
    /// None before the first age.
    pub fn on(&self, day: Date, born: Date) -> Option<&Interval> {
        self.0.iter().rfind(|(age, _)| age.reached(born).is_some_and(|from| from <= day)).map(|(_, span)| span)
    }
}

impl TryFrom<BTreeMap<Age, Interval>> for SpansByAge {
    type Error = String;

    fn try_from(spans: BTreeMap<Age, Interval>) -> Result<Self, String> {
        match spans.values().find(|span| span.low().and(span.high()).is_none()) {
            Some(open) => Err(format!("`{open}` is not a span such as `20 - 55`")),
            None => Ok(Self(spans)),
        }
    }
}
