//! A symptom's composite score in PRO-CTCAE, with the answers that give it.

use crate::ctcae::{Asks, Composite, ProSymptom, Replies, Reply};
use crate::intake::Evidence;
use crate::text::Lang;

#[derive(Clone, Debug)]
pub struct Scored<'a> {
    pub symptom: &'a ProSymptom,
    /// Its own, and those of `others`.
    pub(super) replies: Replies,
    pub composite: Option<Composite>,
    /// The other evidence that has this symptom's items.
    pub(super) others: Vec<&'a Evidence<'a>>,
    pub(super) in_english: String,
}

impl Scored<'_> {
    /// The score, and the answers that give it.
    pub fn text(&self, lang: Lang) -> String {
        let is_skipped = |reply: &Reply| *reply == Reply::Missing && self.composite.is_some_and(|one| one.most == 0);
        let answer = |(asks, reply): (&Asks, &Reply)| {
            let answer = match (asks, reply) {
                (_, Reply::Missing) => lang.say("pro.not-answered").to_owned(),
                (_, Reply::Unclear) => lang.say("pro.unclear").to_owned(),
                (Asks::Presence, Reply::Score(0)) => lang.say("explain.no").to_owned(),
                (Asks::Presence, Reply::Score(_)) => lang.say("explain.yes").to_owned(),
                (_, Reply::Score(score)) => score.to_string(),
            };
            format!("{} {answer}", lang.say(&format!("pro.{}", <&str>::from(asks))))
        };
        let asked = self.symptom.asks.iter().zip(&self.replies).filter(|(_, reply)| !is_skipped(reply));
        let answers = asked.map(answer).collect::<Vec<_>>().join(lang.say("pro.comma"));
        let score = match self.composite {
            None => lang.say("pro.no-composite").to_owned(),
            Some(Composite { least, most }) if least == most => lang.fill("pro.composite", &[("score", &most)]),
            Some(Composite { least, most }) => lang.fill("pro.span", &[("least", &least), ("most", &most)]),
        };
        lang.fill(
            "pro.answers",
            &[("score", &score), ("symptom", &self.symptom.label.get(lang)), ("answers", &answers)],
        )
    }
}
