//! What a `graded` line says of one result and one term.

use serde::Serialize;

use crate::assess::{Patient, Row, Sample};
use crate::ctcae::{Grade, Limit, Reasons, Version};
use crate::intake::Moment;

#[derive(Debug, Default, Serialize)]
pub struct Decision {
    patient: Option<String>,
    observation: String,
    version: Option<String>,
    time: Option<Moment>,
    meddra: Option<String>,
    term: Option<String>,
    pub grade: Option<Grade>,
    ceiling: Option<Grade>,
    pub reasons: Reasons,
    value: Option<String>,
    unit: Option<String>,
    range: Option<Range>,
    baseline: Option<Baseline>,
    also_read: Vec<String>,
    rule: Option<String>,
    watches: Vec<String>,
    ctcae: Version,
    rules_digest: String,
}

#[derive(Debug, Serialize)]
struct Range {
    low: Option<String>,
    high: Option<String>,
}

#[derive(Debug, Serialize)]
struct Baseline {
    observation: String,
    version: Option<String>,
    value: String,
    unit: String,
}

impl Baseline {
    fn of(sample: &Sample) -> Self {
        Self {
            observation: sample.evidence.reference(),
            version: sample.evidence.version().map(str::to_owned),
            value: sample.value().to_string(),
            unit: sample.reading.unit.symbol.clone(),
        }
    }
}

fn known(limit: &Limit) -> Option<String> {
    if let Limit::Known(value) = limit { Some(value.to_string()) } else { None }
}

impl Decision {
    pub fn new(row: &Row, patient: &Patient, ctcae: Version, rules_digest: &str) -> Self {
        let sample = row.measured().map(|measured| &measured.sample);
        let baseline = row.measured().and_then(|measured| measured.baseline.as_ref());
        Self {
            patient: patient.reference.clone(),
            observation: row.evidence.reference(),
            version: row.evidence.version().map(str::to_owned),
            time: row.evidence.at,
            meddra: row.term.and_then(|term| term.meddra.clone()),
            term: row.term.map(|term| term.label.name.clone()),
            grade: row.grades.map(|grades| grades.grade),
            ceiling: row.grades.map(|grades| grades.ceiling),
            reasons: row.reasons,
            value: sample.map(|sample| sample.value().to_string()),
            unit: sample.map(|sample| sample.reading.unit.symbol.clone()),
            range: sample.map(|sample| Range { low: known(&sample.reading.low), high: known(&sample.reading.high) }),
            baseline: baseline.map(|(sample, _)| Baseline::of(sample)),
            also_read: row.sources().iter().skip(1).map(|evidence| evidence.versioned_reference()).collect(),
            rule: row.decided_by().map(str::to_owned),
            watches: row.watches().into_iter().map(str::to_owned).collect(),
            ctcae,
            rules_digest: rules_digest.to_owned(),
        }
    }
}
