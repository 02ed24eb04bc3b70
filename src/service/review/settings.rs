//! The review screen's settings.

use std::path::PathBuf;

use jiff::SignedDuration;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use url::Url;

use super::address::ROOT;
use crate::fhir::is_loopback;
use crate::service;

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub enabled: bool,
    /// By which people's browsers reach the listener.
    #[serde(deserialize_with = "crate::text::optional_web_url")]
    pub url: Option<Url>,
    #[serde(deserialize_with = "crate::text::duration")]
    pub idle_limit: SignedDuration,
    #[serde(deserialize_with = "crate::text::duration")]
    pub sign_in_limit: SignedDuration,
    /// The EHRs that may show it in a frame.
    pub framed_by: Vec<Url>,
    pub oidc: ProviderSettings,
    pub smart: ProviderSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: false,
            url: None,
            idle_limit: SignedDuration::from_mins(30),
            sign_in_limit: SignedDuration::from_hours(12),
            framed_by: Vec::new(),
            oidc: ProviderSettings::default(),
            smart: ProviderSettings::default(),
        }
    }
}

/// One way to sign in, which is used once it has a `client_id`.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProviderSettings {
    /// OpenID Connect's issuer, or the FHIR base that an EHR launches with. It is compared as it is written.
    pub issuer: Option<String>,
    pub client_id: Option<String>,
    pub secret_file: Option<PathBuf>,
    #[serde(skip)]
    pub secret: Option<SecretString>,
    pub ca_file: Option<PathBuf>,
    pub scope: Option<String>,
    /// The claim that has a person's roles or groups; dots lead into an object.
    pub role_claim: Option<String>,
    /// What that claim has for each of our roles, if not the role's own name.
    pub reviewer_role: Option<String>,
    pub viewer_role: Option<String>,
    /// People by their `sub`, `fhirUser` or verified `email`.
    pub reviewers: Vec<String>,
    pub viewers: Vec<String>,
}

impl Settings {
    pub fn files(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.oidc, &mut self.smart].into_iter().flat_map(|one| [&mut one.secret_file, &mut one.ca_file]).flatten()
    }

    /// The address that is set, if the listener's own will not do.
    pub fn address<'s>(&'s self, service: &'s service::Settings) -> Option<&'s Url> {
        self.url.as_ref().or(service.public_url.as_ref())
    }

    /// Why the screen cannot be as it is set, if it cannot.
    pub fn mistake(&self, service: &service::Settings) -> Option<String> {
        const HTTPS: &str = "beyond loopback the review screen needs HTTPS: set `url` under [review] to an https:// \
            address, and give the listener a certificate or put a proxy that has one before it";
        let is_safe = match self.address(service) {
            Some(url) if url.scheme() == "https" => true,
            url => service.listen.ip().is_loopback() && url.is_none_or(is_loopback),
        };
        let is_plain =
            |url: &Url| url.query().is_none() && url.fragment().is_none() && !url.path().contains([';', ',']);
        if !is_safe {
            return Some(HTTPS.to_owned());
        }
        if !self.address(service).is_none_or(is_plain) {
            return Some("the review screen's `url` has a host and perhaps a path, and no more".to_owned());
        }
        if self.url.as_ref().is_some_and(|url| url.path().trim_end_matches('/').ends_with(ROOT)) {
            return Some(format!("leave {ROOT} out of the review screen's `url`, since it is added"));
        }
        if self.framed_by.iter().any(|url| !url.origin().is_tuple() || url.authority().contains([';', ',', '*', '\'']))
        {
            return Some("each of `framed_by` is an EHR's origin, such as https://ehr.example.org".to_owned());
        }
        if self.oidc.client_id.is_some() != self.oidc.issuer.is_some() {
            return Some("[review.oidc] needs both `issuer` and `client_id`".to_owned());
        }
        if self.smart.client_id.is_none() && (self.smart.issuer.is_some() || self.smart.role_claim.is_some()) {
            return Some("[review.smart] needs a `client_id`".to_owned());
        }
        let providers = [("oidc", &self.oidc), ("smart", &self.smart)];
        providers.into_iter().find_map(|(name, provider)| Some(format!("[review.{name}] {}", provider.mistake()?)))
    }
}

impl ProviderSettings {
    fn mistake(&self) -> Option<String> {
        self.client_id.as_ref()?;
        if self.role_claim.is_none() && self.reviewers.is_empty() && self.viewers.is_empty() {
            return Some("would let nobody in; give `role_claim`, `reviewers` or `viewers`".to_owned());
        }
        match crate::text::web_url(self.issuer.as_ref()?) {
            Ok(url) if url.scheme() == "https" || is_loopback(&url) => None,
            Ok(_) => Some("`issuer` needs https:// beyond loopback".to_owned()),
            Err(cause) => Some(format!("`issuer`: {cause}")),
        }
    }
}
