//! One queue for all work. A job is held under a lease, and what its holder stores is fenced by that lease.

use std::time::Duration;

use jiff::Timestamp;
use strum::{EnumIter, IntoStaticStr};

use super::sql::{self, Connection, Transaction};
use super::{Error, Result, Store};

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Kind {
    /// Read one resource that a notification named.
    Read,
    /// Grade one patient's course, and raise its alerts.
    Patient,
    /// Bring the server's resources in line with that course.
    Write,
    /// Send one alert.
    Alert,
    Poll,
    Cohort,
    Subscribe,
}

impl Kind {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// Jobs of one kind and urgency. Each lane has its own workers, so none waits behind another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lane {
    pub kind: Kind,
    pub background: bool,
}

/// A request for a job. Requests for one kind and name merge.
#[derive(Clone, Debug)]
pub struct Request<'a> {
    pub lane: Lane,
    pub name: &'a str,
    pub correlation: &'a str,
    pub payload: &'a str,
    pub delay: Duration,
}

impl<'a> Request<'a> {
    pub fn new(kind: Kind, name: &'a str, correlation: &'a str) -> Self {
        Self { lane: Lane { kind, background: false }, name, correlation, payload: "", delay: Duration::ZERO }
    }

    pub fn in_background(mut self, background: bool) -> Self {
        self.lane.background = background;
        self
    }
}

#[derive(Clone, Debug)]
pub struct Job {
    pub lane: Lane,
    pub name: String,
    pub correlation: String,
    pub payload: String,
    pub failures: u32,
    asked: i64,
    holder: String,
    lease: Duration,
}

/// The unmet requests of one kind.
#[derive(Debug, Default, PartialEq)]
pub struct Backlog {
    pub kind: String,
    pub waiting: i64,
    pub failing: i64,
    /// How long the oldest has waited, loads aside.
    pub lag: Duration,
}

macro_rules! claim {
    ($locking:literal) => {
        concat!(
            "UPDATE jobs SET holder = $1, lease = $2 WHERE kind = $3 AND name = (
               SELECT name FROM jobs WHERE kind = $3 AND background = $4 AND due <= $5 AND lease < $5 ORDER BY due LIMIT 1 ",
            $locking,
            ") RETURNING name, correlation, payload, failures, asked, waiting"
        )
    };
}

impl Store {
    pub(super) fn after(&self, delay: Duration) -> i64 {
        self.now().saturating_add(delay.as_micros().try_into().unwrap_or(i64::MAX))
    }

    /// As part of a transaction.
    pub(super) async fn add_job(&self, connection: &mut Connection, request: &Request<'_>) -> Result<()> {
        let sql = "INSERT INTO jobs (kind, name, background, due, waiting, correlation, payload) VALUES ($1, $2, $3, $4, $5, $6, $7)
            ON CONFLICT (kind, name) DO UPDATE SET
              asked = jobs.asked + 1,
              due = CASE WHEN jobs.due < excluded.due THEN jobs.due ELSE excluded.due END,
              background = CASE WHEN jobs.waiting > 0 AND jobs.background = 0 THEN 0 ELSE excluded.background END,
              waiting = CASE WHEN jobs.waiting > 0 AND jobs.background <= excluded.background THEN jobs.waiting ELSE excluded.waiting END,
              correlation = excluded.correlation";
        let query =
            sql::query(sql).bind(request.lane.kind.name()).bind(request.name).bind(i64::from(request.lane.background));
        query
            .bind(self.after(request.delay))
            .bind(self.now())
            .bind(request.correlation)
            .bind(request.payload)
            .execute(connection)
            .await?;
        Ok(())
    }

