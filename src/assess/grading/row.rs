//! One row for each piece of evidence and term: a grade, or why there is none.

use std::borrow::Cow;
use std::rc::Rc;

use super::part::Part;
use super::sample::Sample;
use super::scored::Scored;
use crate::ctcae::{
    Answer, Baseline, Case, Classes, Criterion, Finding, Findings, Grade, Grades, Interval, Reason, Reasons, Term,
    Thresholds, Trust, Truth, Verdict, Watch,
};
use crate::intake::{Evidence, Item, Report};
use crate::text::Lang;

#[derive(Clone, Debug)]
pub struct Row<'a> {
    pub evidence: &'a Evidence<'a>,
    /// The part of the evidence that it is about.
    pub item: &'a Item<'a>,
    pub term: Option<&'a Term>,
    pub grades: Option<Grades>,
    pub reasons: Reasons,
    /// The criterion that gave the grade.
    pub rule: Option<&'a Criterion>,
    /// The criterion that gives a higher ceiling.
    pub open: Option<&'a Criterion>,
    pub graded_from: GradedFrom<'a>,
    /// The classes of drugs in force at its time.
    pub classes: Classes,
    /// The watches that its item sets off. Of an item's rows, the worst has them.
    pub hits: Vec<Hit<'a>>,
    /// The rows of the evidence's other items for this term, such as the other half of a blood pressure.
    pub(super) milder: Vec<Row<'a>>,
    /// Itself against the baseline of each earlier line of treatment, if its term goes by a baseline.
    pub(super) in_earlier_lines: Box<[Row<'a>]>,
}

/// A watch's criterion that a result meets.
#[derive(Clone, Debug)]
pub struct Hit<'a> {
    pub watch: &'a Watch,
    pub criterion: &'a Criterion,
    /// Unknown where a value is in doubt.
    pub truth: Truth,
    /// The second measurement that it used.
    pub partner: Option<Rc<Sample<'a>>>,
}

