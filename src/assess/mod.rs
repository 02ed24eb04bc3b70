//! From a patient's evidence to results, episodes and flags. The answer depends on the set of evidence alone.

mod chart;
mod episode;
mod flag;
mod limits;
mod measured;
mod reported;
mod result;
mod roster;
mod sample;
mod timeline;

pub use chart::{Chart, Charts};
pub use episode::{Episode, Outcome};
pub use flag::{Level, Spell};
pub use limits::SiteRanges;
pub use result::{Basis, Measured, Row};
pub use roster::{Patient, Roster};
pub use sample::Sample;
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
        let rows = result::rows(self, &patient, &chart.evidence);
        Assessment { rules: self.rules, patient, rows }
    }
}
