//! What shows that our clock has gone back, and what puts that right.

use std::time::Duration;

use jiff::Timestamp;
use strum::IntoEnumIterator;

use super::sql;
use super::{Kind, Result, Store};

/// Replicas' clocks never agree exactly.
const SLACK: Duration = Duration::from_secs(5);

impl Store {
    /// Keeps the latest time by which anyone was graded.
    pub async fn graded_at(&self, time: Timestamp) -> Result<()> {
        let sql = "INSERT INTO settings (name, value) VALUES ('graded at', $1) ON CONFLICT (name) DO UPDATE
            SET value = excluded.value WHERE CAST(settings.value AS BIGINT) < CAST(excluded.value AS BIGINT)";
        sql::query(sql).bind(time.as_second().to_string()).execute(&self.database).await?;
        Ok(())
    }

    /// Whether a poll or a grading lies in the future.
    pub async fn has_clock_gone_back(&self) -> Result<bool> {
        let graded = self.setting("graded at").await?.and_then(|text| Timestamp::from_second(text.parse().ok()?).ok());
        Ok(graded.max(self.last_poll().await?).is_some_and(|latest| latest.as_microsecond() > self.after(SLACK)))
    }

    /// After our clock has gone back, brings forward what then seems to lie ahead. `longest` is how far ahead a job of
    /// each kind can rightly be due, and `put_off` one that has failed.
    pub async fn rewind(&self, lease: Duration, put_off: Duration, longest: impl Fn(Kind) -> Duration) -> Result<()> {
        let (now, ahead) = (self.now(), |by: Duration| self.after(by.saturating_add(SLACK)));
        let asked =
            "UPDATE jobs SET due = $1, waiting = $1 WHERE waiting > $2 OR (waiting > 0 AND failures = 0 AND due > $2)";
        let loaded = "UPDATE patients SET loaded = $1 WHERE loaded > $2";
        let polled = "UPDATE settings SET value = CAST($1 / 1000000 AS TEXT)
            WHERE CASE WHEN name IN ('last poll', 'graded at') THEN CAST(value AS BIGINT) ELSE 0 END > $2 / 1000000";
        let failed = "UPDATE jobs SET due = $1 WHERE failures > 0 AND due > $2";
        let leased = "UPDATE jobs SET lease = $1 WHERE lease > $2";
        for (sql, to, limit) in [
            (asked, now, ahead(Duration::ZERO)),
            (loaded, now, ahead(Duration::ZERO)),
            (polled, now, ahead(Duration::ZERO)),
            (failed, now, ahead(put_off)),
            (leased, self.after(lease), ahead(lease)),
        ] {
            sql::query(sql).bind(to).bind(limit).execute(&self.database).await?;
        }
        for kind in Kind::iter() {
            let sql = "UPDATE jobs SET due = $1 WHERE kind = $2 AND background IN (0, 1) AND due > $3 AND failures = 0";
            sql::query(sql).bind(now).bind(kind.name()).bind(ahead(longest(kind))).execute(&self.database).await?;
        }
        Ok(())
    }
}
