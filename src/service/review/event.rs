//! Judging an event, and confirming several at once.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use axum::response::Response;
use minijinja::value::Serde;
use minijinja::{Value, context};
use strum::IntoEnumIterator;

use super::address::page_of;
use super::case::Case;
use super::event_view::{EventView, differences, is_plain};
use super::refusal::Refusal;
use super::request::{Fields, Visit};
use super::scribe::{Claims, Deed};
use super::unsaved::Unsaved;
use super::{Screen, event_form, results};
use crate::assess::Episode;
use crate::ctcae::Term;
use crate::resources::{Action, Held, Judgement, Relatedness, SeriousBy, Signature, Standing, Tag, Verdict};
use crate::store::Person;

/// Of an episode's steps, a page has the first and the latest.
const MOST_STEPS: usize = 30;

/// An event that is not at the version that a person saw.
struct Moved {
    seen: Option<Held>,
    now: Held,
}

enum Judging {
    Saved,
    Moved(Moved),
}

impl Screen {
    /// Our copies of this patient's events, by id.
    async fn copies(&self, person: &Person) -> Result<BTreeMap<String, Held>, Refusal> {
        let events = self.store.held(&person.filed_under).await?.into_iter().filter(|one| one.kind() == "AdverseEvent");
        Ok(events.map(|event| (event.id().to_owned(), event)).collect())
    }

    async fn copy(&self, person: &Person, id: &str) -> Result<Held, Refusal> {
        self.copies(person).await?.remove(id).ok_or(Refusal::NotFound)
    }

    pub(super) async fn event(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        if visit.request.refresh().is_some() {
            return self.only_freshness(visit).await;
        }
        let event = self.copy(person, visit.request.parameter("event")).await?;
        self.event_page(visit, person, event_form::fields_of(&event), event, None).await
    }

    async fn event_page(
        self: &Arc<Self>,
        visit: &Visit,
        person: &Person,
        typed: Fields,
        event: Held,
        unsaved: Option<Unsaved>,
    ) -> Result<Response, Refusal> {
        let (who, lang) = (self.names.one(&person.survivor).await, visit.request.lang);
        let problem = unsaved.as_ref().map(|unsaved| unsaved.view("", lang));
        // After a failure the form still goes by the version that the person saw, whatever has come since.
        let is_as_seen = unsaved.as_ref().is_some_and(|unsaved| !matches!(unsaved, Unsaved::Changed(_)));
        let version = if is_as_seen { Some(typed.get("version")) } else { event.version() }.map(str::to_owned);
        let page = self.with_case(person, lang, move |case| {
            let term = event.tag(Tag::Term).and_then(|key| case.site.rules.term(key));
            context! {
                problem,
                version,
                banner => case.banner(&who),
                event => Serde(EventView::of(case.wording, &event)),
                steps => steps(case, &event),
                can_be_judged => term.is_some() && event.mark().is_some() && event.standing() != Standing::Retracted,
                grades => Serde(term.map(|term| case.wording.grades_in_words(term))),
                drugs => Serde(Vec::from_iter(event_form::drugs(case, &event, lang))),
                relatednesses => Serde(Vec::from_iter(Relatedness::iter())),
                criteria => Serde(Vec::from_iter(SeriousBy::iter())),
                actions => Serde(Vec::from_iter(Action::iter())),
                typed => Serde(typed),
            }
        });
        let mut response = self.page(visit, "event.html", page.await?).await?;
        unsaved.inspect(|unsaved| *response.status_mut() = unsaved.status());
        Ok(response)
    }

    pub(super) async fn judge(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        let (copy, form) = (self.copy(person, visit.request.parameter("event")).await?, &visit.request.form);
        let (event, lang) = (copy.clone(), self.site.lang);
        let drugs = self.with_case(person, lang, move |case| event_form::drugs(case, &event, lang)).await?;
        let judgement = |event: &Held, term: &_| event_form::judgement(visit, event, term, &drugs);
        match self.judge_one(visit, person, &copy, form.get("version"), judgement).await {
            Ok(Judging::Saved) => Ok(self.saved(Some(person), &page_of(&person.survivor), "judged").await),
            Ok(Judging::Moved(Moved { seen, now })) => {
                let changed = Unsaved::Changed(differences(self.wording(visit), seen.as_ref(), &now));
                self.event_page(visit, person, event_form::carried_over(form, seen.as_ref(), &now), now, Some(changed))
                    .await
            }
            Err(unsaved) => self.event_page(visit, person, form.clone(), copy, Some(unsaved)).await,
        }
    }

