//! Keeps one working Subscription on the server, or says why there is none. Polling runs either way.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use secrecy::{ExposeSecret, SecretString};

use super::http::keyed_path;
use super::journal::Journal;
use super::server::Server;
use super::{Error, Result, Settings};
use crate::audit::{Event, new_correlation};
use crate::clock::Clock;
use crate::fhir::{Found, Query};
use crate::resources::{Release, Style, Subscription, TOPIC_URL, Write, topic, topic_of};
use crate::store::{Job, Kind, Request, Store};
use crate::text::digest;

/// How long to wait for a Subscription to turn active, in retry pauses.
const PATIENCE: u32 = 8;
/// A server that would not take any way of subscribing is asked again after this.
pub const AFTER_REFUSAL: SignedDuration = SignedDuration::from_mins(30);

/// Where the server is to send notifications.
pub struct Endpoint {
    pub url: String,
    pub secret: SecretString,
}

impl Endpoint {
    /// HAPI does not send the headers of R5's form.
    fn url_for(&self, style: &Style) -> String {
        match style {
            Style::Topic(_) => format!("{}{}", self.url, keyed_path(self.secret.expose_secret())),
            Style::Criteria | Style::Backport(_) => self.url.clone(),
        }
    }
}

impl Server {
    /// The ways of subscribing to try, best first, and whether their topic has yet to be made.
    pub async fn styles(&self, chosen_topic: Option<&str>) -> Result<(Vec<Style>, bool)> {
        let release = self.capabilities.release;
        let kind = if release == Release::R4 { "Basic" } else { "SubscriptionTopic" };
        let mut url = chosen_topic.map(str::to_owned);
        if url.is_none() && self.capabilities.offers(kind, "search-type") {
            let query = if release == Release::R4 {
                Query::of(kind).with("code", "SubscriptionTopic")
            } else {
                Query::of(kind)
            };
            let topics = match self.client.search(query).await {
                Err(error) if error.is_declined() => Vec::new(),
                topics => topics?,
            };
            url = topics.iter().find_map(|found| topic_of(&found.value()).map(str::to_owned));
        }
        // A topic that is only listed cannot be seen into, so its name is all that we have.
        let url = url.or_else(|| {
            self.capabilities.topics.iter().find(|url| url.to_lowercase().contains("observation")).cloned()
        });
        let missing = url.is_none() && self.capabilities.offers(kind, "create");
        let url = url.or_else(|| missing.then(|| TOPIC_URL.to_owned()));
        let (criteria, backport, r5) = (
            chosen_topic.is_none().then_some(Style::Criteria),
            url.clone().map(Style::Backport),
            url.map(Style::Topic),
        );
        let styles = match release {
            Release::R4 => vec![criteria, backport],
            // Some R4B servers know only R5's shape.
            Release::R4B => vec![backport, r5, criteria],
            Release::R5 => vec![r5],
        };
        Ok((styles.into_iter().flatten().collect(), missing))
    }
}

pub struct Subscriber {
    pub settings: Settings,
    pub dry_run: bool,
    pub server: Arc<Server>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub clock: Clock,
    /// Set once the listener is up, if there is to be a Subscription.
    pub endpoint: OnceLock<Endpoint>,
}

impl Subscriber {
    pub fn endpoint(&self) -> Option<&Endpoint> {
        self.endpoint.get()
    }

    /// Learns where the listener is, and asks for a Subscription if there can be one.
    pub async fn start(&self, own_url: &str, secret: SecretString) -> Result<()> {
        self.store.set("subscribed", "0").await?;
        match self.endpoint_url(own_url) {
            Ok(url) => {
                self.endpoint.get_or_init(|| Endpoint { url, secret });
                Ok(self.store.enqueue(&[Request::new(Kind::Subscribe, "", &new_correlation())]).await?)
            }
            Err(why) => {
                tracing::info!("polling only, because {why}");
                Ok(self.store.cancel(Kind::Subscribe).await?)
            }
        }
    }

