//! Taking in: what the server has of the monitored patients goes into the store, and makes them due.

mod cohort;
mod entries;
mod export;
mod fetch;
mod history;
mod numbers;
mod patient;
mod poll;
mod restore;
mod roster;
mod specimen;
mod treatment;

use std::sync::{Arc, Mutex};

pub use numbers::Matches;
pub use roster::{CurrentRoster, RosterState};
use specimen::SPECIMEN;

use super::bells::Bells;
use super::journal::Journal;
use super::server::Server;
use super::{Cohort, Result, Settings};
use crate::assess::Listed;
use crate::clock::Clock;
use crate::intake::DOSE_TYPES;
use crate::lock::lock;
use crate::site::Site;
use crate::store::{Arrival, Job, Kind, Loading, Store, Way};

pub const EVIDENCE: [&str; 2] = ["Observation", "QuestionnaireResponse"];
const STARTS: [&str; 2] = ["Procedure", "ResearchSubject"];

pub struct Reader {
    pub site: Arc<Site>,
    pub roster: CurrentRoster,
    pub roster_state: tokio::sync::Mutex<RosterState>,
    pub settings: Settings,
    pub server: Arc<Server>,
    /// The server that we write to, which may be the same.
    pub target: Arc<Server>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    pub clock: Clock,
    /// The types that can be polled across patients, which `start_polling` finds out.
    pub polled: Mutex<Vec<&'static str>>,
}

impl Reader {
    /// How often each history is read again.
    pub fn reread_interval(&self) -> jiff::SignedDuration {
        if self.polls_each_patient() { self.settings.poll_interval } else { self.settings.reread_interval }
    }

    fn polled(&self) -> Vec<&'static str> {
        lock(&self.polled).clone()
    }

    pub fn polls_each_patient(&self) -> bool {
        !lock(&self.polled).contains(&"Observation")
    }

    /// The types that we read of a patient, or of any. The Patient is first, since a death or a merge bears on the rest.
    /// Procedures and enrolments are looked for only where the roster has no start.
    fn kinds(&self, patient: Option<&str>) -> Vec<&'static str> {
        let roster = &self.roster.get().patients;
        let has_start = match patient {
            Some(patient) => roster.get(patient).is_some_and(Listed::has_start),
            None => self.settings.cohort.is_none() && roster.values().all(Listed::has_start),
        };
        let kinds = ["Patient"]
            .into_iter()
            .chain(EVIDENCE)
            .chain([SPECIMEN])
            .chain(DOSE_TYPES)
            .chain(STARTS.into_iter().filter(|_| !has_start));
        kinds.filter(|kind| *kind == "Observation" || self.server.capabilities.offers(kind, "search-type")).collect()
    }

    fn arrival<'a>(&self, job: &'a Job) -> Arrival<'a> {
        Arrival {
            correlation: &job.correlation,
            everyone: self.settings.cohort == Some(Cohort::All),
            loading: Loading::Nobody,
            way: Way::Listed,
        }
    }

    /// Has every history, and what we wrote for it, read again in the background.
    async fn reread_everyone(&self, correlation: &str) -> Result<()> {
        self.store.mark_stale().await?;
        self.store.review(true, correlation).await?;
        self.bells.wake(Kind::Patient, true);
        Ok(())
    }

    /// None where the server declines something that we can do without, which is said once.
    fn optional<T>(&self, what: &str, result: std::result::Result<T, crate::fhir::Error>) -> Result<Option<T>> {
        match result {
            Err(error) if error.is_declined() => {
                if self.journal.is_news(("declined", what)) {
                    tracing::warn!("going on without {what}: {error}");
                }
                Ok(None)
            }
            other => Ok(Some(other?)),
        }
    }
}
