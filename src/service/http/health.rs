//! `/readyz` and `/metrics`.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use crate::audit::{Event, new_correlation};
use crate::service::journal::Journal;
use crate::service::server::Server;
use crate::store::{Kind, Store};

pub struct Health {
    pub store: Store,
    pub journal: Arc<Journal>,
    pub servers: Vec<Arc<Server>>,
}

pub async fn ready(State(health): State<Arc<Health>>) -> (StatusCode, String) {
    let Health { store, journal, .. } = &*health;
    // A write, since a full disk still allows reading.
    if let Err(error) = store.set("last asked if ready", &new_correlation()).await {
        journal.store_failed(&error);
    }
    if journal.audit_is_failing() {
        journal.record(&new_correlation(), Event::Resumed).unwrap_or_else(|error| tracing::debug!("{error}"));
    }
    let poll_fails = store
        .backlog(3)
        .await
        .unwrap_or_default()
        .iter()
        .any(|backlog| backlog.kind == Kind::Poll.name() && backlog.failing > 0);
    let faults = [
        (journal.metrics.store_is_failing(), "the store cannot be written\n"),
        (journal.audit_is_failing(), "the audit log cannot be written\n"),
        (poll_fails, "the FHIR server cannot be polled\n"),
    ];
    match faults.into_iter().filter(|(holds, _)| *holds).map(|(_, fault)| fault).collect::<String>() {
        faults if faults.is_empty() => (StatusCode::OK, "ready\n".to_owned()),
        faults => (StatusCode::SERVICE_UNAVAILABLE, faults),
    }
}

pub async fn metrics(State(health): State<Arc<Health>>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        health.journal.metrics.text(&health.store, &health.servers).await,
    )
}
