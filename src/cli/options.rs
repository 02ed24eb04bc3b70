//! Options that several commands share. A flag beats its variable, which beats the config file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use secrecy::SecretString;
use url::Url;

use super::terminal;
use crate::assess::AsOf;
use crate::ctcae::{Policy, Version};
use crate::intake::Moment;
use crate::service::{Cohort, Config};
use crate::site::Site;
use crate::store::Location;
use crate::tables::{self, File};
use crate::text::{Lang, Mistake, excerpt, nfkc, printable};

pub const CONFIG_AT_HAND: &str = "toxgrade.toml";

#[derive(Args)]
#[command(next_help_heading = "Grading")]
pub struct Grading {
    /// A TOML file of settings
    #[arg(long, global = true, env = "TOXGRADE_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The version of CTCAE [default: 5.0]
    #[arg(long, global = true, env = "TOXGRADE_CTCAE", value_name = "VERSION")]
    ctcae: Option<Version>,
    /// How much is recorded, and how often people are paged [default: trial]
    #[arg(long, global = true, env = "TOXGRADE_POLICY")]
    pub policy: Option<Policy>,
    /// The patients and their lines of treatment: patient,start[,end,regimen,sex,birth_date,study]
    #[arg(long, global = true, env = "TOXGRADE_ROSTER", value_name = "FILE")]
    roster: Option<PathBuf>,
    /// The system of the record numbers in a roster that has `identifier` in place of `patient`
    #[arg(long, global = true, env = "TOXGRADE_IDENTIFIER_SYSTEM", value_name = "URI")]
    identifier_system: Option<String>,
    /// The site's reference ranges: analyte,sex,low,high,unit[,age_from,age_to]
    #[arg(long, global = true, env = "TOXGRADE_RANGES", value_name = "FILE|jccls")]
    ranges: Vec<PathBuf>,
    /// Put --ranges before a result's own range, as JCOG trials do
    #[arg(long, global = true, env = "TOXGRADE_RANGES_FIRST", value_parser = clap::builder::BoolishValueParser::new())]
    ranges_first: bool,
    /// The site's codes: system,code,target, or a FHIR ConceptMap
    #[arg(long, global = true, env = "TOXGRADE_CODES", value_name = "FILE")]
    codes: Vec<PathBuf>,
    /// The site's regimens: regimen,kind,value,days
    #[arg(long, global = true, env = "TOXGRADE_REGIMENS", value_name = "FILE")]
    regimens: Option<PathBuf>,
    /// NCI's or JCOG's CTCAE table, for each term's official wording
    #[arg(long, global = true, env = "TOXGRADE_CATALOG", value_name = "FILE")]
    catalog: Option<PathBuf>,
    /// The site's own terms, scales and thresholds
    #[arg(long, global = true, env = "TOXGRADE_MAPPINGS", value_name = "FILE")]
    mappings: Vec<PathBuf>,
    /// The language of terms and notes [default: en]
    #[arg(long, global = true, env = "TOXGRADE_LANG")]
    lang: Option<Lang>,
    /// The site's zone, such as Asia/Tokyo [default: this machine's]
    #[arg(long, global = true, env = "TOXGRADE_TIME_ZONE", value_name = "ZONE")]
    time_zone: Option<String>,
}

pub fn set<T>(setting: &mut T, flag: Option<impl Into<T>>) {
    flag.into_iter().for_each(|flag| *setting = flag.into());
}

impl Grading {
    /// Takes the `toxgrade.toml` of the current folder, if there is one and no other is named. Says whether it did.
    pub fn use_config_at_hand(&mut self) -> bool {
        let is_at_hand = self.config.is_none() && Path::new(CONFIG_AT_HAND).is_file();
        set(&mut self.config, is_at_hand.then(|| PathBuf::from(CONFIG_AT_HAND)));
        is_at_hand
    }

    pub fn config(self) -> Result<Config> {
        let mut config = self.config.as_deref().map(read_config).transpose()?.unwrap_or_default();
        let (grading, given) =
            (&mut config.grading, |files: Vec<PathBuf>| Some(files).filter(|files| !files.is_empty()));
        set(&mut grading.ctcae, self.ctcae);
        set(&mut grading.policy, self.policy);
        set(&mut grading.roster, self.roster);
        set(&mut grading.identifier_system, self.identifier_system);
        set(&mut grading.ranges, given(self.ranges));
        set(&mut grading.codes, given(self.codes));
        set(&mut grading.regimens, self.regimens);
        set(&mut grading.catalog, self.catalog);
        set(&mut grading.mappings, given(self.mappings));
        set(&mut grading.lang, self.lang);
        set(&mut grading.time_zone, self.time_zone);
        grading.ranges_first |= self.ranges_first;
        Ok(config)
    }
}

/// The files that it names are found from its own folder.
fn read_config(path: &Path) -> Result<Config> {
    let name = path.display().to_string();
    let text = File { name: &name, bytes: &std::fs::read(path).with_context(|| name.clone())? }.text();
    let mut config: Config = toml::from_str(&text).map_err(|error| Mistake::in_toml(&name, &text, &error))?;
    let folder = path.parent().unwrap_or(Path::new(""));
    config.files().for_each(|file| *file = folder.join(&file));
    if let Some(key) = config.bad_duration() {
        bail!("{name}: `{key}` must be a duration above zero, such as \"30s\"");
    }
    Ok(config)
}

