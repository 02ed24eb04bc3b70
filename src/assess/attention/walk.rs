//! Takes a concern through its rows, all at once or a stretch at a time.

use jiff::Timestamp;

use super::concern::Concern;
use super::flag::Flag;
use super::told::Told;
use super::tracker::Tracker;
use super::watches::Carried;
use super::{terms, watches};
use crate::assess::grading::Row;
use crate::assess::timeline::{Running, Timeline};
use crate::ctcae::Rules;

#[derive(Clone)]
pub(super) struct Walk<'s, 'a> {
    rules: &'a Rules,
    tracker: Tracker<'s, 'a>,
    of_term: Running<'s, 'a>,
    of_watch: Carried<'s, 'a>,
}

impl<'s, 'a> Walk<'s, 'a> {
    pub fn new(rules: &'a Rules, concern: Concern<'a>) -> Self {
        Self { rules, tracker: Tracker::new(concern), of_term: Running::default(), of_watch: Carried::default() }
    }

    /// Goes on to a time, given the rows until then. It must not part the halves of a reading.
    pub fn go_through(&mut self, rows: impl Iterator<Item = &'s Row<'a>>, until: Timestamp, now: Timestamp) {
        let Self { rules, tracker, of_term, of_watch } = self;
        tracker.set_clock(now);
        match tracker.concern() {
            Concern::Term(term) => {
                let rows = rows.filter(|row| row.term == Some(term));
                terms::track(rules, &Timeline::stretch(rules, term, rows, of_term, until), tracker)
            }
            Concern::Watch(watch, topic) => watches::track(rules, (watch, topic), rows, until, of_watch, tracker),
        }
    }

    /// Drops the signs that bear on no alert to come.
    pub fn forget(&mut self, told: &[&Told], horizon: Timestamp) {
        self.tracker.forget(told, horizon);
    }

    /// The Flag after these last rows. None if it was never flagged.
    pub fn finish(mut self, rows: impl Iterator<Item = &'s Row<'a>>, now: Timestamp) -> Option<Flag<'s, 'a>> {
        self.go_through(rows, Timestamp::MAX, now);
        self.tracker.finish()
    }
}
