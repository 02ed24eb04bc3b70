//! Which event on the server each episode continues.

use std::ops::Range;

use jiff::Timestamp;

use super::{Held, Tag};
use crate::assess::Episode;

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

    fn tie(&self, episode: &Episode) -> Option<Tie> {
        let span = span(episode);
        let mut steps = [&episode.onset].into_iter().chain(&episode.changes);
        if span.contains(&self.onset)
            || steps.any(|step| self.evidence.iter().any(|link| step.point.row.evidence.is(link)))
        {
            return Some(Tie::Shares);
        }
        // What a person retracted stays open for ever, so overlap alone would swallow every later episode.
        let is_endless = self.end == Timestamp::MAX && span.start >= self.onset && self.event.is_retracted();
        let overlaps = span.start < self.end && self.onset < span.end && !is_endless;
        (span.start == self.onset || overlaps).then_some(Tie::Overlaps)
    }

    fn rank(&self, episode: &Episode) -> Option<Rank> {
        let episode_onset = span(episode).start;
        Some(Rank {
            tie: self.tie(episode)?,
            standing: self.standing,
            judgement: self.judgement,
            has_other_onset: episode_onset != self.onset,
            episode_onset,
            event_onset: self.onset,
            reference: self.event.reference(),
        })
    }
}

/// Where a policy has joined a later episode to one that a person rejected, the later one stands by itself.
pub(super) fn apart_from_rejected<'s, 'a>(episodes: Vec<Episode<'s, 'a>>, events: &[&Held]) -> Vec<Episode<'s, 'a>> {
    let rejected: Vec<_> = events.iter().filter(|event| Judgement::of(event) == Judgement::Rejected).collect();
    let mut all = Vec::new();
    for episode in episodes {
        let mut rest = Some(episode);
        while let Some(mut episode) = rest {
            let own = rejected.iter().filter(|event| event.tag(Tag::Term) == Some(&episode.term.key));
            let mut judged =
                own.filter(|event| Candidate::new(event).tie(&episode) == Some(Tie::Shares)).map(|event| event.links());
            let links = judged.find(|links| links.iter().any(|link| episode.onset.point.row.evidence.is(link)));
            rest = links
                .and_then(|links| episode.split_off(|step| !links.iter().any(|link| step.point.row.evidence.is(link))));
            all.extend(Some(episode).filter(|episode| episode.is_written));
        }
    }
    all
}

/// For each episode, the place of the event of its term that it continues. No event goes to two.
pub(super) fn match_events(episodes: &[Episode], events: &[&Held]) -> Vec<Option<usize>> {
    let mut pairs = Vec::new();
    for (event_place, event) in events.iter().enumerate() {
        let (candidate, term) = (Candidate::new(event), event.tag(Tag::Term));
        for (episode_place, episode) in episodes.iter().enumerate().filter(|(_, one)| Some(&*one.term.key) == term) {
            pairs.extend(candidate.rank(episode).map(|rank| (rank, episode_place, event_place)));
        }
    }
    pairs.sort();
    let mut matches = vec![None; episodes.len()];
    for (_, episode_place, event_place) in pairs {
        if matches[episode_place].is_none() && !matches.contains(&Some(event_place)) {
            matches[episode_place] = Some(event_place);
        }
    }
    matches
}
