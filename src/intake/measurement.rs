use super::json::{Element, each};
use super::statement::Statement;
use super::value::Number;
use super::{About, Intake, Item, Measurement};
use crate::ctcae::{Analyte, Answer, Noticed, Reason, Unit};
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
        let refusal = match (read(element, analytes, &statement), analytes) {
            (measurement @ Item::Measurement(_), _) => return measurement,
            (_, [only]) if !self.rules.is_used(only) => {
                Item::ungradable(Reason::NoTermInVersion, About::Analyte(only), only.key())
            }
            (refusal, _) => refusal,
        };
        refusal.leaving(self.remains_of_measurement(element, analytes, statement.findings))
    }
}

fn read<'r>(element: &Element, analytes: &[&'r Analyte], statement: &Statement) -> Item<'r> {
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
                let spelling = number.spellings().last().map_or_else(|| "no unit".to_owned(), excerpt);
                return Item::ungradable(Reason::UnknownUnit, about, spelling);
            };
            reasons.add_if(from_range, Reason::UnitFromRange);
            (analyte, unit, number.value)
        }
    };
    if unit.possible(&value).is_none() {
        let detail = format!("{value}{}", unit.suffix());
        return Item::ungradable(Reason::ImplausibleValue, About::Analyte(analyte), detail);
    }
    let ranges = each(&element.reference_range).filter_map(|range| range.read(analyte, unit)).collect();
    let findings = (!findings.is_empty()).then(|| Box::new(findings.clone()));
    Item::Measurement(Box::new(Measurement { analyte, unit, value, ranges, findings, assigned, reasons }))
}

fn unit_for<'r>(number: &Number, element: &Element, analytes: &[&'r Analyte]) -> Option<(&'r Analyte, &'r Unit, bool)> {
    let find = |unit: &dyn Fn(&'r Analyte) -> Option<&'r Unit>, from_range| {
        analytes.iter().find_map(|analyte| Some((*analyte, unit(analyte)?, from_range)))
    };
    if number.spellings().next().is_some() {
        return find(&|analyte| number.unit_of(analyte), false);
    }
    let limits = || each(&element.reference_range).flat_map(|range| range.numbers()).flatten();
    find(&|analyte| analyte.unit(""), false)
        .or_else(|| find(&|analyte| limits().find_map(|limit| limit.unit_of(analyte)), true))
}
