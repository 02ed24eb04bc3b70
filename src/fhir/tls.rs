//! Whom we trust, and where plain HTTP is allowed.

use std::path::Path;
use std::time::Duration;

use reqwest::{Certificate, ClientBuilder, Identity};
use url::Url;

use super::{Error, Settings, is_loopback};

const LONGEST_CONNECTING: Duration = Duration::from_secs(10);

pub fn require_tls(url: &Url, allow_http: bool) -> Result<(), Error> {
    match url.scheme() {
        "https" => Ok(()),
        "http" if allow_http || is_loopback(url) => Ok(()),
        "http" => Err(Error::Settings(format!(
            "{} would carry patient data unencrypted; use https, or set `allow_http` (--allow-http)",
            url.origin().ascii_serialization()
        ))),
        _ => Err(Error::Settings("a URL begins with https:// or http://".to_owned())),
    }
}

fn pem<T>(path: &Path, what: &str, parse: impl Fn(&[u8]) -> Option<T>) -> Result<T, Error> {
    let bytes = std::fs::read(path).map_err(|error| Error::Settings(format!("{}: {error}", path.display())))?;
    parse(&bytes).ok_or_else(|| Error::Settings(format!("{}: expected {what} in PEM form", path.display())))
}

/// A client for one server. It follows no redirect by itself, since credentials would go along.
pub fn http_client(url: &Url, ca_file: Option<&Path>, allow_http: bool) -> Result<ClientBuilder, Error> {
    require_tls(url, allow_http)?;
    let mut http = reqwest::Client::builder()
        .user_agent(concat!("toxgrade/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none());
    if let Some(path) = ca_file {
        http = http.tls_certs_merge(pem(path, "certificates", |pem| {
            Certificate::from_pem_bundle(pem).ok().filter(|all| !all.is_empty())
        })?);
    } else if is_loopback(url) && url.scheme() == "http" {
        // The demo must run on a machine that has no certificates at all.
        http = http.tls_certs_only([]);
    }
    Ok(if is_loopback(url) { http.no_proxy() } else { http })
}

/// The same, with a FHIR server's timeouts and our certificate for it.
pub(super) fn connect(url: &Url, settings: &Settings) -> Result<reqwest::Client, Error> {
    let timeout = settings.timeout.unsigned_abs();
    let mut http = http_client(url, settings.ca_file.as_deref(), settings.allow_http)?
        .connect_timeout(timeout.min(LONGEST_CONNECTING))
        .read_timeout(timeout);
    if let Some(path) = &settings.identity_file {
        http = http.identity(pem(path, "a certificate and its key", |pem| Identity::from_pem(pem).ok())?);
    }
    http.build().map_err(|error| Error::Settings(format!("TLS cannot be set up: {}", Error::cause_of(error))))
}
