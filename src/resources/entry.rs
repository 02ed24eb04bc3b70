//! What a clinician enters on the review screen, as an Observation: a symptom, an answer, or the mark of a spurious
//! result.

use fhir_sdk::r4b::codes::ObservationStatus;
use fhir_sdk::r4b::resources::{
    Observation, ObservationComponent, ObservationComponentValue, ObservationEffective, ObservationValue,
};
use fhir_sdk::r4b::types::Meta;
use serde_json::json;

use super::elements::{Built, ENTRY_PREFIX, Tag, coding, concept, date_time, identifier, instant, listed};
use super::held::RETRACTED;
use super::merge::replace;
use super::terminology::TERMINOLOGY;
use super::{Author, Held, Signature};
use crate::ctcae::{Answer, Findings, Grade, System, Term};
use crate::intake::{ADDENDUM_SYSTEM, Addendum, AddendumCode, Moment, Says, relative};
use crate::text::digest;

pub struct Entry<'e> {
    /// The same for each sending of one form, so that a second click writes no second Observation.
    pub key: String,
    pub patient: &'e str,
    /// Of the symptom, or of the result that it is about.
    pub at: Option<Moment>,
    pub said: Said<'e>,
    /// What it says, in words.
    pub text: String,
    pub comment: &'e str,
}

pub enum Said<'e> {
    /// Without a grade, it is present.
    Symptom {
        term: &'e Term,
        grade: Option<Grade>,
        findings: Findings,
    },
    Addendum(Addendum),
}

fn component(system: &str, code: &str, value: ObservationComponentValue) -> Built<ObservationComponent> {
    Ok(ObservationComponent::builder().code(concept([coding(system, code)?], None)?).value(value).build()?)
}

impl Author<'_> {
    pub fn entry(&self, entry: &Entry, signature: Signature) -> Built<Held> {
        let id = format!("{ENTRY_PREFIX}{}", digest([&entry.key, entry.patient, &signature.by.id]));
        let tags =
            [coding(Tag::Id.system(), &id)?, coding(Tag::Patient.system(), &Tag::code_of_patient(entry.patient))?];
        let code = match &entry.said {
            Said::Symptom { term, .. } => self.term(term, term.label.get(self.wording.lang).to_owned())?,
            Said::Addendum(Addendum { says, .. }) => {
                let code = if *says == Says::Spurious { AddendumCode::Spurious } else { AddendumCode::Answer };
                concept([coding(ADDENDUM_SYSTEM, code.into())?], None)?
            }
        };
        let mut observation = Observation::builder()
            .meta(Meta::builder().tag(listed(tags)).build()?)
            .identifier(listed([identifier(Tag::Id.system(), &id)?]))
            .id(id)
            .status(ObservationStatus::Final)
            .category(listed([concept([coding(&format!("{TERMINOLOGY}/observation-category"), "exam")?], None)?]))
            .code(code)
            .subject(self.link(entry.patient)?)
            .issued(instant(signature.at)?)
            .performer(listed([self.clinician(signature.by)?]))
            .note(listed([signature.note(format!("{} {}", entry.text, entry.comment).trim_end())?]))
            .component(listed(self.components(&entry.said)?))
            .build()?;
        observation.effective = entry.at.map(date_time).transpose()?.map(ObservationEffective::DateTime);
        match &entry.said {
            Said::Symptom { term, grade, .. } => observation.value = Some(self.symptom_value(term, *grade)?),
            // A literal link would keep the laboratory from deleting its result.
            Said::Addendum(addendum) => observation.focus = listed([self.loose_link(&addendum.result)?]),
        }
        Ok(Held::new(serde_json::to_value(observation)?))
    }

    fn symptom_value(&self, term: &Term, grade: Option<Grade>) -> Built<ObservationValue> {
        Ok(match grade {
            None | Some(Grade::NONE) => ObservationValue::Boolean(grade.is_none()),
            Some(grade) => {
                let mut coded = self.grade(term, grade)?;
                // The code of a site's own scale means nothing to a reader.
                coded.text = Some(format!("Grade {grade}"));
                ObservationValue::CodeableConcept(coded)
            }
        })
    }

    fn components(&self, said: &Said) -> Built<Vec<ObservationComponent>> {
        let (addendum, mut components) = match said {
            Said::Symptom { findings, .. } => return self.findings(findings),
            Said::Addendum(addendum) => (addendum, Vec::new()),
        };
        let parts = addendum.parts.iter().map(|part| (AddendumCode::Part, part));
        for (code, text) in [(AddendumCode::Result, &addendum.result)].into_iter().chain(parts) {
            components.push(component(ADDENDUM_SYSTEM, code.into(), ObservationComponentValue::String(text.clone()))?);
        }
        if let Says::Answer { assigned, findings } = &addendum.says {
            let grade = assigned.map(|grade| ObservationComponentValue::Integer(grade.number().into()));
            components.extend(grade.map(|grade| component(System::Finding.uri(), "grade", grade)).transpose()?);
            components.append(&mut self.findings(findings)?);
        }
        Ok(components)
    }

    fn findings(&self, findings: &Findings) -> Built<Vec<ObservationComponent>> {
        let component = |(index, answer): (usize, Answer)| {
            let value = match answer {
                Answer::Holds(holds) => ObservationComponentValue::Boolean(holds),
                // The model's decimals are floats.
                Answer::Number(number) => match number.to_string().parse() {
                    Ok(whole) => ObservationComponentValue::Integer(whole),
                    Err(_) => ObservationComponentValue::String(number.to_string()),
                },
            };
            component(System::Finding.uri(), &self.wording.rules.findings[index].key, value)
        };
        findings.iter().map(component).collect()
    }
}

impl Held {
    /// None for any other resource.
    pub fn entry(json: &str) -> Option<Self> {
        let resource = Self::new(json.contains(ENTRY_PREFIX).then(|| json.parse().ok())??);
        resource.entry_id().is_some().then_some(resource)
    }

    /// The id that we derived, if it is an entry.
    pub fn entry_id(&self) -> Option<&str> {
        self.derived_id()
            .filter(|id| self.kind() == "Observation" && id.starts_with(ENTRY_PREFIX) && crate::intake::is_id(id))
    }

    /// An entry that is on the server of the events, as if it were on the server of the patients.
    pub fn among_results(&self) -> Option<Self> {
        let (subject, mut entry) = (&self.0["subject"], self.to_value());
        let patient = relative(subject["reference"].as_str().or(subject["identifier"]["value"].as_str())?)?;
        entry["subject"] = json!({"reference": patient});
        entry["id"] = self.entry_id()?.into();
        Some(Self::new(entry))
    }

    pub fn taken_back(&self, text: &str, signature: Signature) -> Built<Self> {
        let mut entry = self.to_value();
        entry["status"] = RETRACTED.into();
        replace(&mut entry, "note", |_| false, [serde_json::to_value(signature.note(text)?)?]);
        Ok(Self::new(entry))
    }
}
