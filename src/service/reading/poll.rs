//! Asks the server what changed. Each poll goes back by the overlap, since a server stamps a resource before
//! it commits it.

use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use tokio_util::sync::CancellationToken;

use super::restore::Landmark;
use super::{EVIDENCE, Reader};
use crate::audit::new_correlation;
use crate::clock::later;
use crate::fhir::Query;
use crate::intake::DOSE_TYPES;
use crate::lock::lock;
use crate::service::Result;
use crate::store::{Arrival, Job, Kind, Request, Trouble};

fn cursor_name(kind: &str) -> String {
    format!("cursor {kind}")
}

/// The time, or the server's if that is surely earlier. A `Date` has only whole seconds.
fn not_after(time: Timestamp, server_time: Option<Timestamp>) -> Timestamp {
    server_time.filter(|limit| time.duration_since(*limit) > SignedDuration::from_secs(1)).unwrap_or(time)
}

impl Reader {
    /// Finds out which more types can be polled, and says whether there were any. A new cursor starts at the newest
    /// resource, before any history is read, so that nothing falls between the two.
    pub async fn start_polling(&self) -> Result<bool> {
        let (before, mut polled) = (self.polled(), Vec::new());
        for kind in self.kinds(None) {
            if before.contains(&kind) {
                polled.push(kind);
                continue;
            }
            match self.server.client.sample(&Query::of(kind).updated_since(None), 1).await {
                Err(error) if kind == "Observation" && error.is_declined() => {
                    if self.journal.is_news("polling each patient") {
                        tracing::info!("polling each patient in turn, because {error} across patients");
                    }
                    return Ok(false);
                }
                newest => {
                    let Some(newest) = self.optional(&format!("polling {kind}"), newest)? else { continue };
                    let newest =
                        newest.iter().filter_map(|found| found.updated()).max().map(|newest| self.not_ahead(newest));
                    self.store
                        .setting_or(&cursor_name(kind), &newest.map(|time| time.to_string()).unwrap_or_default())
                        .await?;
                    polled.push(kind);
                }
            }
        }
        let has_more = polled.iter().any(|kind| !before.contains(kind));
        *lock(&self.polled) = polled;
        Ok(has_more)
    }

