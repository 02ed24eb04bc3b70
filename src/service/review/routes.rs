//! Every route of the screen. The router is made from these lists, and each request takes the one path through
//! `answer`, so no page can forget its checks.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, any, on};
use strum::{EnumIter, IntoEnumIterator};

use super::Screen;
use super::address::{ROOT, page_of};
use super::gate::{Gate, TurnedAway};
use super::refusal::Refusal;
use super::request::{Fields, LANG_COOKIE, Request, Visit};
use super::visitor::Role;
use crate::audit::{Event, new_correlation};
use crate::store::Person;

const LARGEST_FORM: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    /// It needs no sign-in, as it leads to one.
    Door(Door),
    Ward(Ward),
    Patient(OfPatient),
}

#[derive(Clone, Copy, Debug, PartialEq, EnumIter)]
pub enum Door {
    Link,
    SignIn,
    Launch,
    Callback,
}

/// What is not about one patient.
#[derive(Clone, Copy, Debug, PartialEq, EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Ward {
    Worklist,
    Sdtm,
    Confirm,
    SignOut,
}

#[derive(Clone, Copy, Debug, PartialEq, EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum OfPatient {
    Patient,
    Sheet,
    Event,
    Symptoms,
    Judge,
    Acknowledge,
    Answer,
    Spurious,
    TakeBack,
    Record,
    Preview,
}

impl Route {
    pub fn all() -> impl Iterator<Item = Self> {
        Door::iter().map(Self::Door).chain(Ward::iter().map(Self::Ward)).chain(OfPatient::iter().map(Self::Patient))
    }

    /// Its method, and its path.
    pub fn address(self) -> (Method, String) {
        let (method, path) = match self {
            Self::Door(Door::Link) => (Method::GET, "/link/{secret}"),
            Self::Door(Door::SignIn) => (Method::GET, "/sign-in"),
            Self::Door(Door::Launch) => (Method::GET, "/launch"),
            Self::Door(Door::Callback) => (Method::GET, "/callback"),
            Self::Ward(Ward::Worklist) => (Method::GET, ""),
            Self::Ward(Ward::Sdtm) => (Method::GET, "/ae.csv"),
            Self::Ward(Ward::Confirm) => (Method::POST, "/confirm"),
            Self::Ward(Ward::SignOut) => (Method::POST, "/sign-out"),
            Self::Patient(OfPatient::Patient) => (Method::GET, ""),
            Self::Patient(OfPatient::Sheet) => (Method::GET, "/sheet"),
            Self::Patient(OfPatient::Event) => (Method::GET, "/events/{event}"),
            Self::Patient(OfPatient::Symptoms) => (Method::GET, "/symptoms"),
            Self::Patient(OfPatient::Judge) => (Method::POST, "/events/{event}"),
            Self::Patient(OfPatient::Acknowledge) => (Method::POST, "/acknowledge"),
            Self::Patient(OfPatient::Answer) => (Method::POST, "/answer"),
            Self::Patient(OfPatient::Spurious) => (Method::POST, "/spurious"),
            Self::Patient(OfPatient::TakeBack) => (Method::POST, "/take-back"),
            Self::Patient(OfPatient::Record) => (Method::POST, "/symptoms"),
            Self::Patient(OfPatient::Preview) => (Method::POST, "/symptoms/preview"),
        };
        let of_patient = if let Self::Patient(_) = self { "/patients/{patient}" } else { "" };
        (method, format!("{ROOT}{of_patient}{path}"))
    }

    fn needs_reviewer(self) -> bool {
        let writes = self.address().0 == Method::POST && self != Self::Ward(Ward::SignOut);
        writes || self == Self::Patient(OfPatient::Symptoms)
    }
}

pub(super) fn router(screen: Arc<Screen>) -> Router {
    let mut router = Router::new();
    for route in Route::all() {
        let (method, path) = route.address();
        let handler = move |State(screen): State<Arc<Screen>>,
                            path: Option<Path<BTreeMap<String, String>>>,
                            request| async move {
            // In a task of its own, a write is seen out and audited even if the browser leaves.
            let answer = tokio::spawn(screen.serve(route, path.map(|path| path.0).unwrap_or_default(), request));
            answer.await.unwrap_or_else(|_| StatusCode::SERVICE_UNAVAILABLE.into_response())
        };
        router = router
            .route(&path, on(if method == Method::POST { MethodFilter::POST } else { MethodFilter::GET }, handler));
    }
    let to_worklist = async |State(screen): State<Arc<Screen>>| screen.gate.address.redirect("");
    router.route(&format!("{ROOT}/"), any(to_worklist)).with_state(screen)
}

