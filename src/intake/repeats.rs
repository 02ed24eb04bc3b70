//! Reads an Observation that repeats an earlier one but for whose it is and when it was taken. Most of a laboratory's
//! do, and then its code, value and range need not be worked out again.

use std::hash::BuildHasher;

use foldhash::{HashMap, HashSet};

use super::evidence::{Items, Kind};
use super::json::Meta;
use super::particulars::{InUse, Particulars};
use super::reference::Aliases;
use super::{Evidence, Intake, Item, Origin, Record, specimen};
use crate::ctcae::{Doubts, Reason};

/// In bytes of content. Past either of these, we start afresh.
const MOST_REMEMBERED: usize = 8 << 20;
const MOST_SEEN: usize = 100_000;

/// Gives the same records as `Intake::read`.
pub struct Repeats<'r> {
    intake: Intake<'r>,
    /// By content.
    known: HashMap<Box<[u8]>, Said<'r>>,
    /// The hashes of content that has come once. What never repeats is not worth checking.
    seen: HashSet<u64>,
    remembered: usize,
    names: InUse,
    /// Of the resource in hand.
    content: Vec<u8>,
    no_aliases: Aliases,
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
        Self {
            intake,
            known: HashMap::default(),
            seen: HashSet::default(),
            remembered: 0,
            names: InUse::default(),
            content: Vec::new(),
            no_aliases: Aliases::default(),
        }
    }

    /// Reads one document, or one line of NDJSON.
    pub fn read(&mut self, text: &str, origin: Origin, records: &mut Vec<Record<'r>>) {
        self.content.clear();
        let Some(own) = Particulars::take_out(text, &self.names, &mut self.content) else {
            return self.intake.read(text, origin, |record| records.push(record));
        };
        if let Some(record) = self.known.get(&*self.content).and_then(|said| self.record(&own, said)) {
            return records.push(record);
        }
        self.names.learn_from(text);
        let first = records.len();
        self.intake.read(text, origin, |record| records.push(record));
        if let [Record::Evidence(patient, evidence)] = &records[first..]
            && evidence.kind == Kind::Observation
            && own.time.is_some()
            && self.has_come_before()
            && own.is_exact(text)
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

    fn has_come_before(&mut self) -> bool {
        if self.seen.len() > MOST_SEEN {
            self.seen.clear();
        }
        !self.seen.insert(self.seen.hasher().hash_one(&self.content))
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
