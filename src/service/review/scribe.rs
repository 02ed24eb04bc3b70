//! Puts a person's word on the FHIR server, audits it, and has the patient graded again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::request::Visit;
use super::unsaved::Unsaved;
use crate::audit::Event;
use crate::clock::Clock;
use crate::ctcae::Grade;
use crate::fhir::{self, Written};
use crate::resources::{Clinician, Entry, Held, Said, Signature, Write};
use crate::service::bells::Bells;
use crate::service::journal::Journal;
use crate::service::reading::Reader;
use crate::service::reconciling::Planner;
use crate::store::{Kind, Person, Request, Store};

/// How long a person waits for the server before they are told that it does not answer.
const PATIENCE: Duration = Duration::from_secs(12);
/// How long the next page waits for an entry to be read back, and for the new grade. After that the script brings it.
const READING: Duration = Duration::from_secs(1);
const GRADING: Duration = Duration::from_secs(3);

pub struct Scribe {
    pub planner: Arc<Planner>,
    pub reader: Arc<Reader>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    pub clock: Clock,
}

/// One thing that one person does to one patient's record.
#[derive(Clone, Copy)]
pub struct Deed<'d> {
    pub visit: &'d Visit,
    pub person: &'d Person,
    /// As the audit log names it.
    pub action: &'static str,
}

/// How much a write claims. A server may refuse a profile that it does not know, or a Practitioner whom it lacks.
#[derive(Clone, Copy, PartialEq)]
pub enum Claims {
    All,
    Fewest,
}

async fn in_time<T>(request: impl Future<Output = Result<T, fhir::Error>>) -> Result<T, Unsaved> {
    tokio::time::timeout(PATIENCE, request).await.map_err(|_| Unsaved::NoAnswer)?.map_err(Unsaved::from)
}

impl Scribe {
    /// An event or a Flag as the server has it now, with whatever a client has dropped of our `copy`.
    pub async fn current(&self, person: &Person, copy: &Held) -> Result<Held, Unsaved> {
        let found = in_time(self.reader.target.client.read(&copy.reference())).await?.ok_or(Unsaved::NotThereYet)?;
        let tagged = self.planner.author().with_tags(&Held::new(found.value()), Some(copy), &person.filed_under);
        Ok(tagged.ok_or(Unsaved::NotThereYet)?.with_mark_of(copy))
    }

    /// None where the server keeps no history.
    pub async fn earlier(&self, copy: &Held, version: &str) -> Option<Held> {
        if copy.version() == Some(version) {
            return Some(copy.clone());
        }
        let reference =
            format!("{}/_history/{}", copy.reference(), Some(version).filter(|one| crate::intake::is_id(one))?);
        in_time(self.reader.target.client.read(&reference)).await.ok()?.map(|found| Held::new(found.value()))
    }

    /// Writes over one version of an event or a Flag. `what` is for its Provenance.
    pub async fn amend(
        &self,
        deed: Deed<'_>,
        before: &Held,
        what: &str,
        change: impl Fn(Signature, Claims) -> Result<Held, Unsaved>,
    ) -> Result<(), Unsaved> {
        let sent = self.send(deed, |signature, claims| {
            let changed = change(signature, claims)?;
            Ok((Write::update(&changed, before.version()), changed))
        });
        let sent = sent.await;
        let stored = sent.as_ref().ok().and_then(|(written, changed, _)| {
            Some(changed.stored_as(written.reference.as_ref()?, written.version.as_ref()?))
        });
        if let Ok((written, changed, signer)) = &sent {
            self.audit(deed, written, None, changed.grade().filter(|_| !changed.is_retracted()));
            self.write_provenance(before, what, signer).await;
        }
        // Even a write that failed may have been carried out.
        self.look_again(deed, stored.as_ref()).await;
        sent.map(drop)
    }

    /// Keeps what the server was seen to have, and has the patient graded with it.
    pub async fn look_again(&self, deed: Deed<'_>, known: Option<&Held>) {
        let noted = self.store.after_edit(&deed.person.filed_under, known, &deed.visit.request.correlation).await;
        noted.unwrap_or_else(|error| self.journal.store_failed(&error));
        [Kind::Patient, Kind::Write].into_iter().for_each(|kind| self.bells.wake(kind, false));
    }

