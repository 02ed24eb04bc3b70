//! Grades a reading in the light of the patient's whole course.

use std::rc::Rc;

use super::nearby::{Reports, around};
use super::row::{GradedFrom, Measured, Row};
use super::sample::{Sample, Unusable};
use crate::assess::roster::Patient;
use crate::ctcae::{Baseline, Case, Findings, Grade, Reading, Reason, Rules, Term};
use crate::intake::Moment;

pub(super) struct Course<'c, 'a> {
    pub rules: &'a Rules,
    patient: &'c Patient,
    /// By a reading's `source`.
    samples: &'c [Result<Rc<Sample<'a>>, Unusable<'a>>],
    /// The timed readings of each analyte.
    series: Vec<Vec<Reading<'a>>>,
    /// For each analyte, the last sample before treatment.
    baselines: Vec<Option<&'c Rc<Sample<'a>>>>,
    reports: &'c Reports<'a>,
}

impl<'c, 'a> Course<'c, 'a> {
    pub fn new(
        rules: &'a Rules,
        patient: &'c Patient,
        samples: &'c [Result<Rc<Sample<'a>>, Unusable<'a>>],
        reports: &'c Reports<'a>,
    ) -> Self {
        let (mut series, mut baselines) = (vec![Vec::new(); rules.analytes.len()], vec![None; rules.analytes.len()]);
        for (sample, at) in samples.iter().flatten().filter_map(|sample| Some((sample, sample.evidence.at?))) {
            series[sample.reading.analyte.index].push(sample.reading.clone());
            if patient.is_untreated_at(at) {
                baselines[sample.reading.analyte.index] = Some(sample);
            }
        }
        Self { rules, patient, samples, series, baselines, reports }
    }

    pub fn is_child(&self, at: Option<Moment>) -> bool {
        self.patient.is_under(self.rules.policy.adult_age, at)
    }

    fn sample_of(&self, reading: &Reading) -> Option<&'c Rc<Sample<'a>>> {
        self.samples.get(reading.source)?.as_ref().ok()
    }

    pub fn row(&self, sample: &Rc<Sample<'a>>, term: &'a Term) -> Row<'a> {
        let (evidence, reading) = (sample.evidence, &sample.reading);
        let last_before = self.baselines[reading.analyte.index];
        let treated = evidence.at.is_some_and(|at| !self.patient.is_untreated_at(at));
        let baseline = last_before.filter(|_| treated).and_then(|baseline| {
            Some((baseline, baseline.reading.unit.convert_interval(&baseline.reading.value, reading.unit)?))
        });
        let child = self.is_child(evidence.at);
        let as_read = || format!("{}{}", sample.value(), reading.unit.suffix()).into();
        if term.adults_only && child {
            return Row::ungraded(evidence, Some(term), Reason::Pediatric, as_read());
        }
        if baseline.is_none() && term.criteria_on(reading.analyte).all(|criterion| criterion.uses_baseline()) {
            return Row::ungraded(evidence, Some(term), Reason::NoBaseline, as_read());
        }

        let attached = sample.measurement.findings.as_deref().unwrap_or(Findings::NONE);
        let (findings, reports) = self.reports.fill_in(attached, term, evidence.at);
        let case = Case {
            reading: Some(reading),
            baseline: baseline.map(|(baseline, value)| Baseline { reading: &baseline.reading, value: Some(value) }),
            findings: &findings,
            attached,
            child,
            series: &self.series,
            gap_hours: self.rules.policy.gap_hours,
        };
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
        if last_before.is_some_and(|baseline| Rc::ptr_eq(baseline, sample)) {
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
        let baseline = baseline.map(|(baseline, value)| (baseline.clone(), value));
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
            let near = || around(&self.series[analyte.index], time, at, self.rules);
            let least = near().map(|(_, distance)| distance).min();
            near().filter(move |(_, distance)| Some(*distance) == least)
        });
        let rows = near.filter_map(|(reading, distance)| Some((self.row(self.sample_of(reading)?, term), distance)));
        let abnormal = rows.filter(|(row, _)| row.grades.is_some_and(|grades| grades.grade > Grade::NONE));
        abnormal.min_by_key(|(_, distance)| *distance).map(|(row, _)| row)
    }
}
