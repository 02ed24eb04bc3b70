//! What is remembered of each patient, and what the server holds of ours for them.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::{Job, Kind, Person, Request, Result, Store, run};
use crate::resources::Held;

/// What the store knows of a monitored patient, evidence aside.
#[derive(Debug)]
pub struct PatientState {
    pub person: Person,
    /// When the whole history was last read.
    pub loaded: Option<Timestamp>,
    pub held: Vec<Held>,
    /// Whether `held` is known to be what the server has.
    pub trusted: bool,
    /// Whether anything has been sent for the patient from this store, or the server looked at more than once.
    pub may_have_written: bool,
    /// A write that is under way may have read the evidence before the latest came.
    pub is_being_written: bool,
    pub memory: String,
    /// Of the person's other records, from before the merge.
    pub other_memories: BTreeMap<String, String>,
    doubts: i64,
}

impl Store {
    /// None for a patient who is not monitored.
    pub async fn patient_state(&self, patient: &str) -> Result<Option<PatientState>> {
        // Asked first, so that a write which ends meanwhile shows in `held`.
        let is_being_written = self.has_job(Kind::Write, patient).await?;
        let Some(person) = self.person(patient).await? else { return Ok(None) };
        let mut rows = BTreeMap::new();
        for record in &person.records {
            let query =
                sqlx::query_as("SELECT loaded, doubts, settled, memory FROM patients WHERE patient = $1").bind(record);
            let row: Option<(i64, i64, i64, String)> = query.fetch_optional(&self.pool).await?;
            rows.insert(record.clone(), row.unwrap_or_default());
        }
        let loaded = rows.values().map(|(loaded, ..)| *loaded).min().filter(|loaded| *loaded != 0);
        let (_, doubts, settled, memory) = rows.remove(&person.filed_under).unwrap_or_default();
        Ok(Some(PatientState {
            loaded: loaded.and_then(|loaded| Timestamp::from_microsecond(loaded).ok()),
            held: self.held(&person.filed_under).await?,
            trusted: doubts == settled,
            may_have_written: doubts > 1,
            other_memories: rows.into_iter().map(|(record, (.., memory))| (record, memory)).collect(),
            is_being_written,
            person,
            memory,
            doubts,
        }))
    }

    pub async fn held(&self, patient: &str) -> Result<Vec<Held>> {
        let bodies: Vec<String> = sqlx::query_scalar("SELECT body FROM held WHERE patient = $1 ORDER BY reference")
            .bind(patient)
            .fetch_all(&self.pool)
            .await?;
        Ok(bodies.iter().filter_map(|body| serde_json::from_str(body).ok()).map(Held::new).collect())
    }

    /// Stores the patient's memory together with the jobs that follow from it, such as alerts.
    pub async fn remember(&self, job: &Job, memory: &str, requests: &[Request<'_>]) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        sqlx::query("UPDATE patients SET memory = $1 WHERE patient = $2")
            .bind(memory)
            .bind(&job.name)
            .execute(&mut *transaction)
            .await?;
        for request in requests {
            self.add_job(&mut transaction, request).await?;
        }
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
        let kept: BTreeSet<String> = held.iter().map(Held::reference).collect();
        for gone in state.held.iter().map(Held::reference).filter(|reference| !kept.contains(reference)) {
            let query = sqlx::query("DELETE FROM held WHERE reference = $1 AND patient = $2");
            query.bind(gone).bind(&job.name).execute(&mut *transaction).await?;
        }
        for changed in held.iter().filter(|one| !state.held.iter().any(|old| old.id() == one.id() && old == *one)) {
            let sql = "INSERT INTO held (reference, patient, body) VALUES ($1, $2, $3) ON CONFLICT (reference) DO UPDATE SET patient = excluded.patient, body = excluded.body";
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
