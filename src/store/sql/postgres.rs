//! PostgreSQL, over a pool of connections.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgPoolOptions, PgRow};
use sqlx::{AssertSqlSafe, Either, Executor, PgConnection, PgPool, Postgres, Row as _};

use super::{Error, Outcome, Parameter, Query, Result, Row};

/// A replica that stalls inside a transaction must not keep its locks.
const SESSION: &str = "SET idle_in_transaction_session_timeout = '30s'; SET statement_timeout = '120s'; SET client_min_messages = warning";

pub async fn connect(url: &url::Url) -> Result<PgPool> {
    let options = PgPoolOptions::new()
        .after_connect(|connection, _| Box::pin(async move { connection.execute(SESSION).await.map(drop) }))
        .max_connections(8)
        .acquire_timeout(Duration::from_secs(5));
    options.connect(url.as_str()).await.map_err(|error| match error {
        sqlx::Error::PoolTimedOut => Error::NoAnswer,
        other => other.into(),
    })
}

pub enum Session {
    Single(PoolConnection<Postgres>),
    Transaction(sqlx::Transaction<'static, Postgres>),
}

impl Session {
    fn connection(&mut self) -> &mut PgConnection {
        match self {
            Self::Single(connection) => connection,
            Self::Transaction(transaction) => transaction,
        }
    }

    pub(super) async fn run(&mut self, query: &Query<'_>) -> Result<Outcome> {
        let mut statement = sqlx::query(AssertSqlSafe(query.sql.to_string()));
        for parameter in &query.parameters {
            statement = match parameter {
                Parameter::Number(number) => statement.bind(*number),
                Parameter::Text(text) => statement.bind(&**text),
            };
        }
        let (mut answers, mut outcome) = (self.connection().fetch_many(statement), Outcome::default());
        while let Some(answer) = answers.try_next().await? {
            match answer {
                Either::Left(done) => outcome.changed += done.rows_affected(),
                Either::Right(row) => outcome.rows.push(columns(&row)?),
            }
        }
        Ok(outcome)
    }

    pub(super) async fn run_script(&mut self, script: &str) -> Result<()> {
        self.connection().execute(sqlx::raw_sql(AssertSqlSafe(script.to_owned()))).await?;
        Ok(())
    }

    pub(super) async fn commit(self) -> Result<()> {
        if let Self::Transaction(transaction) = self {
            transaction.commit().await?;
        }
        Ok(())
    }
}

fn columns(row: &PgRow) -> Result<Row> {
    let column = |place: usize| match row.try_get::<String, _>(place) {
        Ok(text) => Ok(Parameter::from(text)),
        Err(_) => Ok(Parameter::Number(row.try_get(place)?)),
    };
    (0..row.len()).map(column).collect::<Result<_>>().map(Row::new)
}
