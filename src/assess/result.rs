//! One row for each piece of evidence and term: a grade, or why there is none.

use std::borrow::Cow;
use std::rc::Rc;

use super::measured::Course;
use super::reported::{self, Reports};
use super::sample::{Bench, Sample};
use super::{Assessor, Patient};
use crate::ctcae::{Analyte, Baseline, Case, Criterion, Findings, Grade, Grades, Interval, Reason, Reasons, Term};
use crate::intake::{About, Evidence, Item, Report};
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
    pub basis: Basis<'a>,
}

#[derive(Clone, Debug)]
pub enum Basis<'a> {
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
            basis: Basis::Ungraded(detail),
        }
    }

    pub fn measured(&self) -> Option<&Measured<'a>> {
        if let Basis::Measured(measured) = &self.basis { Some(measured) } else { None }
    }

    /// What decided it, or what was found instead, in a few words.
    pub fn decided_by(&self) -> Option<&str> {
        match (&self.basis, self.rule) {
            (_, Some(rule)) => Some(&rule.text),
            (Basis::Ungraded(detail), _) => Some(&**detail).filter(|detail| !detail.is_empty()),
            (Basis::Measured(_), _) => None,
            (Basis::Reported(report), _) => Some(self.kind_of(report, Lang::En)),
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
        match &self.basis {
            Basis::Measured(measured) => Some(&measured.findings),
            Basis::Reported(report) => Some(&report.findings),
            Basis::Ungraded(_) => None,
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
    fn merge(&mut self, mut other: Self) {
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
        if let (Basis::Measured(own), Basis::Measured(theirs)) = (&mut self.basis, &other.basis) {
            own.firm_ceiling = own.firm_ceiling.max(theirs.firm_ceiling);
            own.danger = own.danger.worst(theirs.danger);
            own.as_baseline = own.as_baseline.worst(theirs.as_baseline);
        }
    }
}

pub(super) fn rows<'a>(assessor: Assessor<'a>, patient: &Patient, evidence: &'a [Evidence<'a>]) -> Vec<Row<'a>> {
    let rules = assessor.rules;
    let bench = Bench::new(assessor, evidence);
    let items = || evidence.iter().flat_map(|evidence| evidence.items.iter().map(move |item| (evidence, item)));
    let measurements = items()
        .filter_map(|(evidence, item)| if let Item::Measurement(m) = item { Some((evidence, &**m)) } else { None });
    let samples: Vec<_> =
        measurements.enumerate().map(|(number, source)| bench.sample(source, patient, number).map(Rc::new)).collect();
    let reports = Reports::new(rules, items());
    let course = Course::new(rules, patient, &samples, &reports);

    let mut rows: Vec<Row> = Vec::with_capacity(evidence.len() * 2);
    let mut samples = samples.iter();
    for (evidence, item) in items() {
        let mut add = |row: Row<'a>| {
            let siblings = rows.iter_mut().rev().take_while(|other| std::ptr::eq(other.evidence, evidence));
            match siblings.into_iter().find(|other| other.term.is_some() && other.term == row.term) {
                Some(sibling) => sibling.merge(row),
                None => rows.push(row),
            }
        };
        let mut ungraded = |about: About<'a>, reason: Reason, detail: &'a str| {
            let terms: Vec<_> = match about {
                About::Unknown => Vec::new(),
                About::Term(term) => vec![term],
                About::Analyte(analyte) => rules.terms_of(rules.graded_as(analyte)).collect(),
            };
            let terms = terms.iter().copied().map(Some).chain(terms.is_empty().then_some(None));
            terms.for_each(|term| add(Row::ungraded(evidence, term, reason, detail.into())));
        };
        match item {
            Item::Unmapped(code) => ungraded(About::Unknown, Reason::UnmappedCode, code),
            Item::Ungradable(ungradable) => ungraded(ungradable.about, ungradable.reason, &ungradable.detail),
            Item::Report(report) => add(reported::row(evidence, report, &course)),
            Item::Measurement(_) => match samples.next() {
                Some(Ok(sample)) => {
                    rules.terms_of(sample.reading.analyte).for_each(|term| add(course.row(sample, term)))
                }
                Some(Err((reason, other))) => ungraded(item.about(), *reason, other.map_or("", Analyte::key)),
                None => {}
            },
        }
    }
    for row in rows.iter_mut().filter(|row| row.grades.is_some()) {
        row.reasons.add_if(patient.reference.is_none(), Reason::NoPatient);
        row.reasons.add_if(row.evidence.at.is_none(), Reason::NoTime);
        row.reasons.add_if(row.term.is_some_and(|term| term.scale.is_some()), Reason::LocalScale);
    }
    rows
}
