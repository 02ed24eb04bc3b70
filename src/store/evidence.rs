//! What was read from the server, stored together with the work that it calls for.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::excerpts::Part;
use super::sql::{self, Connection};
use super::statements::{BATCH, COUNT_CHANGE, END_EXCERPT, is_monitored, placeholders};
use super::{Kind, Person, Request, Result, Store, run};
use crate::intake::{Header, Revision};

/// In place of the patient of a resource that has moved to someone whom we do not monitor.
const ELSEWHERE: &str = "-";

#[derive(Debug)]
pub enum Update {
    /// The resource as the server has it, with the patient that it bears on, if it does on any.
    Read {
        reference: String,
        patient: Option<String>,
        revision: Revision,
        body: String,
    },
    Deleted {
        reference: String,
    },
}

impl Update {
    pub fn reference(&self) -> &str {
        let (Self::Read { reference, .. } | Self::Deleted { reference }) = self;
        reference
    }
}

/// How updates came, and so what follows from them.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub correlation: &'a str,
    /// Every patient is monitored, from when we first hear of them.
    pub everyone: bool,
    pub loading: Loading<'a>,
    pub way: Way<'a>,
}

/// Whose history is being read, and so will be graded when it is whole.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Loading<'a> {
    Nobody,
    /// It can turn up a result that has moved to someone else, who must then be made due.
    Patient(&'a str),
    Everyone,
}

impl Loading<'_> {
    fn covers(self, patient: &str) -> bool {
        self == Self::Everyone || self == Loading::Patient(patient)
    }
}

#[derive(Clone, Copy)]
pub enum Way<'a> {
    /// In a page or a file, which may be older than what we have.
    Listed,
    /// By id, when the store had this revision. Unless that has changed since, the answer is the later word.
    Read { having: Option<&'a Revision> },
}

pub struct Ingested<'u> {
    pub news: Vec<&'u Update>,
    /// The server has an older version than we had, as after a restore.
    pub went_back: bool,
}

struct Known {
    patient: String,
    revision: Revision,
    deleted: bool,
    part: Part,
}

/// How a revision from the server stands to the one that we have.
enum Verdict {
    Newer,
    Same,
    WentBack,
    /// The page may be stale, or the server may have gone back: only a read tells.
    AskTheServer,
}

impl Known {
    fn judge(&self, new: &Revision, way: Way) -> Verdict {
        // Some servers give a time more finely in a read than in a search.
        let second = |revision: &Revision| revision.updated.map(Timestamp::as_second);
        let is_same = new.version == self.revision.version && second(new) == second(&self.revision);
        let is_older = new.precedes(&self.revision) && !is_same;
        let is_elsewhere = self.patient == ELSEWHERE;
        match way {
            Way::Listed if is_older || (self.deleted && !is_elsewhere) => Verdict::AskTheServer,
            Way::Read { having } if is_older && having != Some(&self.revision) => Verdict::AskTheServer,
            _ if is_older => Verdict::WentBack,
            _ if self.deleted || self.revision.precedes(new) || new.version != self.revision.version => Verdict::Newer,
            _ => Verdict::Same,
        }
    }
}

async fn known(connection: &mut Connection, references: &[&str]) -> Result<BTreeMap<String, Known>> {
    let mut known = BTreeMap::new();
    for batch in references.chunks(BATCH) {
        let list = placeholders(1, batch.len());
        let sql = format!(
            "SELECT reference, patient, version, updated, part, CAST(CASE WHEN body = '' THEN 1 ELSE 0 END AS BIGINT) FROM evidence WHERE reference IN {list}"
        );
        let query = batch.iter().fold(sql::query(sql), |query, reference| query.bind(*reference));
        let rows: Vec<(String, String, String, i64, i64, i64)> = query.fetch_all(&mut *connection).await?;
        known.extend(rows.into_iter().map(|(reference, patient, version, updated, part, deleted)| {
            let updated = Timestamp::from_microsecond(updated).ok().filter(|_| updated != 0);
            let revision = Revision {
                updated,
                number: version.parse().ok(),
                version: (!version.is_empty()).then(|| version.into()),
            };
            (reference, Known { patient, revision, deleted: deleted != 0, part: Part::of(part) })
        }));
    }
    Ok(known)
}

