//! Keeps the roster current as its file changes and its record numbers are matched.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use tokio_util::sync::CancellationToken;

use super::{Matches, Reader};
use crate::assess::Roster;
use crate::audit::{Event, new_correlation};
use crate::lock::lock;
use crate::service::{Error, Result, STORED_DIGEST};
use crate::store::{Kind, Request, Trouble};
use crate::text::{excerpt, printable};

/// The last good roster, by reference. Its clones follow it.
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

/// What the current roster was made from, and what has been done about it.
pub struct RosterState {
    /// As the file has it, with its record numbers.
    listed: Arc<Roster>,
    /// The roster that the queue has been brought in line with.
    in_store: Arc<Roster>,
}

impl RosterState {
    pub fn new(listed: Arc<Roster>) -> Self {
        Self { in_store: listed.clone(), listed }
    }
}

/// A file's time and size; none if it is missing, or is a pipe, which can be read only once.
fn stamp(path: &Path) -> Option<(SystemTime, u64)> {
    let file = std::fs::metadata(path).ok().filter(std::fs::Metadata::is_file)?;
    Some((file.modified().ok()?, file.len()))
}

impl Reader {
    /// At start, which queues its own jobs.
    pub async fn match_first_roster(&self) -> Result<()> {
        let mut state = self.roster_state.lock().await;
        if state.listed.numbered.keys().any(|number| number.system.is_empty()) {
            return Err(Error::Other(
                "the roster has record numbers without a system; give it as --identifier-system".to_owned(),
            ));
        }
        self.look_up_numbers(&state.listed).await?;
        state.in_store = self.make_current(&state.listed).await?;
        Ok(())
    }

    /// A number's Patient may be registered after the roster was written.
    pub(super) async fn keep_numbers_matched(&self) -> Result<()> {
        let mut state = self.roster_state.lock().await;
        if state.listed.numbered.is_empty() {
            return Ok(());
        }
        let looked_up = self.look_up_numbers(&state.listed).await;
        self.follow_roster(&mut state).await.and(looked_up)
    }

    pub async fn watch_roster(&self, path: &Path, stop: &CancellationToken) {
        // The file may have changed while the service started, so the first look reads it.
        let (mut read, mut seen) = (None, stamp(path));
        let pause = Duration::from_secs(1).min(self.settings.tick() * 2);
        while stop.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
            let before = std::mem::replace(&mut seen, stamp(path));
            // One that is still being saved would lack patients.
            let is_new = seen != read && seen == before;
            let look =
                async { if is_new { self.reload_roster(path).await } else { self.follow_other_replicas().await } };
            match stop.run_until_cancelled(look).await {
                Some(Ok(())) if is_new => read = seen,
                Some(Err(error)) if self.journal.is_news(("roster", seen)) => {
                    tracing::warn!("the new roster waits: {error}")
                }
                _ => {}
            }
        }
    }

    /// One of them may have matched a record number.
    async fn follow_other_replicas(&self) -> Result<()> {
        let mut state = self.roster_state.lock().await;
        if state.listed.numbered.is_empty() { Ok(()) } else { self.follow_roster(&mut state).await }
    }

    async fn reload_roster(&self, path: &Path) -> Result<()> {
        let mut state = self.roster_state.lock().await;
        let listed = match self.site.read_roster(path) {
            Ok(roster) if roster.is_empty() && !state.listed.is_empty() => {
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
        if listed != state.listed {
            for name in
                listed.regimens_not_in(&self.site.regimens).into_iter().filter(|_| !self.site.regimens.0.is_empty())
            {
                tracing::warn!(
                    "the roster's regimen `{}` is not in the table, and has no cycles or rules",
                    printable(&excerpt(name))
                );
            }
            self.look_up_numbers(&listed).await?;
            self.store.set(STORED_DIGEST, &self.site.digest_with(&listed)).await?;
            state.listed = listed;
        }
        self.follow_roster(&mut state).await
    }

    async fn make_current(&self, listed: &Arc<Roster>) -> Result<Arc<Roster>> {
        let roster = match listed.numbered.is_empty() {
            true => listed.clone(),
            false => Arc::new(Matches::stored(&self.store).await?.applied_to(listed)),
        };
        *lock(&self.roster.0) = roster.clone();
        Ok(roster)
    }

    /// Makes the listed roster the current one, and has those whom that concerns read and graded again.
    async fn follow_roster(&self, state: &mut RosterState) -> Result<()> {
        let roster = self.make_current(&state.listed).await?;
        if roster == state.in_store {
            return Ok(());
        }
        let (now, before, correlation) = (&roster.patients, &state.in_store.patients, new_correlation());
        let changed = now
            .keys()
            .chain(before.keys())
            .filter(|patient| now.get(*patient) != before.get(*patient))
            .cloned()
            .collect();
        self.store.reread(&changed, &correlation).await?;
        // Whatever the file says by the next start, that grades everyone again.
        self.store.set("grading", "").await?;
        self.store.enqueue(&[Request::new(Kind::Cohort, "", &correlation)]).await?;
        // A patient without a start has us poll for treatments.
        self.start_polling().await?;
        tracing::info!(patients = now.len(), "the roster was read again");
        self.journal.note(&correlation, Event::Roster { patients: now.len(), changed });
        state.in_store = roster;
        Ok(())
    }
}
