//! From the server into the store: one resource, or a page of them.

use super::patient::kept_of_patient;
use super::specimen::SPECIMEN;
use super::treatment::Medications;
use super::{EVIDENCE, Reader, STARTS};
use crate::audit::{Event, Version};
use crate::fhir::{self, Found};
use crate::intake::{DOSE_TYPES, relative};
use crate::service::Result;
use crate::store::{Arrival, Ingested, Job, Kind, Trouble, Update, Way};

impl Reader {
    /// Reads what a notification named. Its payload is never believed.
    pub async fn read(&self, job: &Job) -> Result<()> {
        match job.name.starts_with("Patient/") {
            true => self.read_patient(job, &job.name, self.arrival(job)).await.map(drop),
            false => self.read_one(job, &job.name, self.arrival(job)).await,
        }
    }

    pub(super) async fn read_one(&self, job: &Job, reference: &str, arrival: Arrival<'_>) -> Result<()> {
        let having = self.store.revision(reference).await?;
        let arrival = Arrival { way: Way::Read { having: having.as_ref() }, ..arrival };
        let answer = match self.is_entry_elsewhere(reference) {
            true => self.read_entry(job, reference).await,
            false => self.server.client.read(reference).await,
        };
        match answer {
            Ok(Some(found)) => self.take(job, vec![found], arrival).await,
            Ok(None) => self.store_updates(job, &[Update::Deleted { reference: reference.to_owned() }], arrival).await,
            Err(error) if error.is_declined() => self.refused(job, reference, &error).await,
            Err(error) => Err(error.into()),
        }
    }

    /// A refusal costs that one resource. A copy that we have stands, since it may only be hidden from us.
    async fn refused(&self, job: &Job, reference: &str, error: &fhir::Error) -> Result<()> {
        if self.store.raise(Trouble::RefusedResult, reference, &error.in_full()).await? {
            tracing::warn!("going on without one resource, which `toxgrade check` names: {error}");
            self.journal
                .note(&job.correlation, Event::Refused { reference: reference.to_owned(), status: error.status() });
        }
        Ok(())
    }

    pub(super) async fn take(&self, job: &Job, found: Vec<Found>, arrival: Arrival<'_>) -> Result<()> {
        self.follow_changed_links(job, &found, arrival).await?;
        let mut updates = self.specimens_of(&found, arrival).await?;
        let mut medications = Medications::default();
        for found in found {
            let specimen = if found.header.kind.as_deref() == Some(SPECIMEN) {
                Some(self.specimen(&found, None).await?)
            } else {
                None
            };
            let Found { header, json } = found;
            let (kind, reference) = (header.kind.as_deref().unwrap_or_default(), header.reference());
            let (patient, body) = match kind {
                "Patient" => (reference.clone(), kept_of_patient(&json)),
                _ if DOSE_TYPES.contains(&kind) || STARTS.contains(&kind) => {
                    self.treatment(json, arrival, &mut medications).await?
                }
                _ => specimen.unwrap_or_else(|| (header.patient.clone(), json)),
            };
            let patient = patient.filter(|patient| relative(patient) == Some(patient));
            if (reference.is_none() || (patient.is_none() && EVIDENCE.contains(&kind))) && self.journal.is_news(&body) {
                let reason = if reference.is_none() { "malformed" } else { "no-patient" };
                let observation = reference.clone().or_else(|| header.id.clone());
                let version = header.revision.version.as_deref().map(str::to_owned);
                self.journal
                    .record(&job.correlation, Event::Unplaced { observation, version, reasons: vec![reason] })?;
            }
            updates.extend(reference.map(|reference| Update::Read {
                reference,
                patient,
                revision: header.revision.clone(),
                body,
            }));
        }
        let losing = self.follow_moves(job, &updates, arrival).await?;
        self.store_updates(job, &updates, arrival).await?;
        for patient in losing {
            self.tell_if_all_moved(&patient).await?;
        }
        Ok(())
    }

    pub(super) async fn store_updates(&self, job: &Job, updates: &[Update], arrival: Arrival<'_>) -> Result<()> {
        let Ingested { news, went_back } = self.store.ingest(updates, arrival).await?;
        if went_back {
            self.after_restore(job).await?;
        }
        if news.is_empty() {
            return Ok(());
        }
        self.bells.wake(Kind::Patient, false);
        let (mut read, mut deleted) = (Vec::new(), Vec::new());
        for update in news {
            match update {
                Update::Deleted { reference } => deleted.push(reference.clone()),
                Update::Read { reference, revision, .. } => {
                    let version = revision.version.as_deref().map(str::to_owned);
                    read.push(Version { reference: reference.clone(), version });
                }
            }
        }
        // The results are stored, and their alerts must go out. A failing audit log stops the writes instead.
        self.journal.note(&job.correlation, Event::Read { read, deleted });
        Ok(())
    }
}
