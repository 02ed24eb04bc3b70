//! Bulk Data: start an export, wait for it, and read its files.

use std::time::{Duration, Instant};

use reqwest::{Method, Response, StatusCode};
use serde_json::Value;
use url::Url;

use super::client::{Purpose, Request};
use super::connection::LARGEST_BODY;
use super::{Client, Error, Found, retry_after};

/// Between polls of an export's status, where the server names none.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// A `Retry-After` up to this is followed from the first poll on.
const FOLLOWED_AT_ONCE: Duration = Duration::from_secs(10);
/// Patients' earlier results are not graded meanwhile.
const LONGEST_WAIT: Duration = Duration::from_mins(30);

pub struct Manifest {
    pub files: Vec<ExportFile>,
    needs_token: bool,
}

pub struct ExportFile {
    url: Url,
    /// Of its resources, where the server says.
    count: Option<usize>,
}

/// One file of an export, read a piece at a time.
pub struct Download<'c> {
    client: &'c Client,
    response: Option<Response>,
    unread: Vec<u8>,
    /// How many more resources the manifest promises.
    owed: usize,
}

impl Client {
    /// Starts an export at the base, or of a Group, and returns the URL of its status, with how long to leave it.
    pub async fn start_export(&self, scope: &str, kinds: &[&str]) -> Result<(Url, Duration), Error> {
        let mut url = self.url(&format!("{scope}/$export"));
        url.query_pairs_mut().append_pair("_type", &kinds.join(","));
        let headers = vec![("prefer", "respond-async".to_owned())];
        let reply = self.send(Request { headers, ..Request::new(Method::GET, url.clone()) }).await?;
        let status = reply.header("content-location").and_then(|location| url.join(location).ok());
        let status = status.ok_or_else(|| reply.unusable("it does not say where to find the export"))?;
        Ok((status, retry_after(&reply.headers).unwrap_or(FIRST_PAUSE)))
    }

    pub async fn await_export(&self, status: &Url) -> Result<Manifest, Error> {
        let (mut own_pause, started, mut has_objected) = (FIRST_PAUSE, Instant::now(), false);
        let reply = loop {
            let request = Request { purpose: Purpose::ExportStatus, ..Request::new(Method::GET, status.clone()) };
            let asked_for = match self.send(request).await {
                Ok(reply) if reply.status == StatusCode::ACCEPTED => retry_after(&reply.headers),
                Err(error) if error.status() == Some(429) => {
                    has_objected = true;
                    error.retry_after()
                }
                reply => break reply?,
            };
            if started.elapsed() > LONGEST_WAIT {
                return Err(Error::Unusable {
                    request: "an export".to_owned(),
                    cause: "it does not finish".to_owned(),
                });
            }
            own_pause = (own_pause * 2).min(Duration::from_secs(60));
            // Some servers name minutes however small the export is, so we work up to what they name.
            let longest = if has_objected { Duration::MAX } else { started.elapsed().max(FOLLOWED_AT_ONCE) };
            tokio::time::sleep(asked_for.unwrap_or(own_pause).clamp(FIRST_PAUSE, longest)).await;
        };
        let manifest: Value = reply.json()?;
        if ["error", "outcome", "link"].iter().any(|key| manifest[key].as_array().is_some_and(|list| !list.is_empty()))
        {
            return Err(reply.unusable("the export reports errors, or is only a part"));
        }
        let file = |file: &Value| {
            let count = file["count"].as_u64().and_then(|count| count.try_into().ok());
            Some(ExportFile { url: status.join(file["url"].as_str()?).ok()?, count })
        };
        let files = manifest["output"].as_array().and_then(|files| files.iter().map(file).collect());
        Ok(Manifest {
            files: files.ok_or_else(|| reply.unusable("it is not a manifest"))?,
            needs_token: manifest["requiresAccessToken"] == true,
        })
    }

    pub async fn download(&self, manifest: &Manifest, file: &ExportFile) -> Result<Download<'_>, Error> {
        let headers = vec![("accept", "application/fhir+ndjson".to_owned())];
        let request = Request {
            headers,
            purpose: Purpose::Download { with_token: manifest.needs_token },
            ..Request::new(Method::GET, file.url.clone())
        };
        let response = self.retrying(&request, || self.open(&request)).await?;
        Ok(Download {
            client: self,
            response: Some(response),
            unread: Vec::new(),
            owed: file.count.unwrap_or_default(),
        })
    }

    /// Lets the server delete an export's files.
    pub async fn release_export(&self, status: &Url) -> Result<(), Error> {
        self.send(Request::new(Method::DELETE, status.clone())).await.map(drop)
    }
}

impl Download<'_> {
    /// About a page's worth of whole lines; None at the end.
    pub async fn next(&mut self) -> Result<Option<Vec<Found>>, Error> {
        const PIECE: usize = 256 << 10;
        let unusable = |cause: String| Error::Unusable { request: "GET of an export's file".to_owned(), cause };
        let Some(response) = &mut self.response else { return Ok(None) };
        let end = loop {
            let Some(chunk) = response.chunk().await.map_err(|error| self.client.connection.unreachable(error))? else {
                self.response = None;
                break self.unread.len();
            };
            self.unread.extend_from_slice(&chunk);
            match memchr::memrchr(b'\n', &chunk) {
                Some(at) if self.unread.len() >= PIECE => break self.unread.len() - chunk.len() + at,
                _ if self.unread.len() > LARGEST_BODY => {
                    return Err(unusable(format!("a line is over {} MiB", LARGEST_BODY >> 20)));
                }
                _ => {}
            }
        };
        let lines: Vec<u8> = self.unread.drain(..end).collect();
        let found: Vec<_> =
            String::from_utf8_lossy(&lines).lines().filter(|line| !line.trim().is_empty()).map(Found::new).collect();
        self.owed = self.owed.saturating_sub(found.len());
        if self.response.is_none() && self.owed > 0 {
            return Err(unusable("it has fewer resources than the manifest says".to_owned()));
        }
        // A line that does not say whose it is leaves some patient's history short, and we cannot tell whose.
        match found.iter().all(|found| found.header.reference().is_some()) {
            true => Ok(Some(found)),
            false => Err(unusable("it has a line that is not a resource".to_owned())),
        }
    }
}
