//! The resources that are not evidence but bear on it: who the patient is, and when treatment began.

use serde_json::Value;

use super::demographics::{Death, Demographics, Sex};
use super::document::Setting;
use super::{DOSE_TYPES, Header, Intake, Moment, Record};

/// Something besides a dose that may mark the start of a patient's treatment.
#[derive(Clone, Debug)]
pub enum Start {
    Procedure(Moment),
    /// It counts where no treatment is on record.
    Enrolment(Moment),
}

impl<'r> Intake<'r> {
    pub(super) fn background(&self, json: &str, header: &Header, setting: Setting) -> Option<Record<'r>> {
        let kind = header.kind.as_deref()?;
        if !["Patient", "Medication", "Procedure", "ResearchSubject"].contains(&kind) && !DOSE_TYPES.contains(&kind) {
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
            // A contained one is read with the resource that has it.
            "Medication" if setting.container.is_some() => None,
            "Medication" => Some(Record::Medication(own()?, self.contents(&resource, setting.aliases))),
            _ if DOSE_TYPES.contains(&kind) => {
                let mut supply = self.supply(&resource, header, setting.aliases);
                supply.reference.take_if(|_| setting.container.is_some());
                Some(Record::Supply(header.patient.clone()?, Box::new(supply)))
            }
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
                let at = time(&[
                    "/performedDateTime",
                    "/performedPeriod/start",
                    "/occurrenceDateTime",
                    "/occurrencePeriod/start",
                ])?;
                self.is_marked_anticancer(&resource)
                    .then_some(Record::Start(header.patient.clone()?, Start::Procedure(at)))
            }
        }
    }
}
