//! A patient's whole history, read by search.

use std::collections::BTreeSet;

use super::Reader;
use crate::audit::Event;
use crate::fhir::{Found, Query};
use crate::service::{Error, Result};
use crate::store::{Arrival, Job, Trouble};

impl Reader {
    /// Reads all of a patient's resources, and asks after each that we have and the server no longer lists.
    pub async fn load(&self, job: &Job) -> Result<()> {
        let (patient, client) = (job.name.as_str(), &self.server.client);
        let arrival = Arrival { loading: true, everyone: false, ..self.arrival(job) };
        let mut unseen: BTreeSet<String> = self.store.references(patient).await?.into_iter().collect();
        for kind in self.kinds(Some(patient)) {
            let result = match kind {
                "Patient" => match client.read(patient).await {
                    Ok(found) => self.take_own(job, found.into_iter().collect(), arrival, &mut unseen).await,
                    Err(error) => Err(error.into()),
                },
                _ => self.load_kind(job, kind, arrival, &mut unseen).await,
            };
            match result {
                Err(Error::Server(error)) if kind != "Observation" => {
                    self.optional::<()>(kind, Err(error))?;
                    unseen.retain(|reference| reference.split('/').next() != Some(kind));
                }
                other => other?,
            }
        }
        for reference in &unseen {
            self.read_one(job, reference, arrival).await?;
        }
        match self.store.references(patient).await?.is_empty() {
            true => self.missing(job, patient).await?,
            false => self.store.clear(Trouble::MissingPatient, patient).await?,
        }
        Ok(self.store.mark_loaded(&[patient.to_owned()].into()).await?)
    }

    pub(super) async fn missing(&self, job: &Job, patient: &str) -> Result<()> {
        self.store.raise(Trouble::MissingPatient, patient, "the server does not have this patient").await?;
        if self.journal.is_news("missing") {
            tracing::warn!("the server has nothing of some monitored patients; the audit log names them as `missing`");
        }
        if self.journal.is_news(("missing", patient)) {
            self.journal.record(&job.correlation, Event::Missing { patient: patient.to_owned() })?;
        }
        Ok(())
    }

    async fn load_kind(
        &self,
        job: &Job,
        kind: &'static str,
        arrival: Arrival<'_>,
        unseen: &mut BTreeSet<String>,
    ) -> Result<()> {
        let query = Query::of(kind).with("patient", &job.name);
        let queries = match self.polls_each_patient() {
            false => vec![query.updated_since(None)],
            true if kind != "Observation" || self.server.client.settings.categories.is_empty() => vec![query],
            true => self
                .server
                .client
                .settings
                .categories
                .iter()
                .map(|category| query.clone().with("category", category))
                .collect(),
        };
        for query in queries {
            let mut scan = self.server.client.scan(query);
            while let Some(found) = scan.next().await? {
                self.take_own(job, found, arrival, unseen).await?;
            }
        }
        Ok(())
    }

    /// Leaves other patients' resources to the poll, which makes those patients due.
    async fn take_own(
        &self,
        job: &Job,
        mut found: Vec<Found>,
        arrival: Arrival<'_>,
        unseen: &mut BTreeSet<String>,
    ) -> Result<()> {
        found.retain(|found| found.header.patient.as_ref().is_none_or(|patient| *patient == job.name));
        for reference in found.iter().filter_map(|found| found.header.reference()) {
            unseen.remove(&reference);
        }
        self.take(job, found, arrival).await
    }
}
