use std::collections::BTreeMap;

use jiff::ToSpan;

use super::chart::Chart;
use crate::ctcae::PolicySettings;
use crate::intake::{Demographics, Moment};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Patient {
    pub reference: Option<String>,
    pub demographics: Demographics,
    /// The start of treatment.
    pub start: Option<Moment>,
    /// After this no episode opens.
    pub end: Option<Moment>,
    /// A reference to a ResearchStudy.
    pub study: Option<String>,
    /// After a merge, the record from which our ids and tags derive, so that an unmerge finds them again.
    pub filed_under: Option<String>,
}

impl Patient {
    pub fn filed_under(&self) -> &str {
        self.filed_under.as_deref().or(self.reference.as_deref()).unwrap_or_default()
    }

    /// Two lines of a roster for one person. Treatment runs from the earlier start to the later end.
    fn with_line_of_replaced(self, other: Self) -> Self {
        let (own, theirs) = (self.demographics, other.demographics);
        Self {
            demographics: Demographics { sex: own.sex.or(theirs.sex), born: own.born.or(theirs.born), ..own },
            start: self.start.into_iter().chain(other.start).min(),
            end: self.end.zip(other.end).map(|(own, theirs)| own.max(theirs)),
            study: self.study.or(other.study),
            ..self
        }
    }

    /// Whether the patient is known to have been under this age.
    pub(super) fn is_under(&self, age: i16, at: Option<Moment>) -> bool {
        let birthday = self.demographics.born.and_then(|born| born.checked_add(age.clamp(0, 200).years()).ok());
        birthday.zip(at).is_some_and(|(birthday, at)| at.day() < birthday)
    }

    /// Whether a time is too long before the start of treatment to tell how the patient was then.
    pub(super) fn is_long_before_start(&self, at: Moment, policy: &PolicySettings) -> bool {
        self.start.is_some_and(|start| start.instant().duration_since(at.instant()) > policy.baseline_age)
    }

    pub fn is_untreated_at(&self, at: Moment) -> bool {
        self.start.is_some_and(|start| at.is_by(start))
    }
}

/// The patients that a site monitors, by reference.
#[derive(Debug, Default, PartialEq)]
pub struct Roster {
    pub patients: BTreeMap<String, Patient>,
}

impl Roster {
    /// What the roster says, and the chart where it is silent.
    pub(super) fn patient(&self, chart: &Chart) -> Patient {
        let lines = chart.patient.iter().chain(&chart.replaced).filter_map(|record| self.patients.get(record));
        let listed = lines.cloned().reduce(Patient::with_line_of_replaced).unwrap_or_default();
        Patient {
            reference: chart.patient.clone(),
            demographics: Demographics {
                sex: listed.demographics.sex.or(chart.demographics.sex),
                born: listed.demographics.born.or(chart.demographics.born),
                death: chart.demographics.death,
            },
            start: listed.start.or(chart.start),
            ..listed
        }
    }
}
