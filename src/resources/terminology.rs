//! HL7's and NCIt's codes for grades, severities and outcomes.

use serde_json::Value;

use crate::assess::Outcome;
use crate::ctcae::Grade;

pub(super) const TERMINOLOGY: &str = "http://terminology.hl7.org/CodeSystem";
pub(super) const NCIT_GRADES: [&str; 5] = ["C41338", "C41339", "C41340", "C41337", "C48275"];
const NCIT_OUTCOMES: [(Outcome, &str); 4] = [
    (Outcome::Ongoing, "C49494"),
    (Outcome::Recovering, "C49496"),
    (Outcome::Resolved, "C49498"),
    (Outcome::Fatal, "C48275"),
];

pub(super) fn ncit_outcome(outcome: Outcome) -> &'static str {
    NCIT_OUTCOMES.iter().find(|(own, _)| *own == outcome).map_or("", |(_, code)| code)
}

/// HL7's code for an outcome that may be in NCIt's.
pub(super) fn outcome_of(code: &str) -> &str {
    NCIT_OUTCOMES.iter().find(|(_, ncit)| *ncit == code).map_or(code, |(outcome, _)| outcome.into())
}

/// The grade that a coding of the grade extension stands for.
pub(super) fn grade_of(coding: &Value) -> Option<Grade> {
    let code = coding["code"].as_str()?;
    Grade::all().zip(NCIT_GRADES).find(|(_, ncit)| *ncit == code).map(|(grade, _)| grade).or_else(|| code.parse().ok())
}

pub(super) fn severity_of(grade: Grade) -> &'static str {
    match grade {
        Grade::NONE | Grade::MILD => "mild",
        Grade::MODERATE => "moderate",
        _ => "severe",
    }
}
