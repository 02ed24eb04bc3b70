//! HL7's profile of an adverse event in clinical research, which a judged event of a trial claims while it meets it.

use serde_json::{Value, json};

use super::held::{is_named, items};
use super::merge::{replace, set_status};
use super::terminology::{TERMINOLOGY, ncit_outcome};
use super::{Held, Release};
use crate::ctcae::System;

/// R4's elements that the backport forbids.
const FORBIDDEN_IN_R4: [&str; 4] =
    ["resultingCondition", "suspectEntity", "subjectMedicalHistory", "referenceDocument"];

fn url(release: Release) -> Value {
    json!(release.extension_url("AdverseEvent-clinical-research"))
}

impl Held {
    pub(super) fn claims_profile(&self, release: Release) -> bool {
        items(&self.0["meta"], "profile").any(|profile| *profile == url(release))
    }

    fn ncit_outcome(&self) -> Option<&'static str> {
        match self.outcome() {
            "resolvedWithSequelae" | "C49495" => Some("C49495"),
            other => other.parse().ok().map(ncit_outcome),
        }
    }

    /// All but what `with_claim` adds.
    fn meets_profile(&self, release: Release) -> bool {
        let event = &self.0;
        let has_criteria = items(event, "extension").any(|item| is_named(item, "seriousness-criteria"));
        let seriousness = json!([{
            "system": format!("{TERMINOLOGY}/adverse-event-seriousness"),
            "code": if has_criteria { "serious" } else { "non-serious" },
        }]);
        let codings =
            items(&event["seriousness"], "coding").map(|one| json!({"system": one["system"], "code": one["code"]}));
        let fits_its_version = match release {
            Release::R4 => FORBIDDEN_IN_R4.iter().all(|element| event[element].is_null()),
            Release::R4B => false,
            Release::R5 => {
                event["preventiveAction"].is_null()
                    && items(event, "outcome").count() == 1
                    && items(event, "suspectEntity").all(|suspect| suspect["causality"].is_object())
            }
        };
        fits_its_version
            && event["actuality"] == "actual"
            && items(event, "study").count() == 1
            && codings.collect::<Value>() == seriousness
            && self.ncit_outcome().is_some()
    }

    /// With the claim and what it needs if the profile is met, and else without.
    pub(super) fn with_claim(&self, release: Release) -> Self {
        let (mut event, is_met) = (self.to_value(), self.meets_profile(release));
        replace(&mut event["meta"], "profile", |profile| *profile == url(release), is_met.then(|| url(release)));
        if is_met && release == Release::R4 {
            let is_ncit = |coding: &Value| coding["system"] == System::Ncit.uri();
            let ncit = json!({"system": System::Ncit.uri(), "code": self.ncit_outcome()});
            replace(&mut event["outcome"], "coding", is_ncit, [ncit]);
            if !self.is_retracted() {
                set_status(&mut event, release, self.progress());
            }
        }
        Self::new(event)
    }

    /// Its status, while it stands.
    pub(super) fn progress(&self) -> &'static str {
        if self.end().is_some() { "completed" } else { "in-progress" }
    }
}
