//! The third step: danger now, whether or not treatment caused it. Terms and watches raise Flags, and what is news
//! in a Flag calls for an alert.

mod concern;
mod flag;
mod level;
mod news;
mod occasion;
mod terms;
mod watches;

use std::collections::BTreeMap;

pub use concern::{Concern, Topic};
pub use flag::{Flag, Sign};
use jiff::Timestamp;
pub use level::Level;
pub use news::{News, Told, heard, news};
pub use occasion::Occasion;

use super::grading::Row;
use crate::ctcae::Rules;

/// By key, all that these rows give cause to flag.
pub type Concerns<'a> = BTreeMap<String, Concern<'a>>;

pub fn concerns<'a>(rows: &[Row<'a>]) -> Concerns<'a> {
    let mut found = Vec::new();
    for row in rows.iter().flat_map(Row::parts) {
        let by_grade = row.term.filter(|_| Level::of_row(row).is_some()).map(Concern::Term);
        for concern in by_grade.into_iter().chain(row.hits.iter().map(|hit| Concern::of_hit(hit, row))) {
            if !found.contains(&concern) {
                found.push(concern);
            }
        }
    }
    found.into_iter().map(|concern| (concern.key(), concern)).collect()
}

/// A Flag for each concern that was ever flagged.
pub fn flags<'s, 'a>(
    rules: &'a Rules,
    concerns: &Concerns<'a>,
    rows: &'s [Row<'a>],
    now: Timestamp,
) -> Vec<Flag<'s, 'a>> {
    concerns.values().filter_map(|concern| flag(rules, *concern, rows.iter(), now)).collect()
}

/// None if it was never flagged.
pub fn flag<'s, 'a>(
    rules: &'a Rules,
    concern: Concern<'a>,
    rows: impl Iterator<Item = &'s Row<'a>>,
    now: Timestamp,
) -> Option<Flag<'s, 'a>> {
    match concern {
        Concern::Term(term) => terms::flag(rules, term, rows, now),
        Concern::Watch(watch, topic) => watches::flag(rules, watch, topic, rows, now),
    }
}