    /// The error is why there is to be no Subscription.
    fn endpoint_url(&self, own_url: &str) -> std::result::Result<String, &'static str> {
        match &self.settings.public_url {
            _ if self.dry_run => Err("this is a dry run"),
            _ if !self.settings.subscribe => Err("`subscribe` is off"),
            _ if !self.server.capabilities.offers("Subscription", "create") => Err("the server offers no Subscription"),
            Some(url) => Ok(format!("{}/notify", url.as_str().trim_end_matches('/').trim_end_matches("/notify"))),
            None if self.server.client.is_local() && !self.settings.listen.ip().is_unspecified() => {
                Ok(format!("{own_url}/notify"))
            }
            None => Err("the server has no way to reach us; give --public-url"),
        }
    }

    pub async fn keep_subscription(&self, job: &Job) -> Result<Timestamp> {
        let Some(endpoint) = self.endpoint.get() else { return Ok(self.clock.after(self.settings.upkeep_interval)) };
        let outcome = match self.subscribe(job, endpoint).await {
            Err(Error::Server(error)) if error.is_declined() => Err(error.to_string()),
            outcome => outcome?,
        };
        self.store.set_for(job, "subscribed", if outcome.is_ok() { "1" } else { "0" }).await?;
        Ok(self.clock.after(outcome.map_or_else(
            |why| {
                tracing::warn!("polling only, because {why}");
                AFTER_REFUSAL.min(self.settings.upkeep_interval.saturating_mul(30))
            },
            |()| self.settings.upkeep_interval,
        )))
    }

    /// The inner error is why no way of subscribing worked.
    async fn subscribe(&self, job: &Job, endpoint: &Endpoint) -> Result<std::result::Result<(), String>> {
        let secret = endpoint.secret.expose_secret();
        let (mut ours, wanted) = (
            self.own_subscriptions(endpoint).await?,
            digest([&endpoint.url, &keyed_path(secret), self.settings.topic.as_deref().unwrap_or_default()]),
        );
        let mut current = ours.pop();
        for duplicate in ours.iter().filter(|held| held.status() != "off") {
            self.register(job, &duplicate.turn_off()).await?;
        }
        // Servers hide the secret, so only our own note tells whether the Subscription has the present one.
        if current.as_ref().is_some_and(|held| held.status() == "active")
            && self.store.setting("subscribed with").await?.as_ref() == Some(&wanted)
        {
            return Ok(Ok(()));
        }
        let (styles, mut topic_is_missing) = self.server.styles(self.settings.topic.as_deref()).await?;
        let mut failures = Vec::new();
        for style in styles {
            let attempt = async {
                if style != Style::Criteria && std::mem::take(&mut topic_is_missing) {
                    self.register(job, &Write::post(topic(self.server.capabilities.release))).await?;
                }
                // Each way is tried in the same resource, so that none is left behind.
                let resource = style.subscription(&endpoint.url_for(&style), secret, self.server.capabilities.habits);
                let write = match &current {
                    Some(held) => held.replace_with(resource),
                    None => Write::post(resource),
                };
                let Some(reference) = self.register(job, &write).await? else { return Ok(None) };
                self.store.set_for(job, "subscription", &reference).await?;
                self.await_status(&reference).await
            };
            match attempt.await {
                Ok(Some(held)) if held.status() == "active" => {
                    tracing::info!("subscribed by {style}");
                    self.store.set_for(job, "subscribed with", &wanted).await?;
                    return Ok(Ok(()));
                }
                Ok(held) => {
                    failures.push(format!("{style} did not turn active"));
                    current = held.or(current);
                }
                Err(Error::Server(error)) if error.is_declined() => failures.push(format!("for {style} {error}")),
                Err(error) => return Err(error),
            }
        }
        if let Some(held) = current.filter(|held| held.status() != "off") {
            self.register(job, &held.turn_off()).await?;
        }
        Ok(Err(if failures.is_empty() {
            "the server has no topic for Observations".to_owned()
        } else {
            failures.join(", and ")
        }))
    }

    /// Those for our endpoint, and the one that this store made for an earlier endpoint. The best is last.
    async fn own_subscriptions(&self, endpoint: &Endpoint) -> Result<Vec<Subscription>> {
        let stored = self.store.setting("subscription").await?;
        let all = self.server.client.search(Query::of("Subscription")).await?;
        let is_ours =
            |held: &Subscription| held.is_ours() && (held.sends_to(&endpoint.url) || Some(held.reference()) == stored);
        let mut ours: Vec<_> = all.iter().map(Found::value).map(Subscription::new).filter(is_ours).collect();
        ours.sort_by_key(|held| (Some(held.reference()) == stored, held.status() == "active"));
        ours.dedup_by_key(|held| held.reference());
        Ok(ours)
    }

    async fn register(&self, job: &Job, write: &Write) -> Result<Option<String>> {
        let written = self.server.client.write(write).await?;
        self.journal.record(
            &job.correlation,
            Event::Registered { reference: written.reference.clone(), version: written.version },
        )?;
        Ok(written.reference)
    }

    /// The Subscription once it is no longer `requested`, or when our patience ends.
    async fn await_status(&self, reference: &str) -> Result<Option<Subscription>> {
        let (started, patience) = (std::time::Instant::now(), self.settings.retry_pause.unsigned_abs() * PATIENCE);
        let mut pause = Duration::from_millis(20);
        loop {
            let held = self.server.client.read(reference).await?.map(|found| Subscription::new(found.value()));
            if held.as_ref().is_none_or(|held| held.status() != "requested") || started.elapsed() > patience {
                return Ok(held);
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_secs(1));
        }
    }
}
