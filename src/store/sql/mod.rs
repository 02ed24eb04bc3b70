//! Runs the same SQL on SQLite and on PostgreSQL. Every column and parameter is a text or a 64-bit number.

mod postgres;
mod row;
mod sqlite;

use std::borrow::Cow;
use std::ops::{Deref, DerefMut};

pub use row::Row;
use row::{FromRow, Parameter};
pub use sqlite::{Mode, Sqlite};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Postgres(#[from] sqlx::Error),
    #[error("the database does not answer")]
    NoAnswer,
    #[error("it has been closed")]
    Closed,
    #[error("a row is not as this format has it")]
    UnexpectedRow,
}

type Result<T> = std::result::Result<T, Error>;

#[derive(Clone)]
pub enum Database {
    Sqlite(Sqlite),
    Postgres(sqlx::PgPool),
}

pub enum Connection {
    Sqlite(sqlite::Turn),
    Postgres(Box<postgres::Session>),
}

/// It is rolled back unless it is committed.
pub struct Transaction(Connection);

impl Database {
    pub async fn postgres(url: &url::Url) -> Result<Self> {
        postgres::connect(url).await.map(Self::Postgres)
    }

    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub async fn connect(&self) -> Result<Connection> {
        Ok(match self {
            Self::Sqlite(sqlite) => Connection::Sqlite(sqlite.turn().await?),
            Self::Postgres(pool) => Connection::Postgres(postgres::Session::Single(pool.acquire().await?).into()),
        })
    }

    pub async fn begin(&self) -> Result<Transaction> {
        Ok(Transaction(match self {
            Self::Sqlite(sqlite) => Connection::Sqlite(sqlite.begin().await?),
            Self::Postgres(pool) => Connection::Postgres(postgres::Session::Transaction(pool.begin().await?).into()),
        }))
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite(sqlite) => sqlite.close().await,
            Self::Postgres(pool) => pool.close().await,
        }
    }
}

impl Connection {
    /// Statements of our own that take no parameters.
    pub async fn run_script(&mut self, script: &str) -> Result<()> {
        match self {
            Self::Sqlite(turn) => turn.run_script(script).await,
            Self::Postgres(session) => session.run_script(script).await,
        }
    }
}

impl Transaction {
    pub async fn commit(self) -> Result<()> {
        match self.0 {
            Connection::Sqlite(mut turn) => turn.run(&query("COMMIT")).await.map(drop),
            Connection::Postgres(session) => session.commit().await,
        }
    }
}

impl Deref for Transaction {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.0
    }
}

impl DerefMut for Transaction {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.0
    }
}

/// Where a statement runs: on a connection that is in hand, or on any.
pub enum On<'c> {
    Connection(&'c mut Connection),
    Database(&'c Database),
}

impl<'c> From<&'c mut Connection> for On<'c> {
    fn from(connection: &'c mut Connection) -> Self {
        Self::Connection(connection)
    }
}

impl<'c> From<&'c Database> for On<'c> {
    fn from(database: &'c Database) -> Self {
        Self::Database(database)
    }
}

/// Its parameters are `$1`, `$2` and so on. Whatever comes from outside is bound, and never part of the text.
pub struct Query<'q> {
    sql: Cow<'q, str>,
    parameters: Vec<Parameter<'q>>,
}

#[derive(Default)]
struct Outcome {
    rows: Vec<Row>,
    changed: u64,
}

pub fn query<'q>(sql: impl Into<Cow<'q, str>>) -> Query<'q> {
    Query { sql: sql.into(), parameters: Vec::new() }
}

impl<'q> Query<'q> {
    pub fn bind(mut self, parameter: impl Into<Parameter<'q>>) -> Self {
        self.parameters.push(parameter.into());
        self
    }

    /// Returns how many rows it changed.
    pub async fn execute(self, on: impl Into<On<'_>>) -> Result<u64> {
        Ok(self.run(on.into()).await?.changed)
    }

    pub async fn fetch_all<T: FromRow>(self, on: impl Into<On<'_>>) -> Result<Vec<T>> {
        self.run(on.into()).await?.rows.into_iter().map(|mut row| T::take_from(&mut row)).collect()
    }

    pub async fn fetch_optional<T: FromRow>(self, on: impl Into<On<'_>>) -> Result<Option<T>> {
        Ok(self.fetch_all(on).await?.into_iter().next())
    }

    pub async fn fetch_one<T: FromRow>(self, on: impl Into<On<'_>>) -> Result<T> {
        self.fetch_optional(on).await?.ok_or(Error::UnexpectedRow)
    }

    /// To its end, since SQLite gives a row before it commits, and only then finds that the disk is full.
    async fn run(&self, on: On<'_>) -> Result<Outcome> {
        let connection = match on {
            On::Connection(connection) => connection,
            On::Database(database) => &mut database.connect().await?,
        };
        match connection {
            Connection::Sqlite(turn) => turn.run(self).await,
            Connection::Postgres(session) => session.run(self).await,
        }
    }
}
