//! Finds a patient's events and Flags on the server.

use std::collections::BTreeMap;

use super::Writer;
use crate::audit::Event;
use crate::resources::{Held, Tag};
use crate::service::Result;
use crate::store::{Job, PatientState};

impl Writer {
    /// Reads our resources as the server has them now, with people's edits.
    pub(super) async fn adopt(&self, job: &Job, state: &mut PatientState) -> Result<()> {
        let (target, code) = (&self.target, Tag::code_of_patient(&job.name));
        let mut found = BTreeMap::new();
        for kind in ["AdverseEvent", "Flag"].into_iter().filter(|kind| self.planner.writable.contains(kind)) {
            found.extend(
                target.tagged(kind, Tag::Patient, &code).await?.into_iter().map(|held| (held.reference(), held)),
            );
        }
        // A search index can lag behind the resources.
        for reference in state.held.iter().map(Held::reference) {
            if !found.contains_key(&reference) {
                found.extend(target.client.read(&reference).await?.map(|one| (reference, Held::new(one.value()))));
            }
        }
        // Someone's copy of an event has its tags too, and is not ours to touch.
        let is_copy = |held: &Held| {
            held.tag(Tag::Id).is_some_and(|id| held.id() != id && found.contains_key(&format!("{}/{id}", held.kind())))
        };
        let held: Vec<Held> = found.values().filter(|held| !is_copy(held)).cloned().collect();
        let is_known = |one: &Held| {
            state.held.iter().any(|known| known.reference() == one.reference() && known.version() == one.version())
        };
        for one in held.iter().filter(|one| !is_known(one)) {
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
}
