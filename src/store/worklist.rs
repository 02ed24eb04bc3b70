//! What the review screen reads of all patients at once, and what it leaves after a person's write.

use std::collections::BTreeMap;

use super::patients::put_held;
use super::sql;
use super::statements::END_EXCERPT;
use super::{Kind, Request, Result, Store, merges, run};
use crate::resources::{Held, ToConfirm};

/// A monitored person, as they were last graded.
pub struct Listing {
    pub survivor: String,
    /// Empty until they have been graded.
    pub agenda: String,
    pub to_confirm: Vec<ToConfirm>,
}

impl Store {
    pub async fn worklist(&self) -> Result<Vec<Listing>> {
        let sql = "SELECT patient, to_confirm FROM held WHERE to_confirm <> ''";
        let mut events = BTreeMap::<String, Vec<ToConfirm>>::new();
        for (patient, event) in sql::query(sql).fetch_all::<(String, String)>(&self.database).await? {
            events.entry(patient).or_default().extend(serde_json::from_str::<ToConfirm>(&event).ok());
        }
        let sql = "SELECT patient, agenda, (SELECT COUNT(*) FROM merges WHERE replaced = patient OR survivor = patient)
            FROM patients WHERE listed = 1";
        let mut listings = Vec::new();
        for (record, agenda, links) in sql::query(sql).fetch_all::<(String, String, i64)>(&self.database).await? {
            let mut survivor = record.clone();
            if links > 0 {
                let person = merges::person(&mut self.database.connect().await?, &record).await?;
                let Some(person) = person.filter(|person| person.filed_under == record) else { continue };
                survivor = person.survivor;
            }
            let to_confirm = events.remove(&record).unwrap_or_default();
            listings.push(Listing { survivor, agenda, to_confirm });
        }
        Ok(listings)
    }

    /// How many patients' histories have never been read, or have not been graded since.
    pub async fn not_yet_graded(&self) -> Result<i64> {
        let sql = "SELECT COUNT(*) FROM patients WHERE listed = 1 AND (loaded = 0 OR (agenda = '' AND NOT EXISTS (
            SELECT 1 FROM merges WHERE replaced = patient OR survivor = patient)))";
        Ok(sql::query(sql).fetch_one(&self.database).await?)
    }

    /// After a person has written to an event or a Flag, or tried to: keeps what the server is known to have, and
    /// has the server looked at and the patient graded again.
    pub async fn after_edit(&self, patient: &str, known: Option<&Held>, correlation: &str) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        for kind in [Kind::Patient, Kind::Write] {
            self.add_job(&mut transaction, &Request::new(kind, patient, correlation)).await?;
        }
        if let Some(held) = known {
            put_held(&mut transaction, patient, held).await?;
        }
        run(&mut transaction, END_EXCERPT, patient).await?;
        run(&mut transaction, &["UPDATE patients SET doubts = doubts + 1 WHERE patient = $1"], patient).await?;
        Ok(transaction.commit().await?)
    }

    /// Whether a live job on this patient or resource has yet to be tried.
    pub async fn is_at_work_on(&self, name: &str) -> Result<bool> {
        let sql = "SELECT name FROM jobs WHERE kind IN ('read', 'patient', 'write') AND name = $1
            AND background = 0 AND waiting > 0 AND failures = 0 LIMIT 1";
        Ok(sql::query(sql).bind(name).fetch_optional::<String>(&self.database).await?.is_some())
    }
}
