//! Finds a measurement's partners: the results of the same draw, or the nearest in time.

use std::cell::OnceCell;
use std::num::NonZeroU64;

use foldhash::HashMap;
use jiff::SignedDuration;

use super::part::parts;
use crate::ctcae::Rules;
use crate::intake::{Evidence, Item, Measurement, Moment};
use crate::memo::address;
use crate::nearest::{equal_to, microseconds, nearest};

pub type Source<'a> = (&'a Evidence<'a>, &'a Measurement<'a>);

/// A patient's measurements. Analytes are named by index.
pub struct Draws<'a> {
    /// How far a partner may lie.
    reach: SignedDuration,
    /// In order of time, the untimed first.
    by_analyte: Vec<Vec<Source<'a>>>,
    /// The same in order of specimen, for the analytes that have been asked for.
    by_specimen: Vec<OnceCell<Vec<Source<'a>>>>,
    /// The first of each analyte in a resource that carries several results, by that resource's address.
    in_panels: HashMap<(usize, usize), Source<'a>>,
}

/// The untimed are near one another, and nothing else.
fn time((evidence, _): &Source) -> i64 {
    evidence.at.map_or(i64::MIN, Moment::microsecond)
}

fn nearest_to<'a>(own: &Evidence, others: &[Source<'a>], reach: SignedDuration) -> Option<Source<'a>> {
    let (at, reach) = (own.at.map_or(i64::MIN, Moment::microsecond), microseconds(reach));
    nearest(others, time, at, at.saturating_sub(reach)..=at + reach).copied()
}

impl<'a> Draws<'a> {
    pub fn new(rules: &Rules, evidence: &[&'a Evidence<'a>]) -> Self {
        let mut draws = Self {
            reach: rules.policy.partner_within,
            by_analyte: vec![Vec::new(); rules.analytes.len()],
            by_specimen: vec![OnceCell::new(); rules.analytes.len()],
            in_panels: HashMap::default(),
        };
        for (evidence, item) in parts(evidence) {
            let Item::Measurement(measurement) = item else { continue };
            let (analyte, source) = (measurement.analyte.index, (evidence, &**measurement));
            draws.by_analyte[analyte].push(source);
            if evidence.items.len() > 1 {
                draws.in_panels.entry((address(evidence), analyte)).or_insert(source);
            }
        }
        draws
    }

    pub fn all_of(&self, analyte: usize) -> &[Source<'a>] {
        &self.by_analyte[analyte]
    }

    /// A result in the same Observation, else of the same specimen, else of the same instant.
    pub fn same_draw(&self, own: &Evidence, analyte: usize) -> Option<Source<'a>> {
        if self.all_of(analyte).is_empty() {
            return None;
        }
        let same_observation = self.in_panels.get(&(address(own), analyte)).copied();
        let same_specimen = || nearest_to(own, self.of_specimen(analyte, Some(own.specimen?)), self.reach);
        let same_instant = || own.at.and(nearest_to(own, self.all_of(analyte), SignedDuration::ZERO));
        same_observation.or_else(same_specimen).or_else(same_instant)
    }

    /// Within the partner's hours.
    pub fn nearest(&self, own: &Evidence, analyte: usize) -> Option<Source<'a>> {
        own.at.and(nearest_to(own, self.all_of(analyte), self.reach))
    }

    /// The nearest within this time of those that are not known to be of another specimen.
    pub fn likely_same_draw(&self, own: &Evidence, analyte: usize, within: SignedDuration) -> Option<Source<'a>> {
        let others = if own.specimen.is_some() { self.of_specimen(analyte, None) } else { self.all_of(analyte) };
        own.at.and(nearest_to(own, others, within.min(self.reach)))
    }

    /// A result with any others of its analyte, its specimen and its instant. An untimed one has none.
    pub fn twins(&self, source: Source) -> &[Source<'a>] {
        let of_specimen = self.of_specimen(source.1.analyte.index, source.0.specimen);
        source.0.at.map_or(&[], |at| equal_to(of_specimen, time, at.microsecond()))
    }

    fn of_specimen(&self, analyte: usize, specimen: Option<NonZeroU64>) -> &[Source<'a>] {
        let sorted = self.by_specimen[analyte].get_or_init(|| {
            let mut sorted = self.by_analyte[analyte].clone();
            sorted.sort_by_key(|(evidence, _)| evidence.specimen);
            sorted
        });
        equal_to(sorted, |(evidence, _)| evidence.specimen, specimen)
    }
}
