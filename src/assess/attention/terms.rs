//! A term's Flag, which goes by its grades.

use std::cmp::Reverse;

use super::flag::Sign;
use super::level::Level;
use super::tracker::Tracker;
use crate::assess::point::{Happening, Point};
use crate::assess::timeline::Timeline;
use crate::ctcae::{Nature, Reason, Rules, Term};

pub(super) fn track<'s, 'a>(rules: &Rules, timeline: &Timeline<'s, 'a>, tracker: &mut Tracker<'s, 'a>) {
    let term = timeline.term;
    for instant in timeline.instants() {
        let mut signs: Vec<_> =
            instant.iter().filter_map(|point| Some(Sign::new(level(point)?, *point, None))).collect();
        signs.sort_by_key(|sign| Reverse(sign.level));
        let eases = |old: &Sign| {
            let mut newer = instant.iter().filter(|point| point.follows(&old.point));
            let is_outdone = newer.clone().any(|point| {
                level(point).is_some_and(|level| level.covers(old.level))
                    && (point.row.is_sound() || !old.point.row.is_sound())
            });
            is_outdone
                || (newer.clone().any(|point| point.replaces(&old.point))
                    && !newer.any(|point| leaves_open(point, old)))
        };
        tracker.take(&instant[0], signs.into_iter(), eases, |tracker, sign| repeats(rules, term, tracker, sign));
    }
}

fn level(point: &Point) -> Option<Level> {
    Level::of_row(point.row).filter(|_| point.happening != Happening::PeriodEnds)
}

/// Whether a result is milder than a sign only because it says less: a symptom that is "still there", or a fever
/// without a new neutrophil count.
fn leaves_open(point: &Point, old: &Sign) -> bool {
    let wants_a_reading =
        [Reason::NoPartner, Reason::UnprovenDuration, Reason::CensoredValue, Reason::UnknownPercentile]
            .iter()
            .any(|why| point.row.reasons.contains(*why));
    let may_be_as_bad =
        point.row.is_bare_presence() && point.is_result() && !point.row.reasons.contains(Reason::NoSeverity);
    match level(point) {
        None => {
            let may_be_flagged = point.row.thresholds().flag_from.is_some_and(|from| point.danger().ceiling >= from);
            may_be_as_bad || (may_be_flagged && (wants_a_reading || point.measured().is_none()))
        }
        Some(level) => level < old.level && point.row.is_bare_presence(),
    }
}

fn repeats(rules: &Rules, term: &Term, tracker: &Tracker, new: &Sign) -> Option<usize> {
    let (policy, age) = (&rules.policy, |old: &Sign| new.point.from.duration_since(old.point.from));
    if !new.point.is_result() {
        return tracker.newest_of(new.point.row);
    }
    if term.nature == Nature::Single {
        return None;
    }
    // A result of another kind may have stood for months, for want of a repeat.
    let is_alike = |old: &Sign| new.point.follows(&old.point) || age(old) <= policy.partner_within;
    let standing =
        tracker.standing().find(|(_, old)| old.speaks_for(new) && is_alike(old) && age(old) <= policy.term_memory);
    let may_be_quiet = policy.quiet_within.is_positive() && new.level.grade() <= policy.quiet_up_to;
    let lately = tracker.newest_sound().filter(|(_, old)| may_be_quiet && age(old) <= policy.quiet_within);
    let quietens = lately.filter(|(_, old)| old.speaks_for(new)).max_by_key(|(place, _)| *place);
    standing.or(quietens).map(|(place, _)| place)
}
