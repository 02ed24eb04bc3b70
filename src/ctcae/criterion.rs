//! One alternative of a grade, as the evaluator holds it.

use std::sync::Arc;

use rust_decimal::Decimal;

use super::{Analyte, Direction, Finding, Grade, Interval, Reading, Truth};

/// Stands for a clause of CTCAE that only a person can judge.
pub(super) const JUDGED: &str = "judged";

/// The criteria that one entry of a grade has.
pub(super) fn alternatives(entry: &str) -> impl Iterator<Item = &str> {
    entry.split(" or ").map(str::trim)
}

#[derive(Debug)]
pub struct Criterion {
    pub grade: Grade,
    /// As the mapping has it.
    pub text: String,
    /// It can raise the ceiling, but never the grade.
    pub ceiling_only: bool,
    /// The analyte whose results it judges; none if it is purely clinical.
    pub analyte: Option<Arc<Analyte>>,
    /// For a clinical one: the analytes on whose results it can mean no other term, by index.
    pub(super) unrivalled_on: Vec<usize>,
    pub(super) clauses: Vec<Clause>,
    pub(super) guard: Option<Guard>,
}

#[derive(Debug)]
pub(super) enum Clause {
    Value(Comparison),
    /// The value has held for more than so many hours.
    Lasting(Comparison, i64),
    Partner(Partner),
    Holds(Arc<Finding>, bool),
    Number(Arc<Finding>, Op, Interval),
    /// At least this severe.
    Severity(Grade),
    /// A report of the term with this index, at this grade or more.
    Reported(usize, Grade),
}

/// A comparison of another analyte's value, taken within so many hours.
#[derive(Debug)]
pub(super) struct Partner {
    pub analyte: Arc<Analyte>,
    pub comparison: Comparison,
    pub hours: i64,
    pub window: Window,
}

/// Which of the other analyte's readings count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Window {
    EitherSide,
    Before,
    /// Of those before, the last alone.
    Last,
}

/// When a criterion applies at all. Unlike a clause, a guard that nobody answered is false.
#[derive(Debug)]
pub(super) enum Guard {
    NoBaseline,
    /// A report that came without a measurement.
    NoValue,
    Baseline(Direction, bool),
    Child(bool),
    Adolescent,
    Reported(Arc<Finding>),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Op {
    pub direction: Direction,
    pub inclusive: bool,
}

impl Op {
    pub fn holds(self, value: &Interval, bound: &Interval) -> Truth {
        let (lesser, greater) = if self.direction == Direction::Low { (value, bound) } else { (bound, value) };
        if self.inclusive { !greater.is_below(lesser) } else { lesser.is_below(greater) }
    }
}

/// `value op factor x anchor + amount`, where the anchor or the amount may be missing.
#[derive(Debug)]
pub(super) struct Comparison {
    pub op: Op,
    pub anchor: Option<(Anchor, Decimal)>,
    /// In each of the analyte's units, by index.
    pub amount: Option<Vec<Decimal>>,
}

impl Comparison {
    pub fn uses_baseline(&self) -> bool {
        matches!(self.anchor, Some((Anchor::Baseline, _)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Anchor {
    Limit(Direction),
    Baseline,
    Percentile(u8),
}

impl Criterion {
    pub(super) fn comparisons(&self) -> impl Iterator<Item = &Comparison> {
        self.clauses.iter().filter_map(|clause| match clause {
            Clause::Value(comparison) | Clause::Lasting(comparison, _) => Some(comparison),
            _ => None,
        })
    }

    /// Which way a value moves to meet it.
    pub fn direction(&self) -> Option<Direction> {
        self.comparisons().next().map(|comparison| comparison.op.direction)
    }

    pub fn is_decided_by_value(&self) -> bool {
        !self.ceiling_only && self.clauses.iter().all(|clause| matches!(clause, Clause::Value(_)))
    }

    /// Whether its cut depends on the patient's range, baseline or percentiles.
    pub fn is_relative(&self) -> bool {
        self.comparisons().any(|comparison| comparison.anchor.is_some())
    }

    pub fn uses_baseline(&self) -> bool {
        self.comparisons().any(Comparison::uses_baseline)
    }

    /// Whether another baseline could change its truth.
    pub fn goes_by_baseline(&self) -> bool {
        self.uses_baseline() || matches!(self.guard, Some(Guard::NoBaseline | Guard::Baseline(..)))
    }

    pub fn findings(&self) -> impl Iterator<Item = &Arc<Finding>> {
        let in_clauses = self.clauses.iter().filter_map(|clause| match clause {
            Clause::Holds(finding, _) | Clause::Number(finding, ..) => Some(finding),
            _ => None,
        });
        in_clauses.chain(if let Some(Guard::Reported(finding)) = &self.guard { Some(finding) } else { None })
    }

    pub fn uses_severity(&self) -> bool {
        self.clauses.iter().any(|clause| matches!(clause, Clause::Severity(_)))
    }

    /// How many hours before a result it may look. A run of readings may begin a whole gap before its span.
    pub(super) fn hours_back(&self, gap_hours: i64) -> i64 {
        let hours = self.clauses.iter().map(|clause| match clause {
            Clause::Lasting(_, hours) => 2 * hours + gap_hours,
            Clause::Partner(partner) => partner.hours,
            _ => 0,
        });
        hours.max().unwrap_or_default()
    }

    pub(super) fn hours_ahead(&self) -> i64 {
        self.partner_clause().filter(|partner| partner.window == Window::EitherSide).map_or(0, |partner| partner.hours)
    }

    pub fn is_for_children(&self) -> bool {
        matches!(self.guard, Some(Guard::Child(true) | Guard::Adolescent))
    }

    /// Whether it can judge this reading of a child.
    pub(super) fn reaches_child(&self, reading: &Reading) -> bool {
        let uses_percentile = self.comparisons().any(|one| matches!(one.anchor, Some((Anchor::Percentile(_), _))));
        matches!(self.guard, Some(Guard::Child(true))) && !(uses_percentile && reading.percentiles.is_empty())
    }

    pub fn partner(&self) -> Option<&Analyte> {
        self.partner_clause().map(|partner| &*partner.analyte)
    }

    pub(super) fn partner_clause(&self) -> Option<&Partner> {
        self.clauses.iter().find_map(|clause| if let Clause::Partner(partner) = clause { Some(partner) } else { None })
    }
}
