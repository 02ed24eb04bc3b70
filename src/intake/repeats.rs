//! Reads an Observation that repeats an earlier one but for whose it is and when it was taken. Most of a laboratory's
//! do, and then its code, value and range need not be worked out again.

use std::fmt;

use foldhash::HashMap;
use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::evidence::{Items, Kind};
use super::json::{Meta, Reference, Text};
use super::reference::Aliases;
use super::{Evidence, Intake, Item, Origin, Record, specimen};
use crate::ctcae::{Doubts, Reason};

/// In bytes. Once what is remembered has come to this, it is forgotten.
const MOST_REMEMBERED: usize = 8 << 20;

/// Gives the same records as `Intake::read`.
pub struct Repeats<'r> {
    intake: Intake<'r>,
    /// By content: the text of all a resource's elements but its particulars.
    known: HashMap<Box<[u8]>, Said<'r>>,
    remembered: usize,
    /// Of the resource in hand.
    content: Vec<u8>,
    no_aliases: Aliases,
}

/// What one Observation does not share with the next.
#[derive(Default)]
struct Particulars<'a> {
    id: Option<Text<'a>>,
    meta: Option<Meta<'a>>,
    subject: Option<Reference<'a>>,
    specimen: Option<Reference<'a>>,
    time: Option<Text<'a>>,
    issued: Option<Text<'a>>,
}

/// What follows from the content alone.
struct Said<'r> {
    maturity: u8,
    open_period: bool,
    doubts: Doubts,
    has_unknown_modifier: bool,
    items: Items<'r>,
}

impl<'r> Said<'r> {
    /// None where its items go by more than the content: a fault names its place, and an addendum its time.
    fn of(evidence: &Evidence<'r>) -> Option<Self> {
        let is_particular = |item: &Item| matches!(item, Item::Ungradable(one) if matches!(one.reason, Reason::Malformed | Reason::Addendum));
        let Evidence { maturity, open_period, doubts, has_unknown_modifier, ref items, .. } = *evidence;
        (!items.iter().any(is_particular)).then(|| Self {
            maturity,
            open_period,
            doubts,
            has_unknown_modifier,
            items: items.clone(),
        })
    }
}

impl<'r> Repeats<'r> {
    pub fn new(intake: Intake<'r>) -> Self {
        Self { intake, known: HashMap::default(), remembered: 0, content: Vec::new(), no_aliases: Aliases::default() }
    }

    /// Reads one document, or one line of NDJSON.
    pub fn read(&mut self, text: &str, origin: Origin, records: &mut Vec<Record<'r>>) {
        self.content.clear();
        let mut json = serde_json::Deserializer::from_str(text);
        let particulars = Sorter(&mut self.content).deserialize(&mut json).ok().filter(|_| json.end().is_ok());
        let Some(own) = particulars else { return self.intake.read(text, origin, |record| records.push(record)) };
        if let Some(record) = self.known.get(&*self.content).and_then(|said| self.record(&own, said)) {
            return records.push(record);
        }
        let first = records.len();
        self.intake.read(text, origin, |record| records.push(record));
        if let [Record::Evidence(patient, evidence)] = &records[first..]
            && let Some(said) = Said::of(evidence)
            && let Some(Record::Evidence(as_patient, as_evidence)) = self.record(&own, &said)
            && (patient, evidence) == (&as_patient, &as_evidence)
        {
            self.remember(said);
        }
    }

    /// None without an id or a plain time, for which there is more to it.
    fn record(&self, own: &Particulars, said: &Said<'r>) -> Option<Record<'r>> {
        let (id, time) = (own.id.as_deref().filter(|id| !id.is_empty())?, own.time.as_deref()?);
        let at = self.intake.zone.read(time);
        let evidence = Evidence {
            kind: Kind::Observation,
            id: id.into(),
            revision: own.meta.as_ref().and_then(Meta::stated_revision),
            maturity: said.maturity,
            at,
            open_period: said.open_period,
            specimen: own.specimen.as_ref().and_then(specimen::key_of),
            doubts: said.doubts,
            has_unknown_modifier: said.has_unknown_modifier,
            issued_early: self.intake.issued_early(own.issued.as_deref(), Some(time), at),
            items: said.items.clone(),
        };
        Some(Record::Evidence(own.subject.as_ref().and_then(|subject| self.no_aliases.patient(subject)), evidence))
    }

    fn remember(&mut self, said: Said<'r>) {
        self.remembered += self.content.len();
        if self.remembered > MOST_REMEMBERED {
            self.known.clear();
            self.remembered = self.content.len();
        }
        self.known.insert(self.content.as_slice().into(), said);
    }
}

/// Sorts a resource's elements into its particulars and its content. Whatever it does not know of is content.
struct Sorter<'c>(&'c mut Vec<u8>);

impl<'de> DeserializeSeed<'de> for Sorter<'_> {
    type Value = Particulars<'de>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_map(self)
    }
}

impl<'de> Visitor<'de> for Sorter<'_> {
    type Value = Particulars<'de>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an Observation that stands alone")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut elements: M) -> Result<Self::Value, M::Error> {
        let (Self(content), mut own) = (self, Particulars::default());
        while let Some(name) = elements.next_key::<&str>()? {
            // Every name is content, so that an element which comes twice is not taken for one.
            content.extend_from_slice(name.as_bytes());
            content.push(b'"');
            match name {
                "id" => own.id = elements.next_value()?,
                "meta" => own.meta = elements.next_value()?,
                "subject" => own.subject = elements.next_value()?,
                "effectiveDateTime" => own.time = elements.next_value()?,
                "issued" => own.issued = elements.next_value()?,
                "specimen" => {
                    own.specimen = elements.next_value()?;
                    let display = own.specimen.as_ref().and_then(|specimen| specimen.display);
                    content.extend_from_slice(display.map_or("", RawValue::get).as_bytes());
                }
                // They differ from one result to the next, and nothing reads them.
                "identifier" | "text" | "encounter" | "basedOn" | "partOf" | "performer" | "device" => {
                    elements.next_value::<IgnoredAny>()?;
                }
                "contained" | "entry" => return Err(serde::de::Error::unknown_field(name, &[])),
                _ => content.extend_from_slice(elements.next_value::<&RawValue>()?.get().as_bytes()),
            }
            content.push(0);
        }
        Ok(own)
    }
}
