//! A patient's whole history, read by search.

use std::collections::BTreeSet;

use super::Reader;
use crate::audit::Event;
use crate::fhir::Query;
use crate::service::{Error, Result};
use crate::store::{Arrival, Job, Loading, OurCopies, Person, Trouble};

impl Reader {
    /// Reads all of a patient's resources, and asks after each that we have and the server no longer lists.
    pub async fn load(&self, job: &Job) -> Result<()> {
        let arrival = Arrival { loading: Loading::Patient(&job.name), everyone: false, ..self.arrival(job) };
        let Some(person) = self.read_records(job, arrival).await? else { return Ok(()) };
        let mut unseen = self.references(&person).await?;
        unseen.retain(|reference| !person.records.contains(reference));
        for kind in self.kinds(Some(&person.filed_under)).into_iter().filter(|kind| *kind != "Patient") {
            match self.load_kind(job, &person, kind, arrival, &mut unseen).await {
                Err(Error::Server(error)) if kind != "Observation" => {
                    self.optional::<()>(kind, Err(error))?;
                    unseen.retain(|reference| reference.split('/').next() != Some(kind));
                }
                other => other?,
            }
        }
        self.load_entries(job, &person, arrival, &mut unseen).await?;
        // After a restore, the history must not be graded with versions that the server no longer has.
        for record in &person.records {
            let doubted = self.store.doubted(record).await?;
            unseen.extend(doubted.into_iter().filter(|reference| !person.records.contains(reference)));
        }
        for reference in &unseen {
            self.read_one(job, reference, arrival).await?;
        }
        match self.references(&person).await?.is_empty() {
            true => self.missing(job, &job.name).await?,
            false => self.store.clear(Trouble::MissingPatient, &job.name).await?,
        }
        // Otherwise a merge has asked for this job again.
        if self.store.person(&job.name).await?.as_ref() == Some(&person) {
            // Where each poll is a load, that would be too often.
            let copies = if self.polls_each_patient() { OurCopies::Stand } else { OurCopies::AreReadAgain };
            self.store.mark_loaded(&person.records, copies).await?;
        }
        Ok(())
    }

    /// Reads the Patient of each of a person's records, which may lead to more.
    async fn read_records(&self, job: &Job, arrival: Arrival<'_>) -> Result<Option<Person>> {
        let (capabilities, mut read) = (&self.server.capabilities, BTreeSet::new());
        let can_read = ["read", "search-type"].iter().any(|interaction| capabilities.offers("Patient", interaction));
        loop {
            let person = self.store.person(&job.name).await?;
            let mut records = person.iter().flat_map(|person| &person.records);
            let Some(record) = records.find(|record| can_read && !read.contains(*record)).cloned() else {
                return Ok(person);
            };
            self.read_patient(job, &record, arrival).await?;
            self.follow_links_to(job, &record, arrival).await?;
            read.insert(record);
        }
    }

    pub(super) async fn references(&self, person: &Person) -> Result<BTreeSet<String>> {
        let mut references = BTreeSet::new();
        for record in &person.records {
            references.extend(self.store.references(record).await?);
        }
        Ok(references)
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
        person: &Person,
        kind: &'static str,
        arrival: Arrival<'_>,
        unseen: &mut BTreeSet<String>,
    ) -> Result<()> {
        for record in &person.records {
            for query in self.queries(kind, record) {
                let mut scan = self.server.client.scan(query);
                loop {
                    let mut found = match scan.next().await {
                        // A server may refuse a search by a record that it has retired.
                        Err(error) if error.is_declined() && *record != person.survivor => break,
                        Ok(None) => break,
                        page => page?.unwrap_or_default(),
                    };
                    // Other patients' resources are left to the poll, which makes those patients due.
                    found.retain(|found| {
                        found.header.patient.as_ref().is_none_or(|patient| person.records.contains(patient))
                    });
                    for reference in found.iter().filter_map(|found| found.header.reference()) {
                        unseen.remove(&reference);
                    }
                    self.take(job, found, arrival).await?;
                }
            }
        }
        Ok(())
    }

    fn queries(&self, kind: &'static str, record: &str) -> Vec<Query> {
        let (query, categories) = (Query::of(kind).with("patient", record), &self.server.client.settings.categories);
        match self.polls_each_patient() {
            false => vec![query.updated_since(None)],
            true if kind != "Observation" || categories.is_empty() => vec![query],
            true => categories.iter().map(|category| query.clone().with("category", category)).collect(),
        }
    }
}
