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
        let text = match to {
            Sight::NoPoll => lang.pick(
                format!("toxgrade has not been able to poll for results for {limit:#}. New toxicity may go unflagged."),
                format!("toxgrade は {limit:#} にわたり検査結果を取得できていません。新たな有害事象を見逃すおそれがあります。"),
            ),
            Sight::Stuck => lang.pick(
                format!("toxgrade has not been able to follow some patients for {limit:#}. `toxgrade check` says more."),
                format!("toxgrade は {limit:#} にわたり一部の患者を監視できていません。詳細は `toxgrade check` で確認できます。"),
            ),
            Sight::Whole => lang.pick("toxgrade is following every patient again.", "toxgrade は全患者の監視を再開しました。").to_owned(),
        };
        let (kind, cause) = if to == Sight::Whole { ("recovered", from) } else { ("blind", to) };
        Self {
            id: format!("msg_{}", digest([format!("{kind} {cause:?} {occasion}")])),
            kind: kind.to_owned(),
            cause,
            text,
        }
    }
}
