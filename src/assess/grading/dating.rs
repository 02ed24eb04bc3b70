//! Tells a date that was mistyped into the future from data whose dates were all moved there.

use jiff::{SignedDuration, Timestamp};

use crate::assess::patient::Patient;
use crate::ctcae::PolicySettings;
use crate::intake::{Evidence, Moment};

#[derive(Clone, Copy)]
pub struct Dating {
    /// For what does not say when it was recorded. The server's word goes first, as our clock may be slow.
    now: Timestamp,
    slack: SignedDuration,
    start: Option<Moment>,
    /// With no start to go by: every result is dated after it was recorded.
    pub is_all_ahead: bool,
}

impl Dating {
    /// The evidence is the patient's whole chart.
    pub fn new<'e>(
        policy: &PolicySettings,
        patient: &Patient,
        evidence: impl IntoIterator<Item = &'e Evidence<'e>>,
        now: Timestamp,
    ) -> Self {
        let dating = Self { now, slack: policy.future_slack, start: patient.start(), is_all_ahead: false };
        let mut timed = evidence.into_iter().filter(|one| one.at.is_some());
        Self { is_all_ahead: patient.start().is_none() && timed.all(|one| dating.is_ahead(one.at, one)), ..dating }
    }

    /// Whether it is dated well after it was recorded, in a course that had begun by then.
    pub fn is_wrong(&self, evidence: &Evidence) -> bool {
        !self.is_all_ahead && self.is_ahead(evidence.at, evidence) && !self.is_ahead(self.start, evidence)
    }

    /// Its own time, or when it was recorded if that shows its date to be wrong.
    pub fn time_of(&self, evidence: &Evidence) -> Timestamp {
        evidence.recorded().filter(|_| self.is_wrong(evidence)).unwrap_or(evidence.time())
    }

    /// Whether it can be read together with other results.
    pub fn is_sound(&self, evidence: &Evidence) -> bool {
        !evidence.has_unknown_modifier && !self.is_wrong(evidence)
    }

    fn is_ahead(&self, at: Option<Moment>, of_recording: &Evidence) -> bool {
        let recorded = of_recording.recorded().unwrap_or(self.now);
        at.is_some_and(|at| at.instant().duration_since(recorded) > self.slack)
    }
}
