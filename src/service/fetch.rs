//! From the server into the store: one resource, a page of them, or a patient's whole history.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::specimen::SPECIMEN;
use super::{Cohort, Result, Service};
use crate::audit::{Event, Version};
use crate::fhir::{Found, Query};
use crate::intake::{Origin, Record, Start, medication_of, relative};
use crate::store::{Arrival, Job, Kind, Update};

pub const EVIDENCE: [&str; 2] = ["Observation", "QuestionnaireResponse"];
const TREATMENT: [&str; 3] = ["MedicationAdministration", "Procedure", "ResearchSubject"];

impl Service {
    /// The types that we read of a patient, or of any. Treatment is looked for only where the roster has no start.
    pub(super) fn kinds(&self, patient: Option<&str>) -> Vec<&'static str> {
        let roster = &self.site.roster.0;
        let has_start = match patient {
            Some(patient) => roster.get(patient).is_some_and(|listed| listed.start.is_some()),
            None => self.settings.cohort.is_none() && roster.values().all(|listed| listed.start.is_some()),
        };
        let kinds =
            EVIDENCE.into_iter().chain(["Patient", SPECIMEN]).chain(TREATMENT.into_iter().filter(|_| !has_start));
        kinds.filter(|kind| *kind == "Observation" || self.source.capabilities.offers(kind, "search-type")).collect()
    }

    pub(super) fn arrival<'a>(&self, job: &'a Job) -> Arrival<'a> {
        Arrival {
            correlation: &job.correlation,
            everyone: self.settings.cohort == Some(Cohort::All),
            loading: false,
            direct: false,
        }
    }

    /// Reads what a notification named. Its payload is never believed.
    pub(super) async fn read(&self, job: &Job) -> Result<()> {
        self.read_one(job, &job.name, self.arrival(job)).await
    }

    async fn read_one(&self, job: &Job, reference: &str, arrival: Arrival<'_>) -> Result<()> {
        let arrival = Arrival { direct: true, ..arrival };
        match self.source.client.read(reference).await? {
            Some(found) => self.take(job, vec![found], arrival).await,
            None => self.store_updates(job, &[Update::Deleted { reference: reference.to_owned() }], arrival).await,
        }
    }

    pub(super) async fn take(&self, job: &Job, found: Vec<Found>, arrival: Arrival<'_>) -> Result<()> {
        let mut updates = self.specimens_of(&found, arrival).await?;
        let mut medications = foldhash::HashMap::default();
        for found in found {
            let specimen = if found.header.kind.as_deref() == Some(SPECIMEN) {
                Some(self.specimen(&found, None).await?)
            } else {
                None
            };
            let Found { header, json } = found;
            let (kind, reference) = (header.kind.as_deref().unwrap_or_default(), header.reference());
            let (patient, body) = match kind {
                // Of a Patient we keep no name or address.
                "Patient" => {
                    let patient: Value = serde_json::from_str(&json).unwrap_or_default();
                    let kept = json!({"resourceType": kind, "id": header.id, "gender": patient["gender"], "birthDate": patient["birthDate"]});
                    (reference.clone(), kept.to_string())
                }
                _ if TREATMENT.contains(&kind) => self.treatment(json, &mut medications).await?,
                _ => specimen.unwrap_or_else(|| (header.patient.clone(), json)),
            };
            let patient = patient.filter(|patient| relative(patient) == Some(patient));
            if (reference.is_none() || (patient.is_none() && EVIDENCE.contains(&kind))) && self.is_news(&body) {
                let reason = if reference.is_none() { "malformed" } else { "no-patient" };
                self.metrics.count_result("ungraded", reason);
                let observation = reference.clone().or_else(|| header.id.clone());
                let version = header.revision.version.as_deref().map(str::to_owned);
                self.audit(job, Event::Unplaced { observation, version, reasons: vec![reason] })?;
            }
            updates.extend(reference.map(|reference| Update::Read {
                reference,
                patient,
                revision: header.revision.clone(),
                body,
            }));
        }
        self.store_updates(job, &updates, arrival).await
    }

    async fn store_updates(&self, job: &Job, updates: &[Update], arrival: Arrival<'_>) -> Result<()> {
        let news = self.store.ingest(updates, arrival).await?;
        if news.is_empty() {
            return Ok(());
        }
        self.lanes.wake(Kind::Patient, false);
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
        self.audit(job, Event::Read { read, deleted }).unwrap_or_else(|error| tracing::error!("{error}"));
        Ok(())
    }

    /// A resource that starts treatment with its patient; any other with none, so that it is not kept.
    async fn treatment(
        &self,
        json: String,
        medications: &mut foldhash::HashMap<String, Value>,
    ) -> Result<(Option<String>, String)> {
        let start_in = |json: &str| {
            let mut start = None;
            self.site.intake().read(json, Origin { name: "", line: 1 }, |record| {
                if let Record::Start(patient, found) = record {
                    start = Some((patient, found));
                }
            });
            start
        };
        let mut body = json;
        if let Some((_, Start::Administration(..))) = start_in(&body) {
            let mut administration: Value = serde_json::from_str(&body).unwrap_or_default();
            let reference = medication_of(&administration)
                .and_then(relative)
                .filter(|reference| reference.starts_with("Medication/"));
            if let Some(reference) = reference.map(str::to_owned) {
                if !medications.contains_key(&reference) {
                    let medication = self.optional("Medication", self.source.client.read(&reference).await)?.flatten();
                    medications.insert(
                        reference.clone(),
                        medication.map(|found| found.value()["code"].take()).unwrap_or_default(),
                    );
                }
                administration["contained"] = json!([{"resourceType": "Medication", "code": medications[&reference]}]);
                body = administration.to_string();
            }
        }
        let patient = start_in(&body)
            .filter(|(_, start)| !matches!(start, Start::Administration(..)))
            .map(|(patient, _)| patient);
        Ok((patient, body))
    }

    /// None where the server declines something that we can do without, which is said once.
    pub(super) fn optional<T>(
        &self,
        what: &str,
        result: std::result::Result<T, crate::fhir::Error>,
    ) -> Result<Option<T>> {
        match result {
            Err(error) if error.is_declined() => {
                if self.is_news(("declined", what)) {
                    tracing::warn!("going on without {what}: {error}");
                }
                Ok(None)
            }
            other => Ok(Some(other?)),
        }
    }

    /// Reads all of a patient's resources, and asks after each that we have and the server no longer lists.
    pub(super) async fn load(&self, job: &Job) -> Result<()> {
        let (patient, client) = (job.name.as_str(), &self.source.client);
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
                Err(super::Error::Server(error)) if kind != "Observation" => {
                    self.optional::<()>(kind, Err(error))?;
                    unseen.retain(|reference| reference.split('/').next() != Some(kind));
                }
                other => other?,
            }
        }
        for reference in &unseen {
            self.read_one(job, reference, arrival).await?;
        }
        if self.store.references(patient).await?.is_empty() && self.is_news(("missing", patient)) {
            if self.is_news("missing") {
                tracing::warn!(
                    "the server has nothing of some monitored patients; the audit log names them as `missing`"
                );
            }
            self.audit(job, Event::Missing { patient: patient.to_owned() })?;
        }
        Ok(self.store.mark_loaded(&[patient.to_owned()].into()).await?)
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
            true if kind != "Observation" || self.source.client.settings.categories.is_empty() => vec![query],
            true => self
                .source
                .client
                .settings
                .categories
                .iter()
                .map(|category| query.clone().with("category", category))
                .collect(),
        };
        for query in queries {
            let mut scan = self.source.client.scan(query);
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
