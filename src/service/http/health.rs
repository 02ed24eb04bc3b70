//! `/readyz` and `/metrics`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use crate::audit::{Event, new_correlation};
use crate::service::gauges::Gauges;
use crate::service::journal::Journal;
use crate::service::server::Server;
use crate::store::{self, Kind, Store};

/// Under the second that an orchestrator's probe waits.
const READY_WITHIN: Duration = Duration::from_millis(700);
/// Well under the time that Prometheus waits, so that the counters still get through.
const METRICS_WITHIN: Duration = Duration::from_secs(3);

pub struct Health {
    pub store: Store,
    pub journal: Arc<Journal>,
    pub servers: Vec<Arc<Server>>,
}

impl Health {
    /// None where the store fails or is too slow. A query is left to end by itself, as one that is cut off would
    /// cost its connection.
    async fn ask<T: Send + 'static>(
        &self,
        patience: Duration,
        question: impl Future<Output = Result<T, store::Error>> + Send + 'static,
    ) -> Option<T> {
        let answer = tokio::time::timeout(patience, tokio::spawn(question)).await.ok()?.ok()?;
        answer.inspect_err(|error| self.journal.store_failed(error)).ok()
    }
}

pub async fn ready(State(health): State<Arc<Health>>) -> (StatusCode, String) {
    let (own, journal) = (health.clone(), &health.journal);
    let backlog = health.ask(READY_WITHIN, async move {
        // A write, since a full disk still allows reading.
        own.store.set("last asked if ready", &new_correlation()).await?;
        own.store.backlog(3).await
    });
    let backlog = backlog.await;
    if journal.audit_is_failing() {
        journal.record(&new_correlation(), Event::Resumed).unwrap_or_else(|error| tracing::debug!("{error}"));
    }
    let poll_fails = backlog.iter().flatten().any(|backlog| backlog.kind == Kind::Poll.name() && backlog.failing > 0);
    let faults = [
        (backlog.is_none() || journal.metrics.store_is_failing(), "the store cannot be written\n"),
        (journal.audit_is_failing(), "the audit log cannot be written\n"),
        (poll_fails, "the FHIR server cannot be polled\n"),
    ];
    match faults.into_iter().filter(|(holds, _)| *holds).map(|(_, fault)| fault).collect::<String>() {
        faults if faults.is_empty() => (StatusCode::OK, "ready\n".to_owned()),
        faults => (StatusCode::SERVICE_UNAVAILABLE, faults),
    }
}

pub async fn metrics(State(health): State<Arc<Health>>) -> impl IntoResponse {
    let own = health.clone();
    let gauges = health.ask(METRICS_WITHIN, async move { Gauges::read(&own.store).await }).await;
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        health.journal.metrics.text(gauges, &health.servers),
    )
}
