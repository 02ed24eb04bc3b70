//! Reading all that a search or a history holds, although pages shift while we read them.

use std::hash::BuildHasher;
use std::sync::atomic::Ordering;

use foldhash::HashSet;
use jiff::Timestamp;
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;
use url::Url;

use super::client::Request;
use super::{Client, Error, Found};
use crate::intake::relative;

/// 50 million results at the default page size.
const MOST_PAGES: usize = 100_000;
const MOST_PASSES: u8 = 3;

/// Servers ignore what they do not know, so the caller must check what a query finds.
#[derive(Clone, Debug)]
pub struct Query {
    kind: &'static str,
    parameters: Vec<(&'static str, String)>,
    /// Whether to ask for the order of last update, and from when.
    by_time: Option<Option<Timestamp>>,
}

impl Query {
    pub fn of(kind: &'static str) -> Self {
        Self { kind, parameters: Vec::new(), by_time: None }
    }

    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.parameters.push((name, value.into()));
        self
    }

    pub fn updated_since(self, since: Option<Timestamp>) -> Self {
        Self { by_time: Some(since), ..self }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Bundle<'a> {
    resource_type: String,
    link: Option<Vec<Link>>,
    #[serde(borrow)]
    entry: Option<Vec<&'a RawValue>>,
}

#[derive(Deserialize)]
struct Link {
    relation: Option<String>,
    url: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Entry<'a> {
    full_url: Option<String>,
    #[serde(borrow)]
    resource: Option<&'a RawValue>,
    request: serde_json::Value,
    response: serde_json::Value,
}

#[derive(Default)]
struct Page {
    found: Vec<Found>,
    /// In a history: what was deleted.
    deleted: Vec<String>,
    /// In a history: the time of its newest entry. One that does not say counts as the newest there can be.
    latest: Option<Timestamp>,
    next: Option<Url>,
}

/// A search in progress.
pub struct Scan<'c> {
    client: &'c Client,
    query: Query,
    next: Option<Url>,
    /// The query as it was when we first had to follow a link.
    restart: Option<Query>,
    /// What `latest` was at the end of the last pass; None during the first.
    horizon: Option<Option<Timestamp>>,
    /// This pass has found something that an earlier one should have, or is the first and has found anything.
    missed: bool,
    passes: u8,
    visited: HashSet<u64>,
    seen: HashSet<u64>,
    /// The latest update seen.
    pub latest: Option<Timestamp>,
}

fn hash(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

impl Client {
    fn search_url(&self, query: &Query, order: &str, count: u16) -> Url {
        let mut url = self.url(query.kind);
        let mut pairs = url.query_pairs_mut();
        pairs.extend_pairs(&query.parameters).append_pair("_count", &count.to_string());
        if let Some(since) = query.by_time {
            pairs
                .append_pair("_sort", &format!("{order}_lastUpdated"))
                .extend_pairs(since.map(|since| ("_lastUpdated", format!("ge{since:.3}"))));
        }
        drop(pairs);
        url
    }

    async fn page(&self, url: &Url, kind: &str) -> Result<Page, Error> {
        let reply = self.send(Request::new(Method::GET, url.clone())).await?;
        let bundle = Some(reply.json::<Bundle>()?).filter(|bundle| bundle.resource_type == "Bundle");
        let bundle = bundle.ok_or_else(|| reply.unusable("it is not a Bundle"))?;
        let next = bundle
            .link
            .into_iter()
            .flatten()
            .find(|link| link.relation.as_deref() == Some("next"))
            .and_then(|link| link.url);
        let next = next
            .map(|link| self.connection.rebase(&link, url).ok_or_else(|| reply.unusable("its next link is not a URL")));
        let mut page = Page { next: next.transpose()?, ..Page::default() };
        for raw in bundle.entry.into_iter().flatten() {
            let entry =
                serde_json::from_str::<Entry>(raw.get()).unwrap_or(Entry { resource: Some(raw), ..Entry::default() });
            let found = entry.resource.map(|resource| Found::new(resource.get()));
            let modified = entry.response["lastModified"].as_str().and_then(|text| text.parse().ok());
            page.latest =
                page.latest.max(Some(modified.or(found.as_ref().and_then(Found::updated)).unwrap_or(Timestamp::MAX)));
            if entry.request["method"] == "DELETE" {
                let names = [entry.request["url"].as_str(), entry.full_url.as_deref()];
                page.deleted.extend(names.into_iter().find_map(|name| relative(name?)).map(str::to_owned));
            } else {
                // One that has no type is kept, to be reported as malformed.
                page.found.extend(found.filter(|found| found.header.kind.as_deref().is_none_or(|own| own == kind)));
            }
        }
        Ok(page)
    }

    /// The first page alone, of at most so many; by time, the newest first.
    pub async fn sample(&self, query: &Query, count: u16) -> Result<Vec<Found>, Error> {
        Ok(self.page(&self.search_url(query, "-", count), query.kind).await?.found)
    }

    pub fn scan(&self, query: Query) -> Scan<'_> {
        let (visited, seen) = Default::default();
        let mut scan = Scan {
            client: self,
            query,
            next: None,
            restart: None,
            horizon: None,
            missed: false,
            passes: 1,
            visited,
            seen,
            latest: None,
        };
        scan.ask_again();
        scan
    }

    pub async fn search(&self, query: Query) -> Result<Vec<Found>, Error> {
        let (mut scan, mut all) = (self.scan(query), Vec::new());
        while let Some(found) = scan.next().await? {
            all.extend(found);
        }
        Ok(all)
    }

    /// The references of what was deleted since a time.
    pub async fn deletions(&self, kind: &str, since: Option<Timestamp>) -> Result<Vec<String>, Error> {
        let mut url = self.url(&format!("{kind}/_history"));
        url.query_pairs_mut()
            .append_pair("_count", &self.settings.page_size.to_string())
            .extend_pairs(since.map(|since| ("_since", format!("{since:.3}"))));
        let (mut next, mut deleted, mut visited) = (Some(url), Vec::new(), HashSet::default());
        while let Some(url) = next {
            guard_loop(&mut visited, &url, kind)?;
            let page = self.page(&url, kind).await?;
            deleted.extend(page.deleted.into_iter().filter(|reference| reference.split('/').next() == Some(kind)));
            // A history runs from the newest, and some servers' next links forget `_since`.
            next = page.next.filter(|_| page.latest.is_some() && page.latest >= since);
        }
        Ok(deleted)
    }
}

