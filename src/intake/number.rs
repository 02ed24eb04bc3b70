//! Record numbers, by which hospitals know their patients.

use std::fmt;

use serde_json::Value;

use super::json::list;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RecordNumber {
    pub value: String,
    /// Empty where none is given.
    pub system: String,
}

impl RecordNumber {
    /// `system|value`, or a bare number in the given system.
    pub fn parse(text: &str, system: &str) -> Self {
        let (own, value) = text.split_once('|').unwrap_or(("", text));
        Self {
            value: value.trim().to_owned(),
            system: if own.trim().is_empty() { system } else { own }.trim().to_owned(),
        }
    }

    pub fn all_of(patient: &Value) -> impl Iterator<Item = Self> {
        list(&patient["identifier"]).filter_map(|identifier| {
            let system = identifier["system"].as_str().unwrap_or_default();
            Some(Self { value: identifier["value"].as_str()?.trim().to_owned(), system: system.trim().to_owned() })
        })
    }

    /// The one that stands for a Patient in a result that has no other reference.
    pub fn in_reference(reference: &str) -> Option<Self> {
        Some(Self::parse(reference.strip_prefix("Patient?identifier=")?, ""))
    }
}

impl fmt::Display for RecordNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.system, if self.system.is_empty() { "" } else { "|" }, self.value)
    }
}
