//! Patient resources, and the merges that they tell of.

use serde_json::Value;

use super::Reader;
use crate::audit::Event;
use crate::fhir::{Found, Query};
use crate::intake::{Links, Merge, relative};
use crate::service::Result;
use crate::store::{Arrival, Job, Kind, Trouble, Update, Way};

/// No name or address.
pub(super) fn kept_of_patient(json: &str) -> String {
    const KEPT: [&str; 6] = ["resourceType", "id", "gender", "birthDate", "deceasedBoolean", "deceasedDateTime"];
    let mut patient: Value = serde_json::from_str(json).unwrap_or_default();
    let updated = patient["meta"]["lastUpdated"].clone();
    if let Some(elements) = patient.as_object_mut() {
        elements.retain(|key, _| KEPT.contains(&key.as_str()));
        // A death without a time was no later than this.
        if elements.contains_key("deceasedBoolean") {
            elements.insert("meta".to_owned(), serde_json::json!({"lastUpdated": updated}));
        }
    }
    patient.to_string()
}

impl Reader {
    /// Reads a Patient and follows its links. False where the server says that it has none such.
    pub(super) async fn read_patient(&self, job: &Job, record: &str, arrival: Arrival<'_>) -> Result<bool> {
        let having = self.store.revision(record).await?;
        let arrival = Arrival { way: Way::Read { having: having.as_ref() }, ..arrival };
        let Some(answer) = self.optional("Patient", self.server.client.read_patient(record).await)? else {
            return Ok(true);
        };
        let Some(found) = answer else {
            // Some servers delete a record once they have merged it into another. But a survivor that is gone, as
            // after a restore, replaces nobody.
            if self.store.person(record).await?.is_some_and(|person| person.survivor == record) {
                self.relink(job, record, Links::default()).await?;
            }
            if having.is_some() {
                self.store_updates(job, &[Update::Deleted { reference: record.to_owned() }], arrival).await?;
            }
            return Ok(false);
        };
        if let Some(survivor) = found.header.reference().filter(|own| own != record) {
            let merge = Merge { replaced: record.to_owned(), survivor, told_by: record.to_owned() };
            return self
                .relink(job, record, Links { merges: [merge].into(), leads_nowhere: false })
                .await
                .map(|()| true);
        }
        self.relink(job, record, self.links(record, &found)).await?;
        let update = Update::Read {
            reference: record.to_owned(),
            patient: Some(record.to_owned()),
            revision: found.header.revision.clone(),
            body: kept_of_patient(&found.json),
        };
        self.store_updates(job, &[update], arrival).await.map(|()| true)
    }

    /// A link to another server's Patient is not followed, since the same id here is someone else.
    fn links(&self, record: &str, patient: &Found) -> Links {
        let base = format!("{}/", self.server.client.name());
        Links::read(record, &patient.value(), |reference| {
            let local = reference.strip_prefix(&base).unwrap_or(reference);
            relative(local).filter(|_| local.starts_with("Patient/")).map(str::to_owned)
        })
    }

    async fn relink(&self, job: &Job, record: &str, Links { merges, leads_nowhere }: Links) -> Result<()> {
        let person = self.store.person(record).await?;
        if let Some(before) = self.store.relink(job, record, &merges).await? {
            for record in person.iter().flat_map(|person| &person.records) {
                self.tell_if_dropped(record).await?;
            }
            for merge in &merges {
                self.store.clear(Trouble::ResultsMoved, &merge.replaced).await?;
            }
            tracing::info!("patients' records were merged or parted; the audit log names them");
            for Merge { replaced, survivor, .. } in before.difference(&merges).cloned() {
                self.journal.note(&job.correlation, Event::Unmerged { patient: replaced, survivor });
            }
            for Merge { replaced, survivor, .. } in merges.difference(&before).cloned() {
                self.journal.note(&job.correlation, Event::Merged { patient: replaced, survivor });
            }
            self.bells.wake(Kind::Patient, false);
            for merge in before.symmetric_difference(&merges).filter(|merge| merge.replaced != record) {
                self.tell_if_unfollowed(&merge.replaced, false).await?;
            }
        }
        self.tell_if_unfollowed(record, leads_nowhere).await
    }

