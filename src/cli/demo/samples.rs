//! The demo's invented patients.

use jiff::civil::Date;
use jiff::{Span, Timestamp};

pub const ROSTER: &str = include_str!("../../../fixtures/demo/roster.csv");
pub const REGIMENS: &str = include_str!("../../../config/regimens.csv");
/// Each with the key of its title.
pub const COURSES: [(&str, &str); 3] = [
    (include_str!("../../../fixtures/demo/chemotherapy.ndjson"), "demo.chemotherapy"),
    (include_str!("../../../fixtures/demo/checkpoint-inhibitor.ndjson"), "demo.checkpoint-inhibitor"),
    (include_str!("../../../fixtures/demo/jlac10.ndjson"), "demo.japanese-hospital"),
];
/// The day of the last result.
pub const LAST_DAY: &str = "2026-03-16";
/// For the review screen: the patients' names, and some last results that call for a person.
pub const FOR_REVIEW: &str = include_str!("../../../fixtures/review.ndjson");

/// How far the samples' dates are moved.
#[derive(Clone, Copy, Default)]
pub struct Shift(Span);

impl Shift {
    /// So that the last results are yesterday's, and the treatment goes on.
    pub fn to_the_present() -> Self {
        let yesterday = jiff::tz::Offset::UTC.to_datetime(Timestamp::now()).date().yesterday();
        Self(LAST_DAY.parse::<Date>().and_then(|last| last.until(yesterday?)).unwrap_or_default())
    }

    /// A sample's text, with each date of the samples' year moved.
    pub fn applied_to(self, text: &str) -> String {
        const LENGTH: usize = LAST_DAY.len();
        let (mut moved, mut rest) = (String::new(), text);
        while let Some((before, from)) = rest.find(&LAST_DAY[..5]).map(|at| rest.split_at(at)) {
            let (date, after) = from.split_at_checked(LENGTH).unwrap_or((from, ""));
            moved += before;
            moved +=
                &date.parse::<Date>().map_or_else(|_| date.to_owned(), |date| date.saturating_add(self.0).to_string());
            rest = after;
        }
        moved + rest
    }
}
