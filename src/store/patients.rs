//! What is remembered of each patient, and what the server holds of ours for them.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::sql::{self, Connection};
use super::{Job, Kind, Person, Request, Result, Store, merges, run};
use crate::resources::Held;

/// What the store knows of a monitored patient, evidence aside.
#[derive(Debug)]
pub struct PatientState {
    pub person: Person,
    /// When the whole history was last read.
    pub loaded: Option<Timestamp>,
    /// With one, the events that it leaves out are not in `held`.
    pub excerpt: Option<String>,
    pub held: Vec<Held>,
    /// Whether `held` is known to be what the server has.
    pub trusted: bool,
    /// Whether anything has been sent for the patient from this store, or the server looked at more than once.
    pub may_have_written: bool,
    /// A write that is under way may have read the evidence before the latest came.
    pub is_being_written: bool,
    pub remembered: Remembered,
    /// Of the person's other records, from before the merge.
    pub other_memories: BTreeMap<String, Remembered>,
    doubts: i64,
    pub(super) changes: i64,
}

#[derive(Debug)]
pub struct Remembered {
    pub memory: String,
    /// Of what excerpts have left out. They are not read while there is one.
    pub archives: Vec<String>,
}

/// All that one query can tell of a record, since each query costs a trip to the database.
#[derive(Default)]
struct Record {
    is_listed: bool,
    is_linked: bool,
    is_being_written: bool,
    has_archives: bool,
    loaded: i64,
    doubts: i64,
    settled: i64,
    changes: i64,
    memory: String,
    excerpt: Option<String>,
}

impl Record {
    async fn read(connection: &mut Connection, patient: &str) -> Result<Self> {
        let sql = "SELECT listed, loaded, doubts, settled, changes, memory, COALESCE(body, '') AS excerpt,
              (SELECT COUNT(*) FROM merges WHERE replaced = $1 OR survivor = $1) AS links,
              (SELECT COUNT(*) FROM jobs WHERE kind = 'write' AND name = $1) AS writes,
              (SELECT COUNT(*) FROM archives WHERE patient = $1 AND body IS NULL) AS archives
            FROM patients LEFT JOIN excerpts ON excerpts.patient = patients.patient WHERE patients.patient = $1";
        let Some(mut row) = sql::query(sql).bind(patient).fetch_optional::<sql::Row>(connection).await? else {
            return Ok(Self::default());
        };
        Ok(Self {
            is_listed: row.take::<i64>()? > 0,
            loaded: row.take()?,
            doubts: row.take()?,
            settled: row.take()?,
            changes: row.take()?,
            memory: row.take()?,
            excerpt: Some(row.take::<String>()?).filter(|excerpt| !excerpt.is_empty()),
            is_linked: row.take::<i64>()? > 0,
            is_being_written: row.take::<i64>()? > 0,
            has_archives: row.take::<i64>()? > 0,
        })
    }

    async fn remembered(&mut self, connection: &mut Connection, patient: &str) -> Result<Remembered> {
        let query = sql::query("SELECT memory FROM archives WHERE patient = $1").bind(patient);
        let archives = if self.has_archives { query.fetch_all(connection).await? } else { Vec::new() };
        Ok(Remembered { memory: std::mem::take(&mut self.memory), archives })
    }
}

async fn held_up_to(connection: &mut Connection, patient: &str, past: i64) -> Result<Vec<Held>> {
    let query = sql::query("SELECT body FROM held WHERE patient = $1 AND past <= $2 ORDER BY reference");
    let bodies: Vec<String> = query.bind(patient).bind(past).fetch_all(connection).await?;
    Ok(bodies.iter().filter_map(|body| serde_json::from_str(body).ok()).map(Held::new).collect())
}

fn to_confirm(held: &Held) -> String {
    held.to_confirm().and_then(|event| serde_json::to_string(&event).ok()).unwrap_or_default()
}

/// Fills in what an earlier format did not keep beside each copy.
pub(super) async fn index_held(connection: &mut Connection) -> Result<()> {
    loop {
        let query =
            sql::query("SELECT reference, body FROM held WHERE to_confirm <> '' AND to_confirm = '?' LIMIT 1000");
        let rows: Vec<(String, String)> = query.fetch_all(&mut *connection).await?;
        if rows.is_empty() {
            return Ok(());
        }
        for (reference, body) in rows {
            let held = Held::new(serde_json::from_str(&body).unwrap_or_default());
            let query = sql::query("UPDATE held SET to_confirm = $1 WHERE reference = $2");
            query.bind(to_confirm(&held)).bind(reference).execute(&mut *connection).await?;
        }
    }
}

pub(super) async fn put_held(connection: &mut Connection, patient: &str, held: &Held) -> Result<()> {
    let sql = "INSERT INTO held (reference, patient, body, to_confirm) VALUES ($1, $2, $3, $4) ON CONFLICT (reference)
        DO UPDATE SET patient = excluded.patient, body = excluded.body, to_confirm = excluded.to_confirm, past = 0";
    let query = sql::query(sql).bind(held.reference()).bind(patient);
    query.bind(held.to_string()).bind(to_confirm(held)).execute(connection).await?;
    Ok(())
}

