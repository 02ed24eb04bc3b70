//! What is kept of a patient from one grading to the next.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::resources::{Alert, Awaited, Raised};
use crate::store::{PatientState, Remembered};

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Memory {
    /// The decisions in the audit log that still hold.
    pub audited: Fingerprints,
    pub raised: Vec<Raised>,
    pub awaited: Vec<Awaited>,
    /// The ids of the alerts that were withdrawn.
    pub withdrawn: BTreeSet<String>,
    /// The digest of the rules by which the alerts stand.
    pub rules: String,
    pub is_death_doubted: bool,
    /// The fingerprint of the agenda that is stored with it.
    pub agenda: u64,
    /// It is of an excerpt, and the rest is in the archives.
    pub is_split: bool,
    /// When an excerpt could not be cut.
    pub uncut_at: Option<Timestamp>,
    /// The other records whose memories it has taken in.
    pub merged: BTreeSet<String>,
    /// Alerts that named a record which an unmerge has parted from this one. Each may be true of that patient.
    pub of_strangers: Vec<Alert>,
}

impl Memory {
    /// After a merge it takes in the alerts of the other records, so that none is repeated. After an unmerge it sets
    /// aside those that named another person.
    pub fn of(state: &PatientState) -> Self {
        let mut memory = Self::parse(&state.remembered.memory);
        if state.excerpt.is_none() {
            memory.take_archives(&state.remembered);
        }
        for (_, other) in state.other_memories.iter().filter(|(record, _)| !memory.merged.contains(*record)) {
            let (mut other, remembered) = (Self::parse(&other.memory), other);
            other.take_archives(remembered);
            other.raised.retain(|one| !memory.raised.contains(one) && !memory.withdrawn.contains(&one.alert().id));
            memory.raised.append(&mut other.raised);
            memory.withdrawn.append(&mut other.withdrawn);
            other.awaited.retain(|one| !memory.awaited.contains(one));
            memory.awaited.append(&mut other.awaited);
        }
        memory.merged = state.other_memories.keys().cloned().collect();
        let is_ours = |alert: &Alert| state.person.records.contains(&alert.patient);
        memory.of_strangers.retain(|alert| !is_ours(alert));
        memory.awaited.retain(|one| is_ours(one.alert()));
        for stranger in memory.raised.extract_if(.., |one| !is_ours(one.alert())) {
            // Its id is spent, should the records be merged again.
            if memory.withdrawn.insert(stranger.alert().id.clone()) {
                memory.of_strangers.push(stranger.alert().clone());
            }
        }
        memory
    }

    fn take_archives(&mut self, remembered: &Remembered) {
        if std::mem::take(&mut self.is_split) {
            for mut archive in remembered.archives.iter().map(|json| Self::parse(json)) {
                self.audited.0.append(&mut archive.audited.0);
                self.raised.append(&mut archive.raised);
            }
        }
    }

    fn parse(json: &str) -> Self {
        serde_json::from_str(json).unwrap_or_default()
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

/// Stored as eight bytes each, in Base64.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(from = "String", into = "String")]
pub struct Fingerprints(pub BTreeSet<u64>);

impl From<String> for Fingerprints {
    fn from(text: String) -> Self {
        Self(STANDARD.decode(text).unwrap_or_default().as_chunks().0.iter().copied().map(u64::from_le_bytes).collect())
    }
}

impl From<Fingerprints> for String {
    fn from(prints: Fingerprints) -> Self {
        STANDARD.encode(prints.0.into_iter().flat_map(u64::to_le_bytes).collect::<Vec<_>>())
    }
}

/// If an upgrade changes the hash, each decision is audited once more, which does no harm.
pub fn fingerprint(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}
