use super::{Item, Moment, Report};
use crate::ctcae::{Findings, Grade, Grades, Reason, Reasons, Term};

/// A report, as its parts come in.
#[derive(Clone, Default)]
pub struct Statement {
    pub assigned: Option<Grade>,
    pub is_bare_number: bool,
    pub findings: Findings,
    pub reasons: Reasons,
}

impl Statement {
    pub fn is_empty(&self) -> bool {
        self.assigned.is_none() && self.findings.is_empty()
    }

    /// Of two grades in one report the worse stands.
    pub fn assign(&mut self, grade: Grade) {
        self.reasons.add_if(self.assigned.is_some_and(|other| other != grade), Reason::ConflictingEvidence);
        self.assigned = self.assigned.max(Some(grade));
    }

    pub fn rate(&mut self, severity: Grades) {
        self.findings.severity = Some(severity.worst(self.findings.severity.unwrap_or_default()));
    }

    pub fn into_item(self, term: &Term, until: Option<Moment>) -> Item<'_> {
        Item::Report(Box::new(Report {
            term,
            assigned: self.assigned,
            is_bare_number: self.is_bare_number,
            findings: self.findings,
            until,
            before_answers: None,
            reasons: self.reasons,
        }))
    }
}
