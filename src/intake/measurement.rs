//! A measurement: its value, unit and ranges, or why it cannot be graded.

use std::sync::Arc;

use rust_decimal::Decimal;

use super::json::{Element, each};
use super::limits::Limits;
use super::own_ranges::OwnRanges;
use super::statement::Statement;
use super::value::Number;
use super::{About, Intake, Item, Measurement};
use crate::ctcae::{Analyte, Answer, Noticed, Reason, Standing, Unit};
use crate::text::excerpt;

impl<'r> Intake<'r> {
    /// Reads a value as one of the analytes that its code can mean: the first that has its unit.
    pub(super) fn measurement(
        &self,
        element: &Element,
        analytes: &[&'r Analyte],
        mut statement: Statement,
    ) -> Item<'r> {
        if self.is_marked_critical(element) {
            self.notice(&mut statement.findings, Noticed::MarkedCritical, Answer::Holds(true));
        }
        statement.reasons.add_if(statement.assigned.is_some(), Reason::UnusedFinding);
        let refusal = match (read(element, analytes, &statement, self.standing(element)), analytes) {
            (measurement @ Item::Measurement(_), _) => return measurement,
            (_, [only]) if !self.rules.is_used(only) => {
                Item::ungradable(Reason::NoTermInVersion, About::Analyte(only), only.key())
            }
            (refusal, _) => refusal,
        };
        refusal.leaving(self.remains_of_measurement(element, analytes, statement.findings))
    }
}

fn read<'r>(
    element: &Element,
    analytes: &[&'r Analyte],
    statement: &Statement,
    standing: Option<Standing>,
) -> Item<'r> {
    let Statement { assigned, ref findings, mut reasons, .. } = *statement;
    let about = analytes.first().map_or(About::Unknown, |analyte| About::Analyte(analyte));
    let answered = |analyte: &&'r Analyte| {
        Some((*analyte, analyte.main_unit(), element.words().find_map(|word| analyte.answer(&word))?))
    };
    let (analyte, unit, value) = match analytes.iter().find_map(answered) {
        Some(answer) => answer,
        None => {
            let number = match element.measured_number() {
                Ok(number) => number,
                Err((reason, detail)) => return Item::ungradable(reason, about, detail),
            };
            let Some((analyte, unit, from_range)) = unit_for(&number, element, analytes) else {
                let is_known = |spelling: &&str| analytes.iter().any(|analyte| analyte.unit(spelling).is_some());
                let spelling = match Vec::from_iter(number.spellings().filter(is_known))[..] {
                    [code, text] => format!("{} or {}", excerpt(code), excerpt(text)),
                    _ => number.spellings().last().map_or_else(|| "no unit".to_owned(), excerpt),
                };
                return Item::ungradable(Reason::UnknownUnit, about, spelling);
            };
            reasons.add_if(from_range, Reason::UnitFromRange);
            (analyte, unit, number.value)
        }
    };
    let implausible = |why: &str| {
        Item::ungradable(Reason::ImplausibleValue, About::Analyte(analyte), format!("{value}{}{why}", unit.suffix()))
    };
    if unit.possible(&value).is_none() || (analyte.is_never_zero && value.as_point().is_some_and(|one| one.is_zero())) {
        return implausible("");
    }
    let OwnRanges { usable: mut ranges, absurd, has_sound_range, is_stated } = element.own_ranges(analyte, unit);
    let is_belied = standing.is_some()
        && element.measured_number().is_ok_and(|number| element.belies_its_range(&number, analyte, standing));
    // A flag may go by a rounded value, so only a range that is far from usual yields to it.
    ranges.retain(|range| !is_belied || unit.factors_off([range.low, range.high]).all(|factor| factor <= Decimal::TWO));
    if !has_sound_range && !is_belied && absurd.is_some_and(|bounds| unit.is_nearer_to(bounds, value)) {
        return implausible(", with a range that does not fit that unit either");
    }
    let has_misfit_range = ranges.is_empty() && absurd.is_some();
    reasons.add_if(ranges.is_empty() && is_stated && !has_misfit_range, Reason::UnreadableRange);
    let findings = (!findings.is_empty()).then(|| Box::new(findings.clone()));
    Item::Measurement(Arc::new(Measurement {
        analyte,
        unit,
        value,
        ranges,
        has_misfit_range,
        standing,
        findings,
        assigned,
        reasons,
    }))
}

/// The analyte and the unit of a number, and whether that unit came from its range.
pub(super) fn unit_for<'r>(
    number: &Number,
    element: &Element,
    analytes: &[&'r Analyte],
) -> Option<(&'r Analyte, &'r Unit, bool)> {
    let find = |unit: &dyn Fn(&'r Analyte) -> Option<&'r Unit>, from_range| {
        analytes.iter().find_map(|analyte| Some((*analyte, unit(analyte)?, from_range)))
    };
    if number.spellings().next().is_some() {
        return find(&|analyte| number.unit_of(analyte), false);
    }
    let ranges: Vec<_> = each(&element.reference_range).flat_map(|range| range.limits()).collect();
    let limits = || ranges.iter().flat_map(Limits::numbers);
    if limits().any(|limit| limit.spellings().next().is_some()) {
        return find(&|analyte| analyte.unit(""), false)
            .or_else(|| find(&|analyte| limits().find_map(|limit| limit.unit_of(analyte)), true));
    }
    find(&|analyte| analyte.unit(""), false)
        .or_else(|| only_scale(element, analytes).map(|(analyte, unit)| (analyte, unit, true)))
}

/// The one scale on which a range without a unit is a usual one.
fn only_scale<'r>(element: &Element, analytes: &[&'r Analyte]) -> Option<(&'r Analyte, &'r Unit)> {
    let ranges: Vec<_> = element.normal_limits().map(|limits| limits.each(|_, value| Some(value))).collect();
    let units = analytes.iter().flat_map(|analyte| analyte.units().iter().map(|unit| (*analyte, unit)));
    let mut fitting = units.filter(|(_, unit)| ranges.iter().any(|bounds| unit.is_usual(*bounds)));
    let (analyte, unit) = fitting.next()?;
    fitting.all(|(other, its)| other == analyte && its.is_same_scale(unit)).then_some((analyte, unit))
}
