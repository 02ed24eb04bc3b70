//! Grades a reading in the light of the patient's whole course.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::rc::Rc;

use super::course::{Course, Worst};
use super::part::Part;
use super::row::{GradedFrom, Measured, Row};
use super::sample::Sample;
use crate::ctcae::{Baseline, Case, Criterion, Grade, Grades, Reading, Reason, Term, Trust, Verdict};
use crate::nearest::{microseconds, nearest};

impl<'a> Course<'_, 'a> {
    pub fn measured_row(&self, part: Part<'a>, sample: &Rc<Sample<'a>>, term: &'a Term) -> Row<'a> {
        let line = self.line_of(sample);
        let earlier = 0..line.unwrap_or_default();
        if earlier.is_empty() || !term.criteria.iter().any(Criterion::goes_by_baseline) {
            return self.row_in(line, part, sample, term);
        }
        let in_earlier_lines = earlier.map(|line| self.row_in(Some(line), part, sample, term)).collect();
        Row { in_earlier_lines, ..self.row_in(line, part, sample, term) }
    }

    fn row_in(&self, line: Option<usize>, part: Part<'a>, sample: &Rc<Sample<'a>>, term: &'a Term) -> Row<'a> {
        let (own, reading) = (self.case_in(line, sample), &sample.reading);
        let (findings, reports) = self.reports.fill_in(sample.measurement.findings(), term, sample.evidence.at);
        let case = Case { findings: &findings, ..own };
        let verdict = self.verdict(&case, sample, term);
        let danger = match case.baseline.is_some() && case.baseline_replaces_arm(term) {
            true => verdict.grades.worst(Case { baseline: None, ..case }.verdict(term).grades),
            false => verdict.grades,
        };
        let as_baseline = self.as_baseline(&case, reading, term).unwrap_or(verdict.grades);
        let partner =
            verdict.rule.or(verdict.open).and_then(|criterion| self.sample_of(case.partner_of(criterion)?)).cloned();
        let lacks = self.lacks(&case, reading, term);
        // Where the criteria for its value do not apply, no grade at all is truer than grade 0.
        if let Some(reason) = lacks.filter(|_| verdict.grades.ceiling == Grade::NONE) {
            let as_read = format!("{}{}", sample.value(), reading.unit.suffix());
            let danger = Case { child: false, ..case }.verdict(term).grades;
            let graded_from = GradedFrom::Ungraded(
                as_read.into(),
                Some(Box::new(Measured { danger, ..self.measured(&own, sample) })),
            );
            return Row { graded_from, ..Row::ungraded(part, Some(term), reason, "".into()) };
        }
        let mut reasons = verdict.reasons;
        reasons |= sample.reasons;
        let is_range_missed = reasons.contains(Reason::NoReferenceRange);
        reasons.add_if(is_range_missed && sample.measurement.has_misfit_range, Reason::UnreadableRange);
        lacks.into_iter().for_each(|reason| reasons |= reason);
        reasons.add_if(
            matches!(reading.trust, Trust::Biased(_)) && verdict.grades.grade == Grade::NONE,
            Reason::DoubtfulSpecimen,
        );
        let firm_ceiling = verdict.firm_ceiling;
        let measured =
            Measured { partner, reports, findings, firm_ceiling, danger, as_baseline, ..self.measured(&own, sample) };
        Row::graded(part, term, Verdict { reasons, ..verdict }, GradedFrom::Measured(measured))
    }

    /// The row of a measurement that no term of this version grades.
    pub fn row_without_term(&self, part: Part<'a>, sample: &Rc<Sample<'a>>) -> Row<'a> {
        let graded_from = GradedFrom::Ungraded(
            sample.reading.analyte.key().into(),
            Some(Box::new(self.measured(&self.case(sample), sample))),
        );
        Row { graded_from, ..Row::ungraded(part, None, Reason::NoTermInVersion, "".into()) }
    }

    /// A sample before any term has judged it.
    fn measured(&self, case: &Case, sample: &Rc<Sample<'a>>) -> Measured<'a> {
        Measured {
            sample: sample.clone(),
            baseline: case
                .baseline
                .and_then(|baseline| Some((self.sample_of(baseline.reading)?.clone(), baseline.value?))),
            partner: None,
            reports: Vec::new(),
            findings: Cow::Borrowed(sample.measurement.findings()),
            child: case.child,
            firm_ceiling: Grade::NONE,
            danger: Grades::default(),
            as_baseline: Grades::default(),
        }
    }

    /// A severity or a grade that came with the value cannot overrule it, but raises the ceiling.
    fn verdict(&self, case: &Case<'_, 'a>, sample: &Sample, term: &'a Term) -> Verdict<'a> {
        let mut verdict = case.verdict(term);
        let said = [
            case.attached.worst_severity(&self.rules.findings).map(|severity| term.grade_of_severity(severity.grade)),
            sample.measurement.assigned.map(|grade| term.nearest_grade(grade)),
        ];
        for grade in said.into_iter().flatten() {
            if verdict.grades.grade > Grade::NONE || self.rules.terms_of(sample.reading.analyte).count() == 1 {
                verdict.dispute(grade);
            }
        }
        verdict
    }

    /// Why the term's usual criteria cannot judge the value.
    fn lacks(&self, case: &Case, reading: &Reading, term: &Term) -> Option<Reason> {
        if case.child && !term.grades_child(reading) {
            return Some(Reason::Pediatric);
        }
        (case.baseline.is_none() && term.criteria_on(reading.analyte).all(Criterion::uses_baseline))
            .then_some(Reason::NoBaseline)
    }

    /// What later results must exceed, where it is a line's baseline. If they are graded by multiples of it, any
    /// grade of theirs is new.
    fn as_baseline(&self, case: &Case<'_, 'a>, reading: &Reading<'a>, term: &'a Term) -> Option<Grades> {
        let is_baseline_of = |line: &usize| {
            self.history.baseline_of(reading.analyte, *line).is_some_and(|baseline| baseline.source == reading.source)
        };
        let line = (0..self.patient.lines.len()).find(is_baseline_of)?;
        let in_force = Case { baseline: Some(Baseline { reading, value: None, line }), ..*case };
        if in_force.baseline_replaces_arm(term) {
            return Some(Grades { grade: Grade::NONE, ..in_force.verdict(term).grades });
        }
        // Weight that was lost in an earlier line excuses no more loss in this one.
        case.baseline.map(|_| Case { baseline: None, ..*case }.verdict(term).grades)
    }

    /// A report's row by the nearest measurement within the partner's hours, if that shows the term.
    pub fn nearest_abnormal(&self, part: Part<'a>, term: &'a Term) -> Option<Row<'a>> {
        let (at, reach) = (part.0.at?.microsecond(), microseconds(self.rules.policy.partner_within));
        let mut near = Vec::new();
        for analyte in term.analytes() {
            let all = self.worst.get((term.index, analyte.index), || self.worst_by_instant(part, term, analyte.index));
            let on_each_side =
                [at - reach..=at, at..=at + reach].map(|side| nearest(&all, |one| one.microsecond, at, side));
            let least = on_each_side.iter().flatten().map(|one| one.microsecond.abs_diff(at)).min();
            near.extend(on_each_side.into_iter().flatten().filter(|one| Some(one.microsecond.abs_diff(at)) == least));
        }
        near.retain(|one: &Worst| one.grades.is_some_and(|grades| grades.grade > Grade::NONE));
        let best = near.iter().min_by_key(|one| (one.microsecond.abs_diff(at), Reverse(one.grades)))?;
        Some(self.measured_row(part, self.samples[best.source].as_ref().ok()?, term))
    }

    /// A row's grades do not depend on whose `part` it is.
    fn worst_by_instant(&self, part: Part<'a>, term: &'a Term, analyte: usize) -> Rc<[Worst]> {
        let graded = |reading: &Reading| {
            let grades = self.measured_row(part, self.sample_of(reading)?, term).grades;
            Some(Worst { microsecond: reading.at?.as_microsecond(), grades, source: reading.source })
        };
        let worst = |readings: &[Reading]| {
            let sound = readings.iter().filter(|reading| reading.trust == Trust::Sound);
            sound.filter_map(graded).min_by_key(|one| Reverse(one.grades))
        };
        self.history.series[analyte].chunk_by(|a, b| a.at == b.at).filter_map(worst).collect()
    }
}
