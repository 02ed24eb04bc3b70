//! An element's `value[x]`, as a number or as words.

use std::borrow::Cow;

use compact_str::CompactString;
use rust_decimal::Decimal;

use super::json::{Bounds, Concept, Element, Quantity, Ratio, each, loosely, scalar};
use crate::ctcae::{Analyte, Interval, Measure, Reason, Unit, Unreadable, number};
use crate::text::{excerpt, nfkc};

/// A number with the spellings of its unit, best first.
#[derive(Clone, PartialEq)]
pub struct Number<'a> {
    pub value: Interval,
    pub units: [Option<Cow<'a, str>>; 2],
}

/// Why a value cannot be used, and what was found.
pub type Refusal = (Reason, String);

impl Number<'_> {
    pub fn spellings(&self) -> impl Iterator<Item = &str> {
        self.units.iter().flatten().map(|unit| unit.trim()).filter(|unit| !unit.is_empty())
    }

    /// None also where its code and its text name units of two sizes.
    pub fn unit_of<'r>(&self, analyte: &'r Analyte) -> Option<&'r Unit> {
        let mut known = self.spellings().filter_map(|spelling| Some((spelling, analyte.unit(spelling)?)));
        let (_, unit) = known.next()?;
        // A 1 stands for any unit that a system cannot code.
        let agrees =
            |other: &Unit| unit.convert(Decimal::TEN, other) == Some(Decimal::TEN) || unit.is_same_scale(other);
        known.all(|(spelling, other)| spelling == "1" || agrees(other)).then_some(unit)
    }
}

impl std::fmt::Display for Number<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}{}",
            self.value,
            self.spellings().next().map(|unit| format!(" {}", excerpt(unit))).unwrap_or_default()
        )
    }
}

impl Quantity<'_> {
    pub fn number(&self) -> Result<Number<'_>, Refusal> {
        let text = scalar(self.value.ok_or((Reason::NoValue, String::new()))?);
        let mut found = match number(&text) {
            Ok(value) => Number { value: Interval::point(value), units: [None, None] },
            Err(_) => from_text(&text)?,
        };
        if let Some(comparator) = self.comparator.as_deref().map(str::trim).filter(|text| !text.is_empty()) {
            let compared = found.value.as_point().and_then(|value| Interval::compared(comparator, value));
            found.value =
                compared.ok_or_else(|| (Reason::UnreadableValue, format!("comparator `{}`", excerpt(comparator))))?;
        }
        Ok(self.with_unit(found))
    }

    /// What follows the number in a text, as in `4.5万` of the unit `/μL`, is part of the unit or takes its place.
    fn with_unit<'s>(&'s self, found: Number<'s>) -> Number<'s> {
        let Some(units) = self.units() else { return found };
        let units = match (found.spellings().next().filter(|after| !is_remark(after)), units.iter().flatten().next()) {
            (Some(after), Some(unit)) => [Some(format!("{after} {unit}").into()), Some(after.to_owned().into())],
            _ => units,
        };
        Number { units, ..found }
    }

    pub fn units(&self) -> Option<[Option<Cow<'_, str>>; 2]> {
        let mut units = [self.code.as_deref().map(Cow::Borrowed), self.unit.as_deref().map(Cow::Borrowed)];
        // Some systems put UCUM's 1 for any unit that they cannot code.
        if self.code.as_deref() == Some("1") {
            units.reverse();
        }
        units.iter().any(Option::is_some).then_some(units)
    }
}

