//! A response to the Questionnaire that `toxgrade questionnaire` writes, or to PRO-CTCAE.

use std::collections::BTreeMap;

use compact_str::CompactString;

use super::evidence::Items;
use super::json::{Concept, Element, each};
use super::pro::Gathered;
use super::statement::Statement;
use super::{About, Intake, Item};
use crate::ctcae::{Answer, Grade, Reason, System, Target};
use crate::text::excerpt;

const PREFIX: &str = "toxgrade/";
const PRESENT: &str = "present";

/// The linkId of a question about a term: a finding, `severity` or `grade`, or else whether it is present.
pub fn link_id(term: &str, question: Option<&str>) -> String {
    format!("{PREFIX}{term}/{}", question.unwrap_or(PRESENT))
}

impl<'r> Intake<'r> {
    pub(super) fn answers(&self, response: &Element) -> Items<'r> {
        // For each term that has an answer: whether it was said to be present, and the rest.
        let mut terms = BTreeMap::<&str, (bool, Statement)>::new();
        let (mut pending, mut ours) = (vec![response], false);
        let mut replies = Gathered::new();
        while let Some(item) = pending.pop() {
            pending.extend(each(&item.item).chain(each(&item.answer)));
            if self.take_answers(&mut replies, response, item) {
                ours = true;
                continue;
            }
            let Some((key, question)) = item.link_id.as_deref().and_then(|id| id.strip_prefix(PREFIX)?.split_once('/'))
            else {
                continue;
            };
            ours = true;
            for answer in each(&item.answer).filter(|answer| answer.has_value()) {
                let (present, statement) = terms.entry(key).or_default();
                match (question, self.yes_no(answer), self.rules.code(System::Finding, question)) {
                    (PRESENT, Some(true), _) => *present = true,
                    (PRESENT, Some(false), _) => statement.assign(Grade::NONE),
                    (_, _, Some(target)) => self.add_part(statement, target, answer),
                    _ => statement.reasons |= Reason::UnusedFinding,
                }
            }
        }
        let item = |(key, (present, statement)): (&str, (bool, Statement))| match self.rules.code(System::Term, key) {
            Some(Target::Term(index)) => {
                let term = &self.rules.terms[*index];
                // A form that sends "no" for every box left unticked does not say that the symptom is there.
                let says_something = statement.assigned.is_some()
                    || statement.findings.severity.is_some()
                    || statement.findings.iter().any(|(_, answer)| answer != Answer::Holds(false));
                match present || says_something {
                    true => statement.into_item(term, None),
                    false => {
                        Item::ungradable(Reason::NoValue, About::Term(term), "whether it is present was not answered")
                    }
                }
            }
            _ => {
                let item = Item::ungradable(Reason::NoTermInVersion, About::Unknown, excerpt(key));
                let named = Concept { coding: None, text: Some(key.into()) };
                self.unknown_term(item, Some(&named), &Element::default(), &statement)
            }
        };
        match (terms.is_empty() && replies.is_empty(), ours) {
            (false, _) => terms.into_iter().map(item).chain(self.self_reports(replies)).collect(),
            (true, true) => Items::One(Item::ungradable(Reason::NoValue, About::Unknown, "no question was answered")),
            (true, false) => Items::One(Item::Unmapped(CompactString::const_new("another Questionnaire"))),
        }
    }
}
