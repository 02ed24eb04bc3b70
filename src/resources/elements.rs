//! The data types that our resources share, built with the typed model so that a wrong element does not compile.

use fhir_sdk::r4b::types::{CodeableConcept, Coding, Extension, ExtensionValue, Identifier, Meta, Reference};
use fhir_sdk::{BuilderError, DateTime};

use super::{Author, EvidenceLinks, Links, Release};
use crate::ctcae::{System, Term};
use crate::intake::{Evidence, Moment};
use crate::text::digest;

/// Our name in notes, and the start of the `display` of each reference to evidence that we add.
pub const SIGNATURE: &str = "toxgrade";
/// The start of the id of each Observation that was entered on the review screen.
pub const ENTRY_PREFIX: &str = "tg-entry-";
const URL_SYSTEM: &str = "urn:ietf:rfc:3986";
/// Of an identifier whose value is a reference on the same server.
const LOCAL_SYSTEM: &str = "urn:toxgrade:reference";

/// A resource could not be built. The cause is a fault of ours, not of the input.
#[derive(Debug, thiserror::Error)]
#[error("cannot build a resource: {0}")]
pub struct Invalid(String);

impl From<BuilderError> for Invalid {
    fn from(error: BuilderError) -> Self {
        Self(error.to_string())
    }
}

impl From<serde_json::Error> for Invalid {
    fn from(error: serde_json::Error) -> Self {
        Self(error.to_string())
    }
}

pub type Built<T> = Result<T, Invalid>;

/// The tags by which we find our resources again.
#[derive(Clone, Copy)]
pub enum Tag {
    Patient,
    /// The key of a term, or on a Flag of a watch.
    Term,
    /// The id that we derived, whether or not the server took it.
    Id,
}

impl Tag {
    pub fn system(self) -> &'static str {
        match self {
            Self::Patient => "urn:toxgrade:patient",
            Self::Term => System::Term.uri(),
            Self::Id => "urn:toxgrade:id",
        }
    }

    pub fn code_of_patient(patient: &str) -> String {
        digest([patient])
    }

    /// As the value of a `_tag` search.
    pub fn token(self, code: &str) -> String {
        format!("{}|{code}", self.system())
    }
}

impl Release {
    /// An extension of the guide Adverse Event Clinical Research, or of its backport.
    pub(super) fn extension_url(self, name: &str) -> String {
        let guide = if self == Self::R5 { "ae-research-ig" } else { "ae-research-backport-ig" };
        format!("http://hl7.org/fhir/uv/{guide}/StructureDefinition/{name}")
    }
}

/// Whether a reference has an id that we gave to an entry.
pub fn is_entry(reference: &str) -> bool {
    reference.strip_prefix("Observation/").is_some_and(|id| id.starts_with(ENTRY_PREFIX))
}

pub fn listed<T>(items: impl IntoIterator<Item = T>) -> Vec<Option<T>> {
    items.into_iter().map(Some).collect()
}

pub fn coding(system: &str, code: &str) -> Built<Coding> {
    Ok(Coding::builder().system(system.to_owned()).code(code.to_owned()).build()?)
}

pub fn concept(codings: impl IntoIterator<Item = Coding>, text: Option<String>) -> Built<CodeableConcept> {
    let mut concept = CodeableConcept::builder().coding(listed(codings)).build()?;
    concept.text = text;
    Ok(concept)
}

pub fn extension(url: &str, value: ExtensionValue) -> Built<Extension> {
    Ok(Extension::builder().url(url.to_owned()).value(value).build()?)
}

pub fn identifier(system: &str, value: &str) -> Built<Identifier> {
    let mut identifier = Identifier::builder().value(value.to_owned()).build()?;
    identifier.system = Some(system.to_owned()).filter(|system| !system.is_empty());
    Ok(identifier)
}

pub fn literal(reference: &str) -> Built<Reference> {
    Ok(Reference::builder().reference(reference.to_owned()).build()?)
}

fn logical(system: &str, value: &str) -> Built<Reference> {
    Ok(Reference::builder().identifier(identifier(system, value)?).build()?)
}

