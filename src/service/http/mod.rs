//! The HTTP listener: notifications, health and metrics.

mod health;
mod key;
mod notification;
mod notify;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::{any, get};
use axum_server::Handle;
use axum_server::tls_rustls::{RustlsAcceptor, RustlsConfig};
use health::Health;
pub use key::keyed_path;
#[cfg(any(test, fuzzing))]
pub use notification::Notification;
use notify::{Inbox, notify};
use secrecy::SecretString;
use tokio_util::sync::CancellationToken;

use super::bells::Bells;
use super::journal::Journal;
use super::server::Server;
use super::{Error, Result, Settings};
use crate::audit::new_correlation;
use crate::store::Store;

/// For a request's headers, and again for its body.
pub const PATIENCE: Duration = Duration::from_secs(10);

pub struct Listener {
    pub settings: Settings,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    /// Each once, for their counts of errors.
    pub servers: Vec<Arc<Server>>,
}

/// Where a listener is, and what a notification must show it.
pub struct Address {
    pub url: String,
    pub secret: SecretString,
}

/// Closes every connection when it is dropped, since each runs in a task of its own and would outlive the service.
struct Connections(Handle<std::net::SocketAddr>);

impl Drop for Connections {
    fn drop(&mut self) {
        self.0.shutdown();
    }
}

impl Listener {
    /// Binds, and returns what then serves until stopped. `more` gives any other routes, from the listener's own URL.
    pub async fn listen<F, R>(
        &self,
        stop: CancellationToken,
        more: F,
    ) -> Result<(Address, impl Future<Output = Result<()>> + use<F, R>)>
    where
        F: FnOnce(String) -> R,
        R: Future<Output = Result<Router>>,
    {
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

        let (store, journal) = (self.store.clone(), self.journal.clone());
        let health = Health { store: store.clone(), journal: journal.clone(), servers: self.servers.clone() };
        let inbox = Inbox {
            store,
            journal,
            bells: self.bells.clone(),
            secret: secret.clone(),
            last_refusal_told: Default::default(),
        };
        let router = Router::new()
            .route("/notify", any(notify))
            .route("/notify/", any(notify))
            .route("/notify/{*path}", any(notify))
            .with_state(Arc::new(inbox))
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(health::ready))
            .route("/metrics", get(health::metrics))
            .with_state(Arc::new(health))
            .merge(more(own_url.clone()).await?);
        let handle = Handle::new();
        let mut server = axum_server::Server::<std::net::SocketAddr>::from_listener(socket)
            .handle(handle.clone())
            .first_request_timeout(PATIENCE);
        server.http_builder().http1().timer(hyper_util::rt::TokioTimer::new()).header_read_timeout(PATIENCE);
        let serving = async move {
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
        };
        Ok((Address { url: own_url, secret }, serving))
    }
}
