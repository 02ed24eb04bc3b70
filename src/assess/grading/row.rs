//! One row for each piece of evidence and term: a grade, or why there is none.

use std::borrow::Cow;
use std::rc::Rc;

use super::sample::Sample;
use crate::ctcae::{Baseline, Case, Criterion, Findings, Grade, Grades, Interval, Reason, Reasons, Term};
use crate::intake::{Evidence, Report};
use crate::text::Lang;

#[derive(Clone, Debug)]
pub struct Row<'a> {
    pub evidence: &'a Evidence<'a>,
    pub term: Option<&'a Term>,
    pub grades: Option<Grades>,
    pub reasons: Reasons,
    /// The criterion that gave the grade.
    pub rule: Option<&'a Criterion>,
    /// The criterion that gives a higher ceiling.
    pub open: Option<&'a Criterion>,
    pub graded_from: GradedFrom<'a>,
}

#[derive(Clone, Debug)]
pub enum GradedFrom<'a> {
    /// What was found instead of something gradable.
    Ungraded(Cow<'a, str>),
    Measured(Measured<'a>),
    Reported(&'a Report<'a>),
}

#[derive(Clone, Debug)]
pub struct Measured<'a> {
    pub sample: Rc<Sample<'a>>,
    /// The baseline, with its value in the sample's unit.
    pub baseline: Option<(Rc<Sample<'a>>, Interval)>,
    /// A second measurement that a criterion used.
    pub partner: Option<Rc<Sample<'a>>>,
    /// Reports that answered its unknowns.
    pub reports: Vec<&'a Evidence<'a>>,
    pub findings: Cow<'a, Findings>,
    pub child: bool,
    /// The ceiling, leaving out what is open only for want of a range.
    pub firm_ceiling: Grade,
    /// The worse of the arms with and without a baseline.
    pub danger: Grades,
    /// What later results must exceed, if this is the last before treatment.
    pub as_baseline: Grades,
}

impl<'a> Measured<'a> {
    /// Enough of its case to work out the cuts again.
    pub fn case(&self) -> Case<'_, 'a> {
        let baseline =
            self.baseline.as_ref().map(|(sample, value)| Baseline { reading: &sample.reading, value: Some(*value) });
        Case { reading: Some(&self.sample.reading), baseline, ..Case::reported(&self.findings, self.child) }
    }
}

impl<'a> Row<'a> {
    pub(super) fn ungraded(
        evidence: &'a Evidence<'a>,
        term: Option<&'a Term>,
        reason: Reason,
        detail: Cow<'a, str>,
    ) -> Self {
        Self {
            evidence,
            term,
            grades: None,
            reasons: reason.into(),
            rule: None,
            open: None,
            graded_from: GradedFrom::Ungraded(detail),
        }
    }

    pub fn measured(&self) -> Option<&Measured<'a>> {
        if let GradedFrom::Measured(measured) = &self.graded_from { Some(measured) } else { None }
    }

    /// What decided it, or what was found instead, in a few words.
    pub fn decided_by(&self) -> Option<&str> {
        match (&self.graded_from, self.rule) {
            (_, Some(rule)) => Some(&rule.text),
            (GradedFrom::Ungraded(detail), _) => Some(&**detail).filter(|detail| !detail.is_empty()),
            (GradedFrom::Measured(_), _) => None,
            (GradedFrom::Reported(report), _) => Some(self.kind_of(report, Lang::En)),
        }
    }

    /// The kind of evidence in a report that counted.
    pub fn kind_of(&self, report: &Report, lang: Lang) -> &'static str {
        let (en, ja) = match report.assigned {
            Some(Grade::NONE) => ("reported absent", "症状なしとの報告"),
            Some(_) => ("assigned grade", "評価者によるGrade"),
            None if self.rule.is_none() && self.reasons.contains(Reason::FromSeverity) => {
                ("reported severity", "報告された重症度")
            }
            None if self.reasons.contains(Reason::NoSeverity) => ("reported present", "症状ありとの報告"),
            None => ("reported findings", "報告された所見"),
        };
        lang.pick(en, ja)
    }

    pub fn findings(&self) -> Option<&Findings> {
        match &self.graded_from {
            GradedFrom::Measured(measured) => Some(&measured.findings),
            GradedFrom::Reported(report) => Some(&report.findings),
            GradedFrom::Ungraded(_) => None,
        }
    }

    /// Its own evidence, then all the other evidence that its grade rests on.
    pub fn sources(&self) -> Vec<&'a Evidence<'a>> {
        let mut sources = vec![self.evidence];
        if let Some(measured) = self.measured() {
            let samples = [
                Some(&measured.sample),
                measured.partner.as_ref(),
                measured.baseline.as_ref().map(|(sample, _)| sample),
            ];
            let inputs = samples
                .into_iter()
                .flatten()
                .flat_map(|s| [s.evidence].into_iter().chain(s.inputs.iter().map(|input| input.0)));
            for evidence in inputs.chain(measured.reports.iter().copied()) {
                if !sources.iter().any(|known| std::ptr::eq(*known, evidence)) {
                    sources.push(evidence);
                }
            }
        }
        sources
    }

    /// Two parts of one Observation that bear on one term, such as systolic and diastolic: the worse counts.
    pub(super) fn merge(&mut self, mut other: Self) {
        if other.grades > self.grades {
            std::mem::swap(self, &mut other);
        }
        if let Some((own, theirs)) = self.grades.zip(other.grades) {
            if theirs.ceiling <= own.ceiling {
                return;
            }
            (self.grades, self.open) = (Some(own.worst(theirs)), other.open);
        }
        self.reasons |= other.reasons;
        if let (GradedFrom::Measured(own), GradedFrom::Measured(theirs)) = (&mut self.graded_from, &other.graded_from) {
            own.firm_ceiling = own.firm_ceiling.max(theirs.firm_ceiling);
            own.danger = own.danger.worst(theirs.danger);
            own.as_baseline = own.as_baseline.worst(theirs.as_baseline);
        }
    }
}
