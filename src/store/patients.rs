//! Who is monitored, and what the server holds of ours for each.

use std::collections::BTreeSet;

use jiff::Timestamp;
use sqlx::{AnyConnection, Executor};

use super::{Job, Kind, Request, Result, Store};
use crate::resources::Held;

/// What the store knows of a monitored patient, evidence aside.
#[derive(Debug)]
pub struct PatientState {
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
    doubts: i64,
}

pub(super) async fn is_monitored(connection: &mut AnyConnection, patient: &str, everyone: bool) -> Result<bool> {
    let query = sqlx::query_scalar::<_, i64>("SELECT monitored FROM patients WHERE patient = $1").bind(patient);
    let monitored = query.fetch_optional(&mut *connection).await? == Some(1);
    if everyone && !monitored {
        admit(connection, patient).await?;
    }
    Ok(monitored || everyone)
}

async fn admit(connection: &mut AnyConnection, patient: &str) -> Result<()> {
    let sql =
        "INSERT INTO patients (patient) VALUES ($1) ON CONFLICT (patient) DO UPDATE SET monitored = 1, left_at = 0";
    sqlx::query(sql).bind(patient).execute(connection).await?;
    Ok(())
}

async fn monitored(connection: &mut AnyConnection) -> Result<BTreeSet<String>> {
    Ok(sqlx::query_scalar("SELECT patient FROM patients WHERE monitored = 1")
        .fetch_all(connection)
        .await?
        .into_iter()
        .collect())
}

