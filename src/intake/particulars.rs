//! Parts an Observation's text into its particulars, which differ from one result to the next, and its content.
//!
//! The particulars are found by a search for their names, which is quick but only a guess. `is_exact` checks the guess
//! with the parser. Once it holds for one text it holds for any other with the same content, since the two then have
//! the same bytes around values that have each been parsed.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use memchr::memmem::Finder;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::json::{Meta, Reference, Text};
use crate::memo::address;

/// Nothing reads those after the first six.
const NAMES: [&str; 11] = [
    "id",
    "meta",
    "subject",
    "specimen",
    "effectiveDateTime",
    "issued",
    "identifier",
    "encounter",
    "basedOn",
    "partOf",
    "performer",
];
static FINDERS: LazyLock<[Finder; NAMES.len()]> =
    LazyLock::new(|| NAMES.map(|name| Finder::new(&format!("\"{name}\":")).into_owned()));
/// Stands in the content for a particular's value. No text has this byte.
const GAP: u8 = 0xff;

#[derive(Default)]
pub struct Particulars<'a> {
    pub id: Option<Text<'a>>,
    pub meta: Option<Meta<'a>>,
    pub subject: Option<Reference<'a>>,
    pub specimen: Option<Reference<'a>>,
    pub time: Option<Text<'a>>,
    pub issued: Option<Text<'a>>,
    /// Where the value of each begins, with its name.
    places: SmallVec<[(usize, &'static str); NAMES.len()]>,
}

/// Reads the value that a text begins with, and gives its length.
fn read_into<'a, T: Deserialize<'a>>(value: &mut T, text: &'a str) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter();
    *value = values.next()?.ok()?;
    Some(values.byte_offset())
}

impl<'a> Particulars<'a> {
    /// None where one of them cannot be read. The rest of the text is added to `content`.
    pub fn take_out(text: &'a str, content: &mut Vec<u8>) -> Option<Self> {
        let after_name = |finder: &Finder| Some(finder.find(text.as_bytes())? + finder.needle().len());
        let mut found: SmallVec<[_; NAMES.len()]> =
            FINDERS.iter().zip(NAMES).filter_map(|(finder, name)| Some((after_name(finder)?, name))).collect();
        found.sort_unstable_by_key(|(start, _)| *start);
        let (mut own, mut done) = (Self::default(), 0);
        for (start, name) in found {
            // A subject may have an `identifier` of its own.
            let Some(before) = text.get(done..start) else { continue };
            content.extend_from_slice(before.as_bytes());
            content.push(GAP);
            let value = text[start..].trim_start_matches(' ');
            let start = text.len() - value.len();
            done = start + own.read(name, value)?;
            own.places.push((start, name));
        }
        content.extend_from_slice(text[done..].as_bytes());
        // What a specimen is called bears on what the result is.
        content.push(GAP);
        let display = own.specimen.as_ref().and_then(|specimen| specimen.display);
        content.extend_from_slice(display.map_or("", RawValue::get).as_bytes());
        Some(own)
    }

    fn read(&mut self, name: &str, value: &'a str) -> Option<usize> {
        match name {
            "id" => read_into(&mut self.id, value),
            "meta" => read_into(&mut self.meta, value),
            "subject" => read_into(&mut self.subject, value),
            "specimen" => read_into(&mut self.specimen, value),
            "effectiveDateTime" => read_into(&mut self.time, value),
            "issued" => read_into(&mut self.issued, value),
            _ => read_into(&mut IgnoredAny, value),
        }
    }

    /// Whether these are the resource's own elements of those names and no others, and it contains no other resource.
    pub fn is_exact(&self, text: &str) -> bool {
        let Ok(elements) = serde_json::from_str::<BTreeMap<&str, &RawValue>>(text) else { return false };
        let start_of = |value: &RawValue| address(value.get()) - address(text);
        let mut places: Vec<_> = NAMES.iter().filter_map(|name| Some((start_of(elements.get(name)?), *name))).collect();
        places.sort_unstable();
        places == *self.places && !elements.contains_key("contained")
    }
}
