//! A course as it would have unfolded, had each result arrived at its own time.
//!
//! A new result can change only the rows of the last few days, so those alone are graded again, from the evidence
//! that is near enough to bear on them.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};

use super::attention::{self, Flag};
use super::grading::{Course, Dating, GradedFrom, Row, SiteRanges, is_childs_height};
use super::patient::Patient;
use crate::ctcae::{Reach, Reason, Rules};
use crate::intake::{Evidence, Item, Moment};

/// How things stood just after the results of one instant had come.
pub struct Arrival<'s, 'a> {
    pub at: Timestamp,
    /// Those that it could have changed.
    pub flags: Vec<Flag<'s, 'a>>,
    /// It changed nothing about the results from before then.
    pub settled_before: Timestamp,
}

pub(super) fn replay<'a>(
    (rules, ranges, patient, dating): (&'a Rules, &'a SiteRanges, &Patient, Dating),
    evidence: &'a [Evidence<'a>],
    mut each: impl FnMut(Arrival<'_, 'a>),
) {
    let matters = |one: &&Evidence| one.at.is_some() && !one.items.iter().all(|item| matches!(item, Item::Unmapped(_)));
    let evidence: Vec<_> = evidence.iter().filter(matters).collect();
    let time = |one: &Evidence| one.at.map_or(Timestamp::MIN, Moment::instant);
    let first_from = |from: Timestamp| evidence.partition_point(|one| time(one) < from);
    let earlier = |at: Timestamp, by: SignedDuration| at.saturating_sub(by).unwrap_or(Timestamp::MIN);
    let Reach { back: reach, ahead: reach_ahead } = rules.reach();
    let near_start = |start: Moment| {
        first_from(earlier(start.instant(), rules.policy.baseline_age + reach))
            ..first_from(earlier(start.latest_instant(), -reach_ahead))
    };
    let baselines = patient.lines.iter().filter_map(|line| line.start).flat_map(near_start);
    let heights = (0..evidence.len()).filter(|place| is_childs_height(evidence[*place], rules, patient));
    let lasting: BTreeSet<usize> = baselines.chain(heights).collect();

    let (mut rows, mut arrived) = (Vec::<Row>::new(), 0);
    // Any later result may show that a bare 5 was no death.
    let mut five_since = Timestamp::MAX;
    for instant in evidence.chunk_by(|a, b| time(a) == time(b)) {
        let at = time(instant[0]);
        if patient.demographics.death.and_then(|death| death.at).is_some_and(|died| at > died.latest_instant()) {
            break;
        }
        arrived += instant.len();
        let settled_before = earlier(at, reach_ahead).min(five_since);
        let (near, unsettled) = (first_from(earlier(settled_before, reach)), first_from(settled_before));
        let known: Vec<_> = lasting.range(..near).copied().chain(near..arrived).map(|place| evidence[place]).collect();
        let fresh = Course::new(rules, ranges, patient, dating, &known).rows(known.len() - (arrived - unsettled));

        let settled = rows.partition_point(|row| time(row.evidence) < settled_before);
        let mut concerns = attention::concerns(&rows[settled..]);
        concerns.append(&mut attention::concerns(&fresh));
        let is_open = |row: &&Row| {
            matches!(row.graded_from, GradedFrom::Reported(report, None) if report.is_bare_five())
                && !row.reasons.contains(Reason::DoubtfulDeath)
        };
        five_since = fresh.iter().find(is_open).map_or(Timestamp::MAX, |row| time(row.evidence));
        rows.splice(settled.., fresh);
        each(Arrival { at, flags: attention::flags(rules, &concerns, &rows, at), settled_before });
    }
}
