//! How the sandbox imitates other servers, and what goes wrong in it.

use std::time::Duration;

use axum::http::{Method, StatusCode};

use crate::clock::Clock;

#[derive(Clone, Debug)]
pub struct Dialect {
    /// Its name also picks the form of its notifications: Medplum's, or else HAPI's.
    pub software: &'static str,
    /// It sends an empty POST, whatever payload was asked for.
    pub pings: bool,
    pub client_ids: bool,
    pub transactions: bool,
    pub history: bool,
    pub exports: bool,
    /// It honours `_sort`; otherwise it gives the newest first.
    pub sorts: bool,
    /// Like Epic: a search needs a patient, and a category for Observations, and nothing of ours can be written.
    pub closed: bool,
    pub largest_page: usize,
    /// The base that its links name, as behind a proxy.
    pub advertised_base: Option<&'static str>,
}

impl Default for Dialect {
    fn default() -> Self {
        Self {
            software: "toxgrade sandbox (for the demo and tests only)",
            pings: false,
            client_ids: true,
            transactions: true,
            history: true,
            exports: false,
            sorts: true,
            closed: false,
            largest_page: 1000,
            advertised_base: None,
        }
    }
}

/// Chances are in percent.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    pub random: fastrand::Rng,
    /// A request is answered 429, 500 or 503, and not carried out.
    pub errors: u8,
    /// A write is carried out, and answered 502.
    pub lost_answers: u8,
    pub dropped_notifications: u8,
    pub repeated_notifications: u8,
    /// Requests and notifications take up to this long, and so overtake one another.
    pub jitter: Duration,
    /// A change is stamped up to this long before it can be seen, as when it commits late.
    pub commit_skew: Duration,
    /// Stamps are cut to a multiple of this, so that they tie.
    pub clock_step: Duration,
    /// A write that contains this text is refused.
    pub refuses: Option<String>,
    /// Every write takes this long.
    pub slow_writes: Duration,
    /// A request whose path ends so is never answered.
    pub stalls_at: Option<&'static str>,
    /// A conditional create always creates, and no event is found by its tag, as if the client used neither.
    pub ignores_guards: bool,
    /// These resources are in no search, and a read gets 403. So does a search by such a patient.
    pub forbidden: Vec<String>,
    /// A read of the first is redirected to the second.
    pub redirects: Vec<(String, String)>,
    /// For its stamps and its `Date`.
    pub clock: Clock,
}

impl Faults {
    pub(super) fn happens(&mut self, percent: u8) -> bool {
        self.random.u8(0..100) < percent
    }

    pub(super) fn up_to(&mut self, longest: Duration) -> Duration {
        longest * self.random.u32(0..=100) / 100
    }

    pub(super) fn delay(&mut self, is_write: bool, path: &str) -> Duration {
        if self.stalls_at.is_some_and(|end| path.ends_with(end)) {
            return Duration::MAX;
        }
        self.up_to(self.jitter) + if is_write { self.slow_writes } else { Duration::ZERO }
    }

    pub(super) fn refusal(&mut self, method: &Method, body: &str) -> Option<StatusCode> {
        if method != Method::GET && self.refuses.as_ref().is_some_and(|text| body.contains(text)) {
            return Some(StatusCode::UNPROCESSABLE_ENTITY);
        }
        let errors =
            [StatusCode::TOO_MANY_REQUESTS, StatusCode::INTERNAL_SERVER_ERROR, StatusCode::SERVICE_UNAVAILABLE];
        self.random.choice(errors).filter(|_| self.happens(self.errors))
    }

    pub(super) fn loses_answer(&mut self, method: &Method) -> bool {
        method != Method::GET && self.happens(self.lost_answers)
    }

    /// The time, in milliseconds, that a change made now is stamped with.
    pub(super) fn stamp(&mut self) -> i64 {
        let milliseconds = |duration: Duration| i64::try_from(duration.as_millis()).unwrap_or_default();
        let stamp = self.clock.now().as_millisecond() - milliseconds(self.up_to(self.commit_skew));
        stamp - stamp % milliseconds(self.clock_step).max(1)
    }
}
