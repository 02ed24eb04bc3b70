//! Why a person's word was not saved, and the page that says so and keeps what they typed.

use axum::http::StatusCode;
use axum::response::Response;
use minijinja::value::Serde;
use minijinja::{Value, context};

use super::Screen;
use super::address::{id_of, own_page};
use super::event_view::Difference;
use super::refusal::Refusal;
use super::request::Visit;
use crate::ctcae::{Answer, Finding, Interval};
use crate::store::Person;
use crate::text::{Lang, nfkc};
use crate::{fhir, service};

/// In letters. FHIR would take more, but nobody would read it.
const LONGEST_TEXT: usize = 2000;

pub enum Unsaved {
    /// The form lacks something, as this message says.
    Invalid(String),
    /// What the person saw is no longer so.
    Changed(Vec<Difference>),
    /// The server had a newer version than the one that we wrote over.
    Overtaken,
    /// We have yet to write it, or someone has deleted it.
    NotThereYet,
    NoAnswer,
    Declined(u16),
    /// The store, or the audit log.
    Failed,
}

impl From<fhir::Error> for Unsaved {
    fn from(error: fhir::Error) -> Self {
        tracing::warn!("on the review screen: {error}");
        match error.status() {
            Some(409 | 412) => Self::Overtaken,
            Some(status) if error.is_declined() => Self::Declined(status),
            _ => Self::NoAnswer,
        }
    }
}

impl From<service::Error> for Unsaved {
    fn from(error: service::Error) -> Self {
        tracing::error!("on the review screen: {error}");
        Self::Failed
    }
}

impl From<crate::store::Error> for Unsaved {
    fn from(error: crate::store::Error) -> Self {
        service::Error::from(error).into()
    }
}

impl From<crate::resources::Invalid> for Unsaved {
    fn from(error: crate::resources::Invalid) -> Self {
        service::Error::from(error).into()
    }
}

impl Unsaved {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Changed(_) | Self::Overtaken | Self::NotThereYet => StatusCode::CONFLICT,
            Self::NoAnswer | Self::Declined(_) => StatusCode::BAD_GATEWAY,
            Self::Failed => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// `about` names what it was about, where a form has several things.
    pub fn view(&self, about: &str, lang: Lang) -> Value {
        let message = match self {
            Self::Invalid(message) => message.clone(),
            Self::Changed(_) | Self::Overtaken => lang.say("unsaved.changed").to_owned(),
            Self::NotThereYet => lang.say("unsaved.not-there-yet").to_owned(),
            Self::NoAnswer => lang.say("unsaved.no-answer").to_owned(),
            Self::Declined(status) => lang.fill("unsaved.declined", &[("status", status)]),
            Self::Failed => lang.say("unsaved.failed").to_owned(),
        };
        let differences = if let Self::Changed(differences) = self { &differences[..] } else { &[] };
        context! { about, message, differences => Serde(differences) }
    }

    /// Whether the same form may get through another time.
    fn may_pass(&self) -> bool {
        !matches!(self, Self::Changed(_))
    }
}

impl Visit {
    pub fn invalid(&self, message: &str) -> Unsaved {
        Unsaved::Invalid(self.request.lang.say(message).to_owned())
    }

    /// A field of free text.
    pub fn text(&self, name: &str) -> Result<&str, Unsaved> {
        let text = self.request.form.get(name);
        let too_long = || Unsaved::Invalid(self.request.lang.fill("unsaved.too-long", &[("most", &LONGEST_TEXT)]));
        if text.chars().count() <= LONGEST_TEXT { Ok(text) } else { Err(too_long()) }
    }

    /// A field with a finding's number. None if it is empty.
    pub fn number(&self, name: &str, finding: &Finding) -> Result<Option<Answer>, Unsaved> {
        let (text, lang, range) =
            (self.request.form.get(name), self.request.lang, finding.range.unwrap_or(Interval::ANY));
        let number = crate::ctcae::number(&nfkc(text)).ok().filter(|number| range.contains(*number));
        match number {
            _ if text.is_empty() => Ok(None),
            Some(number) => Ok(Some(Answer::Number(Interval::point(number)))),
            None => Err(Unsaved::Invalid(
                lang.fill("unsaved.bad-number", &[("name", &finding.question.get(lang)), ("range", &range)]),
            )),
        }
    }

    /// The page that the form was on.
    fn back(&self) -> &str {
        own_page(self.request.form.get("back"))
    }
}

impl Screen {
    /// Goes to a page, which says what was `done`.
    pub(super) async fn saved(&self, person: Option<&Person>, page: &str, done: &str) -> Response {
        if let Some(person) = person {
            self.scribe.await_grading(person).await;
        }
        let whom = person.filter(|_| page.is_empty()).map(|person| format!("&for={}", id_of(&person.survivor)));
        self.gate.address.redirect(&format!("{page}?done={done}{}", whom.unwrap_or_default()))
    }

    /// The answer to a small form, which has no page of its own to go back to.
    pub(super) async fn outcome(
        &self,
        visit: &Visit,
        person: Option<&Person>,
        done: &str,
        unsaved: Vec<(String, Unsaved)>,
    ) -> Result<Response, Refusal> {
        let Some((_, first)) = unsaved.first() else { return Ok(self.saved(person, visit.back(), done).await) };
        let mut hidden = visit.request.form.clone();
        let typed = ["comment", "reason"].into_iter().find_map(|name| Some((name, hidden.0.remove(name)?.concat())));
        let page = context! {
            who => Serde(person.map(|person| self.names.who(&person.survivor))),
            problems => unsaved.iter().map(|(about, one)| one.view(about, visit.request.lang)).collect::<Vec<_>>(),
            may_pass => unsaved.iter().any(|(_, one)| one.may_pass()),
            is_one_of_several => ["event", "flag"].iter().any(|name| hidden.all(name).len() > unsaved.len()),
            action => &visit.request.path,
            hidden => Serde(&hidden),
            typed => Serde(typed),
            back => visit.back(),
        };
        let mut response = self.page(visit, "unsaved.html", page).await?;
        *response.status_mut() = first.status();
        Ok(response)
    }
}
