//! How current the screen is. An empty worklist must never be taken for a quiet ward when the service is behind.

use std::time::Duration;

use jiff::SignedDuration;
use serde::Serialize;

use super::Screen;
use crate::store::{self, Kind};
use crate::text::Lang;

/// How much later than its turn a poll, or a live result's grading, may be before that is said.
const GRACE: SignedDuration = SignedDuration::from_secs(60);

#[derive(Serialize)]
pub struct Freshness {
    /// When the server was last asked for results.
    polled: Option<String>,
    warnings: Vec<String>,
}

impl Screen {
    pub(super) async fn freshness(&self, lang: Lang) -> Result<Freshness, store::Error> {
        let (last_poll, backlog) = (self.store.last_poll().await?, self.store.backlog(1).await?);
        let of = |kinds: &[Kind]| {
            backlog.iter().filter(|one| kinds.iter().any(|kind| kind.name() == one.kind)).collect::<Vec<_>>()
        };
        let failing = |kinds: &[Kind]| of(kinds).iter().map(|one| one.failing).sum::<i64>();
        let is_late = |poll| self.clock.now().duration_since(poll).abs() > self.poll_interval.saturating_add(GRACE);
        let lag = of(&[Kind::Read, Kind::Patient]).iter().map(|one| one.lag).max().unwrap_or(Duration::ZERO);
        let hidden = self.store.troubles().await?.iter().filter(|one| one.trouble.hides_a_patient()).count();
        let counts = [
            ("behind.no-poll", i64::from(last_poll.is_none_or(is_late) || failing(&[Kind::Poll]) > 0)),
            ("behind.lag", if lag > GRACE.unsigned_abs() { (lag.as_secs() / 60).cast_signed() } else { 0 }),
            ("behind.unread", failing(&[Kind::Read, Kind::Patient, Kind::Cohort])),
            ("behind.not-loaded", self.store.not_yet_graded().await?),
            ("behind.hidden", hidden.try_into().unwrap_or(i64::MAX)),
            ("behind.unwritten", failing(&[Kind::Write])),
            ("behind.unsent", failing(&[Kind::Alert])),
        ];
        let warnings = counts.into_iter().filter(|(_, count)| *count > 0);
        let polled = last_poll.and_then(|poll| self.site.zone.at(poll));
        Ok(Freshness {
            polled: polled.map(|at| format!("{}:{:02}", at.brief(), at.wall_clock_second().rem_euclid(60))),
            warnings: warnings.map(|(warning, count)| lang.fill(warning, &[("count", &count)])).collect(),
        })
    }
}
