//! What follows from a graded course, given what is remembered: alerts, and audit lines.

use jiff::Timestamp;
use serde_json::json;

use super::memory::{Fingerprints, Memory, fingerprint};
use super::planner::{Planned, Planner};
use crate::assess::Row;
use crate::audit::{Decision, Event};
use crate::report::Agenda;
use crate::resources::{Alert, Alerter, Awaited};

pub struct Conclusion {
    /// The time by which a result was too old to alert, or not.
    pub at: Timestamp,
    pub alerts: Vec<Alert>,
    /// Once the alerts are queued.
    pub memory: Memory,
    /// As the store keeps it.
    pub agenda: String,
    pub lines: Vec<Event>,
    /// Once the lines are written.
    pub audited: Fingerprints,
    pub has_changes: bool,
    pub vital_status: VitalStatus,
    pub waits_until: Option<Timestamp>,
}

/// Whether the results fit what is recorded of the patient's death.
pub enum VitalStatus {
    Plausible,
    Contradicted {
        by: String,
    },
    /// It was contradicted at the last grading.
    Mended,
}

impl Planner {
    /// Unless the history `is_whole`, what is missing from it withdraws nothing.
    pub(super) fn conclude(&self, planned: &Planned, mut memory: Memory, is_whole: bool) -> Conclusion {
        let at = self.clock.now();
        let alerts = self.alerts(planned, &mut memory, is_whole, at);
        let (lines, audited) = self.audit_lines(planned, &memory.audited);
        let vital_status = match planned.assessment.sign_after_death(&planned.flags) {
            Some(result) => VitalStatus::Contradicted { by: result },
            None if memory.is_death_doubted => VitalStatus::Mended,
            None => VitalStatus::Plausible,
        };
        memory.is_death_doubted = matches!(vital_status, VitalStatus::Contradicted { .. });
        let Planned { assessment, flags, plan } = planned;
        let agenda = Agenda::stored(assessment.rules, |wording| Agenda::of(wording, assessment, flags, plan, at));
        memory.agenda = fingerprint(&agenda);
        let deadlines = assessment
            .next_deadline()
            .into_iter()
            .chain(memory.awaited.iter().map(|one| one.due).filter(|due| *due > at));
        let waits_until = flags.iter().filter_map(|flag| flag.waits_until).chain(deadlines).min();
        Conclusion {
            at,
            alerts,
            memory,
            agenda,
            lines,
            audited,
            vital_status,
            has_changes: !planned.plan.changes.is_empty(),
            waits_until,
        }
    }

    fn alerts(
        &self,
        Planned { assessment, flags, plan }: &Planned,
        memory: &mut Memory,
        is_whole: bool,
        now: Timestamp,
    ) -> Vec<Alert> {
        let patient = &assessment.patient;
        if patient.demographics.death.is_some() || self.escalate_after.is_none() {
            memory.awaited.clear();
        }
        if patient.demographics.death.is_some() {
            return Vec::new();
        }
        let alerter = Alerter {
            wording: self.site.wording(),
            patient: patient.reference.as_deref().unwrap_or_default(),
            plan,
            max_age: self.max_age,
            withdrawn: &memory.withdrawn.clone(),
        };
        if let Some(lost_at) = self.inherited.filter(|_| memory.rules.is_empty()) {
            alerter.assume_told(flags, lost_at, &mut memory.raised, now);
        }
        if memory.rules != self.site.digest {
            alerter.carry_over(&assessment.rows, flags, &mut memory.raised, now);
            memory.rules.clone_from(&self.site.digest);
        }
        let withdraws_from = if is_whole { Timestamp::MIN } else { Timestamp::MAX };
        let mut alerts = alerter.misaddressed(&assessment.rows, &mut memory.of_strangers);
        let own = alerter.alerts_since(withdraws_from, flags, &mut memory.raised, now);
        memory.withdrawn.extend(own.iter().filter_map(|alert| alert.withdraws.clone()));
        alerts.extend(own);
        let Some(after) = self.escalate_after else { return alerts };
        memory.awaited.retain(|one| !memory.withdrawn.contains(&one.alert().id));
        Awaited::add(&mut memory.awaited, &alerts, &memory.raised, after, now);
        alerts.extend(alerter.escalations(&mut memory.awaited, flags, after, now));
        alerts
    }

    /// The lines that are not in the log yet, and the fingerprints of all that hold.
    fn audit_lines(
        &self,
        Planned { assessment, plan, .. }: &Planned,
        known: &Fingerprints,
    ) -> (Vec<Event>, Fingerprints) {
        let (site, patient) = (&self.site, &assessment.patient);
        let (mut lines, mut audited) = (Vec::new(), Fingerprints::default());
        let mut note = |print: u64, line: &dyn Fn() -> Event| {
            audited.0.insert(print);
            lines.extend((!known.0.contains(&print)).then(line));
        };
        for row in &assessment.rows {
            let decision = || Decision::new(row, patient, site.rules.version, &site.digest);
            note(self.fingerprint(row), &|| Event::Graded(decision().into()));
        }
        for disagreement in &plan.disagreements {
            let line = || Event::Disagreement {
                patient: patient.reference.clone(),
                reference: disagreement.held.reference(),
                computed_grade: disagreement.computed,
                their_grade: disagreement.held.grade(),
                their_retraction: disagreement.held.is_retracted(),
            };
            note(fingerprint(json!(line()).to_string()), &line);
        }
        (lines, audited)
    }

    /// Changes with anything in the row's audit line.
    fn fingerprint(&self, row: &Row) -> u64 {
        let sources: Vec<_> =
            row.sources().into_iter().map(|evidence| (evidence.identity(), evidence.version(), evidence.at)).collect();
        let reading = row
            .measured()
            .map(|measured| &measured.sample.reading)
            .map(|r| (r.value, r.low.interval(), r.high.interval()));
        fingerprint((
            sources,
            row.term.map(|term| &term.key),
            row.grades,
            row.reasons,
            (row.decided_by(), row.watches()),
            reading,
            &self.site.digest,
        ))
    }
}
