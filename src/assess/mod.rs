//! From a patient's evidence to what it means, in three steps: `grading`, `episodes` and `attention`. The answer
//! depends on the set of evidence and on the time, and not on the order in which evidence came.

mod attention;
mod chart;
mod episodes;
mod grading;
mod roster;
mod timeline;

pub use attention::{FlagPeriod, Level};
pub use chart::{Chart, Charts};
pub use episodes::{Episode, Outcome, Step};
use grading::{Course, Dating};
pub use grading::{GradedFrom, Measured, Row, Sample, SiteRanges};
use jiff::Timestamp;
pub use roster::{Patient, Roster};
pub use timeline::Point;

use crate::ctcae::Rules;

/// Grades by one site's rules, ranges and roster.
#[derive(Clone, Copy)]
pub struct Assessor<'r> {
    pub rules: &'r Rules,
    pub ranges: &'r SiteRanges,
    pub roster: &'r Roster,
}

/// One patient's results: a row for each piece of evidence and term, in order of time.
pub struct Assessment<'a> {
    pub rules: &'a Rules,
    pub patient: Patient,
    pub rows: Vec<Row<'a>>,
    now: Timestamp,
}

impl<'r> Assessor<'r> {
    pub fn assess<'a>(self, chart: &'a Chart<'r>, now: Timestamp) -> Assessment<'a> {
        let patient = self.roster.patient(chart);
        let dating = Dating::new(&self.rules.policy, &patient, &chart.evidence, now);
        let evidence: Vec<_> = chart.evidence.iter().collect();
        let rows = Course::new(self.rules, self.ranges, &patient, dating, &evidence).rows(0);
        Assessment { rules: self.rules, patient, rows, now }
    }
}

impl<'a> Assessment<'a> {
    /// The episodes that are to be written, in order of onset.
    pub fn episodes(&self) -> Vec<Episode<'_, 'a>> {
        episodes::episodes(self.rules, &self.patient, self.course())
    }

    /// Each time that something was or is flagged.
    pub fn flag_periods(&self) -> Vec<FlagPeriod<'_, 'a>> {
        attention::flag_periods(self.rules, self.course(), self.now)
    }

    /// A result that names no patient is part of nobody's course.
    fn course(&self) -> &[Row<'a>] {
        if self.patient.reference.is_some() { &self.rows } else { &[] }
    }
}
