//! Each treated patient's start criteria and monitored tests.

use serde::Serialize;

use crate::assess::{AsOf, Assessment, Check, Status};
use crate::wording::Wording;

#[derive(Serialize)]
pub struct Readiness {
    patient: Option<String>,
    anchor: usize,
    regimen: String,
    /// 2 if a criterion is not met or a test overdue, 1 if something is unknown.
    pub urgency: u8,
    start: Vec<Item>,
    monitor: Vec<Item>,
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
    let of_kind = |kind: &str| checks.iter().filter(|check| check.rule.kind() == kind).map(item).collect();
    let urgency = |check: &Check| match check.status {
        Status::NotMet | Status::Overdue => 2,
        Status::Unknown => 1,
        Status::Met | Status::Done | Status::Due => 0,
    };
    Some(Readiness {
        patient: assessment.patient.reference.clone(),
        anchor,
        regimen: checks.first()?.line.regimen()?.to_owned(),
        urgency: checks.iter().map(urgency).max()?,
        start: of_kind("start-if"),
        monitor: of_kind("monitor"),
    })
}
