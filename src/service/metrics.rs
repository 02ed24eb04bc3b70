//! Counts for Prometheus. No label holds patient data.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::registry::Registry;

use super::gauges::{Gauges, Labelled};
use super::server::Server;
use crate::audit::Event;
use crate::ctcae::Grade;
use crate::lock::lock;

/// How long a failure of the store counts against readiness, and between its log lines.
const STORE_MEMORY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Metrics {
    results: Labelled<Counter>,
    events: Labelled<Counter>,
    flags: Labelled<Counter>,
    alerts: Labelled<Counter>,
    notifications: Labelled<Counter>,
    store_errors: Counter,
    written: AtomicU64,
    /// When the store last failed, and when that was last logged.
    store_failure: Mutex<Option<(Instant, Instant)>>,
}

fn count(family: &Labelled<Counter>, labels: &[(&'static str, &str)]) {
    family.get_or_create(&labels.iter().map(|(name, value)| (*name, (*value).to_owned())).collect()).inc();
}

impl Metrics {
    pub fn count(&self, event: &Event) {
        // Each result is counted under its first reason, so that the counts add up to the results.
        let count_result = |outcome, reason: Option<&str>| {
            count(&self.results, &[("outcome", outcome), ("reason", reason.unwrap_or("none"))]);
        };
        match event {
            Event::Unplaced { reasons, .. } => count_result("ungraded", reasons.first().copied()),
            Event::Graded(decision) => {
                let outcome = if decision.grade.is_some() { "graded" } else { "ungraded" };
                count_result(outcome, decision.reasons.iter().next().map(|reason| reason.code()));
            }
            Event::Written { grade_after, state_after, .. } => self.count_write(*grade_after, state_after),
            _ => {}
        }
    }

    /// A Flag has no grade.
    fn count_write(&self, grade: Option<Grade>, state: &str) {
        self.written.fetch_add(1, Ordering::Relaxed);
        // A person may have put any text there.
        let known = ["ongoing", "recovering", "resolved", "fatal", "entered-in-error", "active", "inactive"];
        let state = if known.contains(&state) { state } else { "other" };
        match grade {
            None => count(&self.flags, &[("state", state)]),
            Some(grade) => count(&self.events, &[("grade", &grade.to_string()), ("state", state)]),
        }
    }

    pub fn written(&self) -> u64 {
        self.written.load(Ordering::Relaxed)
    }

    pub fn count_alert(&self, delivery: &str) {
        count(&self.alerts, &[("delivery", delivery)]);
    }

    pub fn count_notification(&self, outcome: &str) {
        count(&self.notifications, &[("outcome", outcome)]);
    }

    /// Says whether it is time to log it again.
    pub fn store_failed(&self) -> bool {
        self.store_errors.inc();
        let (mut failure, now) = (lock(&self.store_failure), Instant::now());
        let logged = failure.map(|(_, logged)| logged).filter(|logged| now - *logged < STORE_MEMORY);
        *failure = Some((now, logged.unwrap_or(now)));
        logged.is_none()
    }

    pub fn store_is_failing(&self) -> bool {
        lock(&self.store_failure).is_some_and(|(last, _)| last.elapsed() < STORE_MEMORY)
    }

    pub fn text(&self, gauges: Option<Gauges>, servers: &[Arc<Server>]) -> String {
        let mut registry = Registry::with_prefix("toxgrade");
        registry.register("results", "Grading decisions, by outcome and first reason", self.results.clone());
        registry.register("events_written", "Writes of AdverseEvents, by grade and state", self.events.clone());
        registry.register("flags_written", "Writes of Flags, by state", self.flags.clone());
        registry.register("alerts", "Tries to send an alert, by delivery", self.alerts.clone());
        registry.register("notifications", "Notifications, by outcome", self.notifications.clone());
        registry.register("store_errors", "Operations on the store that failed", self.store_errors.clone());
        let failures: u64 = servers.iter().map(|server| server.client.failures.load(Ordering::Relaxed)).sum();
        registry.register("server_errors", "Requests to a FHIR server that failed", ConstCounter::new(failures));

        // Where the store does not answer these are left out, rather than shown as zero.
        if let Some(gauges) = gauges {
            gauges.register(&mut registry);
        }
        let mut text = String::new();
        // Writing to a String cannot fail.
        prometheus_client::encoding::text::encode(&mut text, &registry).unwrap_or_default();
        text
    }
}
