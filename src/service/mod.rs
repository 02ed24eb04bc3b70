//! The running service. A notification only says where to look, and polling always runs. What changed goes into
//! the store and makes its patient due; a worker then grades the whole course and writes what differs.

mod cohort;
mod destination;
mod export;
mod fetch;
mod grade;
mod listener;
mod metrics;
mod notification;
mod poll;
mod probe;
mod settings;
mod specimen;
mod start;
mod subscription;
#[cfg(test)]
mod tests;
mod webhook;
mod worker;
mod write;

use std::hash::BuildHasher;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use foldhash::HashSet;
#[cfg(any(test, fuzzing))]
pub use notification::Notification;
pub use probe::{Finding, probe};
pub use settings::{AlertSettings, Cohort, Config, Settings};
pub use start::{Options, STORED_DIGEST, STORED_SITE};

use crate::audit::{self, Audit, Event, new_correlation};
use crate::fhir::{self, Capabilities, Client};
use crate::lock::lock;
use crate::resources::{Destination, Invalid};
use crate::site::Site;
use crate::store::{self, Job, Store};

/// The messages hold no patient data, so they can be logged.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Server(#[from] fhir::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Audit(#[from] audit::Error),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("{0}")]
    Other(String),
}

type Result<T> = std::result::Result<T, Error>;

/// A server, with what it said of itself.
struct Server {
    client: Client,
    capabilities: Capabilities,
}

pub struct Service {
    site: Arc<Site>,
    settings: Settings,
    dry_run: bool,
    clock: crate::clock::Clock,
    source: Arc<Server>,
    /// The same as `source`, unless we write to a server of our own.
    target: Arc<Server>,
    destination: Destination,
    /// Those of our types that the target takes.
    writable: Vec<&'static str>,
    /// The target turned out to refuse transactions.
    writes_singly: AtomicBool,
    /// The types that can be polled across patients. Without Observation, each patient is polled alone.
    polled: Vec<&'static str>,
    pub store: Store,
    audit: Audit,
    webhook: webhook::Webhook,
    metrics: metrics::Metrics,
    lanes: worker::Lanes,
    /// Set once the listener is up.
    endpoint: std::sync::OnceLock<subscription::Endpoint>,
    /// Hashes of what has been said already, and need not be again.
    said: Mutex<HashSet<u64>>,
}

impl Service {
    fn audit(&self, job: &Job, event: Event) -> Result<()> {
        Ok(self.audit.record(&job.correlation, &event)?)
    }

    /// True the first time that it is asked about something.
    fn is_news(&self, what: impl std::hash::Hash) -> bool {
        const MOST: usize = 100_000;
        let mut said = lock(&self.said);
        if said.len() > MOST {
            said.clear();
        }
        let hash = said.hasher().hash_one(what);
        said.insert(hash)
    }

    fn has_said(&self, what: impl std::hash::Hash) -> bool {
        let said = lock(&self.said);
        said.contains(&said.hasher().hash_one(what))
    }

    fn polls_each_patient(&self) -> bool {
        !self.polled.contains(&"Observation")
    }
}
