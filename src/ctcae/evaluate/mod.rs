//! The one evaluator: a term's criteria against what is known, in three-valued logic.

mod history;
mod over_time;
mod watch;

pub use history::History;
use rust_decimal::Decimal;

use super::criterion::{Anchor, Clause, Comparison, Guard};
use super::{
    Answer, Baseline, Criterion, Direction, Findings, Grade, Grades, Interval, Limit, Reading, Reason, Reasons, Term,
    Trust, Truth,
};

/// What is known when one result is graded.
#[derive(Clone, Copy)]
pub struct Case<'a, 'r> {
    /// None for a report without a measurement.
    pub reading: Option<&'a Reading<'r>>,
    /// For a watch on a report.
    pub report: Option<Reported>,
    pub baseline: Option<Baseline<'a, 'r>>,
    /// All that was reported, with this result or near it.
    pub findings: &'a Findings,
    /// What was reported with this result.
    pub attached: &'a Findings,
    pub child: bool,
    /// None where the result is judged by itself.
    pub history: Option<&'a History<'r>>,
    pub purpose: Purpose,
}

/// A graded report of a term, which is named by its index.
#[derive(Clone, Copy)]
pub struct Reported {
    pub term: usize,
    pub grade: Grade,
    pub at: Option<jiff::Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Grade,
    /// A watch's cuts are so far out that adults' limits serve for a child whose own are unknown.
    Watch,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Verdict<'r> {
    pub grades: Grades,
    /// The ceiling, leaving out what is open only for want of a reference range.
    pub firm_ceiling: Grade,
    pub reasons: Reasons,
    /// The criterion that gave the grade.
    pub rule: Option<&'r Criterion>,
    /// The criterion that gives a higher ceiling.
    pub open: Option<&'r Criterion>,
}

/// A criterion's truth, with what leaves it unknown or what it assumes.
struct Judgement {
    truth: Truth,
    reasons: Reasons,
    /// Some part of it rests on evidence, rather than all of it being unasked.
    informed: bool,
}

impl Verdict<'_> {
    /// Raises the ceiling to a grade that another part of the same report points to.
    pub fn dispute(&mut self, other: Grade) {
        if other > self.grades.ceiling {
            (self.grades.ceiling, self.open) = (other, None);
        }
        if other > self.grades.grade {
            self.firm_ceiling = self.firm_ceiling.max(other);
            self.reasons |= Reason::ConflictingEvidence;
        }
    }
}

impl<'a, 'r> Case<'a, 'r> {
    /// A case with nothing but what was reported.
    pub fn reported(findings: &'a Findings, child: bool) -> Self {
        Self {
            reading: None,
            report: None,
            baseline: None,
            findings,
            attached: findings,
            child,
            history: None,
            purpose: Purpose::Grade,
        }
    }

