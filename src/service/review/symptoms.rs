//! Recording the symptoms of a visit.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::response::{IntoResponse, Response};
use jiff::civil::DateTime;
use minijinja::value::Serde;
use minijinja::{Value, context};

use super::Screen;
use super::address::page_of;
use super::case::Case;
use super::preview::Preview;
use super::refusal::Refusal;
use super::request::{Fields, Visit};
use super::scribe::Deed;
use super::unsaved::Unsaved;
use super::visitor::new_secret;
use crate::assess::{Row, Subject};
use crate::ctcae::{Answer, Findings, Grade, Rules, Target, Term};
use crate::intake::{Item, Moment};
use crate::resources::{Entry, Said};
use crate::store::Person;
use crate::text::{Lang, excerpt, fold};

/// The group of terms for a patient whose regimen names none.
const USUAL: &str = "visit";
const LAST_GRADES: usize = 3;

impl Screen {
    pub(super) async fn symptoms(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        if visit.request.refresh().is_some() {
            return self.only_freshness(visit).await;
        }
        let mut typed = Fields::default();
        typed.add("once", new_secret());
        self.symptoms_page(visit, person, typed, None).await
    }

    async fn symptoms_page(
        self: &Arc<Self>,
        visit: &Visit,
        person: &Person,
        typed: Fields,
        unsaved: Option<(String, Unsaved)>,
    ) -> Result<Response, Refusal> {
        let (who, lang) = (self.names.one(&person.survivor).await, visit.request.lang);
        let problem = unsaved.as_ref().map(|(about, unsaved)| unsaved.view(about, lang));
        let page = self.with_case(person, lang, move |case| {
            let rules = &case.site.rules;
            let terms = Some(listed_terms(rules, &typed))
                .filter(|terms| !terms.is_empty())
                .unwrap_or_else(|| usual_terms(case));
            let others = rules.terms.iter().filter(|term| !terms.contains(term));
            context! {
                problem,
                banner => case.banner(&who),
                terms => terms.iter().map(|term| row_of_form(case, term)).collect::<Vec<_>>(),
                others => others.map(|term| term.label.get(lang).to_owned()).collect::<Vec<_>>(),
                typed => Serde(&typed),
            }
        });
        let mut response = self.page(visit, "symptoms.html", page.await?).await?;
        unsaved.inspect(|(_, unsaved)| *response.status_mut() = unsaved.status());
        Ok(response)
    }

    pub(super) async fn record_symptoms(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        let (mut typed, lang) = (visit.request.form.clone(), visit.request.lang);
        // A name in that field is never passed over: it gets its row, and nothing is saved yet.
        let wanted = visit.request.form.get("add");
        if !wanted.is_empty() {
            let term = match terms_named(&self.site.rules, wanted, lang)[..] {
                [term] => term,
                ref several => {
                    let unclear = Unsaved::Invalid(which_term(wanted, several, lang));
                    return self.symptoms_page(visit, person, typed, Some((String::new(), unclear))).await;
                }
            };
            typed.0.remove("add");
            typed.add("term", &term.key);
            typed.add("added", &term.key);
            return self.symptoms_page(visit, person, typed, None).await;
        }
        let deed = Deed { visit, person, action: "recorded" };
        match self.record(deed).await {
            Ok(()) => Ok(self.saved(Some(person), &page_of(&person.survivor), deed.action).await),
            Err(unsaved) => self.symptoms_page(visit, person, typed, Some(unsaved)).await,
        }
    }

