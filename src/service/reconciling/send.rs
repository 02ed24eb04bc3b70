//! Sends changes with their Provenance, and stores what came of them.

use std::sync::atomic::Ordering;

use super::write::{Pace, Writer};
use crate::audit::Event;
use crate::fhir::{self, Written};
use crate::resources::{Change, Held, Tag, Write};
use crate::service::{Error, Result};
use crate::store::{self, Job, PatientState};

/// Changes in one transaction, each with its Provenance.
const BATCH: usize = 50;

/// What we know of the server's resources after our writes.
enum Knowledge {
    /// With those of the last batch, as it left them.
    Sure(Vec<Held>),
    /// Until the next round has looked.
    InDoubt,
}

impl Knowledge {
    /// Takes in a resource as a write left it, or that this is not known.
    fn learn(&mut self, resource: Option<Held>) {
        match (&mut *self, resource) {
            (Self::Sure(written), Some(resource)) => written.push(resource),
            _ => *self = Self::InDoubt,
        }
    }
}

impl Writer {
    pub(super) async fn write_all(
        &self,
        job: &Job,
        state: &mut PatientState,
        changes: &[Change],
        pace: Pace,
    ) -> Result<()> {
        let is_single = pace == Pace::OneByOne || self.writes_singly.load(Ordering::Relaxed);
        let (mut outcome, mut knowledge) = (Ok(()), Knowledge::Sure(Vec::new()));
        for changes in changes.chunks(if is_single { 1 } else { BATCH }) {
            // No write goes out that the audit log could not take.
            let references = changes.iter().map(|change| change.resource.reference()).collect();
            self.journal.record(&job.correlation, Event::Writing { patient: job.name.clone(), references })?;
            let created = changes.iter().filter(|change| change.prior.is_none());
            let created: Vec<_> = created.map(|change| change.resource.clone()).collect();
            self.store.doubt(job, state, created.clone()).await?;
            let sent = self.send(changes).await;
            match &sent {
                Ok(answers) => {
                    for (change, written) in changes.iter().zip(answers) {
                        knowledge.learn(self.record(job, change, written).await?);
                    }
                }
                Err(_) => knowledge = Knowledge::InDoubt,
            }
            self.keep(job, state, &created, &mut knowledge).await?;
            match sent {
                Err(Error::Server(error)) if error.is_declined() && changes.len() == 1 => outcome = Err(error.into()),
                other => drop(other?),
            }
        }
        outcome
    }

    async fn keep(
        &self,
        job: &Job,
        state: &mut PatientState,
        created: &[Held],
        knowledge: &mut Knowledge,
    ) -> Result<()> {
        let stored = match knowledge {
            Knowledge::Sure(written) => self.store.settle_write(job, state, created, &std::mem::take(written)).await,
            Knowledge::InDoubt => self.store.renew(job).await,
        };
        if let Err(store::Error::Overtaken) = stored {
            self.store.distrust(job, &job.name).await?;
        }
        Ok(stored?)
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
                // Another would again leave a Provenance for a write that failed.
                Err(error @ fhir::Error::RanAsBatch) => {
                    self.write_singly_from_now(&error);
                    return Err(error.into());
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
        refusal.iter().for_each(|error| self.write_singly_from_now(error));
        Ok(answers)
    }

    fn write_singly_from_now(&self, cause: &fhir::Error) {
        if !self.writes_singly.swap(true, Ordering::Relaxed) {
            tracing::warn!("writing resources one by one, because {cause}");
        }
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
            if let Some(reference) = &written.reference {
                self.claim(job, resource, reference).await?;
            }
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
            self.claim(job, resource, reference).await?;
            return audited.map(|()| None);
        }
        audited.map(|()| Some(resource.stored_as(reference, version)))
    }

    /// A create has met a resource with our id that no search showed, as after an unmerge. The id is this patient's.
    async fn claim(&self, job: &Job, ours: &Held, reference: &str) -> Result<()> {
        Ok(self.store.claim_resource(job, &ours.stored_as(reference, "0")).await?)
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
