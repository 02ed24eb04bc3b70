//! Which signs people have been told of.

use std::borrow::Cow;
use std::collections::BTreeSet;

use foldhash::HashMap;
use jiff::Timestamp;

use super::flag::{Flag, Sign};
use super::level::Level;

/// That people were told of a sign. It holds for a copy or a correction of that sign which is no milder.
#[derive(Clone, Copy, Debug)]
pub struct Told<'t> {
    /// Its concern's.
    pub key: &'t str,
    pub level: Level,
    pub at: Timestamp,
    pub observation: &'t str,
}

/// What was told of each concern.
pub(super) struct ToldByKey<'k, 't>(HashMap<&'t str, Vec<&'k Told<'t>>>);

impl<'k, 't> ToldByKey<'k, 't> {
    pub fn new(told: &'k [Told<'t>]) -> Self {
        let mut by_key = HashMap::<_, Vec<_>>::default();
        told.iter().for_each(|one| by_key.entry(one.key).or_default().push(one));
        Self(by_key)
    }

    pub fn of(&self, key: &str) -> &[&'k Told<'t>] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }
}

/// By what a sign is known again.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Name<'t> {
    Instant(Timestamp),
    Observation(Cow<'t, str>),
}

impl<'t> Told<'t> {
    fn names(&self) -> [Name<'t>; 2] {
        [Name::Instant(self.at), Name::Observation(self.observation.into())]
    }
}

fn names<'t>(flag: &Flag, sign: &Sign) -> impl Iterator<Item = Name<'t>> + use<'t> {
    // Two happenings, or two results that nobody could grade, are two even on one date.
    let is_one_of_a_kind = !sign.speaks_for(sign) || flag.is_of_single_happenings();
    let instant = (!is_one_of_a_kind).then(|| Name::Instant(sign.point.at.instant()));
    instant.into_iter().chain([Name::Observation(sign.point.row.evidence.reference().into())])
}

/// For each of a Flag's signs, the levels at which people were told of it. `told` is of its concern alone.
pub(super) fn levels_told(flag: &Flag, told: &[&Told]) -> Vec<BTreeSet<Level>> {
    let mut by_name = HashMap::<Name, BTreeSet<Level>>::default();
    for one in told {
        for name in one.names() {
            by_name.entry(name).or_default().insert(one.level);
        }
    }
    let levels = |sign: &Sign| {
        let of_names = names(flag, sign).filter_map(|name| by_name.get(&name));
        of_names.flat_map(|levels| levels.range(..=sign.level)).copied().collect()
    };
    flag.signs.iter().map(|sign| if told.is_empty() { BTreeSet::new() } else { levels(sign) }).collect()
}

/// For each sign, whether people were told of it or of one that it repeats.
pub fn heard(flag: &Flag, told: &[Told]) -> Vec<bool> {
    let key = flag.concern.key();
    let told: Vec<_> = told.iter().filter(|told| told.key == key).collect();
    heard_through(flag, &levels_told(flag, &told)).iter().map(Option::is_some).collect()
}

/// For each sign, the place of the one that people were told of: itself, or one that it repeats.
pub(super) fn heard_through(flag: &Flag, levels_told: &[BTreeSet<Level>]) -> Vec<Option<usize>> {
    let mut through = Vec::new();
    for (place, (sign, levels)) in flag.signs.iter().zip(levels_told).enumerate() {
        let was_told = levels.iter().any(|level| level.covers(sign.level));
        through.push(if was_told { Some(place) } else { sign.repeats.and_then(|earlier| through[earlier]) });
    }
    through
}

/// What a patient's Flags show, to hold what was told against.
pub struct Shown(HashMap<String, HashMap<Name<'static>, Level>>);

impl Shown {
    pub fn by(flags: &[Flag]) -> Self {
        let worst_by_name = |flag: &Flag| {
            let mut worst = HashMap::<Name, Level>::default();
            for (name, level) in flag.signs.iter().flat_map(|sign| names(flag, sign).map(|name| (name, sign.level))) {
                worst.entry(name).and_modify(|known| *known = level.max(*known)).or_insert(level);
            }
            (flag.concern.key(), worst)
        };
        Self(flags.iter().map(worst_by_name).collect())
    }

    /// Whether its Flag is among them, and has no sign of it.
    pub fn has_dropped(&self, told: &Told) -> bool {
        self.0.contains_key(told.key) && !self.bears_out(told)
    }

    pub fn bears_out(&self, told: &Told) -> bool {
        let Some(worst): Option<&HashMap<Name, Level>> = self.0.get(told.key) else { return false };
        told.names().iter().any(|name| worst.get(name) >= Some(&told.level))
    }
}
