//! The few elements that we read, borrowed from the JSON. Numbers and times stay text, so that nothing is rounded
//! or dropped on the way in.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, IgnoredAny, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::Revision;

/// A string, or a whole number where a string belongs, as in a MedDRA code.
#[derive(Debug)]
pub struct Text<'a>(Cow<'a, str>);

impl std::ops::Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl<'a> From<&'a str> for Text<'a> {
    fn from(text: &'a str) -> Self {
        Self(Cow::Borrowed(text))
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Text<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any;
        impl<'de> Visitor<'de> for Any {
            type Value = Cow<'de, str>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
                Ok(Cow::Borrowed(text))
            }

            fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
                Ok(Cow::Owned(text.to_owned()))
            }

            fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
                Ok(Cow::Owned(number.to_string()))
            }
        }
        deserializer.deserialize_any(Any).map(Text)
    }
}

/// A scalar's text, whether it came bare or quoted.
pub fn scalar(raw: &RawValue) -> Cow<'_, str> {
    match raw.get() {
        quoted if quoted.starts_with('"') => {
            serde_json::from_str::<Text>(quoted).map_or(Cow::Borrowed(quoted), |t| t.0)
        }
        bare => Cow::Borrowed(bare),
    }
}

/// A list that may be missing or null.
pub fn each<T>(list: &Option<impl std::ops::Deref<Target = [T]>>) -> std::slice::Iter<'_, T> {
    list.as_deref().unwrap_or_default().iter()
}

/// The items of a list, or the one that stands where a list should.
pub(super) fn list(value: &Value) -> std::slice::Iter<'_, Value> {
    match value {
        Value::Array(items) => items.iter(),
        Value::Null => [].iter(),
        one => std::slice::from_ref(one).iter(),
    }
}

/// The codes and the texts of CodeableConcepts, Codings, Annotations or plain strings.
pub(super) fn words(value: &Value) -> impl Iterator<Item = &str> {
    let parts = list(value).flat_map(|one| [one].into_iter().chain(list(&one["coding"])));
    parts.flat_map(|part| [part, &part["code"], &part["display"], &part["text"]]).filter_map(Value::as_str)
}

/// An Observation, one of its components, a QuestionnaireResponse, or one of its items or answers.
#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub struct Element<'a> {
    #[serde(borrow)]
    pub resource_type: Option<Text<'a>>,
    pub id: Option<Text<'a>>,
    pub meta: Option<Meta<'a>>,
    pub status: Option<Text<'a>>,
    pub code: Option<Concept<'a>>,
    pub subject: Option<Reference<'a>>,
    pub specimen: Option<Reference<'a>>,
    pub category: Option<&'a RawValue>,
    pub body_site: Option<&'a RawValue>,
    pub contained: Option<Vec<&'a RawValue>>,
    pub modifier_extension: Option<&'a RawValue>,
    pub note: Option<&'a RawValue>,
    /// What `note` was called before R4.
    pub comment: Option<&'a RawValue>,

    pub effective_date_time: Option<Text<'a>>,
    pub effective_instant: Option<Text<'a>>,
    pub effective_period: Option<Box<Period<'a>>>,
    pub effective_timing: Option<Box<Timing<'a>>>,
    pub issued: Option<Text<'a>>,
    pub authored: Option<Text<'a>>,

    pub value_quantity: Option<Quantity<'a>>,
    #[serde(alias = "valueDecimal")]
    pub value_integer: Option<&'a RawValue>,
    pub value_string: Option<Text<'a>>,
    pub value_boolean: Option<bool>,
    pub value_range: Option<Box<Bounds<'a>>>,
    pub value_codeable_concept: Option<Box<Concept<'a>>>,
    pub value_coding: Option<Box<Coding<'a>>>,
    pub value_ratio: Option<&'a RawValue>,
    #[serde(rename = "valueSampledData", alias = "valueDateTime", alias = "valueTime")]
    #[serde(alias = "valuePeriod", alias = "valueAttachment", alias = "valueReference", alias = "valueDate")]
    pub value_other: Option<IgnoredAny>,
    /// A value that has only an extension, such as "not asked".
    #[serde(rename = "_valueBoolean", alias = "_valueInteger", alias = "_valueString")]
    pub value_withheld: Option<IgnoredAny>,
    pub interpretation: Option<&'a RawValue>,
    pub data_absent_reason: Option<Box<Concept<'a>>>,
    pub reference_range: Option<Vec<ReferenceRange<'a>>>,
    pub component: Option<Vec<Element<'a>>>,

    pub questionnaire: Option<&'a RawValue>,
    pub link_id: Option<Text<'a>>,
    pub item: Option<Vec<Element<'a>>>,
    pub answer: Option<Vec<Element<'a>>>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a Meta")]
