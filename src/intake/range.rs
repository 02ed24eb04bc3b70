//! Normal ranges, and whom they are for.

use jiff::Span;
use jiff::civil::Date;
use rust_decimal::Decimal;

use super::json::{Concept, Quantity, ReferenceRange, each};
use super::value::{Number, from_text};
use super::{Demographics, Sex};
use crate::ctcae::{Analyte, Interval, Truth, Unit};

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

impl ReferenceRange<'_> {
    fn is_normal(&self) -> bool {
        let normal = |word: &str| {
            word.to_lowercase().starts_with("normal") || word.starts_with("基準") || word.starts_with("正常")
        };
        self.meaning.as_ref().is_none_or(|meaning| words(meaning).any(normal))
    }

    /// The numbers that it gives: its bounds, else its text.
    pub(super) fn numbers(&self) -> [Option<Number<'_>>; 2] {
        let bounds = [&self.low, &self.high].map(|bound| bound.as_ref().and_then(|bound| bound.number().ok()));
        if bounds.iter().any(Option::is_some) {
            return bounds;
        }
        let text = self.text.as_deref().unwrap_or_default().trim_matches(['(', ')', '[', ']', ' ']);
        // A bare number does not say which limit it is.
        [(); 2].map(|()| from_text(text).ok().filter(|number| number.value.as_point().is_none()))
    }

    /// None for a range that is not a normal one, or has nothing usable.
    pub(super) fn read(&self, analyte: &Analyte, unit: &Unit) -> Option<Range> {
        if !self.is_normal() {
            return None;
        }
        let [low, high] = self.numbers();
        let other_unit = |number: &Option<Number>| number.as_ref().and_then(|number| number.unit_of(analyte));
        let limit = |number: &Option<Number>, value: Option<Decimal>, twin: Option<&Unit>| {
            let number = number.as_ref()?;
            let from =
                if number.spellings().next().is_none() { twin.unwrap_or(unit) } else { number.unit_of(analyte)? };
            // A limit that no patient could have is a placeholder, or in another unit than it says.
            from.convert(value?, unit).filter(|limit| unit.plausible.contains(*limit))
        };
        let (low, high) = (
            limit(&low, low.as_ref().and_then(|number| number.value.low()), other_unit(&high)),
            limit(&high, high.as_ref().and_then(|number| number.value.high()), other_unit(&low)),
        );
        let empty = high.is_some_and(|high| high <= low.unwrap_or_default());
        (!empty && (low.is_some() || high.is_some())).then(|| Range {
            low,
            high,
            population: self.population().boxed(),
        })
    }

    /// Whether a number that cannot be graded lies in it; none where the two cannot be compared.
    pub(super) fn holds(&self, number: &Number, analyte: &Analyte) -> Option<bool> {
        let in_its_unit = |limit: &Number, value: Decimal| match (limit.spellings().next(), number.spellings().next()) {
            (Some(own), Some(other)) if own != other => {
                limit.unit_of(analyte)?.convert(value, number.unit_of(analyte)?)
            }
            _ => Some(value),
        };
        let [low, high] = self.numbers();
        let low = low.and_then(|limit| in_its_unit(&limit, limit.value.low()?));
        let high = high.and_then(|limit| in_its_unit(&limit, limit.value.high()?));
        let range = Interval::between(low, high).filter(|_| self.is_normal())?;
        Some(range.intersect(&number.value).is_some())
    }

    fn population(&self) -> Population {
        let mut population = Population::default();
        for group in each(&self.applies_to) {
            match words(group).find_map(Sex::parse) {
                Some(sex) => population.sex = Some(sex),
                None => population.other = true,
            }
        }
        if let Some(ages) = &self.age {
            let (from, before) =
                (ages.low.as_ref().map(|low| age(low, 0)), ages.high.as_ref().map(|high| age(high, 1)));
            population.other |= from == Some(None) || before == Some(None);
            (population.from, population.before) = (from.flatten(), before.flatten());
        }
        population
    }
}

fn words<'a>(concept: &'a Concept) -> impl Iterator<Item = &'a str> {
    let codings = each(&concept.coding).flat_map(|coding| [coding.code.as_deref(), coding.display.as_deref()]);
    codings.chain([concept.text.as_deref()]).flatten()
}

/// An age in months and days. A range up to 17 years holds until the 18th birthday, hence `extra`.
fn age(quantity: &Quantity, extra: i32) -> Option<(i32, i32)> {
    let number = quantity.number().ok()?;
    let count = i32::from(u16::try_from(number.value.as_point().filter(|age| age.fract().is_zero())?).ok()?) + extra;
    match &*number.spellings().next().unwrap_or("a").to_lowercase() {
        "a" | "y" | "yr" | "yrs" | "year" | "years" | "歳" => Some((count * 12, 0)),
        "mo" | "month" | "months" => Some((count, 0)),
        "wk" | "week" | "weeks" => Some((0, count * 7)),
        "d" | "day" | "days" => Some((0, count)),
        _ => None,
    }
}
