//! The HTTP listener: notifications, health and metrics.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use axum_server::Handle;
use axum_server::tls_rustls::{RustlsAcceptor, RustlsConfig};
use secrecy::{ExposeSecret, SecretString};
use subtle::ConstantTimeEq;
use tokio_util::sync::CancellationToken;

use super::notification::Notification;
use super::subscription::Endpoint;
use super::webhook::hmac;
use super::{Error, Result, Service, new_correlation};
use crate::audit::Event;
use crate::store::{self, Kind};

/// A Bundle of a thousand whole resources is a few MiB.
const LARGEST_BODY: usize = 16 << 20;
/// For a request's headers, and again for its body.
const PATIENCE: Duration = Duration::from_secs(10);
/// Pings in a burst share one poll.
const POLL_DELAY: Duration = Duration::from_millis(200);

struct Listener {
    service: Arc<Service>,
    secret: SecretString,
}

/// Closes every connection when it is dropped, since each runs in a task of its own and would outlive the service.
struct Connections(Handle<std::net::SocketAddr>);

impl Drop for Connections {
    fn drop(&mut self) {
        self.0.shutdown();
    }
}

impl Service {
    /// Binds, and returns what then serves until stopped.
    pub(super) async fn listen(
        self: &Arc<Self>,
        stop: CancellationToken,
    ) -> Result<impl Future<Output = Result<()>> + use<>> {
        let (settings, failed) = (&self.settings, |error: std::io::Error| {
            Error::Other(format!("cannot listen on {}: {error}", self.settings.listen))
        });
        let tls = match settings.tls_certificate_file.as_ref().zip(settings.tls_key_file.as_ref()) {
            None => None,
            Some((certificate, key)) => {
                Some(RustlsConfig::from_pem_file(certificate, key).await.map_err(|error| {
                    Error::Other(format!("{} or {}: {error}", certificate.display(), key.display()))
                })?)
            }
        };
        let socket = tokio::net::TcpListener::bind(settings.listen).await.map_err(failed)?;
        let own_url =
            format!("{}://{}", if tls.is_some() { "https" } else { "http" }, socket.local_addr().map_err(failed)?);
        let secret = match &settings.notify_secret {
            Some(secret) => secret.clone(),
            None => self.store.setting_or("notify secret", &(new_correlation() + &new_correlation())).await?.into(),
        };
        tracing::info!("listening on {own_url}");
        match self.endpoint_url(&own_url) {
            Ok(url) => drop(self.endpoint.set(Endpoint { url, secret: secret.clone() })),
            Err(why) => tracing::info!("polling only, because {why}"),
        }

        let router = Router::new()
            .route("/notify", any(notify))
            .route("/notify/", any(notify))
            .route("/notify/{*path}", any(notify))
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(ready))
            .route("/metrics", get(metrics))
            .with_state(Arc::new(Listener { service: self.clone(), secret }));
        let handle = Handle::new();
        let mut server = axum_server::Server::<std::net::SocketAddr>::from_listener(socket)
            .handle(handle.clone())
            .first_request_timeout(PATIENCE);
        server.http_builder().http1().timer(hyper_util::rt::TokioTimer::new()).header_read_timeout(PATIENCE);
        Ok(async move {
            let connections = Connections(handle);
            let serving = async {
                match tls {
                    Some(tls) => server.acceptor(RustlsAcceptor::new(tls)).serve(router.into_make_service()).await,
                    None => server.serve(router.into_make_service()).await,
                }
            };
            let stopping = async {
                stop.cancelled().await;
                connections.0.graceful_shutdown(Some(Duration::from_secs(2)));
                std::future::pending().await
            };
            let served = tokio::select! { served = serving => served, never = stopping => never };
            served.map_err(|error| Error::Other(format!("the listener failed: {error}")))
        })
    }

    async fn note(&self, notification: &Notification) -> std::result::Result<(), store::Error> {
        let missed = match notification.numbers {
            Some((first, last)) => self.store.count_events(first, last).await?,
            None => false,
        };
        let correlation = new_correlation();
        let reads =
            notification.references.iter().map(|reference| store::Request::new(Kind::Read, reference, &correlation));
        let poll = store::Request { delay: POLL_DELAY, ..store::Request::new(Kind::Poll, "", &correlation) };
        let requests: Vec<_> = reads.chain((notification.poll || missed).then_some(poll)).collect();
        if !requests.is_empty() {
            self.store.enqueue(&requests).await?;
            self.lanes.wake(Kind::Read, false);
            let references = notification.references.iter().cloned().collect();
            let line = Event::Notified { references, poll: notification.poll, gap: missed };
            self.audit.record(&correlation, &line).unwrap_or_else(|error| tracing::error!("{error}"));
        }
        Ok(())
    }
}