    /// Each `event` of the form is its patient's id, its own, and its version.
    pub(super) async fn confirm_several(self: &Arc<Self>, visit: &Visit) -> Result<Response, Refusal> {
        let (mut chosen, mut unsaved, mut by_patient) = (Vec::new(), Vec::new(), BTreeMap::new());
        for event in visit.request.form.all("event") {
            let [patient, id, version] = event.splitn(3, '/').collect::<Vec<_>>()[..] else {
                return Err(Refusal::Unreadable);
            };
            match self.person(visit, patient).await {
                Ok(person) => {
                    let copies = match by_patient.entry(patient) {
                        Entry::Occupied(read) => read.into_mut(),
                        Entry::Vacant(unread) => unread.insert(self.copies(&person).await?),
                    };
                    chosen.push((copies.get(id).cloned().ok_or(Refusal::NotFound)?, person, version));
                }
                Err(Refusal::NotFound) => unsaved.push((patient.to_owned(), visit.invalid("unsaved.has-left"))),
                Err(refusal) => return Err(refusal),
            }
        }
        let is_empty = chosen.is_empty() && unsaved.is_empty();
        unsaved.extend(is_empty.then(|| (String::new(), visit.invalid("unsaved.nothing-chosen"))));
        let confirmation = |event: &Held, _: &_| match is_plain(event) {
            true => Ok(Judgement { verdict: Verdict::Confirm, reason: String::new(), appraisal: None }),
            false => Err(Unsaved::Changed(differences(self.wording(visit), None, event))),
        };
        for (copy, person, version) in chosen {
            let outcome = match unsaved.last() {
                Some((_, Unsaved::NoAnswer)) => Err(Unsaved::NoAnswer),
                _ => self.judge_one(visit, &person, &copy, version, confirmation).await,
            };
            let why = match outcome {
                Ok(Judging::Saved) => continue,
                Ok(Judging::Moved(Moved { seen, now })) => {
                    Unsaved::Changed(differences(self.wording(visit), seen.as_ref(), &now))
                }
                Err(why) => why,
            };
            let (who, term) = (self.names.who(&person.survivor), EventView::of(self.wording(visit), &copy).term);
            unsaved.push((format!("{}, {term}", who.identity.name.as_ref().unwrap_or(&who.id)), why));
        }
        self.outcome(visit, None, "confirmed", unsaved).await
    }

    /// Writes a judgement, if the server still has the `version` that the person saw.
    async fn judge_one(
        &self,
        visit: &Visit,
        person: &Person,
        copy: &Held,
        version: &str,
        judgement: impl Fn(&Held, &Term) -> Result<Judgement, Unsaved>,
    ) -> Result<Judging, Unsaved> {
        let (mut now, mut deed) =
            (self.scribe.current(person, copy).await?, Deed { visit, person, action: "confirmed" });
        if now.version().unwrap_or_default() == version {
            let term = now.tag(Tag::Term).and_then(|key| self.site.rules.term(key));
            let standing = term.zip(now.mark()).filter(|_| now.standing() != Standing::Retracted);
            let (term, mark) = standing.ok_or_else(|| visit.invalid("event.cannot-be-judged"))?;
            let (judgement, author) = (judgement(&now, term)?, self.planner.author());
            deed.action = match judgement.verdict {
                Verdict::Regrade(grade) if grade != mark.grade => "regraded",
                Verdict::Confirm | Verdict::Regrade(_) => "confirmed",
                Verdict::Reject => "rejected",
            };
            let change = |signature: Signature, claims| {
                let judged = author.judged((&now, mark.clone()), term, &judgement, signature)?;
                Ok(if claims == Claims::All { author.claiming_profile(&judged) } else { judged })
            };
            match self.scribe.amend(deed, &now, &author.verdict_in_words(&judgement, mark.grade), change).await {
                Err(Unsaved::Overtaken) => now = self.scribe.current(person, copy).await?,
                saved => return saved.map(|()| Judging::Saved),
            }
        }
        self.scribe.look_again(deed, Some(&now)).await;
        Ok(Judging::Moved(Moved { seen: self.scribe.earlier(copy, version).await, now }))
    }
}

/// The results at which its episode began, changed and ended. None if the results no longer show it.
fn steps(case: &Case, event: &Held) -> Option<Vec<Value>> {
    let (episodes, reference) = (case.assessment.episodes(), event.reference());
    let disputed = case.plan.disagreements.iter().find(|judged| judged.held.reference() == reference);
    let is_its = |episode: &&Episode| {
        let (term, onset) = (episode.term, &episode.onset.point);
        case.plan.event_at(term, onset) == Some(&reference) || disputed.is_some_and(|judged| judged.has(term, onset.at))
    };
    let steps: Vec<_> = episodes.iter().find(is_its)?.steps().filter(|step| step.point.is_result()).collect();
    let is_shown = |place: &usize| *place == 0 || place + MOST_STEPS >= steps.len();
    Some((0..steps.len()).filter(is_shown).map(|place| results::view(case, steps[place].point.row)).collect())
}
