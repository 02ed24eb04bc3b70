//! Brings the server's AdverseEvents and Flags in line with one patient's course.

use super::{Planner, RulesGuard};
use crate::clock::Clock;
use crate::service::bells::Bells;
use crate::service::journal::Journal;
use crate::service::server::Server;
use crate::service::{Error, Result};
use std::collections::BTreeMap;
use std::io::Write as _;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::audit::Event;
use crate::fhir::{self, Written};
use crate::resources::{Change, Held, Tag, Write};
use crate::store::{self, Job, Kind, PatientState, Request, Store};

/// Changes in one transaction, each with its Provenance.
const BATCH: usize = 50;
/// Enough for a person's edit to get in the way twice, and for a Flag to learn the id of its event.
const ROUNDS: usize = 5;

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
        let Some(mut state) = self.store.patient_state(&job.name).await?.filter(|state| state.loaded.is_some()) else {
            return Ok(());
        };
        let (mut looked, mut declined) = (false, false);
        for _ in 0..ROUNDS {
            if !state.trusted {
                self.adopt(job, &mut state).await?;
                looked = true;
            }
            let evidence = self.store.evidence(&job.name).await?;
            let plan = self.planner.with_plan(&job.name, evidence, state.held.clone(), |_, _, _, plan| plan).await?;
            // An edited event that a regrading left alone keeps its old mark for good.
            let is_left_alone =
                |held: &Held| plan.disagreements.iter().any(|one| one.computed.is_none() && one.held == *held);
            self.guard.check_events(state.held.iter().filter(|held| !is_left_alone(held))).await?;
            let learns_ids =
                !self.planner.destination.client_ids && plan.changes.iter().any(|change| change.prior.is_none());
            // Servers report a stale version in many ways, so any refusal first has us look again. If it then
            // recurs, each change goes alone, and one that is refused holds up no other.
            match self.write_all(job, &mut state, &plan.changes, if declined { 1 } else { BATCH }).await {
                Ok(()) if self.dry_run || (state.trusted && !learns_ids) => {
                    if looked && !plan.disagreements.is_empty() {
                        self.store.enqueue(&[Request::new(Kind::Patient, &job.name, &job.correlation)]).await?;
                        self.bells.wake(Kind::Patient, false);
                    }
                    return Ok(());
                }
                Ok(()) => {}
                Err(Error::Server(error))
                    if error.is_declined() && (!declined || matches!(error.status(), Some(409 | 412))) =>
                {
                    declined = true
                }
                Err(error) => return Err(error),
            }
        }
        Err(Error::Other("the server's resources keep changing under us".to_owned()))
    }

    /// Reads our resources as the server has them now, with people's edits.
    async fn adopt(&self, job: &Job, state: &mut PatientState) -> Result<()> {
        let (target, code) = (&self.target, Tag::code_of_patient(&job.name));
        let mut found = BTreeMap::new();
        for kind in ["AdverseEvent", "Flag"].into_iter().filter(|kind| self.planner.writable.contains(kind)) {
            found.extend(
                target.tagged(kind, Tag::Patient, &code).await?.into_iter().map(|held| (held.reference(), held)),
            );
        }
        // A search index can lag behind the resources.
        for reference in state.held.iter().map(Held::reference) {
            if !found.contains_key(&reference) {
                found.extend(target.client.read(&reference).await?.map(|one| (reference, Held::new(one.value()))));
            }
        }
        // Someone's copy of an event has its tags too, and is not ours to touch.
        let is_copy = |held: &Held| {
            held.tag(Tag::Id).is_some_and(|id| held.id() != id && found.contains_key(&format!("{}/{id}", held.kind())))
        };
        let held: Vec<Held> = found.values().filter(|held| !is_copy(held)).cloned().collect();
        let is_known = |one: &Held| {
            state.held.iter().any(|known| known.reference() == one.reference() && known.version() == one.version())
        };
        for one in held.iter().filter(|one| !is_known(one)) {
            let found = Event::Found {
                patient: job.name.clone(),
                reference: one.reference(),
                version: one.version().map(str::to_owned),
                term: one.tag(Tag::Term).map(str::to_owned),
                grade: one.grade(),
                state: one.state().to_owned(),
            };
            self.journal.record(&job.correlation, found)?;
        }
        Ok(self.store.settle(job, state, held).await?)
    }

    async fn write_all(&self, job: &Job, state: &mut PatientState, changes: &[Change], batch: usize) -> Result<()> {
        if self.dry_run {
            // Nothing is written, so each look at a patient finds the same changes again.
            if !self.journal.is_news(changes.iter().map(|change| change.resource.to_string()).collect::<Vec<_>>()) {
                return Ok(());
            }
            let writes = self.planner.author().transaction(changes, self.clock.now())?;
            let lines: String = writes.iter().map(|write| format!("{}\n", write.entry())).collect();
            return std::io::stdout()
                .write_all(lines.as_bytes())
                .map_err(|error| Error::Other(format!("standard output: {error}")));
        }
        let (mut outcome, mut unsure) = (Ok(()), false);
        for changes in changes.chunks(if self.writes_singly.load(Ordering::Relaxed) { 1 } else { batch }) {
            // No write goes out that the audit log could not take.
            let references: Vec<_> = changes.iter().map(|change| change.resource.reference()).collect();
            self.journal.record(&job.correlation, Event::Writing { patient: job.name.clone(), references })?;
            self.store.doubt(job, state).await?;
            let sent = self.send(changes).await;
            let mut held = state.held.clone();
            for (change, written) in changes.iter().zip(sent.iter().flatten()) {
                match self.record(job, change, written).await? {
                    Some(now) => {
                        held.retain(|old| old.reference() != now.reference());
                        held.push(now);
                    }
                    None => unsure = true,
                }
            }
            unsure |= sent.is_err();
            let stored = if unsure { self.store.renew(job).await } else { self.store.settle(job, state, held).await };
            if let Err(store::Error::Overtaken) = stored {
                self.store.distrust(job).await?;
            }
            stored?;
            match sent {
                Err(Error::Server(error)) if error.is_declined() && changes.len() == 1 => outcome = Err(error.into()),
                other => drop(other?),
            }
        }
        outcome
    }

    /// One answer for each change.
    async fn send(&self, changes: &[Change]) -> Result<Vec<Written>> {
        let (author, client, now) = (self.planner.author(), &self.target.client, self.clock.now());
        let is_provenance = |write: &Write| write.resource["resourceType"] == "Provenance";
        let mut refusal = None;
        if !self.writes_singly.load(Ordering::Relaxed) {
            let mut writes = author.transaction(changes, now)?;
            writes.retain(|write| !is_provenance(write) || self.planner.writable.contains(&"Provenance"));
            match client.transact(&writes).await {
                Err(error) if changes.len() == 1 && matches!(error.status(), Some(403..=405 | 501)) => {
                    refusal = Some(error)
                }
                answers => {
                    return Ok(writes
                        .iter()
                        .zip(answers?)
                        .filter(|(write, _)| !is_provenance(write))
                        .map(|(_, written)| written)
                        .collect());
                }
            }
        }
        let mut answers = Vec::new();
        for change in changes {
            let written = client.write(&author.write(change)).await?;
            let provenance = author.provenance(change, written.reference.as_deref().unwrap_or_default(), now)?;
            if let Some(provenance) = provenance.filter(|_| self.planner.writable.contains(&"Provenance")) {
                self.write_provenance(&provenance).await;
            }
            answers.push(written);
        }
        if let Some(error) = refusal.filter(|_| !self.writes_singly.swap(true, Ordering::Relaxed)) {
            tracing::warn!("writing resources one by one, because {error}");
        }
        Ok(answers)
    }

    /// Its event is written already, so there is no later round that would make up for it.
    async fn write_provenance(&self, provenance: &Write) {
        use backon::Retryable;
        let backoff = backon::ExponentialBuilder::new().with_min_delay(self.retry_pause).with_jitter();
        let write = || self.target.client.write(provenance);
        if let Err(error) = write.retry(backoff).when(|error: &fhir::Error| !error.is_declined()).await {
            tracing::error!("a Provenance was not written, and only the audit log has its content: {error}");
        }
    }

    /// Audits a write, and returns the resource as the server now has it, unless that is in doubt.
    async fn record(&self, job: &Job, change: &Change, written: &Written) -> Result<Option<Held>> {
        let (resource, prior) = (&change.resource, change.prior.as_ref());
        if prior.is_none() && !self.planner.destination.client_ids && !written.created {
            return Ok(None);
        }
        let links = || resource.links().into_iter().map(str::to_owned).collect();
        let line = Event::Written {
            patient: job.name.clone(),
            reference: written.reference.clone(),
            version: written.version.clone(),
            term: resource.tag(Tag::Term).map(str::to_owned),
            grade_before: prior.and_then(Held::grade),
            grade_after: resource.grade(),
            state_before: prior.map(|prior| prior.state().to_owned()),
            state_after: resource.state().to_owned(),
            evidence: change.grounds.as_ref().map_or_else(links, |grounds| grounds.evidence.clone()),
            rule: change.grounds.as_ref().map(|grounds| grounds.rule.clone()),
            rules_digest: self.planner.site.digest.clone(),
        };
        let audited = self.journal.record(&job.correlation, line);
        let Some((reference, version)) = written.reference.as_ref().zip(written.version.as_ref()) else {
            return audited.map(|()| None);
        };
        if let Some(earlier) = version.parse::<u64>().ok().filter(|version| prior.is_none() && *version > 1) {
            self.restore(job, reference, earlier).await?;
            return audited.map(|()| None);
        }
        audited.map(|()| Some(resource.stored_as(reference, version)))
    }

    /// A create cannot be guarded on every server. Where ours overwrote something, that is put back, and the
    /// next round merges with it.
    async fn restore(&self, job: &Job, reference: &str, version: u64) -> Result<()> {
        let Some(earlier) = self.target.client.read(&format!("{reference}/_history/{}", version - 1)).await? else {
            return Ok(());
        };
        let earlier = Held::new(earlier.value());
        let written = self.target.client.write(&Write::update(&earlier, Some(&version.to_string()))).await?;
        let line = Event::Restored {
            patient: job.name.clone(),
            reference: reference.to_owned(),
            version: written.version,
            grade: earlier.grade(),
            state: earlier.state().to_owned(),
        };
        self.journal.record(&job.correlation, line)
    }
}
