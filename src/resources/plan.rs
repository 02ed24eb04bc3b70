//! The difference between what a patient's course calls for and what the server holds.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use indexmap::IndexMap;
use jiff::Timestamp;

use super::elements::{Built, Tag};
use super::matching::{apart_from_rejected, match_events, span};
use super::merge::{differs, is_edited, merge, retract};
use super::{Author, Held, Mark, Response, Standing};
use crate::assess::{Account, Assessment, Episode, Flag, Patient, Point, Row, RowsByResult};
use crate::ctcae::{Criterion, Grade, Reason, Term};
use crate::intake::Moment;
use crate::text::digest;
use crate::wording::Wording;

/// One resource to write.
#[derive(Debug)]
pub struct Change {
    pub resource: Held,
    /// None if it is new.
    pub prior: Option<Held>,
    /// What its Provenance says; a Flag has none.
    pub grounds: Option<Grounds>,
}

#[derive(Debug, Default)]
pub struct Grounds {
    /// Links to the versions of the evidence.
    pub(super) sources: Vec<fhir_sdk::r4b::types::Reference>,
    /// The same, as text.
    pub evidence: Vec<String>,
    pub rule: String,
}

/// An event that a person has judged or edited, beside what we compute.
#[derive(Debug)]
pub struct Judged {
    pub held: Held,
    /// None where we find no episode.
    pub computed: Option<Grade>,
    /// Of that episode.
    span: Range<Timestamp>,
}

impl Judged {
    /// The worst grade that the event had when it was judged, if that is known.
    pub fn seen(&self) -> Option<Grade> {
        self.held.mark()?.seen_by_person()
    }

    /// Whether its episode goes on, or the results show none that could end.
    pub fn is_open(&self) -> bool {
        self.computed.is_none() || self.span.end == Timestamp::MAX
    }

    /// Whether a result falls in the episode that was judged, and is no worse than what the person saw.
    pub fn covers(&self, term: &Term, at: Moment, grade: Grade) -> bool {
        self.has(term, at) && Some(grade) <= self.seen()
    }

    /// Of rows in order of time, those from the time of that episode.
    pub fn rows_during<'s, 'a>(&self, rows: &'s [Row<'a>]) -> &'s [Row<'a>] {
        let first_from = |time| rows.partition_point(|row| row.evidence.at.is_none_or(|at| at.instant() < time));
        rows.get(first_from(self.span.start)..first_from(self.span.end)).unwrap_or_default()
    }

    /// Whether a result falls in that episode at all.
    pub fn has(&self, term: &Term, at: Moment) -> bool {
        self.held.tag(Tag::Term) == Some(&term.key) && self.span.contains(&at.instant())
    }
}

#[derive(Debug, Default)]
pub struct Plan {
    pub changes: Vec<Change>,
    /// Where the person's word stands against ours.
    pub disagreements: Vec<Judged>,
    /// Where it is the same.
    pub confirmations: Vec<Judged>,
    /// By each concern's key.
    pub(super) responses: BTreeMap<String, Response>,
    /// By its term's key and in order of time, the span and the reference of each event that stands, where that is known.
    events: BTreeMap<String, Vec<(Range<Timestamp>, String)>>,
    /// The reference of each concern's Flag, where that is known.
    pub(super) flags: BTreeMap<String, String>,
}

impl Plan {
    pub fn response_to(&self, flag: &Flag) -> Response {
        self.responses.get(&flag.concern.key()).cloned().unwrap_or(Response::Awaited(Vec::new()))
    }

    /// Whether a person has disagreed with an event, or responded to a Flag.
    pub fn has_peoples_word(&self) -> bool {
        !self.disagreements.is_empty() || !self.responses.is_empty()
    }

    /// Each event that a person has judged.
    pub fn judged(&self) -> impl Iterator<Item = &Judged> {
        self.disagreements.iter().chain(&self.confirmations)
    }

