//! The person who judges, as resources name them.

use fhir_sdk::r4b::types::{Annotation, AnnotationAuthor, Reference};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Author;
use super::elements::{Built, SIGNATURE, identifier};

const USER_SYSTEM: &str = "urn:toxgrade:user";

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Clinician {
    /// Unique among all who can sign in: the issuer and the subject, or the name that a link was made for.
    pub id: String,
    pub name: String,
    /// Their Practitioner or PractitionerRole, on the server that has the patients.
    pub resource: Option<String>,
}

/// Who said something, and when.
#[derive(Clone, Copy)]
pub struct Signature<'a> {
    pub by: &'a Clinician,
    pub at: Timestamp,
}

/// Whether a reference names someone who signed in here.
pub(super) fn is_signed_in(reference: &Value) -> bool {
    reference["identifier"]["system"] == USER_SYSTEM
}

impl Signature<'_> {
    pub(super) fn time(self) -> Built<fhir_sdk::DateTime> {
        super::elements::instant(self.at).map(fhir_sdk::DateTime::DateTime)
    }

    pub(super) fn note(self, text: &str) -> Built<Annotation> {
        // Typed or pasted, our mark would make the note pass for ours.
        let text = text.replace(&format!("[{SIGNATURE} "), &format!("[ {SIGNATURE} "));
        Ok(Annotation::builder()
            .author(AnnotationAuthor::String(self.by.name.clone()))
            .time(self.time()?)
            .text(text)
            .build()?)
    }
}

impl Author<'_> {
    pub(super) fn clinician(&self, clinician: &Clinician) -> Built<Reference> {
        let mut link = Reference::builder().display(clinician.name.clone()).build()?;
        link.identifier = Some(identifier(USER_SYSTEM, &clinician.id)?);
        if let Some(resource) = &clinician.resource {
            link.reference = self.link(resource)?.reference.clone();
        }
        Ok(link)
    }
}
