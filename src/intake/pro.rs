//! A patient's answers to PRO-CTCAE, in an Observation, its components or a QuestionnaireResponse.

use std::collections::BTreeMap;

use super::json::{Concept, Element, Text, each, loosely};
use super::{Intake, Item, SelfReport};
use crate::ctcae::{ANSWERS, Asks, ProItem, Replies, Reply, System, Target};

/// One resource's replies, by symptom.
pub(super) type Gathered = BTreeMap<usize, Replies>;

fn add(gathered: &mut Gathered, item: ProItem, reply: Reply) {
    if let Some(own) = gathered.entry(item.symptom).or_default().get_mut(item.place) {
        *own = own.and(reply);
    }
}

impl<'r> Intake<'r> {
    fn sites_item(&self, system: &str, code: &str) -> Option<ProItem> {
        if let Target::ProItem(item) = self.codes.get(system, code)? { Some(*item) } else { None }
    }

    /// Takes an Observation's or a component's value if any of its codes is an item's, whatever the others say: a term's
    /// code beside it must not make a grade of the answer.
    pub(super) fn take_reply(&self, gathered: &mut Gathered, concept: &Concept, element: &Element) -> bool {
        let pro = &self.rules.pro;
        let mut items = Vec::new();
        for (coding, code) in each(&concept.coding).filter_map(|coding| Some((coding, coding.code.as_deref()?))) {
            // CDISC's codes have no one system in FHIR, and look like no others.
            let standard = || pro.item(code).filter(|_| coding.known_system() == Some(System::Ncit));
            let system = coding.system.as_deref().unwrap_or_default();
            items.extend(self.sites_item(system, code).or_else(|| pro.by_cdisc(code)).or_else(standard));
        }
        if let Some(text) = concept.text.as_deref().filter(|_| each(&concept.coding).all(|one| one.code.is_none())) {
            items.extend(self.sites_item("text", text).or_else(|| pro.by_cdisc(text)));
        }
        let agree = items.iter().all(|item| Some(item) == items.first());
        for item in &items {
            add(gathered, *item, if agree { self.reply(*item, element) } else { Reply::Unclear });
        }
        !items.is_empty()
    }

    /// Takes the answers to one of a response's items, if its linkId is an item's code.
    pub(super) fn take_answers(&self, gathered: &mut Gathered, response: &Element, question: &Element) -> bool {
        let Some(link) = question.link_id.as_deref() else { return false };
        let form = loosely::<Text>(response.questionnaire);
        let url = form.as_deref().and_then(|form| form.split('|').next()).unwrap_or_default();
        let Some(item) = self.sites_item(url, link).or_else(|| self.rules.pro.item(link)) else { return false };
        each(&question.answer).for_each(|answer| add(gathered, item, self.reply(item, answer)));
        true
    }

    fn reply(&self, item: ProItem, element: &Element) -> Reply {
        let pro = &self.rules.pro;
        if !element.has_value() || element.words().any(|word| pro.is_declined(&word)) {
            return Reply::Missing;
        }
        let asks = pro.symptoms[item.symptom].asks[item.place];
        let of_word = |word: &str| match asks {
            Asks::Presence => self.rules.vocabulary.yes_no(word).map(u8::from),
            _ => pro.answer(asks, word),
        };
        let number = element
            .number()
            .ok()
            .filter(|number| number.spellings().all(|unit| matches!(&*unit.to_lowercase(), "1" | "{score}" | "score")));
        let number = number.and_then(|number| number.value.as_point()).filter(|value| value.fract().is_zero());
        let by_words = element.words().filter_map(|word| of_word(&word).or_else(|| word.parse().ok()));
        let scores = number.and_then(|number| u8::try_from(number).ok()).into_iter().chain(by_words);
        let count = if asks == Asks::Presence { 2 } else { ANSWERS };
        let replies = scores.map(|score| if score < count { Reply::Score(score) } else { Reply::Unclear });
        replies.reduce(Reply::and).unwrap_or(Reply::Unclear)
    }

    pub(super) fn self_reports(&self, gathered: Gathered) -> impl Iterator<Item = Item<'r>> + use<'r> {
        let rules = self.rules;
        gathered.into_iter().map(move |(index, replies)| {
            let symptom = &rules.pro.symptoms[index];
            let term = symptom.term.map(|index| &rules.terms[index]);
            Item::SelfReport(Box::new(SelfReport { symptom, term, replies }))
        })
    }
}
