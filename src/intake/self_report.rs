//! A patient's own answers about a symptom.

use crate::ctcae::{ProSymptom, Replies, Reply, Term};

/// What one resource has of one symptom's items.
#[derive(Clone, Debug, PartialEq)]
pub struct SelfReport<'r> {
    pub symptom: &'r ProSymptom,
    pub term: Option<&'r Term>,
    pub replies: Replies,
}

impl SelfReport<'_> {
    /// As an addendum names it.
    pub(super) fn content(&self) -> String {
        let words = self.replies.iter().take(self.symptom.asks.len()).map(|reply| match reply {
            Reply::Missing => "-".to_owned(),
            Reply::Score(score) => score.to_string(),
            Reply::Unclear => "?".to_owned(),
        });
        format!("{} {}", self.symptom.key, words.collect::<Vec<_>>().join(" "))
    }
}
