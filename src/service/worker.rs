//! Takes jobs from the queue, keeps their leases alive, and puts off those that fail.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::alerting::Outbox;
use super::bells::Bells;
use super::journal::Journal;
use super::reading::Reader;
use super::reconciling::{Reconciler, Writer};
use super::subscriber::Subscriber;
use super::{Error, Result, Settings};
use crate::store::{self, Job, Kind, Lane, Store};

pub const LONGEST_PAUSE: Duration = Duration::from_secs(120);
/// How long running jobs have to finish after a stop.
const GRACE: Duration = Duration::from_secs(5);

/// Hands each kind of job to the part that does it.
pub struct Workers {
    pub settings: Settings,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    pub reader: Arc<Reader>,
    pub reconciler: Reconciler,
    pub writer: Writer,
    pub outbox: Arc<Outbox>,
    pub subscriber: Arc<Subscriber>,
}

impl Workers {
    pub(super) async fn work(self: &Arc<Self>, stop: &CancellationToken) {
        let lanes =
            self.bells.lanes().filter(|(lane, _)| lane.kind != Kind::Subscribe || self.subscriber.endpoint().is_some());
        futures_util::future::join_all(lanes.map(|(lane, bell)| self.dispatch(*lane, bell, stop))).await;
    }

    async fn dispatch(self: &Arc<Self>, lane: Lane, bell: &Notify, stop: &CancellationToken) {
        let workers = usize::from(self.settings.workers.get());
        // Loads get half, so that live results find the server and the store free.
        let workers = if lane.background { workers.div_ceil(2) } else { workers };
        let tick = self.settings.tick();
        let mut running = JoinSet::new();
        while !stop.is_cancelled() {
            while running.try_join_next().is_some() {}
            if running.len() < workers {
                match self.store.claim(lane, self.settings.lease.unsigned_abs()).await {
                    Ok(Some(job)) => {
                        running.spawn(self.clone().attempt(job, stop.clone()));
                        continue;
                    }
                    Ok(None) => {}
                    Err(error) => self.journal.store_failed(&error),
                }
            }
            tokio::select! {
                Some(_) = running.join_next() => {}
                () = bell.notified() => {}
                () = tokio::time::sleep(tick) => {}
                () = stop.cancelled() => {}
            }
        }
        while running.join_next().await.is_some() {}
    }

    async fn attempt(self: Arc<Self>, job: Job, stop: CancellationToken) {
        let keep_lease = async {
            loop {
                tokio::time::sleep(self.settings.lease.unsigned_abs() / 3).await;
                match self.store.renew(&job).await {
                    // The job goes on: each thing that it stores is fenced, and a write in flight must be seen out.
                    Ok(()) | Err(store::Error::Overtaken) => {}
                    Err(error) => self.journal.store_failed(&error),
                }
            }
        };
        let give_up = async {
            stop.cancelled().await;
            if matches!(job.lane.kind, Kind::Write | Kind::Alert | Kind::Patient) {
                tokio::time::sleep(GRACE).await;
            }
        };
        let outcome = tokio::select! {
            outcome = self.run(&job) => Some(outcome),
            () = keep_lease => None,
            () = give_up => None,
        };
        let stored = match outcome {
            Some(Ok(again)) => self.store.finish(&job, again).await,
            Some(Err(error)) => self.put_off(&job, &error).await,
            None => self.store.release(&job).await,
        };
        stored.unwrap_or_else(|error| self.journal.store_failed(&error));
        if job.lane.background {
            self.bells.wake(job.lane.kind, false);
        }
    }

    /// Returns when the job is to run again, if it is.
    async fn run(&self, job: &Job) -> Result<Option<Timestamp>> {
        match job.lane.kind {
            Kind::Read => self.reader.read(job).await.map(|()| None),
            Kind::Patient => self.reconciler.grade(job).await,
            Kind::Write => self.writer.reconcile(job).await.map(|()| None),
            Kind::Alert => self.outbox.deliver(job).await.map(|()| None),
            Kind::Poll => self.reader.poll(job).await.map(Some),
            Kind::Cohort => self.reader.keep_cohort(job).await.map(Some),
            Kind::Subscribe => self.subscriber.keep_subscription(job).await.map(Some),
        }
    }

    async fn put_off(&self, job: &Job, error: &Error) -> std::result::Result<(), store::Error> {
        let planned =
            self.settings.retry_pause.unsigned_abs().saturating_mul(1 << job.failures.min(16)).min(LONGEST_PAUSE);
        let mut pause = planned / 2 + planned * fastrand::u32(0..=100) / 200;
        let mut detail = error.to_string();
        match error {
            Error::Server(error) => {
                (pause, detail) = (pause.max(error.retry_after().unwrap_or_default()), error.in_full())
            }
            Error::Store(error @ store::Error::Database(_)) => self.journal.store_failed(error),
            _ => {}
        }
        tracing::warn!(job = job.lane.kind.name(), correlation = job.correlation, retry_in = ?pause, "{error}");
        self.store.fail(job, pause, &detail).await
    }
}
