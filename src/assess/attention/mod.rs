//! The third step: danger now, whether or not treatment caused it. Terms and watches raise Flags, and what is news
//! in a Flag calls for an alert.

mod concern;
mod flag;
mod level;
mod news;
mod occasion;
mod past;
mod rows;
mod terms;
mod told;
mod tracker;
mod walk;
mod watches;

use std::cell::LazyCell;
use std::collections::BTreeMap;

pub use concern::{Concern, Topic};
pub use flag::{Flag, Sign};
use jiff::Timestamp;
pub use level::Level;
pub use news::{News, news};
pub use occasion::Occasion;
pub use past::Past;
use rows::RowsByConcern;
pub use told::{Shown, Told, heard};
use walk::Walk;

use super::grading::Row;
use crate::ctcae::Rules;

/// By key, all that these rows give cause to flag.
pub type Concerns<'a> = BTreeMap<String, Concern<'a>>;

pub fn concerns<'a>(rows: &[Row<'a>]) -> Concerns<'a> {
    let mut found = Concerns::new();
    for row in rows.iter().flat_map(Row::parts) {
        let by_grade = row.term.filter(|_| Level::of_row(row).is_some()).map(Concern::Term);
        let all = by_grade.into_iter().chain(row.hits.iter().map(|hit| Concern::of_hit(hit, row)));
        found.extend(all.map(|concern| (concern.key(), concern)));
    }
    found
}

/// A Flag for each concern that was ever flagged.
pub fn flags<'s, 'a>(
    rules: &'a Rules,
    concerns: &Concerns<'a>,
    rows: &'s [Row<'a>],
    now: Timestamp,
) -> Vec<Flag<'s, 'a>> {
    let rows = LazyCell::new(|| RowsByConcern::new(rows));
    concerns.values().filter_map(|concern| flag(rules, *concern, rows.of(*concern).iter().copied(), now)).collect()
}

/// None if it was never flagged.
pub fn flag<'s, 'a>(
    rules: &'a Rules,
    concern: Concern<'a>,
    rows: impl Iterator<Item = &'s Row<'a>>,
    now: Timestamp,
) -> Option<Flag<'s, 'a>> {
    Walk::new(rules, concern).finish(rows, now)
}
