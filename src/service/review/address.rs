//! Where the screen is, and so what its links, cookies and redirects are.

use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Redirect, Response};
use cookie::{Cookie, SameSite};
use url::Url;

use crate::intake::is_id;

pub const ROOT: &str = "/review";

#[derive(Clone)]
pub struct Address {
    /// As browsers know it, with no final slash.
    pub url: String,
    /// The path of that, which has more than `ROOT` behind a proxy that adds a prefix.
    pub base: String,
    is_https: bool,
}

/// Where a cookie must get through.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    OwnWindow,
    /// In an EHR's frame, for which browsers want more of a cookie.
    Frame,
}

pub fn id_of(patient: &str) -> &str {
    patient.trim_start_matches("Patient/")
}

/// Below the screen's address.
pub fn page_of(patient: &str) -> String {
    format!("/patients/{}", id_of(patient))
}

/// A page of ours, or else the worklist. Nothing else can be had from it, so no redirect leads off the site.
pub fn own_page(path: &str) -> &str {
    if path.strip_prefix("/patients/").is_some_and(|rest| rest.split('/').all(is_id)) { path } else { "" }
}

impl Address {
    pub fn new(listener: &Url) -> Self {
        let base = format!("{}{ROOT}", listener.path().trim_end_matches('/'));
        let url = format!("{}{base}", listener.origin().ascii_serialization());
        Self { url, base, is_https: listener.scheme() == "https" }
    }

    pub fn patients_url(&self) -> String {
        format!("{}{}", self.url, page_of(""))
    }

    pub fn redirect(&self, page: &str) -> Response {
        Redirect::to(&format!("{}{page}", self.base)).into_response()
    }

    /// Without `seconds` it lasts until the browser closes.
    pub fn set_cookie(&self, response: &mut Response, [name, value]: [&str; 2], seconds: Option<i64>, reach: Reach) {
        let is_framed = reach == Reach::Frame && self.is_https;
        let mut cookie = Cookie::build((name, value))
            .path(self.base.as_str())
            .http_only(true)
            .secure(self.is_https)
            .same_site(if is_framed { SameSite::None } else { SameSite::Lax })
            .partitioned(is_framed)
            .build();
        cookie.set_max_age(seconds.map(cookie::time::Duration::seconds));
        if let Ok(line) = HeaderValue::from_str(&cookie.to_string()) {
            response.headers_mut().append(header::SET_COOKIE, line);
        }
    }
}
