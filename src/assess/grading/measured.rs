//! Grades a reading in the light of the patient's whole course.

use std::rc::Rc;

use super::history::history;
use super::nearby::{Reports, around};
use super::row::{GradedFrom, Measured, Row};
use super::sample::{Sample, Unusable};
use crate::assess::roster::Patient;
use crate::ctcae::{Baseline, Case, Criterion, Findings, Grade, History, Reading, Reason, Rules, Term};
use crate::intake::Moment;

pub(super) struct Course<'c, 'a> {
    pub rules: &'a Rules,
    patient: &'c Patient,
    /// By a reading's `source`.
    samples: &'c [Result<Rc<Sample<'a>>, Unusable<'a>>],
    history: History<'a>,
    reports: &'c Reports<'a>,
}

impl<'c, 'a> Course<'c, 'a> {
    pub fn new(
        rules: &'a Rules,
        patient: &'c Patient,
        samples: &'c [Result<Rc<Sample<'a>>, Unusable<'a>>],
        reports: &'c Reports<'a>,
    ) -> Self {
        let history = history(rules, patient, samples.iter().flatten().map(|sample| &**sample));
        Self { rules, patient, samples, history, reports }
    }

    pub fn is_child(&self, at: Option<Moment>) -> bool {
        self.patient.is_under(self.rules.policy.adult_age, at)
    }

    fn sample_of(&self, reading: &Reading) -> Option<&'c Rc<Sample<'a>>> {
        self.samples.get(reading.source)?.as_ref().ok()
    }

    pub fn row(&self, sample: &Rc<Sample<'a>>, term: &'a Term) -> Row<'a> {
        let (evidence, reading) = (sample.evidence, &sample.reading);
        let treated = evidence.at.is_some_and(|at| !self.patient.is_untreated_at(at));
        let baseline = self.history.baseline(reading).filter(|_| treated);
        let child = self.is_child(evidence.at);
        let attached = sample.measurement.findings.as_deref().unwrap_or(Findings::NONE);
        let (findings, reports) = self.reports.fill_in(attached, term, evidence.at);
        let case =
            Case { reading: Some(reading), baseline, findings: &findings, attached, child, history: &self.history };
        let mut verdict = case.verdict(term);
        if verdict.grades.grade > Grade::NONE || self.rules.terms_of(reading.analyte).count() == 1 {
            let severity = attached.worst_severity(&self.rules.findings).unwrap_or_default();
            verdict.dispute(term.grade_of_severity(severity.grade));
            verdict.dispute(term.nearest_grade(sample.measurement.assigned.unwrap_or_default()));
        }
        let danger = match baseline.is_some() && case.baseline_replaces_arm(term) {
            true => verdict.grades.worst(Case { baseline: None, ..case }.verdict(term).grades),
            false => verdict.grades,
        };
        let mut as_baseline = verdict.grades;
        if self.history.baselines[reading.analyte.index]
            .as_ref()
            .is_some_and(|baseline| baseline.source == reading.source)
        {
            let in_force = Case { baseline: Some(Baseline { reading, value: None }), ..case };
            if in_force.baseline_replaces_arm(term) {
                as_baseline = in_force.verdict(term).grades;
                as_baseline.grade = Grade::NONE;
            }
        }
        let partner =
            verdict.rule.or(verdict.open).and_then(|criterion| self.sample_of(case.partner_of(criterion)?)).cloned();
        let mut reasons = verdict.reasons;
        reasons |= sample.reasons;
        reasons.add_if(term.adults_only && child, Reason::Pediatric);
        // Where the criteria for its value do not apply, no grade at all is truer than grade 0.
        let lacks_baseline = baseline.is_none() && term.criteria_on(reading.analyte).all(Criterion::uses_baseline);
        if verdict.grades.ceiling == Grade::NONE && (lacks_baseline || (term.adults_only && child)) {
            let reason = if lacks_baseline { Reason::NoBaseline } else { Reason::Pediatric };
            return Row::ungraded(
                evidence,
                Some(term),
                reason,
                format!("{}{}", sample.value(), reading.unit.suffix()).into(),
            );
        }
        let baseline = baseline.and_then(|baseline| Some((self.sample_of(baseline.reading)?.clone(), baseline.value?)));
        let measured = Measured {
            sample: sample.clone(),
            baseline,
            partner,
            reports,
            findings,
            child,
            firm_ceiling: verdict.firm_ceiling,
            danger,
            as_baseline,
        };
        Row {
            evidence,
            term: Some(term),
            grades: Some(verdict.grades),
            reasons,
            rule: verdict.rule,
            open: verdict.open,
            graded_from: GradedFrom::Measured(measured),
        }
    }

    /// The row of the nearest measurement within the partner's hours, if that shows the term.
    pub fn nearest_abnormal(&self, term: &'a Term, at: Option<Moment>) -> Option<Row<'a>> {
        let time = |reading: &Reading| self.sample_of(reading)?.evidence.at;
        let near = term.analytes().into_iter().flat_map(|analyte| {
            let near = || around(&self.history.series[analyte.index], time, at, self.rules);
            let least = near().map(|(_, distance)| distance).min();
            near().filter(move |(_, distance)| Some(*distance) == least)
        });
        let rows = near.filter_map(|(reading, distance)| Some((self.row(self.sample_of(reading)?, term), distance)));
        let abnormal = rows.filter(|(row, _)| row.grades.is_some_and(|grades| grades.grade > Grade::NONE));
        abnormal.min_by_key(|(_, distance)| *distance).map(|(row, _)| row)
    }
}