impl Store {
    /// Stores what is news and marks its patients as due, all or nothing.
    pub async fn ingest<'u>(&self, updates: &'u [Update], arrival: Arrival<'_>) -> Result<Ingested<'u>> {
        if updates.is_empty() {
            return Ok(Ingested { news: Vec::new(), went_back: false });
        }
        let mut transaction = self.exclusive().await?;
        let mut known = known(&mut transaction, &updates.iter().map(Update::reference).collect::<Vec<_>>()).await?;
        let (mut monitored, mut news, mut due) = (BTreeMap::new(), Vec::new(), BTreeSet::new());
        let (mut doubted, mut went_back) = (BTreeSet::new(), false);
        // For each patient, the furthest part of the excerpt that has changed.
        let mut changed = BTreeMap::new();
        let mut rows = BTreeMap::<&str, (String, Revision, &str)>::new();
        for update in updates {
            let (reference, old) = (update.reference(), known.get(update.reference()));
            let (patient, revision, body) = match update {
                Update::Deleted { .. } if old.is_some_and(|old| old.deleted) => continue,
                Update::Deleted { .. } => (String::new(), old.map(|old| old.revision.clone()).unwrap_or_default(), ""),
                Update::Read { patient, revision, body, .. } => {
                    match old.map_or(Verdict::Newer, |old| old.judge(revision, arrival.way)) {
                        Verdict::Newer => {}
                        Verdict::WentBack => went_back = true,
                        Verdict::AskTheServer => {
                            doubted.insert(reference);
                            continue;
                        }
                        // Without versions only the content tells, and of a Patient we keep more than we once did.
                        Verdict::Same if *revision == Revision::default() || reference.starts_with("Patient/") => {
                            if body_of(&mut transaction, reference).await?.as_ref() == Some(body) {
                                continue;
                            }
                        }
                        Verdict::Same => continue,
                    }
                    if let Some(patient) = patient.as_deref().filter(|patient| !monitored.contains_key(patient)) {
                        monitored.insert(patient, is_monitored(&mut transaction, patient, arrival.everyone).await?);
                    }
                    match patient.as_deref().filter(|patient| monitored[patient]) {
                        Some(patient) => (patient.to_owned(), revision.clone(), body.as_str()),
                        // It has left those whom we monitor, and of them we keep nothing.
                        None if old.is_some_and(|old| !old.deleted) => (ELSEWHERE.to_owned(), revision.clone(), ""),
                        None => continue,
                    }
                }
            };
            if let Some(old) = old.filter(|old| !old.deleted) {
                let part = changed.entry(old.patient.clone()).or_insert(old.part);
                *part = old.part.max(*part);
            }
            let left = old.map(|old| old.patient.clone()).filter(|old| *old != patient);
            let touched = left.into_iter().chain((!arrival.loading.covers(&patient)).then(|| patient.clone()));
            due.extend(touched.filter(|patient| !patient.is_empty() && patient != ELSEWHERE));
            news.extend((old.is_some() || !body.is_empty()).then_some(update));
            known.insert(
                reference.to_owned(),
                Known {
                    patient: patient.clone(),
                    revision: revision.clone(),
                    deleted: body.is_empty(),
                    part: Part::Open,
                },
            );
            rows.insert(reference, (patient, revision, body));
        }
        for batch in rows.iter().collect::<Vec<_>>().chunks(BATCH) {
            let sql = format!(
                "INSERT INTO evidence (reference, patient, version, updated, body) VALUES {} ON CONFLICT (reference) DO UPDATE
                 SET patient = excluded.patient, version = excluded.version, updated = excluded.updated, body = excluded.body, part = 0",
                placeholders(batch.len(), 5)
            );
            let mut query = sql::query(sql);
            for (reference, (patient, revision, body)) in batch {
                let updated = revision.updated.map_or(0, Timestamp::as_microsecond);
                query = query
                    .bind(**reference)
                    .bind(patient)
                    .bind(revision.version.as_deref().unwrap_or_default())
                    .bind(updated)
                    .bind(*body);
            }
            query.execute(&mut *transaction).await?;
        }
        let patients = due.iter().map(|patient| (Kind::Patient, patient.as_str()));
        for (kind, name) in patients.chain(doubted.into_iter().map(|reference| (Kind::Read, reference))) {
            self.add_job(&mut transaction, &Request::new(kind, name, arrival.correlation)).await?;
        }
        for (patient, part) in changed {
            run(&mut transaction, if part == Part::Open { &[COUNT_CHANGE] } else { END_EXCERPT }, &patient).await?;
        }
        end_troubles(&mut transaction, updates, monitored.into_keys().collect()).await?;
        transaction.commit().await?;
        Ok(Ingested { news, went_back })
    }

