//! What is only read: a patient's page, their progress sheet, and everyone's events for a trial.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use axum::http::header;
use axum::response::{Html, IntoResponse, Response};
use minijinja::value::Serde;
use minijinja::{Value, context};

use super::Screen;
use super::case::Case;
use super::event_view::EventView;
use super::refusal::Refusal;
use super::request::Visit;
use super::results;
use crate::assess::Assessment;
use crate::intake::Addendum;
use crate::report::page::{course, inert, readiness::readiness};
use crate::report::{Format, Sheet, judged};
use crate::resources::{Held, Standing};
use crate::service::Error;
use crate::store::Person;
use crate::text::digest;

impl Screen {
    pub(super) async fn patient(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        let (who, stamp) = (self.names.one(&person.survivor).await, self.stamp(person).await?);
        if visit.request.refresh() == Some(&stamp) {
            return self.only_freshness(visit).await;
        }
        let (query, warnings) = (visit.request.query.clone(), self.warnings(visit, person).await?);
        let page = self.with_case(person, visit.request.lang, move |case| {
            let agenda = case.agenda();
            let disputes: BTreeMap<_, _> = agenda.disputes.iter().map(|one| (one.event.as_str(), one)).collect();
            context! {
                stamp,
                warnings,
                banner => case.banner(&who),
                agenda => Serde(&agenda),
                disputes => Serde(disputes),
                readiness => Serde(readiness(case.wording, case.assessment, case.today(), 0)),
                has_sheet => case.assessment.patient.start().is_some_and(|start| start.day() <= case.today().day),
                events => Serde(events(case)),
                course => charts(case),
                results => results::listed(case, &query),
                entries => entries(case),
            }
        });
        self.page(visit, "patient.html", page.await?).await
    }

    /// It changes when the page may have, and each minute, so that a page that is open costs little.
    async fn stamp(&self, person: &Person) -> Result<String, Refusal> {
        let state = self.store.patient_state(&person.filed_under).await?.ok_or(Refusal::NotFound)?;
        let versions = state.held.iter().map(|held| held.version().unwrap_or_default());
        let minute = (self.clock.now().as_second() / 60).to_string();
        Ok(digest(versions.chain([&*state.remembered.memory, &minute])))
    }

    /// Why this patient's page may not be the whole truth.
    async fn warnings(&self, visit: &Visit, person: &Person) -> Result<Vec<&'static str>, Refusal> {
        let state = self.store.patient_state(&person.filed_under).await?;
        let (troubles, failing) = (self.store.troubles().await?, self.store.failing().await?);
        let is_theirs = |name: &String| person.records.contains(name);
        let warnings = [
            ("behind.patient-not-loaded", state.is_none_or(|state| state.loaded.is_none())),
            ("behind.patient-hidden", troubles.iter().any(|one| one.trouble.hides_a_patient() && is_theirs(&one.name))),
            ("behind.patient-failing", failing.iter().any(|(_, name, _)| is_theirs(name))),
        ];
        Ok(warnings
            .into_iter()
            .filter(|(_, holds)| *holds)
            .map(|(warning, _)| visit.request.lang.say(warning))
            .collect())
    }

    pub(super) async fn sheet(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        let identity = self.names.one(&person.survivor).await.identity;
        let sheet = self.with_case(person, visit.request.lang, move |case| {
            let (name, number) = (identity.name.as_deref(), identity.number.as_deref());
            let Case { wording, assessment, ref plan, .. } = *case;
            Sheet { wording, assessment, as_of: case.today(), plan, name, number }.render()
        });
        let html = sheet.await?.ok_or(Refusal::NotFound)?.map_err(|error| Error::Other(error.kind().to_string()))?;
        Ok(Html(html).into_response())
    }

    pub(super) async fn sdtm(self: &Arc<Self>) -> Result<Response, Refusal> {
        let failed = |error: std::io::Error| Error::Other(error.to_string());
        let mut table = judged::table(Format::Csv).with_header().map_err(failed)?;
        for person in self.store.people_past_and_present().await? {
            let added = self.with_case(&person, self.site.lang, move |case| {
                judged::add(&mut table, case.assessment, case.held, &case.site.zone).map(|()| table)
            });
            table = added.await?.map_err(failed)?;
        }
        // Without the mark, Excel reads names in Japanese as Shift_JIS.
        let mut csv = Vec::from("\u{feff}");
        table.finish(&mut csv).map_err(failed)?;
        let headers = [
            (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
            (header::CONTENT_DISPOSITION, "attachment; filename=ae.csv"),
        ];
        Ok((headers, csv).into_response())
    }
}

/// Those that wait for a person first, and then the newest.
fn events(case: &Case) -> Vec<EventView> {
    let events =
        case.held.iter().filter(|held| held.kind() == "AdverseEvent" && held.standing() != Standing::Retracted);
    let mut events: Vec<_> = events.collect();
    events.sort_by_cached_key(|event| Reverse((event.to_confirm().map(|one| one.computed), event.onset())));
    events.into_iter().map(|event| EventView::of(case.wording, event)).collect()
}

/// The data from which the report's script draws.
fn charts(case: &Case) -> Value {
    let (episodes, mut phrases) = (case.assessment.episodes(), course::Phrases::default());
    let terms = course::terms(case.assessment, &episodes, &case.flags);
    let data = inert(&course::course(case.wording, &mut phrases, case.assessment, &episodes, &terms));
    context! { data, phrases => inert(&phrases), is_empty => terms.is_empty() && case.assessment.patient.doses.is_empty() }
}

/// The newest first.
fn entries(case: &Case) -> Vec<Value> {
    let mut entries: Vec<_> =
        case.entries.iter().map(|(reference, entry)| (entry.remarks(), *reference, entry)).collect();
    entries.sort_by_key(|(remarks, reference, _)| Reverse((remarks.first().map(|first| first.at), *reference)));
    let lapsed = lapsed(case.assessment);
    let view = |(remarks, reference, entry): (Vec<_>, &str, &Held)| {
        context! {
            reference,
            remarks => Serde(remarks),
            is_taken_back => entry.is_retracted(),
            has_lapsed => lapsed.contains(reference),
        }
    };
    entries.into_iter().map(view).collect()
}

/// The references of the answers and marks whose result has since been changed or withdrawn, so that they count no more.
fn lapsed(assessment: &Assessment) -> BTreeSet<String> {
    let evidence = || assessment.rows.iter().map(|row| row.evidence);
    let addenda: Vec<_> = evidence().filter_map(|one| Some((one, one.addendum()?))).collect();
    let mut results: BTreeMap<_, _> = addenda.iter().map(|(_, one)| (one.result.as_str(), Vec::new())).collect();
    for result in evidence() {
        if let Some(copies) = results.get_mut(result.reference().as_str()) {
            copies.push(result);
        }
    }
    let still_counts = |addendum: &Addendum| {
        results.get(addendum.result.as_str()).is_some_and(|copies| copies.iter().any(|copy| addendum.bears_on(copy)))
    };
    addenda.iter().filter(|(_, addendum)| !still_counts(addendum)).map(|(own, _)| own.reference()).collect()
}