    pub fn verdict(&self, term: &'r Term) -> Verdict<'r> {
        // A baseline without a range may have been normal or not. Each is tried, since a criterion that
        // is unknown in both arms can still be certain whichever holds.
        let mut verdicts = self.standings().map(|standing| self.verdict_given(term, standing));
        let first = verdicts.next().unwrap_or_default();
        verdicts.fold(first, |one, other| {
            let (least, most) = (
                if other.grades.grade < one.grades.grade { other } else { one },
                if other.grades.ceiling > one.grades.ceiling { other } else { one },
            );
            let mut reasons = one.reasons;
            reasons |= other.reasons;
            if one.grades != other.grades {
                let censored = self.baseline.is_some_and(|baseline| baseline.reading.value.as_point().is_none());
                reasons |= if censored { Reason::CensoredValue } else { Reason::NoReferenceRange };
            }
            let grades = Grades { grade: least.grades.grade, ceiling: most.grades.ceiling };
            let open = most.open.or(most.rule).filter(|_| grades.ceiling > grades.grade);
            Verdict { grades, firm_ceiling: one.firm_ceiling.min(other.firm_ceiling), reasons, rule: least.rule, open }
        })
    }

    /// Whether the baseline switches off a criterion that would apply without one.
    pub fn baseline_replaces_arm(&self, term: &Term) -> bool {
        let without = Self { baseline: None, ..*self };
        let criteria = self.reading.into_iter().flat_map(|reading| term.criteria_on(reading.analyte));
        criteria
            .filter(|criterion| criterion.guard.is_some() && without.applies(criterion, None))
            .any(|criterion| self.standings().any(|standing| !self.applies(criterion, standing)))
    }

    /// Where the baseline may have stood against its own range; `None` is within it, or no baseline.
    fn standings(&self) -> impl Iterator<Item = Option<Direction>> + use<> {
        let is = |direction| self.baseline.map_or(Truth::False, |baseline| baseline.reading.is(direction));
        let (low, high) = (is(Direction::Low), is(Direction::High));
        // A range may have one side alone, and what is surely under it is not over the other.
        let high = if high == Truth::True { high } else { high.min(!low) };
        [(None, !low.max(high)), (Some(Direction::Low), low.min(!high)), (Some(Direction::High), high)]
            .into_iter()
            .filter_map(|(standing, possible)| (possible != Truth::False).then_some(standing))
    }

    fn verdict_given(&self, term: &'r Term, standing: Option<Direction>) -> Verdict<'r> {
        let mut judged = smallvec::SmallVec::<[(&Criterion, Judgement); 8]>::new();
        for criterion in &term.criteria {
            if let Some(judgement) = self.judge(term, criterion, standing) {
                judged.push((criterion, judgement));
            }
        }
        if let Some(reading) = self.reading {
            // "Hospitalized" on a low potassium says nothing of hyperkalemia: unless it plainly concerns
            // this term, a clinical criterion can be no truer than that the value meets a criterion.
            let measured = judged.iter().filter(|(criterion, _)| criterion.analyte.is_some());
            let best = measured.max_by_key(|(_, judgement)| judgement.truth);
            let (abnormal, reasons) = best.map_or((Truth::False, Reasons::default()), |(_, j)| (j.truth, j.reasons));
            for (criterion, judgement) in judged.iter_mut().filter(|(criterion, _)| criterion.analyte.is_none()) {
                if abnormal < judgement.truth && !self.concerns(term, criterion, reading) {
                    (judgement.truth, judgement.reasons) = (abnormal, reasons);
                }
            }
        }
        let mut verdict = Verdict::default();
        for (criterion, judgement) in judged.iter().filter(|(_, judgement)| judgement.truth == Truth::True) {
            if criterion.grade > verdict.grades.grade {
                verdict = Verdict {
                    grades: Grades::exactly(criterion.grade),
                    firm_ceiling: criterion.grade,
                    reasons: judgement.reasons,
                    rule: Some(*criterion),
                    open: None,
                };
            }
        }
        for (criterion, judgement) in judged.iter().filter(|(_, judgement)| judgement.truth == Truth::Unknown) {
            if criterion.grade > verdict.grades.grade {
                verdict.reasons |= judgement.reasons;
                if !judgement.reasons.contains(Reason::NoReferenceRange) {
                    verdict.firm_ceiling = verdict.firm_ceiling.max(criterion.grade);
                }
                if criterion.grade > verdict.grades.ceiling {
                    (verdict.grades.ceiling, verdict.open) = (criterion.grade, Some(*criterion));
                }
            }
        }
        verdict
    }

    /// Whether the result's own findings meet a clinical criterion, and are about this term: the value is out of
    /// range on its side, or they can mean no other and the value is not out on the far side.
    fn concerns(&self, term: &Term, criterion: &Criterion, reading: &Reading) -> bool {
        let by_itself = Self::reported(self.attached, self.child).judge(term, criterion, None);
        let is_out = |side: Direction| reading.is(side) == Truth::True;
        let is_unrivalled = criterion.unrivalled_on.contains(&reading.analyte.index);
        by_itself.is_some_and(|judgement| judgement.truth == Truth::True)
            && term.side(reading.analyte).is_some_and(|side| {
                (is_out(side) && reading.trust != Trust::Biased(side)) || (is_unrivalled && !is_out(side.opposite()))
            })
    }

    /// None where the criterion is false, does not apply, or was not asked about at all.
    fn judge(&self, term: &Term, criterion: &Criterion, standing: Option<Direction>) -> Option<Judgement> {
        if self.child && term.is_for_adults(criterion) {
            return None;
        }
        let mut all = self.judge_clauses(criterion, standing)?;
        if criterion.ceiling_only {
            let mut clinical =
                term.criteria.iter().filter(|c| c.grade == criterion.grade && c.analyte.is_none()).peekable();
            if clinical.peek().is_some() && clinical.all(|clinical| self.refutes(clinical)) {
                return None;
            }
            all.truth = Truth::Unknown;
            all.reasons |= Reason::NeedsClinicalFinding;
        }
        Some(all)
    }

    fn judge_clauses(&self, criterion: &Criterion, standing: Option<Direction>) -> Option<Judgement> {
        let on_this = criterion.analyte.as_deref().is_none_or(|own| self.reading.is_some_and(|r| r.analyte == own));
        if !on_this || !self.applies(criterion, standing) {
            return None;
        }
        let mut all = Judgement { truth: Truth::True, reasons: Reasons::default(), informed: false };
        for clause in &criterion.clauses {
            let one = self.clause(clause);
            if one.truth == Truth::False {
                return None;
            }
            all.truth = all.truth.min(one.truth);
            all.reasons |= one.reasons;
            all.informed |= one.informed;
        }
        all.informed.then_some(all)
    }

    /// Whether the reading meets a criterion that is no term's. Without a baseline that it needs, that is unknown.
    pub fn meets(&self, criterion: &Criterion) -> Truth {
        if criterion.uses_baseline() && self.baseline.is_none() {
            return Truth::Unknown;
        }
        self.judge_clauses(criterion, None).map_or(Truth::False, |judgement| judgement.truth)
    }

    /// Whether what was reported makes a purely clinical criterion false.
    pub fn refutes(&self, criterion: &Criterion) -> bool {
        criterion.analyte.is_none() && criterion.clauses.iter().any(|clause| self.clause(clause).truth == Truth::False)
    }

    fn applies(&self, criterion: &Criterion, standing: Option<Direction>) -> bool {
        match &criterion.guard {
            None => true,
            Some(Guard::NoValue) => self.reading.is_none(),
            Some(Guard::NoBaseline) => self.baseline.is_none(),
            Some(Guard::Baseline(direction, wanted)) => (standing == Some(*direction)) == *wanted,
            Some(Guard::Child(wanted)) => self.child == *wanted,
            Some(Guard::Adolescent) => self.child && self.reading.is_some_and(|reading| reading.is_adolescent),
            Some(Guard::Reported(finding)) => self.findings.get(finding) == Some(Answer::Holds(true)),
        }
    }

    fn clause(&self, clause: &Clause) -> Judgement {
        let reported = |truth: Option<Truth>, doubt: Reason| Judgement {
            truth: truth.unwrap_or(Truth::Unknown),
            reasons: match truth {
                None => Reason::NeedsClinicalFinding.into(),
                Some(Truth::Unknown) => doubt.into(),
                Some(_) => Reasons::default(),
            },
            informed: truth.is_some(),
        };
        match (clause, self.reading) {
            (Clause::Holds(finding, wanted), _) => {
                let holds = self.findings.get(finding).map(|answer| Truth::from(answer == Answer::Holds(*wanted)));
                reported(holds, Reason::NeedsClinicalFinding)
            }
            (Clause::Number(finding, op, cut), _) => {
                let number = self.findings.get(finding).and_then(|answer| match answer {
                    Answer::Number(value) => Some(op.holds(&value, cut)),
                    Answer::Holds(_) => None,
                });
                reported(number, Reason::CensoredValue)
            }
            (Clause::Severity(least), _) => {
                let reaches = self.findings.severity.map(|severity| match severity {
                    Grades { grade, .. } if grade >= *least => Truth::True,
                    Grades { ceiling, .. } if ceiling >= *least => Truth::Unknown,
                    _ => Truth::False,
                });
                reported(reaches, Reason::FromSeverity)
            }
            (Clause::Value(comparison), Some(reading)) => self.compare(comparison, reading),
            (Clause::Lasting(comparison, hours), Some(reading)) => self.lasting(comparison, *hours, reading),
            (Clause::Partner(partner), _) => self.with_partner(partner),
            (Clause::Reported(term, least), _) => reported(
                Some(self.report.is_some_and(|report| report.term == *term && report.grade >= *least).into()),
                Reason::NoValue,
            ),
            (_, None) => reported(Some(Truth::False), Reason::NoValue),
        }
    }

    fn compare(&self, comparison: &Comparison, reading: &Reading) -> Judgement {
        let mut reasons = Reasons::default();
        let Some(bound) = self.bound(comparison, reading) else {
            return Judgement { truth: Truth::False, reasons, informed: true };
        };
        let mut truth = comparison.op.holds(&reading.value, &bound);
        let assumed = matches!(comparison.anchor, Some((Anchor::Limit(side), _)) if matches!(reading.limit(side), Limit::Assumed(_)));
        reasons.add_if(assumed, Reason::NoReferenceRange);
        if truth == Truth::Unknown {
            let is_span = matches!(comparison.anchor, Some((Anchor::Percentile(_), _))) && bound.as_point().is_none();
            reasons.add_if(is_span, Reason::UnknownPercentile);
            reasons.add_if(!(assumed || is_span) || reading.value.as_point().is_none(), Reason::CensoredValue);
        }
        if truth != Truth::False && reading.trust == Trust::Biased(comparison.op.direction) {
            truth = Truth::Unknown;
            reasons |= Reason::DoubtfulSpecimen;
        }
        Judgement { truth, reasons, informed: true }
    }

    /// None where it names a baseline or a percentile that there is not.
    fn bound(&self, comparison: &Comparison, reading: &Reading) -> Option<Interval> {
        let amount = comparison.amount.as_ref().and_then(|amounts| amounts.get(reading.unit.index).copied());
        let Some((anchor, factor)) = comparison.anchor else { return amount.map(Interval::point) };
        let anchor = match anchor {
            Anchor::Limit(side) if self.purpose == Purpose::Watch => reading.limit_or_usual(side),
            Anchor::Limit(side) => reading.limit(side).interval(),
            Anchor::Baseline => self.baseline?.value?,
            Anchor::Percentile(wanted) => reading.percentiles.iter().find(|(own, _)| *own == wanted)?.1,
        };
        if amount.is_none() && (factor.mantissa(), factor.scale()) == (1, 0) {
            return Some(anchor);
        }
        Some(anchor.map(|value| value.saturating_mul(factor).saturating_add(amount.unwrap_or_default())))
    }

    /// The value at which a criterion begins for this reading, where it applies and that is one number.
    pub fn cut(&self, criterion: &Criterion) -> Option<Decimal> {
        let applies = self.standings().all(|standing| self.applies(criterion, standing));
        let bounds = criterion.comparisons().map(|comparison| self.bound(comparison, self.reading?)?.as_point());
        let bounds = bounds.collect::<Option<Vec<_>>>().filter(|_| applies)?.into_iter();
        if criterion.direction()? == Direction::Low { bounds.min() } else { bounds.max() }
    }
}
