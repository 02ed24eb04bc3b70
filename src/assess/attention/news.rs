//! What in a patient's Flags nobody has been told yet.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;
use jiff::Timestamp;

use super::concern::Concern;
use super::flag::{Flag, Sign};
use super::level::Level;
use super::told::{Told, ToldByKey, levels_told};
use crate::memo::address;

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
    let told = ToldByKey::new(told);
    let mut untold: Vec<_> =
        flags.iter().flat_map(|flag| untold(flag, told.of(&flag.concern.key()), since, now)).collect();
    untold.sort_by_key(|news| {
        let (concern, sign) = news.lead();
        let has_partner = sign.point.measured().is_some_and(|measured| measured.partner.is_some());
        (concern.watch().map(|watch| watch.index), Reverse((sign.level, has_partner)))
    });
    let (mut merged, mut places) = (Vec::<News>::new(), HashMap::<OneResult, usize>::default());
    for one in untold {
        let results = OneResult::all_of(&one.lead().1);
        match results.iter().filter_map(|result| places.get(result)).min() {
            Some(place) => merged[*place].signs.extend(one.signs),
            None => {
                places.extend(results.into_iter().map(|result| (result, merged.len())));
                merged.push(one);
            }
        }
    }
    merged.sort_by_key(|news| news.lead().1.point.from);
    merged
}

/// What makes signs one result, and so one alert. Evidence and its parts are named by address.
#[derive(PartialEq, Eq, Hash)]
enum OneResult {
    Item(usize, Timestamp),
    /// As the two halves of a blood pressure are.
    TermOfResource {
        evidence: usize,
        term: usize,
        at: Timestamp,
    },
    /// With any report that is graded by it.
    Measurement {
        evidence: usize,
        measurement: usize,
    },
    /// A patient's answers of one time.
    Sitting(Timestamp),
}

impl OneResult {
    fn all_of(sign: &Sign) -> Vec<Self> {
        let (row, at) = (sign.point.row, sign.point.from);
        let sample = row.measured().or(row.measurement()).map(|measured| &measured.sample);
        let ways = [
            Some(Self::Item(address(row.item), at)),
            row.term.map(|term| Self::TermOfResource { evidence: address(row.evidence), term: term.index, at }),
            sample.map(|one| Self::Measurement {
                evidence: address(one.evidence),
                measurement: address(one.measurement),
            }),
            row.scored().map(|_| Self::Sitting(at)),
        ];
        ways.into_iter().flatten().collect()
    }
}

fn untold<'s, 'a>(flag: &Flag<'s, 'a>, told: &[&Told], since: Timestamp, now: Timestamp) -> Vec<News<'s, 'a>> {
    // A report that stands again, once a worse one has ended, was news when it was made.
    let is_current = |sign: &Sign| flag.standing().any(|standing| std::ptr::eq(standing.point.row, sign.point.row));
    let is_recent = |sign: &Sign| sign.point.is_result() && sign.point.is_recent(since, is_current(sign));
    if !flag.signs.iter().rev().any(is_recent) {
        return Vec::new();
    }
    let sent: Vec<Option<Level>> = levels_told(flag, told).iter().map(|levels| levels.last().copied()).collect();
    let alerted: Vec<_> = sent.iter().enumerate().filter_map(|(place, level)| Some((place, (*level)?))).collect();
    let mut mildest = MildestSent::default();
    for (place, level) in alerted.iter().filter(|(place, _)| flag.signs[*place].point.is_result()) {
        mildest.add(flag.signs[*place].period, *level);
    }

    // A result that comes late is no news where a later one, as bad, has alerted.
    let is_overtaken = |at: usize, sign: &Sign| {
        let later = alerted[alerted.partition_point(|(place, _)| *place <= at)..].iter();
        let later = later.map(|(place, level)| (&flag.signs[*place], level));
        later.take_while(|(later, _)| later.period == sign.period).any(|(later, level)| {
            let has_come = later.point.from <= now || sign.point.from > now;
            level.covers(sign.level) && later.speaks_for(sign) && has_come
        })
    };
    let (mut is_known, mut news) = (Vec::<bool>::new(), Vec::new());
    let mut just_sent = HashMap::<usize, Level>::default();
    for (at, sign) in flag.signs.iter().enumerate() {
        // A report that stands again counts from then on, whether it alerted earlier or does now.
        if let Some(level) = sent[at].max(just_sent.get(&address(sign.point.row)).copied()) {
            mildest.add(sign.period, level);
        }
        let was_known = sent[at].is_some_and(|level| level.covers(sign.level))
            || sign.repeats.is_some_and(|earlier| is_known[earlier]);
        let is_new = !was_known && is_recent(sign);
        if is_new && (flag.is_of_single_happenings() || !is_overtaken(at, sign)) {
            let before = flag.signs[..at].last().filter(|before| before.period == sign.period);
            let is_worse = mildest.is_below(sign) || before.is_some_and(|before| before.level < sign.level);
            news.push(News { signs: vec![(flag.concern, *sign)], is_worse });
            mildest.add(sign.period, sign.level);
            just_sent.insert(address(sign.point.row), sign.level);
        }
        is_known.push(was_known || is_new);
    }
    news
}

/// The lowest level that has alerted in each of a Flag's periods.
#[derive(Default)]
struct MildestSent(BTreeMap<usize, Level>);

impl MildestSent {
    fn add(&mut self, period: usize, level: Level) {
        self.0.entry(period).and_modify(|known| *known = level.min(*known)).or_insert(level);
    }

    fn is_below(&self, sign: &Sign) -> bool {
        self.0.get(&sign.period).is_some_and(|level| *level < sign.level)
    }
}
