//! A person's word on one result: an answer, or that it is spurious. And taking any entry back.

use std::sync::Arc;

use axum::response::Response;

use super::Screen;
use super::case::Case;
use super::event_view::Difference;
use super::refusal::Refusal;
use super::request::Visit;
use super::scribe::Deed;
use super::unsaved::Unsaved;
use crate::assess::Row;
use crate::ctcae::{Answer, Findings, Grade};
use crate::intake::{Addendum, Moment, Says};
use crate::report::{Headline, Question};
use crate::resources::{Entry, Held, Said};
use crate::store::Person;

/// An addendum, before the person's comment is added.
struct Draft {
    addendum: Addendum,
    text: String,
    /// How many of the patient's entries were taken back. With it, one that is made again is a new Observation.
    taken_back: usize,
}

type Drafter = fn(&Case, &Row, &Visit) -> Result<(Says, String), Unsaved>;

impl Screen {
    pub(super) async fn answer_question(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        self.add(Deed { visit, person, action: "answered" }, answer).await
    }

    pub(super) async fn mark_spurious(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        self.add(Deed { visit, person, action: "marked-spurious" }, spurious).await
    }

    async fn add(self: &Arc<Self>, deed: Deed<'_>, drafter: Drafter) -> Result<Response, Refusal> {
        let visit = deed.visit.clone();
        let draft = self.with_case(deed.person, visit.request.lang, move |case| draft(case, &visit, drafter)).await?;
        let saved = async {
            let (Draft { addendum, text, taken_back }, comment) = (draft?, deed.visit.text("reason")?);
            let (key, at) = (format!("{addendum:?} {taken_back} {comment}"), addendum.at);
            let entry =
                Entry { key, patient: &deed.person.survivor, at, said: Said::Addendum(addendum), text, comment };
            self.scribe.enter(deed, &entry).await
        };
        self.outcome_of(deed, saved.await).await
    }

    pub(super) async fn take_back(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        let (deed, reference) = (Deed { visit, person, action: "took-back" }, visit.request.form.get("entry"));
        // Never a laboratory's result, nor another patient's entry.
        let history = self.store.whole_history(person).await?;
        let entry = history.iter().find(|(own, _)| own == reference).and_then(|(_, json)| Held::entry(json));
        let saved = async {
            let text = format!("{} {}", self.site.lang.say("verdict.taken-back"), visit.text("reason")?);
            self.scribe.take_back(deed, reference, text.trim_end()).await
        };
        let saved = if entry.ok_or(Refusal::NotFound)?.is_retracted() { Ok(()) } else { saved.await };
        self.outcome_of(deed, saved).await
    }

    async fn outcome_of(&self, deed: Deed<'_>, saved: Result<(), Unsaved>) -> Result<Response, Refusal> {
        let unsaved = Vec::from_iter(saved.err().map(|why| (String::new(), why)));
        self.outcome(deed.visit, Some(deed.person), deed.action, unsaved).await
    }
}

fn draft(case: &Case, visit: &Visit, drafter: Drafter) -> Result<Draft, Unsaved> {
    let (result, wording) = (visit.request.form.get("result"), case.site.wording());
    let Some(row) = case.row(result, visit.request.form.get("seen")) else {
        let now = case.assessment.rows.iter().filter(|row| row.evidence.is(result)).max_by_key(|row| row.grades);
        let headline = now.map(|row| Headline::of_row(case.wording, row, String::new()));
        return Err(Unsaved::Changed(Vec::from_iter(headline.map(|now| Difference::latest(case.wording.lang, &now)))));
    };
    let (says, words) = drafter(case, row, visit)?;
    let parts: Vec<_> = row.parts().filter_map(|part| says.name_of(part.item)).collect();
    if parts.is_empty() {
        return Err(Unsaved::Changed(Vec::new()));
    }
    let what = if row.measurement().is_some() { wording.whole_evidence(row) } else { wording.topic(row).to_owned() };
    Ok(Draft {
        addendum: Addendum { result: result.to_owned(), parts, at: row.evidence.at, says },
        text: format!("{what} ({}): {words}", row.evidence.at.map(Moment::brief).unwrap_or_default()),
        taken_back: case.entries.iter().filter(|(_, entry)| entry.is_retracted()).count(),
    })
}

fn spurious(case: &Case, _: &Row, visit: &Visit) -> Result<(Says, String), Unsaved> {
    if visit.request.form.get("reason").is_empty() {
        return Err(visit.invalid("unsaved.no-reason"));
    }
    Ok((Says::Spurious, case.site.lang.say("verdict.spurious").to_owned()))
}

/// The form's `answer` is a grade, a finding that holds, `no` for none of those `asked`, or `number`. It counts even
/// if someone has answered meanwhile, so that a "yes" is never lost to a "no".
fn answer(case: &Case, row: &Row, visit: &Visit) -> Result<(Says, String), Unsaved> {
    let (form, wording, invalid) =
        (&visit.request.form, case.site.wording(), || visit.invalid("unsaved.nothing-chosen"));
    let (term, chosen) = (row.term.ok_or_else(invalid)?, form.get("answer"));
    if let Ok(grade) = chosen.parse::<Grade>() {
        let is_offered = Question::grades_of(row).contains(&grade);
        let says = Says::Answer { assigned: Some(grade), findings: Findings::default() };
        return if is_offered { Ok((says, format!("Grade {grade}"))) } else { Err(invalid()) };
    }
    let mut findings = Findings::default();
    for finding in term.findings().into_iter().filter(|finding| form.all("asked").contains(&finding.key)) {
        let given = match finding.range {
            None if chosen == finding.key || chosen == "no" => Some(Answer::Holds(chosen != "no")),
            Some(_) if chosen == "number" => visit.number(&format!("number:{}", finding.key), finding)?,
            _ => None,
        };
        given.into_iter().for_each(|given| findings.set(finding, given));
    }
    let words = wording.answers(&findings);
    if findings.is_empty() { Err(invalid()) } else { Ok((Says::Answer { assigned: None, findings }, words)) }
}