/// Compares digests, so that not even the length shows in the time taken.
fn same(given: &[u8], expected: &[u8]) -> bool {
    hmac(given, &[]).ct_eq(&hmac(expected, &[])).into()
}

fn text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name)?.to_str().ok()
}

async fn notify(State(listener): State<Arc<Listener>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let (service, secret) = (&listener.service, listener.secret.expose_secret().as_bytes());
    let refuse = |status: StatusCode, outcome| {
        service.metrics.count_notification(outcome);
        (status, [(header::CONNECTION, "close")]).into_response()
    };
    let bearer = text(&head.headers, "authorization")
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    if !bearer.is_some_and(|(_, given)| same(given.trim().as_bytes(), secret)) {
        return ([(header::WWW_AUTHENTICATE, "Bearer")], refuse(StatusCode::UNAUTHORIZED, "unauthorized"))
            .into_response();
    }
    if ![Method::POST, Method::PUT, Method::DELETE].contains(&head.method) {
        return refuse(StatusCode::METHOD_NOT_ALLOWED, "refused");
    }
    if text(&head.headers, "content-length")
        .and_then(|length| length.parse::<u64>().ok())
        .is_some_and(|length| length > LARGEST_BODY as u64)
    {
        return refuse(StatusCode::PAYLOAD_TOO_LARGE, "refused");
    }
    let body = match tokio::time::timeout(PATIENCE, axum::body::to_bytes(body, LARGEST_BODY)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => return refuse(StatusCode::PAYLOAD_TOO_LARGE, "refused"),
        Err(_) => return refuse(StatusCode::REQUEST_TIMEOUT, "refused"),
    };
    if text(&head.headers, "x-signature")
        .is_some_and(|given| !same(given.as_bytes(), hex::encode(hmac(secret, &[&body])).as_bytes()))
    {
        return refuse(StatusCode::UNAUTHORIZED, "unauthorized");
    }
    let named = text(&head.headers, "x-medplum-deleted-resource")
        .unwrap_or_else(|| head.uri.path().trim_start_matches("/notify"));
    // It is acknowledged only once it is stored.
    match service.note(&Notification::read(named, &body)).await {
        Ok(()) => {
            service.metrics.count_notification("accepted");
            StatusCode::OK.into_response()
        }
        Err(error) => {
            service.store_failed(&error);
            refuse(StatusCode::SERVICE_UNAVAILABLE, "not-stored")
        }
    }
}

async fn ready(State(listener): State<Arc<Listener>>) -> (StatusCode, String) {
    let service = &listener.service;
    // A write, since a full disk still allows reading.
    if let Err(error) = service.store.set("last asked if ready", &new_correlation()).await {
        service.store_failed(&error);
    }
    if service.audit.is_failing() {
        service.audit.record(&new_correlation(), &Event::Resumed).unwrap_or_else(|error| tracing::debug!("{error}"));
    }
    let poll_fails = service
        .store
        .backlog(3)
        .await
        .unwrap_or_default()
        .iter()
        .any(|backlog| backlog.kind == Kind::Poll.name() && backlog.failing > 0);
    let faults = [
        (service.metrics.store_is_failing(), "the store cannot be written\n"),
        (service.audit.is_failing(), "the audit log cannot be written\n"),
        (poll_fails, "the FHIR server cannot be polled\n"),
    ];
    match faults.into_iter().filter(|(holds, _)| *holds).map(|(_, fault)| fault).collect::<String>() {
        faults if faults.is_empty() => (StatusCode::OK, "ready\n".to_owned()),
        faults => (StatusCode::SERVICE_UNAVAILABLE, faults),
    }
}

async fn metrics(State(listener): State<Arc<Listener>>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        listener.service.metrics_text().await,
    )
}
