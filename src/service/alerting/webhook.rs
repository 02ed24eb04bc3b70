//! Sends an alert, signed as Standard Webhooks has it.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use secrecy::{ExposeSecret, SecretSlice};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::Sha256;

use super::notice::Notice;
use crate::fhir;
use crate::resources::Alert;
use crate::service::settings::AlertFormat;
use crate::service::{AlertSettings, Error, Result};

const TIMEOUT: Duration = Duration::from_secs(15);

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
        let mut webhook = Self { settings: settings.clone(), http: None, key: key.transpose()? };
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
    pub(super) async fn send(&self, alert: &Message, now: jiff::Timestamp) -> std::result::Result<bool, String> {
        let Some((http, url)) = self.http.as_ref().zip(self.settings.url.clone()) else { return Ok(false) };
        let (kind, text) = alert.type_and_text();
        let body = match self.settings.format {
            AlertFormat::Json => {
                json!({"type": kind, "timestamp": format!("{now:.0}"), "data": alert})
            }
            // Chat services read these three as markup.
            AlertFormat::Text => {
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
        let status = request.body(body).send().await.map_err(fhir::Error::cause_of)?.status();
        if status.is_success() { Ok(true) } else { Err(format!("it answered {status}")) }
    }
}