fn guard_loop(visited: &mut HashSet<u64>, url: &Url, kind: &str) -> Result<(), Error> {
    let cause = match visited.insert(hash(url.as_str())) {
        false => "its next link leads back to an earlier page".to_owned(),
        true if visited.len() > MOST_PAGES => format!("it has more than {MOST_PAGES} pages"),
        true => return Ok(()),
    };
    Err(Error::Unusable { request: format!("a search of {kind}"), cause })
}

impl Scan<'_> {
    /// The next resources, each version once; None at the end.
    ///
    /// An update moves a resource to the last page, and a server that pages by offset then skips another. So
    /// where it can, the scan asks again from the last time that it saw. Where it had to follow links, it reads
    /// those pages again until it finds that it missed nothing.
    pub async fn next(&mut self) -> Result<Option<Vec<Found>>, Error> {
        let Some(url) = self.next.clone().or_else(|| self.another_pass()) else { return Ok(None) };
        guard_loop(&mut self.visited, &url, self.query.kind)?;
        let mut page = self.client.page(&url, self.query.kind).await?;
        self.next = page.next.take();
        if self.next.is_some() {
            match self.resume_point(&page.found).await? {
                Some(last) => {
                    self.query.by_time = Some(Some(last));
                    self.ask_again();
                }
                None => drop(self.restart.get_or_insert_with(|| self.query.clone())),
            }
        }
        page.found.retain(|found| self.seen.insert(hash(&found.json)));
        self.missed |= page.found.iter().any(|found| self.horizon.is_none_or(|horizon| found.updated() <= horizon));
        self.latest = self.latest.max(page.found.iter().filter_map(Found::updated).max());
        Ok(Some(page.found))
    }

    fn ask_again(&mut self) {
        self.next = Some(self.client.search_url(&self.query, "", self.client.settings.page_size.get()));
    }

    fn another_pass(&mut self) -> Option<Url> {
        self.query = self.restart.take().filter(|_| self.missed && self.passes < MOST_PASSES)?;
        (self.horizon, self.missed, self.passes) = (Some(self.latest), false, self.passes + 1);
        self.visited.clear();
        self.ask_again();
        self.next.clone()
    }

    /// The time from which asking again makes progress and skips nothing.
    async fn resume_point(&self, found: &[Found]) -> Result<Option<Timestamp>, Error> {
        let (Some(since), Some(first), Some(last)) = (self.query.by_time, found.first(), found.last()) else {
            return Ok(None);
        };
        // A query states milliseconds.
        let millisecond = |time: Option<Timestamp>| time.map(Timestamp::as_millisecond);
        let (from, to) = (millisecond(first.updated()), millisecond(last.updated()));
        if from.is_none() || from < millisecond(since) || from >= to || !found.is_sorted_by_key(Found::updated) {
            return Ok(None);
        }
        // A page can be in order by chance. A server that really sorts gives another first for the reverse order.
        if !self.client.sorts.load(Ordering::Relaxed) {
            let newest = self.client.sample(&self.query, 1).await?;
            if newest
                .first()
                .is_none_or(|newest| newest.header.id == first.header.id || newest.updated() < last.updated())
            {
                return Ok(None);
            }
            self.client.sorts.store(true, Ordering::Relaxed);
        }
        Ok(last.updated())
    }
}
