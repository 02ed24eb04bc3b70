//! The three ways in, the way out, and the check of each request between them.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use axum::response::{IntoResponse, Redirect, Response};
use serde_json::json;
use subtle::ConstantTimeEq;

use super::address::{Address, Reach, own_page, page_of};
use super::claims;
use super::provider::{Attempt, Provider, Way};
use super::refusal::Refusal;
use super::request::Request;
use super::settings::Settings;
use super::visitor::{Visitor, derived, new_secret};
use crate::audit::{Event, User};
use crate::clock::Clock;
use crate::intake::is_id;
use crate::service::journal::Journal;
use crate::store::{Pass, Store};

const SIGN_IN_COOKIE: &str = "toxgrade";
/// How long a person has to sign in at the provider.
const ATTEMPT_SECONDS: i64 = 600;

pub struct Gate {
    pub settings: Settings,
    pub address: Address,
    pub providers: Vec<Provider>,
    /// The base URL of the server with the patients.
    pub fhir_base: String,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub clock: Clock,
    /// The second in which a stranger's refusal was last audited.
    pub last_stranger: AtomicI64,
}

/// A refusal, and whom it was of where that is known.
pub struct TurnedAway(pub Refusal, pub Option<User>);

impl<E: Into<Refusal>> From<E> for TurnedAway {
    fn from(refusal: E) -> Self {
        Self(refusal.into(), None)
    }
}

/// Each has a cookie of its own, so that two tabs can sign in at once.
fn attempt_cookie(state: &str) -> String {
    format!("toxgrade-attempt-{}", &derived(state, "cookie")[..12])
}

fn is_same(a: &str, b: &str) -> bool {
    a.as_bytes().ct_eq(b.as_bytes()).into()
}

impl Gate {
    pub fn provider(&self, way: Way) -> Option<&Provider> {
        self.providers.iter().find(|provider| provider.way == way)
    }

    pub fn reach(&self, is_launch: bool) -> Reach {
        if is_launch && !self.settings.framed_by.is_empty() { Reach::Frame } else { Reach::OwnWindow }
    }

    /// Who sent a request, and the token of their forms.
    pub async fn visitor(&self, request: &Request) -> Result<(Visitor, String), Refusal> {
        let idle = request.is_by_a_person().then(|| self.settings.idle_limit.unsigned_abs());
        for secret in request.cookies(SIGN_IN_COOKIE) {
            let holder = self.store.signed_in(&secret, idle).await?;
            if let Some(visitor) = holder.and_then(|holder| serde_json::from_str(&holder).ok()) {
                return Ok((visitor, derived(&secret, "form")));
            }
        }
        Err(Refusal::NotSignedIn)
    }

    pub fn check_token(request: &Request, token: &str) -> Result<(), Refusal> {
        if !request.is_post || is_same(request.form.get("token"), token) { Ok(()) } else { Err(Refusal::BadToken) }
    }

    pub async fn by_link(&self, request: &Request) -> Result<Response, TurnedAway> {
        let holder = self.store.take_pass(Pass::Link, request.parameter("secret")).await?;
        let visitor = holder.and_then(|holder| serde_json::from_str(&holder).ok()).ok_or(Refusal::BadLink)?;
        self.admit(request, &visitor, "link", request.query.get("next")).await
    }

    pub async fn sign_in(&self, request: &Request) -> Result<Response, TurnedAway> {
        let provider = self.provider(Way::Oidc).ok_or(Refusal::NotSignedIn)?;
        self.send_to(provider, None, request.query.get("next")).await
    }

    /// The EHR's `iss` is only compared. Nothing is ever fetched from an address that a request gives.
    pub async fn launch(&self, request: &Request) -> Result<Response, TurnedAway> {
        let (issuer, launch) = (request.query.get("iss").trim_end_matches('/'), request.query.get("launch"));
        let is_its = |provider: &&Provider| provider.issuer.trim_end_matches('/') == issuer && !launch.is_empty();
        self.send_to(self.provider(Way::Smart).filter(is_its).ok_or(Refusal::BadLaunch)?, Some(launch), "").await
    }

    async fn send_to(&self, provider: &Provider, launch: Option<&str>, next: &str) -> Result<Response, TurnedAway> {
        let attempt = Attempt { secret: new_secret(), way: provider.way };
        let mut response = Redirect::to(provider.begin(&attempt, launch).await?.as_str()).into_response();
        let value = [&*attempt.secret, attempt.way.into(), own_page(next)].join(":");
        let cookie = [&*attempt_cookie(&attempt.state()), &value];
        self.address.set_cookie(&mut response, cookie, Some(ATTEMPT_SECONDS), self.reach(launch.is_some()));
        Ok(response)
    }

