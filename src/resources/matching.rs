//! Which event on the server each episode continues.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::Timestamp;

use super::{Held, Tag};
use crate::assess::{Episode, Step};
use crate::wording::leaves_steps_out;

/// How well an event suits an episode. The least is the best, and each field counts before the next.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    standing: Standing,
    tie: Tie,
    judgement: Judgement,
    has_other_onset: bool,
    episode_onset: Timestamp,
    event_onset: Timestamp,
    /// So that nothing depends on the order in which events were found.
    reference: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Stands,
    RetractedByUs,
}

/// What a person made of an event. Where two events become one episode, a judgement of the one must not hide the other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Judgement {
    None,
    Regraded,
    Rejected,
}

impl Judgement {
    fn of(event: &Held) -> Self {
        match event.mark() {
            _ if event.is_retracted() && !event.is_retracted_by_us() => Self::Rejected,
            Some(mark) if event.is_overruled(mark.grade) => Self::Regraded,
            _ => Self::None,
        }
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Tie {
    /// The event's onset falls in the episode, or they rest on the same result.
    Shares,
    Overlaps,
}

pub(super) fn span(episode: &Episode) -> Range<Timestamp> {
    episode.onset.point.at.instant()..episode.resolution.map_or(Timestamp::MAX, |end| end.point.from)
}

/// What is compared of an event, read once.
struct Candidate<'h> {
    event: &'h Held,
    evidence: Vec<&'h str>,
    onset: Timestamp,
    end: Timestamp,
    standing: Standing,
    judgement: Judgement,
}

impl<'h> Candidate<'h> {
    fn new(event: &'h Held) -> Self {
        let (mut evidence, (onset, end)) = (event.links(), event.span());
        // The result that ended it is no evidence for it: corrected, it may begin the next.
        if event.end().is_some() && evidence.len() > 1 {
            evidence.pop();
        }
        let is_ours = event.is_retracted_by_us() && event.is_retracted();
        let standing = if is_ours { Standing::RetractedByUs } else { Standing::Stands };
        Self { event, evidence, onset, end, standing, judgement: Judgement::of(event) }
    }

    fn rank(&self, episode: &Episode, shares_a_result: bool) -> Option<Rank> {
        let span = span(episode);
        let overlaps = span.start == self.onset || (span.start < self.last_overlap() && self.onset < span.end);
        let tie = if shares_a_result || span.contains(&self.onset) {
            Tie::Shares
        } else {
            overlaps.then_some(Tie::Overlaps)?
        };
        Some(Rank {
            tie,
            standing: self.standing,
            judgement: self.judgement,
            has_other_onset: span.start != self.onset,
            episode_onset: span.start,
            event_onset: self.onset,
            reference: self.event.reference(),
        })
    }

    /// What a person retracted stays open for ever, so overlap alone would swallow every later episode.
    fn last_overlap(&self) -> Timestamp {
        if self.end == Timestamp::MAX && self.event.is_retracted() { self.onset } else { self.end }
    }
}

/// The results that an episode rests on, by reference.
fn results<'e>(episode: &'e Episode) -> impl Iterator<Item = String> + 'e {
    [&episode.onset].into_iter().chain(&episode.changes).map(|step| step.point.row.evidence.reference())
}

/// Where a policy has joined a later episode to one that a person rejected, the later one stands by itself.
pub(super) fn apart_from_rejected<'s, 'a>(episodes: Vec<Episode<'s, 'a>>, events: &[&Held]) -> Vec<Episode<'s, 'a>> {
    let mut rejected = BTreeMap::<(Option<&str>, &str), Vec<&Held>>::new();
    for event in events.iter().filter(|event| Judgement::of(event) == Judgement::Rejected) {
        event
            .links()
            .into_iter()
            .for_each(|link| rejected.entry((event.tag(Tag::Term), link)).or_default().push(event));
    }
    let mut all = Vec::new();
    for episode in episodes {
        let mut rest = Some(episode);
        while let Some(mut episode) = rest {
            let onset = episode.onset.point.row.evidence.reference();
            let mut with_its_onset = rejected.get(&(Some(&*episode.term.key), &*onset)).into_iter().flatten();
            let judged = with_its_onset.find(|event| {
                let Candidate { evidence, onset, .. } = Candidate::new(event);
                span(&episode).contains(&onset) || results(&episode).any(|result| evidence.contains(&&*result))
            });
            rest = judged.and_then(|event| split_after(&mut episode, event));
            all.extend(Some(episode).filter(|episode| episode.is_written));
        }
    }
    all
}

/// Splits off the first return that an event does not tell of.
fn split_after<'s, 'a>(episode: &mut Episode<'s, 'a>, event: &Held) -> Option<Episode<'s, 'a>> {
    let links = BTreeSet::from_iter(event.links());
    let is_linked = |step: &Step| links.contains(&*step.point.row.evidence.reference());
    // A long event leaves out steps that its judge knew of.
    let last_linked = episode.steps().rfind(|step| is_linked(step)).map(|step| step.point.from);
    let known_until = last_linked.filter(|_| event.course().is_some_and(leaves_steps_out));
    episode.split_off(|step| !is_linked(step) && Some(step.point.from) > known_until)
}

/// One term's episodes, by their places among all.
#[derive(Default)]
struct OfTerm {
    /// In order of time.
    places: Vec<usize>,
    by_result: BTreeMap<String, Vec<usize>>,
}

/// For each episode, the place of the event of its term that it continues. No event goes to two.
pub(super) fn match_events(episodes: &[Episode], events: &[&Held]) -> Vec<Option<usize>> {
    let mut by_term = BTreeMap::<&str, OfTerm>::new();
    for (place, episode) in episodes.iter().enumerate().filter(|_| !events.is_empty()) {
        let own = by_term.entry(&episode.term.key).or_default();
        own.places.push(place);
        results(episode).for_each(|result| own.by_result.entry(result).or_default().push(place));
    }
    let mut pairs = Vec::new();
    for (event_place, event) in events.iter().enumerate() {
        let Some(OfTerm { places, by_result }) = event.tag(Tag::Term).and_then(|term| by_term.get(term)) else {
            continue;
        };
        let event = Candidate::new(event);
        let sharing: BTreeSet<_> = event.evidence.iter().filter_map(|link| by_result.get(*link)).flatten().collect();
        let not_over = &places[places.partition_point(|place| span(&episodes[*place]).end < event.onset)..];
        let near =
            not_over.iter().take_while(|place| span(&episodes[**place]).start <= event.last_overlap().max(event.onset));
        for place in near.filter(|place| !sharing.contains(place)).chain(sharing.iter().copied()) {
            pairs
                .extend(event.rank(&episodes[*place], sharing.contains(place)).map(|rank| (rank, *place, event_place)));
        }
    }
    pairs.sort();
    let (mut matches, mut taken) = (vec![None; episodes.len()], BTreeSet::new());
    for (_, episode_place, event_place) in pairs {
        if matches[episode_place].is_none() && taken.insert(event_place) {
            matches[episode_place] = Some(event_place);
        }
    }
    matches
}
