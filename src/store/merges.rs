//! Which Patient records are one person.

use std::collections::BTreeSet;

use super::sql::{self, Connection};
use super::statements::{END_EXCERPT, LEAVE, NO_LONGER_UNMERGED, is_monitored};
use super::{Job, Kind, Request, Result, Store, run};
use crate::intake::{Merge, Merges};

/// A monitored patient, who has one record unless there was a merge.
#[derive(Clone, Debug, PartialEq)]
pub struct Person {
    pub records: BTreeSet<String>,
    /// The record that the hospital uses now.
    pub survivor: String,
    /// The record that has the jobs, the memory and our resources: one that is in the cohort itself.
    pub filed_under: String,
}

impl Person {
    pub fn alone(record: &str) -> Self {
        Self { records: [record.to_owned()].into(), survivor: record.to_owned(), filed_under: record.to_owned() }
    }
}

type Row = (String, String, String);

fn merge((told_by, replaced, survivor): Row) -> Merge {
    Merge { replaced, survivor, told_by }
}

/// Every record that links lead to from this one, and those links.
async fn linked(connection: &mut Connection, record: &str) -> Result<(BTreeSet<String>, Merges)> {
    let (mut records, mut merges, mut to_ask) = (BTreeSet::new(), Merges::default(), vec![record.to_owned()]);
    while let Some(record) = to_ask.pop() {
        if records.insert(record.clone()) {
            let sql = "SELECT told_by, replaced, survivor FROM merges WHERE replaced = $1 OR survivor = $1";
            for one in sql::query(sql).bind(&record).fetch_all(&mut *connection).await?.into_iter().map(merge) {
                to_ask.extend([one.replaced.clone(), one.survivor.clone()]);
                merges.add(one);
            }
        }
    }
    Ok((records, merges))
}

/// The survivor of a record, and all that have that survivor.
pub(super) async fn records_of(connection: &mut Connection, record: &str) -> Result<(String, BTreeSet<String>)> {
    let (mut records, merges) = linked(connection, record).await?;
    let survivor = merges.survivor(record).to_owned();
    records.retain(|other| merges.survivor(other) == survivor);
    Ok((survivor, records))
}

pub(super) async fn person(connection: &mut Connection, record: &str) -> Result<Option<Person>> {
    // Most records have no link, which this finds out in one trip.
    let sql = "SELECT listed, (SELECT COUNT(*) FROM merges WHERE replaced = $1 OR survivor = $1) FROM patients WHERE patient = $1";
    if let Some((listed, 0)) = sql::query(sql).bind(record).fetch_optional::<(i64, i64)>(&mut *connection).await? {
        return Ok((listed == 1).then(|| Person::alone(record)));
    }
    let (survivor, records) = records_of(connection, record).await?;
    for candidate in [&survivor].into_iter().chain(&records).cloned().collect::<Vec<_>>() {
        let query = sql::query("SELECT listed FROM patients WHERE patient = $1 AND listed = 1").bind(&candidate);
        if query.fetch_optional::<i64>(&mut *connection).await?.is_some() {
            return Ok(Some(Person { filed_under: candidate, records, survivor }));
        }
    }
    Ok(None)
}

async fn told_by(connection: &mut Connection, record: &str) -> Result<BTreeSet<Merge>> {
    let query = sql::query("SELECT told_by, replaced, survivor FROM merges WHERE told_by = $1").bind(record);
    Ok(query.fetch_all(connection).await?.into_iter().map(merge).collect())
}

/// The merges that we have on a record's word, if these are others and bear on anyone whom we monitor.
async fn outdated_by(
    connection: &mut Connection,
    record: &str,
    merges: &BTreeSet<Merge>,
) -> Result<Option<BTreeSet<Merge>>> {
    let known = told_by(connection, record).await?;
    let mut matters = !known.is_empty();
    for side in merges.iter().flat_map(|merge| [&merge.replaced, &merge.survivor]) {
        matters = matters || is_monitored(connection, side, false).await?;
    }
    Ok((matters && known != *merges).then_some(known))
}

impl Store {
    /// None for a record that is not monitored.
    pub async fn person(&self, record: &str) -> Result<Option<Person>> {
        person(&mut self.database.connect().await?, record).await
    }

    /// Whether records claim to replace this one, and yet it has no one survivor.
    pub async fn is_disputed(&self, record: &str) -> Result<bool> {
        let query = sql::query("SELECT DISTINCT survivor FROM merges WHERE replaced = $1").bind(record);
        let survivors: Vec<String> = query.fetch_all(&self.database).await?;
        Ok(survivors.len() > 1 && self.person(record).await?.is_some_and(|person| person.survivor == record))
    }

    pub async fn would_relink(&self, record: &str, merges: &BTreeSet<Merge>) -> Result<bool> {
        Ok(outdated_by(&mut self.database.connect().await?, record, merges).await?.is_some())
    }

    /// Stores what a record now says of merges. Returns what it said before, if that was something else.
    pub async fn relink(&self, job: &Job, record: &str, merges: &BTreeSet<Merge>) -> Result<Option<BTreeSet<Merge>>> {
        if !self.would_relink(record, merges).await? {
            return Ok(None);
        }
        let mut transaction = self.exclusive().await?;
        let before = outdated_by(&mut transaction, record, merges).await?;
        let (mut touched, _) = linked(&mut transaction, record).await?;
        run(&mut transaction, &["DELETE FROM merges WHERE told_by = $1"], record).await?;
        for merge in merges {
            let query = sql::query("INSERT INTO merges (told_by, replaced, survivor) VALUES ($1, $2, $3)");
            query.bind(record).bind(&merge.replaced).bind(&merge.survivor).execute(&mut *transaction).await?;
        }
        touched.append(&mut linked(&mut transaction, record).await?.0);
        self.regroup(&mut transaction, &touched, &job.correlation).await?;
        transaction.commit().await?;
        Ok(before)
    }

    /// After these records have joined or left the cohort, settles those that are merged with any of them.
    pub(super) async fn regroup_around(&self, connection: &mut Connection, changed: &BTreeSet<&String>) -> Result<()> {
        let merged: Vec<String> = sql::query("SELECT replaced FROM merges UNION SELECT survivor FROM merges")
            .fetch_all(&mut *connection)
            .await?;
        for record in merged.iter().filter(|record| changed.contains(record)) {
            let (records, _) = linked(connection, record).await?;
            self.regroup(connection, &records, "").await?;
        }
        Ok(())
    }

    /// Monitors those of these records that belong to someone in the cohort, and no others. Results may have moved
    /// between them, so nothing is graded or written until their histories and our resources are read again.
    async fn regroup(&self, connection: &mut Connection, records: &BTreeSet<String>, correlation: &str) -> Result<()> {
        for record in records {
            if person(connection, record).await?.is_none() {
                run(connection, LEAVE, record).await?;
                continue;
            }
            self.add_job(connection, &Request::new(Kind::Patient, record, correlation)).await?;
            let join = "INSERT INTO patients (patient) VALUES ($1) ON CONFLICT (patient)
                DO UPDATE SET monitored = 1, left_at = 0, loaded = 0, doubts = patients.doubts + 1";
            run(connection, &[join, NO_LONGER_UNMERGED], record).await?;
            run(connection, END_EXCERPT, record).await?;
        }
        Ok(())
    }
}
