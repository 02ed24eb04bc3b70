//! The two ways to run: until stopped, or until caught up.

use std::time::Duration;

use axum::Router;
use futures_util::future::OptionFuture;
use tokio_util::sync::CancellationToken;

use super::{Error, Result, Service};
use crate::audit::{Event, new_correlation};
use crate::store::Kind;

/// How often `sync` tries a job before it gives up.
const TRIES: u32 = 4;

impl Service {
    /// Listens, subscribes, polls and writes until stopped.
    pub async fn serve(&self, stop: CancellationToken) -> Result<()> {
        let (address, listening) = self.listener.listen(stop.clone(), |own_url| self.review_screen(own_url)).await?;
        self.subscriber.start(&address.url, address.secret).await?;
        let listening = async {
            let _stop_the_rest = stop.clone().drop_guard();
            listening.await
        };
        let sentinel = OptionFuture::from(self.sentinel.as_ref().map(|sentinel| sentinel.run(&stop)));
        let roster =
            OptionFuture::from(self.roster_file.as_ref().map(|path| self.workers.reader.watch_roster(path, &stop)));
        let polls = self.workers.reader.retry_refused_polls(&stop);
        let (listened, ..) =
            tokio::join!(listening, sentinel, roster, polls, self.workers.work(&stop), self.timekeeper.run(&stop));
        self.stopped().await;
        listened
    }

    /// It has no routes unless it was asked for.
    async fn review_screen(&self, own_url: String) -> Result<Router> {
        let Some(review) = &self.review else { return Ok(Router::new()) };
        let (router, address) = review.open(&crate::text::web_url(&own_url).map_err(Error::Other)?).await?;
        self.workers.outbox.patients_url.get_or_init(|| address.patients_url());
        Ok(router)
    }

    /// Works until it has caught up.
    pub async fn sync(&self, stop: CancellationToken, progress: impl Fn(u64)) -> Result<()> {
        let done = stop.child_token();
        let watch = async {
            let _stop_the_workers = done.clone().drop_guard();
            self.caught_up(&stop, progress).await
        };
        let (result, ..) = tokio::join!(watch, self.workers.work(&done), self.timekeeper.run(&done));
        self.stopped().await;
        result
    }

    /// Waits until nothing is left but what keeps failing. `progress` is told how many jobs wait.
    pub async fn caught_up(&self, stop: &CancellationToken, progress: impl Fn(u64)) -> Result<()> {
        let mut pause = Duration::from_millis(5);
        while !stop.is_cancelled() {
            let (waiting, failing) = self.backlog(TRIES).await?;
            progress(waiting - failing);
            match (waiting - failing, failing) {
                (0, 0) => return Ok(()),
                (0, _) => {
                    return Err(Error::Other(format!(
                        "not everything is written: {failing} of the jobs keep failing; the log says why, and `toxgrade check` lists those in a store"
                    )));
                }
                _ => tokio::time::sleep(pause).await,
            }
            pause = (pause * 2).min(Duration::from_millis(100));
        }
        Err(Error::Other("stopped before it had caught up".to_owned()))
    }

    /// How many jobs wait, and how many of those have failed so often.
    pub async fn backlog(&self, failures: u32) -> Result<(u64, u64)> {
        let backlog =
            self.store.backlog(failures).await?.into_iter().filter(|backlog| backlog.kind != Kind::Subscribe.name());
        Ok(backlog.fold((0, 0), |(waiting, failing), one| {
            (waiting + one.waiting.unsigned_abs(), failing + one.failing.unsigned_abs())
        }))
    }

    async fn stopped(&self) {
        self.journal.note(&new_correlation(), Event::Stopped);
        self.store.close().await;
        tracing::info!(written = self.journal.metrics.written(), "stopped");
    }
}
