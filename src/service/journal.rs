//! What the service tells of itself: audit lines, counts, and warnings that are given once.

use std::hash::{BuildHasher, Hash};
use std::sync::Mutex;

use foldhash::HashSet;

use super::Result;
use super::metrics::Metrics;
use crate::audit::{self, Audit, Event};
use crate::lock::lock;
use crate::store;

pub struct Journal {
    audit: Audit,
    pub metrics: Metrics,
    /// Hashes of what has been said already, and need not be again.
    said: Mutex<HashSet<u64>>,
}

impl Journal {
    pub fn new(audit: Audit) -> Self {
        Self { audit, metrics: Metrics::default(), said: Mutex::default() }
    }

    /// Writes an event's line, and counts it.
    pub fn record(&self, correlation: &str, event: Event) -> Result<()> {
        self.record_all(correlation, &[event])
    }

    pub fn record_all(&self, correlation: &str, events: &[Event]) -> Result<()> {
        for events in events.chunks(audit::BATCH) {
            let written = self.audit.record(correlation, events);
            // A decision whose line failed is made again.
            let counts = |event: &&Event| written.is_ok() || !matches!(event, Event::Graded(_));
            events.iter().filter(counts).for_each(|event| self.metrics.count(event));
            written?;
        }
        Ok(())
    }

    /// For what must go on even while the audit log fails.
    pub fn note(&self, correlation: &str, event: Event) {
        self.record(correlation, event).unwrap_or_else(|error| tracing::error!("{error}"));
    }

    pub fn audit_is_failing(&self) -> bool {
        self.audit.is_failing()
    }

    /// True the first time that it is asked about something.
    pub fn is_news(&self, what: impl Hash) -> bool {
        const MOST: usize = 100_000;
        let mut said = lock(&self.said);
        if said.len() > MOST {
            said.clear();
        }
        let hash = said.hasher().hash_one(what);
        said.insert(hash)
    }

    pub fn has_said(&self, what: impl Hash) -> bool {
        let said = lock(&self.said);
        said.contains(&said.hasher().hash_one(what))
    }

    pub fn store_failed(&self, error: &store::Error) {
        if self.metrics.store_failed() {
            tracing::error!("{error}");
        }
    }
}
