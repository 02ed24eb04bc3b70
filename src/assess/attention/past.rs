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
    /// `horizon` only those that still bear on alerts. No result may come that is placed before it.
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
            walk.go_through(waiting.extract_if(.., |row| Point::of(row).is_none_or(|point| point.from < cut)), now);
            walk.forget(told.of(key));

            let rest = waiting.iter().chain(recent.of(concern)).copied();
            flags.extend(Walk::finish(walk.clone(), rest, now));
        }
        flags
    }
}

/// The latest time across which no period or reading runs, and before which nothing is recent by the horizon.
fn clean_cut(rules: &Rules, concern: Concern, rows: &[&Row], horizon: Timestamp) -> Timestamp {
    let is_paired = matches!(concern, Concern::Term(term) if term.paired);
    let mut points: Vec<_> = rows.iter().flat_map(|row| row.parts()).filter_map(Point::of).collect();
    points.sort_by_key(|point| point.from);
    let mut cut = horizon;
    for point in points.iter().rev() {
        let may_be_half = is_paired && cut.duration_since(point.from) < rules.policy.pair_within;
        if may_be_half || point.lasts_until(cut) || point.is_recent(horizon, true) {
            cut = cut.min(point.from);
        }
    }
    cut
}
