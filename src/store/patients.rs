//! What is remembered of each patient, and what the server holds of ours for them.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Job, Kind, Person, Request, Result, Store, run};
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

impl Store {
    /// None for a patient who is not monitored.
    pub async fn patient_state(&self, patient: &str) -> Result<Option<PatientState>> {
        // Asked first, so that a write which ends meanwhile shows in `held`.
        let is_being_written = self.has_job(Kind::Write, patient).await?;
        let Some(person) = self.person(patient).await? else { return Ok(None) };
        let sql = "SELECT loaded, doubts, settled, changes, memory, COALESCE(body, '') FROM patients
            LEFT JOIN excerpts ON excerpts.patient = patients.patient WHERE patients.patient = $1";
        let mut rows = BTreeMap::<&String, (i64, i64, i64, i64, String, String)>::new();
        for record in &person.records {
            rows.insert(record, sqlx::query_as(sql).bind(record).fetch_optional(&self.pool).await?.unwrap_or_default());
        }
        let loaded = rows.values().map(|(loaded, ..)| *loaded).min().filter(|loaded| *loaded != 0);
        let (_, doubts, settled, changes, memory, excerpt) = rows.remove(&person.filed_under).unwrap_or_default();
        let excerpt = Some(excerpt).filter(|excerpt| !excerpt.is_empty());
        let mut other_memories = BTreeMap::new();
        for (record, (.., memory, _)) in rows {
            other_memories.insert(record.clone(), Remembered { memory, archives: self.archives(record).await? });
        }
        let archives = if excerpt.is_some() { Vec::new() } else { self.archives(&person.filed_under).await? };
        Ok(Some(PatientState {
            loaded: loaded.and_then(|loaded| Timestamp::from_microsecond(loaded).ok()),
            held: self.held_up_to(&person.filed_under, i64::from(excerpt.is_none())).await?,
            trusted: doubts == settled,
            may_have_written: doubts > 1,
            remembered: Remembered { memory, archives },
            other_memories,
            is_being_written,
            person,
            excerpt,
            doubts,
            changes,
        }))
    }

    async fn archives(&self, patient: &str) -> Result<Vec<String>> {
        Ok(sqlx::query_scalar("SELECT memory FROM archives WHERE patient = $1")
            .bind(patient)
            .fetch_all(&self.pool)
            .await?)
    }

    pub async fn held(&self, patient: &str) -> Result<Vec<Held>> {
        self.held_up_to(patient, 1).await
    }

    async fn held_up_to(&self, patient: &str, past: i64) -> Result<Vec<Held>> {
        let query = sqlx::query_scalar("SELECT body FROM held WHERE patient = $1 AND past <= $2 ORDER BY reference");
        let bodies: Vec<String> = query.bind(patient).bind(past).fetch_all(&self.pool).await?;
        Ok(bodies.iter().filter_map(|body| serde_json::from_str(body).ok()).map(Held::new).collect())
    }

    /// Stores the patient's memory together with the jobs that follow from it, such as alerts.
    pub async fn remember(&self, job: &Job, memory: &str, requests: &[Request<'_>]) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        for request in requests {
            self.add_job(&mut transaction, request).await?;
        }
        sqlx::query("UPDATE patients SET memory = $1 WHERE patient = $2")
            .bind(memory)
            .bind(&job.name)
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    /// Comes before each write: if we die, or the answer is lost, the next holder looks at the server first.
    pub async fn doubt(&self, job: &Job, state: &mut PatientState) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        run(&mut transaction, &["UPDATE patients SET doubts = doubts + 1 WHERE patient = $1"], &job.name).await?;
        transaction.commit().await?;
        (state.doubts, state.trusted, state.may_have_written) = (state.doubts + 1, false, true);
        Ok(())
    }

    /// Has the server looked at again, whoever holds the patient's job now.
    pub async fn distrust(&self, job: &Job, patient: &str) -> Result<()> {
        let mut transaction = self.pool.begin().await?;
        let write = Request::new(Kind::Write, patient, &job.correlation).in_background(job.lane.background);
        self.add_job(&mut transaction, &write).await?;
        run(&mut transaction, &["UPDATE patients SET doubts = doubts + 1 WHERE patient = $1"], patient).await?;
        Ok(transaction.commit().await?)
    }

    /// Stores what the server now holds, which settles the doubts that this state knows of.
    pub async fn settle(&self, job: &Job, state: &mut PatientState, held: Vec<Held>) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        let mut before: BTreeMap<String, &Held> = state.held.iter().map(|old| (old.reference(), old)).collect();
        let changed: Vec<_> = held.iter().filter(|one| before.remove(&one.reference()) != Some(one)).collect();
        for gone in before.into_keys() {
            let query = sqlx::query("DELETE FROM held WHERE reference = $1 AND patient = $2");
            query.bind(gone).bind(&job.name).execute(&mut *transaction).await?;
        }
        for changed in changed {
            let sql = "INSERT INTO held (reference, patient, body) VALUES ($1, $2, $3) ON CONFLICT (reference) DO UPDATE SET patient = excluded.patient, body = excluded.body, past = 0";
            sqlx::query(sql)
                .bind(changed.reference())
                .bind(&job.name)
                .bind(changed.to_string())
                .execute(&mut *transaction)
                .await?;
        }
        sqlx::query("UPDATE patients SET settled = $1 WHERE patient = $2")
            .bind(state.doubts)
            .bind(&job.name)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await?;
        (state.held, state.trusted) = (held, true);
        Ok(())
    }

    /// The patient that a resource of theirs, or of ours, belongs to.
    pub async fn owner(&self, reference: &str) -> Result<Option<String>> {
        let sql = "SELECT patient FROM evidence WHERE reference = $1 AND body <> '' UNION ALL SELECT patient FROM held WHERE reference = $1";
        Ok(sqlx::query_scalar(sql).bind(reference).fetch_optional(&self.pool).await?)
    }
}