    async fn tell_if_dropped(&self, record: &str) -> Result<()> {
        const DETAIL: &str = "was parted from a monitored patient, and is no longer monitored";
        if self.store.person(record).await?.is_none() && self.store.raise(Trouble::Unmerged, record, DETAIL).await? {
            tracing::warn!("a record {DETAIL}; `toxgrade check` names it");
        }
        Ok(())
    }

    async fn tell_if_unfollowed(&self, record: &str, leads_nowhere: bool) -> Result<()> {
        let leads_nowhere = leads_nowhere || self.store.is_disputed(record).await?;
        if !leads_nowhere || self.store.person(record).await?.is_none() {
            return Ok(self.store.clear(Trouble::UnfollowedMerge, record).await?);
        }
        if self
            .store
            .raise(Trouble::UnfollowedMerge, record, "was replaced, but not by one Patient on this server")
            .await?
        {
            tracing::error!(
                "a patient was merged into a record that cannot be found; `toxgrade check` names the patient"
            );
        }
        Ok(())
    }

    /// A page may be stale, so a link that seems to have changed is asked after.
    pub(super) async fn follow_changed_links(&self, job: &Job, page: &[Found], arrival: Arrival<'_>) -> Result<()> {
        for patient in page.iter().filter(|found| found.header.kind.as_deref() == Some("Patient")) {
            let Some(record) = patient.header.reference() else { continue };
            let links = self.links(&record, patient);
            if self.store.would_relink(&record, &links.merges).await?
                || (links.leads_nowhere && self.store.person(&record).await?.is_some())
            {
                self.read_patient(job, &record, arrival).await?;
            }
        }
        Ok(())
    }

    /// Often only one of the two records has the link. One page is enough, and spares a server that ignores `link`.
    pub(super) async fn follow_links_to(&self, job: &Job, record: &str, arrival: Arrival<'_>) -> Result<()> {
        const WHAT: &str = "a search of Patients by `link`";
        if !self.polled().contains(&"Patient") || self.journal.has_said(("declined", WHAT)) {
            return Ok(());
        }
        let page = self.server.client.sample(&Query::of("Patient").with("link", record), 20).await;
        self.follow_changed_links(job, &self.optional(WHAT, page)?.unwrap_or_default(), arrival).await
    }

    /// A result that goes to another patient may be the first sign of a merge. That must be known before the move
    /// is stored, or the result would count as lost. Returns the patients whose results go where nobody follows them.
    pub(super) async fn follow_moves(
        &self,
        job: &Job,
        updates: &[Update],
        arrival: Arrival<'_>,
    ) -> Result<Vec<String>> {
        let mut losing = Vec::new();
        for (from, to) in self.store.would_move(updates).await? {
            let Some(to) = to else { continue };
            let is_there = self.read_patient(job, &from, arrival).await?;
            self.read_patient(job, &to, arrival).await?;
            if self.store.person(&from).await?.is_none_or(|person| person.records.contains(&to)) {
                continue;
            }
            if !is_there && self.store.revision(&from).await?.is_some() {
                self.missing(job, &from).await?;
            } else if !arrival.everyone && self.store.person(&to).await?.is_none() {
                losing.push(from);
            }
        }
        Ok(losing)
    }

    /// One result that moves was misfiled. When all have, it may be a merge that left no link.
    pub(super) async fn tell_if_all_moved(&self, record: &str) -> Result<()> {
        const DETAIL: &str = "has lost every result to a record that is not monitored";
        let Some(person) = self.store.person(record).await? else { return Ok(()) };
        let has_results = self.references(&person).await?.iter().any(|one| one.starts_with("Observation/"));
        if !has_results && self.store.raise(Trouble::ResultsMoved, record, DETAIL).await? {
            tracing::error!("a patient {DETAIL}; `toxgrade check` names the patient");
        }
        Ok(())
    }
}