pub fn date_time(moment: Moment) -> Built<DateTime> {
    moment.to_string().parse().map_err(|_| Invalid(format!("{moment} is not a dateTime")))
}

pub fn instant(at: jiff::Timestamp) -> Built<fhir_sdk::Instant> {
    format!("{at:.3}").parse().map_err(|_| Invalid(format!("{at} is not an instant")))
}

pub fn tags(id: &str, patient: &str, key: &str) -> Built<Meta> {
    let tags = [(Tag::Id, id), (Tag::Patient, &Tag::code_of_patient(patient)), (Tag::Term, key)];
    let tags = tags.into_iter().map(|(tag, code)| coding(tag.system(), code));
    Ok(Meta::builder().tag(listed(tags.collect::<Built<Vec<_>>>()?)).build()?)
}

impl Author<'_> {
    /// A term by its MedDRA code, or by its key if it has none.
    pub(super) fn term(&self, term: &Term, text: String) -> Built<CodeableConcept> {
        let mut code = match &term.meddra {
            Some(meddra) => coding(System::Meddra.uri(), meddra)?,
            None => coding(System::Term.uri(), &term.key)?,
        };
        code.version = term.meddra.as_ref().map(|_| self.wording.rules.version.meddra().to_owned());
        code.display = Some(term.label.name.clone());
        concept([code], Some(text))
    }

    /// A patient, study or result, which may be on another server or known only by an identifier.
    pub(super) fn link(&self, reference: &str) -> Built<Reference> {
        if let Some((system, value)) =
            reference.strip_prefix("Patient?identifier=").and_then(|token| token.split_once('|'))
        {
            return logical(system, value);
        }
        match &self.destination.elsewhere {
            _ if reference.starts_with("urn:") => logical(URL_SYSTEM, reference),
            None | Some((_, Links::Relative)) => literal(reference),
            Some((base, Links::Absolute)) => literal(&format!("{base}/{reference}")),
            Some((base, Links::Identifier)) => logical(URL_SYSTEM, &format!("{base}/{reference}")),
        }
    }

    /// A link to evidence, for an event or a Flag.
    pub(super) fn evidence(&self, evidence: &Evidence) -> Built<Reference> {
        let reference = evidence.reference();
        let link = match self.destination.evidence_links {
            EvidenceLinks::Reference if !self.is_entry_elsewhere(&reference) => self.link(&reference)?,
            _ => self.loose_link(&reference)?,
        };
        signed(link, evidence)
    }

    /// A link to the version of evidence, for a Provenance. Servers strip the version from a literal one there, and
    /// refuse to delete what it names.
    pub(super) fn source(&self, evidence: &Evidence) -> Built<Reference> {
        let has_version = evidence.version().is_some_and(crate::intake::is_id);
        signed(
            self.loose_link(&if has_version { evidence.versioned_reference() } else { evidence.reference() })?,
            evidence,
        )
    }

    /// Whether it was entered on the review screen, and so is with the events and not with the results.
    fn is_entry_elsewhere(&self, reference: &str) -> bool {
        self.destination.elsewhere.is_some() && is_entry(reference)
    }

    /// One that no server resolves.
    pub(super) fn loose_link(&self, reference: &str) -> Built<Reference> {
        match &self.destination.elsewhere {
            _ if self.is_entry_elsewhere(reference) => {
                logical(Tag::Id.system(), reference.split('/').nth(1).unwrap_or_default())
            }
            _ if reference.starts_with("urn:") => logical(URL_SYSTEM, reference),
            None => logical(LOCAL_SYSTEM, reference),
            Some((base, _)) => logical(URL_SYSTEM, &format!("{base}/{reference}")),
        }
    }
}

/// With the text by which we know our link again, and with nothing else where the evidence has no address.
fn signed(link: Reference, evidence: &Evidence) -> Built<Reference> {
    let mut link = if evidence.is_addressable() { link } else { Reference::builder().build()? };
    link.display = Some(format!("{SIGNATURE}: {}", evidence.reference()));
    Ok(link)
}
