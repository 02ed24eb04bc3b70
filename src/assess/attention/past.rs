//! The Flags of a course that grows at its end, without going through its past each time.

use foldhash::HashMap;
use jiff::Timestamp;

use super::Concerns;
use super::concern::Concern;
use super::flag::Flag;
use super::rows::RowsByConcern;
use super::told::{Told, ToldByKey};
use super::walk::Walk;
use crate::assess::grading::Row;
use crate::assess::point::Point;
use crate::ctcae::Rules;

/// The rows that no later result can change, and how far each concern has been taken through them.
pub struct Past<'s, 'a> {
    rules: &'a Rules,
    rows: RowsByConcern<'s, 'a>,
    by_key: HashMap<String, Progress<'s, 'a>>,
}

struct Progress<'s, 'a> {
    walk: Walk<'s, 'a>,
    /// How many of the concern's rows have been walked, or wait to be.
    seen: usize,
    waiting: Vec<&'s Row<'a>>,
}

impl<'s, 'a> Past<'s, 'a> {
    pub fn new(rules: &'a Rules) -> Self {
        Self { rules, rows: RowsByConcern::default(), by_key: HashMap::default() }
    }

    pub fn add(&mut self, rows: &'s [Row<'a>]) {
        self.rows.add(rows);
    }

    /// As `flags` would give them for all these rows and the `recent` ones, but of the signs from before the
    /// `horizon` only those that still bear on alerts. All the rows from before it must have been added.
    pub fn flags<'t>(
        &mut self,
        concerns: &Concerns<'a>,
        recent: &'t [Row<'a>],
        told: &[Told],
        horizon: Timestamp,
        now: Timestamp,
    ) -> Vec<Flag<'t, 'a>>
    where
        's: 't,
    {
        let (rules, recent, told) = (self.rules, RowsByConcern::new(recent), ToldByKey::new(told));
        let mut flags = Vec::new();
        for (key, &concern) in concerns {
            let start = || Progress { walk: Walk::new(rules, concern), seen: 0, waiting: Vec::new() };
            let Progress { walk, seen, waiting } = self.by_key.entry(key.clone()).or_insert_with(start);
            let unseen = &self.rows.of(concern)[*seen..];
            waiting.extend(unseen.iter().filter(|row| row.parts().any(|part| concern.goes_by(part))));
            *seen += unseen.len();

            let cut = clean_cut(rules, concern, waiting, horizon);
            let old = waiting.extract_if(.., |row| Point::of(row).is_none_or(|point| point.from < cut));
            walk.go_through(old, cut, now);
            walk.forget(told.of(key), cut);

            let rest = waiting.iter().chain(recent.of(concern)).copied();
            flags.extend(Walk::finish(walk.clone(), rest, now));
        }
        flags
    }
}

/// The latest time, up to the horizon, that falls between no two halves of a reading.
fn clean_cut(rules: &Rules, concern: Concern, rows: &[&Row], horizon: Timestamp) -> Timestamp {
    if !matches!(concern, Concern::Term(term) if term.paired) {
        return horizon;
    }
    let mut cut = horizon;
    for point in rows.iter().rev().filter_map(|row| Point::of(row)) {
        if cut.duration_since(point.from) < rules.policy.pair_within {
            cut = cut.min(point.from);
        }
    }
    cut
}