impl Bounds<'_> {
    fn number(&self) -> Result<Number<'_>, Refusal> {
        let (low, high) = (
            self.low.as_ref().map(Quantity::number).transpose()?,
            self.high.as_ref().map(Quantity::number).transpose()?,
        );
        let units = [&low, &high].map(|bound| bound.as_ref().and_then(|bound| bound.spellings().next()));
        let point = |bound: &Option<Number>| bound.as_ref().and_then(|bound| bound.value.as_point());
        let value =
            Interval::between(point(&low), point(&high)).filter(|_| !matches!(units, [Some(a), Some(b)] if a != b));
        let value = value.ok_or_else(|| {
            (Reason::UnreadableValue, "a range that is empty, upside down or in two units".to_owned())
        })?;
        let with_unit = [low, high].into_iter().flatten().find(|bound| bound.spellings().next().is_some());
        Ok(Number { value, units: with_unit.map(|bound| bound.units).unwrap_or_default() })
    }
}

impl Ratio<'_> {
    fn number(&self) -> Option<Number<'static>> {
        let (over, under) = (self.numerator.number().ok()?, self.denominator.number().ok()?);
        let divisor = under.value.as_point().filter(|divisor| *divisor > Decimal::ZERO)?;
        let [over_unit, under_unit] = [&over, &under].map(|part| part.spellings().next().filter(|unit| *unit != "1"));
        let (divisor, unit) = match (over_unit.unwrap_or_default(), under_unit.unwrap_or_default()) {
            (unit, "") => (divisor, unit.to_owned()),
            (unit, hours) if hours.starts_with('h') => (Decimal::ONE, format!("{unit}/{}{hours}", divisor.normalize())),
            // Two concentrations in one volume.
            (over, under) => match over.split_once('/').zip(under.split_once('/')) {
                Some(((over, own), (under, other))) if own.eq_ignore_ascii_case(other) => {
                    (divisor, format!("{over}/{under}"))
                }
                Some(_) => return None,
                None => (divisor, format!("{over}/{under}")),
            },
        };
        let divided = |value: Decimal| value.checked_div(divisor).map(|value| value.normalize());
        let has_room =
            [over.value.low(), over.value.high()].into_iter().flatten().all(|value| divided(value).is_some());
        let value = over.value.map(|value| divided(value).unwrap_or(value));
        has_room.then(|| Number { value, units: [Some(unit.into()), None] })
    }
}

impl Concept<'_> {
    /// The one number that its texts give. A code is no number: JAHIS's dipstick code 2 is a trace.
    fn number(&self) -> Option<Number<'static>> {
        let mut numbers = self.names().filter_map(|text| from_text(text).ok());
        let first = numbers.next()?;
        numbers.all(|other| other.value == first.value).then_some(first)
    }
}

/// A laboratory's flag, or words in brackets, where a unit could stand.
pub fn is_remark(text: &str) -> bool {
    let is_flag = text.chars().all(|letter| "LHAN!*↑↓() ".contains(letter));
    is_flag || (text.starts_with('(') && !text.contains(|c: char| c.is_numeric() || "/%".contains(c)))
}

/// A text result without the comment that laboratories append: `<10*.  Hemolysis affects this test.`
pub fn result_in(text: &str) -> &str {
    let text = text.trim();
    let end = [". ", "\n", "。"].iter().filter_map(|end| text.find(end)).min().unwrap_or(text.len());
    text[..end].trim_end_matches(['.', '*', ' ', '\r'])
}

pub fn from_text(text: &str) -> Result<Number<'static>, Refusal> {
    match Measure::parse(result_in(text)) {
        Ok(Measure { value, unit }) => Ok(Number { value, units: [Some(unit.into()), None] }),
        Err(Unreadable::NotANumber) if !result_in(text).contains(|c: char| c.is_numeric()) && text.len() <= 60 => {
            Err((Reason::NoValue, excerpt(text)))
        }
        Err(cause) => Err((Reason::UnreadableValue, format!("`{}` {cause}", excerpt(text)))),
    }
}

