//! Grades one patient's course: raises its alerts, audits what is newly decided, and asks for a write if the
//! server should change. The write is a job of its own, so that no alert waits for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use jiff::Timestamp;
use serde_json::json;

use super::Planner;
use super::conclusion::{Conclusion, VitalStatus};
use super::memory::Memory;
use super::planner::Course;
use crate::clock::Clock;
use crate::resources::Alert;
use crate::service::Result;
use crate::service::bells::Bells;
use crate::service::journal::Journal;
use crate::service::reading::Reader;
use crate::store::{Job, Kind, NewExcerpt, PatientState, Request, Store, Trouble};

/// How often a history may fail to load before what there is of it is graded.
const PATIENCE: u32 = 2;

pub struct Reconciler {
    pub planner: Arc<Planner>,
    /// For a history that has yet to be read.
    pub reader: Arc<Reader>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    pub clock: Clock,
    pub dry_run: bool,
    pub noted_minute: AtomicI64,
}

impl Reconciler {
    /// Returns when the patient is to be looked at again.
    pub async fn grade(&self, job: &Job) -> Result<Option<Timestamp>> {
        let Some(state) = self.store.patient_state(&job.name).await? else { return self.pass_on(job).await };
        // A live result does not wait for the periodic reading, which follows it in the background.
        if self.reread_at(&state).is_some_and(|at| at > self.clock.now() || !job.lane.background) {
            return self.grade_stored(job, state).await;
        }
        let loading = self.load(job).await;
        // What has come by poll or notification must alert, even if the history cannot be had.
        if loading.is_err() && job.failures < PATIENCE {
            return loading.map(|()| None);
        }
        // A merge that came to light meanwhile has asked for the right job.
        let state = self.store.patient_state(&job.name).await?;
        let Some(state) = state.filter(|state| state.loaded.is_some() || loading.is_err()) else {
            return loading.map(|()| None);
        };
        let again = self.grade_stored(job, state).await?;
        loading.map(|()| again)
    }

    /// To the record that a merged patient is filed under.
    async fn pass_on(&self, job: &Job) -> Result<Option<Timestamp>> {
        let Some(person) = self.store.person(&job.name).await? else { return Ok(None) };
        let request = Request::new(Kind::Patient, &person.filed_under, &job.correlation);
        self.store.enqueue(&[request.in_background(job.lane.background)]).await?;
        self.bells.wake(Kind::Patient, job.lane.background);
        Ok(Some(self.clock.after(self.reader.reread_interval())))
    }

    fn reread_at(&self, state: &PatientState) -> Option<Timestamp> {
        state.loaded?.checked_add(self.reader.reread_interval()).ok()
    }

    async fn load(&self, job: &Job) -> Result<()> {
        self.reader.load(job).await?;
        if self.reader.polls_each_patient() { self.reader.polled_now().await } else { Ok(()) }
    }

    async fn grade_stored(&self, job: &Job, mut state: PatientState) -> Result<Option<Timestamp>> {
        loop {
            if let Some(evidence) = self.store.evidence_of(&state).await? {
                let graded = self.planner.with_plan(Course { state, evidence }, |planner, planned, sources| {
                    let state = &sources.course.state;
                    let mut conclusion = planner.conclude(&planned, Memory::of(state), state.loaded.is_some());
                    let excerpt = planner.cut_if_due(&planned, &sources, &mut conclusion.memory, &conclusion.audited);
                    (conclusion, excerpt)
                });
                if let Some((state, (conclusion, excerpt))) = graded.await? {
                    return self.act(job, state, conclusion, excerpt).await;
                }
                self.store.end_excerpt(&job.name).await?;
            }
            // A merge has asked for the right job.
            let Some(newer) = self.store.patient_state(&job.name).await? else {
                return Ok(None);
            };
            state = newer;
        }
    }

    async fn act(
        &self,
        job: &Job,
        state: PatientState,
        conclusion: Conclusion,
        excerpt: Option<NewExcerpt>,
    ) -> Result<Option<Timestamp>> {
        let Conclusion { at, alerts, lines, memory, agenda, audited, has_changes, vital_status, waits_until } =
            conclusion;
        self.note_time(at).await?;
        self.tell_of(job, vital_status).await?;
        // Alerts do not wait for the audit log.
        self.raise(job, &alerts, &memory, &agenda).await?;
        if let Err(error) = self.journal.record_all(&job.correlation, &lines) {
            // Nor does the worklist.
            self.store.remember(job, [&memory.to_string(), &agenda], &[]).await?;
            return Err(error);
        }
        let needs_write = has_changes || !state.trusted || state.is_being_written;
        let write = needs_write
            .then(|| Request::new(Kind::Write, &job.name, &job.correlation).in_background(job.lane.background));
        let memory = Memory { audited, ..memory }.to_string();
        if needs_write || memory != state.remembered.memory {
            self.store.remember(job, [&memory, &agenda], write.as_slice()).await?;
        }
        if let Some(excerpt) = excerpt {
            self.store.set_excerpt(job, &state, &excerpt).await?;
        }
        if needs_write || job.lane.background {
            self.bells.wake(Kind::Write, job.lane.background);
        }
        Ok(self.reread_at(&state).into_iter().chain(waits_until).min())
    }

    /// If the clock turns out to have been fast, everyone is graded again. A minute more or less does not matter.
    async fn note_time(&self, time: Timestamp) -> Result<()> {
        let minute = time.as_second() / 60;
        if self.noted_minute.load(Ordering::Relaxed) != minute {
            self.store.graded_at(time).await?;
            self.noted_minute.store(minute, Ordering::Relaxed);
        }
        Ok(())
    }

    /// A death that was entered by mistake would silence a living patient.
    async fn tell_of(&self, job: &Job, status: VitalStatus) -> Result<()> {
        match status {
            VitalStatus::Plausible => {}
            VitalStatus::Mended => self.store.clear(Trouble::ResultAfterDeath, &job.name).await?,
            VitalStatus::Contradicted { by } => {
                let detail = format!("recorded as dead, but {by} is from later and would be flagged");
                if self.store.raise(Trouble::ResultAfterDeath, &job.name, &detail).await? {
                    tracing::error!(
                        "a patient who is recorded as dead has a later result; `toxgrade check` names both"
                    );
                }
            }
        }
        Ok(())
    }

    async fn raise(&self, job: &Job, alerts: &[Alert], memory: &Memory, agenda: &str) -> Result<()> {
        if alerts.is_empty() || self.dry_run {
            return Ok(());
        }
        let payloads: Vec<_> = alerts.iter().map(|alert| (&alert.id, json!(alert).to_string())).collect();
        let requests: Vec<_> = payloads
            .iter()
            .map(|(id, payload)| Request { payload, ..Request::new(Kind::Alert, id, &job.correlation) })
            .collect();
        self.store.remember(job, [&memory.to_string(), agenda], &requests).await?;
        self.bells.wake(Kind::Alert, false);
        Ok(())
    }
}