#[derive(Clone, Debug)]
pub enum GradedFrom<'a> {
    /// What was found instead of something gradable, and the measurement if it is only criteria that are lacking.
    Ungraded(Cow<'a, str>, Option<Box<Measured<'a>>>),
    Measured(Measured<'a>),
    /// With the later evidence that shows the patient alive, where the report says 5.
    Reported(&'a Report<'a>, Option<&'a Evidence<'a>>),
    /// A patient's own answers, which have no grade.
    Scored(Box<Scored<'a>>),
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
    /// The value at which one of the term's criteria begins for this patient.
    pub fn cut(&self, term: &Term, criterion: &Criterion) -> Option<rust_decimal::Decimal> {
        self.case().cut(criterion).filter(|_| !(self.child && term.is_for_adults(criterion)))
    }

    /// Enough of its case to work out the cuts again.
    pub fn case(&self) -> Case<'_, 'a> {
        let baseline = self.baseline.as_ref().map(|(sample, value)| Baseline {
            reading: &sample.reading,
            value: Some(*value),
            line: 0,
        });
        Case { reading: Some(&self.sample.reading), baseline, ..Case::reported(&self.findings, self.child) }
    }
}

impl<'a> Row<'a> {
    pub(super) fn ungraded(
        (evidence, item): Part<'a>,
        term: Option<&'a Term>,
        reason: Reason,
        detail: Cow<'a, str>,
    ) -> Self {
        Self {
            evidence,
            item,
            term,
            grades: None,
            reasons: reason.into(),
            rule: None,
            open: None,
            graded_from: GradedFrom::Ungraded(detail, None),
            classes: Classes::NONE,
            hits: Vec::new(),
            milder: Vec::new(),
            in_earlier_lines: Box::default(),
        }
    }

    pub(super) fn graded(
        (evidence, item): Part<'a>,
        term: &'a Term,
        verdict: Verdict<'a>,
        graded_from: GradedFrom<'a>,
    ) -> Self {
        let Verdict { grades, reasons, rule, open, .. } = verdict;
        let (term, grades) = (Some(term), Some(grades));
        Self {
            evidence,
            item,
            term,
            grades,
            reasons,
            rule,
            open,
            graded_from,
            classes: Classes::NONE,
            hits: Vec::new(),
            milder: Vec::new(),
            in_earlier_lines: Box::default(),
        }
    }

    /// As an episode that began in this line of treatment goes by it.
    pub fn in_line(&self, line: usize) -> &Self {
        self.in_earlier_lines.get(line).filter(|row| row.grades.is_some()).unwrap_or(self)
    }

    pub fn thresholds(&self) -> Thresholds {
        self.term.map(|term| term.thresholds_on(self.classes)).unwrap_or_default()
    }

    pub fn measured(&self) -> Option<&Measured<'a>> {
        if let GradedFrom::Measured(measured) = &self.graded_from { Some(measured) } else { None }
    }

    pub fn scored(&self) -> Option<&Scored<'a>> {
        if let GradedFrom::Scored(scored) = &self.graded_from { Some(scored) } else { None }
    }

    /// Its measurement, whether or not a term grades that.
    pub fn measurement(&self) -> Option<&Measured<'a>> {
        match (&self.graded_from, self.item) {
            (GradedFrom::Measured(measured), Item::Measurement(_)) => Some(measured),
            (GradedFrom::Ungraded(_, measured), _) => measured.as_deref(),
            _ => None,
        }
    }

    /// Itself, and the rows that it stands for.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.milder)
    }

    /// The keys of the watches that it sets off, each once.
    pub fn watches(&self) -> Vec<&'a str> {
        let mut keys: Vec<_> = self.parts().flat_map(|row| &row.hits).map(|hit| hit.watch.key.as_str()).collect();
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    /// The grades that a Flag goes by, which no baseline lowers.
    pub fn danger(&self) -> Grades {
        self.measured().map_or(self.grades.unwrap_or_default(), |measured| measured.danger)
    }

    /// Whether it is a report that says that the term is there, perhaps with symptoms, and not how bad it is.
    pub fn is_bare_presence(&self) -> bool {
        let Item::Report(report) = self.item else { return false };
        let only_finding = self.rule.and_then(|rule| rule.findings().next());
        let is_only_symptomatic = only_finding.is_some_and(|finding| {
            finding.from_severity == Some(Grade::MILD)
                && report.findings.iter().all(|answer| answer == (finding.index, Answer::Holds(true)))
        });
        self.reasons.contains(Reason::NoSeverity)
            || (is_only_symptomatic && report.assigned.is_none() && report.findings.severity.is_none())
    }

    /// Whether it can be relied on to rule something out.
    pub fn is_sound(&self) -> bool {
        let is_biased = self.measurement().is_some_and(|measured| measured.sample.reading.trust != Trust::Sound);
        !is_biased && !self.evidence.has_unknown_modifier && !self.reasons.contains(Reason::FutureDated)
    }

    /// What decided it, or what was found instead, in a few words.
    pub fn decided_by(&self) -> Option<&str> {
        match (&self.graded_from, self.rule) {
            (_, Some(rule)) => Some(&rule.text),
            (GradedFrom::Ungraded(detail, _), _) => Some(&**detail).filter(|detail| !detail.is_empty()),
            (GradedFrom::Measured(_), _) => None,
            (GradedFrom::Scored(scored), _) => Some(&scored.in_english),
            (GradedFrom::Reported(report, _), _) => Some(self.kind_of(report, Lang::En)),
        }
    }

    /// The kind of evidence in a report that counted.
    pub fn kind_of(&self, report: &Report, lang: Lang) -> &'static str {
        let message = match report.assigned {
            Some(Grade::FATAL) if self.reasons.contains(Reason::DoubtfulDeath) => "grading.bare-5",
            Some(Grade::NONE) => "grading.reported-absent",
            Some(_) => "grading.assigned-grade",
            None if self.rule.is_none() && self.reasons.contains(Reason::FromSeverity) => "grading.reported-severity",
            None if self.reasons.contains(Reason::NoSeverity) => "grading.reported-present",
            None => "grading.reported-findings",
        };
        lang.say(message)
    }

    pub fn findings(&self) -> Option<&Findings> {
        match &self.graded_from {
            GradedFrom::Measured(measured) => Some(&measured.findings),
            GradedFrom::Reported(report, _) => Some(&report.findings),
            GradedFrom::Ungraded(..) | GradedFrom::Scored(_) => Some(self.item.findings()),
        }
    }

    /// The findings that nobody has reported, and that would bring it to its ceiling.
    pub fn open_findings(&self) -> Vec<&'a Finding> {
        let Some(((term, grades), answered)) = self.term.zip(self.grades).zip(self.findings()) else {
            return Vec::new();
        };
        let at_ceiling = term.criteria.iter().filter(|criterion| criterion.grade == grades.ceiling);
        let criteria: Vec<_> =
            self.open.filter(|open| !open.ceiling_only).map_or_else(|| at_ceiling.collect(), |open| vec![open]);
        let findings = criteria.into_iter().flat_map(Criterion::findings);
        findings.filter(|finding| answered.get(finding).is_none()).map(|finding| &**finding).collect()
    }

    /// Its own evidence, then all the other evidence that its grade rests on.
    pub fn sources(&self) -> Vec<&'a Evidence<'a>> {
        let mut sources = vec![self.evidence];
        if let GradedFrom::Reported(_, Some(alive)) = self.graded_from {
            sources.push(alive);
        }
        sources.extend(self.scored().into_iter().flat_map(|scored| &scored.others));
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
        match self.grades.zip(other.grades) {
            Some((own, theirs)) if theirs.ceiling <= own.ceiling => {}
            Some((own, theirs)) => {
                (self.grades, self.open) = (Some(own.worst(theirs)), other.open);
                self.reasons |= other.reasons;
            }
            None => self.reasons |= other.reasons,
        }
        self.milder.append(&mut other.milder);
        self.milder.push(other);
    }
}
