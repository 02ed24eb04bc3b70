//! The first load by Bulk Data, which goes on after a restart from the last whole file.

use std::collections::BTreeSet;
use std::convert::Infallible;

use serde::{Deserialize, Serialize};
use url::Url;

use super::Reader;
use crate::fhir;
use crate::service::{Cohort, Error, Result};
use crate::store::{Arrival, Job, Kind, Loading, OurCopies, Request};
use crate::text::digest;

const SETTING: &str = "export";

#[derive(Deserialize, Serialize)]
struct Progress {
    /// Of the cohort that was exported.
    digest: String,
    status: Url,
    files_done: usize,
}

impl Reader {
    /// What would be exported: a Group, or with an empty name everything.
    fn export_scope(&self) -> Option<&str> {
        match self.settings.cohort.as_ref()? {
            _ if !self.settings.bulk_export || !self.server.capabilities.exports => None,
            Cohort::All => Some(""),
            Cohort::Group(group) => Some(group),
            Cohort::Study(_) => None,
        }
    }

    pub(super) async fn awaits_export(&self) -> Result<bool> {
        Ok(self.export_scope().is_some() && !self.is_first_load_done().await?)
    }

    /// False where there is no export to be had, and histories are to be searched for instead.
    pub(super) async fn load_by_export(&self, job: &Job, members: &BTreeSet<String>) -> Result<bool> {
        // Medplum never finishes the export of an empty Group.
        let Some(scope) = self.export_scope().filter(|scope| scope.is_empty() || !members.is_empty()) else {
            return Ok(false);
        };
        let outcome = tokio::select! {
            outcome = self.export(job, scope, members) => outcome,
            never = self.admit_newcomers(job, members.clone()) => match never {},
        };
        let exported = match outcome {
            Err(Error::Server(error)) if job.failures >= 2 || is_lasting(&error) => {
                tracing::warn!("loading by search, because the export failed: {error}");
                false
            }
            other => other.map(|()| true)?,
        };
        self.release_export(job).await?;
        Ok(exported)
    }

    /// An export can take long, and whoever joins the cohort meanwhile does not wait for it.
    async fn admit_newcomers(&self, job: &Job, mut known: BTreeSet<String>) -> Infallible {
        loop {
            tokio::time::sleep(self.settings.upkeep_interval.unsigned_abs()).await;
            let admitted = async {
                for newcomer in &self.monitor_members().await? - &known {
                    let request = Request::new(Kind::Patient, &newcomer, &job.correlation);
                    self.store.enqueue(&[request.in_background(true)]).await?;
                    known.insert(newcomer);
                }
                Ok::<_, Error>(())
            };
            admitted.await.unwrap_or_else(|error| tracing::warn!("the cohort could not be read again: {error}"));
        }
    }

    async fn progress(&self) -> Result<Option<Progress>> {
        Ok(self.store.setting(SETTING).await?.and_then(|text| serde_json::from_str(&text).ok()))
    }

    async fn set_progress(&self, job: &Job, progress: &Progress) -> Result<()> {
        Ok(self.store.set_for(job, SETTING, &serde_json::json!(progress).to_string()).await?)
    }

    /// Lets the server stop the export, and delete the patients' data in its files.
    async fn release_export(&self, job: &Job) -> Result<()> {
        if let Some(progress) = self.progress().await?
            && let Err(error) = self.server.client.release_export(&progress.status).await
        {
            tracing::debug!("the export was not released: {error}");
        }
        Ok(self.store.set_for(job, SETTING, "").await?)
    }

    async fn start_or_resume(&self, job: &Job, scope: &str, members: &BTreeSet<String>) -> Result<Progress> {
        let digest = digest(members.iter().map(String::as_str).chain([scope]));
        if let Some(progress) = self.progress().await?.filter(|progress| progress.digest == digest) {
            return Ok(progress);
        }
        self.release_export(job).await?;
        let (status, pause) = self.server.client.start_export(scope, &self.kinds(None)).await?;
        let progress = Progress { digest, status, files_done: 0 };
        self.set_progress(job, &progress).await?;
        tokio::time::sleep(pause).await;
        Ok(progress)
    }

    async fn export(&self, job: &Job, scope: &str, members: &BTreeSet<String>) -> Result<()> {
        let (client, mut progress) = (&self.server.client, self.start_or_resume(job, scope, members).await?);
        let arrival = Arrival { loading: Loading::Everyone, ..self.arrival(job) };
        let manifest = client.await_export(&progress.status).await?;
        for file in manifest.files.iter().skip(progress.files_done) {
            tracing::info!("loading file {} of the export's {}", progress.files_done + 1, manifest.files.len());
            let mut download = client.download(&manifest, file).await?;
            while let Some(found) = download.next().await? {
                self.take(job, found, arrival).await?;
            }
            progress.files_done += 1;
            self.set_progress(job, &progress).await?;
        }
        let loaded = match scope {
            "" => self.store.monitored().await?,
            _ => self.whole_in_export(job, members, arrival).await?,
        };
        self.store.mark_loaded(&loaded, OurCopies::AreReadAgain).await?;
        // A patient whom a live result brought in meanwhile has a job already, but more evidence now.
        Ok(self.store.review(true, &job.correlation).await?)
    }

    /// A Group's export has nothing of a record outside it, into which a member may have been merged. A member of
    /// whom it has nothing is left to a search, which tells a merge from a mistyped id.
    async fn whole_in_export(
        &self,
        job: &Job,
        members: &BTreeSet<String>,
        arrival: Arrival<'_>,
    ) -> Result<BTreeSet<String>> {
        let mut whole = BTreeSet::new();
        for member in members {
            if !self.store.references(member).await?.is_empty() {
                self.follow_links_to(job, member, arrival).await?;
                whole.insert(member.clone());
            }
        }
        Ok(whole)
    }
}

/// Whether another try would end the same way.
fn is_lasting(error: &fhir::Error) -> bool {
    error.is_declined() || matches!(error, fhir::Error::Unusable { .. } | fhir::Error::Settings(_))
}
