//! What can still be told of a result that cannot be graded, so that a dangerous one does not pass in silence.

use super::json::{Concept, Element, each};
use super::measurement::unit_for;
use super::statement::Statement;
use super::value::Number;
use super::{Intake, Item, Remains};
use crate::ctcae::{Analyte, Answer, Findings, Grade, Interval, Noticed, Reason, Standing, System, Unit};
use crate::text::excerpt;

impl<'r> Intake<'r> {
    pub(super) fn remains_of_measurement(
        &self,
        element: &Element,
        analytes: &[&'r Analyte],
        mut findings: Findings,
    ) -> Remains<'r> {
        let numbers = element.possible_numbers();
        if numbers.is_empty() && self.is_off_scale(element) {
            self.notice(&mut findings, Noticed::OffScale, Answer::Holds(true));
        }
        let mut values = Vec::new();
        for number in &numbers {
            match analytes.first().and_then(|analyte| element.is_in_range(number, analyte)) {
                Some(true) if !matches!(self.standing(element), Some(Standing::Low | Standing::High)) => {}
                Some(false) => self.notice(&mut findings, Noticed::OutsideOwnRange, Answer::Holds(true)),
                _ => values.extend(analytes.iter().flat_map(|analyte| in_each_unit(number, analyte))),
            }
        }
        let found = element.value_string.as_deref().map(excerpt).filter(|_| numbers.len() != 1);
        let found =
            found.or(numbers.first().map(ToString::to_string)).or(element.words().last().map(|word| excerpt(&word)));
        Remains { findings, values, found: found.unwrap_or_default() }
    }

    /// For a result that may be another test: its value as one of these, unless its own range calls it normal.
    pub(super) fn remains_if_it_is(&self, element: &Element, analytes: &[&'r Analyte]) -> Remains<'r> {
        let (numbers, mut values) = (element.possible_numbers(), Vec::new());
        for (number, analyte) in
            numbers.iter().flat_map(|number| analytes.iter().map(move |analyte| (number, *analyte)))
        {
            let unit = unit_for(number, element, &[analyte]).map(|(_, unit, _)| unit);
            let value = unit.and_then(|unit| Some((analyte, unit, unit.possible(&number.value)?)));
            values.extend(value.filter(|_| element.is_in_range(number, analyte) != Some(true)));
        }
        let mut findings = Findings::default();
        if !values.is_empty() && self.is_marked_critical(element) {
            self.notice(&mut findings, Noticed::MarkedCritical, Answer::Holds(true));
        }
        Remains { findings, values, found: numbers.first().map(ToString::to_string).unwrap_or_default() }
    }

    /// `item` says why the concept is not understood. It keeps the grade that the element or its parts give.
    pub(super) fn unknown_term(
        &self,
        item: Item<'r>,
        concept: Option<&Concept>,
        element: &Element,
        statement: &Statement,
    ) -> Item<'r> {
        self.described(self.with_its_grade(item, concept, element, statement), concept, element)
    }

    fn with_its_grade(
        &self,
        item: Item<'r>,
        concept: Option<&Concept>,
        element: &Element,
        statement: &Statement,
    ) -> Item<'r> {
        let codings = || concept.into_iter().flat_map(|concept| each(&concept.coding));
        // Under any other code, a bare number is more likely a measurement.
        let names_a_term = matches!(&item, Item::Ungradable(one) if one.reason == Reason::NoTermInVersion)
            || codings().any(|coding| matches!(coding.known_system(), Some(System::Meddra | System::Term)));
        let value = if names_a_term { self.grade(element) } else { self.named_grade(element) };
        // And "severe" may be said of anything.
        let least = if names_a_term { Grade::SEVERE } else { Grade::LIFE_THREATENING };
        let severities = [self.severity(element, false), statement.findings.worst_severity(&self.rules.findings)];
        let by_severity =
            severities.into_iter().flatten().map(|severity| severity.grade).filter(|grade| *grade >= least).max();
        let absent = || (names_a_term && self.yes_no(element) == Some(false)).then_some(Grade::NONE);
        let Some(grade) = value.max(statement.assigned).max(by_severity).or_else(absent) else { return item };
        let is_other_grade = |word: &str| self.rules.remarks.other_grades.iter().any(|other| other == word);
        if codings().filter_map(|coding| coding.word()).any(|word| is_other_grade(&word)) {
            return item;
        }
        let mut findings = Findings::default();
        self.notice(&mut findings, Noticed::UnknownTermGrade, Answer::Number(Interval::point(grade.number().into())));
        let code = codings().filter_map(|coding| coding.code.as_deref()).min();
        let code = code.or(concept.and_then(|concept| concept.text.as_deref())).or(element.value_string.as_deref());
        item.leaving(Remains { findings, values: Vec::new(), found: excerpt(code.unwrap_or_default()) })
    }
}

/// The number in each unit of the analyte in which it is possible; in its own unit alone, if it is possible there.
fn in_each_unit<'r>(
    number: &Number,
    analyte: &'r Analyte,
) -> impl Iterator<Item = (&'r Analyte, &'r Unit, Interval)> + use<'r> {
    let own = number.unit_of(analyte).filter(|unit| unit.possible(&number.value).is_some());
    analyte.in_each_unit(number.value).filter(move |(_, unit, _)| own.is_none_or(|own| own == *unit))
}
