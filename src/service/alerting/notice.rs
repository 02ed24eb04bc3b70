//! An alert about the service itself.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::text::{Lang, digest};

/// How much the service sees, the best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Sight {
    #[default]
    Whole,
    /// Some patient cannot be read, graded or written.
    Stuck,
    NoPoll,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Notice {
    pub id: String,
    /// `blind` or `recovered`.
    pub kind: String,
    pub cause: Sight,
    pub text: String,
}

impl Notice {
    /// That sight has changed between these two. Replicas that see one change give it one `occasion`.
    pub fn new([from, to]: [Sight; 2], occasion: Timestamp, limit: SignedDuration, lang: Lang) -> Self {
        let message = match to {
            Sight::NoPoll => "alert.no-poll",
            Sight::Stuck => "alert.stuck",
            Sight::Whole => "alert.recovered",
        };
        let text = lang.fill(message, &[("limit", &format!("{limit:#}"))]);
        let (kind, cause) = if to == Sight::Whole { ("recovered", from) } else { ("blind", to) };
        Self {
            id: format!("msg_{}", digest([format!("{kind} {cause:?} {occasion}")])),
            kind: kind.to_owned(),
            cause,
            text,
        }
    }
}
