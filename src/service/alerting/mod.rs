//! Alerting: each alert in the store's outbox is tried until the webhook takes it.

mod notice;
mod sentinel;
mod webhook;

use std::sync::{Arc, OnceLock};

pub use sentinel::Sentinel;
use serde_json::json;
use webhook::Message;
pub use webhook::{Webhook, hmac};

use super::journal::Journal;
use super::{Error, Result};
use crate::audit::{Delivery, Event};
use crate::clock::Clock;
use crate::store::Job;

pub struct Outbox {
    pub webhook: Webhook,
    pub journal: Arc<Journal>,
    pub clock: Clock,
    /// What goes before a patient's id in the URL of their page, once there is a review screen.
    pub patients_url: OnceLock<String>,
}

impl Outbox {
    pub async fn deliver(&self, job: &Job) -> Result<()> {
        self.send(&job.payload, &job.correlation, job.failures + 1).await
    }

    async fn send(&self, payload: &str, correlation: &str, attempt: u32) -> Result<()> {
        let mut alert: Message = serde_json::from_str(payload)
            .map_err(|_| Error::Other("an alert in the outbox cannot be read".to_owned()))?;
        if let Message::Toxicity(alert) = &mut alert {
            alert.link = self.patients_url.get().map(|url| alert.patient.replacen("Patient/", url, 1));
        }
        // While the audit log fails this job comes round again, but it must not page anyone again.
        let sent = if self.journal.has_said(("sent", alert.id())) {
            Ok(true)
        } else {
            self.webhook.send(&alert, &self.clock).await
        };
        let delivery = match &sent {
            Ok(true) => Delivery::Sent,
            Ok(false) => Delivery::NoWebhook,
            Err(_) => Delivery::Failed,
        };
        if sent != Ok(true) || self.journal.is_news(("sent", alert.id())) {
            self.journal.metrics.count_alert(delivery.into());
        }
        self.journal.record(correlation, Event::Alert { delivery, attempt, alert: json!(alert) })?;
        sent.map(drop).map_err(|cause| Error::Other(format!("the webhook did not take an alert: {cause}")))
    }
}
