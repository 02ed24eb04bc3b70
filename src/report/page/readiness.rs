//! Each treated patient's start criteria and monitored tests.

use serde::Serialize;

use crate::assess::{AsOf, Assessment, Check, Demand, Status};
use crate::wording::Wording;

#[derive(Serialize)]
pub struct Readiness {
    patient: Option<String>,
    anchor: usize,
    regimen: String,
    #[serde(skip)]
    pub(super) urgency: Urgency,
    start: Vec<Item>,
    monitor: Vec<Item>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Urgency {
    AllWell,
    Unknown,
    Amiss,
}

#[derive(Serialize)]
struct Item {
    rule: String,
    status: &'static str,
    word: &'static str,
    result: String,
}

/// None for a patient who is on no regimen that has rules. `anchor` is their place on the page.
pub fn readiness(wording: Wording, assessment: &Assessment, as_of: AsOf, anchor: usize) -> Option<Readiness> {
    let checks = assessment.readiness(as_of);
    let item = |check: &Check| {
        let when = check.row.and_then(|row| row.evidence.at).map(|at| at.day().to_string());
        let result = wording.checked_value(check).into_iter().chain(when).collect::<Vec<_>>().join(", ");
        Item { rule: check.rule.text.clone(), status: check.status.into(), word: wording.status(check.status), result }
    };
    let is_monitored = |check: &&Check| matches!(check.rule.demand, Demand::Monitor);
    let urgency = |check: &Check| match check.status {
        Status::NotMet | Status::Overdue => Urgency::Amiss,
        Status::Unknown => Urgency::Unknown,
        Status::Met | Status::Done | Status::Due => Urgency::AllWell,
    };
    Some(Readiness {
        patient: assessment.patient.reference.clone(),
        anchor,
        regimen: checks.first()?.line.regimen()?.to_owned(),
        urgency: checks.iter().map(urgency).max()?,
        start: checks.iter().filter(|check| !is_monitored(check)).map(item).collect(),
        monitor: checks.iter().filter(is_monitored).map(item).collect(),
    })
}