impl Element<'_> {
    pub fn has_value(&self) -> bool {
        !matches!(self.number(), Err((Reason::NoValue, _))) || self.value_string.is_some()
    }

    pub fn number(&self) -> Result<Number<'_>, Refusal> {
        if let Some(quantity) = self.value_quantity.as_ref().filter(|quantity| quantity.value.is_some()) {
            quantity.number()
        } else if let Some(raw) = self.value_integer {
            from_text(&scalar(raw))
        } else if let Some(bounds) = &self.value_range {
            bounds.number()
        } else if let Some(text) = &self.value_string {
            from_text(text)
        } else if let Some(word) = self.words().last() {
            Err((Reason::UnreadableValue, format!("`{}` is not an answer that is known here", excerpt(&word))))
        } else if self.value_other.is_some() || self.value_ratio.is_some() {
            Err((Reason::UnreadableValue, "a type of value that is not graded".to_owned()))
        } else {
            let reasons = self.data_absent_reason.iter().flat_map(|concept| each(&concept.coding));
            Err((
                Reason::NoValue,
                reasons.filter_map(|coding| coding.code.as_deref()).map(excerpt).next().unwrap_or_default(),
            ))
        }
    }

    /// The number of a measurement, which may also come as a ratio or as a concept's text.
    pub fn measured_number(&self) -> Result<Number<'_>, Refusal> {
        self.number().or_else(|refusal| {
            let by_ratio = || loosely::<Ratio>(self.value_ratio)?.number();
            let by_concept = || self.value_codeable_concept.as_ref()?.number();
            by_ratio().or_else(by_concept).ok_or(refusal)
        })
    }

    /// Its value, where that came as text.
    pub fn value_text(&self) -> Option<Cow<'_, str>> {
        let of_concept = || self.value_codeable_concept.as_ref()?.names().next();
        let of_quantity = self.value_quantity.as_ref().and_then(|quantity| quantity.value).map(scalar);
        of_quantity.or_else(|| self.value_string.as_deref().or_else(of_concept).map(Cow::Borrowed))
    }

    /// Its number, or both that a comma leaves open, as in `8,000`.
    pub fn possible_numbers(&self) -> Vec<Number<'_>> {
        if let Ok(number) = self.measured_number() {
            return vec![number];
        }
        let is_ambiguous = |text: &Cow<str>| Measure::parse(result_in(text)).err() == Some(Unreadable::AmbiguousComma);
        let Some(text) = self.value_text().filter(is_ambiguous) else { return Vec::new() };
        let numbers = ["", "."].into_iter().filter_map(|mark| from_text(&nfkc(&text).replace(',', mark)).ok());
        match &self.value_quantity {
            Some(quantity) => numbers.map(|number| quantity.with_unit(number)).collect(),
            None => numbers.collect(),
        }
    }

    /// The value as a number from 0 up without a unit, such as a grade.
    pub fn whole_number(&self) -> Option<u8> {
        let number = self.number().ok()?;
        let bare = number.spellings().all(|unit| matches!(&*unit.to_lowercase(), "1" | "{grade}" | "grade"));
        number.value.as_point().filter(|value| bare && value.fract() == Decimal::ZERO)?.try_into().ok()
    }

    /// Every way in which a coded, textual or boolean value can be looked up, best first.
    pub fn words(&self) -> impl Iterator<Item = CompactString> {
        let concept = self.value_codeable_concept.as_deref();
        let codings =
            move || concept.into_iter().flat_map(|concept| each(&concept.coding)).chain(self.value_coding.as_deref());
        let texts = codings()
            .filter_map(|coding| coding.display.as_deref())
            .chain(concept.and_then(|concept| concept.text.as_deref()))
            .chain(self.value_string.as_deref().map(result_in))
            .chain(self.value_boolean.map(|holds| if holds { "true" } else { "false" }));
        // A code of an unknown system means nothing by itself: JAHIS's dipstick code 2 is a trace.
        let foreign = codings().filter(|coding| coding.word().is_none()).filter_map(|coding| coding.code.as_deref());
        let foreign = foreign.map(|code| compact_str::format_compact!("code {code}"));
        codings().filter_map(|coding| coding.word()).chain(foreign).chain(texts.map(Into::into))
    }
}
