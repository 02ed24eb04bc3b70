//! One line of treatment, which has its own baseline.

use std::sync::Arc;

use super::Regimen;
use crate::ctcae::{Nature, PolicySettings};
use crate::intake::Moment;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Line {
    /// Only a patient's one line can lack it.
    pub start: Option<Moment>,
    /// After this no episode opens.
    pub end: Option<Moment>,
    /// As the roster names it.
    pub regimen_name: Option<String>,
    /// A reference to a ResearchStudy.
    pub study: Option<String>,
    /// Empty until the patient's doses are known.
    pub schedule: Schedule,
}

/// A line's regimen, and what its doses say of its cycles.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schedule {
    pub regimen: Option<Arc<Regimen>>,
    /// The doses that began its cycles.
    pub(super) starts: Vec<Moment>,
    pub(super) has_doses: bool,
}

impl Line {
    /// Whether something happened before the line began. A start without a time comes after that day's laboratory
    /// results, but before its fever or its infusion reaction.
    pub fn is_preceded_by(&self, at: Moment, nature: Nature) -> bool {
        self.start.is_some_and(|start| match nature {
            Nature::Lasting => at.is_by(start),
            Nature::Acute | Nature::Single => at.is_before(start),
        })
    }

    /// Whether a time is too long before the start to tell how the patient was then.
    pub fn is_long_after(&self, at: Moment, policy: &PolicySettings) -> bool {
        self.start.is_some_and(|start| start.instant().duration_since(at.instant()) > policy.baseline_age)
    }

    pub fn is_over_at(&self, at: Moment) -> bool {
        self.end.is_some_and(|end| !at.is_by(end))
    }

    /// One without an end gives way to a line of another regimen.
    pub fn overlaps(&self, other: &Self) -> bool {
        let (earlier, later) = if self.start <= other.start { (self, other) } else { (other, self) };
        let Some(start) = later.start.filter(|_| earlier.start.is_some() && earlier.start != later.start) else {
            return true;
        };
        earlier.end.map_or(earlier.regimen_name == later.regimen_name, |end| start.is_before(end))
    }

    /// What two records of one person list, as one line from the earlier start to the later end.
    pub(in crate::assess) fn joined_with(self, other: Self) -> Self {
        Self {
            start: self.start.into_iter().chain(other.start).min(),
            end: self.end.zip(other.end).map(|(own, theirs)| own.max(theirs)),
            regimen_name: self.regimen_name.or(other.regimen_name),
            study: self.study.or(other.study),
            schedule: Schedule::default(),
        }
    }
}
