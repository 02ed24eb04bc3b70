//! Which specimen a result is of, and what a Specimen says of itself.

use std::hash::BuildHasher;
use std::num::NonZeroU64;

use serde_json::Value;

use super::json::{Element, each, scalar};
use super::remarks::{list, words};
use super::{Header, Intake, Record};
use crate::ctcae::Doubts;

/// A reference has no system.
fn key(system: &str, value: &str) -> Option<NonZeroU64> {
    NonZeroU64::new(foldhash::quality::FixedState::default().hash_one((system, value)))
}

/// A hash of what identifies a result's specimen.
pub(super) fn key_of(element: &Element) -> Option<NonZeroU64> {
    let specimen = element.specimen.as_ref()?;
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
    let specimen = contained(observation).unwrap_or_default();
    display.into_iter().chain(words(&specimen["type"]).map(str::to_owned)).collect()
}

impl<'r> Intake<'r> {
    /// A record for each name of a Specimen that is doubtful.
    pub(super) fn specimen(&self, json: &str, header: &Header, full_url: Option<&str>) -> Vec<Record<'r>> {
        let specimen: Value = serde_json::from_str(json).unwrap_or_default();
        let doubts = self.doubts_of_specimen(&specimen);
        if doubts == Doubts::NONE {
            return Vec::new();
        }
        let reference = header.reference();
        let by_reference = reference.as_deref().into_iter().chain(full_url).filter_map(|reference| key("", reference));
        let identifiers = list(&specimen["identifier"]).chain(list(&specimen["accessionIdentifier"]));
        let by_identifier =
            identifiers.filter_map(|id| key(id["system"].as_str().unwrap_or_default(), id["value"].as_str()?));
        by_reference.chain(by_identifier).map(|key| Record::DoubtfulSpecimen(key, doubts)).collect()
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
