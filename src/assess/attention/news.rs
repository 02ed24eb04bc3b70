//! What in a patient's Flags nobody has been told yet.

use std::cmp::Reverse;

use jiff::Timestamp;

use super::concern::Concern;
use super::flag::{Flag, Sign};
use super::level::Level;
use crate::assess::grading::Row;
use crate::ctcae::Nature;

/// That people were told of a sign.
#[derive(Clone, Copy, Debug)]
pub struct Told<'t> {
    /// Its concern's.
    pub key: &'t str,
    pub level: Level,
    pub at: Timestamp,
    pub observation: &'t str,
}

impl Told<'_> {
    /// Whether a sign is the one that was told, or a copy or a correction of it that is no milder.
    fn rests_on(&self, flag: &Flag, sign: &Sign) -> bool {
        // Two happenings, or two results that nobody could grade, are two even on one date.
        let is_one_of_a_kind = !sign.speaks_for(sign) || is_single(flag);
        let is_same_instant = sign.point.at.instant() == self.at && !is_one_of_a_kind;
        sign.level >= self.level && (is_same_instant || sign.point.row.evidence.is(self.observation))
    }

    pub fn stands(&self, flags: &[Flag]) -> bool {
        let own = flags.iter().filter(|flag| flag.concern.key() == self.key);
        own.into_iter().any(|flag| flag.signs.iter().rev().any(|sign| self.rests_on(flag, sign)))
    }
}

/// One alert's worth: all that is new about one result.
pub struct News<'s, 'a> {
    /// Never empty. Grades come before watches, and the worst first.
    pub signs: Vec<(Concern<'a>, Sign<'s, 'a>)>,
    /// The first of them is of something that was flagged already.
    pub is_worse: bool,
}

impl<'s, 'a> News<'s, 'a> {
    pub fn lead(&self) -> &(Concern<'a>, Sign<'s, 'a>) {
        &self.signs[0]
    }
}

/// In order of time. A result from before `since` is news to nobody.
pub fn news<'s, 'a>(flags: &[Flag<'s, 'a>], told: &[Told], since: Timestamp, now: Timestamp) -> Vec<News<'s, 'a>> {
    let mut untold: Vec<_> = flags.iter().flat_map(|flag| untold(flag, told, since, now)).collect();
    untold.sort_by_key(|news| {
        let (concern, sign) = news.lead();
        let has_partner = sign.point.measured().is_some_and(|measured| measured.partner.is_some());
        (concern.watch().map(|watch| watch.index), Reverse((sign.level, has_partner)))
    });
    let mut merged: Vec<News> = Vec::new();
    for one in untold {
        match merged.iter_mut().find(|other| is_one_result(&other.lead().1, &one.lead().1)) {
            Some(other) => other.signs.extend(one.signs),
            None => merged.push(one),
        }
    }
    merged.sort_by_key(|news| news.lead().1.point.from);
    merged
}

/// One item of one resource, the two halves of a reading, a measurement and a report that is graded by it, or a
/// patient's answers of one time.
fn is_one_result(a: &Sign, b: &Sign) -> bool {
    let sample = |row: &Row| {
        row.measured().or(row.measurement()).map(|measured| std::ptr::from_ref(measured.sample.measurement).addr())
    };
    if a.shares_a_sitting_with(b) {
        return true;
    }
    let (a, b, is_same_time) = (a.point.row, b.point.row, a.point.from == b.point.from);
    let is_same_part =
        std::ptr::eq(a.item, b.item) || (std::ptr::eq(a.evidence, b.evidence) && a.term.is_some() && a.term == b.term);
    (is_same_part && is_same_time) || (sample(a).is_some() && sample(a) == sample(b))
}

fn untold<'s, 'a>(flag: &Flag<'s, 'a>, told: &[Told], since: Timestamp, now: Timestamp) -> Vec<News<'s, 'a>> {
    let key = flag.concern.key();
    let told: Vec<_> = told.iter().filter(|told| told.key == key).collect();
    let alerted = |sign: &Sign| told.iter().filter(|told| told.rests_on(flag, sign)).map(|told| told.level).max();
    // A report that stands again, once a worse one has ended, was news when it was made.
    let is_current = |sign: &Sign| flag.standing().any(|standing| std::ptr::eq(standing.point.row, sign.point.row));
    let is_recent = |sign: &Sign| sign.point.is_result() && sign.point.is_recent(since, is_current(sign));
    if !flag.signs.iter().rev().any(is_recent) {
        return Vec::new();
    }
    let mut sent: Vec<Option<Level>> = flag.signs.iter().map(alerted).collect();
    let (mut is_known, mut news) = (Vec::<bool>::new(), Vec::new());
    for (at, sign) in flag.signs.iter().enumerate() {
        let mut known = sent[at].is_some_and(|level| level.covers(sign.level))
            || sign.repeats.is_some_and(|earlier| is_known[earlier]);
        if !known && is_recent(sign) {
            let of_the_period =
                || flag.signs.iter().zip(&sent).enumerate().filter(|(_, (other, _))| other.period == sign.period);
            // A result that comes late is no news where a later one, as bad, has alerted.
            let is_overtaken = of_the_period().skip_while(|(place, _)| *place <= at).any(|(_, (later, sent))| {
                let has_come = later.point.from <= now || sign.point.from > now;
                sent.is_some_and(|level| level.covers(sign.level))
                    && later.speaks_for(sign)
                    && !is_single(flag)
                    && has_come
            });
            if !is_overtaken {
                let is_lower = |level: Level| level < sign.level;
                let was_lower = of_the_period().any(|(place, (other, sent))| {
                    sent.is_some_and(is_lower) || (place + 1 == at && is_lower(other.level))
                });
                news.push(News { signs: vec![(flag.concern, *sign)], is_worse: was_lower });
                sent[at] = Some(sign.level);
            }
            known = true;
        }
        is_known.push(known);
    }
    news
}

/// For each sign, whether people were told of it or of one that it repeats.
pub fn heard(flag: &Flag, told: &[Told]) -> Vec<bool> {
    let key = flag.concern.key();
    let (told, mut heard): (Vec<_>, Vec<bool>) = (told.iter().filter(|told| told.key == key).collect(), Vec::new());
    for sign in &flag.signs {
        let was_told = || told.iter().any(|told| told.rests_on(flag, sign) && told.level.covers(sign.level));
        heard.push(sign.repeats.is_some_and(|earlier| heard[earlier]) || was_told());
    }
    heard
}

fn is_single(flag: &Flag) -> bool {
    matches!(flag.concern, Concern::Term(term) if term.nature == Nature::Single)
}
