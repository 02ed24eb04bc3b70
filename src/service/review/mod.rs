//! The review screen, where a clinician sees who needs attention and decides. It keeps nothing of its own but who is
//! signed in: each word of a person's goes to the FHIR server, and comes back as any other change there does.

mod acknowledge;
mod addenda;
mod address;
mod case;
mod claims;
mod event;
mod event_form;
mod event_view;
mod freshness;
mod gate;
mod names;
mod pages;
mod patient;
mod preview;
mod provider;
mod refusal;
mod request;
mod results;
mod routes;
mod scribe;
mod settings;
mod symptoms;
mod unsaved;
mod visitor;
mod worklist;

use std::sync::Arc;

use address::Address;
use gate::Gate;
use jiff::SignedDuration;
use names::Names;
use pages::Pages;
use provider::{Provider, Way};
#[cfg(test)]
pub use routes::Route;
use scribe::Scribe;
pub use settings::Settings;
pub use visitor::{Role, login_link};

use super::Result;
use super::journal::Journal;
use super::reading::Reader;
use super::reconciling::Planner;
use crate::clock::Clock;
use crate::site::Site;
use crate::store::Store;
use crate::wording::Wording;

/// How many pages may be grading a history at one time.
const GRADERS: usize = 2;

/// What the screen is made of, before the listener has its address.
pub struct Parts {
    pub settings: Settings,
    pub reader: Arc<Reader>,
    pub planner: Arc<Planner>,
}

struct Screen {
    site: Arc<Site>,
    planner: Arc<Planner>,
    gate: Gate,
    scribe: Scribe,
    names: Arc<Names>,
    pages: Pages,
    grading: tokio::sync::Semaphore,
    poll_interval: SignedDuration,
    store: Store,
    journal: Arc<Journal>,
    clock: Clock,
}

impl Parts {
    /// The screen's routes, and where browsers find it. `listener` is the listener's own URL.
    pub async fn open(&self, listener: &url::Url) -> Result<(axum::Router, Address)> {
        let Reader { site, store, journal, bells, clock, server, settings: service, .. } = &*self.reader;
        let address = Address::new(self.settings.address(service).unwrap_or(listener));
        store.set(visitor::STORED_URL, &address.url).await?;
        let gate = Gate {
            providers: providers(&self.settings, &server.client.name(), &address.url),
            settings: self.settings.clone(),
            address: address.clone(),
            fhir_base: server.client.name(),
            store: store.clone(),
            journal: journal.clone(),
            clock: clock.clone(),
            last_stranger: Default::default(),
        };
        let scribe = Scribe {
            planner: self.planner.clone(),
            reader: self.reader.clone(),
            store: store.clone(),
            journal: journal.clone(),
            bells: bells.clone(),
            clock: clock.clone(),
        };
        let screen = Screen {
            pages: Pages::new(&self.settings, &address.base, site)?,
            names: Names::new(server.clone(), &site.identifier_system),
            site: site.clone(),
            planner: self.planner.clone(),
            gate,
            scribe,
            grading: tokio::sync::Semaphore::new(GRADERS),
            poll_interval: service.poll_interval,
            store: store.clone(),
            journal: journal.clone(),
            clock: clock.clone(),
        };
        tracing::info!("the review screen is at {}", address.url);
        Ok((routes::router(Arc::new(screen)), address))
    }
}

fn providers(settings: &Settings, fhir_base: &str, screen: &str) -> Vec<Provider> {
    let provider = |(way, settings): (Way, &settings::ProviderSettings)| {
        Some(Provider {
            way,
            client_id: settings.client_id.clone()?,
            issuer: settings.issuer.clone().unwrap_or_else(|| fhir_base.to_owned()),
            settings: settings.clone(),
            callback: format!("{screen}/callback"),
        })
    };
    [(Way::Oidc, &settings.oidc), (Way::Smart, &settings.smart)].into_iter().filter_map(provider).collect()
}

/// Each provider's issuer, and why nobody could sign in there, if that is so.
pub async fn try_providers(settings: &Settings, fhir_base: &str) -> Vec<(String, Option<String>)> {
    let mut tried = Vec::new();
    for provider in providers(settings, fhir_base, "") {
        let refusal = provider.configuration().await.err();
        tried.push((provider.issuer, refusal.map(|refusal| refusal.cause().unwrap_or_default())));
    }
    tried
}

impl Screen {
    fn wording(&self, visit: &request::Visit) -> Wording<'_> {
        Wording { lang: visit.request.lang, ..self.site.wording() }
    }
}
