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
use strum::{IntoStaticStr, VariantArray};

use super::json::{Meta, Reference, Text};
use crate::memo::address;

/// The elements that differ from one result to the next. Nothing reads those after `Issued`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "camelCase")]
enum Name {
    Id,
    Meta,
    Subject,
    Specimen,
    EffectiveDateTime,
    Issued,
    Identifier,
    Encounter,
    BasedOn,
    PartOf,
    Performer,
}

/// Where the value of each of some elements begins.
type Places = SmallVec<[(usize, Name); 6]>;

static FINDERS: LazyLock<Vec<Finder>> = LazyLock::new(|| {
    Name::VARIANTS.iter().map(|name| Finder::new(&format!("\"{}\":", <&str>::from(name))).into_owned()).collect()
});

impl Name {
    /// Just after its first mention.
    fn find_in(self, text: &str) -> Option<usize> {
        let finder = &FINDERS[self as usize];
        Some(finder.find(text.as_bytes())? + finder.needle().len())
    }
}

/// The names that a source has been seen to use, which are the only ones to be searched for.
#[derive(Default)]
pub struct InUse(Vec<Name>);

impl InUse {
    pub fn learn_from(&mut self, text: &str) {
        for name in Name::VARIANTS {
            if !self.0.contains(name) && name.find_in(text).is_some() {
                self.0.push(*name);
            }
        }
    }
}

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
    places: Places,
}

/// Reads the value that a text begins with, and gives its length.
fn read_into<'a, T: Deserialize<'a>>(value: &mut T, text: &'a str) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter();
    *value = values.next()?.ok()?;
    Some(values.byte_offset())
}

impl<'a> Particulars<'a> {
    /// None where one of them cannot be read. The rest of the text is added to `content`.
    pub fn take_out(text: &'a str, names: &InUse, content: &mut Vec<u8>) -> Option<Self> {
        let mut found: Places = names.0.iter().filter_map(|name| Some((name.find_in(text)?, *name))).collect();
        found.sort_unstable();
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
        content.extend_from_slice(&text.as_bytes()[done..]);
        // What a specimen is called bears on what the result is.
        content.push(GAP);
        let display = own.specimen.as_ref().and_then(|specimen| specimen.display);
        content.extend_from_slice(display.map_or("", RawValue::get).as_bytes());
        Some(own)
    }

    fn read(&mut self, name: Name, value: &'a str) -> Option<usize> {
        match name {
            Name::Id => read_into(&mut self.id, value),
            Name::Meta => read_into(&mut self.meta, value),
            Name::Subject => read_into(&mut self.subject, value),
            Name::Specimen => read_into(&mut self.specimen, value),
            Name::EffectiveDateTime => read_into(&mut self.time, value),
            Name::Issued => read_into(&mut self.issued, value),
            _ => read_into(&mut IgnoredAny, value),
        }
    }

    /// Whether these are the resource's own elements of those names and no others, and it contains no other resource.
    pub fn is_exact(&self, text: &str) -> bool {
        let Ok(elements) = serde_json::from_str::<BTreeMap<&str, &RawValue>>(text) else { return false };
        let place = |name: &Name| Some((address(elements.get(<&str>::from(name))?.get()) - address(text), *name));
        let mut places: Places = Name::VARIANTS.iter().filter_map(place).collect();
        places.sort_unstable();
        places == self.places && !elements.contains_key("contained")
    }
}
