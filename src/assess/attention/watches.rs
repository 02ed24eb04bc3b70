//! A watch's Flag. It stands until a later result shows that something which set it off is over.

use std::cmp::Reverse;

use jiff::Timestamp;

use super::concern::{Concern, Topic};
use super::flag::Sign;
use super::level::Level;
use super::tracker::Tracker;
use crate::assess::grading::{Hit, Row};
use crate::assess::point::{Happening, Point};
use crate::ctcae::{Analyte, Case, Direction, Grade, Noticed, Purpose, Reason, Rules, Watch};

/// What one stretch of a watch's rows leaves for the next.
#[derive(Clone, Default)]
pub(super) struct Carried<'s, 'a> {
    spent: Spent,
    /// Of the periods that set it off and run on.
    ends: Vec<Point<'s, 'a>>,
}

pub(super) fn track<'s, 'a>(
    rules: &'a Rules,
    (watch, topic): (&'a Watch, Option<Topic<'a>>),
    rows: impl Iterator<Item = &'s Row<'a>>,
    until: Timestamp,
    Carried { spent, ends }: &mut Carried<'s, 'a>,
    tracker: &mut Tracker<'s, 'a>,
) {
    let concern = Concern::Watch(watch, topic);
    let hits = |row: &'s Row<'a>| row.hits.iter().filter(move |hit| Concern::of_hit(hit, row) == concern);
    let mut points: Vec<_> =
        rows.flat_map(Row::parts).filter(|row| concern.goes_by(row)).filter_map(Point::of).collect();
    ends.extend(points.iter().filter(|point| hits(point.row).next().is_some()).filter_map(Point::end));
    points.extend(ends.extract_if(.., |end| end.from < until));
    points.sort_by_key(Point::order);

    let now = tracker.now();
    for instant in points.chunk_by(|a, b| a.order() == b.order()) {
        let results = instant.iter().filter(|point| point.is_result());
        let all = results.flat_map(|point| hits(point.row).map(|hit| Sign::new(Level::of_hit(hit), *point, Some(hit))));
        let mut signs: Vec<_> = all.filter(|sign| !sign.hit.is_some_and(|hit| spent.has(hit))).collect();
        // The first is the one to alert. Where its grade alerts too, that makes one alert and not two.
        let place = |sign: &Sign| {
            watch
                .criteria
                .iter()
                .position(|criterion| sign.hit.is_some_and(|hit| std::ptr::eq(hit.criterion, criterion)))
        };
        signs.sort_by_key(|sign| (Reverse((sign.level, Level::of_row(sign.point.row).is_some())), place(sign)));
        let is_over = |old: &Sign, point: &Point| {
            point.can_ease(&old.point)
                && match topic {
                    None => is_leg(point, old) && is_clear(point, watch),
                    Some(_) => says_otherwise(rules, point, old),
                }
        };
        for point in
            instant.iter().filter(|point| point.from <= now && tracker.standing().any(|(_, old)| is_over(old, point)))
        {
            spent.add(point);
        }
        let eases = |old: &Sign| {
            let is_outdone = |new: &Sign| {
                new.level >= old.level
                    && new.point.analyte() == old.point.analyte()
                    && (new.point.row.is_sound() || !old.point.row.is_sound())
            };
            signs.iter().any(is_outdone) || instant.iter().any(|point| is_over(old, point))
        };
        tracker.take(&instant[0], signs.iter().copied(), eases, |tracker, new| repeats(rules, tracker, new));
    }
}

/// Whether a result is of an analyte on which a sign rests.
fn is_leg(point: &Point, sign: &Sign) -> bool {
    let Some((analyte, hit)) = point.analyte().zip(sign.hit) else { return false };
    let partner = hit.partner.as_ref().map(|partner| partner.reading.analyte);
    // A white count may have stood in for neutrophils, and a count of them is better.
    let is_its_part = |leg: &Analyte| analyte.at_most == Some(leg.index);
    [sign.point.analyte(), partner].into_iter().flatten().any(|leg| leg == analyte || is_its_part(leg))
}

fn is_clear(point: &Point, watch: &Watch) -> bool {
    point
        .row
        .measurement()
        .is_some_and(|measured| Case { purpose: Purpose::Watch, ..measured.case() }.is_clear_of(watch))
}

/// For a watch that goes by a finding: whether a later result is one that would have had it, had it still held.
fn says_otherwise(rules: &Rules, point: &Point, old: &Sign) -> bool {
    let row = point.row;
    if point.happening == Happening::PeriodEnds {
        return std::ptr::eq(row, old.point.row);
    }
    let has_unknown_grade =
        rules.noticed(Noticed::UnknownTermGrade).is_some_and(|finding| row.item.findings().get(finding).is_some());
    match (row.measurement(), Topic::of(old.point.row)) {
        (Some(_), Some(Topic::Term(_))) => {
            point.follows(&old.point) && row.grades.is_some_and(|grades| grades.grade == Grade::NONE)
        }
        (Some(_), _) => true,
        (None, Some(Topic::Symptom(_))) => {
            let is_still_met = row.hits.iter().any(|hit| old.hit.is_some_and(|old| old.watch == hit.watch));
            row.scored().is_some_and(|scored| scored.composite.is_some()) && !is_still_met
        }
        (None, _) => {
            let is_usable = row.grades.is_some() || row.reasons.contains(Reason::PartOfAnotherResult);
            has_unknown_grade || (is_usable && !row.is_bare_presence())
        }
    }
}

fn repeats(rules: &Rules, tracker: &Tracker, new: &Sign) -> Option<usize> {
    let is_fresh = |old: &Sign| new.point.from.duration_since(old.point.from) <= rules.policy.watch_memory;
    // Each report is somebody's call for help. And a critical low is news after a critical high.
    let side = |sign: &Sign| sign.point.row.measurement().map(|measured| measured.sample.reading.is(Direction::Low));
    let is_same_kind = |old: &Sign| match (new.hit.and_then(|hit| hit.criterion.analyte.as_ref()), side(new)) {
        (Some(_), _) => true,
        (None, Some(_)) => side(old) == side(new) && old.point.row.term == new.point.row.term,
        (None, None) => std::ptr::eq(old.point.row, new.point.row) || old.shares_a_sitting_with(new),
    };
    tracker
        .standing()
        .find(|(_, old)| old.speaks_for(new) && is_fresh(old) && is_same_kind(old))
        .map(|(place, _)| place)
}

/// When each analyte last came back to normal and so eased the Flag. Its results from before then have been heard.
#[derive(Clone, Default)]
struct Spent(std::collections::BTreeMap<usize, Timestamp>);

impl Spent {
    fn add(&mut self, point: &Point) {
        self.0.extend(point.analyte().map(|analyte| (analyte.index, point.from)));
    }

    fn has(&self, hit: &Hit) -> bool {
        let partner = hit.partner.as_ref().map(|partner| &partner.reading);
        partner.is_some_and(|partner| partner.at < self.0.get(&partner.analyte.index).copied())
    }
}
