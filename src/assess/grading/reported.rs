//! Grades a report by its best evidence: an assigned grade, findings, a severity, or presence alone.

use std::sync::Arc;

use super::course::Course;
use super::part::Part;
use super::row::{GradedFrom, Row};
use crate::ctcae::{Answer, Case, Finding, Findings, Grade, Grades, Reason, Term, Verdict};
use crate::intake::Report;

pub(super) fn row<'a>(part: Part<'a>, report: &'a Report<'a>, course: &Course<'_, 'a>) -> Row<'a> {
    let (term, findings) = (report.term, &report.findings);
    let child = course.is_child(part.0.at);
    let case = Case::reported(findings, child);
    let proven = case.verdict(term);
    let severity = findings.worst_severity(&course.rules.findings);
    let may_be_a_score = report.is_bare_five() && proven.grades.grade != Grade::FATAL;
    let alive = part
        .0
        .at
        .filter(|_| may_be_a_score && term.grades.contains(&Grade::FATAL))
        .and_then(|at| course.sign_of_life_after(at));
    let mut verdict = match (report.assigned, severity) {
        _ if alive.is_some() || (may_be_a_score && !term.grades.contains(&Grade::FATAL)) => survived(term, proven),
        (Some(grade), _) => assigned(term, grade, proven),
        (None, _) if findings_decide(term, findings, severity, child) => leave_judged_open(term, proven),
        (None, Some(severity)) => from_severity(term, severity, proven),
        (None, None) => presence(term, &case),
    };
    verdict.dispute(term.grade_of_severity(severity.unwrap_or_default().grade));
    // A measurement of the same day has taken this report's findings, and knows more than the report alone.
    let claimed = if verdict.reasons.contains(Reason::ConflictingEvidence) {
        verdict.grades.ceiling
    } else {
        verdict.grades.grade
    };
    if report.assigned.is_none()
        && course.dating.is_sound(part.0)
        && let Some(row) = course.nearest_abnormal(part, term)
        && row.grades.is_some_and(|grades| grades.grade >= claimed)
    {
        let mut reasons = row.reasons;
        reasons |= report.reasons;
        return Row { reasons, ..row };
    }
    let used = term.findings();
    let is_used = |index| used.iter().any(|finding| finding.index == index || finding.implied_by.contains(&index));
    let unused = |(index, answer)| answer != Answer::Holds(false) && !is_used(index);
    verdict.reasons.add_if(findings.iter().any(unused), Reason::UnusedFinding);
    verdict.reasons |= report.reasons;
    Row::graded(part, term, verdict, GradedFrom::Reported(report, alive))
}

/// Whether the findings prove as much as the severity says or more than it implies, or give a number that the criteria judge.
fn findings_decide(term: &Term, findings: &Findings, severity: Option<Grades>, child: bool) -> bool {
    let grade = |findings: &Findings| Case::reported(findings, child).verdict(term).grades.grade;
    let gives_a_number = |finding: &&Arc<Finding>| matches!(findings.get(finding), Some(Answer::Number(_)));
    let alone = grade(&findings.without_severity());
    let matches_severity = alone > Grade::NONE && grade(findings) >= severity.unwrap_or_default().grade;
    // The rarer terms' numbers say how bad one is, and never that it is absent.
    let by_number = (term.is_common || grade(findings) > Grade::NONE) && term.findings().iter().any(gives_a_number);
    alone > grade(&Findings::of_severity(severity)) || matches_severity || by_number
}

/// No finding rules out a grade that only a person can give.
fn leave_judged_open<'a>(term: &Term, mut verdict: Verdict<'a>) -> Verdict<'a> {
    let has_no_criteria = |grade: Grade| term.criteria.iter().all(|criterion| criterion.grade != grade);
    let judged = term.grades.iter().copied().rfind(|grade| term.is_judged(*grade) && has_no_criteria(*grade));
    if let Some(grade) = judged.filter(|grade| *grade > verdict.grades.ceiling && *grade != Grade::FATAL) {
        (verdict.grades.ceiling, verdict.open) = (grade, None);
        verdict.reasons |= Reason::NeedsClinicalFinding;
    }
    verdict
}

fn assigned<'a>(term: &Term, grade: Grade, proven: Verdict<'a>) -> Verdict<'a> {
    let own = term.nearest_grade(grade);
    let mut verdict = Verdict { grades: Grades::exactly(own), ..Verdict::default() };
    verdict.reasons.add_if(own != grade, Reason::UndefinedGrade);
    // Whoever gave a rare term a grade that it lacks may have meant the one above.
    let above = term.grades.iter().copied().find(|above| *above > grade && *above != Grade::FATAL);
    if let Some(above) = above.filter(|_| own < grade && !term.is_common) {
        verdict.dispute(above);
    }
    if proven.grades.grade > own {
        (verdict.grades.ceiling, verdict.open) = (proven.grades.grade, proven.rule);
        verdict.reasons |= Reason::ConflictingEvidence;
    }
    verdict
}

/// The severity's own number, unless the criteria make more of it, as where grade 1 is for the asymptomatic.
fn from_severity<'a>(term: &Term, severity: Grades, proven: Verdict<'a>) -> Verdict<'a> {
    let grades =
        Grades { grade: term.grade_of_severity(severity.grade), ceiling: term.grade_of_severity(severity.ceiling) };
    if proven.grades.grade > grades.grade {
        return Verdict { grades: proven.grades.worst(grades), ..proven };
    }
    let mut verdict = Verdict { grades, reasons: Reason::FromSeverity.into(), ..Verdict::default() };
    verdict.reasons.add_if(grades != severity, Reason::UndefinedGrade);
    verdict
}

/// A bare 5 that cannot be a death says that the term is there, and leaves open how bad it is.
fn survived<'a>(term: &Term, proven: Verdict<'a>) -> Verdict<'a> {
    let open =
        Grades { grade: term.grade_of_severity(Grade::MILD), ceiling: term.grade_of_severity(Grade::LIFE_THREATENING) };
    Verdict { grades: open.worst(proven.grades), reasons: Reason::DoubtfulDeath.into(), ..proven }
}

/// The lowest grade. The ceiling stops below the first higher grade that a finding speaks against.
fn presence<'a>(term: &Term, case: &Case) -> Verdict<'a> {
    let grade = term.lowest_grade().min(Grade::LIFE_THREATENING);
    let denied =
        |higher: Grade| term.criteria.iter().any(|criterion| criterion.grade == higher && case.refutes(criterion));
    let higher = term.grades.iter().copied().filter(|higher| *higher > grade && *higher != Grade::FATAL);
    let ceiling = higher.take_while(|higher| term.is_judged(*higher) || !denied(*higher)).last().unwrap_or(grade);
    Verdict { grades: Grades { grade, ceiling }, reasons: Reason::NoSeverity.into(), ..Verdict::default() }
}