    /// Nothing is written unless the whole form is sound. An error has the name of the term that it stopped at.
    async fn record(self: &Arc<Self>, deed: Deed<'_>) -> Result<(), (String, Unsaved)> {
        let (visit, mut entries) = (deed.visit, Vec::new());
        let name = |term: &Term| self.wording(visit).name(term);
        self.time_of_visit(visit).map_err(|why| (String::new(), why))?;
        for term in listed_terms(&self.site.rules, &visit.request.form) {
            entries.extend(
                self.entry(visit, deed.person, term).map_err(|why| (name(term), why))?.map(|entry| (term, entry)),
            );
        }
        if entries.is_empty() {
            return Err((String::new(), visit.invalid("unsaved.nothing-chosen")));
        }
        let previews =
            self.previews(visit, deed.person, &entries).await.map_err(|_| (String::new(), Unsaved::Failed))?;
        let overruling =
            entries.iter().find(|(term, _)| previews.get(&term.key).is_some_and(|one| one.overrules_a_value));
        if let Some((term, _)) = overruling.filter(|(_, entry)| entry.comment.is_empty()) {
            return Err((name(term), visit.invalid("unsaved.overrules-a-value")));
        }
        for (term, entry) in &entries {
            self.scribe.enter(deed, entry).await.map_err(|why| (name(term), why))?;
        }
        Ok(())
    }

    /// By each term's key, the grade that the form as it stands would give.
    pub(super) async fn preview_symptoms(
        self: &Arc<Self>,
        visit: &Visit,
        person: &Person,
    ) -> Result<Response, Refusal> {
        let (mut entries, mut faults) = (Vec::new(), Vec::new());
        for term in listed_terms(&self.site.rules, &visit.request.form) {
            match self.entry(visit, person, term) {
                Ok(entry) => entries.extend(entry.map(|entry| (term, entry))),
                Err(Unsaved::Invalid(message)) => faults.push((term.key.clone(), Preview::saying(message))),
                Err(_) => {}
            }
        }
        let mut previews = self.previews(visit, person, &entries).await?;
        previews.extend(faults);
        Ok(Json(previews).into_response())
    }

    /// Now, unless the form says when.
    fn time_of_visit(&self, visit: &Visit) -> Result<Moment, Unsaved> {
        let (zone, now) = (&self.site.zone, self.clock.now());
        let at = match visit.request.form.get("at") {
            "" => jiff::Timestamp::from_second(now.as_second()).ok().and_then(|now| zone.at(now)),
            text => text.parse::<DateTime>().ok().and_then(|local| zone.local(local.date(), Some(local.time()))),
        };
        at.filter(|at| at.instant() <= now).ok_or_else(|| visit.invalid("unsaved.bad-time"))
    }

    /// None for a term that was not asked about.
    fn entry<'e>(&self, visit: &'e Visit, person: &'e Person, term: &'e Term) -> Result<Option<Entry<'e>>, Unsaved> {
        let (form, wording, mut findings) = (&visit.request.form, self.site.wording(), Findings::default());
        for finding in term.findings() {
            let name = format!("finding:{}:{}", term.key, finding.key);
            let given = match finding.range {
                Some(_) => visit.number(&name, finding)?,
                None => (!form.get(&name).is_empty()).then_some(Answer::Holds(true)),
            };
            given.into_iter().for_each(|given| findings.set(finding, given));
        }
        let grade = match form.get(&format!("grade:{}", term.key)) {
            "" if findings.is_empty() => return Ok(None),
            "" => None,
            chosen => {
                let is_offered =
                    |grade: &Grade| *grade == Grade::NONE || (term.grades.contains(grade) && *grade != Grade::FATAL);
                Some(chosen.parse().ok().filter(is_offered).ok_or_else(|| visit.invalid("unsaved.nothing-chosen"))?)
            }
        };
        if grade == Some(Grade::NONE) && !findings.is_empty() {
            return Err(visit.invalid("unsaved.absent-with-findings"));
        }
        let at = self.time_of_visit(visit)?;
        let words = grade.map(|grade| format!("Grade {grade}")).into_iter().chain([wording.answers(&findings)]);
        let words = words.filter(|words| !words.is_empty()).collect::<Vec<_>>().join("; ");
        let comment = visit.text("comment")?;
        Ok(Some(Entry {
            key: [form.get("once"), &term.key, &words, form.get("at"), comment].join(" "),
            patient: &person.survivor,
            at: Some(at),
            text: format!("{} ({}): {words}", wording.name(term), at.brief()),
            said: Said::Symptom { term, grade, findings },
            comment,
        }))
    }
}

