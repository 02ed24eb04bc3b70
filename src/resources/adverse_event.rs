//! An episode as an AdverseEvent.

use fhir_sdk::r4b::codes::AdverseEventActuality;
use fhir_sdk::r4b::resources::AdverseEvent;
use fhir_sdk::r4b::types::{Annotation, AnnotationAuthor, CodeableConcept, Extension, ExtensionValue};
use serde_json::Value;

use super::elements::{
    Built, SIGNATURE, Tag, coding, concept, date_time, extension, identifier, listed, literal, tags,
};
use super::terminology::{NCIT_GRADES, TERMINOLOGY, ncit_outcome, severity_of};
use super::{Author, Mark, Release, r5};
use crate::assess::{Account, Episode, Patient, Point};
use crate::ctcae::{Grade, System, Term};

/// In bytes of JSON. It leaves room under 32 kB for what the server and people add.
const LARGEST_EVENT: usize = 28_000;
const SCALE_SYSTEM: &str = "urn:toxgrade:scale:";

impl Author<'_> {
    /// With as many of the latest changes of grade as fit, and the account of the episode that it gives.
    pub(super) fn adverse_event<'e, 's, 'a>(
        &self,
        id: &str,
        episode: &'e Episode<'s, 'a>,
        patient: &Patient,
        mark: &Mark,
    ) -> Built<(Value, Account<'e, 's, 'a>)> {
        let mut changes = episode.changes.len().min(Episode::MOST_CHANGES);
        loop {
            let account = episode.account(changes);
            let event = self.event_telling(&account, id, episode, patient, mark)?;
            if changes == 0 || event.to_string().len() <= LARGEST_EVENT {
                return Ok((event, account));
            }
            changes = changes * 2 / 3;
        }
    }

    /// It is built as R4, and R5 is derived from that.
    fn event_telling(
        &self,
        account: &Account,
        id: &str,
        episode: &Episode,
        patient: &Patient,
        mark: &Mark,
    ) -> Built<Value> {
        let (term, subject) = (episode.term, patient.reference.as_deref().unwrap_or_default());
        let url = |name| Release::R4.extension_url(name);
        let note = Annotation::builder()
            .author(AnnotationAuthor::String(SIGNATURE.to_owned()))
            .text(format!("{} {mark}", self.wording.course(episode, account, patient)))
            .build()?;
        let mut extensions = vec![
            extension(&url("ae-grade"), ExtensionValue::CodeableConcept(self.grade(term, episode.worst)?))?,
            extension(&url("note"), ExtensionValue::Annotation(note))?,
        ];
        if let Some(end) = episode.end() {
            extensions.push(extension(&url("resolve-date"), ExtensionValue::DateTime(date_time(end)?))?);
        }
        for point in account.steps.iter().map(|step| step.point).filter(Point::is_result) {
            let item = extension("item", ExtensionValue::Reference(self.evidence(point.row.evidence)?))?;
            extensions.push(Extension::builder().url(url("supporting-info")).extension(vec![item]).build()?);
        }
        // R4 binds the outcome to HL7's codes, and some validators refuse any other beside them. R5 has none.
        let outcome = [match self.destination.release {
            Release::R5 => coding(System::Ncit.uri(), ncit_outcome(episode.outcome()))?,
            _ => coding(&format!("{TERMINOLOGY}/adverse-event-outcome"), episode.outcome().into())?,
        }];
        let severity = coding(&format!("{TERMINOLOGY}/adverse-event-severity"), severity_of(episode.worst))?;
        let event = AdverseEvent::builder()
            .id(id.to_owned())
            .meta(tags(id, patient.filed_under(), &term.key)?)
            .extension(extensions)
            .identifier(identifier(Tag::Id.system(), id)?)
            .actuality(AdverseEventActuality::Actual)
            .event(self.term(term, term.label.get(self.wording.lang).to_owned())?)
            .subject(self.link(subject)?)
            .date(date_time(episode.onset.point.at)?)
            .severity(concept([severity], None)?)
            .outcome(concept(outcome, Some(self.wording.outcome(episode.outcome()).to_owned()))?)
            .contributor(listed([literal(&self.destination.device)?]))
            .study(listed(patient.lines[episode.line].study.as_deref().map(|study| self.link(study)).transpose()?))
            .build()?;
        let event = serde_json::to_value(event)?;
        Ok(if self.destination.release == Release::R5 { r5::adverse_event(event) } else { event })
    }

    /// A site's own scale is never coded as CTCAE's.
    pub(super) fn grade(&self, term: &Term, grade: Grade) -> Built<CodeableConcept> {
        let number = grade.to_string();
        let Some(scale) = &term.scale else {
            let ncit = Grade::all().zip(NCIT_GRADES).find(|(own, _)| *own == grade).map(|(_, code)| code);
            let codings =
                [coding(System::Ncit.uri(), ncit.unwrap_or_default())?, coding(System::Codex.uri(), &number)?];
            return concept(codings, Some(format!("Grade {grade}")));
        };
        let name: String = url::form_urlencoded::byte_serialize(crate::text::slug(scale).as_bytes()).collect();
        concept(
            [coding(&format!("{SCALE_SYSTEM}{name}"), &number)?],
            Some(format!("Grade {grade}: {}", self.wording.scale(term))),
        )
    }
}
