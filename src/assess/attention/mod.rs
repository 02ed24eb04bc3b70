//! The third step: danger now, whether or not treatment caused it. Terms and watches raise Flags, and what is news
//! in a Flag calls for an alert.

mod concern;
mod flag;
mod level;
mod news;
mod occasion;
mod terms;
mod told;
mod tracker;
mod watches;

use std::collections::BTreeMap;

pub use concern::{Concern, Topic};
pub use flag::{Flag, Sign};
use foldhash::HashMap;
use jiff::Timestamp;
pub use level::Level;
pub use news::{News, news};
pub use occasion::Occasion;
pub use told::{Shown, Told, heard};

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

/// What all the rows of some concerns have in common.
#[derive(PartialEq, Eq, Hash)]
enum Subject<'a> {
    Term(usize),
    Code(&'a str),
}

impl<'a> Subject<'a> {
    fn of(concern: Concern<'a>) -> Option<Self> {
        match concern {
            Concern::Term(term) | Concern::Watch(_, Some(Topic::Term(term))) => Some(Self::Term(term.index)),
            Concern::Watch(_, Some(Topic::Code(code))) => Some(Self::Code(code)),
            Concern::Watch(..) => None,
        }
    }

    fn of_row(row: &Row<'a>) -> Option<Self> {
        match (row.term, Topic::of(row)) {
            (Some(term), _) => Some(Self::Term(term.index)),
            (None, Some(Topic::Code(code))) => Some(Self::Code(code)),
            (None, _) => None,
        }
    }
}

/// A Flag for each concern that was ever flagged.
pub fn flags<'s, 'a>(
    rules: &'a Rules,
    concerns: &Concerns<'a>,
    rows: &'s [Row<'a>],
    now: Timestamp,
) -> Vec<Flag<'s, 'a>> {
    // A course can have as many terms and unknown codes as it has rows, so each has its own rows picked out at once.
    let mut picked: HashMap<_, Vec<&Row>> =
        concerns.values().filter_map(|concern| Some((Subject::of(*concern)?, Vec::new()))).collect();
    for row in rows {
        if let Some(own) = Subject::of_row(row).and_then(|subject| picked.get_mut(&subject)) {
            own.push(row);
        }
    }
    let flag = |concern: &Concern<'a>| match Subject::of(*concern) {
        Some(subject) => flag(rules, *concern, picked[&subject].iter().copied(), now),
        None => flag(rules, *concern, rows.iter(), now),
    };
    concerns.values().filter_map(flag).collect()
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
