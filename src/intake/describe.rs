//! Describes a code that we do not know, so that a site can map it.

use super::json::{Concept, Element, each};
use super::measurement::unit_for;
use super::{About, Intake, Item, UnknownCode};
use crate::ctcae::{Name, Reason, System, Target, TestNames};

impl<'r> Intake<'r> {
    /// The item with its code described, if that is asked for and a `--codes` table could settle it.
    pub(super) fn described(&self, item: Item<'r>, concept: Option<&Concept>, element: &Element) -> Item<'r> {
        let Some(concept) = concept.filter(|_| self.describes_unknown_codes) else { return item };
        let mut item = match item {
            Item::Unmapped(code) => Item::ungradable(Reason::UnmappedCode, About::Unknown, code),
            other => other,
        };
        if let Item::Ungradable(ungradable) = &mut item
            && matches!(ungradable.reason, Reason::UnmappedCode | Reason::UnknownSpecimen)
        {
            ungradable.code = Some(Box::new(self.describe(concept, element)));
        }
        item
    }

    fn describe(&self, concept: &Concept, element: &Element) -> UnknownCode {
        let coded = each(&concept.coding).filter_map(|coding| Some((coding, coding.code.as_deref()?)));
        let coding = coded.min_by_key(|(coding, code)| (coding.known_system().is_none(), *code));
        let text = concept.text.as_deref().unwrap_or_default();
        let (system, code) =
            coding.map_or(("text", text), |(coding, code)| (coding.system.as_deref().unwrap_or_default(), code));
        let display = concept.names().next().unwrap_or_default();
        let number = element.measured_number().ok();
        // A code that says exactly what it is, and is not ours, is another test.
        let is_exact = coding.and_then(|(coding, _)| coding.known_system()).is_some_and(System::is_exact);
        UnknownCode {
            system: system.to_owned(),
            code: code.trim().to_owned(),
            suggestion: if is_exact { None } else { self.suggest(code, concept, element) },
            display: display.to_owned(),
            unit: number.as_ref().and_then(|number| number.spellings().next()).unwrap_or_default().to_owned(),
        }
    }

    /// A term or an analyte that its name or code is, or an analyte that one of its words is, if its range fits that.
    fn suggest(&self, code: &str, concept: &Concept, element: &Element) -> Option<String> {
        if let Some(Target::Term(term)) = concept.names().find_map(|text| self.rules.named(text)) {
            return Some(self.rules.terms[*term].key.clone());
        }
        let (names, number) = (&self.rules.test_names, element.measured_number().ok()?);
        let fitting = |name: &Name, needs_range: bool| {
            let (analyte, unit, _) = unit_for(&number, element, &self.rules.analytes_of(&name.target))?;
            let mut ranges = element.normal_limits().peekable();
            let fits = match ranges.peek() {
                None => !needs_range,
                Some(_) => ranges.any(|limits| unit.is_usual(limits.in_unit(analyte, unit))),
            };
            let specimens = super::specimen::names_of(element);
            let mut texts = concept.names().chain(specimens.iter().map(String::as_str));
            (fits && !texts.any(|text| self.rules_out(text, analyte))).then(|| analyte.key().to_owned())
        };
        let whole: Vec<_> = concept.names().chain([code]).filter_map(|text| names.look_up(text)).collect();
        if let Some(name) = TestNames::narrowest(&whole) {
            return fitting(name, false);
        }
        let words: Vec<_> = concept.names().chain([code]).flat_map(|text| names.among_words(text)).collect();
        fitting(TestNames::narrowest(&words)?, true)
    }
}
