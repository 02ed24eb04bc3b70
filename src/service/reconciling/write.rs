//! Brings the server's AdverseEvents and Flags in line with one patient's course.

use std::io::Write as _;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::planner::Course;
use super::{Planner, RulesGuard};
use crate::clock::Clock;
use crate::resources::{Change, Held, Plan};
use crate::service::bells::Bells;
use crate::service::journal::Journal;
use crate::service::server::Server;
use crate::service::{Error, Result};
use crate::store::{Job, Kind, PatientState, Request, Store};

/// Enough for a person's edit to get in the way twice, and for a Flag to learn the id of its event.
const ROUNDS: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    InBatches,
    /// After a refusal, so that a change which is refused again holds up no other.
    OneByOne,
}

/// How one round of planning and writing ended.
enum Round {
    Finished,
    /// It went through, but left something to look at or to write.
    Unfinished,
    Refused,
}

/// What a job has done to our copies of the server's resources.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Copies {
    Unchanged,
    Written,
    /// Read from the server, with people's edits.
    Adopted,
}

/// What one round has to do.
struct Work {
    state: PatientState,
    plan: Plan,
    wants_cut: bool,
}

pub struct Writer {
    pub planner: Arc<Planner>,
    pub guard: RulesGuard,
    pub target: Arc<Server>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    pub clock: Clock,
    pub retry_pause: Duration,
    pub dry_run: bool,
    /// The target turned out to refuse transactions.
    pub writes_singly: AtomicBool,
}

impl Writer {
    pub async fn reconcile(&self, job: &Job) -> Result<()> {
        let Some(before) = self.store.person(&job.name).await? else { return Ok(()) };
        let outcome = self.rounds(job).await;
        // After a merge or an unmerge, another job may have looked at the server while this one wrote.
        let after = self.store.person(&job.name).await?;
        if after.as_ref() != Some(&before) {
            for record in before.records.iter().chain(after.iter().map(|person| &person.filed_under)) {
                self.store.distrust(job, record).await?;
            }
        }
        outcome
    }

    async fn rounds(&self, job: &Job) -> Result<()> {
        let (mut pace, mut copies) = (Pace::InBatches, Copies::Unchanged);
        for _ in 0..ROUNDS {
            let Some(Work { mut state, plan, wants_cut }) = self.plan(job, &mut copies).await? else { return Ok(()) };
            if !plan.changes.is_empty() {
                copies = copies.max(Copies::Written);
            }
            match self.round(job, &mut state, &plan, pace).await? {
                Round::Unfinished => {}
                Round::Refused => pace = Pace::OneByOne,
                // Grading audits disagreements, keeps the agenda and cuts excerpts, and has not seen these copies.
                Round::Finished if copies == Copies::Adopted && plan.has_peoples_word() => {
                    return self.grade_again(job, false).await;
                }
                Round::Finished if copies > Copies::Unchanged && wants_cut && !self.dry_run => {
                    return self.grade_again(job, true).await;
                }
                Round::Finished => return Ok(()),
            }
        }
        Err(Error::Other("the server's resources keep changing under us".to_owned()))
    }

    async fn grade_again(&self, job: &Job, background: bool) -> Result<()> {
        self.store
            .enqueue(&[Request::new(Kind::Patient, &job.name, &job.correlation).in_background(background)])
            .await?;
        self.bells.wake(Kind::Patient, background);
        Ok(())
    }

    /// None while the history is not whole, or if the patient is filed under another record.
    async fn state(&self, job: &Job) -> Result<Option<PatientState>> {
        let state = self.store.patient_state(&job.name).await?;
        Ok(state.filter(|state| state.loaded.is_some()))
    }

    /// Looks at the server first if our copies are in doubt.
    async fn plan(&self, job: &Job, copies: &mut Copies) -> Result<Option<Work>> {
        loop {
            let Some(mut state) = self.state(job).await? else { return Ok(None) };
            if !state.trusted {
                // Any event may have changed, also one that an excerpt leaves out.
                self.store.end_excerpt(&job.name).await?;
                let Some(whole) = self.state(job).await? else { return Ok(None) };
                (state, *copies) = (whole, Copies::Adopted);
                self.adopt(job, &mut state).await?;
            }
            let Some(evidence) = self.store.evidence_of(&state).await? else { continue };
            let planning = self.planner.with_plan(Course { state, evidence }, |planner, planned, sources| {
                (planned.plan, planner.is_worth_cutting(&sources))
            });
            let Some((state, (plan, wants_cut))) = planning.await? else {
                self.store.end_excerpt(&job.name).await?;
                continue;
            };
            // An edited event that a regrading left alone keeps its old mark for good.
            let is_left_alone =
                |held: &Held| plan.disagreements.iter().any(|one| one.computed.is_none() && one.held == *held);
            self.guard.check_events(state.held.iter().filter(|held| !is_left_alone(held))).await?;
            return Ok(Some(Work { state, plan, wants_cut }));
        }
    }

    async fn round(&self, job: &Job, state: &mut PatientState, plan: &Plan, pace: Pace) -> Result<Round> {
        if self.dry_run {
            return self.print(&plan.changes).map(|()| Round::Finished);
        }
        let creates = plan.changes.iter().any(|change| change.prior.is_none());
        match self.write_all(job, state, &plan.changes, pace).await {
            // A Flag has yet to learn the id that the server gave its event.
            Ok(()) if creates && !self.planner.destination.client_ids => Ok(Round::Unfinished),
            Ok(()) if state.trusted => Ok(Round::Finished),
            Ok(()) => Ok(Round::Unfinished),
            Err(Error::Server(error)) if matches!(error.status(), Some(409 | 412)) => Ok(Round::Refused),
            // Servers report a stale version in many ways, so any refusal first has us look again.
            Err(Error::Server(error)) if error.is_declined() && pace == Pace::InBatches => Ok(Round::Refused),
            Err(error) => Err(error),
        }
    }

    fn print(&self, changes: &[Change]) -> Result<()> {
        // Nothing is written, so each look at a patient finds the same changes again.
        if !self.journal.is_news(changes.iter().map(|change| change.resource.to_string()).collect::<Vec<_>>()) {
            return Ok(());
        }
        let writes = self.planner.author().transaction(changes, self.clock.now())?;
        let lines: String = writes.iter().map(|write| format!("{}\n", write.entry())).collect();
        std::io::stdout().write_all(lines.as_bytes()).map_err(|error| Error::Other(format!("standard output: {error}")))
    }
}
