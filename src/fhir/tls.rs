//! Whom we trust, and where plain HTTP is allowed.

use std::path::Path;

use reqwest::{Certificate, ClientBuilder};
use url::Url;

use super::{Error, is_loopback};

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

pub(super) fn pem<T>(path: &Path, what: &str, parse: impl Fn(&[u8]) -> Option<T>) -> Result<T, Error> {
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