/// The one term with this name or code, or else those that have it in a name.
fn terms_named<'r>(rules: &'r Rules, name: &str, lang: Lang) -> Vec<&'r Term> {
    let (part, terms) = (fold(name), rules.terms.iter());
    let by_label = terms.clone().find(|term| fold(term.label.get(lang)) == part);
    let by_code = || if let Target::Term(index) = rules.target(name)? { Some(&rules.terms[index]) } else { None };
    match by_label.or_else(by_code) {
        Some(term) => vec![term],
        None => terms.filter(|term| term.is_named_in_part(&part)).collect(),
    }
}

fn which_term(name: &str, found: &[&Term], lang: Lang) -> String {
    const MOST_NAMED: usize = 12;
    let names = found.iter().map(|term| term.label.get(lang)).take(MOST_NAMED);
    let names: Vec<_> = names.chain((found.len() > MOST_NAMED).then_some("…")).collect();
    match found {
        [] => lang.fill("unsaved.unknown-term", &[("name", &excerpt(name))]),
        _ => lang.fill("unsaved.several-terms", &[("name", &excerpt(name)), ("terms", &names.join(" / "))]),
    }
}

/// Those that a form has, each once.
fn listed_terms<'r>(rules: &'r Rules, form: &Fields) -> Vec<&'r Term> {
    let keys: indexmap::IndexSet<_> = form.all("term").iter().collect();
    keys.into_iter().filter_map(|key| rules.term(key)).collect()
}

fn reports<'s, 'a>(case: &Case<'s, 'a>) -> impl Iterator<Item = &'s Row<'a>> {
    case.assessment.rows.iter().rev().filter(|row| matches!(row.item, Item::Report(_)) && row.grades.is_some())
}

/// The regimen's symptoms or else the usual ones, those that its rules go by, and whatever the patient last had.
fn usual_terms<'a>(case: &Case<'_, 'a>) -> Vec<&'a Term> {
    let (rules, lines) = (&case.site.rules, &case.assessment.patient.lines);
    let line =
        lines.iter().rfind(|line| line.start.is_none_or(|start| start.day() <= case.today().day)).or(lines.first());
    let regimen = line.and_then(|line| line.schedule.regimen.as_ref());
    let mut terms: indexmap::IndexSet<usize> = regimen.iter().flat_map(|regimen| &regimen.symptoms).copied().collect();
    if terms.is_empty() {
        terms.extend(
            rules.terms.iter().filter(|term| term.groups.iter().any(|group| group == USUAL)).map(|term| term.index),
        );
    }
    for rule in regimen.iter().flat_map(|regimen| &regimen.rules) {
        if let Subject::Term(term) = rule.subject
            && rules.terms[term].is_symptom()
        {
            terms.insert(term);
        }
    }
    let mut latest = BTreeMap::new();
    for (term, row) in reports(case).filter_map(|row| Some((row.term?, row))) {
        latest.entry(term.index).or_insert(row.grades.unwrap_or_default().grade);
    }
    terms.extend(latest.into_iter().filter(|(_, grade)| *grade > Grade::NONE).map(|(term, _)| term));
    terms.into_iter().map(|index| &rules.terms[index]).collect()
}

fn row_of_form(case: &Case, term: &Term) -> Value {
    let (wording, lang) = (case.wording, case.wording.lang);
    let last = reports(case).filter(|row| row.term == Some(term)).take(LAST_GRADES);
    let last: Vec<_> = last.map(|row| (row.grades, row.evidence.at.map(|at| at.day().to_string()))).collect();
    let findings = term.findings().into_iter().filter(|finding| {
        let mut giving =
            term.criteria.iter().filter(|criterion| criterion.findings().any(|own| own.index == finding.index));
        giving.any(|criterion| criterion.grade != Grade::FATAL)
    });
    let findings: Vec<_> =
        findings.map(|finding| (&finding.key, finding.question.get(lang), finding.range.is_some())).collect();
    let mut grades = wording.grades_in_words(term);
    grades.retain(|(grade, _)| *grade != Grade::FATAL);
    context! { key => &term.key, name => wording.name(term), last => Serde(last), grades => Serde(grades), findings => Serde(findings) }
}
