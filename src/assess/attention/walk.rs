//! Takes a concern through its rows, all at once or a stretch at a time.

use jiff::Timestamp;

use super::concern::Concern;
use super::flag::Flag;
use super::told::Told;
use super::tracker::Tracker;
use super::watches::Spent;
use super::{terms, watches};
use crate::assess::grading::Row;
use crate::ctcae::Rules;

#[derive(Clone)]
pub(super) struct Walk<'s, 'a> {
    rules: &'a Rules,
    tracker: Tracker<'s, 'a>,
    spent: Spent,
}

impl<'s, 'a> Walk<'s, 'a> {
    pub fn new(rules: &'a Rules, concern: Concern<'a>) -> Self {
        Self { rules, tracker: Tracker::new(concern), spent: Spent::default() }
    }

    /// No period or reading may run from one stretch of rows into the next.
    pub fn go_through(&mut self, rows: impl Iterator<Item = &'s Row<'a>>, now: Timestamp) {
        let Self { rules, tracker, spent } = self;
        tracker.set_clock(now);
        match tracker.concern() {
            Concern::Term(term) => terms::track(rules, term, rows, tracker),
            Concern::Watch(watch, topic) => watches::track(rules, (watch, topic), rows, tracker, spent),
        }
    }

    /// Drops the signs that bear on no alert to come. All must be too old to be news.
    pub fn forget(&mut self, told: &[&Told]) {
        self.tracker.forget(told);
    }

    /// The Flag after these last rows. None if it was never flagged.
    pub fn finish(mut self, rows: impl Iterator<Item = &'s Row<'a>>, now: Timestamp) -> Option<Flag<'s, 'a>> {
        self.go_through(rows, now);
        self.tracker.finish()
    }
}
