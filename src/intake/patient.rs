//! The resources that are not evidence but bear on it: who the patient is, and when treatment began.

use jiff::civil::Date;
use serde_json::Value;

use super::document::Setting;
use super::{Header, Intake, Moment, Record};
use crate::text::fold;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sex {
    Female,
    Male,
}

impl Sex {
    /// A word, or a SNOMED CT code.
    pub fn parse(text: &str) -> Option<Self> {
        match &*fold(text) {
            "female" | "f" | "woman" | "women" | "females" | "女" | "女性" | "248152002" => Some(Self::Female),
            "male" | "m" | "man" | "men" | "males" | "男" | "男性" | "248153007" => Some(Self::Male),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Demographics {
    pub sex: Option<Sex>,
    /// The first day of the year or month, where only that is known.
    pub born: Option<Date>,
    pub death: Option<Death>,
}

/// That a patient has died. It is no grade 5 of anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Death {
    pub at: Option<Moment>,
    /// When the Patient that says so was stored.
    pub recorded: Option<jiff::Timestamp>,
}

/// Something that may mark the start of a patient's treatment.
#[derive(Clone, Debug)]
pub enum Start {
    Treatment(Moment),
    /// It counts if the Medication with this reference is an anticancer one.
    Administration(Moment, String),
    /// It counts where no treatment is on record.
    Enrolment(Moment),
}

impl<'r> Intake<'r> {
    pub(super) fn background(&self, json: &str, header: &Header, setting: Setting) -> Option<Record<'r>> {
        let kind = header.kind.as_deref()?;
        if !["Patient", "Medication", "MedicationAdministration", "Procedure", "ResearchSubject"].contains(&kind) {
            return None;
        }
        let resource: Value = serde_json::from_str(json).ok()?;
        let own = || header.reference().or(setting.full_url.map(str::to_owned));
        let time = |paths: &[&str]| paths.iter().find_map(|path| self.zone.read(resource.pointer(path)?.as_str()?));
        let status = resource["status"].as_str().unwrap_or_default();
        match kind {
            "Patient" => {
                let born =
                    resource["birthDate"].as_str().and_then(|text| format!("{text}-01-01").get(..10)?.parse().ok());
                let is_dead = resource["deceasedBoolean"] == true || resource["deceasedDateTime"].is_string();
                let death =
                    is_dead.then(|| Death { at: time(&["/deceasedDateTime"]), recorded: header.revision.updated });
                Some(Record::Patient(
                    own()?,
                    Demographics { sex: resource["gender"].as_str().and_then(Sex::parse), born, death },
                ))
            }
            "Medication" => self.is_anticancer(&resource["code"]).then_some(Record::AnticancerMedication(own()?)),
            _ if ["not-done", "entered-in-error", "preparation"].contains(&status) => None,
            "ResearchSubject" => {
                let state = super::subject_state(&resource, self.zone, jiff::Timestamp::MAX);
                if matches!(state, Some("candidate" | "screening" | "ineligible")) {
                    return None;
                }
                let individual = resource.pointer("/individual/reference").and_then(Value::as_str);
                let patient = individual
                    .map(|reference| setting.aliases.resolve(reference).to_owned())
                    .or(header.patient.clone());
                Some(Record::Start(patient?, Start::Enrolment(time(&["/period/start"])?)))
            }
            _ => {
                // R4's names, then R5's, which spells one of them with a single r.
                let at = time(&[
                    "/effectiveDateTime",
                    "/effectivePeriod/start",
                    "/performedDateTime",
                    "/performedPeriod/start",
                    "/occurenceDateTime",
                    "/occurencePeriod/start",
                    "/occurrenceDateTime",
                    "/occurrencePeriod/start",
                ])?;
                Some(Record::Start(header.patient.clone()?, self.start(&resource, at, setting)?))
            }
        }
    }

    fn start(&self, resource: &Value, at: Moment, setting: Setting) -> Option<Start> {
        let list = |value: &'_ Value| value.as_array().cloned().unwrap_or_default();
        let by_profile = list(&resource["meta"]["profile"]).iter().filter_map(Value::as_str).any(|profile| {
            self.rules.treatment.profiles.iter().any(|known| Some(known.as_str()) == profile.split('|').next())
        });
        let mut concepts = vec![resource["code"].clone(), resource["medicationCodeableConcept"].clone()];
        concepts.extend([resource["medication"]["concept"].clone(), resource["category"].clone()]);
        concepts.extend(
            list(&resource["contained"])
                .iter()
                .filter(|r| r["resourceType"] == "Medication")
                .map(|r| r["code"].clone()),
        );
        if by_profile || concepts.iter().any(|concept| self.is_anticancer(concept)) {
            return Some(Start::Treatment(at));
        }
        Some(Start::Administration(at, setting.aliases.resolve(medication_of(resource)?).to_owned()))
    }

    fn is_anticancer(&self, concept: &Value) -> bool {
        concept["coding"].as_array().into_iter().flatten().any(|coding| {
            let code = format!(
                "{}|{}",
                coding["system"].as_str().unwrap_or_default(),
                coding["code"].as_str().unwrap_or_default()
            );
            self.rules
                .treatment
                .codes
                .iter()
                .any(|known| known.strip_suffix('*').map_or(*known == code, |start| code.starts_with(start)))
        })
    }
}

/// The Medication that an administration refers to, in R4 or R5.
pub fn medication_of(administration: &Value) -> Option<&str> {
    ["/medicationReference/reference", "/medication/reference/reference"]
        .iter()
        .find_map(|path| administration.pointer(path)?.as_str())
}
