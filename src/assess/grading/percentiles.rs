//! Where a child's percentiles lie, for their sex, age and height.

use std::collections::BTreeMap;

use super::dating::Dating;
use super::sample::Source;
use crate::assess::patient::Patient;
use crate::ctcae::{Analyte, Interval, Rules, Unit};
use crate::intake::{Evidence, Item, Moment, Sex};

/// Whether it is a child's height. That bears on pressures for months, far beyond the rules' reach.
pub fn is_childs_height(evidence: &Evidence, rules: &Rules, patient: &Patient) -> bool {
    let is_height = |item: &Item| matches!(item, Item::Measurement(one) if one.analyte.picks_columns);
    evidence.items.iter().any(is_height) && patient.is_under(rules.policy.adult_age, evidence.at)
}

/// Of heights in order of time, those of the latest instant that serves for a result. One that is taken later in the
/// same visit does.
pub(super) fn heights_for<'a>(
    at: Moment,
    heights: &[Source<'a>],
    (rules, patient, dating): (&Rules, &Patient, Dating),
) -> Vec<Source<'a>> {
    let policy = &rules.policy;
    let serves = |(evidence, _): &&Source| {
        let age = evidence.at.map(|then| at.instant().duration_since(then.instant()));
        age.is_some_and(|age| age <= policy.height_age && -age.as_secs() <= policy.partner_hours * 3600)
            && !evidence.has_unknown_modifier
            && !dating.is_wrong(evidence)
            && patient.is_under(policy.adult_age, evidence.at)
    };
    let time = |(evidence, _): &Source| evidence.at.map(Moment::instant);
    let latest = heights.iter().rfind(serves).and_then(time);
    heights.iter().filter(|height| time(height) == latest).filter(serves).copied().collect()
}

/// Each percentile as the span of all that the child's sex and these heights leave open. None, or empty, at an age
/// that the table lacks.
pub(super) fn percentiles(
    analyte: &Analyte,
    unit: &Unit,
    patient: &Patient,
    at: Moment,
    heights: &[Source],
) -> Option<Vec<(u8, Interval)>> {
    let (table, born) = (analyte.percentiles.as_ref()?, patient.demographics.born?);
    let years = (0..200).take_while(|years| !patient.is_under(*years, Some(at))).last()?;
    let halves = [(Sex::Female, &table.female), (Sex::Male, &table.male)];
    let mut spans = BTreeMap::<u8, Interval>::new();
    for (_, half) in halves.into_iter().filter(|(sex, _)| patient.demographics.sex.is_none_or(|own| own == *sex)) {
        // A child keeps to a percentile while growing, so a height goes by the age at which it was taken.
        let columns = |(evidence, height): &Source| {
            let value = height.unit.possible(&height.value)?;
            half.columns(height.unit.convert_interval(&value, height.analyte.main_unit())?, born, evidence.at?.day())
        };
        for columns in heights.iter().map(columns).chain(heights.is_empty().then_some(None)) {
            for (percentile, span) in half.at(years, columns) {
                let span = analyte.main_unit().convert_interval(&span, unit)?;
                spans.entry(percentile).and_modify(|known| *known = known.hull(&span)).or_insert(span);
            }
        }
    }
    Some(spans.into_iter().collect())
}
