//! Grades one patient's course: raises its alerts, audits what is newly decided, and asks for a write if the
//! server should change. The write is a job of its own, so that no alert waits for it.

use super::Planner;
use crate::clock::Clock;
use crate::service::Result;
use crate::service::bells::Bells;
use crate::service::journal::Journal;
use crate::service::reading::Reader;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use foldhash::HashSet;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::assess::{Assessment, Flag, Row};
use crate::audit::{Decision, Event};
use crate::resources::{Alert, Alerter, Plan, Raised};
use crate::store::{Job, Kind, PatientState, Request, Store};

/// How often a history may fail to load before what there is of it is graded.
const PATIENCE: u32 = 2;

/// What is kept of a patient from one grading to the next.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
struct Memory {
    /// Eight bytes for each decision in the audit log that still holds, in Base64.
    audited: String,
    raised: Vec<Raised>,
    /// The ids of the latest alerts that were withdrawn.
    withdrawn: Vec<String>,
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
    withdrawn: Vec<String>,
    waits_until: Option<Timestamp>,
}

pub struct Reconciler {
    pub planner: Arc<Planner>,
    /// For a history that has yet to be read.
    pub reader: Arc<Reader>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    pub clock: Clock,
    /// A result that is older than this alerts nobody.
    pub max_age: SignedDuration,
    pub dry_run: bool,
}

impl Reconciler {
    pub async fn grade(&self, job: &Job) -> Result<Option<Timestamp>> {
        // Asked first: a write that is under way may have read the evidence before the news that we have.
        let mut needs_write = self.store.has_job(Kind::Write, &job.name).await?;
        let Some(state) = self.store.patient_state(&job.name).await? else { return Ok(None) };
        let interval = self.reader.reread_interval();
        let (mut reread_at, mut loading) = (state.loaded.and_then(|loaded| loaded.checked_add(interval).ok()), Ok(()));
        // A live result does not wait for the periodic reading, which follows it in the background.
        if reread_at.is_none_or(|at| at <= self.clock.now() && job.lane.background) {
            loading = self.load(job, &state).await;
            reread_at = Some(self.clock.after(interval));
        }
        // What has come by poll or notification must alert, even if the history cannot be had.
        if job.failures < PATIENCE {
            loading = Ok(loading?);
        }

        let memory: Memory = serde_json::from_str(&state.memory).unwrap_or_default();
        let audited_before = memory.audited.clone();
        let (evidence, max_age) = (self.store.evidence(&job.name).await?, self.max_age);
        let conclude = move |planner: &Planner, assessment: &Assessment, flags: &[Flag], plan: Plan| {
            planner.conclude(assessment, flags, &plan, memory, max_age)
        };
        let graded = self.planner.with_plan(&job.name, evidence, state.held, conclude).await?;
        let remembered = |audited: &str| {
            json!(Memory {
                audited: audited.to_owned(),
                raised: graded.raised.clone(),
                withdrawn: graded.withdrawn.clone(),
                rules: self.planner.site.digest.clone()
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
            self.bells.wake(Kind::Alert, false);
        }
        for line in graded.lines {
            self.journal.record(&job.correlation, line)?;
        }
        needs_write |= graded.has_changes || !state.trusted;
        let write = needs_write
            .then(|| Request::new(Kind::Write, &job.name, &job.correlation).in_background(job.lane.background));
        let memory = remembered(&graded.audited);
        if needs_write || memory != state.memory {
            self.store.remember(job, &memory, write.as_slice()).await?;
        }
        if needs_write || job.lane.background {
            self.bells.wake(Kind::Write, job.lane.background);
        }
        loading.map(|()| reread_at.into_iter().chain(graded.waits_until).min())
    }

    async fn load(&self, job: &Job, state: &PatientState) -> Result<()> {
        self.reader.load(job).await?;
        match self.reader.polls_each_patient() {
            true => self.reader.polled_now().await,
            false if state.loaded.is_some() => Ok(self.store.distrust(job).await?),
            false => Ok(()),
        }
    }
}

impl Planner {
    fn conclude(
        &self,
        assessment: &Assessment,
        flags: &[Flag],
        plan: &Plan,
        mut memory: Memory,
        max_age: SignedDuration,
    ) -> Graded {
        let (site, patient) = (&self.site, &assessment.patient);
        let now = self.clock.now();
        let alerter = Alerter {
            wording: site.wording(),
            patient: patient.reference.as_deref().unwrap_or_default(),
            plan,
            max_age,
            withdrawn: &memory.withdrawn,
        };
        if memory.rules != site.digest {
            alerter.carry_over(&assessment.rows, flags, &mut memory.raised, now);
        }
        let alerts = alerter.alerts(flags, &mut memory.raised, now);
        memory.withdrawn.extend(alerts.iter().filter_map(|alert| alert.withdraws.clone()));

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
            withdrawn: memory.withdrawn,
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
