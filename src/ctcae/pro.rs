//! PRO-CTCAE's symptoms, and the composite score of a patient's answers. A score is no grade, and has a type of its own.

use std::ops::RangeInclusive;

use foldhash::HashMap;
use strum::IntoStaticStr;

use crate::text::{Label, fold};

/// A symptom has no more items than this.
pub const MOST_ITEMS: usize = 3;
/// An item has this many answers, which score from 0 up.
pub const ANSWERS: u8 = 5;

/// What an item asks of its symptom. The mapping names it by its first letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Asks {
    Frequency,
    Severity,
    Interference,
    Amount,
    /// No is 0 and yes is 1.
    Presence,
}

/// An item, by its symptom's place among the symptoms and its own among that symptom's items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ProItem {
    pub symptom: usize,
    pub place: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reply {
    /// It was skipped or declined, or has not come.
    #[default]
    Missing,
    Score(u8),
    /// It cannot be read, or was given twice over and differently.
    Unclear,
}

impl Reply {
    /// Two replies to one item, in either order.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Missing, only) | (only, Self::Missing) => only,
            _ if self == other => self,
            _ => Self::Unclear,
        }
    }
}

/// In the order of a symptom's items.
pub type Replies = [Reply; MOST_ITEMS];

/// The least and the most that a composite score can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Composite {
    pub least: u8,
    pub most: u8,
}

#[derive(Debug)]
pub struct ProSymptom {
    /// What its items' CDISC codes begin with.
    pub key: String,
    pub label: Label,
    /// The term that it is shown beside, by index.
    pub term: Option<usize>,
    pub asks: Vec<Asks>,
    /// For each first answer from 1 up, the score of each way to answer the rest. Empty for a matter of yes or no.
    pub(super) scores: Vec<Vec<u8>>,
}

impl PartialEq for ProSymptom {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl ProSymptom {
    /// Whether it is said never to happen, and also to be felt.
    pub fn is_contradicted(replies: &Replies) -> bool {
        replies[0] == Reply::Score(0) && is_felt(replies)
    }

    /// Over every answer that a missing or unclear one could be. None with no answer at all, and for yes or no.
    pub fn composite(&self, replies: &Replies) -> Option<Composite> {
        if self.scores.is_empty() || *replies == Replies::default() {
            return None;
        }
        let possible = |reply: &Reply| -> RangeInclusive<u8> {
            if let Reply::Score(score) = *reply { score..=score } else { 0..=ANSWERS - 1 }
        };
        let firsts = match replies[0] {
            Reply::Score(0) if is_felt(replies) => possible(&Reply::Unclear),
            // The rest are asked only of someone who has the symptom.
            Reply::Missing | Reply::Unclear if is_felt(replies) => 1..=ANSWERS - 1,
            first => possible(&first),
        };
        let mut places = vec![0];
        for reply in replies.iter().take(self.asks.len()).skip(1) {
            let next = |place| possible(reply).map(move |score| place * usize::from(ANSWERS) + usize::from(score));
            places = places.into_iter().flat_map(next).collect();
        }
        let score = |first: u8, place: usize| match first.checked_sub(1) {
            None => Some(0),
            Some(row) => self.scores.get(usize::from(row))?.get(place).copied(),
        };
        let scores = firsts.flat_map(|first| places.iter().filter_map(move |place| score(first, *place)));
        Some(Composite { least: scores.clone().min()?, most: scores.max()? })
    }
}

fn is_felt(replies: &Replies) -> bool {
    replies[1..].iter().any(|reply| matches!(reply, Reply::Score(1..)))
}

#[derive(Debug, Default)]
pub struct ProCtcae {
    pub symptoms: Vec<ProSymptom>,
    pub(super) by_cdisc: HashMap<String, ProItem>,
    pub(super) by_ncit: HashMap<String, ProItem>,
    /// By folded word.
    pub(super) answers: HashMap<(Asks, String), u8>,
    pub(super) declined: Vec<String>,
}

impl ProCtcae {
    pub fn by_cdisc(&self, code: &str) -> Option<ProItem> {
        self.by_cdisc.get(code.trim()).copied()
    }

    /// By either of its codes.
    pub fn item(&self, code: &str) -> Option<ProItem> {
        self.by_cdisc(code).or_else(|| self.by_ncit.get(code.trim()).copied())
    }

    pub fn answer(&self, asks: Asks, word: &str) -> Option<u8> {
        self.answers.get(&(asks, fold(word))).copied()
    }

    pub fn is_declined(&self, word: &str) -> bool {
        self.declined.contains(&fold(word))
    }
}
