//! Grades a report by its best evidence: an assigned grade, findings, a severity, or presence alone.

use super::measured::Course;
use super::row::{GradedFrom, Row};
use crate::ctcae::{Answer, Case, Findings, Grade, Grades, Reason, Term, Verdict};
use crate::intake::{Evidence, Report};

pub(super) fn row<'a>(evidence: &'a Evidence<'a>, report: &'a Report<'a>, course: &Course<'_, 'a>) -> Row<'a> {
    let (term, findings) = (report.term, &report.findings);
    let child = course.is_child(evidence.at);
    let case = Case::reported(findings, child);
    let proven = case.verdict(term);
    let mut verdict = match (report.assigned, findings.severity) {
        (Some(grade), _) => assigned(term, grade, proven),
        (None, severity) if findings_decide(term, findings, child) => at_least(term, proven, severity),
        (None, Some(severity)) => at_least(term, from_severity(term, severity), Some(proven.grades)),
        (None, None) => presence(term, &case),
    };
    // A measurement of the same day has taken this report's findings, and knows more than the report alone.
    if report.assigned.is_none()
        && let Some(row) = course.nearest_abnormal(term, evidence.at)
        && row.grades.is_some_and(|grades| grades.grade >= verdict.grades.grade)
    {
        let mut reasons = row.reasons;
        reasons |= report.reasons;
        return Row { evidence, reasons, ..row };
    }
    let used = term.findings();
    let is_used = |index| used.iter().any(|finding| finding.index == index || finding.implied_by.contains(&index));
    let unused = |(index, answer)| answer != Answer::Holds(false) && !is_used(index);
    verdict.reasons.add_if(findings.iter().any(unused), Reason::UnusedFinding);
    verdict.reasons |= report.reasons;
    let Verdict { grades, reasons, rule, open, .. } = verdict;
    Row {
        evidence,
        term: Some(term),
        grades: Some(grades),
        reasons,
        rule,
        open,
        graded_from: GradedFrom::Reported(report),
    }
}

/// Whether the findings, severity aside, meet a criterion or give a number that the criteria judge.
fn findings_decide(term: &Term, findings: &Findings, child: bool) -> bool {
    let mut alone = findings.clone();
    alone.severity = None;
    Case::reported(&alone, child).verdict(term).grades.grade > Grade::NONE
        || term.findings().iter().any(|finding| matches!(findings.get(finding), Some(Answer::Number(_))))
}

fn assigned<'a>(term: &Term, grade: Grade, proven: Verdict<'a>) -> Verdict<'a> {
    let own = term.nearest_grade(grade);
    let mut verdict = Verdict { grades: Grades::exactly(own), ..Verdict::default() };
    verdict.reasons.add_if(own != grade, Reason::UndefinedGrade);
    if proven.grades.grade > own {
        (verdict.grades.ceiling, verdict.open) = (proven.grades.grade, proven.rule);
        verdict.reasons |= Reason::ConflictingEvidence;
    }
    verdict
}

/// Raises the ceiling to what lesser evidence in the same report points to.
fn at_least<'a>(term: &Term, mut verdict: Verdict<'a>, other: Option<Grades>) -> Verdict<'a> {
    let other = term.nearest_grade(other.unwrap_or_default().grade);
    if other > verdict.grades.ceiling {
        (verdict.grades.ceiling, verdict.open) = (other, None);
        verdict.reasons |= Reason::ConflictingEvidence;
    }
    verdict
}

fn from_severity<'a>(term: &Term, severity: Grades) -> Verdict<'a> {
    // Only an assigned grade or a death gives grade 5, even for a term that has no other.
    let nearest =
        |grade| Some(term.nearest_grade(grade)).filter(|own| *own != Grade::FATAL).unwrap_or(Grade::LIFE_THREATENING);
    let grades = Grades { grade: nearest(severity.grade), ceiling: nearest(severity.ceiling) };
    let mut verdict = Verdict { grades, reasons: Reason::FromSeverity.into(), ..Verdict::default() };
    verdict.reasons.add_if(grades != severity, Reason::UndefinedGrade);
    verdict
}

/// The lowest grade. The ceiling stops below the first higher grade that a finding speaks against.
fn presence<'a>(term: &Term, case: &Case) -> Verdict<'a> {
    let grade = term.lowest_grade().min(Grade::LIFE_THREATENING);
    let denied =
        |higher: Grade| term.criteria.iter().any(|criterion| criterion.grade == higher && case.refutes(criterion));
    let higher = term.grades.iter().copied().filter(|higher| *higher > grade && *higher != Grade::FATAL);
    let ceiling = higher.take_while(|higher| !denied(*higher)).last().unwrap_or(grade);
    Verdict { grades: Grades { grade, ceiling }, reasons: Reason::NoSeverity.into(), ..Verdict::default() }
}
