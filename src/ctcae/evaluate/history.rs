//! A patient's other readings, and how each stands to a comparison. That is worked out once for a whole series, so that
//! a result costs the same however many others are near it.

use std::rc::Rc;

use crate::ctcae::{Analyte, Baseline, Reading, Truth};
use crate::memo::Memo;

/// Each list is by the analyte's index.
#[derive(Debug)]
pub struct History<'r> {
    /// The readings that have a time, in its order.
    pub series: Vec<Vec<Reading<'r>>>,
    /// For each line of treatment.
    pub baselines: Vec<Vec<Option<Reading<'r>>>>,
    /// By how many hours two readings may be further apart than the duration that they are to show.
    pub(super) gap_hours: i64,
    pub(super) instants: Memo<Question, Rc<[Instant]>>,
    pub(super) candidates: Memo<Question, Rc<[Candidates]>>,
}

/// All that a comparison of other readings depends on.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Question {
    /// By its address.
    pub comparison: usize,
    pub is_for_a_watch: bool,
    /// The line of treatment whose baseline it goes by.
    pub line: Option<usize>,
}

/// The readings of one time, of which the worst counts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Instant {
    pub at: jiff::Timestamp,
    pub truth: Truth,
    /// The place of the first instant of the unbroken run that has met the comparison until this one.
    pub run_from: usize,
}

/// The readings of one analyte that serve equally well as a partner, by their places in its series.
#[derive(Debug)]
pub(super) struct Candidates {
    pub analyte: usize,
    pub places: Vec<usize>,
}

impl<'r> History<'r> {
    pub fn new(analytes: usize, lines: usize, gap_hours: i64) -> Self {
        Self {
            series: vec![Vec::new(); analytes],
            baselines: vec![vec![None; analytes]; lines],
            gap_hours,
            instants: Memo::default(),
            candidates: Memo::default(),
        }
    }

    pub fn baseline_of(&self, analyte: &Analyte, line: usize) -> Option<&Reading<'r>> {
        self.baselines.get(line)?.get(analyte.index)?.as_ref()
    }

    /// A line's baseline for a reading, in that reading's unit.
    pub fn baseline(&self, reading: &Reading, line: usize) -> Option<Baseline<'_, 'r>> {
        let baseline = self.baseline_of(reading.analyte, line)?;
        Some(Baseline {
            line,
            reading: baseline,
            value: Some(baseline.unit.convert_interval(&baseline.value, reading.unit)?),
        })
    }
}
