//! Every request goes through here: its limits, its retries, and where its credentials may go.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use backon::{ExponentialBuilder, Retryable};
use jiff::Timestamp;
use reqwest::header;
use reqwest::{Method, Response, StatusCode};
use serde_json::Value;
use tokio::sync::Semaphore;
use tokio::time::Instant;
use url::Url;

use super::auth::Credentials;
use super::connection::{Connection, Reply};
use super::waiting::{http_date, quota_renewal, retry_after};
use super::{Error, Found, Settings, is_loopback};
use crate::intake::relative;
use crate::lock::lock;

const FHIR_JSON: &str = "application/fhir+json";
const MOST_REDIRECTS: usize = 5;
/// Longer than this is waited out in the queue, not in the request, unless it comes with a 429.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

pub struct Client {
    pub(super) connection: Connection,
    pub settings: Settings,
    credentials: Credentials,
    in_flight: Semaphore,
    /// When the next request may start.
    turn: Mutex<Instant>,
    /// The server has been seen to sort by `_lastUpdated`.
    pub(super) sorts: AtomicBool,
    /// Its latest `Date`, and when that came.
    date: Mutex<Option<(Timestamp, Instant)>>,
    /// Requests that failed, each try counted.
    pub failures: AtomicU64,
}

pub(super) struct Request {
    pub method: Method,
    pub url: Url,
    pub headers: Vec<(&'static str, String)>,
    pub body: Option<String>,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Fhir,
    /// What it is told to wait holds for it alone.
    ExportStatus,
    /// A file of an export, which may lie anywhere and be of any size.
    Download {
        with_token: bool,
    },
}

impl Request {
    pub fn new(method: Method, url: Url) -> Self {
        Self { method, url, headers: Vec::new(), body: None, purpose: Purpose::Fhir }
    }

    fn is_download(&self) -> bool {
        matches!(self.purpose, Purpose::Download { .. })
    }
}

impl Client {
    pub fn new(settings: &Settings) -> Result<Self, Error> {
        Ok(Self {
            connection: Connection::new(settings)?,
            credentials: Credentials::new(&settings.auth)?,
            in_flight: Semaphore::new(settings.max_in_flight.get().into()),
            turn: Mutex::new(Instant::now()),
            date: Mutex::new(None),
            sorts: AtomicBool::new(false),
            failures: AtomicU64::new(0),
            settings: settings.clone(),
        })
    }

    /// The base URL, without a final slash.
    pub fn name(&self) -> String {
        self.connection.name()
    }

    pub fn is_local(&self) -> bool {
        is_loopback(&self.connection.base)
    }

    /// The time by the server's clock, up to a second behind, if it has ever said.
    pub fn server_time(&self) -> Option<Timestamp> {
        lock(&self.date).and_then(|(date, came)| date.checked_add(came.elapsed()).ok())
    }

    pub(super) fn url(&self, path: &str) -> Url {
        self.connection.url(path)
    }

    /// None where the server has no such resource, or no longer.
    pub async fn read(&self, reference: &str) -> Result<Option<Found>, Error> {
        self.read_checked(reference, |found, _| Some(found) == relative(reference)).await
    }

    /// The same, but it gives another Patient if the server redirects to one, as Epic does after a merge.
    pub async fn read_patient(&self, reference: &str) -> Result<Option<Found>, Error> {
        let is_survivor = |found: &str, url: &Url| found.starts_with("Patient/") && relative(url.path()) == Some(found);
        self.read_checked(reference, |found, url| found == reference || is_survivor(found, url)).await
    }

    /// Whether the server has no trace of a version that it had: not it, no later one, and no word of a deletion.
    pub async fn has_lost(&self, reference: &str, updated: Timestamp) -> Result<bool, Error> {
        match self.send(Request::new(Method::GET, self.url(reference))).await {
            Err(error) if error.is_declined() => Ok(error.status() == Some(404)),
            reply => Ok(Found::new(&reply?.body).updated().is_some_and(|now| now.as_second() < updated.as_second())),
        }
    }

    async fn read_checked(
        &self,
        reference: &str,
        is_expected: impl Fn(&str, &Url) -> bool,
    ) -> Result<Option<Found>, Error> {
        let reply = match self.send(Request::new(Method::GET, self.url(reference))).await {
            Err(error) if matches!(error.status(), Some(404 | 410)) => return Ok(None),
            reply => reply?,
        };
        let found = Found::new(reply.json::<&serde_json::value::RawValue>()?.get());
        match found.header.reference().is_some_and(|found| is_expected(&found, &reply.url)) {
            true => Ok(Some(found)),
            false => Err(reply.unusable("it is not the resource that was asked for")),
        }
    }

    pub(super) async fn send(&self, request: Request) -> Result<Reply, Error> {
        self.retrying(&request, || async {
            let _permit = self.in_flight.acquire().await;
            let response = self.open(&request).await?;
            self.connection.collect(response, self.describe(&request)).await
        })
        .await
    }

