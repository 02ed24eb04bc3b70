//! Builds a Flag, an instant at a time.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::concern::Concern;
use super::flag::{Flag, Sign};
use super::level::Level;
use super::told::{Told, heard_through, levels_told};
use crate::assess::grading::{CROWD, Row};
use crate::assess::point::Point;
use crate::memo::address;

#[derive(Clone)]
pub(super) struct Tracker<'s, 'a> {
    flag: Flag<'s, 'a>,
    period: usize,
    /// The place of the newest sound sign of each level.
    newest_sound: BTreeMap<Level, usize>,
    /// And of each report's, by its row's address.
    newest_of_report: BTreeMap<usize, usize>,
}

impl<'s, 'a> Tracker<'s, 'a> {
    pub fn new(concern: Concern<'a>) -> Self {
        let (signs, standing, now) = (Vec::new(), Vec::new(), Timestamp::MIN);
        let flag =
            Flag { concern, signs, standing, raised: 0, reached: 0, latest: 0, cleared: None, waits_until: None, now };
        Self { flag, period: 0, newest_sound: BTreeMap::new(), newest_of_report: BTreeMap::new() }
    }

    pub fn concern(&self) -> Concern<'a> {
        self.flag.concern
    }

    pub fn now(&self) -> Timestamp {
        self.flag.now
    }

    pub fn set_clock(&mut self, now: Timestamp) {
        self.flag.now = now;
    }

    /// The newest sound sign of each level, with its place.
    pub fn newest_sound(&self) -> impl Iterator<Item = (usize, &Sign<'s, 'a>)> {
        self.newest_sound.values().map(|at| (*at, &self.flag.signs[*at]))
    }

    /// The place of the newest sign that a report has given.
    pub fn newest_of(&self, report: &Row) -> Option<usize> {
        self.newest_of_report.get(&address(report)).copied()
    }

    /// The newest first.
    pub fn standing(&self) -> impl Iterator<Item = (usize, &Sign<'s, 'a>)> {
        self.flag.standing.iter().rev().map(|at| (*at, &self.flag.signs[*at]))
    }

    /// Takes in one instant: its new signs, the worst first, and which standing ones it eases. `repeats` finds the
    /// earlier sign that a new one repeats.
    pub fn take(
        &mut self,
        at: &Point,
        new: impl Iterator<Item = Sign<'s, 'a>>,
        eases: impl Fn(&Sign) -> bool,
        repeats: impl Fn(&Self, &Sign) -> Option<usize>,
    ) {
        let (first_new, level_before) = (self.flag.signs.len(), self.standing().map(|(_, sign)| sign.level).max());
        for sign in new {
            let sign = Sign { repeats: repeats(self, &sign), period: self.period, ..sign };
            self.add(sign);
        }
        let Flag { signs, standing, waits_until, now, .. } = &mut self.flag;
        // What is still to come eases nothing that is here now.
        let must_wait = |old: &Sign| at.from > *now && old.point.from <= *now;
        standing.retain(|place| {
            let (old, is_eased) = (&signs[*place], *place < first_new && eases(&signs[*place]));
            if is_eased && must_wait(old) {
                waits_until.get_or_insert(at.from);
            }
            !is_eased || must_wait(old)
        });
        self.show(at, first_new, level_before);
    }

    fn add(&mut self, sign: Sign<'s, 'a>) {
        let place = self.flag.signs.len();
        self.newest_sound.extend(sign.point.row.is_sound().then_some((sign.level, place)));
        self.newest_of_report.extend(sign.point.report().map(|_| (address(sign.point.row), place)));
        self.flag.signs.push(sign);
        self.flag.standing.push(place);
        if self.flag.standing.len() > CROWD {
            self.thin_out(&sign);
        }
    }

    /// Of a crowd of signs that are alike, the first few stand for the rest, with the worst and the last to end.
    fn thin_out(&mut self, new: &Sign) {
        let Flag { signs, standing, .. } = &mut self.flag;
        let cause = |sign: &Sign| {
            let partner = sign.hit.and_then(|hit| hit.partner.as_ref()).map(|partner| partner.reading.analyte.index);
            (sign.level, sign.hit.map(|hit| address(hit.criterion)), partner)
        };
        let is_alike = |place: &usize| cause(&signs[*place]) == cause(new) && signs[*place].point.is_like(&new.point);
        let the_rest: Vec<_> = standing.iter().copied().filter(is_alike).skip(CROWD).collect();
        let worst = the_rest.iter().max_by_key(|place| signs[**place].extent());
        let last_to_end = the_rest.iter().max_by_key(|place| signs[**place].point.end().map(|end| end.from));
        standing.retain(|place| !the_rest.contains(place) || [worst, last_to_end].contains(&Some(place)));
    }

    fn show(&mut self, at: &Point, first_new: usize, level_before: Option<Level>) {
        let worst =
            self.standing().min_by_key(|(place, sign)| (std::cmp::Reverse((sign.level, sign.point.from)), *place));
        let worst = worst.map(|(place, sign)| (place, sign.level));
        let flag = &mut self.flag;
        match (level_before, worst) {
            (None, None) => {}
            (Some(_), None) => (flag.cleared, self.period) = (Some(at.at), self.period + 1),
            (None, Some((place, _))) => {
                (flag.raised, flag.reached, flag.latest, flag.cleared) = (first_new, place, place, None)
            }
            (Some(before), Some((place, level)))
                if before == level && (place < first_new || flag.signs[place].repeats.is_some()) =>
            {
                flag.latest = place
            }
            (Some(_), Some((place, _))) => (flag.reached, flag.latest) = (place, place),
        }
    }

    /// Keeps only the signs that a later one can repeat, ease or be worse than, and those through which people heard
    /// of them. All are from before the `horizon`, since when a result must be recent to be news.
    pub fn forget(&mut self, told: &[&Told], horizon: Timestamp) {
        let flag = &mut self.flag;
        let Some(last) = flag.signs.len().checked_sub(1) else { return };
        let levels = levels_told(flag, told);
        let heard_through = heard_through(flag, &levels);
        // A long period stays recent. Whether it is news may then go by any other sign.
        let is_recent = |sign: &Sign| sign.point.is_result() && sign.point.is_recent(horizon, true);
        if flag.signs.iter().zip(&heard_through).any(|(sign, through)| through.is_none() && is_recent(sign)) {
            return;
        }
        self.newest_of_report.retain(|_, place| flag.signs[*place].point.lasts_until(horizon));
        let in_period = (0..=last).filter(|place| flag.signs[*place].period == self.period);
        let mildest_told =
            in_period.filter(|place| !levels[*place].is_empty()).min_by_key(|place| levels[*place].last());

        let mut kept = BTreeSet::from([flag.raised, flag.reached, flag.latest, last]);
        kept.extend(flag.standing.iter().chain(&mildest_told));
        kept.extend(self.newest_sound.values().chain(self.newest_of_report.values()));
        kept.extend(Vec::from_iter(kept.iter().filter_map(|place| heard_through[*place])));
        let kept = Vec::from_iter(kept);

        let new_place = |place: usize| kept.partition_point(|other| *other < place);
        let keep = |&place: &usize| {
            let repeats = heard_through[place].filter(|through| *through != place).map(new_place);
            Sign { repeats, ..flag.signs[place] }
        };
        flag.signs = kept.iter().map(keep).collect();
        let named = [&mut flag.raised, &mut flag.reached, &mut flag.latest];
        let newest = self.newest_sound.values_mut().chain(self.newest_of_report.values_mut());
        for place in named.into_iter().chain(&mut flag.standing).chain(newest) {
            *place = new_place(*place);
        }
    }

    /// None if nothing was ever flagged.
    pub fn finish(self) -> Option<Flag<'s, 'a>> {
        Some(self.flag).filter(|flag| !flag.signs.is_empty())
    }
}
