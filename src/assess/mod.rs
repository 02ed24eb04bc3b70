//! From a patient's evidence to what it means, in three steps: `grading`, `episodes` and `attention`. The answer
//! depends on the set of evidence, and not on its order.

mod attention;
mod chart;
mod episodes;
mod grading;
mod roster;
mod timeline;

pub use attention::{FlagPeriod, Level};
pub use chart::{Chart, Charts};
pub use episodes::{Episode, Outcome, Step};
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
}

impl<'r> Assessor<'r> {
    pub fn assess<'a>(self, chart: &'a Chart<'r>) -> Assessment<'a> {
        let patient = self.roster.patient(chart);
        let rows = grading::rows(self.rules, self.ranges, &patient, &chart.evidence);
        Assessment { rules: self.rules, patient, rows }
    }
}

impl<'a> Assessment<'a> {
    /// The episodes that are to be written, in order of onset.
    pub fn episodes(&self) -> Vec<Episode<'_, 'a>> {
        episodes::episodes(self.rules, &self.patient, self.course())
    }

    /// Each time that something was or is flagged.
    pub fn flag_periods(&self, now: Timestamp) -> Vec<FlagPeriod<'_, 'a>> {
        attention::flag_periods(self.rules, self.course(), now)
    }

    /// A result that names no patient is part of nobody's course.
    fn course(&self) -> &[Row<'a>] {
        if self.patient.reference.is_some() { &self.rows } else { &[] }
    }
}
