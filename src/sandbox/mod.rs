//! A small FHIR server in memory, on loopback. It serves the demo, the fault tests and the benchmark only: it
//! validates nothing, keeps nothing and lets anyone in.

mod behaviour;
mod interactions;
mod notify;
mod resources;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
pub use behaviour::{Dialect, Faults};
use interactions::{Reply, Request};
use resources::Resources;
use serde_json::Value;
use tokio_util::task::AbortOnDropHandle;

use crate::lock::lock;

/// It stops when it is dropped.
pub struct Sandbox {
    pub url: url::Url,
    shared: Arc<Shared>,
    _server: AbortOnDropHandle<std::io::Result<()>>,
}

struct Shared {
    server: Mutex<Server>,
    http: reqwest::Client,
    /// Notifications that are on their way.
    sending: AtomicU64,
}

pub struct Server {
    base: String,
    pub dialect: Dialect,
    pub faults: Faults,
    resources: Resources,
    /// The method and path of each request, counted by its first segment.
    pub requests: std::collections::BTreeMap<String, u64>,
}

impl Sandbox {
    pub async fn start(dialect: Dialect, port: u16) -> std::io::Result<Self> {
        let socket = tokio::net::TcpListener::bind((std::net::Ipv4Addr::LOCALHOST, port)).await?;
        let base = format!("http://{}/fhir", socket.local_addr()?);
        let url: url::Url = base.parse().map_err(std::io::Error::other)?;
        let base = dialect.advertised_base.map_or(base, str::to_owned);
        let http = crate::fhir::http_client(&url, None, false).map_err(std::io::Error::other)?;
        let shared = Arc::new(Shared {
            server: Mutex::new(Server {
                base,
                dialect,
                faults: Faults::default(),
                resources: Resources::default(),
                requests: Default::default(),
            }),
            http: http.timeout(std::time::Duration::from_secs(5)).build().map_err(std::io::Error::other)?,
            sending: AtomicU64::new(0),
        });
        let router = Router::new()
            .fallback(serve)
            .layer(axum::extract::DefaultBodyLimit::max(256 << 20))
            .with_state(shared.clone());
        let socket = axum::serve::ListenerExt::tap_io(socket, |stream| drop(stream.set_nodelay(true)));
        Ok(Self {
            url,
            shared,
            _server: AbortOnDropHandle::new(tokio::spawn(axum::serve(socket, router).into_future())),
        })
    }

    pub fn server(&self) -> MutexGuard<'_, Server> {
        self.shared.lock()
    }

    /// The current resources of a type.
    pub fn all(&self, kind: &str) -> Vec<Value> {
        self.server().resources.all(kind)
    }

    pub fn is_notifying(&self) -> bool {
        self.shared.sending.load(Ordering::SeqCst) > 0
    }

    /// As a client that reads a resource and saves it again, with no write between.
    #[cfg(test)]
    pub fn edit(&self, reference: &str, change: impl FnOnce(&mut Value)) {
        let mut server = self.server();
        let Some(json) = server.resources.current(reference).and_then(|version| version.json.clone()) else { return };
        let (mut resource, stamp) = (json.parse().unwrap(), server.faults.stamp());
        change(&mut resource);
        server.resources.put(reference, Some(resource), stamp);
    }

    /// Returns what restores it.
    #[cfg(test)]
    pub fn back_up(&self) -> impl FnOnce(&Self) + use<> {
        let mut backup = self.server().resources.clone();
        backup.restores += 1;
        move |sandbox| sandbox.server().resources = backup
    }

    /// As a client would over HTTP, but past any fault.
    #[cfg(test)]
    pub fn request(&self, method: Method, path: &str, body: Value) -> Value {
        let request =
            Request { method, path: path.to_owned(), query: Vec::new(), if_match: None, if_none_exist: None, body };
        let reply = self.shared.carry_out(&mut self.server(), &request);
        serde_json::from_str(&reply.body).unwrap_or_default()
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Server> {
        lock(&self.server)
    }

    fn carry_out(self: &Arc<Self>, server: &mut Server, request: &Request) -> Reply {
        let reply = server.answer(request);
        for change in server.resources.take_changes() {
            self.notify(server, &change);
        }
        reply
    }
}

async fn serve(
    State(shared): State<Arc<Shared>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    let header = |name| Some(headers.get(name)?.to_str().ok()?.to_owned());
    let request = Request {
        method,
        path: uri.path().trim_start_matches("/fhir").trim_matches('/').replace("%24", "$"),
        query: url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned().collect(),
        if_match: header("if-match"),
        if_none_exist: header("if-none-exist"),
        body: serde_json::from_str(&body).unwrap_or_default(),
    };
    let delay = shared.lock().faults.delay(request.method != Method::GET, &request.path);
    if !delay.is_zero() {
        tokio::time::sleep(delay).await;
    }
    let mut server = shared.lock();
    *server
        .requests
        .entry(format!("{} {}", request.method, request.path.split('/').next().unwrap_or_default()).trim().to_owned())
        .or_default() += 1;
    let reply = match server.faults.refusal(&request.method, &body) {
        Some(status) => Reply::refusal(status, "a fault that was asked for"),
        None => shared.carry_out(&mut server, &request),
    };
    let reply = if server.faults.loses_answer(&request.method) {
        Reply::refusal(StatusCode::BAD_GATEWAY, "the answer was lost")
    } else {
        reply
    };
    let headers = axum::response::AppendHeaders(reply.headers);
    let date = jiff::fmt::rfc2822::DateTimePrinter::new().timestamp_to_rfc9110_string(&server.faults.clock.now());
    (
        reply.status,
        [("content-type", "application/fhir+json"), ("date", &date.unwrap_or_default())],
        headers,
        reply.body,
    )
        .into_response()
}
