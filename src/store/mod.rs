//! Evidence, what was written, cursors, the queue and the outbox, in SQLite or PostgreSQL.
//!
//! Both run the same SQL. The store is a cache: all of it can be read from the server again.
//!
//! A transaction takes rows of `jobs` before rows of `patients`, so that two on PostgreSQL do not wait for each other.

mod cohort;
mod evidence;
mod excerpts;
mod merges;
mod open;
mod passes;
mod patients;
mod queue;
mod rewind;
mod sql;
mod statements;
#[cfg(test)]
mod tests;
mod troubles;
mod worklist;

pub use cohort::OurCopies;
pub use evidence::{Arrival, Ingested, Loading, Update, Way};
pub use excerpts::{NewExcerpt, Part, Stored};
pub use merges::Person;
pub use open::{Access, Location};
pub use passes::Pass;
pub use patients::{PatientState, Remembered};
pub use queue::{Backlog, Job, Kind, Lane, Request};
use sql::{Connection, Database, Transaction};
pub use troubles::{Trouble, Troubled};
pub use worklist::Listing;

use crate::clock::Clock;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Unusable(String),
    /// The database's own message may quote a row, so only its first line is shown.
    #[error("the store failed: {}", .0.to_string().lines().next().unwrap_or_default())]
    Database(sql::Error),
    #[error("the store is empty or of an older format; `sync` or `serve` brings it up to date")]
    Unmigrated,
    #[error("this work outlasted its lease, and has been taken over")]
    Overtaken,
}

impl From<sql::Error> for Error {
    fn from(error: sql::Error) -> Self {
        Self::Database(error)
    }
}

type Result<T> = std::result::Result<T, Error>;

#[derive(Clone)]
pub struct Store {
    clock: Clock,
    database: Database,
    /// Held for as long as this process writes an SQLite file.
    _lock: Option<std::sync::Arc<std::fs::File>>,
}

async fn setting(connection: &mut Connection, name: &str) -> Result<Option<String>> {
    Ok(sql::query("SELECT value FROM settings WHERE name = $1").bind(name).fetch_optional(connection).await?)
}

async fn set(connection: &mut Connection, name: &str, value: &str) -> Result<()> {
    let sql =
        "INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value";
    sql::query(sql).bind(name).bind(value).execute(connection).await?;
    Ok(())
}

/// Runs statements that each take one text, and counts the rows that they change.
async fn run(connection: &mut Connection, statements: &[&'static str], patient: &str) -> Result<u64> {
    let mut rows = 0;
    for statement in statements {
        rows += sql::query(*statement).bind(patient).execute(&mut *connection).await?;
    }
    Ok(rows)
}

impl Store {
    pub fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// As its tables hold times.
    fn now(&self) -> i64 {
        self.clock.now().as_microsecond()
    }

    /// A transaction that no other of its kind runs beside, on any replica. SQLite has one connection anyway.
    async fn exclusive(&self) -> Result<Transaction> {
        let mut transaction = self.database.begin().await?;
        if self.database.is_postgres() {
            sql::query(
                "SELECT CAST(1 AS BIGINT) FROM pg_advisory_xact_lock(hashtext('toxgrade ' || current_schema()))",
            )
            .execute(&mut *transaction)
            .await?;
        }
        Ok(transaction)
    }

    pub async fn setting(&self, name: &str) -> Result<Option<String>> {
        setting(&mut self.database.connect().await?, name).await
    }

    pub async fn set(&self, name: &str, value: &str) -> Result<()> {
        set(&mut self.database.connect().await?, name, value).await
    }

    /// The setting, which becomes `value` if it has none yet. Replicas that start together agree on one.
    pub async fn setting_or(&self, name: &str, value: &str) -> Result<String> {
        let sql = "INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = settings.value RETURNING value";
        Ok(sql::query(sql).bind(name).bind(value).fetch_one(&self.database).await?)
    }

    /// When a poll of Observations last succeeded.
    pub async fn last_poll(&self) -> Result<Option<jiff::Timestamp>> {
        let second = self.setting("last poll").await?.and_then(|text| text.parse().ok());
        Ok(second.and_then(|second| jiff::Timestamp::from_second(second).ok()))
    }

    /// Keeps every other use of an SQLite store waiting, as a database that has gone away would.
    #[cfg(test)]
    pub async fn stall(&self) -> impl Sized + use<> {
        self.database.connect().await.unwrap()
    }

    pub async fn close(&self) {
        self.database.close().await;
    }
}
