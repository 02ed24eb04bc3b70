//! The templates, and the headers that every answer has.

use std::sync::Arc;

use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{Html, IntoResponse, Response};
use minijinja::value::Serde;
use minijinja::{Environment, Value, context};

use super::Screen;
use super::address::own_page;
use super::provider::Way;
use super::refusal::Refusal;
use super::request::{Request, Visit};
use super::settings::Settings;
use super::visitor::Role;
use crate::report::Sheet;
use crate::report::page::{COURSE_SCRIPT, COURSE_STYLE, hash};
use crate::service::{Error, Result};
use crate::site::Site;
use crate::text::Lang;
use crate::wording::Wording;

const TEMPLATES: [(&str, &str); 8] = [
    ("layout.html", include_str!("pages/layout.html")),
    ("parts.html", include_str!("pages/parts.html")),
    ("refusal.html", include_str!("pages/refusal.html")),
    ("worklist.html", include_str!("pages/worklist.html")),
    ("patient.html", include_str!("pages/patient.html")),
    ("event.html", include_str!("pages/event.html")),
    ("symptoms.html", include_str!("pages/symptoms.html")),
    ("unsaved.html", include_str!("pages/unsaved.html")),
];

pub struct Pages {
    /// For English, and for Japanese.
    templates: [Environment<'static>; 2],
    policy: HeaderValue,
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Other(format!("a page of the review screen cannot be made: {error}"))
}

impl Pages {
    pub fn new(settings: &Settings, base: &str, site: &Arc<Site>) -> Result<Self> {
        let style = [COURSE_STYLE, include_str!("pages/review.css")].concat();
        let script = [COURSE_SCRIPT, include_str!("pages/review.js")].concat();
        let templates = |lang: Lang| {
            let (mut templates, zone, own_zone, site) =
                (lang.templates(), site.zone.clone(), site.zone.clone(), site.clone());
            templates.add_filter("outcome", move |code: String| Wording { lang, ..site.wording() }.outcome_code(&code));
            for (name, text) in [("style", &*style), ("script", &script)] {
                templates.add_global(name, Value::from_safe_string(text.to_owned()));
            }
            templates.add_global("base", base.to_owned());
            templates.add_global("lang", lang.code());
            // A time as it was recorded, and an instant on the site's clock.
            templates.add_filter("recorded", move |time: String| zone.read(&time).map_or(time, |at| at.brief()));
            templates.add_filter("local", move |time: String| {
                time.parse().ok().and_then(|instant| own_zone.at(instant)).map_or(time, |at| at.brief())
            });
            TEMPLATES.iter().try_for_each(|(name, text)| templates.add_template(name, text)).map_err(failed)?;
            Ok::<_, Error>(templates)
        };
        let frames = settings.framed_by.iter().map(|url| url.origin().ascii_serialization());
        let policy = format!(
            "default-src 'none'; style-src 'sha256-{}' 'sha256-{}'; script-src 'sha256-{}'; img-src data:; \
             connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors {}",
            hash(&style),
            Sheet::style_hash(),
            hash(&script),
            frames.reduce(|all, one| format!("{all} {one}")).unwrap_or_else(|| "'none'".to_owned()),
        );
        Ok(Self { templates: [templates(Lang::En)?, templates(Lang::Ja)?], policy: policy.parse().map_err(failed)? })
    }

    fn render(&self, name: &str, lang: Lang, context: Value) -> Result<Html<String>> {
        let template = lang.pick(&self.templates[0], &self.templates[1]).get_template(name);
        // Only the kind of error is told, as the rest may quote a value.
        let page = template.and_then(|template| template.render(context));
        page.map(Html).map_err(|error| failed(format!("{name}:{} {}", error.line().unwrap_or_default(), error.kind())))
    }

    pub fn guarded(&self, mut response: Response) -> Response {
        let headers = response.headers_mut();
        headers.insert("content-security-policy", self.policy.clone());
        for (name, value) in
            [("cache-control", "no-store"), ("referrer-policy", "no-referrer"), ("x-content-type-options", "nosniff")]
        {
            headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
        }
        response
    }
}

impl Screen {
    /// `page` is what the template has under that name.
    pub(super) async fn page(&self, visit: &Visit, name: &str, page: Value) -> std::result::Result<Response, Refusal> {
        let Visit { request, visitor, token } = visit;
        let done = Some(format!("done.{}", request.query.get("done"))).filter(|key| Lang::has_message(key));
        let context = context! {
            page,
            token,
            name => &visitor.clinician.name,
            may_write => visitor.role == Role::Reviewer,
            is_launch => visitor.launched_on.is_some(),
            is_post => request.is_post,
            is_refresh => request.refresh().is_some(),
            // The worklist has moved on by then, so it says whom that was about.
            done_for => Some(request.query.get("for")).filter(|id| !id.is_empty() && name == "worklist.html").and_then(|id| {
                self.names.who(&format!("Patient/{id}")).identity.name.clone()
            }),
            done => done.map(|key| request.lang.say(&key)),
            freshness => Serde(self.freshness(request.lang).await?),
            ctcae => self.site.rules.version.to_string(),
        };
        Ok(self.pages.render(name, request.lang, context)?.into_response())
    }

    /// For the script, where the rest of its page is to stay as it is.
    pub(super) async fn only_freshness(&self, visit: &Visit) -> std::result::Result<Response, Refusal> {
        self.page(visit, "layout.html", context! { is_unchanged => true }).await
    }

    pub(super) fn refusal(&self, refusal: &Refusal, request: &Request) -> Response {
        let context = context! {
            reason => refusal.name(),
            is_post => request.is_post || own_page(&request.path) != request.path,
            offers_sign_in => refusal.status() == StatusCode::UNAUTHORIZED,
            has_provider => self.gate.provider(Way::Oidc).is_some(),
            next => if request.is_post { "" } else { own_page(&request.path) },
            // So that what was typed can be copied, and typed again.
            typed => ["reason", "comment"].map(|name| request.form.get(name)).concat(),
        };
        match self.pages.render("refusal.html", request.lang, context) {
            Ok(page) => (refusal.status(), page).into_response(),
            Err(_) => refusal.status().into_response(),
        }
    }
}