    pub async fn enter(&self, deed: Deed<'_>, entry: &Entry<'_>) -> Result<(), Unsaved> {
        let author = self.planner.author();
        let sent = self.send(deed, |signature, _| {
            let observation = author.entry(entry, signature)?;
            Ok((author.create(&observation), observation))
        });
        let (written, observation, _) = sent.await?;
        match &entry.said {
            Said::Symptom { term, grade, .. } => self.audit(deed, &written, Some(term.key.clone()), *grade),
            Said::Addendum(addendum) => self.audit(deed, &written, Some(addendum.result.clone()), None),
        }
        self.read_back(deed, &observation.reference(), &written).await
    }

    /// `reference` is the entry's in the store.
    pub async fn take_back(&self, deed: Deed<'_>, reference: &str, text: &str) -> Result<(), Unsaved> {
        let found = in_time(self.reader.find_entry(reference, "")).await?.ok_or(Unsaved::NotThereYet)?;
        let entry = Held::new(found.value());
        let sent = self.send(deed, |signature, _| {
            let retracted = entry.taken_back(text, signature)?;
            Ok((Write::update(&retracted, entry.version()), retracted))
        });
        let (written, ..) = sent.await?;
        self.audit(deed, &written, None, None);
        self.read_back(deed, reference, &written).await
    }

    /// Returns the answer, what was written, and the person as that names them.
    async fn send(
        &self,
        deed: Deed<'_>,
        make: impl Fn(Signature, Claims) -> Result<(Write, Held), Unsaved>,
    ) -> Result<(Written, Held, Clinician), Unsaved> {
        let (mut signer, mut claims) = (deed.visit.visitor.clinician.clone(), Claims::All);
        loop {
            let (write, resource) = make(Signature { by: &signer, at: self.clock.now() }, claims)?;
            // No write goes out that the audit log could not take.
            let line =
                Event::Writing { patient: deed.person.filed_under.clone(), references: vec![resource.reference()] };
            self.journal.record(&deed.visit.request.correlation, line)?;
            match in_time(self.reader.target.client.write(&write)).await {
                Err(Unsaved::Declined(_)) if claims == Claims::All => {
                    (signer.resource, claims) = (None, Claims::Fewest)
                }
                written => return Ok((written?, resource, signer)),
            }
        }
    }

    fn audit(&self, deed: Deed, written: &Written, about: Option<String>, grade: Option<Grade>) {
        let (by, patient) = (deed.visit.visitor.user(), deed.person.survivor.clone());
        let Written { reference, version, .. } = written.clone();
        let line = Event::Reviewed { by, patient, action: deed.action, about, reference, version, grade };
        self.journal.note(&deed.visit.request.correlation, line);
    }

    /// The resource itself names the person too, so nothing is lost without it.
    async fn write_provenance(&self, before: &Held, what: &str, by: &Clinician) {
        let provenance =
            self.planner.author().provenance_of_person(before, what, Signature { by, at: self.clock.now() });
        if let Some(provenance) = provenance.ok().filter(|_| self.planner.writable.contains(&"Provenance"))
            && in_time(self.reader.target.client.write(&provenance)).await.is_err()
        {
            tracing::error!("the Provenance of a person's judgement was not written; the audit log names them");
        }
    }

    /// No poll need find it, and on a second server none would. `derived` is its reference by the id that we derived.
    async fn read_back(&self, deed: Deed<'_>, derived: &str, written: &Written) -> Result<(), Unsaved> {
        let address = written.reference.as_deref().unwrap_or_default();
        let name = if self.reader.is_entry_elsewhere(derived) || address.is_empty() { derived } else { address };
        self.store
            .enqueue(&[Request { payload: address, ..Request::new(Kind::Read, name, &deed.visit.request.correlation) }])
            .await?;
        self.bells.wake(Kind::Read, false);
        self.await_jobs(name, READING).await;
        Ok(())
    }

    /// Waits a moment for the patient to be graded, so that the next page shows what came of a deed.
    pub async fn await_grading(&self, person: &Person) {
        self.await_jobs(&person.filed_under, GRADING).await;
    }

    async fn await_jobs(&self, name: &str, patience: Duration) {
        let started = Instant::now();
        while started.elapsed() < patience && self.store.is_at_work_on(name).await.unwrap_or(false) {
            tokio::time::sleep(Duration::from_millis(15)).await;
        }
    }
}
