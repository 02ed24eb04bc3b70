//! The running service. A notification only says where to look, and polling always runs. What changed goes into
//! the store and makes its patient due; a worker then grades the course and writes what differs.
//!
//! Its parts own their state, and meet in the store's queue.

mod alerting;
mod bells;
mod gauges;
mod http;
mod journal;
mod metrics;
mod probe;
mod reading;
mod reconciling;
mod review;
mod run;
mod server;
mod settings;
mod start;
mod subscriber;
#[cfg(test)]
mod tests;
mod timekeeper;
mod worker;

use std::sync::Arc;

#[cfg(any(test, fuzzing))]
pub use http::Notification;
pub use probe::{Finding, probe};
pub use reading::Matches;
pub use review::{Role, login_link};
pub use settings::{AlertSettings, Cohort, Config, STORED_DIGEST, STORED_SITE, Settings};
pub use start::Options;

use crate::audit;
use crate::fhir;
use crate::resources::Invalid;
use crate::store::{self, Store};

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

/// The parts, put together.
pub struct Service {
    pub store: Store,
    journal: Arc<journal::Journal>,
    subscriber: Arc<subscriber::Subscriber>,
    roster_file: Option<std::path::PathBuf>,
    listener: http::Listener,
    review: Option<review::Parts>,
    sentinel: Option<alerting::Sentinel>,
    timekeeper: timekeeper::Timekeeper,
    workers: Arc<worker::Workers>,
}
