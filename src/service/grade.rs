//! Grades one patient's course: raises its alerts, audits what is newly decided, and asks for a write if the
//! server should change. The write is a job of its own, so that no alert waits for it.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use foldhash::HashSet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Cohort, Error, Result, Service};
use crate::assess::{Assessment, Flag, Row};
use crate::audit::{Decision, Event};
use crate::resources::{Alert, Alerter, Held, Plan, Raised};
use crate::store::{Job, Kind, Request};

/// What is kept of a patient from one grading to the next.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
struct Memory {
    /// Eight bytes for each decision in the audit log that still holds, in Base64.
    audited: String,
    raised: Vec<Raised>,
    /// The digest of the rules by which those stand.
    rules: String,
}

struct Graded {
    has_changes: bool,
    alerts: Vec<Alert>,
    lines: Vec<Event>,
    /// The memory once those lines are written.
    audited: String,
    raised: Vec<Raised>,
    waits_until: Option<Timestamp>,
}

impl Service {
    pub(super) async fn grade(self: &Arc<Self>, job: &Job) -> Result<Option<Timestamp>> {
        // Asked first: a write that is under way may have read the evidence before the news that we have.
        let mut needs_write = self.store.has_job(Kind::Write, &job.name).await?;
        let Some(state) = self.store.patient_state(&job.name).await? else { return Ok(None) };
        let interval =
            if self.polls_each_patient() { self.settings.poll_interval } else { self.settings.reread_interval };
        let mut reread_at = state.loaded.and_then(|loaded| loaded.checked_add(interval).ok());
        // A live result does not wait for the periodic reading, which follows it in the background.
        if reread_at.is_none_or(|at| at <= self.clock.now() && job.lane.background) {
            self.load(job).await?;
            reread_at = Some(self.clock.after(interval));
            match self.polls_each_patient() {
                true => self.polled_now().await?,
                false if state.loaded.is_some() => self.store.distrust(job).await?,
                false => {}
            }
        }

        let memory: Memory = serde_json::from_str(&state.memory).unwrap_or_default();
        let audited_before = memory.audited.clone();
        let graded = self
            .with_plan(&job.name, state.held, |service, assessment, flags, plan| {
                service.conclude(assessment, flags, &plan, memory)
            })
            .await?;
        let remembered = |audited: &str| {
            json!(Memory {
                audited: audited.to_owned(),
                raised: graded.raised.clone(),
                rules: self.site.digest.clone()
            })
            .to_string()
        };
        if !graded.alerts.is_empty() && !self.dry_run {
            let payloads: Vec<_> = graded.alerts.iter().map(|alert| (&alert.id, json!(alert).to_string())).collect();
            let requests: Vec<_> = payloads
                .iter()
                .map(|(id, payload)| Request { payload, ..Request::new(Kind::Alert, id, &job.correlation) })
                .collect();
            self.store.remember(job, &remembered(&audited_before), &requests).await?;
            self.lanes.wake(Kind::Alert, false);
        }
        for line in &graded.lines {
            self.audit.record(&job.correlation, line)?;
            if let Event::Graded(decision) = line {
                self.metrics.count_reasons(decision.grade.is_some(), decision.reasons);
            }
        }
        needs_write |= graded.has_changes || !state.trusted;
        let write = needs_write
            .then(|| Request::new(Kind::Write, &job.name, &job.correlation).in_background(job.lane.background));
        let memory = remembered(&graded.audited);
        if needs_write || memory != state.memory {
            self.store.remember(job, &memory, write.as_slice()).await?;
        }
        if needs_write || job.lane.background {
            self.lanes.wake(Kind::Write, job.lane.background);
        }
        Ok(reread_at.into_iter().chain(graded.waits_until).min())
    }

    /// Assesses a patient from the store and plans against `held`, off the threads that serve requests.
    pub(super) async fn with_plan<T: Send + 'static>(
        self: &Arc<Self>,
        patient: &str,
        held: Vec<Held>,
        then: impl FnOnce(&Self, &Assessment, &[Flag], Plan) -> T + Send + 'static,
    ) -> Result<T> {
        let (service, patient, evidence) = (self.clone(), patient.to_owned(), self.store.evidence(patient).await?);
        let work = tokio::task::spawn_blocking(move || {
            let chart = service.site.chart(&patient, &evidence);
            let mut assessment = service.site.assessor().assess(&chart, service.clock.now());
            if let Some(Cohort::Study(study)) = &service.settings.cohort {
                assessment.patient.study.get_or_insert_with(|| study.clone());
            }
            let flags = assessment.flags();
            let mut plan = service.site.author(&service.destination).plan(&assessment, &flags, &held)?;
            plan.changes.retain(|change| service.writable.contains(&change.resource.kind()));
            Ok(then(&service, &assessment, &flags, plan))
        });
        work.await.map_err(|_| Error::Other("grading was interrupted".to_owned()))?
    }

    fn conclude(&self, assessment: &Assessment, flags: &[Flag], plan: &Plan, mut memory: Memory) -> Graded {
        let (site, patient) = (&self.site, &assessment.patient);
        let (now, max_age) = (self.clock.now(), self.webhook.settings.max_age);
        let alerter = Alerter {
            wording: site.wording(),
            patient: patient.reference.as_deref().unwrap_or_default(),
            plan,
            max_age,
        };
        if memory.rules != site.digest {
            alerter.carry_over(&assessment.rows, flags, &mut memory.raised, now);
        }
        let alerts = alerter.alerts(flags, &mut memory.raised, now);

        let known = STANDARD.decode(&memory.audited).unwrap_or_default();
        let known: HashSet<&[u8]> = known.chunks(8).collect();
        let (mut audited, mut lines) = (Vec::new(), Vec::new());
        let mut note = |print: u64, line: &dyn Fn() -> Event| {
            audited.extend(print.to_le_bytes());
            lines.extend((!known.contains(&print.to_le_bytes()[..])).then(line));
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
        let waits_until = flags.iter().filter_map(|flag| flag.waits_until).min();
        Graded {
            has_changes: !plan.changes.is_empty(),
            alerts,
            lines,
            audited: STANDARD.encode(audited),
            raised: memory.raised,
            waits_until,
        }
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

/// If an upgrade changes the hash, each decision is audited once more, which does no harm.
fn fingerprint(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}