pub struct Meta<'a> {
    #[serde(borrow)]
    version_id: Option<Text<'a>>,
    last_updated: Option<Text<'a>>,
}

impl Meta<'_> {
    pub fn stated_revision(&self) -> Option<Box<Revision>> {
        Some(self.revision()).filter(|revision| *revision != Revision::default()).map(Box::new)
    }

    pub fn revision(&self) -> Revision {
        Revision {
            updated: self.last_updated.as_deref().and_then(|text| text.parse().ok()),
            number: self.version_id.as_deref().and_then(|text| text.parse().ok()),
            version: self.version_id.as_deref().map(Into::into),
        }
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(expecting = "a CodeableConcept")]
pub struct Concept<'a> {
    #[serde(borrow)]
    pub coding: Option<SmallVec<[Coding<'a>; 2]>>,
    pub text: Option<Text<'a>>,
}

impl Concept<'_> {
    /// Its text, and its codings' displays.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.text.as_deref().into_iter().chain(each(&self.coding).filter_map(|coding| coding.display.as_deref()))
    }
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "a Coding")]
pub struct Coding<'a> {
    #[serde(borrow)]
    pub system: Option<Text<'a>>,
    pub code: Option<Text<'a>>,
    pub display: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "a Reference")]
pub struct Reference<'a> {
    #[serde(borrow)]
    pub reference: Option<Text<'a>>,
    pub identifier: Option<Identifier<'a>>,
    pub display: Option<&'a RawValue>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "an Identifier")]
pub struct Identifier<'a> {
    #[serde(borrow)]
    pub system: Option<Text<'a>>,
    pub value: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "a Period")]
pub struct Period<'a> {
    #[serde(borrow)]
    pub start: Option<Text<'a>>,
    pub end: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "a Timing")]
pub struct Timing<'a> {
    #[serde(borrow)]
    pub event: Option<Vec<Text<'a>>>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "a Quantity")]
pub struct Quantity<'a> {
    #[serde(borrow)]
    pub value: Option<&'a RawValue>,
    pub comparator: Option<Text<'a>>,
    pub code: Option<Text<'a>>,
    pub unit: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
pub struct Ratio<'a> {
    #[serde(borrow)]
    pub numerator: Quantity<'a>,
    pub denominator: Quantity<'a>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "a Range")]
pub struct Bounds<'a> {
    #[serde(borrow)]
    pub low: Option<Quantity<'a>>,
    pub high: Option<Quantity<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a reference range")]
pub struct ReferenceRange<'a> {
    #[serde(borrow)]
    pub low: Option<Quantity<'a>>,
    pub high: Option<Quantity<'a>>,
    pub text: Option<Text<'a>>,
    #[serde(rename = "type")]
    pub meaning: Option<Box<Concept<'a>>>,
    pub applies_to: Option<Vec<Concept<'a>>>,
    pub age: Option<Box<Bounds<'a>>>,
}

pub(super) fn loosely<'a, T: Deserialize<'a>>(raw: Option<&'a RawValue>) -> Option<T> {
    serde_json::from_str(raw?.get()).ok()
}