    pub async fn callback(&self, request: &Request) -> Result<Response, TurnedAway> {
        let (state, code) = (request.query.get("state"), request.query.get("code"));
        let (name, bad) = (attempt_cookie(state), |cause: &str| Refusal::BadSignIn(cause.to_owned()));
        let cookie = request.cookie(&name).unwrap_or_default();
        let (attempt, next) =
            attempt_in(&cookie, state).ok_or_else(|| bad("this browser began no sign-in with that state"))?;
        let provider =
            self.provider(attempt.way).filter(|_| !code.is_empty()).ok_or_else(|| bad("the provider gave no code"))?;
        let vouched = provider.finish(&attempt, code, request.query.get("iss")).await?;
        let clinician = claims::clinician(&vouched.claims, &self.fhir_base);
        let refuse =
            |refusal| TurnedAway(refusal, Some(User { user: clinician.id.clone(), name: clinician.name.clone() }));
        let role = claims::role(&vouched.claims, &provider.settings).map_err(refuse)?;
        let patient = vouched.patient.as_deref().map(super::address::id_of).filter(|id| is_id(id));
        let launched_on = match attempt.way {
            Way::Oidc => None,
            Way::Smart => Some(patient.ok_or_else(|| refuse(Refusal::BadLaunch))?.to_owned()),
        };
        let next = launched_on.as_deref().map_or_else(|| next.to_owned(), page_of);
        let mut response =
            self.admit(request, &Visitor { clinician, role, launched_on }, attempt.way.into(), &next).await?;
        self.address.set_cookie(&mut response, [&name, ""], Some(0), self.reach(attempt.way == Way::Smart));
        Ok(response)
    }

    /// Whoever was signed in on that browser no longer is.
    async fn admit(
        &self,
        request: &Request,
        visitor: &Visitor,
        way: &'static str,
        next: &str,
    ) -> Result<Response, TurnedAway> {
        self.end_sign_in(request).await?;
        let (secret, limits) = (new_secret(), [self.settings.idle_limit, self.settings.sign_in_limit]);
        self.store
            .add_pass(Pass::SignIn, &secret, &json!(visitor).to_string(), limits.map(|one| one.unsigned_abs()))
            .await?;
        let patient = visitor.launched_on.as_ref().map(|id| format!("Patient/{id}"));
        self.journal.note(
            &request.correlation,
            Event::SignedIn { by: visitor.user(), role: visitor.role.into(), way, patient },
        );
        let mut response = self.address.redirect(own_page(next));
        self.address.set_cookie(
            &mut response,
            [SIGN_IN_COOKIE, &secret],
            None,
            self.reach(visitor.launched_on.is_some()),
        );
        Ok(response)
    }

    async fn end_sign_in(&self, request: &Request) -> Result<(), Refusal> {
        for secret in request.cookies(SIGN_IN_COOKIE) {
            self.store.take_pass(Pass::SignIn, &secret).await?;
        }
        Ok(())
    }

    pub async fn sign_out(&self, request: &Request, visitor: &Visitor) -> Result<Response, Refusal> {
        self.end_sign_in(request).await?;
        let mut response = self.address.redirect("");
        self.address.set_cookie(
            &mut response,
            [SIGN_IN_COOKIE, ""],
            Some(0),
            self.reach(visitor.launched_on.is_some()),
        );
        Ok(response)
    }

    /// `route` is the path with no value in it, since a link's is a secret.
    pub fn audit(&self, TurnedAway(refusal, user): &TurnedAway, route: &str, request: &Request) {
        if matches!(refusal, Refusal::NotSignedIn | Refusal::NotFound | Refusal::Unreadable) {
            return;
        }
        // Strangers must not be able to fill the disk.
        let second = self.clock.now().as_second();
        if user.is_none() && self.last_stranger.swap(second, Ordering::Relaxed) == second {
            return;
        }
        if let Some(cause) = refusal.cause() {
            tracing::warn!("the review screen refused a request: {}", crate::text::printable(&cause));
        }
        let patient = Some(request.parameter("patient")).filter(|id| is_id(id)).map(|id| format!("Patient/{id}"));
        let (reference, status) = (route.to_owned(), refusal.status().as_u16());
        let event = Event::TurnedAway { reference, status, reason: refusal.name(), patient, by: user.clone() };
        self.journal.note(&request.correlation, event);
    }
}

/// The attempt that a cookie holds, if it has this state, and the page to go to.
fn attempt_in<'c>(cookie: &'c str, state: &str) -> Option<(Attempt, &'c str)> {
    let mut parts = cookie.splitn(3, ':');
    let attempt = Attempt { secret: parts.next()?.to_owned(), way: parts.next()?.parse().ok()? };
    is_same(&attempt.state(), state).then_some((attempt, parts.next()?))
}
