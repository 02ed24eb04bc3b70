//! When evidence is from, and how far from then it bears on grades.

use jiff::Timestamp;

use crate::ctcae::{Reach, Rules};
use crate::intake::{Evidence, Moment};

/// The untimed come first.
pub(super) fn time(evidence: &Evidence) -> Timestamp {
    evidence.at.map_or(Timestamp::MIN, Moment::instant)
}

/// Watches that reach further have their results pinned.
pub(super) fn reach_of_terms(rules: &Rules) -> Reach {
    rules.reach_of(rules.measured_criteria())
}
