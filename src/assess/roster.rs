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
}

impl Patient {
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
pub struct Roster(pub BTreeMap<String, Patient>);

impl Roster {
    /// What the roster says, and the chart where it is silent.
    pub(super) fn patient(&self, chart: &Chart) -> Patient {
        let listed = chart.patient.as_ref().and_then(|reference| self.0.get(reference)).cloned().unwrap_or_default();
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
