//! Sends an alert, signed as Standard Webhooks has it.

use std::sync::Mutex;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::StatusCode;
use secrecy::{ExposeSecret, SecretSlice};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::Sha256;
use tokio::time::Instant;

use super::notice::Notice;
use crate::clock::Clock;
use crate::fhir;
use crate::lock::lock;
use crate::resources::Alert;
use crate::service::settings::AlertFormat;
use crate::service::{AlertSettings, Error, Result};

const TIMEOUT: Duration = Duration::from_secs(15);
/// A 410 asks us to stop for good. But a proxy can give one by mistake, and an alert is never given up.
const AFTER_GONE: Duration = Duration::from_hours(1);

/// What the outbox holds.
#[derive(Deserialize, Serialize)]
#[serde(untagged)]
pub(super) enum Message {
    Toxicity(Box<Alert>),
    Service(Notice),
}

impl Message {
    pub fn id(&self) -> &str {
        match self {
            Self::Toxicity(alert) => &alert.id,
            Self::Service(notice) => &notice.id,
        }
    }

    fn link(&self) -> Option<&str> {
        if let Self::Toxicity(alert) = self { alert.link.as_deref() } else { None }
    }

    fn type_and_text(&self) -> (String, &str) {
        match self {
            Self::Toxicity(alert) => (format!("toxicity.{}", alert.kind), &alert.text),
            Self::Service(notice) => (format!("service.{}", notice.kind), &notice.text),
        }
    }
}

pub struct Webhook {
    settings: AlertSettings,
    /// None where no URL is set.
    http: Option<reqwest::Client>,
    key: Option<SecretSlice<u8>>,
    hold: Mutex<Option<Hold>>,
}

/// What the receiver has asked of all our requests.
#[derive(Clone, Copy)]
enum Hold {
    Busy { until: Instant },
    Gone { since: Instant },
}

pub fn hmac(key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    // HMAC takes a key of any length.
    let Ok(mut mac) = Hmac::<Sha256>::new_from_slice(key) else { return Vec::new() };
    parts.iter().for_each(|part| mac.update(part));
    mac.finalize().into_bytes().to_vec()
}

impl Webhook {
    pub fn new(settings: &AlertSettings) -> Result<Self> {
        let refuse = |cause: &str| Error::Other(format!("alerts: {cause}"));
        let key = settings.secret.as_ref().map(|secret| {
            let secret = secret.expose_secret();
            let key =
                STANDARD.decode(secret.strip_prefix("whsec_").unwrap_or(secret)).ok().filter(|key| key.len() >= 16);
            key.map(SecretSlice::from).ok_or_else(|| {
                refuse("the secret is `whsec_` and at least 16 bytes in Base64; `openssl rand -base64 32` makes them")
            })
        });
        let mut webhook =
            Self { settings: settings.clone(), http: None, key: key.transpose()?, hold: Mutex::default() };
        let Some(url) = &settings.url else { return Ok(webhook) };
        if webhook.key.is_none() && settings.format == AlertFormat::Json {
            return Err(refuse("a webhook is signed; set TOXGRADE_ALERT_SECRET or `secret_file`"));
        }
        let http = fhir::http_client(url, settings.ca_file.as_deref(), settings.allow_http)
            .map_err(|error| refuse(&error.to_string()))?;
        webhook.http = Some(http.timeout(TIMEOUT).build().map_err(|error| refuse(&fhir::Error::cause_of(error)))?);
        Ok(webhook)
    }

    /// False where there is no webhook to send it to.
    pub(super) async fn send(&self, alert: &Message, clock: &Clock) -> std::result::Result<bool, String> {
        let Some((http, url)) = self.http.as_ref().zip(self.settings.url.clone()) else { return Ok(false) };
        self.await_turn().await?;
        let ((kind, text), now) = (alert.type_and_text(), clock.now());
        let body = match self.settings.format {
            AlertFormat::Json => {
                json!({"type": kind, "timestamp": format!("{now:.0}"), "data": alert})
            }
            // Chat services read these three as markup.
            AlertFormat::Text => {
                let text = alert.link().map_or_else(|| text.to_owned(), |link| format!("{text} {link}"));
                json!({"text": text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")})
            }
        };
        let (body, timestamp) = (body.to_string(), now.as_second().to_string());
        let mut request = http
            .post(url)
            .header("content-type", "application/json")
            .header("webhook-id", alert.id())
            .header("webhook-timestamp", &timestamp);
        if let Some(key) = &self.key {
            let signature = hmac(key.expose_secret(), &[format!("{}.{timestamp}.{body}", alert.id()).as_bytes()]);
            request = request.header("webhook-signature", format!("v1,{}", STANDARD.encode(signature)));
        }
        let response = request.body(body).send().await.map_err(fhir::Error::cause_of)?;
        let hold = match response.status() {
            status if status.is_success() => return Ok(true),
            StatusCode::GONE => Some(Hold::Gone { since: Instant::now() }),
            _ => fhir::retry_after(response.headers()).map(|pause| Hold::Busy { until: Instant::now() + pause }),
        };
        if hold.is_some() {
            *lock(&self.hold) = hold;
        }
        Err(format!("it answered {}", response.status()))
    }

    async fn await_turn(&self) -> std::result::Result<(), String> {
        let hold = *lock(&self.hold);
        match hold {
            Some(Hold::Gone { since }) if since.elapsed() < AFTER_GONE => {
                return Err(
                    "it answered 410 Gone, so nothing is sent for an hour; mend the URL, and restart to send at once"
                        .to_owned(),
                );
            }
            Some(Hold::Busy { until }) => tokio::time::sleep_until(until).await,
            Some(Hold::Gone { .. }) | None => {}
        }
        Ok(())
    }
}
