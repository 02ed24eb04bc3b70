//! The config file, and the settings of the service and its alerts.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU8;
use std::path::PathBuf;

use jiff::SignedDuration;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::store::Location;
use crate::{fhir, site};

/// The store's setting that holds the site's settings, so that `explain` and `report` can grade as the service did.
pub const STORED_SITE: &str = "site";
pub const STORED_DIGEST: &str = "site digest";

/// The config file: each module's own settings.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub grading: site::Settings,
    pub fhir: fhir::Settings,
    /// Another server to write to.
    pub write: fhir::Settings,
    pub service: Settings,
    pub alerts: AlertSettings,
    pub review: super::review::Settings,
}

/// Whom the service monitors.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, strum::Display)]
#[serde(try_from = "String", into = "String")]
pub enum Cohort {
    #[strum(to_string = "all")]
    All,
    /// Each by its reference.
    #[strum(to_string = "{0}")]
    Group(String),
    #[strum(to_string = "{0}")]
    Study(String),
}

impl std::str::FromStr for Cohort {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('/').filter(|(_, id)| crate::intake::is_id(id)) {
            None if text == "all" => Ok(Self::All),
            Some(("Group", _)) => Ok(Self::Group(text.to_owned())),
            Some(("ResearchStudy", _)) => Ok(Self::Study(text.to_owned())),
            _ => Err("expected all, Group/ID or ResearchStudy/ID"),
        }
    }
}

impl TryFrom<String> for Cohort {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Cohort> for String {
    fn from(cohort: Cohort) -> Self {
        cohort.to_string()
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub cohort: Option<Cohort>,
    pub state: Location,
    pub audit_log: Option<PathBuf>,
    pub listen: SocketAddr,
    #[serde(deserialize_with = "crate::text::optional_web_url")]
    pub public_url: Option<Url>,
    pub tls_certificate_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    pub notify_secret_file: Option<PathBuf>,
    #[serde(skip)]
    pub notify_secret: Option<SecretString>,
    pub subscribe: bool,
    pub topic: Option<String>,
    pub bulk_export: bool,
    #[serde(deserialize_with = "crate::text::duration")]
    pub poll_interval: SignedDuration,
    #[serde(deserialize_with = "crate::text::duration")]
    pub overlap: SignedDuration,
    #[serde(deserialize_with = "crate::text::duration")]
    pub reread_interval: SignedDuration,
    /// For the cohort's members and the Subscription's status.
    #[serde(deserialize_with = "crate::text::duration")]
    pub upkeep_interval: SignedDuration,
    #[serde(deserialize_with = "crate::text::duration")]
    pub retry_pause: SignedDuration,
    #[serde(deserialize_with = "crate::text::duration")]
    pub lease: SignedDuration,
    pub workers: NonZeroU8,
    /// How many results grow old before an excerpt is cut again. Only tests change it.
    #[serde(skip)]
    pub cut_every: usize,
    /// How long the store keeps a patient who has left the cohort; without it, for good.
    #[serde(deserialize_with = "crate::text::optional_duration")]
    pub forget_after: Option<SignedDuration>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            cohort: None,
            state: Location::File("toxgrade.db".into()),
            audit_log: None,
            listen: (Ipv4Addr::LOCALHOST, 8780).into(),
            public_url: None,
            tls_certificate_file: None,
            tls_key_file: None,
            notify_secret_file: None,
            notify_secret: None,
            subscribe: true,
            cut_every: 32,
            forget_after: None,
            topic: None,
            bulk_export: true,
            poll_interval: SignedDuration::from_secs(30),
            overlap: SignedDuration::from_secs(150),
            reread_interval: SignedDuration::from_hours(24),
            upkeep_interval: SignedDuration::from_secs(60),
            retry_pause: SignedDuration::from_secs(1),
            lease: SignedDuration::from_secs(30),
            workers: const { NonZeroU8::new(4).unwrap() },
        }
    }
}

impl Settings {
    /// How often to look for what no bell announces, such as work that another replica queued, or that has come due.
    pub(super) fn tick(&self) -> std::time::Duration {
        SignedDuration::from_millis(500).min(self.retry_pause).min(self.poll_interval).unsigned_abs()
    }

