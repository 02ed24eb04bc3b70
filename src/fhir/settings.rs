use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;

use jiff::SignedDuration;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use url::{Host, Url};

use crate::resources::{EvidenceLinks, Links};

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(deserialize_with = "crate::text::optional_web_url")]
    pub url: Option<Url>,
    pub auth: Auth,
    /// A private certificate authority, trusted besides the system's.
    pub ca_file: Option<PathBuf>,
    /// One PEM file with the client certificate and its key.
    pub identity_file: Option<PathBuf>,
    pub allow_http: bool,
    #[serde(deserialize_with = "crate::text::duration")]
    pub timeout: SignedDuration,
    pub max_in_flight: NonZeroU16,
    pub max_per_second: NonZeroU32,
    pub page_size: NonZeroU16,
    /// Each overrules what the server says of itself.
    pub transactions: Option<bool>,
    pub client_ids: Option<bool>,
    /// For a server that wants a category in every search of Observations.
    pub categories: Vec<String>,
    /// For a server that is only written to.
    pub links: Links,
    pub evidence_links: EvidenceLinks,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            url: None,
            auth: Auth::default(),
            ca_file: None,
            identity_file: None,
            allow_http: false,
            timeout: SignedDuration::from_secs(60),
            max_in_flight: const { NonZeroU16::new(8).unwrap() },
            max_per_second: const { NonZeroU32::new(100).unwrap() },
            page_size: const { NonZeroU16::new(500).unwrap() },
            transactions: None,
            client_ids: None,
            categories: ["laboratory", "vital-signs"].map(str::to_owned).to_vec(),
            links: Links::default(),
            evidence_links: EvidenceLinks::default(),
        }
    }
}

impl Settings {
    pub fn files(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.ca_file, &mut self.identity_file, &mut self.auth.key_file, &mut self.auth.secret_file]
            .into_iter()
            .flatten()
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Auth {
    /// Where it is left out, the other keys tell.
    pub kind: Option<AuthKind>,
    pub client_id: Option<String>,
    pub key_file: Option<PathBuf>,
    pub key_id: Option<String>,
    #[serde(deserialize_with = "crate::text::optional_web_url")]
    pub token_url: Option<Url>,
    pub scope: Option<String>,
    /// The usual scopes then include that.
    #[serde(skip)]
    pub writes_observations: bool,
    pub username: Option<String>,
    pub secret_file: Option<PathBuf>,
    /// The token, client secret or password, from the environment or from `secret_file`.
    #[serde(skip)]
    pub secret: Option<SecretString>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum AuthKind {
    None,
    Bearer,
    Basic,
    ClientSecret,
    Smart,
}

impl Auth {
    pub fn kind(&self) -> AuthKind {
        self.kind.unwrap_or(match self {
            Self { key_file: Some(_), .. } => AuthKind::Smart,
            Self { client_id: Some(_), .. } => AuthKind::ClientSecret,
            Self { username: Some(_), .. } => AuthKind::Basic,
            Self { secret: Some(_), .. } => AuthKind::Bearer,
            _ => AuthKind::None,
        })
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

/// A URL without the parts in which people put passwords and keys.
pub fn without_secrets(url: &Url) -> String {
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    format!("{}://{}{port}{}", url.scheme(), url.host_str().unwrap_or_default(), url.path().trim_end_matches('/'))
}