impl Store {
    /// None for a patient who is not monitored, or who is filed under another record.
    pub async fn patient_state(&self, patient: &str) -> Result<Option<PatientState>> {
        let connection = &mut self.database.connect().await?;
        // Read first, so that a write which ends meanwhile shows in `held`.
        let mut own = Record::read(connection, patient).await?;
        let mut person = own.is_listed.then(|| Person::alone(patient));
        if own.is_linked {
            person = merges::person(connection, patient).await?;
            // An unmerge meanwhile has made its history stale.
            own = Record::read(connection, patient).await?;
        }
        let Some(person) = person.filter(|person| person.filed_under == patient) else { return Ok(None) };
        let (mut loaded, mut other_memories) = (own.loaded, BTreeMap::new());
        for record in person.records.iter().filter(|record| *record != patient) {
            let mut other = Record::read(connection, record).await?;
            loaded = loaded.min(other.loaded);
            other_memories.insert(record.clone(), other.remembered(connection, record).await?);
        }
        Ok(Some(PatientState {
            loaded: Timestamp::from_microsecond(loaded).ok().filter(|_| loaded != 0),
            held: held_up_to(connection, patient, i64::from(own.excerpt.is_none())).await?,
            remembered: own.remembered(connection, patient).await?,
            trusted: own.doubts == own.settled,
            may_have_written: own.doubts > 1,
            is_being_written: own.is_being_written,
            excerpt: own.excerpt,
            doubts: own.doubts,
            changes: own.changes,
            other_memories,
            person,
        }))
    }

    pub async fn held(&self, patient: &str) -> Result<Vec<Held>> {
        held_up_to(&mut self.database.connect().await?, patient, 1).await
    }

    /// Stores the patient's memory and agenda together with the jobs that follow from it, such as alerts.
    pub async fn remember(&self, job: &Job, [memory, agenda]: [&str; 2], requests: &[Request<'_>]) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        for request in requests {
            self.add_job(&mut transaction, request).await?;
        }
        sql::query("UPDATE patients SET memory = $1, agenda = $2 WHERE patient = $3")
            .bind(memory)
            .bind(agenda)
            .bind(&job.name)
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    /// Comes before each write: if we die, or the answer is lost, the next holder looks at the server first. It
    /// then has a copy of what was to be `created`, which may by then have lost all that a search could go by.
    pub async fn doubt(&self, job: &Job, state: &mut PatientState, created: Vec<Held>) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        for resource in &created {
            put_held(&mut transaction, &job.name, resource).await?;
        }
        run(&mut transaction, &["UPDATE patients SET doubts = doubts + 1 WHERE patient = $1"], &job.name).await?;
        transaction.commit().await?;
        state.held.extend(created);
        (state.doubts, state.trusted, state.may_have_written) = (state.doubts + 1, false, true);
        Ok(())
    }

    /// Has the server looked at again, whoever holds the patient's job now.
    pub async fn distrust(&self, job: &Job, patient: &str) -> Result<()> {
        let mut transaction = self.database.begin().await?;
        let write = Request::new(Kind::Write, patient, &job.correlation).in_background(job.lane.background);
        self.add_job(&mut transaction, &write).await?;
        run(&mut transaction, &["UPDATE patients SET doubts = doubts + 1 WHERE patient = $1"], patient).await?;
        Ok(transaction.commit().await?)
    }

    /// Stores what the server now holds, which settles the doubts that this state knows of.
    pub async fn settle(&self, job: &Job, state: &mut PatientState, held: Vec<Held>) -> Result<()> {
        let mut before: BTreeMap<String, &Held> = state.held.iter().map(|old| (old.reference(), old)).collect();
        let changed: Vec<_> = held.iter().filter(|one| before.remove(&one.reference()) != Some(one)).cloned().collect();
        let gone: Vec<_> = before.into_values().cloned().collect();
        self.settle_write(job, state, &gone, &changed).await?;
        state.held = held;
        Ok(())
    }

    /// The same, where only some have changed: `written` take the place of `outdated`. It leaves `state.held` as it
    /// was, so that a write costs the same however many events there are.
    pub async fn settle_write(
        &self,
        job: &Job,
        state: &mut PatientState,
        outdated: &[Held],
        written: &[Held],
    ) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        for gone in outdated {
            let query = sql::query("DELETE FROM held WHERE reference = $1 AND patient = $2");
            query.bind(gone.reference()).bind(&job.name).execute(&mut *transaction).await?;
        }
        for held in written {
            put_held(&mut transaction, &job.name, held).await?;
        }
        let query = sql::query("UPDATE patients SET settled = $1 WHERE patient = $2");
        query.bind(state.doubts).bind(&job.name).execute(&mut *transaction).await?;
        transaction.commit().await?;
        state.trusted = true;
        Ok(())
    }

    /// Files a resource under the job's patient, so that the next look at the server reads it by its id.
    pub async fn claim_resource(&self, job: &Job, resource: &Held) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        put_held(&mut transaction, &job.name, resource).await?;
        Ok(transaction.commit().await?)
    }

    /// The patient that a resource of theirs, or of ours, belongs to.
    pub async fn owner(&self, reference: &str) -> Result<Option<String>> {
        let sql = "SELECT patient FROM evidence WHERE reference = $1 AND body <> '' UNION ALL SELECT patient FROM held WHERE reference = $1";
        Ok(sql::query(sql).bind(reference).fetch_optional(&self.database).await?)
    }
}
