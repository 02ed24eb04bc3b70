//! Whom to wake: the alerts that a patient's Flags call for, given those already raised.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::assess::{FlagPeriod, Level, Point};
use crate::ctcae::{Grade, Term};
use crate::text::digest;
use crate::wording::Wording;

/// A webhook's content: references, a term and a grade, and no name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    pub id: String,
    /// `flagged`, `worsened` or `withdrawn`.
    pub kind: String,
    pub patient: String,
    pub term: String,
    pub meddra: Option<String>,
    pub grade: Grade,
    pub ceiling: Grade,
    /// It is under the threshold, but its ceiling needs a person's review.
    pub review: bool,
    pub observation: String,
    pub time: String,
    pub adverse_event: Option<String>,
    pub flag: Option<String>,
    /// The id of the alert whose evidence was withdrawn.
    pub withdraws: Option<String>,
    pub text: String,
}

/// An alert whose evidence still stands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Raised {
    key: String,
    level: Level,
    at: Timestamp,
    alert: Alert,
}

impl Raised {
    fn rests_on(&self, term: &Term, (level, point): &(Level, Point)) -> bool {
        self.key == term.key
            && *level >= self.level
            && (point.at.instant() == self.at || point.row.evidence.reference() == self.alert.observation)
    }
}

/// Brings `raised` up to date, and returns what to send. A result from before `since` alerts nobody.
pub fn alerts(
    wording: Wording,
    patient: &str,
    periods: &[FlagPeriod],
    plan: &Plan,
    raised: &mut Vec<Raised>,
    since: Timestamp,
) -> Vec<Alert> {
    let stands = |one: &Raised| {
        periods.iter().any(|period| period.stages().flatten().any(|result| one.rests_on(period.term, result)))
    };
    let mut due: Vec<Alert> =
        raised.extract_if(.., |one| !stands(one)).map(|one| withdrawal(wording, one.alert)).collect();
    for period in periods {
        // The level of the stage before, and the highest of which people have been told.
        let (mut before, mut told) = (None, None);
        let stages: Vec<_> = period.stages().collect();
        for (at, stage) in stages.iter().enumerate() {
            let level = stage[0].0;
            // The highest alert that stands on these stages.
            let alerted = |stages: &[&[(Level, Point)]]| {
                let stands =
                    |one: &&Raised| stages.iter().copied().flatten().any(|result| one.rests_on(period.term, result));
                raised.iter().filter(stands).map(|one| one.level).max()
            };
            // A late result is no news where a later one, as bad, has alerted. And a stage that began too long ago
            // to alert must not silence a new result in it.
            let is_news = alerted(&stages[at..]) < Some(level) && (Some(level) > before || Some(level) > told);
            let is_current = period.cleared.is_none() && at + 1 == stages.len();
            let worsened = [before, alerted(&stages)].into_iter().flatten().any(|other| other < level);
            told = told.max(alerted(&stages[at..=at]));
            if let Some(result) = stage.iter().find(|(_, point)| is_news && point.is_recent(since, is_current)) {
                let alert = alert(wording, patient, period.term, result, worsened, plan);
                raised.push(Raised {
                    key: period.term.key.clone(),
                    level,
                    at: result.1.at.instant(),
                    alert: alert.clone(),
                });
                due.push(alert);
                told = told.max(Some(level));
            }
            before = Some(level);
        }
    }
    due
}

fn alert(
    wording: Wording,
    patient: &str,
    term: &Term,
    (level, point): &(Level, Point),
    worsened: bool,
    plan: &Plan,
) -> Alert {
    let (evidence, danger) = (point.row.evidence, point.danger());
    let observation = evidence.reference();
    // With every version that it rests on, so that one raised again after a withdrawal is no repeat.
    let sources: Vec<_> = point.row.sources().iter().map(|source| source.versioned_reference()).collect();
    let id = digest([patient, &term.key, &sources.join(" "), &format!("{level:?}")]);
    let prefix = if worsened { wording.lang.pick("Worse: ", "悪化: ") } else { "" };
    Alert {
        id: format!("msg_{id}"),
        kind: if worsened { "worsened" } else { "flagged" }.to_owned(),
        patient: patient.to_owned(),
        term: term.label.get(wording.lang).to_owned(),
        meddra: term.meddra.clone(),
        grade: danger.grade,
        ceiling: danger.ceiling,
        review: matches!(level, Level::Review(_)),
        text: format!(
            "{prefix}{} - {patient}, {} ({observation})",
            wording.flag(term, *level, point),
            point.at.brief()
        ),
        observation,
        time: point.at.to_string(),
        adverse_event: plan.event_at(term, point).map(str::to_owned),
        flag: plan.flags.get(&term.key).cloned(),
        withdraws: None,
    }
}

fn withdrawal(wording: Wording, alert: Alert) -> Alert {
    Alert {
        id: format!("msg_{}", digest([&alert.id, "withdrawn"])),
        kind: "withdrawn".to_owned(),
        text: format!(
            "{}{}",
            wording.lang.pick("Withdrawn, as its evidence changed: ", "根拠の変更により取り消し: "),
            alert.text
        ),
        withdraws: Some(alert.id.clone()),
        ..alert
    }
}
