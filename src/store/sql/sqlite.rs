//! SQLite, on the thread that asks. A statement takes microseconds, and handing it to another thread and back would
//! take many times as long. What can take long, a wait for another process, is done asleep.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{ErrorCode, OpenFlags, Statement};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{Error, Outcome, Parameter, Query, Result, Row, query};

/// How long to wait for our turn, and then for another process.
const PATIENCE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(2);
/// A power cut may lose the last commits, but each cursor goes back with its data, and polling finds them.
const SESSION: &str = "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON";
/// A statement with more parameters is a batch, whose text differs with its size, so it is not kept prepared.
const MOST_PARAMETERS_KEPT: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    ReadOnly,
    ReadWrite,
}

/// One connection, which all take turns on. None once it is closed.
#[derive(Clone)]
pub struct Sqlite {
    connection: Arc<Mutex<Option<rusqlite::Connection>>>,
    mode: Mode,
}

pub struct Turn(OwnedMutexGuard<Option<rusqlite::Connection>>);

impl Sqlite {
    /// In memory, where there is no file.
    pub async fn open(file: Option<&Path>, mode: Mode) -> Result<Self> {
        let flags = match mode {
            Mode::ReadOnly => OpenFlags::SQLITE_OPEN_READ_ONLY,
            Mode::ReadWrite => OpenFlags::SQLITE_OPEN_READ_WRITE,
        };
        let connection = match file {
            Some(file) => rusqlite::Connection::open_with_flags(file, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?,
            None => rusqlite::Connection::open_in_memory()?,
        };
        connection.busy_timeout(Duration::ZERO)?;
        // Otherwise a statement that compares an index with a parameter is compiled again each time that it runs.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        connection.set_prepared_statement_cache_capacity(100);
        let sqlite = Self { connection: Arc::new(Mutex::new(Some(connection))), mode };
        sqlite.turn().await?.run_script(SESSION).await?;
        Ok(sqlite)
    }

    pub(super) async fn turn(&self) -> Result<Turn> {
        let turn = tokio::time::timeout(PATIENCE, self.connection.clone().lock_owned());
        turn.await.map(Turn).map_err(|_| Error::NoAnswer)
    }

    /// A writer takes its lock at once, so that no other process can make it fail halfway.
    pub(super) async fn begin(&self) -> Result<Turn> {
        let mut turn = self.turn().await?;
        turn.run(&query(if self.mode == Mode::ReadOnly { "BEGIN" } else { "BEGIN IMMEDIATE" })).await?;
        Ok(turn)
    }

    pub(super) async fn close(&self) {
        self.connection.lock().await.take();
    }
}

impl Turn {
    pub(super) async fn run(&mut self, query: &Query<'_>) -> Result<Outcome> {
        // To SQLite, `$2` is a name and `?2` a place.
        let sql = query.sql.replace('$', "?");
        self.when_free(|connection| match query.parameters.len() > MOST_PARAMETERS_KEPT {
            true => step(connection, &mut connection.prepare(&sql)?, query),
            false => step(connection, &mut *connection.prepare_cached(&sql)?, query),
        })
        .await
    }

    pub(super) async fn run_script(&mut self, script: &str) -> Result<()> {
        self.when_free(|connection| Ok(connection.execute_batch(script)?)).await
    }

    async fn when_free<T>(&mut self, work: impl Fn(&rusqlite::Connection) -> Result<T>) -> Result<T> {
        let mut waiting_since = None;
        loop {
            match work(self.0.as_ref().ok_or(Error::Closed)?) {
                Err(Error::Sqlite(error))
                    if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                        && waiting_since.get_or_insert_with(Instant::now).elapsed() < PATIENCE => {}
                outcome => return outcome,
            }
            tokio::time::sleep(PAUSE).await;
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(connection) = self.0.as_ref().filter(|connection| !connection.is_autocommit()) {
            // If this fails, so does the next transaction, which says why and then tries again.
            drop(connection.execute_batch("ROLLBACK"));
        }
    }
}

fn step(connection: &rusqlite::Connection, statement: &mut Statement, query: &Query) -> Result<Outcome> {
    for (place, parameter) in (1_usize..).zip(&query.parameters) {
        match parameter {
            Parameter::Number(number) => statement.raw_bind_parameter(place, number)?,
            Parameter::Text(text) => statement.raw_bind_parameter(place, &**text)?,
        }
    }
    let (width, mut rows, mut answers) = (statement.column_count(), Vec::new(), statement.raw_query());
    while let Some(row) = answers.next()? {
        let column = |place: usize| match row.get_ref(place)? {
            ValueRef::Integer(number) => Ok(Parameter::Number(number)),
            _ => Ok(Parameter::from(row.get::<_, String>(place)?)),
        };
        rows.push(Row::new((0..width).map(column).collect::<Result<_>>()?));
    }
    Ok(Outcome { rows, changed: connection.changes() })
}
