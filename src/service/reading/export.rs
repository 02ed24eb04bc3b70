//! The first load by Bulk Data, which goes on after a restart from the last whole file.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use url::Url;

use super::Reader;
use crate::service::{Cohort, Error, Result};
use crate::store::{Arrival, Job, Loading};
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
    /// False where there is no export to be had, and histories are to be searched for instead.
    pub(super) async fn load_by_export(&self, job: &Job, members: &BTreeSet<String>) -> Result<bool> {
        let scope = match &self.settings.cohort {
            _ if !self.settings.bulk_export || !self.server.capabilities.exports => return Ok(false),
            Some(Cohort::All) => "",
            Some(Cohort::Group(group)) => group,
            Some(Cohort::Study(_)) | None => return Ok(false),
        };
        let exported = match self.export(job, scope, members).await {
            Err(Error::Server(error))
                if job.failures >= 2
                    || error.is_declined()
                    || matches!(error, crate::fhir::Error::Unusable { .. } | crate::fhir::Error::Settings(_)) =>
            {
                tracing::warn!("loading by search, because the export failed: {error}");
                false
            }
            other => other.map(|()| true)?,
        };
        self.store.set_for(job, SETTING, "").await?;
        Ok(exported)
    }

    async fn export(&self, job: &Job, scope: &str, members: &BTreeSet<String>) -> Result<()> {
        let client = &self.server.client;
        let digest = digest(members.iter().map(String::as_str).chain([scope]));
        let stored = self.store.setting(SETTING).await?.and_then(|text| serde_json::from_str::<Progress>(&text).ok());
        let mut progress = match stored.filter(|progress| progress.digest == digest) {
            Some(progress) => progress,
            None => Progress { digest, status: client.start_export(scope, &self.kinds(None)).await?, files_done: 0 },
        };
        self.store.set_for(job, SETTING, &serde_json::json!(progress).to_string()).await?;
        let manifest = client.await_export(&progress.status).await?;
        for file in manifest.files.iter().skip(progress.files_done) {
            tracing::info!("loading file {} of the export's {}", progress.files_done + 1, manifest.files.len());
            let mut download = client.download(&manifest, file).await?;
            while let Some(found) = download.next().await? {
                self.take(job, found, Arrival { loading: Loading::Everyone, ..self.arrival(job) }).await?;
            }
            progress.files_done += 1;
            self.store.set_for(job, SETTING, &serde_json::json!(progress).to_string()).await?;
        }
        let everyone = if scope.is_empty() { Some(self.store.monitored().await?) } else { None };
        self.store.mark_loaded(everyone.as_ref().unwrap_or(members)).await?;
        // A patient whom a live result brought in meanwhile has a job already, but more evidence now.
        self.store.review(true, &job.correlation).await?;
        if let Err(error) = client.release_export(&progress.status).await {
            tracing::debug!("the export was not released: {error}");
        }
        Ok(())
    }
}