pub fn load_site(config: &Config) -> Result<Site> {
    let site = Site::load(&config.grading)?;
    site.notes.iter().for_each(|note| terminal::say(format_args!("note: {}", printable(note))));
    Ok(site)
}

#[derive(Args)]
pub struct Day {
    /// The day on which start criteria and overdue tests are judged [default: today]
    #[arg(long, value_name = "DATE")]
    as_of: Option<String>,
}

impl Day {
    pub fn as_of(&self, site: &Site) -> Result<AsOf> {
        let read = |text: &String| {
            let day = tables::moment(&nfkc(text), Default::default(), &site.zone);
            day.map(Moment::midnight).map_err(|cause| anyhow!("--as-of `{}` {cause}", excerpt(text)))
        };
        Ok(AsOf::new(self.as_of.as_ref().map(read).transpose()?, &site.zone, jiff::Timestamp::now()))
    }
}

#[derive(Args)]
pub struct State {
    /// The store: an SQLite file, or a PostgreSQL URL [default: toxgrade.db]
    #[arg(long, env = "TOXGRADE_STATE", hide_env_values = true, value_name = "PATH|postgres://...")]
    // As text, since clap would print a value that it cannot parse.
    state: Option<String>,
}

impl State {
    pub fn apply(self, config: &mut Config) -> Result<()> {
        let location = self.state.map(Location::try_from).transpose();
        set(&mut config.service.state, location.map_err(|cause| anyhow!("--state or TOXGRADE_STATE: {cause}"))?);
        Ok(())
    }
}

#[derive(Args)]
pub struct AuditLog {
    /// Where the audit trail goes; - is standard error [default: beside the store]
    #[arg(long, env = "TOXGRADE_AUDIT_LOG", value_name = "FILE")]
    pub audit_log: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Server")]
pub struct Server {
    /// The FHIR server's base URL
    #[arg(long, env = "TOXGRADE_FHIR", value_name = "URL", value_parser = crate::text::web_url)]
    fhir: Option<Url>,
    /// Whom to monitor, if not just the roster
    #[arg(long, env = "TOXGRADE_COHORT", value_name = "all|Group/ID|ResearchStudy/ID")]
    cohort: Option<Cohort>,
    /// Our client id there; a client secret goes in TOXGRADE_FHIR_SECRET
    #[arg(long, env = "TOXGRADE_CLIENT_ID", value_name = "ID")]
    client_id: Option<String>,
    /// The private key for SMART Backend Services, RSA or P-384
    #[arg(long, env = "TOXGRADE_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
    /// Another FHIR server to write to
    #[arg(long, env = "TOXGRADE_WRITE_TO", value_name = "URL", value_parser = crate::text::web_url)]
    write_to: Option<Url>,
    /// Allow plain HTTP to a server beyond loopback
    #[arg(long, env = "TOXGRADE_ALLOW_HTTP", value_parser = clap::builder::BoolishValueParser::new())]
    allow_http: bool,
}

impl Server {
    /// Also reads the secrets, which only the commands that reach a server need.
    pub fn apply(self, config: &mut Config) -> Result<()> {
        set(&mut config.fhir.url, self.fhir);
        set(&mut config.service.cohort, self.cohort);
        set(&mut config.fhir.auth.client_id, self.client_id);
        set(&mut config.fhir.auth.key_file, self.key);
        set(&mut config.write.url, self.write_to);
        config.fhir.allow_http |= self.allow_http;
        config.write.allow_http |= self.allow_http;
        config.fhir.auth.secret = secret("TOXGRADE_FHIR_SECRET", config.fhir.auth.secret_file.as_deref())?;
        config.write.auth.secret = secret("TOXGRADE_WRITE_SECRET", config.write.auth.secret_file.as_deref())?;
        config.service.notify_secret = secret("TOXGRADE_NOTIFY_SECRET", config.service.notify_secret_file.as_deref())?;
        config.alerts.secret = secret("TOXGRADE_ALERT_SECRET", config.alerts.secret_file.as_deref())?;
        config.review.oidc.secret = secret("TOXGRADE_OIDC_SECRET", config.review.oidc.secret_file.as_deref())?;
        config.review.smart.secret = secret("TOXGRADE_SMART_SECRET", config.review.smart.secret_file.as_deref())?;
        let url = variable("TOXGRADE_ALERT_URL").map(|url| crate::text::web_url(&url)).transpose();
        set(&mut config.alerts.url, url.map_err(|cause| anyhow!("TOXGRADE_ALERT_URL: {cause}"))?);
        Ok(())
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.trim().is_empty())
}

fn secret(name: &str, file: Option<&Path>) -> Result<Option<SecretString>> {
    let text = match (variable(name), file) {
        (Some(text), _) => text,
        (None, Some(path)) => {
            File { name, bytes: &std::fs::read(path).with_context(|| path.display().to_string())? }.text()
        }
        (None, None) => return Ok(None),
    };
    if text.trim().is_empty() {
        bail!("{}: the file of a secret is empty", file.unwrap_or(Path::new(name)).display());
    }
    Ok(Some(text.trim().into()))
}
