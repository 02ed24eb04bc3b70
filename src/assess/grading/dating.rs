//! Tells a date that was mistyped into the future from data whose dates were all moved there.

use jiff::{SignedDuration, Timestamp};

use crate::assess::roster::Patient;
use crate::ctcae::PolicySettings;
use crate::intake::{Evidence, Moment};

#[derive(Clone, Copy)]
pub struct Dating {
    /// Whatever we have was recorded by now.
    now: Timestamp,
    slack: SignedDuration,
    /// The start of treatment, or where there is none, the first result.
    start: Option<Moment>,
}

impl Dating {
    /// The evidence is the patient's whole chart, in order of time.
    pub fn new(policy: &PolicySettings, patient: &Patient, evidence: &[Evidence], now: Timestamp) -> Self {
        Self {
            now,
            slack: policy.future_slack,
            start: patient.start.or_else(|| evidence.iter().find_map(|one| one.at)),
        }
    }

    /// Whether it is dated well after it was recorded, in a course that had begun by then.
    pub fn is_wrong(&self, evidence: &Evidence) -> bool {
        let recorded = evidence.recorded().unwrap_or(self.now).min(self.now);
        let is_ahead = |at: Option<Moment>| at.is_some_and(|at| at.instant().duration_since(recorded) > self.slack);
        is_ahead(evidence.at) && !is_ahead(self.start)
    }
}
