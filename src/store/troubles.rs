//! What keeps us from seeing everything, kept where every replica and `check` can read it.

use std::time::Duration;

use jiff::Timestamp;
use strum::{EnumIter, EnumString, IntoStaticStr};

use super::sql;
use super::{Result, Store};

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, EnumString, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Trouble {
    /// The server will not let us read one resource.
    RefusedResult,
    /// The server has nothing of a monitored patient.
    MissingPatient,
    /// A patient was replaced, but not by one record that we can find.
    UnfollowedMerge,
    /// Every result of a patient has gone to a record that is not monitored, and no link says why.
    ResultsMoved,
    /// An unmerge has ended the monitoring of a record, which may be a patient who needs it.
    Unmerged,
    /// A patient who is recorded as dead has a later result that would be flagged.
    ResultAfterDeath,
    /// The cursor, or a resource's stamp, was ahead of the server's clock.
    CursorAhead,
    /// The server has lost a resource, or a version of one.
    ServerRestored,
    RefusedNotification,
    /// The roster was changed, and cannot be read.
    BadRoster,
    /// A record number in the roster is no Patient's, or several's.
    UnmatchedNumber,
    /// A Group or a study has a member that we cannot find, as one that is named only by an identifier.
    UnplacedMember,
}

impl Trouble {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Whether someone's results raise no alert while it stands. Such a trouble never ends by itself.
    pub fn hides_a_patient(self) -> bool {
        self.lifetime() == Duration::MAX
    }

    /// How long it is shown if nothing brings it up again, or ends it.
    fn lifetime(self) -> Duration {
        const DAY: Duration = Duration::from_secs(24 * 3600);
        match self {
            Self::CursorAhead | Self::ServerRestored | Self::RefusedNotification => DAY,
            Self::RefusedResult | Self::Unmerged => 7 * DAY,
            Self::MissingPatient
            | Self::UnfollowedMerge
            | Self::ResultsMoved
            | Self::ResultAfterDeath
            | Self::BadRoster
            | Self::UnmatchedNumber
            | Self::UnplacedMember => Duration::MAX,
        }
    }
}

#[derive(Debug)]
pub struct Troubled {
    pub trouble: Trouble,
    pub name: String,
    /// It may quote the server, and so hold patient data.
    pub detail: String,
    pub since: Timestamp,
}

impl Store {
    /// Says whether it is new.
    pub async fn raise(&self, trouble: Trouble, name: &str, detail: &str) -> Result<bool> {
        let sql = "INSERT INTO troubles (kind, name, detail, since, expires) VALUES ($1, $2, $3, $4, $5)
            ON CONFLICT (kind, name) DO UPDATE SET detail = excluded.detail, expires = excluded.expires,
              since = CASE WHEN troubles.expires > $4 THEN troubles.since ELSE $4 END
            RETURNING since";
        let now = self.now();
        let query = sql::query(sql).bind(trouble.name()).bind(name).bind(detail.replace('\0', "")).bind(now);
        let since: Vec<i64> = query.bind(self.after(trouble.lifetime())).fetch_all(&self.database).await?;
        Ok(since == [now])
    }

    pub async fn clear(&self, trouble: Trouble, name: &str) -> Result<()> {
        let query = sql::query("DELETE FROM troubles WHERE kind = $1 AND name = $2").bind(trouble.name()).bind(name);
        query.execute(&self.database).await?;
        Ok(())
    }

    pub async fn clear_expired(&self) -> Result<()> {
        sql::query("DELETE FROM troubles WHERE expires <= $1").bind(self.now()).execute(&self.database).await?;
        Ok(())
    }

    pub async fn troubles(&self) -> Result<Vec<Troubled>> {
        let sql = "SELECT kind, name, detail, since FROM troubles WHERE expires > $1 ORDER BY kind, name";
        let rows: Vec<(String, String, String, i64)> =
            sql::query(sql).bind(self.now()).fetch_all(&self.database).await?;
        let troubled = |(kind, name, detail, since): (String, String, String, i64)| {
            Some(Troubled {
                trouble: kind.parse().ok()?,
                name,
                detail,
                since: Timestamp::from_microsecond(since).ok()?,
            })
        };
        Ok(rows.into_iter().filter_map(troubled).collect())
    }

    /// Since when the oldest failing job that bears on patients has waited.
    pub async fn stuck_since(&self) -> Result<Option<Timestamp>> {
        let sql = "SELECT waiting FROM jobs WHERE failures > 0 AND kind NOT IN ('alert', 'subscribe') ORDER BY waiting LIMIT 1";
        let waiting: Option<i64> = sql::query(sql).fetch_optional(&self.database).await?;
        Ok(waiting.and_then(|waiting| Timestamp::from_microsecond(waiting).ok()))
    }

    /// How many patients could not be read, graded or written at the last try.
    pub async fn stuck_patients(&self) -> Result<i64> {
        let sql = "SELECT COUNT(DISTINCT name) FROM jobs WHERE failures > 0 AND kind IN ('patient', 'write')";
        Ok(sql::query(sql).fetch_one(&self.database).await?)
    }
}