async fn run(connection: &mut AnyConnection, statements: &[&'static str], patient: &str) -> Result<u64> {
    let mut rows = 0;
    for statement in statements {
        rows += sqlx::query(*statement).bind(patient).execute(&mut *connection).await?.rows_affected();
    }
    Ok(rows)
}

impl Store {
    pub async fn monitored(&self) -> Result<BTreeSet<String>> {
        monitored(&mut *self.pool.acquire().await?).await
    }

    /// Monitors these patients; with `only`, no others. Returns how many joined and how many left.
    pub async fn monitor(&self, members: &BTreeSet<String>, only: bool) -> Result<(usize, usize)> {
        let mut transaction = self.exclusive().await?;
        let before = monitored(&mut transaction).await?;
        let (joined, left): (Vec<_>, Vec<_>) =
            (members.difference(&before).collect(), before.difference(members).filter(|_| only).collect());
        for patient in &joined {
            admit(&mut transaction, patient).await?;
        }
        for patient in &left {
            let leave = [
                "DELETE FROM jobs WHERE kind = 'patient' AND name = $1",
                "DELETE FROM troubles WHERE name = $1",
                "UPDATE patients SET monitored = 0, loaded = 0 WHERE patient = $1",
            ];
            run(&mut transaction, &leave, patient).await?;
        }
        transaction.commit().await?;
        Ok((joined.len(), left.len()))
    }

    /// Makes monitored patients due in the background: all of them, or those who have no job yet.
    pub async fn review(&self, all: bool, correlation: &str) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        let sql = "SELECT patient FROM patients WHERE monitored = 1 AND ($1 = 1 OR NOT EXISTS (SELECT 1 FROM jobs WHERE kind = 'patient' AND name = patient))";
        for patient in sqlx::query_scalar::<_, String>(sql).bind(i64::from(all)).fetch_all(&mut *transaction).await? {
            self.add_job(&mut transaction, &Request::new(Kind::Patient, &patient, correlation).in_background(true))
                .await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Notes that these patients' whole histories are in the store.
    pub async fn mark_loaded(&self, patients: &BTreeSet<String>) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        for patient in patients {
            let sql = "UPDATE patients SET loaded = $1 WHERE patient = $2 AND monitored = 1";
            sqlx::query(sql).bind(self.now()).bind(patient).execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Has the histories of those who are monitored among these read and graded again.
    pub async fn reread(&self, patients: &BTreeSet<String>, correlation: &str) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        for patient in patients {
            let stale = "UPDATE patients SET loaded = 1 WHERE patient = $1 AND loaded > 0 AND monitored = 1";
            if run(&mut transaction, &[stale], patient).await? > 0 {
                self.add_job(&mut transaction, &Request::new(Kind::Patient, patient, correlation).in_background(true))
                    .await?;
            }
        }
        Ok(transaction.commit().await?)
    }

    /// Has every history read again.
    pub async fn mark_stale(&self) -> Result<()> {
        self.pool.execute("UPDATE patients SET loaded = 1 WHERE loaded > 0").await?;
        Ok(())
    }

    /// None for a patient who is not monitored.
    pub async fn patient_state(&self, patient: &str) -> Result<Option<PatientState>> {
        // Asked first, so that a write which ends meanwhile shows in `held`.
        let is_being_written = self.has_job(Kind::Write, patient).await?;
        let query =
            sqlx::query_as("SELECT loaded, doubts, settled, memory FROM patients WHERE patient = $1 AND monitored = 1")
                .bind(patient);
        let Some((loaded, doubts, settled, memory)): Option<(i64, i64, i64, String)> =
            query.fetch_optional(&self.pool).await?
        else {
            return Ok(None);
        };
        let loaded = Timestamp::from_microsecond(loaded).ok().filter(|_| loaded != 0);
        Ok(Some(PatientState {
            loaded,
            held: self.held(patient).await?,
            trusted: doubts == settled,
            may_have_written: doubts > 1,
            is_being_written,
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
    pub async fn distrust(&self, job: &Job) -> Result<()> {
        let mut transaction = self.pool.begin().await?;
        self.add_job(
            &mut transaction,
            &Request::new(Kind::Write, &job.name, &job.correlation).in_background(job.lane.background),
        )
        .await?;
        run(&mut transaction, &["UPDATE patients SET doubts = doubts + 1 WHERE patient = $1"], &job.name).await?;
        Ok(transaction.commit().await?)
    }

    /// Stores what the server now holds, which settles the doubts that this state knows of.
    pub async fn settle(&self, job: &Job, state: &mut PatientState, held: Vec<Held>) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        let kept: BTreeSet<String> = held.iter().map(Held::reference).collect();
        for gone in state.held.iter().map(Held::reference).filter(|reference| !kept.contains(reference)) {
            run(&mut transaction, &["DELETE FROM held WHERE reference = $1"], &gone).await?;
        }
        for changed in held.iter().filter(|one| !state.held.iter().any(|old| old.id() == one.id() && old == *one)) {
            let sql = "INSERT INTO held (reference, patient, body) VALUES ($1, $2, $3) ON CONFLICT (reference) DO UPDATE SET body = excluded.body";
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

    /// Notes when patients left, and returns those who left before a time and have no alert waiting.
    pub async fn left_before(&self, time: Option<Timestamp>) -> Result<Vec<String>> {
        let sql = "UPDATE patients SET left_at = $1 WHERE monitored = 0 AND left_at = 0";
        sqlx::query(sql).bind(self.now()).execute(&self.pool).await?;
        let Some(time) = time else { return Ok(Vec::new()) };
        let sql = "SELECT patient FROM patients WHERE monitored = 0 AND left_at > 0 AND left_at < $1 AND NOT EXISTS (
            SELECT 1 FROM jobs WHERE kind = 'alert' AND replace(payload, '\"' || patient || '\"', '') <> payload)";
        Ok(sqlx::query_scalar(sql).bind(time.as_microsecond()).fetch_all(&self.pool).await?)
    }

    /// Removes all that the store has of a patient, and returns how many rows that was.
    pub async fn forget(&self, patient: &str) -> Result<u64> {
        let mut transaction = self.exclusive().await?;
        let statements = [
            "DELETE FROM jobs WHERE kind = 'read' AND name IN (SELECT reference FROM evidence WHERE patient = $1)",
            "DELETE FROM jobs WHERE name = $1 OR (kind = 'alert' AND replace(payload, '\"' || $1 || '\"', '') <> payload)",
            "DELETE FROM troubles WHERE name = $1 OR name IN (SELECT reference FROM evidence WHERE patient = $1)",
            "DELETE FROM evidence WHERE patient = $1",
            "DELETE FROM held WHERE patient = $1",
            "DELETE FROM patients WHERE patient = $1",
        ];
        let rows = run(&mut transaction, &statements, patient).await?;
        transaction.commit().await?;
        if !self.postgres {
            self.pool.execute("PRAGMA wal_checkpoint(TRUNCATE)").await?;
        }
        Ok(rows)
    }
}