    /// Beside an SQLite store, unless it is named.
    pub fn audit_log(&self) -> PathBuf {
        self.audit_log.clone().unwrap_or_else(|| match &self.state {
            Location::File(path) => path.with_added_extension("audit.jsonl"),
            _ => "toxgrade.audit.jsonl".into(),
        })
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct AlertSettings {
    /// A chat service's URL is itself the secret.
    #[serde(skip_serializing)]
    #[serde(deserialize_with = "crate::text::optional_web_url")]
    pub url: Option<Url>,
    pub format: AlertFormat,
    #[serde(deserialize_with = "crate::text::duration")]
    pub max_age: SignedDuration,
    /// How long the service may be blind before it says so.
    #[serde(deserialize_with = "crate::text::optional_duration")]
    pub blind_after: Option<SignedDuration>,
    /// How long an alert may go unacknowledged before it is sent again.
    #[serde(deserialize_with = "crate::text::optional_duration")]
    pub escalate_after: Option<SignedDuration>,
    pub allow_http: bool,
    pub ca_file: Option<PathBuf>,
    pub secret_file: Option<PathBuf>,
    #[serde(skip)]
    pub secret: Option<SecretString>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AlertFormat {
    #[default]
    Json,
    Text,
}

impl Default for AlertSettings {
    fn default() -> Self {
        let max_age = SignedDuration::from_hours(72);
        Self {
            url: None,
            format: AlertFormat::default(),
            max_age,
            blind_after: None,
            escalate_after: None,
            allow_http: false,
            ca_file: None,
            secret_file: None,
            secret: None,
        }
    }
}

impl Config {
    /// Each file that it names.
    pub fn files(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let Settings { state, audit_log, tls_certificate_file, tls_key_file, notify_secret_file, .. } =
            &mut self.service;
        let state = if let Location::File(path) = state { Some(path) } else { None };
        let own = [
            audit_log,
            tls_certificate_file,
            tls_key_file,
            notify_secret_file,
            &mut self.alerts.ca_file,
            &mut self.alerts.secret_file,
        ];
        let own = own.into_iter().flatten().chain(state).filter(|path| path.as_os_str() != "-");
        self.grading.files().chain(self.fhir.files()).chain(self.write.files()).chain(self.review.files()).chain(own)
    }

    /// Why the listener cannot be as it is set, if it cannot.
    pub fn bad_listener(&self) -> Option<String> {
        let Settings { tls_certificate_file, tls_key_file, public_url, .. } = &self.service;
        if tls_certificate_file.is_some() != tls_key_file.is_some() {
            return Some("TLS needs both `tls_certificate_file` and `tls_key_file`".to_owned());
        }
        if let Some(mistake) = self.review.mistake(&self.service).filter(|_| self.review.enabled) {
            return Some(mistake);
        }
        let unsafe_url = fhir::require_tls(public_url.as_ref()?, self.fhir.allow_http).err()?;
        Some(format!("`public_url`: {unsafe_url}"))
    }

    /// The name of a duration that cannot work.
    pub fn bad_duration(&self) -> Option<&'static str> {
        const YEARS: SignedDuration = SignedDuration::from_hours(200 * 365 * 24);
        let service = &self.service;
        let positive = [
            ("poll_interval", service.poll_interval),
            ("reread_interval", service.reread_interval),
            ("upkeep_interval", service.upkeep_interval),
            ("retry_pause", service.retry_pause),
            ("lease", service.lease),
            ("forget_after", service.forget_after.unwrap_or(YEARS)),
            ("timeout", self.fhir.timeout),
            ("timeout", self.write.timeout),
            ("max_age", self.alerts.max_age),
            ("blind_after", self.alerts.blind_after.unwrap_or(YEARS)),
            ("escalate_after", self.alerts.escalate_after.unwrap_or(YEARS)),
            ("idle_limit", self.review.idle_limit),
            ("sign_in_limit", self.review.sign_in_limit),
            ("overlap", service.overlap.saturating_add(SignedDuration::from_nanos(1))),
        ];
        positive.into_iter().find(|(_, duration)| !duration.is_positive() || *duration > YEARS).map(|(name, _)| name)
    }
}
