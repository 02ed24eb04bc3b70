//! A resource's type, id, patient and version.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Revision;
use super::json::{Meta, Text, loosely};
use super::reference::{Aliases, relative};

/// What identifies a resource, read so loosely that a broken one still says whose it is.
#[derive(Debug, Default)]
pub struct Header {
    pub kind: Option<String>,
    pub id: Option<String>,
    pub patient: Option<String>,
    pub revision: Revision,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Outline<'a> {
    #[serde(borrow)]
    pub resource_type: Option<&'a RawValue>,
    pub id: Option<&'a RawValue>,
    meta: Option<&'a RawValue>,
    subject: Option<&'a RawValue>,
    pub contained: Option<&'a RawValue>,
    pub entry: Option<&'a RawValue>,
}

impl Outline<'_> {
    pub fn header(&self, aliases: &Aliases) -> Header {
        let text = |raw| loosely::<Text>(raw).map(|text| text.to_string());
        Header {
            kind: text(self.resource_type),
            id: text(self.id),
            patient: loosely(self.subject).and_then(|subject| aliases.patient(&subject)).map(Into::into),
            revision: loosely::<Meta>(self.meta).map(|meta| meta.revision()).unwrap_or_default(),
        }
    }
}

impl Header {
    pub fn of(json: &str) -> Self {
        serde_json::from_str::<Outline>(json).map(|outline| outline.header(&Default::default())).unwrap_or_default()
    }

    /// `Type/id`, where both can be trusted in a URL.
    pub fn reference(&self) -> Option<String> {
        let reference = format!("{}/{}", self.kind.as_ref()?, self.id.as_ref()?);
        (relative(&reference) == Some(&reference)).then_some(reference)
    }
}
