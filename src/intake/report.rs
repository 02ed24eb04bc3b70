//! What someone reports of a term: its grade, its severity, findings, or just that it is there.

use super::json::{Concept, Element, each, loosely};
use super::remarks::is_hl7s;
use super::statement::Statement;
use super::value::{Number, Refusal};
use super::{About, Intake, Item, Moment, Remains};
use crate::ctcae::{Answer, Grade, Grades, Reason, Target, Term};
use crate::text::{excerpt, fold};

impl<'r> Intake<'r> {
    /// Adds a component or an answer that says something of the term, rather than naming one.
    pub(super) fn add_part(&self, statement: &mut Statement, target: &Target, element: &Element) {
        if !element.has_value() {
            return;
        }
        let added = match target {
            Target::Grade => self.grade(element).map(|grade| statement.assign(grade)),
            Target::Severity | Target::Score(_) => {
                self.severity(element, true).map(|severity| statement.rate(severity))
            }
            Target::Finding(index) => {
                let finding = &self.rules.findings[*index];
                let answer = match finding.range {
                    None => self.yes_no(element).map(Answer::Holds),
                    Some(range) => {
                        element.number().ok().and_then(|number| number.value.intersect(&range)).map(Answer::Number)
                    }
                };
                answer.map(|answer| statement.findings.set(finding, answer))
            }
            _ => None,
        };
        statement.reasons.add_if(added.is_none(), Reason::UnusedFinding);
    }

    /// An element whose code names the term.
    pub(super) fn report(
        &self,
        term: &'r Term,
        scored: bool,
        element: &Element,
        mut statement: Statement,
        until: Option<Moment>,
    ) -> Item<'r> {
        let number = element.measured_number().ok().filter(|_| !scored && element.whole_number().is_none());
        let analytes = term.analytes().into_iter().map(|analyte| &**analyte);
        let measured: Vec<_> =
            analytes.filter(|analyte| number.as_ref().is_some_and(|n| n.unit_of(analyte).is_some())).collect();
        match measured[..] {
            [_] => return self.measurement(element, &measured, statement),
            [_, ..] => {
                return Item::ungradable(
                    Reason::UnreadableValue,
                    About::Term(term),
                    "the code does not say what was measured",
                )
                .leaving(self.remains_of_measurement(element, &measured, statement.findings));
            }
            [] => {}
        }
        match self.add_value(&mut statement, scored, element) {
            Ok(()) => statement.into_item(term, until),
            Err(_) if !statement.is_empty() => {
                statement.reasons.add_if(element.has_value(), Reason::UnreadableValue);
                statement.into_item(term, until)
            }
            Err((reason, detail)) => {
                let analytes: Vec<_> = term.analytes().into_iter().map(|analyte| &**analyte).collect();
                let remains = if analytes.is_empty() {
                    Remains::default()
                } else {
                    self.remains_of_measurement(element, &analytes, statement.findings)
                };
                Item::ungradable(reason, About::Term(term), detail).leaving(remains)
            }
        }
    }

    fn add_value(&self, statement: &mut Statement, scored: bool, element: &Element) -> Result<(), Refusal> {
        // No grade is over 5, so a bare number that is can only be a score.
        let is_score = |number: Number| {
            let is_bare = number.spellings().all(|unit| unit == "1");
            let (above_grades, on_scale) = (
                number.value.low() > Some(Grade::FATAL.number().into()),
                self.rules.vocabulary.score(&number.value).is_some(),
            );
            number.spellings().any(|unit| unit.contains("score")) || (is_bare && above_grades && on_scale)
        };
        let scored = scored || element.number().is_ok_and(is_score);
        if let Some(grade) = self.grade(element).filter(|_| !scored) {
            statement.is_bare_number = self.named_grade(element).is_none() && statement.assigned < Some(grade);
            statement.assign(grade);
        } else if let Some(severity) = self.severity(element, scored) {
            statement.rate(severity);
        } else if let Some(present) =
            self.yes_no(element).or((statement.is_empty() && self.is_denied(element)).then_some(false))
        {
            if !present {
                statement.assign(Grade::NONE);
            }
        } else {
            let is_blank = element.data_absent_reason.is_some()
                || element.value_withheld.is_some()
                || element.value_quantity.is_some()
                || element.value_codeable_concept.is_some();
            let says_nothing = !element.has_value() && !is_blank;
            return match element.number() {
                // A finding's code with no value at all is FHIR's way to assert it.
                Err(_) if says_nothing && !scored => Ok(()),
                Err((_, detail)) if element.has_value() => Err((Reason::UnreadableValue, detail)),
                Err(refusal) => Err(refusal),
                Ok(number) if scored || number.spellings().next().is_none() => Err((
                    Reason::ImplausibleValue,
                    format!("{number} is not a {}", if scored { "score from 0 to 10" } else { "grade" }),
                )),
                Ok(number) => Err((Reason::UnknownUnit, number.spellings().last().map(excerpt).unwrap_or_default())),
            };
        }
        Ok(())
    }

    pub(super) fn grade(&self, element: &Element) -> Option<Grade> {
        element
            .whole_number()
            .and_then(Grade::new)
            .or_else(|| element.words().find_map(|word| self.rules.vocabulary.grade(&word)))
    }

    /// A grade that says it is one, by a word, a code or a unit.
    pub(super) fn named_grade(&self, element: &Element) -> Option<Grade> {
        let by_word = element
            .words()
            .filter(|word| fold(word).chars().count() > 1)
            .find_map(|word| self.rules.vocabulary.grade(&word));
        let units = element.value_quantity.iter().flat_map(|quantity| [&quantity.code, &quantity.unit]).flatten();
        let has_unit = units.into_iter().any(|unit| unit.trim_matches(['{', '}']).eq_ignore_ascii_case("grade"));
        by_word.or_else(|| has_unit.then(|| element.whole_number().and_then(Grade::new))?)
    }

    pub(super) fn severity(&self, element: &Element, scored: bool) -> Option<Grades> {
        let vocabulary = &self.rules.vocabulary;
        let none = || (scored && self.yes_no(element) == Some(false)).then(Grades::default);
        let score = || vocabulary.score(&scored.then(|| element.number().ok())??.value);
        element.words().find_map(|word| vocabulary.severity(&word)).or_else(score).or_else(none)
    }

    /// Whether its interpretation is that the thing is not there.
    pub(super) fn is_denied(&self, element: &Element) -> bool {
        let concepts = loosely::<Vec<Concept>>(element.interpretation).unwrap_or_default();
        let codings = concepts.iter().flat_map(|concept| each(&concept.coding));
        // Negative, not detected and normal.
        codings
            .filter(|coding| coding.system.as_deref().is_none_or(is_hl7s))
            .any(|coding| matches!(coding.code.as_deref(), Some("NEG" | "ND" | "N")))
    }

    pub(super) fn yes_no(&self, element: &Element) -> Option<bool> {
        element.words().find_map(|word| self.rules.vocabulary.yes_no(&word))
    }
}
