//! The statements that several parts of the store run.

use super::sql::{self, Connection};
use super::{Result, run};

/// Rows in one statement, well under either database's limit on parameters.
pub(super) const BATCH: usize = 100;

pub(super) const COUNT_CHANGE: &str = "UPDATE patients SET changes = changes + 1 WHERE patient = $1";
pub(super) const END_EXCERPT: &[&str] = &["DELETE FROM excerpts WHERE patient = $1", COUNT_CHANGE];

pub(super) const LEAVE: &[&str] = &[
    "DELETE FROM jobs WHERE kind = 'patient' AND name = $1",
    "DELETE FROM troubles WHERE name = $1",
    "UPDATE patients SET monitored = 0, listed = 0, loaded = 0 WHERE patient = $1",
];

pub(super) const NO_LONGER_UNMERGED: &str = "DELETE FROM troubles WHERE kind = 'unmerged' AND name = $1";

/// `($1, $2), ($3, $4)`.
pub(super) fn placeholders(rows: usize, columns: usize) -> String {
    let row = |row: usize| {
        format!(
            "({})",
            (1..=columns).map(|column| format!("${}", row * columns + column)).collect::<Vec<_>>().join(", ")
        )
    };
    (0..rows).map(row).collect::<Vec<_>>().join(", ")
}

pub(super) async fn is_monitored(connection: &mut Connection, patient: &str, everyone: bool) -> Result<bool> {
    let query = sql::query("SELECT monitored FROM patients WHERE patient = $1").bind(patient);
    let monitored = query.fetch_optional(&mut *connection).await? == Some(1);
    if everyone && !monitored {
        admit(connection, patient).await?;
    }
    Ok(monitored || everyone)
}

pub(super) async fn admit(connection: &mut Connection, patient: &str) -> Result<()> {
    let sql = "INSERT INTO patients (patient, listed) VALUES ($1, 1) ON CONFLICT (patient) DO UPDATE SET monitored = 1, listed = 1, left_at = 0";
    run(connection, &[sql, NO_LONGER_UNMERGED], patient).await.map(drop)
}
