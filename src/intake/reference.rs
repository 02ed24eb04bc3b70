//! References in their many forms, reduced to `Type/id`.

use compact_str::{CompactString, format_compact};
use foldhash::HashMap;

use super::json::Reference;

/// Whether it is safe as one segment of a URL. Looser than FHIR's rule, as some servers' ids are.
pub fn is_id(id: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    (1..=255).contains(&id.len()) && id.bytes().all(allowed) && id.bytes().any(|byte| byte != b'.')
}

/// The `Type/id` of a relative, absolute or versioned reference.
pub fn relative(reference: &str) -> Option<&str> {
    let (kind, id, relative) = parts(reference)?;
    (kind.starts_with(|c: char| c.is_ascii_uppercase()) && kind.bytes().all(|b| b.is_ascii_alphabetic()) && is_id(id))
        .then_some(relative)
}

fn parts(reference: &str) -> Option<(&str, &str, &str)> {
    let reference = reference.trim();
    let (before, last) = reference.rsplit_once('/')?;
    if let Some(unversioned) = before.strip_suffix("/_history") {
        return if unversioned.contains("/_history") { None } else { parts(unversioned) };
    }
    let start = before.rfind('/').map_or(0, |slash| slash + 1);
    Some((&before[start..], last, &reference[start..]))
}

/// A Bundle's `urn:uuid:` names for its entries.
#[derive(Default)]
pub(super) struct Aliases(pub HashMap<String, String>);

impl Aliases {
    pub fn resolve<'a>(&'a self, reference: &'a str) -> &'a str {
        self.0
            .get(reference)
            .map_or_else(|| parts(reference).map_or(reference, |(.., relative)| relative), String::as_str)
    }

    /// The key under which a subject's results are kept together, unless it is not a patient.
    pub fn patient(&self, subject: &Reference) -> Option<CompactString> {
        if let Some(reference) = subject.reference.as_deref() {
            // As nearly all are.
            if reference.strip_prefix("Patient/").is_some_and(is_id) {
                return Some(reference.into());
            }
            let reference = if reference.starts_with("Patient?") { reference } else { self.resolve(reference) };
            let is_patient = ["Patient/", "Patient?", "urn:"]
                .iter()
                .any(|start| reference.len() > start.len() && reference.starts_with(start));
            return is_patient.then(|| reference.into());
        }
        let identifier = subject.identifier.as_ref()?;
        let (system, value) = (identifier.system.as_deref().unwrap_or_default(), identifier.value.as_deref()?);
        Some(format_compact!("Patient?identifier={system}|{value}"))
    }
}
