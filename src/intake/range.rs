//! Normal ranges, and whom they are for.

use jiff::Span;
use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{Demographics, Sex};
use crate::ctcae::Truth;

#[derive(Clone, Debug, PartialEq)]
pub struct Range {
    pub low: Option<Decimal>,
    pub high: Option<Decimal>,
    /// None where it is for everyone.
    pub population: Option<Box<Population>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Population {
    pub sex: Option<Sex>,
    /// Ages in months and days: the first that is in, and the first that is out again.
    pub from: Option<(i32, i32)>,
    pub before: Option<(i32, i32)>,
    /// It is for a group that we cannot tell, such as the pregnant.
    pub other: bool,
}

impl Population {
    /// None for everyone.
    pub fn boxed(self) -> Option<Box<Self>> {
        (self != Self::default()).then(|| Box::new(self))
    }
}

impl Range {
    /// A patient of unknown age is taken to be an adult.
    pub fn applies(&self, patient: &Demographics, day: Option<Date>, adult_age: i16) -> Truth {
        let Some(population) = &self.population else { return Truth::True };
        let known = |holds: Option<bool>| holds.map_or(Truth::Unknown, Truth::from);
        let reached = |(months, days): (i32, i32)| {
            let age = Span::new().try_months(months).ok()?.try_days(days).ok()?;
            match patient.born.zip(day) {
                Some((born, day)) => Some(born.checked_add(age).ok()? <= day),
                None => (months + days / 30 <= i32::from(adult_age) * 12).then_some(true),
            }
        };
        [
            population.sex.map(|sex| known(patient.sex.map(|own| own == sex))),
            population.from.map(|age| known(reached(age))),
            population.before.map(|age| !known(reached(age))),
            population.other.then_some(Truth::Unknown),
        ]
        .into_iter()
        .flatten()
        .fold(Truth::True, Truth::min)
    }
}
