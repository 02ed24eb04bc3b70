//! Where a child's percentiles lie, for their sex, age and height.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::dating::Dating;
use super::draws::{Draws, Source};
use super::part::CROWD;
use crate::assess::patient::Patient;
use crate::ctcae::{Analyte, Interval, PolicySettings, Rules, Unit};
use crate::intake::{Evidence, Item, Moment, Sex};

/// Whether it is a child's height. That bears on pressures for months, far beyond the rules' reach.
pub fn is_childs_height(evidence: &Evidence, rules: &Rules, patient: &Patient) -> bool {
    let is_height = |item: &Item| matches!(item, Item::Measurement(one) if one.analyte.picks_columns);
    evidence.items.iter().any(is_height) && patient.is_under(rules.policy.adult_age, evidence.at)
}

/// A child's sound heights, by the analyte's index: those of each instant, in order of time.
pub struct Heights<'a>(BTreeMap<usize, Vec<Vec<Source<'a>>>>);

fn time((evidence, _): &Source) -> Option<Timestamp> {
    evidence.at.map(Moment::instant)
}

/// Of a crowd, the least and the greatest, between which the rest lie.
fn extremes<'a>(heights: &[Source<'a>]) -> Vec<Source<'a>> {
    if heights.len() <= CROWD {
        return heights.to_vec();
    }
    let value = |(_, one): &Source| one.unit.convert_interval(&one.unit.possible(&one.value)?, one.analyte.main_unit());
    let (least, greatest) = (
        heights.iter().min_by_key(|height| value(height).map(|value| value.low())),
        heights.iter().max_by_key(|height| value(height).map(|value| value.high())),
    );
    least.into_iter().chain(greatest).copied().collect()
}

impl<'a> Heights<'a> {
    pub fn new(draws: &Draws<'a>, rules: &Rules, patient: &Patient, dating: Dating) -> Self {
        let serves =
            |(evidence, _): &Source| dating.is_sound(evidence) && patient.is_under(rules.policy.adult_age, evidence.at);
        let by_instant = |analyte: &Arc<Analyte>| {
            let heights: Vec<_> = draws.all_of(analyte.index).iter().copied().filter(serves).collect();
            (analyte.index, heights.chunk_by(|a, b| time(a) == time(b)).map(extremes).collect())
        };
        Self(rules.analytes.iter().filter(|analyte| analyte.picks_columns).map(by_instant).collect())
    }

    /// Those of the latest instant that serves for a result. One that is taken later in the same visit does.
    pub fn serving(&self, at: Moment, analyte: usize, policy: &PolicySettings) -> &[Source<'a>] {
        let age = |heights: &[Source]| at.instant().duration_since(time(&heights[0]).unwrap_or_default());
        let all = self.0.get(&analyte).map_or(&[][..], Vec::as_slice);
        let until_then =
            &all[..all.partition_point(|heights| -age(heights).as_secs() <= policy.partner_within.as_secs())];
        until_then.last().filter(|heights| age(heights) <= policy.height_age).map_or(&[], Vec::as_slice)
    }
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