    /// Whether a resource is of a monitored patient, and is not stored at this version already.
    pub async fn is_news(&self, header: &Header, everyone: bool) -> Result<bool> {
        let sql = "SELECT CAST(CASE WHEN ($1 = 1 OR EXISTS (SELECT 1 FROM patients WHERE patient = $2 AND monitored = 1))
                   AND NOT EXISTS (SELECT 1 FROM evidence WHERE reference = $3 AND version = $4 AND body <> '') THEN 1 ELSE 0 END AS BIGINT)";
        let query = sql::query(sql).bind(i64::from(everyone)).bind(header.patient.as_deref().unwrap_or_default());
        let query = query
            .bind(header.reference().unwrap_or_default())
            .bind(header.revision.version.as_deref().unwrap_or_default());
        Ok(query.fetch_one::<i64>(&self.database).await? == 1)
    }

    /// The patients from whom these updates would take a resource away, each with the patient who would get it.
    pub async fn would_move(&self, updates: &[Update]) -> Result<BTreeSet<(String, Option<String>)>> {
        let references: Vec<_> = updates.iter().map(Update::reference).collect();
        let known = known(&mut self.database.connect().await?, &references).await?;
        let moved = |update: &Update| {
            let Update::Read { reference, patient, .. } = update else { return None };
            let old = known.get(reference).filter(|old| !old.deleted && Some(&old.patient) != patient.as_ref())?;
            Some((old.patient.clone(), patient.clone()))
        };
        Ok(updates.iter().filter_map(moved).collect())
    }

    pub async fn revision(&self, reference: &str) -> Result<Option<Revision>> {
        let mut known = known(&mut self.database.connect().await?, &[reference]).await?;
        Ok(known.remove(reference).map(|known| known.revision))
    }

    /// Of these references, those that we hold as deleted or gone.
    pub async fn gone(&self, references: &[&str]) -> Result<BTreeSet<String>> {
        let known = known(&mut self.database.connect().await?, references).await?;
        Ok(known.into_iter().filter(|(_, known)| known.deleted).map(|(reference, _)| reference).collect())
    }

    /// A patient's resources: each reference with its JSON.
    pub async fn evidence(&self, patient: &str) -> Result<Vec<(String, String)>> {
        Ok(sql::query("SELECT reference, body FROM evidence WHERE patient = $1")
            .bind(patient)
            .fetch_all(&self.database)
            .await?)
    }

    /// The same, of all a person's records.
    pub async fn whole_history(&self, person: &Person) -> Result<Vec<(String, String)>> {
        let mut evidence = Vec::new();
        for record in &person.records {
            evidence.append(&mut self.evidence(record).await?);
        }
        Ok(evidence)
    }

    /// A patient's resources that wait to be read again.
    pub async fn doubted(&self, patient: &str) -> Result<Vec<String>> {
        let sql = "SELECT name FROM jobs JOIN evidence ON reference = name WHERE kind = 'read' AND patient = $1";
        Ok(sql::query(sql).bind(patient).fetch_all(&self.database).await?)
    }

    pub async fn references(&self, patient: &str) -> Result<Vec<String>> {
        Ok(sql::query("SELECT reference FROM evidence WHERE patient = $1")
            .bind(patient)
            .fetch_all(&self.database)
            .await?)
    }
}

/// What has now been read is no longer refused, nor is its patient missing or without results.
async fn end_troubles(connection: &mut Connection, updates: &[Update], patients: Vec<&str>) -> Result<()> {
    let read = updates.iter().filter(|update| matches!(update, Update::Read { .. }));
    let mut names: Vec<String> = read.map(Update::reference).chain(patients).map(str::to_owned).collect();
    for update in updates {
        if let Update::Read { reference, patient: Some(patient), .. } = update
            && reference.starts_with("Observation/")
        {
            names.push(format!("moved {patient}"));
        }
    }
    names.dedup();
    for batch in names.chunks(BATCH) {
        let list = placeholders(1, batch.len());
        let sql = format!(
            "DELETE FROM troubles WHERE (kind IN ('refused-result', 'missing-patient') AND name IN {list})
                OR (kind = 'results-moved' AND 'moved ' || name IN {list})"
        );
        batch.iter().fold(sql::query(sql), |query, name| query.bind(name)).execute(&mut *connection).await?;
    }
    Ok(())
}

async fn body_of(connection: &mut Connection, reference: &str) -> Result<Option<String>> {
    Ok(sql::query("SELECT body FROM evidence WHERE reference = $1").bind(reference).fetch_optional(connection).await?)
}
