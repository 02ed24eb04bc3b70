//! What a browser sent.

use std::collections::BTreeMap;

use axum::http::{HeaderMap, header};
use clap::ValueEnum;
use cookie::Cookie;
use serde::Serialize;

use super::visitor::Visitor;
use crate::text::Lang;

pub const LANG_COOKIE: &str = "toxgrade-lang";
/// Of one name. Each costs a look in the store.
const MOST_COOKIES: usize = 4;
/// The script sends it when it brings a page up to date, which is no sign that anyone is there. Its value is the
/// stamp of the page that it has.
const REFRESH: &str = "x-refresh";
/// With a refresh: someone has typed or pointed since the last.
const ACTIVE: &str = "x-active";

/// The fields of a form or a query, each with all its values.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Fields(pub BTreeMap<String, Vec<String>>);

impl Fields {
    /// No control code but a line break is kept, since FHIR allows none in a string.
    pub fn parse(encoded: &[u8]) -> Self {
        let mut fields = Self::default();
        for (name, value) in url::form_urlencoded::parse(encoded) {
            fields.add(&name, value.replace('\t', " ").replace(|c: char| c.is_control() && c != '\n', "").trim());
        }
        fields
    }

    pub fn add(&mut self, name: &str, value: impl Into<String>) {
        self.0.entry(name.to_owned()).or_default().push(value.into());
    }

    /// Empty if there is none.
    pub fn get(&self, name: &str) -> &str {
        self.all(name).first().map_or("", String::as_str)
    }

    pub fn all(&self, name: &str) -> &[String] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }
}

#[derive(Clone)]
pub struct Request {
    /// Below the screen's own address, as `/patients/123`.
    pub path: String,
    /// The values in that path, by the route's names for them.
    pub parameters: BTreeMap<String, String>,
    pub query: Fields,
    pub form: Fields,
    pub headers: HeaderMap,
    pub is_post: bool,
    pub lang: Lang,
    pub correlation: String,
}

impl Request {
    pub fn parameter(&self, name: &str) -> &str {
        self.parameters.get(name).map_or("", String::as_str)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn cookie(&self, name: &str) -> Option<String> {
        self.cookies(name).into_iter().next()
    }

    /// A browser keeps a cookie that may be framed beside one of the same name that may not, and sends both.
    pub fn cookies(&self, name: &str) -> Vec<String> {
        let lines =
            self.headers.get_all(header::COOKIE).into_iter().filter_map(|line| str::from_utf8(line.as_bytes()).ok());
        let cookies = lines.flat_map(Cookie::split_parse).flatten().filter(|cookie| cookie.name() == name);
        cookies.take(MOST_COOKIES).map(|cookie| cookie.value().to_owned()).collect()
    }

    /// The stamp of the page that the script has, if it is the script that asks.
    pub fn refresh(&self) -> Option<&str> {
        self.header(REFRESH).filter(|_| !self.is_post)
    }

    pub fn is_by_a_person(&self) -> bool {
        self.refresh().is_none() || self.header(ACTIVE).is_some()
    }

    /// The language that this request switches to.
    pub fn new_lang(&self) -> Option<Lang> {
        Lang::from_str(self.query.get("lang"), true).ok()
    }

    pub fn chosen_lang(&self) -> Option<Lang> {
        self.new_lang().or_else(|| Lang::from_str(&self.cookie(LANG_COOKIE)?, true).ok())
    }
}

/// A request of someone who is signed in, and has the role for it.
#[derive(Clone)]
pub struct Visit {
    pub request: Request,
    pub visitor: Visitor,
    /// What each of their forms must carry.
    pub token: String,
}
