//! Patients' names and record numbers, read from the server many at a time and kept in memory alone.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::address::id_of;
use crate::fhir::{self, Found, Query};
use crate::intake::Identity;
use crate::lock::lock;
use crate::service::server::Server;

/// So many ids of any length fit in a URL.
const BATCH: u16 = 50;
const FRESH_FOR: Duration = Duration::from_mins(10);
const AFTER_FAILURE: Duration = Duration::from_secs(20);
/// How long a page waits for names before it goes by ids. The script fills them in when they come.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Names {
    server: Arc<Server>,
    /// That of the site's record numbers.
    system: String,
    known: Mutex<BTreeMap<String, Known>>,
    /// Held while the server is asked for many.
    reading: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone)]
struct Known {
    identity: Arc<Identity>,
    ask_again: Instant,
}

/// A patient as a page shows them.
#[derive(Clone, Serialize)]
pub struct Who {
    pub id: String,
    #[serde(flatten)]
    pub identity: Arc<Identity>,
}

impl Names {
    pub fn new(server: Arc<Server>, system: &str) -> Arc<Self> {
        Arc::new(Self { server, system: system.to_owned(), known: Mutex::default(), reading: Arc::default() })
    }

    pub fn who(&self, patient: &str) -> Who {
        let identity = lock(&self.known).get(patient).map(|known| known.identity.clone());
        Who { id: id_of(patient).to_owned(), identity: identity.unwrap_or_default() }
    }

    /// One patient's, read now if it is not fresh.
    pub async fn one(self: &Arc<Self>, patient: &str) -> Who {
        if lock(&self.known).get(patient).is_none_or(|known| known.ask_again <= Instant::now()) {
            let (names, patients) = (self.clone(), [patient.to_owned()]);
            drop(tokio::time::timeout(PATIENCE, tokio::spawn(async move { names.read(&patients).await })).await);
        }
        self.who(patient)
    }

    /// Has everyone's read that is not fresh, in this order, and forgets all others. It waits only for those that it
    /// has never had.
    pub async fn learn(self: &Arc<Self>, everyone: &[&str]) {
        let Ok(turn) = self.reading.clone().try_lock_owned() else { return };
        let (due, has_strangers) = {
            let (mut known, now) = (lock(&self.known), Instant::now());
            if known.len() > everyone.len() {
                *known = everyone.iter().filter_map(|patient| known.remove_entry(*patient)).collect();
            }
            let due = everyone.iter().filter(|patient| known.get(**patient).is_none_or(|one| one.ask_again <= now));
            let due: Vec<_> = due.map(|patient| (*patient).to_owned()).collect();
            let has_strangers = due.iter().any(|patient| !known.contains_key(patient));
            (due, has_strangers)
        };
        let names = self.clone();
        let reading = tokio::spawn(async move {
            let _turn = turn;
            for batch in due.chunks(BATCH.into()) {
                names.read(batch).await;
            }
        });
        if has_strangers {
            drop(tokio::time::timeout(PATIENCE, reading).await);
        }
    }

    async fn read(&self, patients: &[String]) {
        let found =
            self.ask(patients).await.inspect_err(|error| tracing::warn!("patients' names cannot be read: {error}"));
        let (mut known, now) = (lock(&self.known), Instant::now());
        for patient in patients {
            let entry = known.entry(patient.clone()).or_insert(Known { identity: Arc::default(), ask_again: now });
            entry.ask_again = now + if found.is_ok() { FRESH_FOR } else { AFTER_FAILURE };
            if let Some(found) = found.as_ref().ok().and_then(|found| found.get(patient)) {
                entry.identity = Identity::of(&found.value(), &self.system).into();
            }
        }
    }

    /// By reference. Those whom a search does not give are read one by one, as not every server searches by a list.
    async fn ask(&self, patients: &[String]) -> Result<BTreeMap<String, Found>, fhir::Error> {
        let (client, ids) = (&self.server.client, patients.iter().map(|patient| id_of(patient)).collect::<Vec<_>>());
        let unless_declined = |error: fhir::Error| if error.is_declined() { Ok(Vec::new()) } else { Err(error) };
        let mut found = match ids.len() {
            1 => Vec::new(),
            _ => {
                client.sample(&Query::of("Patient").with("_id", ids.join(",")), BATCH).await.or_else(unless_declined)?
            }
        };
        for patient in patients {
            if found.iter().all(|one| one.header.id.as_deref() != Some(id_of(patient))) {
                found.extend(client.read_patient(patient).await.map(Vec::from_iter).or_else(unless_declined)?);
            }
        }
        Ok(found.into_iter().filter_map(|one| Some((one.header.reference()?, one))).collect())
    }
}
