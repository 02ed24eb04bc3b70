//! Sends one alert when the service has been blind for too long, and one when it sees again.
//!
//! It is no job of the queue, since the store may be what has failed.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::Outbox;
use super::notice::{Notice, Sight};
use crate::audit::new_correlation;
use crate::clock::Clock;
use crate::store::{self, Kind, Request, Store};
use crate::text::Lang;

/// The setting that holds what people were last told.
const TOLD: &str = "sight";

pub struct Sentinel {
    pub limit: SignedDuration,
    pub lang: Lang,
    pub store: Store,
    pub outbox: Arc<Outbox>,
    pub clock: Clock,
}

/// What one replica knows without the store.
struct Watch {
    /// Time in which no replica ran is not held against the server.
    started: Timestamp,
    last_poll: Timestamp,
    /// When the store last took a write.
    store_worked: Timestamp,
    told: Sight,
    /// It told of a blindness past the store, which has yet to learn of that.
    is_unrecorded: bool,
}

impl Sentinel {
    pub async fn run(&self, stop: &CancellationToken) {
        let (now, pause) = (self.clock.now(), (self.limit.unsigned_abs() / 10).min(Duration::from_secs(5)));
        let mut watch =
            Watch { started: now, last_poll: now, store_worked: now, told: Sight::Whole, is_unrecorded: false };
        let watching = async {
            loop {
                tokio::time::sleep(pause).await;
                // A database that has gone away may never answer.
                let looked = tokio::time::timeout(self.limit.unsigned_abs(), self.look(&mut watch)).await;
                if !matches!(looked, Ok(Ok(()))) {
                    self.look_without_the_store(&mut watch).await;
                }
            }
        };
        stop.run_until_cancelled(watching).await;
    }

    fn is_long_ago(&self, time: Timestamp) -> bool {
        self.clock.now().duration_since(time) > self.limit
    }

    async fn look(&self, watch: &mut Watch) -> Result<(), store::Error> {
        let now = self.clock.now();
        watch.started = watch.started.min(now);
        watch.last_poll = self.store.last_poll().await?.unwrap_or(watch.started);
        if watch.is_unrecorded {
            self.store.set(TOLD, &json!(watch.told).to_string()).await?;
            watch.is_unrecorded = false;
        }
        // A write, since a full disk still allows reading.
        let told = self.store.setting_or(TOLD, &json!(Sight::Whole).to_string()).await?;
        (watch.told, watch.store_worked) = (serde_json::from_str(&told).unwrap_or_default(), now);
        let sight = self.sight(watch).await?;
        if sight == watch.told {
            return Ok(());
        }
        let occasion = if sight == Sight::NoPoll { watch.last_poll } else { now };
        let notice = Notice::new([watch.told, sight], occasion, self.limit, self.lang);
        let (payload, correlation) = (json!(notice).to_string(), new_correlation());
        // Patients who are still stuck once polls work again are part of the same blindness.
        let is_news = sight > watch.told || sight == Sight::Whole;
        let request =
            is_news.then(|| Request { payload: &payload, ..Request::new(Kind::Alert, &notice.id, &correlation) });
        if self.store.change_setting(TOLD, [&told, &json!(sight).to_string()], request.as_slice()).await? && is_news {
            tracing::warn!("{}", notice.text);
        }
        watch.told = sight;
        Ok(())
    }

    async fn sight(&self, watch: &Watch) -> Result<Sight, store::Error> {
        // Only a poll ends a blindness, and not a restart.
        let since = if watch.told == Sight::NoPoll { watch.last_poll } else { watch.last_poll.max(watch.started) };
        if self.is_long_ago(since) {
            return Ok(Sight::NoPoll);
        }
        let troubles = self.store.troubles().await?;
        let unheard = troubles.iter().filter(|one| one.trouble.hides_a_patient()).map(|one| one.since);
        let mut stuck_since = unheard.chain(self.store.stuck_since().await?);
        Ok(if stuck_since.any(|since| self.is_long_ago(since)) { Sight::Stuck } else { Sight::Whole })
    }

    /// Each replica sends its own, under one id if they last read the same poll.
    async fn look_without_the_store(&self, watch: &mut Watch) {
        watch.store_worked = watch.store_worked.min(self.clock.now());
        if watch.told != Sight::NoPoll && self.is_long_ago(watch.store_worked) {
            let notice = Notice::new([watch.told, Sight::NoPoll], watch.last_poll, self.limit, self.lang);
            match self.outbox.send(&json!(notice).to_string(), &new_correlation(), 1).await {
                Ok(()) => (watch.told, watch.is_unrecorded) = (Sight::NoPoll, true),
                Err(error) => tracing::error!("{error}"),
            }
        }
    }
}
