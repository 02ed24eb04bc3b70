//! Finds a patient's events and Flags on the server.

use std::collections::{BTreeMap, BTreeSet};

use super::Writer;
use crate::audit::Event;
use crate::fhir::Query;
use crate::resources::{Held, Tag};
use crate::service::Result;
use crate::store::{Job, PatientState, Person};

/// By reference.
type Found = BTreeMap<String, Held>;

impl Writer {
    /// Reads our resources as the server has them now, with people's edits.
    pub(super) async fn adopt(&self, job: &Job, state: &mut PatientState) -> Result<()> {
        let (records, mut found) = (&state.person.records, Found::new());
        for record in records {
            found.append(&mut self.find_by_tag(record).await?);
        }
        let mut copies = state.held.clone();
        for merged in records.iter().filter(|record| **record != job.name) {
            copies.append(&mut self.store.held(merged).await?);
        }
        // A search index can lag behind the resources, and a client can drop their tags.
        for copy in &self.unclaimed(&state.person, copies.clone()).await? {
            if !found.get(&copy.reference()).is_some_and(Held::has_its_tags) {
                let now = self.find_by_copy(copy).await?;
                let now = now.and_then(|now| self.planner.author().with_tags(&now, Some(copy), &job.name));
                found.extend(now.map(|now| (now.reference(), now)));
            }
        }
        for copy in &copies {
            found.get_mut(&copy.reference()).into_iter().for_each(|now| *now = now.with_mark_of(copy));
        }
        for record in records.iter().filter(|_| state.may_have_written || self.planner.inherited.is_some()) {
            self.add_by_subject(record, &state.person, &mut found).await?;
        }
        // Someone's copy of an event has its tags too, and is not ours to touch.
        let is_copy = |held: &Held| {
            held.tag(Tag::Id).is_some_and(|id| held.id() != id && found.contains_key(&format!("{}/{id}", held.kind())))
        };
        let held: Vec<Held> = found.values().filter(|held| !is_copy(held)).cloned().collect();
        let known: BTreeSet<_> = state.held.iter().map(|known| (known.reference(), known.version())).collect();
        for one in held.iter().filter(|one| !known.contains(&(one.reference(), one.version()))) {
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

    fn kinds(&self) -> impl Iterator<Item = &'static str> {
        ["AdverseEvent", "Flag"].into_iter().filter(|kind| self.planner.writable.contains(kind))
    }

    /// By its id. Where the server was to choose that, and its answer was lost, among its subject's.
    async fn find_by_copy(&self, copy: &Held) -> Result<Option<Held>> {
        let client = &self.target.client;
        if self.planner.destination.client_ids || copy.tag(Tag::Id) != Some(copy.id()) {
            return Ok(client.read(&copy.reference()).await?.map(|found| Held::new(found.value())));
        }
        let Some(subject) = copy.subject() else { return Ok(None) };
        let Some(kind) = self.kinds().find(|kind| *kind == copy.kind()) else { return Ok(None) };
        let theirs = match client.search(Query::of(kind).with("subject", subject)).await {
            Err(error) if error.is_declined() => return Ok(None),
            theirs => theirs?,
        };
        Ok(theirs.iter().map(|one| Held::new(one.value())).find(|one| one.derived_id() == Some(copy.id())))
    }

    async fn find_by_tag(&self, patient: &str) -> Result<Found> {
        let mut found = Found::new();
        for kind in self.kinds() {
            let tagged = self.target.tagged(kind, Tag::Patient, &Tag::code_of_patient(patient)).await?;
            let whole = tagged.iter().filter_map(|held| self.planner.author().with_tags(held, None, patient));
            found.extend(whole.map(|held| (held.reference(), held)));
        }
        Ok(found)
    }

    /// Leaves out what is filed under another monitored patient, as it can be after an unmerge.
    async fn unclaimed(&self, person: &Person, mut resources: Vec<Held>) -> Result<Vec<Held>> {
        let own: BTreeSet<_> = person.records.iter().map(|record| Tag::code_of_patient(record)).collect();
        if resources.iter().filter_map(|held| held.tag(Tag::Patient)).any(|tag| !own.contains(tag)) {
            let monitored = self.store.monitored().await?;
            let others: BTreeSet<_> =
                monitored.difference(&person.records).map(|record| Tag::code_of_patient(record)).collect();
            resources.retain(|held| held.tag(Tag::Patient).is_none_or(|tag| !others.contains(tag)));
        }
        Ok(resources)
    }

    /// Those of which the store has no copy, and that have lost their tags or are filed under a forgotten record.
    async fn add_by_subject(&self, patient: &str, person: &Person, found: &mut Found) -> Result<()> {
        let author = self.planner.author();
        for kind in self.kinds() {
            let (parameter, subject) = author.by_subject(patient)?;
            let theirs = match self.target.client.search(Query::of(kind).with(parameter, subject)).await {
                Err(error) if error.is_declined() => continue,
                theirs => theirs?,
            };
            let theirs = theirs.iter().map(|one| Held::new(one.value()));
            let unfound = theirs.filter(|held| !found.contains_key(&held.reference())).collect();
            for held in self.unclaimed(person, unfound).await? {
                let Some(held) = author.with_tags(&held, None, &person.filed_under) else { continue };
                let is_original = held.tag(Tag::Id) == Some(held.id())
                    || (!self.planner.destination.client_ids
                        && found.values().all(|one| one.tag(Tag::Id) != held.tag(Tag::Id)));
                if is_original && author.is_about(&held, patient)? {
                    found.entry(held.reference()).or_insert(held);
                }
            }
        }
        Ok(())
    }
}
