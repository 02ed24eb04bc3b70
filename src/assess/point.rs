//! A result's place in time, and which result takes the place of which.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::grading::{GradedFrom, Measured, Row};
use crate::ctcae::{Analyte, Answer, Criterion, Finding, FindingKind, Grades, Reason};
use crate::intake::{Item, Moment, Report};

/// A result's place in time.
#[derive(Clone, Copy, Debug)]
pub struct Point<'s, 'a> {
    pub at: Moment,
    /// From when it holds. A period that ends on a date covers that whole day.
    pub from: Timestamp,
    pub row: &'s Row<'a>,
    pub happening: Happening,
}

/// What happened at a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Happening {
    /// The row's result was taken.
    Result,
    /// Something worse ended, and the row is what stands.
    FallsBack,
    /// The period that the row reports ended.
    PeriodEnds,
}

impl<'s, 'a> Point<'s, 'a> {
    /// A result whose date is wrong stands where it was recorded.
    pub(super) fn of(row: &'s Row<'a>) -> Option<Self> {
        let own = row.evidence.at?;
        let recorded = row.evidence.recorded().filter(|_| row.reasons.contains(Reason::FutureDated));
        let at = recorded.map_or(own, |recorded| own.moved_to(recorded));
        Some(Self { at, from: at.instant(), row, happening: Happening::Result })
    }

    pub fn grades(&self) -> Grades {
        self.row.grades.filter(|_| self.happening != Happening::PeriodEnds).unwrap_or_default()
    }

    /// The grades that a Flag goes by.
    pub fn danger(&self) -> Grades {
        if self.happening == Happening::PeriodEnds { Grades::default() } else { self.row.danger() }
    }

    pub(super) fn measured(&self) -> Option<&'s Measured<'a>> {
        self.row.measured().filter(|_| self.happening != Happening::PeriodEnds)
    }

    pub fn is_result(&self) -> bool {
        self.happening == Happening::Result
    }

    pub fn is_misdated(&self) -> bool {
        self.row.reasons.contains(Reason::FutureDated)
    }

    /// What was measured; none for a report.
    pub(super) fn analyte(&self) -> Option<&'a Analyte> {
        Some(self.row.measurement()?.sample.reading.analyte)
    }

    pub(super) fn report(&self) -> Option<&'a Report<'a>> {
        if let Item::Report(report) = self.row.item { Some(report) } else { None }
    }

    pub(super) fn order(&self) -> (Timestamp, bool) {
        (self.from, !self.is_result())
    }

    /// Whether the two have the same bearing on a course: they differ at most in their values and their periods' ends.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let grading = |point: &Self| {
            let firm_ceiling = point.measured().map(|measured| measured.firm_ceiling);
            (point.grades(), point.danger(), firm_ceiling, point.row.reasons, point.row.is_sound())
        };
        let kind = |point: &Self| {
            let is_assigned = point.report().map(|report| report.assigned.is_some());
            (point.at, point.happening, point.analyte(), is_assigned, point.runs_on(), point.row.is_bare_presence())
        };
        let yes_or_no =
            |point: &Self| point.row.item.findings().iter().filter(|(_, answer)| matches!(answer, Answer::Holds(_)));
        grading(self) == grading(other) && kind(self) == kind(other) && yes_or_no(self).eq(yes_or_no(other))
    }

    /// Whether it is newer word on the same thing as an earlier point. Only like follows like, but a person's own
    /// grade follows anything.
    pub(super) fn follows(&self, earlier: &Self) -> bool {
        match (self.analyte(), earlier.analyte()) {
            (Some(own), Some(other)) => own == other || own.outranks.contains(&other.index),
            (Some(_), None) => !earlier.may_rest_on_support(self),
            (None, Some(_)) => self.is_result() && self.report().is_some_and(|report| report.assigned.is_some()),
            (None, None) => true,
        }
    }

    /// Whether it takes an earlier point's place. A value that is better on oxygen does not.
    pub(super) fn replaces(&self, earlier: &Self) -> bool {
        let is_supported = |finding: &Arc<Finding>| {
            finding.kind == FindingKind::Support && self.row.item.findings().get(finding) == Some(Answer::Holds(true))
        };
        let may_be_masked = self.is_result()
            && self.grades().grade < earlier.grades().grade
            && self.analyte().is_some()
            && self.row.term.is_some_and(|term| term.criteria.iter().flat_map(Criterion::findings).any(is_supported));
        self.can_ease(earlier) && self.follows(earlier) && !may_be_masked
    }

    /// Whether it is sound, and surely later: a result with a date and no time may be from the end of that day.
    pub(super) fn can_ease(&self, earlier: &Self) -> bool {
        self.row.is_sound() && (!self.is_result() || !earlier.is_result() || self.from >= earlier.at.latest_instant())
    }

    /// Whether a report may be of a patient whose values a treatment keeps normal, as oxygen does a saturation.
    fn may_rest_on_support(&self, later: &Self) -> bool {
        let Some(report) = self.report() else { return false };
        let reached = report.term.criteria.iter().filter(|criterion| criterion.grade <= self.grades().grade);
        let mut supports = reached.flat_map(Criterion::findings).filter(|finding| finding.kind == FindingKind::Support);
        supports.any(|support| {
            [self, later].iter().all(|point| point.row.item.findings().get(support) != Some(Answer::Holds(false)))
        })
    }

    /// Whether it is a symptom's period that had not ended by then.
    pub(super) fn lasts_until(&self, then: Timestamp) -> bool {
        self.runs_on() || self.end().is_some_and(|end| end.from >= then)
    }

    pub(super) fn runs_on(&self) -> bool {
        self.row.evidence.open_period && self.row.measured().is_none()
    }

    /// Whether it tells of a time since then. A symptom's period does if it lasted till then and was recorded since;
    /// one without an end has lasted only if it `is_current`.
    pub(super) fn is_recent(&self, since: Timestamp, is_current: bool) -> bool {
        let lasted = self.lasts_until(since) && (is_current || !self.runs_on());
        let recorded = self.row.evidence.revision.as_ref().and_then(|revision| revision.updated);
        let shown_alive = if let GradedFrom::Reported(_, Some(alive)) = self.row.graded_from { alive.at } else { None };
        let latest = shown_alive.or(self.row.evidence.at).map_or(self.at, |at| at.max(self.at));
        latest.latest_instant() >= since || (lasted && recorded >= Some(since))
    }

    /// The end of its period, as a point at which the symptom is gone.
    pub(super) fn end(&self) -> Option<Self> {
        let until = self.report()?.until.filter(|_| self.row.is_sound())?;
        // A period that ends on the day on which it starts ends no earlier than it starts.
        let at = until.max(self.at);
        let just_before = until.latest_instant().checked_sub(SignedDuration::from_micros(1)).unwrap_or(at.instant());
        Some(Self { at, from: at.instant().max(just_before), row: self.row, happening: Happening::PeriodEnds })
    }
}
