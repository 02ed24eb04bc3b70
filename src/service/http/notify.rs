//! `/notify`: a notification is checked, stored as jobs, and only then acknowledged.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use secrecy::{ExposeSecret, SecretString};
use subtle::ConstantTimeEq;

use super::PATIENCE;
use super::key::{keyed_path, split_key};
use super::notification::Notification;
use crate::audit::{Event, new_correlation};
use crate::lock::lock;
use crate::service::alerting::hmac;
use crate::service::bells::Bells;
use crate::service::journal::Journal;
use crate::store::{self, Kind, Store, Trouble};

/// A Bundle of a thousand whole resources is a few MiB.
const LARGEST_BODY: usize = 16 << 20;
/// HAPI sends a topic's notification as a transaction, and takes an empty answer for a failure.
const ACCEPTED: &str = r#"{"resourceType":"Bundle","type":"transaction-response"}"#;
/// Pings in a burst share one poll.
const POLL_DELAY: Duration = Duration::from_millis(200);

pub struct Inbox {
    pub store: Store,
    pub journal: Arc<Journal>,
    pub bells: Arc<Bells>,
    pub secret: SecretString,
    pub last_refusal_told: Mutex<Option<Instant>>,
}

impl Inbox {
    /// Once a minute at most, since anyone who reaches us can cause one.
    async fn tell_of_refusal(&self, status: StatusCode) {
        {
            let mut told = lock(&self.last_refusal_told);
            if told.is_some_and(|told| told.elapsed() < Duration::from_secs(60)) {
                return;
            }
            *told = Some(Instant::now());
        }
        let detail = format!("a notification was refused with {status}");
        tracing::warn!("{detail}");
        if let Err(error) = self.store.raise(Trouble::RefusedNotification, "", &detail).await {
            self.journal.store_failed(&error);
        }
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
            self.bells.wake(Kind::Read, false);
            let references = notification.references.iter().cloned().collect();
            let line = Event::Notified { references, poll: notification.poll, gap: missed };
            self.journal.note(&correlation, line);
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

pub async fn notify(State(inbox): State<Arc<Inbox>>, request: Request) -> Response {
    let response = answer(&inbox, request).await;
    if response.status().is_client_error() {
        inbox.tell_of_refusal(response.status()).await;
    }
    response
}

async fn answer(inbox: &Inbox, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let secret = inbox.secret.expose_secret().as_bytes();
    let refuse = |status: StatusCode, outcome| {
        inbox.journal.metrics.count_notification(outcome);
        (status, [(header::CONNECTION, "close")]).into_response()
    };
    let bearer = text(&head.headers, "authorization")
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let (key, path) = split_key(head.uri.path().trim_start_matches("/notify"));
    let has_key = same(key.as_bytes(), keyed_path(inbox.secret.expose_secret()).as_bytes());
    if !has_key && !bearer.is_some_and(|(_, given)| same(given.trim().as_bytes(), secret)) {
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
    let named = text(&head.headers, "x-medplum-deleted-resource").unwrap_or(path);
    // It is acknowledged only once it is stored.
    match inbox.note(&Notification::read(named, &body)).await {
        Ok(()) => {
            inbox.journal.metrics.count_notification("accepted");
            ([(header::CONTENT_TYPE, "application/fhir+json")], ACCEPTED).into_response()
        }
        Err(error) => {
            inbox.journal.store_failed(&error);
            refuse(StatusCode::SERVICE_UNAVAILABLE, "not-stored")
        }
    }
}
