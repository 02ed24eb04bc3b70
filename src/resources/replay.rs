//! The alerts of a past course, by the same code that sends them live.

use jiff::Timestamp;

use super::alert::{Alert, Alerter, Raised};
use crate::assess::{Arrivals, Assessor, Audience, Chart, Flag, Shown, Told};

impl Alerter<'_> {
    /// All that would have been sent, had each result of a chart arrived at its own time.
    pub fn replay<'r>(&self, assessor: Assessor<'r>, chart: &Chart<'r>, now: Timestamp) -> Vec<Alert> {
        let mut ward = Ward { alerter: *self, raised: Vec::new(), sent: Vec::new() };
        assessor.replay(chart, now, self.max_age, &mut ward);
        ward.sent
    }
}

/// What people have been sent so far.
struct Ward<'x> {
    alerter: Alerter<'x>,
    raised: Vec<Raised>,
    sent: Vec<Alert>,
}

impl Audience for Ward<'_> {
    fn told(&self) -> Vec<Told<'_>> {
        self.raised.iter().map(Raised::told).collect()
    }

    fn hear(&mut self, arrivals: Arrivals, flags: &[Flag]) {
        // Each result was new when it came, however long ago the first of them did.
        let max_age = self.alerter.max_age.saturating_add(arrivals.last.duration_since(arrivals.first));
        let alerter = Alerter { max_age, ..self.alerter };
        self.sent.extend(alerter.alerts_since(arrivals.settled_before, flags, &mut self.raised, arrivals.last));

        let shown = Shown::by(flags);
        self.raised.retain(|one| one.told().at >= arrivals.horizon || !shown.has_dropped(&one.told()));
    }
}