impl Screen {
    async fn serve(
        self: Arc<Self>,
        route: Route,
        parameters: BTreeMap<String, String>,
        raw: axum::extract::Request,
    ) -> Response {
        let (head, body) = raw.into_parts();
        // A program that looks a link over must not use it up.
        if head.method == Method::HEAD && matches!(route, Route::Door(_)) {
            return self.pages.guarded(StatusCode::NO_CONTENT.into_response());
        }
        let body = tokio::time::timeout(crate::service::http::PATIENCE, axum::body::to_bytes(body, LARGEST_FORM)).await;
        let form = body.ok().and_then(Result::ok).map(|body| Fields::parse(&body));
        let is_readable = form.is_some();
        let mut request = Request {
            path: head.uri.path().strip_prefix(ROOT).unwrap_or_default().to_owned(),
            parameters,
            query: Fields::parse(head.uri.query().unwrap_or_default().as_bytes()),
            form: form.unwrap_or_default(),
            is_post: head.method == Method::POST,
            headers: head.headers,
            lang: self.site.lang,
            correlation: new_correlation(),
        };
        request.lang = request.chosen_lang().unwrap_or(request.lang);
        let answer = if is_readable { self.answer(route, &request).await } else { Err(Refusal::Unreadable.into()) };
        let mut response = answer.unwrap_or_else(|turned_away| {
            self.gate.audit(&turned_away, &route.address().1, &request);
            self.refusal(&turned_away.0, &request)
        });
        if let Some(lang) = request.new_lang() {
            const YEAR: i64 = 365 * 24 * 3600;
            self.gate.address.set_cookie(&mut response, [LANG_COOKIE, lang.code()], Some(YEAR), self.gate.reach(true));
        }
        self.pages.guarded(response)
    }

    async fn answer(self: &Arc<Self>, route: Route, request: &Request) -> Result<Response, TurnedAway> {
        match route {
            Route::Door(Door::Link) => self.gate.by_link(request).await,
            Route::Door(Door::SignIn) => self.gate.sign_in(request).await,
            Route::Door(Door::Launch) => self.gate.launch(request).await,
            Route::Door(Door::Callback) => self.gate.callback(request).await,
            Route::Ward(ward) => {
                let visit = self.visit(route, request).await?;
                self.answer_ward(ward, &visit).await.map_err(|refusal| TurnedAway(refusal, Some(visit.visitor.user())))
            }
            Route::Patient(page) => {
                let visit = self.visit(route, request).await?;
                self.answer_patient(page, &visit)
                    .await
                    .map_err(|refusal| TurnedAway(refusal, Some(visit.visitor.user())))
            }
        }
    }

    async fn visit(&self, route: Route, request: &Request) -> Result<Visit, TurnedAway> {
        let (visitor, token) = self.gate.visitor(request).await?;
        let refuse = |refusal| TurnedAway(refusal, Some(visitor.user()));
        if route.needs_reviewer() && visitor.role != Role::Reviewer {
            return Err(refuse(Refusal::OnlyViews));
        }
        Gate::check_token(request, &token).map_err(refuse)?;
        Ok(Visit { request: request.clone(), visitor, token })
    }

    async fn answer_ward(self: &Arc<Self>, page: Ward, visit: &Visit) -> Result<Response, Refusal> {
        match (page, &visit.visitor.launched_on) {
            (Ward::SignOut, _) => self.gate.sign_out(&visit.request, &visit.visitor).await,
            (Ward::Confirm, _) => self.confirm_several(visit).await,
            (Ward::Worklist, Some(patient)) => Ok(self.gate.address.redirect(&page_of(patient))),
            (Ward::Sdtm, Some(_)) => Err(Refusal::OtherPatient),
            (Ward::Worklist, None) => self.worklist(visit).await.inspect(|_| self.viewed(visit, page.into(), None)),
            (Ward::Sdtm, None) => self.sdtm().await.inspect(|_| self.viewed(visit, page.into(), None)),
        }
    }

    async fn answer_patient(self: &Arc<Self>, page: OfPatient, visit: &Visit) -> Result<Response, Refusal> {
        let person = &self.person(visit, visit.request.parameter("patient")).await?;
        let response = match page {
            OfPatient::Patient => self.patient(visit, person).await,
            OfPatient::Sheet => self.sheet(visit, person).await,
            OfPatient::Event => self.event(visit, person).await,
            OfPatient::Symptoms => self.symptoms(visit, person).await,
            OfPatient::Judge => self.judge(visit, person).await,
            OfPatient::Acknowledge => self.acknowledge(visit, person).await,
            OfPatient::Answer => self.answer_question(visit, person).await,
            OfPatient::Spurious => self.mark_spurious(visit, person).await,
            OfPatient::TakeBack => self.take_back(visit, person).await,
            OfPatient::Record => self.record_symptoms(visit, person).await,
            OfPatient::Preview => self.preview_symptoms(visit, person).await,
        }?;
        if !visit.request.is_post {
            self.viewed(visit, page.into(), Some(person));
        }
        Ok(response)
    }

    /// Under a launch, nothing tells another patient from one who is not there.
    pub(super) async fn person(&self, visit: &Visit, id: &str) -> Result<Person, Refusal> {
        let person = self.store.person(&format!("Patient/{id}")).await?.filter(|person| visit.visitor.may_see(person));
        let is_another = visit.visitor.launched_on.as_ref().is_some_and(|own| own != id);
        person.ok_or(if is_another { Refusal::OtherPatient } else { Refusal::NotFound })
    }

    /// A page that keeps itself current is audited again every quarter of an hour.
    fn viewed(&self, visit: &Visit, page: &'static str, person: Option<&Person>) {
        let (patient, quarter) = (person.map(|person| person.survivor.clone()), self.clock.now().as_second() / 900);
        let is_first = self.journal.is_news(("viewed", &visit.token, page, &patient, quarter));
        if is_first || visit.request.refresh().is_none() {
            self.journal.note(&visit.request.correlation, Event::Viewed { by: visit.visitor.user(), page, patient });
        }
    }
}
