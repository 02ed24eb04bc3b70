//! Where a server is, and how its answers are read. Requests for tokens and for resources share this.

use reqwest::header::HeaderMap;
use reqwest::{Response, StatusCode};
use url::Url;

use super::tls::connect;
use super::{Error, Settings, without_secrets};

/// After decompression. A page of 1,000 results is about 2 MiB.
pub(super) const LARGEST_BODY: usize = 64 << 20;

pub(super) struct Connection {
    /// It ends with a slash.
    pub base: Url,
    pub http: reqwest::Client,
}

impl Connection {
    pub fn new(settings: &Settings) -> Result<Self, Error> {
        let mut base = settings
            .url
            .clone()
            .ok_or_else(|| Error::Settings("no FHIR server is named; give its base URL with --fhir".into()))?;
        if !base.username().is_empty() || base.password().is_some() || base.query().is_some() {
            return Err(Error::Settings(
                "a base URL has no user, password or query; credentials go under [fhir.auth]".into(),
            ));
        }
        base.set_path(&format!("{}/", base.path().trim_end_matches('/')));
        Ok(Self { http: connect(&base, settings)?, base })
    }

    /// The base URL, without a final slash.
    pub fn name(&self) -> String {
        without_secrets(&self.base)
    }

    /// Whom we trust, and whether a proxy is used, depends on the server: a token endpoint or a file may be elsewhere.
    pub fn http_for(&self, url: &Url, settings: &Settings) -> Result<reqwest::Client, Error> {
        if url.origin() == self.base.origin() { Ok(self.http.clone()) } else { connect(url, settings) }
    }

    /// A path under the base. Its segments are escaped, so none can lead out of it.
    pub fn url(&self, path: &str) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path.split('/').filter(|segment| !segment.is_empty()));
        }
        url
    }

    /// A link that the server gave, on the origin that we know it by: behind a proxy it may name an inner host.
    pub fn rebase(&self, link: &str, from: &Url) -> Option<Url> {
        let link = from.join(link).ok()?;
        let mut url = from.clone();
        if link.origin() == self.base.origin()
            || format!("{}/", link.path()).starts_with(self.base.path()) && self.base.path() != "/"
        {
            url.set_path(link.path());
        } else if link.path().rsplit('/').next() != from.path().rsplit('/').next() {
            url = self.url("");
        }
        url.set_query(link.query());
        Some(url)
    }

    pub async fn collect(&self, mut response: Response, request: String) -> Result<Reply, Error> {
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| self.unreachable(error))? {
            if body.len() + chunk.len() > LARGEST_BODY {
                return Err(Error::Unusable {
                    request,
                    cause: format!("it is over {} MiB; lower `page_size`", LARGEST_BODY >> 20),
                });
            }
            body.extend_from_slice(&chunk);
        }
        let body =
            String::from_utf8(body).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
        Ok(Reply {
            url: response.url().clone(),
            status: response.status(),
            headers: std::mem::take(response.headers_mut()),
            body,
            request,
        })
    }

    pub fn unreachable(&self, error: reqwest::Error) -> Error {
        Error::Unreachable { server: self.name(), sent: !error.is_connect(), cause: Error::cause_of(error) }
    }
}

pub(super) struct Reply {
    /// After any redirects.
    pub url: Url,
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: String,
    /// For messages.
    pub request: String,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn unusable(&self, cause: impl ToString) -> Error {
        Error::Unusable { request: self.request.clone(), cause: cause.to_string() }
    }

    pub fn json<'a, T: serde::Deserialize<'a>>(&'a self) -> Result<T, Error> {
        // The parser's own message may quote the body.
        let cause = |error: serde_json::Error| {
            format!("it is not the FHIR JSON expected (line {}, column {})", error.line(), error.column())
        };
        serde_json::from_str(self.body.trim_start_matches('\u{feff}')).map_err(|error| self.unusable(cause(error)))
    }
}
