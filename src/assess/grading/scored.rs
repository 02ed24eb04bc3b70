//! A patient's PRO-CTCAE answers: a row with a composite score, and never a grade.

use super::course::Course;
use super::row::{GradedFrom, Part, Row};
use crate::ctcae::{Asks, Composite, ProSymptom, Reason, Replies, Reply};
use crate::intake::{Evidence, SelfReport};
use crate::text::Lang;

#[derive(Clone, Debug)]
pub struct Scored<'a> {
    pub symptom: &'a ProSymptom,
    /// Its own, and those of `others`.
    replies: Replies,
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

impl<'a> Course<'_, 'a> {
    pub(super) fn scored_row(&self, part: Part<'a>, report: &'a SelfReport<'a>) -> Row<'a> {
        let (replies, others) = self.sittings.joined(part.0, report).unwrap_or((report.replies, Vec::new()));
        let (symptom, composite) = (report.symptom, report.symptom.composite(&replies));
        let mut scored = Scored { symptom, replies, composite, others, in_english: String::new() };
        scored.in_english = scored.text(Lang::En);
        let mut row = Row::ungraded(part, report.term, Reason::PatientReported, "".into());
        row.graded_from = GradedFrom::Scored(Box::new(scored));
        row.reasons.add_if(report.replies.contains(&Reply::Unclear), Reason::UnreadableValue);
        row.reasons.add_if(ProSymptom::is_contradicted(&replies), Reason::ConflictingEvidence);
        row
    }
}
