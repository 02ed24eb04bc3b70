//! Reads the roster again when its file changes.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use tokio_util::sync::CancellationToken;

use super::Reader;
use crate::assess::Roster;
use crate::audit::{Event, new_correlation};
use crate::lock::lock;
use crate::service::{Result, STORED_DIGEST};
use crate::store::{Kind, Request, Trouble};

/// The last good roster. Its clones follow it.
#[derive(Clone)]
pub struct CurrentRoster(Arc<Mutex<Arc<Roster>>>);

impl CurrentRoster {
    pub fn new(roster: Arc<Roster>) -> Self {
        Self(Arc::new(Mutex::new(roster)))
    }

    pub fn get(&self) -> Arc<Roster> {
        lock(&self.0).clone()
    }
}

/// A file's time and size; none if it is missing, or is a pipe, which can be read only once.
fn stamp(path: &Path) -> Option<(SystemTime, u64)> {
    let file = std::fs::metadata(path).ok().filter(std::fs::Metadata::is_file)?;
    Some((file.modified().ok()?, file.len()))
}

impl Reader {
    pub async fn watch_roster(&self, path: &Path, stop: &CancellationToken) {
        // The file may have changed while the service started, so the first look reads it.
        let (mut read, mut seen, mut in_store) = (None, stamp(path), self.roster.get());
        let pause = Duration::from_secs(1).min(self.settings.tick() * 2);
        while stop.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
            let before = std::mem::replace(&mut seen, stamp(path));
            // One that is still being saved would lack patients.
            if seen == read || seen != before {
                continue;
            }
            match stop.run_until_cancelled(self.reload_roster(path, &mut in_store)).await {
                Some(Ok(())) | None => read = seen,
                Some(Err(error)) if self.journal.is_news(("roster", seen)) => {
                    tracing::warn!("the new roster waits: {error}")
                }
                Some(Err(_)) => {}
            }
        }
    }

    /// `in_store` is the roster that the queue has been brought in line with.
    async fn reload_roster(&self, path: &Path, in_store: &mut Arc<Roster>) -> Result<()> {
        let roster = match self.site.read_roster(path) {
            Ok(roster) if roster.patients.is_empty() && !in_store.patients.is_empty() => {
                tracing::error!("{} has lost all its patients, so the last good roster stands", path.display());
                let detail = "the roster has lost all its patients; restart the service if that is meant";
                return Ok(self.store.raise(Trouble::BadRoster, "", detail).await.map(drop)?);
            }
            Ok(roster) => Arc::new(roster),
            Err(mistakes) => {
                // They quote the file's cells.
                tracing::error!(
                    "{} cannot be read, so the last good roster stands; `toxgrade check` says why",
                    path.display()
                );
                self.store.raise(Trouble::BadRoster, "", &mistakes.to_string()).await?;
                return Ok(());
            }
        };
        self.store.clear(Trouble::BadRoster, "").await?;
        *lock(&self.roster.0) = roster.clone();
        if roster == *in_store {
            return Ok(());
        }
        let everyone = roster.patients.keys().chain(in_store.patients.keys());
        let changed = everyone
            .filter(|patient| roster.patients.get(*patient) != in_store.patients.get(*patient))
            .cloned()
            .collect();
        let (correlation, digest) = (new_correlation(), self.site.digest_with(&roster));
        self.store.reread(&changed, &correlation).await?;
        self.store.set(STORED_DIGEST, &digest).await?;
        // Whatever the file says by the next start, that grades everyone again.
        self.store.set("grading", "").await?;
        self.store.enqueue(&[Request::new(Kind::Cohort, "", &correlation)]).await?;
        // A patient without a start has us poll for treatments.
        self.start_polling().await?;
        tracing::info!(patients = roster.patients.len(), "the roster was read again");
        self.journal.note(&correlation, Event::Roster { patients: roster.patients.len(), changed });
        *in_store = roster;
        Ok(())
    }
}
