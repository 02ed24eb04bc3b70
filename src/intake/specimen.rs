//! Which specimen a result is of, and what a Specimen says of itself.

use std::hash::BuildHasher;
use std::num::NonZeroU64;

use serde_json::Value;

use super::json::{Element, Reference, each, list, scalar, words};
use super::{About, Evidence, Header, Intake, Item, Measurement, Record, Remains};
use crate::ctcae::{Doubts, Interval, Reason, Specimen};
use crate::text::excerpt;

/// What a Specimen resource says that bears on its results.
#[derive(Clone, Debug, Default)]
pub struct SpecimenNote {
    doubts: Doubts,
    /// What its type names, with that type's text, where it is no blood.
    kind: Option<(Vec<Specimen>, String)>,
}

impl SpecimenNote {
    /// Takes in another copy of it.
    pub fn add(&mut self, other: Self) {
        self.doubts |= other.doubts;
        self.kind = self.kind.take().max(other.kind);
    }

    pub fn apply_to(&self, evidence: &mut Evidence) {
        evidence.doubts |= self.doubts;
        let Some((said, name)) = &self.kind else { return };
        for item in evidence.items.iter_mut() {
            if let Item::Measurement(measurement) = item
                && measurement.analyte.specimen.is_some_and(|own| own.is_ruled_out_by(said))
            {
                *item = of_another_specimen(measurement, name);
            }
        }
    }
}

/// Its value can still alert, unless its own range calls it normal.
fn of_another_specimen<'r>(measurement: &Measurement<'r>, specimen: &str) -> Item<'r> {
    let Measurement { analyte, unit, value, ref ranges, .. } = *measurement;
    let mut normal = ranges.iter().filter_map(|range| Interval::between(range.low, range.high));
    let is_normal = measurement.has_misfit_range || normal.any(|range| range.intersect(&value).is_some());
    let remains = Remains {
        findings: measurement.findings().clone(),
        values: Vec::from_iter((!is_normal).then_some((analyte, unit, value))),
        found: format!("{value}{}", unit.suffix()),
    };
    let detail = format!("{} is coded, but its Specimen is `{specimen}`", analyte.key());
    Item::ungradable(Reason::ConflictingCodes, About::Analyte(analyte), detail).leaving(remains)
}

/// A reference has no system.
fn key(system: &str, value: &str) -> Option<NonZeroU64> {
    NonZeroU64::new(foldhash::quality::FixedState::default().hash_one((system, value)))
}

/// A hash of what identifies a result's specimen.
pub(super) fn key_of(specimen: &Reference) -> Option<NonZeroU64> {
    // A contained specimen's id means nothing outside its Observation.
    match specimen.reference.as_deref().filter(|reference| !reference.starts_with('#')) {
        Some(reference) => key("", super::relative(reference).unwrap_or(reference)),
        None => specimen
            .identifier
            .as_ref()
            .and_then(|id| key(id.system.as_deref().unwrap_or_default(), id.value.as_deref()?)),
    }
}

fn contained(observation: &Element) -> Option<Value> {
    let id = observation.specimen.as_ref()?.reference.as_deref()?.strip_prefix('#')?;
    let mut contained = each(&observation.contained).filter_map(|raw| serde_json::from_str::<Value>(raw.get()).ok());
    contained.find(|resource| resource["id"] == id)
}

/// What a result itself calls its specimen.
pub(super) fn names_of(observation: &Element) -> Vec<String> {
    let display =
        observation.specimen.as_ref().and_then(|specimen| specimen.display).map(|raw| scalar(raw).into_owned());
    display.into_iter().chain(types_of(observation)).collect()
}

/// The type of the Specimen that a result contains. Unlike a display, it is never just a number on a tube.
pub(super) fn types_of(observation: &Element) -> Vec<String> {
    words(&contained(observation).unwrap_or_default()["type"]).map(str::to_owned).collect()
}

impl<'r> Intake<'r> {
    /// A record for each name of a Specimen that is doubtful, or is no blood.
    pub(super) fn specimen(&self, json: &str, header: &Header, full_url: Option<&str>) -> Vec<Record<'r>> {
        let specimen: Value = serde_json::from_str(json).unwrap_or_default();
        let said: Vec<_> = words(&specimen["type"]).flat_map(|word| self.rules.test_names.specimens_in(word)).collect();
        let name = excerpt(words(&specimen["type"]).last().unwrap_or_default());
        let kind = Specimen::Blood.is_ruled_out_by(&said).then_some((said, name));
        let note = SpecimenNote { doubts: self.doubts_of_specimen(&specimen), kind };
        if note.doubts == Doubts::NONE && note.kind.is_none() {
            return Vec::new();
        }
        let reference = header.reference();
        let by_reference = reference.as_deref().into_iter().chain(full_url).filter_map(|reference| key("", reference));
        let identifiers = list(&specimen["identifier"]).chain(list(&specimen["accessionIdentifier"]));
        let by_identifier =
            identifiers.filter_map(|id| key(id["system"].as_str().unwrap_or_default(), id["value"].as_str()?));
        by_reference.chain(by_identifier).map(|key| Record::Specimen(key, note.clone())).collect()
    }

    pub(super) fn doubts_of_contained_specimen(&self, observation: &Element) -> Doubts {
        contained(observation).map_or(Doubts::NONE, |specimen| self.doubts_of_specimen(&specimen))
    }

    fn doubts_of_specimen(&self, specimen: &Value) -> Doubts {
        let mut doubts = self.doubts_in(&specimen["condition"]);
        doubts |= self.doubts_in(&specimen["note"]);
        list(&specimen["modifierExtension"])
            .for_each(|extension| doubts |= self.modifier(extension).unwrap_or_default());
        doubts
    }
}
