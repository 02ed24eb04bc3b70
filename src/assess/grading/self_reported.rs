//! A patient's PRO-CTCAE answers: a row with a composite score, and never a grade.

use super::course::Course;
use super::part::Part;
use super::row::{GradedFrom, Row};
use super::scored::Scored;
use crate::ctcae::{ProSymptom, Reason, Reply};
use crate::intake::SelfReport;
use crate::text::Lang;

impl<'a> Course<'_, 'a> {
    pub(super) fn scored_row(&self, part: Part<'a>, report: &'a SelfReport<'a>) -> Row<'a> {
        let (replies, others) = self.sittings.joined(part.0, report).unwrap_or((report.replies, Vec::new()));
        let (symptom, composite) = (report.symptom, report.symptom.composite(&replies));
        let mut scored = Scored { symptom, replies, composite, others, in_english: String::new() };
        scored.in_english = scored.text(Lang::En);
        let mut row = Row::ungraded(part, report.term, Reason::PatientReported, "".into());
        row.graded_from = GradedFrom::Scored(Box::new(scored));
        row.reasons.add_if(report.replies.contains(&Reply::Unclear), Reason::UnreadableValue);
        row.reasons.add_if(ProSymptom::is_contradicted(&replies), Reason::ConflictingEvidence);
        row
    }
}
