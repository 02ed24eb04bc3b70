//! What one patient needs from a clinician now. The service stores it as it grades, so that the worklist grades nobody.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Headline, Question};
use crate::assess::{Assessment, Flag, Patient, Row};
use crate::clock::later;
use crate::ctcae::{Grade, Reason, Rules};
use crate::memo::address;
use crate::resources::{Judged, Plan, Response, Tag};
use crate::text::Lang;
use crate::wording::Wording;

#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Agenda {
    pub treatment: Option<Progress>,
    /// The worst first.
    pub flags: Vec<Flagged>,
    pub questions: Vec<OpenQuestion>,
    pub overdue: Vec<String>,
    pub disputes: Vec<Dispute>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Flagged {
    pub key: String,
    pub occasion: String,
    pub headline: Headline,
    /// Worse values that have passed.
    #[serde(default)]
    pub peaks: Vec<Headline>,
    pub response: Response,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct OpenQuestion {
    pub question: Question,
    /// When its result is too old to ask about unbidden; none while it is flagged.
    pub lapses: Option<Timestamp>,
}

/// A person's word on an event that stands against ours.
#[derive(Debug, Deserialize, Serialize)]
pub struct Dispute {
    pub event: String,
    pub term: String,
    pub onset: String,
    /// None where the results show no such episode.
    pub computed: Option<Grade>,
    /// None where they rejected it.
    pub theirs: Option<Grade>,
    /// Since they judged it, the results have grown worse, or a new one speaks against them.
    pub is_worse: bool,
}

/// The present line of treatment, from which the cycle and day follow for any date.
#[derive(Debug, Deserialize, Serialize)]
pub struct Progress {
    pub regimen: Option<String>,
    cycle: Option<i32>,
    /// When that cycle began, or else the line.
    since: Date,
    /// The length of a cycle, where no doses bear them out.
    calendar_days: Option<u16>,
    end: Option<Date>,
}

impl Progress {
    pub fn of(patient: &Patient, now: Timestamp) -> Option<Self> {
        let today = patient.start()?.moved_to(now);
        let line = patient.lines.iter().rfind(|line| line.start.is_some_and(|start| start.day() <= today.day()))?;
        let cycle = line.cycle_at(today);
        Some(Self {
            regimen: line.regimen().map(str::to_owned),
            cycle: cycle.map(|cycle| cycle.number),
            since: cycle.map(|cycle| cycle.start).or(line.start)?.day(),
            calendar_days: line.cycle_days().filter(|_| line.goes_by_calendar()),
            end: line.end.map(|end| end.day()),
        })
    }

    pub fn on(&self, today: Date, wording: Wording) -> String {
        let (lang, days) = (wording.lang, (today - self.since).get_days().max(0));
        if let Some(end) = self.end.filter(|end| *end < today) {
            return lang.fill("sheet.ended-on", &[("end", &end)]);
        }
        let Some(number) = self.cycle else { return format!("Day {}", days + 1) };
        let (number, day, how) = match self.calendar_days.map(i32::from) {
            Some(length) => (number + days / length, days % length + 1, wording.by_calendar()),
            None => (number, days + 1, ""),
        };
        lang.fill("sheet.cycle-day", &[("number", &number), ("day", &day)]) + how
    }
}

impl Agenda {
    pub fn of(wording: Wording, assessment: &Assessment, flags: &[Flag], plan: &Plan, now: Timestamp) -> Self {
        let active: Vec<_> = flags.iter().filter(|flag| flag.cleared.is_none()).collect();
        let flagged = |flag: &&Flag| Flagged {
            key: flag.concern.key(),
            occasion: flag.occasion().to_string(),
            headline: Headline::of_flag(wording, flag),
            peaks: flag.peaks().iter().map(|sign| Headline::of_row(wording, sign.point.row, String::new())).collect(),
            response: plan.response_to(flag),
        };
        let mut flags: Vec<_> = active.iter().map(flagged).collect();
        flags.sort_by(|a, b| b.headline.rank().cmp(&a.headline.rank()));
        let is_alive = assessment.patient.demographics.death.is_none();
        Self {
            treatment: Progress::of(&assessment.patient, now),
            flags,
            questions: if is_alive { questions(wording, assessment, &active) } else { Vec::new() },
            overdue: assessment.overdue().iter().map(|check| wording.overdue(check)).collect(),
            disputes: plan.disagreements.iter().filter_map(|judged| dispute(wording, assessment, judged)).collect(),
        }
    }

    /// In both languages, as the store keeps it.
    pub fn stored(rules: &Rules, make: impl Fn(Wording) -> Self) -> String {
        serde_json::to_string(&[Lang::En, Lang::Ja].map(|lang| make(Wording { rules, lang }))).unwrap_or_default()
    }

    /// None for a patient who has not been graded yet.
    pub fn from_stored(stored: &str, lang: Lang) -> Option<Self> {
        let [en, ja]: [&RawValue; 2] = serde_json::from_str(stored).ok()?;
        serde_json::from_str(lang.pick(en, ja).get()).ok()
    }
}

/// Of each result that is flagged, and of each term's latest.
fn questions(wording: Wording, assessment: &Assessment, active: &[&Flag]) -> Vec<OpenQuestion> {
    let lapses = |row: &Row| row.evidence.at.map(|at| later(at.instant(), wording.rules.policy.term_memory));
    let flagged = flagged_rows(assessment, active).into_iter().map(|row| (row, None));
    let latest = latest_rows(assessment).into_iter().map(|row| (row, lapses(row)));
    let (mut open, mut asked) = (Vec::new(), BTreeSet::new());
    for (row, lapses) in flagged.chain(latest) {
        let new = Question::of(wording, row).filter(|question| asked.insert(question.seen.clone()));
        open.extend(new.map(|question| OpenQuestion { question, lapses }));
    }
    open.sort_by(|a, b| b.question.headline.rank().cmp(&a.question.headline.rank()));
    open
}

/// The row of each Flag's latest sign. A Flag may show one half of a reading, and this is the whole.
fn flagged_rows<'s, 'a>(assessment: &'s Assessment<'a>, active: &[&Flag]) -> Vec<&'s Row<'a>> {
    let shown: Vec<_> = active.iter().map(|flag| address(flag.latest().point.row)).collect();
    let mut wholes: BTreeMap<_, _> = shown.iter().map(|part| (*part, None)).collect();
    for whole in &assessment.rows {
        for part in whole.parts() {
            wholes.entry(address(part)).and_modify(|found| *found = Some(whole));
        }
    }
    shown.iter().filter_map(|part| *wholes.get(part)?).collect()
}

/// For each term, the graded rows of its latest instant.
fn latest_rows<'s, 'a>(assessment: &'s Assessment<'a>) -> Vec<&'s Row<'a>> {
    let mut latest = BTreeMap::<usize, Vec<&Row>>::new();
    let graded =
        assessment.rows.iter().filter(|row| row.grades.is_some() && !row.reasons.contains(Reason::FutureDated));
    for (term, row) in graded.filter_map(|row| Some((row.term?, row))) {
        let rows = latest.entry(term.index).or_default();
        if rows.last().is_some_and(|earlier| earlier.evidence.at != row.evidence.at) {
            rows.clear();
        }
        rows.push(row);
    }
    latest.into_values().flatten().collect()
}

/// None for one that needs no more looking at: it is over, or was rejected, and nothing since speaks against that.
fn dispute(wording: Wording, assessment: &Assessment, judged: &Judged) -> Option<Dispute> {
    let (held, key) = (&judged.held, judged.held.tag(Tag::Term).unwrap_or_default());
    let (theirs, judged_at) = (held.grade().filter(|_| !held.is_retracted()), held.judged_at());
    let speaks_against = |row: &Row| {
        let Some((term, at)) = row.term.zip(row.evidence.at) else { return false };
        let is_new = judged_at.is_some_and(|judged_at| row.evidence.recorded().unwrap_or(at.instant()) > judged_at);
        is_new && row.grades.unwrap_or_default().grade > theirs.unwrap_or_default() && judged.has(term, at)
    };
    let is_worse = judged.seen().is_some_and(|seen| judged.computed > Some(seen))
        || judged.rows_during(&assessment.rows).iter().any(speaks_against);
    (is_worse || (theirs.is_some() && judged.is_open())).then(|| Dispute {
        event: held.id().to_owned(),
        term: wording.name_of_key(key),
        onset: held.onset().unwrap_or_default().to_owned(),
        computed: judged.computed,
        theirs,
        is_worse,
    })
}