    pub async fn enqueue(&self, requests: &[Request<'_>]) -> Result<()> {
        if let [request] = requests {
            return self.add_job(&mut self.database.connect().await?, request).await;
        }
        let mut transaction = self.exclusive().await?;
        for request in requests {
            self.add_job(&mut transaction, request).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// The job of a lane that has been due longest, unless a living replica holds it.
    pub async fn claim(&self, lane: Lane, lease: Duration) -> Result<Option<Job>> {
        let holder = uuid::Uuid::new_v4().simple().to_string();
        let query = sql::query(if self.database.is_postgres() { claim!("FOR UPDATE SKIP LOCKED") } else { claim!("") });
        let query = query
            .bind(&holder)
            .bind(self.after(lease))
            .bind(lane.kind.name())
            .bind(i64::from(lane.background))
            .bind(self.now());
        let rows: Vec<(String, String, String, i64, i64, i64)> = query.fetch_all(&self.database).await?;
        Ok(rows.into_iter().next().map(|(name, correlation, payload, failures, asked, waiting)| {
            // A job that came round by itself is not part of whatever last asked for it.
            let correlation = if waiting > 0 { correlation } else { holder.clone() };
            Job {
                lane,
                name,
                correlation,
                payload,
                failures: failures.try_into().unwrap_or(u32::MAX),
                asked,
                holder,
                lease,
            }
        }))
    }

    /// A transaction that begins by renewing the lease, and fails if the job is no longer ours.
    pub(super) async fn fenced(&self, job: &Job) -> Result<Transaction> {
        let mut transaction = self.database.begin().await?;
        self.fence(&mut transaction, job).await.map(|()| transaction)
    }

    pub(super) async fn fence(&self, transaction: &mut Connection, job: &Job) -> Result<()> {
        let query = sql::query("UPDATE jobs SET lease = $1 WHERE kind = $2 AND name = $3 AND holder = $4");
        let renewed = query
            .bind(self.after(job.lease))
            .bind(job.lane.kind.name())
            .bind(&job.name)
            .bind(&job.holder)
            .execute(&mut *transaction)
            .await?;
        if renewed == 0 { Err(Error::Overtaken) } else { Ok(()) }
    }

    pub async fn renew(&self, job: &Job) -> Result<()> {
        Ok(self.fenced(job).await?.commit().await?)
    }

    /// Stores a setting that the job owns, such as a cursor.
    pub async fn set_for(&self, job: &Job, name: &str, value: &str) -> Result<()> {
        let mut transaction = self.fenced(job).await?;
        super::set(&mut transaction, name, value).await?;
        Ok(transaction.commit().await?)
    }

    /// Changes a setting and queues what follows from that, unless another replica has changed it first.
    pub async fn change_setting(&self, name: &str, [from, to]: [&str; 2], requests: &[Request<'_>]) -> Result<bool> {
        let mut transaction = self.database.begin().await?;
        let query =
            sql::query("UPDATE settings SET value = $3 WHERE name = $1 AND value = $2").bind(name).bind(from).bind(to);
        let is_changed = query.execute(&mut *transaction).await? > 0;
        for request in requests.iter().filter(|_| is_changed) {
            self.add_job(&mut transaction, request).await?;
        }
        transaction.commit().await?;
        Ok(is_changed)
    }

    /// Ends a job, or puts it off until `again`. If it was asked for meanwhile, it stays due.
    pub async fn finish(&self, job: &Job, again: Option<Timestamp>) -> Result<()> {
        let kind = job.lane.kind.name();
        if again.is_none() {
            let query = sql::query("DELETE FROM jobs WHERE kind = $1 AND name = $2 AND holder = $3 AND asked = $4");
            if query.bind(kind).bind(&job.name).bind(&job.holder).bind(job.asked).execute(&self.database).await? > 0 {
                return Ok(());
            }
        }
        // A live result goes ahead of a reading that is due, for which `sync` must then still wait.
        let is_live_patient = job.lane == Lane { kind: Kind::Patient, background: false };
        let has_skipped = is_live_patient && again.is_some_and(|again| again.as_microsecond() <= self.now());
        let sql = "UPDATE jobs SET holder = '', lease = 0, failures = 0, error = '',
              due = CASE WHEN asked = $4 THEN $5 ELSE $6 END,
              background = CASE WHEN asked = $4 THEN $7 ELSE background END,
              waiting = CASE WHEN asked = $4 THEN $9 ELSE $8 END
            WHERE kind = $1 AND name = $2 AND holder = $3";
        let query = sql::query(sql).bind(kind).bind(&job.name).bind(&job.holder).bind(job.asked);
        let query = query
            .bind(again.map_or(0, Timestamp::as_microsecond))
            .bind(self.now())
            .bind(i64::from(job.lane.kind == Kind::Patient));
        query.bind(self.now()).bind(if has_skipped { self.now() } else { 0 }).execute(&self.database).await?;
        Ok(())
    }

    /// Puts a job off after a failure. New evidence does not wait for that, since it may call for an alert.
    pub async fn fail(&self, job: &Job, pause: Duration, error: &str) -> Result<()> {
        let sql = "UPDATE jobs SET holder = '', lease = 0, failures = failures + 1, error = $5,
              due = CASE WHEN asked = $4 THEN $6 ELSE $7 END, waiting = CASE WHEN waiting > 0 THEN waiting ELSE $7 END
            WHERE kind = $1 AND name = $2 AND holder = $3";
        let query = sql::query(sql).bind(job.lane.kind.name()).bind(&job.name).bind(&job.holder).bind(job.asked);
        query.bind(error.replace('\0', "")).bind(self.after(pause)).bind(self.now()).execute(&self.database).await?;
        Ok(())
    }

    /// Hands back a job unfinished, for another replica to take at once.
    pub async fn release(&self, job: &Job) -> Result<()> {
        let query = sql::query("UPDATE jobs SET holder = '', lease = 0 WHERE kind = $1 AND name = $2 AND holder = $3");
        query.bind(job.lane.kind.name()).bind(&job.name).bind(&job.holder).execute(&self.database).await?;
        Ok(())
    }

    /// Asks for what has come due by itself, and for what has failed, with a clean slate.
    pub async fn catch_up(&self) -> Result<()> {
        let sql = "UPDATE jobs SET due = $1, failures = 0, waiting = CASE WHEN waiting > 0 THEN waiting ELSE $1 END
            WHERE failures > 0 OR due <= $1";
        sql::query(sql).bind(self.now()).execute(&self.database).await?;
        Ok(())
    }

    #[cfg(test)]
    pub async fn has_job(&self, kind: Kind, name: &str) -> Result<bool> {
        let query = sql::query("SELECT asked FROM jobs WHERE kind = $1 AND name = $2").bind(kind.name()).bind(name);
        Ok(query.fetch_optional::<i64>(&self.database).await?.is_some())
    }

    pub async fn cancel(&self, kind: Kind) -> Result<()> {
        sql::query("DELETE FROM jobs WHERE kind = $1").bind(kind.name()).execute(&self.database).await?;
        Ok(())
    }

    /// What has been asked for and not done. A job counts as failing once it has failed so many times.
    pub async fn backlog(&self, failures: u32) -> Result<Vec<Backlog>> {
        let sql = "SELECT kind, COUNT(*), COUNT(CASE WHEN failures >= $2 THEN 1 END),
              COALESCE(MIN(CASE WHEN background = 0 AND waiting > 0 THEN waiting END), $1)
            FROM jobs WHERE waiting > 0 GROUP BY kind ORDER BY kind";
        let now = self.now();
        let rows: Vec<(String, i64, i64, i64)> =
            sql::query(sql).bind(now).bind(i64::from(failures)).fetch_all(&self.database).await?;
        let lag = |oldest: i64| Duration::from_micros((now - oldest).try_into().unwrap_or_default());
        Ok(rows
            .into_iter()
            .map(|(kind, waiting, failing, oldest)| Backlog { kind, waiting, failing, lag: lag(oldest) })
            .collect())
    }

    /// Each job whose last try failed: its kind, its name and the error.
    pub async fn failing(&self) -> Result<Vec<(String, String, String)>> {
        Ok(sql::query("SELECT kind, name, error FROM jobs WHERE failures > 0 ORDER BY kind, name")
            .fetch_all(&self.database)
            .await?)
    }

    /// Notes the numbers of a notification's events, and says whether any before them went missing.
    pub async fn count_events(&self, first: i64, last: i64) -> Result<bool> {
        let mut transaction = self.exclusive().await?;
        let known = super::setting(&mut transaction, "event number")
            .await?
            .and_then(|text| text.parse::<i64>().ok())
            .unwrap_or_default();
        super::set(&mut transaction, "event number", &last.to_string()).await?;
        transaction.commit().await?;
        // A number lower than expected is a repeat or a server that counts afresh, and a poll is safe for both.
        Ok(first != known.saturating_add(1))
    }
}
