//! What is said beside a value: notes, interpretations and modifier extensions.

use serde_json::Value;
use serde_json::value::RawValue;

use super::Intake;
use super::json::{Element, each, list, loosely, words};
use crate::ctcae::{Answer, Doubts, Findings, Noticed, Standing, System};

pub(super) fn json(raw: Option<&RawValue>) -> Value {
    loosely(raw).unwrap_or_default()
}

/// Whether it is one of HL7's systems of interpretations.
pub(super) fn is_hl7s(system: &str) -> bool {
    ["ObservationInterpretation", "0078", "2.16.840.1.113883.5.83"].iter().any(|end| system.ends_with(end))
}

/// `.../specimenHemolyzed` as `specimen Hemolyzed`.
fn name_of(url: &str) -> String {
    let (mut name, mut last) = (String::new(), ' ');
    for letter in url.rsplit(['/', ':']).next().unwrap_or_default().chars() {
        name.extend((letter.is_uppercase() && last.is_lowercase()).then_some(' '));
        name.push(if letter.is_alphanumeric() { letter } else { ' ' });
        last = letter;
    }
    name
}

impl Intake<'_> {
    /// The doubts that a result raises about its specimen, and whether it has a modifier that we do not know.
    pub(super) fn cautions(&self, observation: &Element) -> (Doubts, bool) {
        let (mut doubts, mut unknown) = (self.doubts_of_contained_specimen(observation), false);
        for element in [observation].into_iter().chain(each(&observation.component)) {
            for remark in [element.note, element.comment, element.interpretation].into_iter().flatten() {
                doubts |= self.doubts_in(&json(Some(remark)));
            }
            if let Some(text) = element.value_string.as_deref().filter(|text| text.contains(char::is_alphabetic)) {
                doubts |= self.rules.remarks.doubts_in(text);
            }
            for extension in list(&json(element.modifier_extension)) {
                let meaning = self.modifier(extension);
                doubts |= meaning.unwrap_or_default();
                unknown |= meaning.is_none();
            }
        }
        (doubts, unknown)
    }

    pub(super) fn doubts_in(&self, remark: &Value) -> Doubts {
        let (remarks, mut doubts) = (&self.rules.remarks, Doubts::NONE);
        for word in words(remark) {
            doubts |= remarks.doubts_of_code(word);
            doubts |= remarks.doubts_in(word);
        }
        doubts
    }

    /// The doubts that a modifier extension raises by its name or its value. None where we cannot tell what it says.
    pub(super) fn modifier(&self, extension: &Value) -> Option<Doubts> {
        let (url, remarks) = (extension["url"].as_str()?, &self.rules.remarks);
        if remarks.harmless_modifiers.iter().any(|harmless| harmless == url) {
            return Some(Doubts::NONE);
        }
        let value = extension
            .as_object()?
            .iter()
            .find(|(key, _)| key.starts_with("value"))
            .map_or(&Value::Null, |(_, value)| value);
        let is_denied = *value == false
            || *value == 0
            || words(value).any(|word| self.rules.vocabulary.yes_no(word) == Some(false));
        match remarks.doubts_in(&name_of(url)) {
            Doubts::NONE => Some(self.doubts_in(value)).filter(|doubts| *doubts != Doubts::NONE),
            _ if is_denied => Some(Doubts::NONE),
            named => Some(named),
        }
    }

    pub(super) fn is_marked_critical(&self, element: &Element) -> bool {
        element.interpretation.is_some()
            && words(&json(element.interpretation)).any(|word| self.rules.remarks.is_critical(word))
    }

    /// Whether its interpretations call it low, normal or high, where they agree.
    pub(super) fn standing(&self, element: &Element) -> Option<Standing> {
        let interpretation = json(Some(element.interpretation?));
        let codings = list(&interpretation).flat_map(|concept| list(&concept["coding"]));
        // Under a local system, `N` could as well be "new".
        let is_local = |coding: &&Value| {
            coding["system"].as_str().is_some_and(|system| !is_hl7s(system) && System::of(system) != Some(System::Sct))
        };
        let local: Vec<_> = codings.filter(is_local).filter_map(|coding| coding["code"].as_str()).collect();
        let known = words(&interpretation).filter(|word| !local.iter().any(|code| std::ptr::eq(*code, *word)));
        let mut standings = known.filter_map(|word| self.rules.remarks.standing(word));
        let first = standings.next()?;
        standings.all(|other| other == first).then_some(first)
    }

    /// Whether a result that has no number says that there was too little or too much to measure.
    pub(super) fn is_off_scale(&self, element: &Element) -> bool {
        let is_off_scale = |word: &str| self.rules.remarks.is_off_scale(word.strip_prefix("code ").unwrap_or(word));
        let quantity = element.value_quantity.as_ref().and_then(|quantity| quantity.value);
        let absence = element.data_absent_reason.iter().flat_map(|concept| each(&concept.coding));
        // An interpretation of "low" is not a meter's LOW.
        let interpretation = json(element.interpretation);
        element.words().any(|word| is_off_scale(&word))
            || json(quantity).as_str().is_some_and(is_off_scale)
            || absence.filter_map(|coding| coding.code.as_deref()).any(is_off_scale)
            || words(&interpretation).any(|word| !word.contains(char::is_alphabetic) && is_off_scale(word))
    }

    pub(super) fn notice(&self, findings: &mut Findings, noticed: Noticed, answer: Answer) {
        self.rules.noticed(noticed).into_iter().for_each(|finding| findings.set(finding, answer));
    }
}
