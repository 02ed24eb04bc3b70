//! From a patient's evidence to what it means, in three steps: `grading`, `episodes` and `attention`. The answer
//! depends on the set of evidence and on the time, and not on the order in which evidence came.

mod assessment;
mod attention;
mod by_result;
mod chart;
mod episodes;
mod excerpt;
mod grading;
mod patient;
mod point;
mod readiness;
mod replay;
mod roster;
mod stages;
mod timeline;
mod treatment;

pub use attention::{Concern, Flag, Level, News, Occasion, Shown, Sign, Told, Topic, news};
pub use by_result::RowsByResult;
pub use chart::{Chart, Charts};
pub use episodes::{Account, Episode, Outcome, Step};
pub use excerpt::{Cut, Excerpt};
pub use grading::{GradedFrom, Hit, Measured, Row, Sample, SiteRanges};
use jiff::Timestamp;
pub use patient::Patient;
pub use point::{Happening, Point};
pub use readiness::{AsOf, Check, Status};
pub use replay::{Arrivals, Audience};
pub use roster::{Listed, Roster, Unmatched};
pub use stages::{ByStage, Stage};
pub use treatment::{Cycle, Demand, Line, Place, Regimen, Regimens, Rule, Subject};

use crate::ctcae::Rules;

/// Grades by one site's rules and tables.
#[derive(Clone, Copy)]
pub struct Assessor<'r> {
    pub rules: &'r Rules,
    pub ranges: &'r SiteRanges,
    pub roster: &'r Roster,
    pub regimens: &'r Regimens,
}

/// One patient's results: a row for each piece of evidence and term, in order of time.
pub struct Assessment<'a> {
    pub rules: &'a Rules,
    pub patient: Patient,
    pub rows: Vec<Row<'a>>,
    now: Timestamp,
    is_merged: bool,
    /// For an excerpt: the rows tell nothing of an episode that was over before then.
    pub settled_before: Timestamp,
}
