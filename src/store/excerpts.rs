//! Reading a patient's evidence, of which a long history needs only an excerpt.

use std::collections::BTreeSet;

use super::sql::{self, Connection};
use super::statements::{BATCH, END_EXCERPT, placeholders};
use super::{Job, PatientState, Result, Store, run};

/// Where a resource stands to its patient's excerpt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// It may change or go, and the excerpt stays.
    Open = 0,
    Fixed = 1,
    LeftOut = 2,
}

impl Part {
    pub(super) fn of(column: i64) -> Self {
        [Self::Open, Self::Fixed].into_iter().find(|part| *part as i64 == column).unwrap_or(Self::LeftOut)
    }
}

#[derive(Debug)]
pub struct Stored {
    pub reference: String,
    pub part: Part,
    pub body: String,
}

pub struct NewExcerpt {
    pub body: String,
    /// The resources whose part changes.
    pub parts: Vec<(String, Part)>,
    /// The events that it leaves out.
    pub past: BTreeSet<String>,
    /// The patient's memory, split between what it keeps and what it leaves out.
    pub memory: String,
    pub archive: String,
}

async fn changes(connection: &mut Connection, patient: &str) -> Result<Option<i64>> {
    Ok(sql::query("SELECT changes FROM patients WHERE patient = $1").bind(patient).fetch_optional(connection).await?)
}

/// `assignment` is one of our own.
async fn update_each(connection: &mut Connection, table: &str, assignment: &str, references: &[&String]) -> Result<()> {
    for batch in references.chunks(BATCH) {
        let sql = format!("UPDATE {table} SET {assignment} WHERE reference IN {}", placeholders(1, batch.len()));
        batch.iter().fold(sql::query(sql), |query, reference| query.bind(*reference)).execute(&mut *connection).await?;
    }
    Ok(())
}

impl Store {
    /// The evidence that goes with a state: of all the person's records, or of their excerpt. None if the state is
    /// out of date.
    pub async fn evidence_of(&self, state: &PatientState) -> Result<Option<Vec<Stored>>> {
        let (person, mut evidence) = (&state.person, Vec::new());
        let connection = &mut self.database.connect().await?;
        let last = if state.excerpt.is_some() { Part::Fixed } else { Part::LeftOut };
        for record in &person.records {
            let query = sql::query("SELECT reference, part, body FROM evidence WHERE patient = $1 AND part <= $2");
            let rows: Vec<(String, i64, String)> =
                query.bind(record).bind(last as i64).fetch_all(&mut *connection).await?;
            evidence.extend(rows.into_iter().map(|(reference, part, body)| Stored {
                reference,
                part: Part::of(part),
                body,
            }));
        }
        let is_current = match state.excerpt {
            // A merge ends an excerpt, and so counts as a change.
            Some(_) => changes(connection, &person.filed_under).await? == Some(state.changes),
            None => super::merges::person(connection, &person.filed_under).await?.as_ref() == Some(person),
        };
        Ok(is_current.then_some(evidence))
    }

    /// Has the patient's whole history graded from now on, and refuses any excerpt that is being cut.
    pub async fn end_excerpt(&self, patient: &str) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        run(&mut transaction, END_EXCERPT, patient).await?;
        Ok(transaction.commit().await?)
    }

    /// Does nothing if what it was cut from has changed since `state` was read.
    pub async fn set_excerpt(&self, job: &Job, state: &PatientState, new: &NewExcerpt) -> Result<()> {
        let mut transaction = self.exclusive().await?;
        self.fence(&mut transaction, job).await?;
        if changes(&mut transaction, &job.name).await? != Some(state.changes) {
            return Ok(());
        }
        run(&mut transaction, END_EXCERPT, &job.name).await?;
        if state.excerpt.is_none() {
            let afresh =
                ["DELETE FROM archives WHERE patient = $1", "UPDATE held SET past = 0 WHERE patient = $1 AND past = 1"];
            run(&mut transaction, &afresh, &job.name).await?;
        }
        for part in [Part::Open, Part::Fixed, Part::LeftOut] {
            let references: Vec<_> =
                new.parts.iter().filter(|(_, own)| *own == part).map(|(reference, _)| reference).collect();
            update_each(&mut transaction, "evidence", &format!("part = {}", part as i64), &references).await?;
        }
        update_each(&mut transaction, "held", "past = 1", &new.past.iter().collect::<Vec<_>>()).await?;
        for (sql, text) in [
            ("INSERT INTO excerpts (patient, body) VALUES ($1, $2)", &new.body),
            ("INSERT INTO archives (patient, memory) VALUES ($1, $2)", &new.archive),
            ("UPDATE patients SET memory = $2 WHERE patient = $1", &new.memory),
        ] {
            sql::query(sql).bind(&job.name).bind(text).execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }
}