    /// The references of the events that were over before a time.
    pub fn events_over_by(&self, time: Timestamp) -> impl Iterator<Item = &str> {
        self.events.values().flatten().filter(move |(span, _)| span.end < time).map(|(_, reference)| reference.as_str())
    }

    /// The event that a result of a term falls in.
    pub fn event_at(&self, term: &Term, point: &Point) -> Option<&str> {
        let (events, at) = (self.events.get(&term.key)?, point.at.instant());
        let (span, reference) = events.get(events.partition_point(|(span, _)| span.end <= at))?;
        span.contains(&at).then_some(reference)
    }
}

/// Whether the result that began an event has been deleted, withdrawn, found spurious, or corrected so that it shows
/// nothing. If not, the event is gone only by a change of rules or of its course, which does not overrule a
/// person's work on it.
fn has_lost_its_onset(held: &Held, rows: &RowsByResult, wording: Wording) -> bool {
    let Some(onset) = held.links().first().copied() else { return false };
    let shows_nothing = |row: &Row| {
        let is_its_term = row.term.is_some_and(|term| Some(&*term.key) == held.tag(Tag::Term));
        // Another start of treatment can give the same value another grade.
        let is_as_noted = row.measurement().is_some_and(|measured| {
            is_its_term && held.note().is_some_and(|note| note.contains(&wording.value(&measured.sample)))
        });
        let goes_by_baseline = row.term.is_some_and(|term| term.criteria.iter().any(Criterion::goes_by_baseline));
        let is_corrected = row.evidence.is_revised()
            && !(is_as_noted && goes_by_baseline)
            && (!is_its_term
                || row.grades.is_none_or(|grades| {
                    grades.ceiling == Grade::NONE || (row.is_sound() && grades.grade == Grade::NONE)
                }));
        is_corrected || row.reasons.contains(Reason::NotFinal)
    };
    // One part of a panel can be marked, and the rest stand.
    let is_marked = |row: &Row| {
        row.reasons.contains(Reason::Spurious)
            && row.grades.is_none()
            && row.term.is_some_and(|term| Some(&*term.key) == held.tag(Tag::Term))
    };
    let mut rows = rows.of(onset);
    rows.clone().any(is_marked) || rows.all(shows_nothing)
}

pub(super) fn derived_id(parts: &[&str]) -> String {
    format!("tg-{}", digest(parts))
}