    /// A read is tried again after any passing fault. A write only where it was certainly not carried out:
    /// otherwise the caller must look at what the server holds first.
    pub(super) async fn retrying<T, F: Future<Output = Result<T, Error>>>(
        &self,
        request: &Request,
        attempt: impl Fn() -> F,
    ) -> Result<T, Error> {
        let passing = |error: &Error| match error {
            Error::Unreachable { sent, .. } => !sent || request.method == Method::GET,
            // Whoever waits for the export must learn of it.
            Error::Refused { status: StatusCode::TOO_MANY_REQUESTS, .. } => request.purpose != Purpose::ExportStatus,
            Error::Refused { status, .. } => {
                *status == StatusCode::UNAUTHORIZED || (request.method == Method::GET && !error.is_declined())
            }
            _ => false,
        };
        let counted = || async { attempt().await.inspect_err(|error| self.count(error)) };
        let backoff = ExponentialBuilder::new()
            .with_min_delay(self.settings.timeout.unsigned_abs() / 600)
            .with_max_times(3)
            .with_jitter();
        let pause = |error: &Error, planned: Option<Duration>| {
            // A spent quota holds every request anyway, and is no failure of this one.
            let is_worth_waiting = |pause: &Duration| *pause <= LONGEST_PAUSE || error.status() == Some(429);
            planned.map(|own| error.retry_after().unwrap_or(own)).filter(is_worth_waiting)
        };
        counted.retry(backoff).when(passing).adjust(pause).await
    }

    fn count(&self, error: &Error) {
        if !matches!(error.status(), Some(404 | 410)) {
            self.failures.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Sends a request once, following a read's redirects, and returns a successful response unread.
    pub(super) async fn open(&self, request: &Request) -> Result<Response, Error> {
        let mut url = request.url.clone();
        let unusable = |cause: &str| Error::Unusable { request: self.describe(request), cause: cause.to_owned() };
        for _ in 0..=MOST_REDIRECTS {
            let at_home = url.origin() == self.connection.base.origin();
            if !at_home && !request.is_download() {
                return Err(unusable(&format!("it leads to another server, {}", url.origin().ascii_serialization())));
            }
            let authorization = if at_home && request.purpose != (Purpose::Download { with_token: false }) {
                self.credentials.header(&self.connection, &self.settings).await?
            } else {
                None
            };
            let mut builder = self
                .connection
                .http_for(&url, &self.settings)?
                .request(request.method.clone(), url.clone())
                .header(header::CACHE_CONTROL, "no-cache");
            if !request.is_download() {
                builder = builder.header(header::ACCEPT, FHIR_JSON).timeout(self.settings.timeout.unsigned_abs());
            }
            if let Some(value) = &authorization {
                builder = builder.header(header::AUTHORIZATION, value);
            }
            if let Some(body) = &request.body {
                builder = builder.header(header::CONTENT_TYPE, FHIR_JSON).body(body.clone());
            }
            builder = request.headers.iter().fold(builder, |builder, (name, value)| builder.header(*name, value));
            self.wait_turn().await;
            let response = builder.send().await.map_err(|error| self.connection.unreachable(error))?;
            let location =
                response.headers().get(header::LOCATION).and_then(|location| url.join(location.to_str().ok()?).ok());
            match (response.status(), location) {
                (status, _) if status.is_success() => {
                    let date = response.headers().get(header::DATE).and_then(|date| http_date(date.to_str().ok()?));
                    if let Some(date) = date.filter(|_| !request.is_download()) {
                        *lock(&self.date) = Some((date, Instant::now()));
                    }
                    return Ok(response);
                }
                (status, Some(location)) if status.is_redirection() && request.method == Method::GET => url = location,
                (status, _) => {
                    if status == StatusCode::UNAUTHORIZED {
                        self.credentials.reject(authorization.as_ref()).await;
                    }
                    return Err(self.refusal(response, request).await);
                }
            }
        }
        Err(unusable("it redirects without end"))
    }

    async fn wait_turn(&self) {
        // Up to a tenth of a second's requests may go at once.
        const BURST: Duration = Duration::from_millis(100);
        let (now, spacing) = (Instant::now(), Duration::from_secs(1) / self.settings.max_per_second.get());
        let mine = {
            let mut turn = lock(&self.turn);
            let mine = (*turn).max(now.checked_sub(BURST).unwrap_or(now));
            *turn = mine + spacing;
            mine
        };
        if mine > now {
            tokio::time::sleep_until(mine).await;
        }
    }

    async fn refusal(&self, response: Response, request: &Request) -> Error {
        let (status, headers, purpose, request) =
            (response.status(), response.headers(), request.purpose, self.describe(request));
        let retry_after =
            retry_after(headers).or(quota_renewal(headers).filter(|_| status == StatusCode::TOO_MANY_REQUESTS));
        if let Some(pause) = retry_after.filter(|_| purpose != Purpose::ExportStatus) {
            // The server asks it of us all, not of one request.
            let mut turn = lock(&self.turn);
            *turn = (*turn).max(Instant::now() + pause);
        }
        let outcome = self
            .connection
            .collect(response, request.clone())
            .await
            .and_then(|reply| reply.json::<Value>())
            .unwrap_or_default();
        let issues = outcome["issue"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|issue| !matches!(issue["severity"].as_str(), Some("warning" | "information")));
        let words = issues.filter_map(|issue| issue["diagnostics"].as_str().or(issue["details"]["text"].as_str()));
        Error::Refused {
            request,
            status,
            retry_after,
            diagnostics: words.collect::<Vec<_>>().join("; ").chars().take(1000).collect(),
        }
    }

    /// The method and the type of resource, without the ids.
    fn describe(&self, request: &Request) -> String {
        let path = request.url.path().strip_prefix(self.connection.base.path()).filter(|_| !request.is_download());
        match path.and_then(|path| path.split('/').next()).filter(|kind| !kind.is_empty()) {
            Some(kind) => format!("{} {kind}", request.method),
            None if request.method == Method::POST => "a transaction".to_owned(),
            None => format!("{} of a page or file", request.method),
        }
    }
}
