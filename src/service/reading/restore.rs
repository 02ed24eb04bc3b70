//! Notices that the server was restored from a backup.

use jiff::Timestamp;

use super::Reader;
use crate::fhir::Found;
use crate::service::Result;
use crate::store::{Job, Store, Trouble};

/// When a resource was updated, and its reference.
type Seen = (Timestamp, String);

/// The newest resource of the last poll. The next poll goes back far enough to find it again, unless it has gone.
pub(super) struct Landmark {
    setting: String,
    last: Option<Seen>,
    is_accounted_for: bool,
    next: Option<Seen>,
}

impl Landmark {
    pub async fn stored(store: &Store, kind: &str) -> Result<Self> {
        let setting = format!("newest {kind}");
        let last = store.setting(&setting).await?.and_then(|text| serde_json::from_str(&text).ok());
        Ok(Self { setting, last, is_accounted_for: false, next: None })
    }

    pub fn look_among(&mut self, page: &[Found]) {
        for (updated, reference) in page.iter().filter_map(|found| found.updated().zip(found.header.reference())) {
            self.is_accounted_for |= self.last.as_ref().is_some_and(|last| last.1 == reference && last.0 <= updated);
            self.next = self.next.take().max(Some((updated, reference)));
        }
    }

    pub fn look_among_deleted(&mut self, deleted: &[String]) {
        self.is_accounted_for |= self.last.as_ref().is_some_and(|(_, reference)| deleted.contains(reference));
    }
}

impl Reader {
    pub(super) async fn check_landmark(&self, job: &Job, landmark: Landmark) -> Result<()> {
        if let Some((updated, reference)) = landmark.last.as_ref().filter(|_| !landmark.is_accounted_for)
            && self.server.client.has_lost(reference, *updated).await?
        {
            self.after_restore(job).await?;
        }
        if landmark.next != landmark.last {
            self.store.set_for(job, &landmark.setting, &serde_json::json!(landmark.next).to_string()).await?;
        }
        Ok(())
    }

    /// No poll lists all that a restore took away, so everything is read again. That finds more of the same, so it
    /// is done once an hour at most.
    pub(super) async fn after_restore(&self, job: &Job) -> Result<()> {
        const DETAIL: &str = "the server has lost what it had, as after a restore";
        let hour = (self.clock.now().as_second() / 3600).to_string();
        if self.store.setting("restored in").await?.as_ref() != Some(&hour) {
            tracing::warn!("{DETAIL}; reading everything again");
            self.store.raise(Trouble::ServerRestored, "", DETAIL).await?;
            self.reread_everyone(&job.correlation).await?;
            self.store.set("restored in", &hour).await?;
        }
        Ok(())
    }
}