    /// A refusal at start may have been an outage, so each replica asks again: soon, and in the end at every 64th upkeep.
    pub async fn retry_refused_polls(&self, stop: &CancellationToken) {
        let upkeep = self.settings.upkeep_interval.unsigned_abs();
        let mut pause = upkeep.min(self.settings.poll_interval.unsigned_abs());
        let mut has_gap = false;
        while stop.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
            if let Some(Err(error)) = stop.run_until_cancelled(self.poll_more(&mut has_gap)).await {
                tracing::warn!("could not find out what else can be polled: {error}");
                continue;
            }
            pause = pause.saturating_mul(2).min(upkeep.saturating_mul(64));
        }
    }

    /// `has_gap` is set until what was missed before a new poll has been asked for.
    async fn poll_more(&self, has_gap: &mut bool) -> Result<()> {
        *has_gap |= self.start_polling().await?;
        if *has_gap {
            tracing::info!("polling {} across patients now", self.polled().join(", "));
            self.reread_everyone(&new_correlation()).await?;
            *has_gap = false;
        }
        Ok(())
    }

    pub async fn poll(&self, job: &Job) -> Result<Timestamp> {
        let began = self.server.client.server_time();
        // One type that fails must not hold up the others.
        let mut outcome = Ok(());
        for kind in self.polled() {
            outcome = outcome.and(self.poll_kind(job, kind, began).await);
        }
        outcome.map(|()| self.clock.after(self.settings.poll_interval))
    }

    /// `began` is the server's time before the poll.
    async fn poll_kind(&self, job: &Job, kind: &'static str, began: Option<Timestamp>) -> Result<()> {
        let cursor = self.store.setting(&cursor_name(kind)).await?.and_then(|text| text.parse::<Timestamp>().ok());
        // What is older than the cursor comes with the export, and would have its patients searched for as well. The
        // cursor stays where it is until then, so that a later poll covers the overlap.
        let awaits_export = self.awaits_export().await?;
        let back = if awaits_export { SignedDuration::from_millis(-1) } else { self.settings.overlap };
        let since = cursor.and_then(|cursor| cursor.checked_sub(back).ok());
        let arrival = self.arrival(job);
        let arrival = Arrival { everyone: arrival.everyone && EVIDENCE.contains(&kind), ..arrival };
        let started = Instant::now();
        let mut scan = self.server.client.scan(Query::of(kind).updated_since(since));
        let mut landmark = Landmark::stored(&self.store, kind).await?;
        while let Some(found) = scan.next().await? {
            landmark.look_among(&found);
            self.take(job, found, arrival).await?;
        }
        if self.pull_back(job, kind, cursor).await? {
            return Ok(());
        }
        if scan.latest.is_some_and(|latest| self.is_ahead(latest)) {
            self.clock_trouble("a resource is stamped later than the server's own clock").await?;
        }
        // What was committed behind the scan while it ran is newer than its start, by the server's own clock.
        let reached = scan.latest.and_then(|latest| self.not_ahead(latest).checked_sub(started.elapsed()).ok());
        // If that clock jumped forward meanwhile, the next poll must still cover the time before the jump.
        let reached = reached.map(|reached| not_after(reached, began));
        let can_be_taken_back = EVIDENCE.contains(&kind) || DOSE_TYPES.contains(&kind);
        if can_be_taken_back && self.server.capabilities.offers(kind, "history-type") {
            let deleted = self.ask_after_deletions(job, kind, since).await?;
            landmark.look_among_deleted(&deleted);
        }
        self.check_landmark(job, landmark).await?;
        if let Some(reached) = reached.filter(|reached| Some(*reached) > cursor && !awaits_export) {
            self.store.set_for(job, &cursor_name(kind), &reached.to_string()).await?;
        }
        if kind == "Observation" {
            self.polled_now().await?;
        }
        Ok(())
    }

    /// The time, or the server's present if that is surely earlier.
    fn not_ahead(&self, time: Timestamp) -> Timestamp {
        not_after(time, self.server.client.server_time())
    }

    /// Whether a poll from then could pass over what the server stamps now.
    fn is_ahead(&self, time: Timestamp) -> bool {
        let slack = self.settings.overlap / 2 + SignedDuration::from_secs(1);
        time.duration_since(self.not_ahead(time)) > slack
    }

    /// After the server's clock has gone back, puts the cursor where that clock stood at the last poll, and polls
    /// again. Says whether it did.
    async fn pull_back(&self, job: &Job, kind: &str, cursor: Option<Timestamp>) -> Result<bool> {
        let Some(cursor) = cursor.filter(|cursor| self.is_ahead(*cursor)) else { return Ok(false) };
        let last_poll = self.store.last_poll().await?.unwrap_or(self.clock.now());
        let blind_for = self.clock.now().duration_since(last_poll).abs() + self.settings.poll_interval;
        self.clock_trouble("the cursor was ahead of the server's clock, and was pulled back").await?;
        // The cursor may have been ahead for many polls, by an earlier release or behind a proxy.
        self.reread_everyone(&job.correlation).await?;
        let back = later(self.not_ahead(cursor), -blind_for);
        self.store.set_for(job, &cursor_name(kind), &back.to_string()).await?;
        self.store.enqueue(&[Request::new(Kind::Poll, "", &job.correlation)]).await?;
        Ok(true)
    }

    async fn clock_trouble(&self, detail: &str) -> Result<()> {
        if self.store.raise(Trouble::CursorAhead, "", detail).await? {
            tracing::warn!("{detail}");
        }
        Ok(())
    }

    /// In the store, so that every replica can report it.
    pub async fn polled_now(&self) -> Result<()> {
        Ok(self.store.set("last poll", &self.clock.now().as_second().to_string()).await?)
    }

    async fn ask_after_deletions(&self, job: &Job, kind: &str, since: Option<Timestamp>) -> Result<Vec<String>> {
        let deleted = self
            .optional(&format!("the history of {kind}"), self.server.client.deletions(kind, since).await)?
            .unwrap_or_default();
        let known = self.store.gone(&deleted.iter().map(String::as_str).collect::<Vec<_>>()).await?;
        // It may have been made again since, so each is read.
        let reads: Vec<_> = deleted
            .iter()
            .filter(|one| !known.contains(*one))
            .map(|one| Request::new(Kind::Read, one, &job.correlation))
            .collect();
        if !reads.is_empty() {
            self.store.enqueue(&reads).await?;
            self.bells.wake(Kind::Read, false);
        }
        Ok(deleted)
    }
}
