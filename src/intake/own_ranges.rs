//! Reads the reference ranges that come with a result.

use rust_decimal::Decimal;
use smallvec::SmallVec;

use super::json::{Concept, Element, Quantity, ReferenceRange, each, scalar};
use super::limits::{Limits, says_normal};
use super::value::Number;
use super::{Population, Range, Sex};
use crate::ctcae::{Analyte, Bounds, Interval, Standing, Unit};
use crate::text::is_blank;

/// What a result's own ranges come to in its unit.
#[derive(Default)]
pub(super) struct OwnRanges {
    pub usable: SmallVec<[Range; 1]>,
    /// Limits that cannot be in that unit.
    pub absurd: Option<Bounds>,
    pub has_sound_range: bool,
    /// Some range says something, though it may not be understood.
    pub is_stated: bool,
}

impl<'a> Element<'a> {
    pub(super) fn normal_ranges(&self) -> impl Iterator<Item = &ReferenceRange<'a>> {
        each(&self.reference_range)
            .filter(|range| range.meaning.as_ref().is_none_or(|kind| words(kind).any(says_normal)))
    }

    pub(super) fn normal_limits(&self) -> impl Iterator<Item = Limits<'_>> {
        self.normal_ranges().flat_map(ReferenceRange::limits)
    }

    pub(super) fn own_ranges(&self, analyte: &Analyte, unit: &Unit) -> OwnRanges {
        let mut own = OwnRanges::default();
        for range in self.normal_ranges() {
            let all = range.limits();
            own.is_stated |= all.is_empty() && range.has_words(analyte);
            for limits in all.iter().filter(|limits| !limits.is_placeholder()) {
                own.is_stated = true;
                let bounds = limits.in_unit(analyte, unit);
                if analyte.is_absurd(bounds, unit) {
                    own.absurd = Some(bounds);
                    // A lower limit alone that is too high errs on the safe side, and can give grade 1 at most.
                    let is_too_high =
                        bounds[0].zip(unit.usual_low).is_some_and(|(low, usual)| Some(low) > usual.high());
                    if bounds[1].is_some() || !is_too_high {
                        continue;
                    }
                } else {
                    own.has_sound_range = true;
                }
                // A limit that no patient could have is a placeholder.
                let [low, high] = bounds.map(|limit| limit.filter(|limit| unit.plausible.contains(*limit)));
                if high.map_or(low.is_some(), |high| high > low.unwrap_or_default()) {
                    let population = range.population();
                    let population = Population { sex: limits.sex.or(population.sex), ..population }.boxed();
                    own.usable.push(Range { low, high, population });
                }
            }
        }
        own
    }

    /// Whether the laboratory calls a number high or low that its range calls normal.
    pub(super) fn belies_its_range(&self, number: &Number, analyte: &Analyte, standing: Option<Standing>) -> bool {
        matches!(standing, Some(Standing::Low | Standing::High)) && self.is_in_range(number, analyte) == Some(true)
    }

    /// Whether a number that cannot be graded lies in one of its ranges; none where they cannot be compared.
    pub(super) fn is_in_range(&self, number: &Number, analyte: &Analyte) -> Option<bool> {
        let in_its_unit = |limit: &Number, value: Decimal| match (limit.spellings().next(), number.spellings().next()) {
            (Some(own), Some(other)) if own != other => {
                limit.unit_of(analyte)?.convert(value, number.unit_of(analyte)?)
            }
            _ => Some(value),
        };
        let holds = |limits: Limits| {
            let [low, high] = limits.each(in_its_unit);
            Some(Interval::between(low, high)?.intersect(&number.value).is_some())
        };
        self.normal_limits().filter(|limits| !limits.is_placeholder()).filter_map(holds).max()
    }
}

impl ReferenceRange<'_> {
    /// Whether it has text that is neither a blank nor one of the analyte's answers, as a dipstick's `negative` is.
    fn has_words(&self, analyte: &Analyte) -> bool {
        let bounds = [&self.low, &self.high].into_iter().flatten().filter_map(|bound| bound.value).map(scalar);
        let mut texts = bounds.chain(self.text.as_deref().map(Into::into));
        texts.any(|text| {
            text.contains(|c: char| c.is_alphanumeric() && c != '0')
                && !is_blank(&text)
                && analyte.answer(&text).is_none()
        })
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
