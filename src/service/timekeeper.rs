//! Keeps jobs coming due when our clock is set back.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use tokio_util::sync::CancellationToken;

use super::Settings;
use super::journal::Journal;
use super::reading::Reader;
use super::subscriber::AFTER_REFUSAL;
use super::worker::LONGEST_PAUSE;
use crate::audit::new_correlation;
use crate::clock::Clock;
use crate::store::{self, Kind, Store};

/// Less than this is a clock being trimmed.
const STEP: SignedDuration = SignedDuration::from_secs(5);

pub struct Timekeeper {
    pub settings: Settings,
    pub reader: Arc<Reader>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub clock: Clock,
}

impl Timekeeper {
    /// Makes due what is further ahead than its interval.
    pub async fn rewind(&self, has_stepped: bool) -> Result<(), store::Error> {
        let longest = |kind| match kind {
            Kind::Poll => self.settings.poll_interval.unsigned_abs(),
            Kind::Cohort => self.settings.upkeep_interval.unsigned_abs(),
            Kind::Subscribe => self.settings.upkeep_interval.max(AFTER_REFUSAL).unsigned_abs(),
            Kind::Patient => self.reader.reread_interval().unsigned_abs(),
            Kind::Read | Kind::Write | Kind::Alert => Duration::ZERO,
        };
        // A job that failed, or that the server told to wait, may be due later.
        let put_off = LONGEST_PAUSE.max(crate::fhir::LONGEST_RETRY_AFTER);
        if has_stepped || self.store.has_clock_gone_back().await? {
            tracing::warn!("this machine's clock was set back, or is behind another replica's");
            // While it was fast, a new result may have seemed too old to alert.
            self.store.review(true, &new_correlation()).await?;
        }
        self.store.rewind(self.settings.lease.unsigned_abs(), put_off, longest).await
    }

    /// Looks for a step at each tick. It also rewinds at each upkeep, for a step on another replica.
    pub async fn run(&self, stop: &CancellationToken) {
        let (mut looked, mut rewound) = ((self.clock.now(), Instant::now()), Instant::now());
        while stop.run_until_cancelled(tokio::time::sleep(self.settings.tick())).await.is_some() {
            let (now, has_stepped) = ((self.clock.now(), Instant::now()), self.has_stepped_back(looked));
            if has_stepped || rewound.elapsed() > self.settings.upkeep_interval.unsigned_abs() {
                if let Err(error) = self.rewind(has_stepped).await {
                    self.journal.store_failed(&error);
                    continue;
                }
                rewound = Instant::now();
            }
            looked = now;
        }
    }

    fn has_stepped_back(&self, (then, looked): (Timestamp, Instant)) -> bool {
        then.checked_add(looked.elapsed()).is_ok_and(|expected| expected.duration_since(self.clock.now()) > STEP)
    }
}
