//! Who is monitored, and whose history is due to be read.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::merges::records_of;
use super::sql;
use super::statements::{LEAVE, admit};
use super::{Kind, Person, Request, Result, Store, run};

/// What becomes of our copies of a patient's events and Flags, when the history is read once more.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OurCopies {
    Stand,
    AreReadAgain,
}

impl Store {
    pub async fn monitored(&self) -> Result<BTreeSet<String>> {
        let query = sql::query("SELECT patient FROM patients WHERE monitored = 1");
        Ok(query.fetch_all(&self.database).await?.into_iter().collect())
    }

    /// Each monitored person once.
    pub async fn people(&self) -> Result<Vec<Person>> {
        let mut people = Vec::new();
        for record in self.monitored().await? {
            people.extend(self.person(&record).await?.filter(|person| person.filed_under == record));
        }
        Ok(people)
    }

    /// The same, and then those who are no longer monitored but of whom we have events or Flags.
    pub async fn people_past_and_present(&self) -> Result<Vec<Person>> {
        let mut people = self.people().await?;
        let sql = "SELECT patient FROM patients WHERE monitored = 0 AND patient IN (SELECT patient FROM held)";
        let left: BTreeSet<String> = sql::query(sql).fetch_all(&self.database).await?.into_iter().collect();
        let mut survivors: BTreeSet<_> = people.iter().map(|person| person.survivor.clone()).collect();
        for filed_under in left {
            let (survivor, records) = records_of(&mut self.database.connect().await?, &filed_under).await?;
            if survivors.insert(survivor.clone()) {
                people.push(Person { survivor, records, filed_under });
            }
        }
        Ok(people)
    }

    /// Monitors these patients; with `only`, no others. Returns how many joined and how many left.
    pub async fn monitor(&self, members: &BTreeSet<String>, only: bool) -> Result<(usize, usize)> {
        let mut transaction = self.exclusive().await?;
        let listed = sql::query("SELECT patient FROM patients WHERE listed = 1");
        let before: BTreeSet<String> = listed.fetch_all(&mut *transaction).await?.into_iter().collect();
        let (joined, left): (Vec<_>, Vec<_>) =
            (members.difference(&before).collect(), before.difference(members).filter(|_| only).collect());
        for patient in &joined {
            admit(&mut transaction, patient).await?;
        }
        for patient in &left {
            run(&mut transaction, LEAVE, patient).await?;
        }
        if !joined.is_empty() || !left.is_empty() {
            self.regroup_around(&mut transaction, &joined.iter().chain(&left).copied().collect()).await?;
        }
        transaction.commit().await?;
        Ok((joined.len(), left.len()))
    }

    /// Makes monitored patients due in the background: all whose history has been read, or those who have no job yet.
    pub async fn review(&self, all: bool, correlation: &str) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        let sql = "SELECT patient FROM patients WHERE monitored = 1 AND CASE WHEN $1 = 1 THEN loaded > 0
            ELSE NOT EXISTS (SELECT 1 FROM jobs WHERE kind = 'patient' AND name = patient) END";
        for patient in sql::query(sql).bind(i64::from(all)).fetch_all::<String>(&mut *transaction).await? {
            self.add_job(&mut transaction, &Request::new(Kind::Patient, &patient, correlation).in_background(true))
                .await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Notes that these patients' whole histories are in the store.
    pub async fn mark_loaded(&self, patients: &BTreeSet<String>, copies: OurCopies) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        for patient in patients {
            let sql = "UPDATE patients SET loaded = $1, doubts = doubts + CASE WHEN loaded > 0 THEN $3 ELSE 0 END
                WHERE patient = $2 AND monitored = 1";
            let doubts = i64::from(copies == OurCopies::AreReadAgain);
            sql::query(sql).bind(self.now()).bind(patient).bind(doubts).execute(&mut *transaction).await?;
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
        sql::query("UPDATE patients SET loaded = 1 WHERE loaded > 0").execute(&self.database).await?;
        Ok(())
    }

    /// Notes when patients left, and returns those who left before a time and have no alert waiting.
    pub async fn left_before(&self, time: Option<Timestamp>) -> Result<Vec<String>> {
        let sql = "UPDATE patients SET left_at = $1 WHERE monitored = 0 AND left_at = 0";
        sql::query(sql).bind(self.now()).execute(&self.database).await?;
        let Some(time) = time else { return Ok(Vec::new()) };
        let sql = "SELECT patient FROM patients WHERE monitored = 0 AND left_at > 0 AND left_at < $1 AND NOT EXISTS (
            SELECT 1 FROM jobs WHERE kind = 'alert' AND replace(payload, '\"' || patient || '\"', '') <> payload)";
        Ok(sql::query(sql).bind(time.as_microsecond()).fetch_all(&self.database).await?)
    }

    /// Removes all that the store has of a patient, under any of their records, and returns how many rows that was.
    pub async fn forget(&self, patient: &str) -> Result<u64> {
        let mut transaction = self.exclusive().await?;
        let statements = [
            "DELETE FROM jobs WHERE kind = 'read' AND name IN (SELECT reference FROM evidence WHERE patient = $1)",
            "DELETE FROM jobs WHERE name = $1 OR (kind = 'alert' AND replace(payload, '\"' || $1 || '\"', '') <> payload)",
            "DELETE FROM troubles WHERE name = $1 OR name IN (SELECT reference FROM evidence WHERE patient = $1)",
            "DELETE FROM evidence WHERE patient = $1",
            "DELETE FROM held WHERE patient = $1",
            "DELETE FROM excerpts WHERE patient = $1",
            "DELETE FROM archives WHERE patient = $1",
            "DELETE FROM merges WHERE replaced = $1 OR survivor = $1",
            "DELETE FROM patients WHERE patient = $1",
        ];
        let mut rows = 0;
        for record in records_of(&mut transaction, patient).await?.1 {
            rows += run(&mut transaction, &statements, &record).await?;
        }
        transaction.commit().await?;
        if !self.database.is_postgres() {
            sql::query("PRAGMA wal_checkpoint(TRUNCATE)").execute(&self.database).await?;
        }
        Ok(rows)
    }
}