impl Author<'_> {
    pub fn plan(&self, assessment: &Assessment, flags: &[Flag], held: &[Held]) -> Built<Plan> {
        let (events, held_flags): (Vec<&Held>, Vec<&Held>) =
            held.iter().partition(|held| held.kind() == "AdverseEvent");
        let (patient, episodes) = (&assessment.patient, &apart_from_rejected(assessment.episodes(), &events));
        let mut plan = Plan::default();
        let matches = match_events(episodes, &events);
        let ids: BTreeSet<_> = events.iter().filter_map(|held| held.tag(Tag::Id)).collect();
        for (episode, prior) in episodes.iter().zip(&matches) {
            self.plan_event(&mut plan, patient, episode, prior.map(|at| events[at]), &ids)?;
        }
        let (matched, rows) = (BTreeSet::from_iter(matches.iter().flatten()), RowsByResult::new(&assessment.rows));
        for orphan in (0..events.len()).filter(|at| !matched.contains(at)).map(|at| events[at]) {
            self.plan_retraction(&mut plan, patient, &rows, orphan);
        }
        self.plan_flags(&mut plan, assessment, flags, &held_flags)?;
        Ok(plan)
    }

    fn plan_event(
        &self,
        plan: &mut Plan,
        patient: &Patient,
        episode: &Episode,
        prior: Option<&Held>,
        taken_ids: &BTreeSet<&str>,
    ) -> Built<()> {
        let judged = |held: &Held| Judged { held: held.clone(), computed: Some(episode.worst), span: span(episode) };
        if let Some(prior) = prior.filter(|prior| prior.is_retracted() && !prior.is_retracted_by_us()) {
            plan.disagreements.push(judged(prior));
            return Ok(());
        }
        // An event whose onset moved still has the id that a new one at its old onset would derive.
        let parts = [patient.filed_under(), &episode.term.key, &episode.onset.point.at.microsecond().to_string()];
        let mut ids = (0..=taken_ids.len()).map(|attempt| derived_id(&[&parts[..], &[&attempt.to_string()]].concat()));
        let id = ids.find(|id| !taken_ids.contains(id.as_str())).unwrap_or_default();

        let overruled = prior.is_some_and(|prior| prior.is_overruled(episode.worst));
        let rules = self.wording.rules;
        let mark = Mark {
            ctcae: rules.version.to_string(),
            policy: rules.policy.name,
            grade: episode.worst,
            overruled,
            seen: prior.and_then(Held::mark).filter(|_| overruled).and_then(|mark| mark.seen_by_person()),
            confirmed: prior.and_then(Held::mark).and_then(|mark| mark.confirmed),
            retracted: false,
        };
        let (wanted, account) = self.adverse_event(&id, episode, patient, &mark)?;
        let wanted = Held::new(wanted);
        let resource = prior.map_or_else(|| wanted.clone(), |prior| merge(prior, &wanted, overruled));
        let resource = resource.with_judgement_kept_true(self.destination.release);
        match prior {
            Some(prior) if overruled && prior.grade() != Some(episode.worst) => plan.disagreements.push(judged(prior)),
            Some(_) if resource.standing() == Standing::Confirmed => plan.confirmations.push(judged(&resource)),
            _ => {}
        }
        if prior.is_some() || self.destination.client_ids {
            plan.events.entry(episode.term.key.clone()).or_default().push((span(episode), resource.reference()));
        }
        if prior.is_none_or(|prior| differs(prior, &resource)) {
            plan.changes.push(Change {
                resource,
                prior: prior.cloned(),
                grounds: Some(self.grounds(episode, &account)?),
            });
        }
        Ok(())
    }

    fn grounds(&self, episode: &Episode, account: &Account) -> Built<Grounds> {
        let sources = account.steps.iter().flat_map(|step| step.point.row.sources());
        let sources: IndexMap<_, _> = sources.map(|evidence| (evidence.versioned_reference(), evidence)).collect();
        let worst = account.steps.iter().find(|step| step.grades.grade == episode.worst);
        let rule = worst.and_then(|step| step.point.row.decided_by()).unwrap_or_default();
        Ok(Grounds {
            sources: sources.values().map(|evidence| self.source(evidence)).collect::<Built<_>>()?,
            evidence: sources.into_keys().collect(),
            rule: format!("{}, {} grade {}: {rule}", self.wording.scale(episode.term), episode.term.key, episode.worst),
        })
    }

    fn plan_retraction(&self, plan: &mut Plan, patient: &Patient, rows: &RowsByResult, held: &Held) {
        if held.is_retracted() {
            return;
        }
        // After an unmerge, the results of an event that names the other record may be with that record.
        let is_theirs = self.is_about(held, patient.reference.as_deref().unwrap_or_default()).unwrap_or(true);
        let is_unfounded = is_theirs && has_lost_its_onset(held, rows, self.wording);
        if held.is_retracted_by_us() || (is_edited(held, patient) && !is_unfounded) {
            return plan.disagreements.push(Judged {
                held: held.clone(),
                computed: None,
                span: Timestamp::MIN..Timestamp::MIN,
            });
        }
        let grounds = Grounds { rule: "no episode in the results matches it".to_owned(), ..Grounds::default() };
        plan.changes.push(Change {
            resource: retract(held, self.destination.release, self.wording.retraction()),
            prior: Some(held.clone()),
            grounds: Some(grounds),
        });
    }
}
