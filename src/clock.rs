//! The service's one source of the time.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use jiff::{SignedDuration, Timestamp};

/// The machine's clock. A test can set it wrong, and its clones follow.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    seconds_ahead: Arc<AtomicI64>,
}

impl Clock {
    pub fn now(&self) -> Timestamp {
        later(Timestamp::now(), SignedDuration::from_secs(self.seconds_ahead.load(Ordering::Relaxed)))
    }

    pub fn after(&self, delay: SignedDuration) -> Timestamp {
        later(self.now(), delay)
    }

    #[cfg(test)]
    pub fn step(&self, by: SignedDuration) {
        self.seconds_ahead.fetch_add(by.as_secs(), Ordering::Relaxed);
    }
}

/// It stops at either end of time.
pub fn later(time: Timestamp, by: SignedDuration) -> Timestamp {
    time.saturating_add(by).unwrap_or(time)
}
