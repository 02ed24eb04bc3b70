//! Reads back what clinicians entered on the review screen, where the search for a patient's results would miss it:
//! on a second server, or on one that is searched by category.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Reader;
use crate::fhir::{self, Found, Query};
use crate::resources::{Held, Tag, is_entry};
use crate::service::Result;
use crate::store::{Arrival, Job, Person};

const WHAT: &str = "what was entered on the review screen";

fn among_results(found: &Found) -> Option<Found> {
    Held::new(found.value()).among_results().map(|entry| Found::new(&entry.to_string()))
}

impl Reader {
    fn has_second_server(&self) -> bool {
        !Arc::ptr_eq(&self.server, &self.target)
    }

    /// Whether the store has it under the id that we derived, and the second server perhaps under another.
    pub fn is_entry_elsewhere(&self, reference: &str) -> bool {
        self.has_second_server() && is_entry(reference)
    }

    /// An entry as the server that has it has it. `address` is its reference there, if that is known.
    pub async fn find_entry(&self, reference: &str, address: &str) -> std::result::Result<Option<Found>, fhir::Error> {
        let client = &self.target.client;
        if !address.is_empty() || !self.has_second_server() {
            return client.read(if address.is_empty() { reference } else { address }).await;
        }
        let id = reference.trim_start_matches("Observation/");
        let found = client.search(Query::of("Observation").with("_tag", Tag::Id.token(id))).await?;
        match found.into_iter().find(|one| Held::new(one.value()).entry_id() == Some(id)) {
            Some(found) => Ok(Some(found)),
            // A search can lag, and a client can drop tags. A server of UUIDs may refuse our id outright.
            None => client
                .read(reference)
                .await
                .or_else(|error| if error.status() == Some(400) { Ok(None) } else { Err(error) }),
        }
    }

    /// The job that follows an entry's write has its address as the payload.
    pub(super) async fn read_entry(
        &self,
        job: &Job,
        reference: &str,
    ) -> std::result::Result<Option<Found>, fhir::Error> {
        let address = if job.name == reference { &job.payload } else { "" };
        Ok(self.find_entry(reference, address).await?.as_ref().and_then(among_results))
    }

    /// Takes those that it finds out of `unseen`.
    pub(super) async fn load_entries(
        &self,
        job: &Job,
        person: &Person,
        arrival: Arrival<'_>,
        unseen: &mut BTreeSet<String>,
    ) -> Result<()> {
        let may_be_missed = self.has_second_server() || self.polls_each_patient();
        if !may_be_missed || !self.target.capabilities.offers("Observation", "create") {
            return Ok(());
        }
        let is_first = self.store.patient_state(&job.name).await?.is_none_or(|state| state.loaded.is_none());
        // Where each poll is a load, a second server that is down must not hold up the results.
        let found = match is_first || !self.polls_each_patient() {
            true => self.search_entries(person).await,
            false => Ok(None),
        };
        let found = match found {
            Err(error) if !is_first => {
                tracing::warn!("going on with the stored copies of {WHAT}: {error}");
                None
            }
            found => found?,
        };
        let Some(found) = found else {
            unseen.retain(|reference| !is_entry(reference));
            return Ok(());
        };
        for reference in found.iter().filter_map(|one| one.header.reference()) {
            unseen.remove(&reference);
        }
        self.take(job, found, arrival).await
    }

    /// None where the server declines.
    async fn search_entries(&self, person: &Person) -> Result<Option<Vec<Found>>> {
        let mut entries = Vec::new();
        for record in &person.records {
            let code = Tag::code_of_patient(record);
            let query = Query::of("Observation").with("_tag", Tag::Patient.token(&code));
            let query = if self.has_second_server() { query } else { query.with("patient", record) };
            let Some(mut found) = self.optional(WHAT, self.target.client.search(query).await)? else { return Ok(None) };
            found.retain(|one| Held::new(one.value()).tag(Tag::Patient) == Some(&code));
            match self.has_second_server() {
                true => entries.extend(found.iter().filter_map(among_results)),
                false => entries.append(&mut found),
            }
        }
        Ok(Some(entries))
    }
}
