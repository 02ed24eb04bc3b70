use std::collections::BTreeMap;

use jiff::ToSpan;

use super::chart::Chart;
use crate::ctcae::PolicySettings;
use crate::intake::{Demographics, Moment, RecordNumber};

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

/// The patients that a site monitors.
#[derive(Debug, Default, PartialEq)]
pub struct Roster {
    /// By reference.
    pub patients: BTreeMap<String, Patient>,
    /// Those that are known only by a record number, each with its line in the file.
    pub numbered: BTreeMap<RecordNumber, (u64, Patient)>,
}

/// A record number that no patient has, or several.
pub struct Unmatched<'n> {
    pub number: &'n RecordNumber,
    pub line: u64,
    pub holders: usize,
}

impl Unmatched<'_> {
    /// It leaves the number out, so that it can be logged.
    pub fn cause(&self) -> String {
        match self.holders {
            0 if self.number.system.is_empty() => {
                "matches no patient; a bare number needs --identifier-system".to_owned()
            }
            0 => "matches no patient".to_owned(),
            count => format!("matches {count} patients"),
        }
    }
}

impl std::fmt::Display for Unmatched<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "line {} of the roster: the record number {} {}", self.line, self.number, self.cause())
    }
}

impl Roster {
    pub fn len(&self) -> usize {
        self.patients.len() + self.numbered.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The same by reference alone. `references` is given each record number with its line, and says whose it is.
    pub fn with_numbers_matched<'n>(
        &'n self,
        mut references: impl FnMut(&'n RecordNumber, u64) -> Vec<String>,
    ) -> Self {
        let mut patients = self.patients.clone();
        for (number, (line, listed)) in &self.numbered {
            for reference in references(number, *line) {
                let other_line = patients.remove(&reference);
                patients.insert(reference, other_line.into_iter().fold(listed.clone(), Patient::with_line_of_replaced));
            }
        }
        Self { patients, numbered: BTreeMap::new() }
    }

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
