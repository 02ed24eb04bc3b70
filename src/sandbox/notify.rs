//! Rest-hook notifications, as HAPI and Medplum send them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use hmac::{Hmac, KeyInit, Mac};
use reqwest::RequestBuilder;
use serde_json::Value;

use super::resources::Version;
use super::{Server, Shared};

impl Shared {
    pub(super) fn notify(self: &Arc<Self>, server: &mut Server, change: &Version) {
        if !change.reference.starts_with("Observation/") {
            return;
        }
        for subscription in
            server.resources.all("Subscription").iter().filter(|subscription| subscription["status"] == "active")
        {
            let faults = &mut server.faults;
            let times = if faults.happens(faults.dropped_notifications) {
                0
            } else {
                1 + u8::from(faults.happens(faults.repeated_notifications))
            };
            for _ in 0..times {
                let Some(request) = self.notification(server, subscription, change) else { continue };
                let (shared, delay) = (self.clone(), server.faults.up_to(server.faults.jitter * 10));
                self.sending.fetch_add(1, Ordering::SeqCst);
                tokio::spawn(async move {
                    if !delay.is_zero() {
                        tokio::time::sleep(delay).await;
                    }
                    // Like any server's, a notification that fails is lost.
                    drop(request.send().await);
                    shared.sending.fetch_sub(1, Ordering::SeqCst);
                });
            }
        }
    }

    /// None where this server would send nothing.
    fn notification(&self, server: &Server, subscription: &Value, change: &Version) -> Option<RequestBuilder> {
        let channel = &subscription["channel"];
        let endpoint =
            channel["endpoint"].as_str().filter(|url| url.parse().is_ok_and(|url| crate::fhir::is_loopback(&url)))?;
        let extensions = |owner: &Value, name: &str| {
            let all = owner["extension"].as_array().cloned().unwrap_or_default();
            all.into_iter()
                .filter(|extension| extension["url"].as_str().is_some_and(|url| url.ends_with(name)))
                .collect::<Vec<_>>()
        };
        let body = change.json.as_deref().unwrap_or("{}").to_owned();
        let request = match (server.dialect.software, &change.json) {
            _ if server.dialect.pings => self.http.post(endpoint),
            ("Medplum", json) => {
                let secret = extensions(subscription, "subscription-secret").pop()?;
                let signature = Hmac::<sha2::Sha256>::new_from_slice(secret["valueString"].as_str()?.as_bytes())
                    .ok()?
                    .chain_update(&body);
                let request = self
                    .http
                    .post(endpoint)
                    .header("x-signature", hex::encode(signature.finalize().into_bytes()))
                    .body(body);
                let wants_deletions =
                    extensions(subscription, "supported-interaction").iter().any(|one| one["valueCode"] == "delete");
                if json.is_some() {
                    request
                } else {
                    wants_deletions.then(|| request.header("x-medplum-deleted-resource", &*change.reference))?
                }
            }
            (_, Some(_)) => self.http.put(format!("{endpoint}/{}", change.reference)).body(body),
            (_, None) => extensions(channel, "send-delete-messages")
                .pop()
                .map(|_| self.http.delete(format!("{endpoint}/{}", change.reference)))?,
        };
        // Medplum cuts a header's value at its first colon.
        let mut header = channel["header"][0].as_str()?.split(':');
        Some(request.header(header.next()?, header.next()?.trim()))
    }
}
