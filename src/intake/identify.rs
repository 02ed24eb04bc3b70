//! What an Observation or a component measures: by its codes, unless its words contradict them, or else by its name.

use rust_decimal::Decimal;

use super::codes::{KnownBy, Meaning, agree};
use super::json::{Concept, Element, each, words};
use super::measurement::unit_for;
use super::remarks::json;
use super::{About, Intake, Item, specimen};
use crate::ctcae::{Analyte, Bounds, Name, Reason, Specimen, System, TestNames};
use crate::text::excerpt;

/// An Observation or one of its components, with its code.
#[derive(Clone, Copy)]
pub(super) struct Test<'e, 'a> {
    pub concept: &'e Concept<'a>,
    pub element: &'e Element<'a>,
    pub observation: &'e Element<'a>,
}

/// How far a name or a code says what the specimen is.
#[derive(Clone, Copy, PartialEq)]
enum Says {
    Enough,
    /// A standard code that is nearly always used for blood.
    Likely,
    Nothing,
    /// It has a type of specimen that we do not know.
    UnknownType,
}

type Identified<'r> = Result<Meaning<'r>, Item<'r>>;

impl<'r> Intake<'r> {
    pub(super) fn identify(&self, test: Test) -> Identified<'r> {
        match self.meaning(test.concept) {
            Ok(meaning) if meaning.known_by == KnownBy::StandardCode => self.unless_contradicted(meaning, test),
            Err(unmapped @ Item::Unmapped(_)) => {
                self.by_general_code(test).or_else(|| self.by_name(test)).unwrap_or(Err(unmapped))
            }
            Err(Item::Ungradable(conflict)) if conflict.reason == Reason::ConflictingCodes => {
                let targets = self.targets(test.concept).0;
                let analytes: Vec<_> = targets.iter().flat_map(|target| self.rules.analytes_of(target)).collect();
                Err(Item::Ungradable(conflict).leaving(self.remains_if_it_is(test.element, &analytes)))
            }
            other => other,
        }
    }

    fn unless_contradicted(&self, meaning: Meaning<'r>, test: Test) -> Identified<'r> {
        let analytes = self.rules.analytes_of(meaning.target);
        let Some(analyte) = analytes.first().copied() else { return Ok(meaning) };
        let conflict = |found: &str| {
            let detail = format!("{} is coded, but so is `{}`", analyte.key(), excerpt(found));
            Item::ungradable(Reason::ConflictingCodes, About::Analyte(analyte), detail)
        };
        let mut standard = each(&test.concept.coding).filter_map(|coding| coding.word());
        let has_several = standard.clone().nth(1).is_some();
        let by_code = standard.find(|word| has_several && analyte.lookalikes.iter().any(|known| known == word));
        let by_name = || test.concept.names().find(|text| analyte.has_lookalike_named(text));
        let specimens = specimen::names_of(test.observation);
        let mut texts = test.concept.names().chain(specimens.iter().map(String::as_str));
        match by_code.as_deref().or_else(by_name).or_else(|| texts.find(|text| self.rules_out(text, analyte))) {
            None => Ok(meaning),
            // A low value is what venous blood has.
            Some(text) if analyte.specimen == Some(Specimen::Arterial) => Err(conflict(text)),
            // Either may be the wrong one, so a dangerous value is still shown to someone.
            Some(text) => Err(conflict(text).leaving(self.remains_if_it_is(test.element, &analytes))),
        }
    }

    pub(super) fn rules_out(&self, text: &str, analyte: &Analyte) -> bool {
        analyte.specimen.is_some_and(|own| own.is_ruled_out_by(&self.rules.test_names.specimens_in(text)))
    }

    /// By SNOMED CT codes that name no specimen, where no other standard code says more.
    fn by_general_code(&self, test: Test) -> Option<Identified<'r>> {
        let standard =
            each(&test.concept.coding).filter_map(|coding| coding.known_system().zip(coding.code.as_deref()));
        let general = standard.map(|(system, code)| self.rules.general_code(code).filter(|_| system == System::Sct));
        let target = agree(&general.collect::<Option<Vec<_>>>()?)?;
        self.if_it_fits(Meaning { target, known_by: KnownBy::StandardCode }, Says::Likely, test)
    }

    fn by_name(&self, test: Test) -> Option<Identified<'r>> {
        let names = &self.rules.test_names;
        // A standard code that we lack is something else, unless its own display is one of our names.
        let mut standard = each(&test.concept.coding).filter(|coding| coding.code.is_some());
        let allows_a_name = standard.all(|coding| match coding.known_system() {
            None => true,
            Some(System::Sct | System::Npu) => coding.display.as_deref().and_then(|text| names.look_up(text)).is_some(),
            Some(_) => false,
        });
        if !allows_a_name {
            return None;
        }
        let found: Vec<_> = test.concept.names().filter_map(|text| names.look_up(text)).collect();
        let Name { target, is_open } = TestNames::narrowest(&found)?;
        let says = if *is_open { Says::Nothing } else { Says::Enough };
        self.if_it_fits(Meaning { target, known_by: KnownBy::Text }, says, test)
    }

    /// None where it is surely another test.
    fn if_it_fits(&self, meaning: Meaning<'r>, says: Says, test: Test) -> Option<Identified<'r>> {
        let analytes = self.rules.analytes_of(meaning.target);
        let Some(first) = analytes.first().copied() else { return Some(Ok(meaning)) };
        let mut specimens = specimen::names_of(test.observation);
        for hint in [test.observation.category, test.observation.body_site] {
            specimens.extend(words(&json(hint)).map(str::to_owned));
        }
        let of_panel = test.observation.code.iter().flat_map(Concept::names);
        let texts = test.concept.names().chain(of_panel).chain(specimens.iter().map(String::as_str));
        let is_lookalike = test.concept.names().any(|text| first.has_lookalike_named(text));
        if is_lookalike || texts.clone().any(|text| self.rules_out(text, first)) {
            return None;
        }
        if analytes.iter().any(|analyte| test.element.words().any(|word| analyte.answer(&word).is_some())) {
            return Some(Ok(meaning));
        }
        let said: Vec<_> = texts.flat_map(|text| self.rules.test_names.specimens_in(text)).collect();
        let is_said = first.specimen.is_some_and(|own| own.is_blood() && said.iter().any(|one| own.includes(*one)));
        let has_unknown_type =
            said.is_empty() && first.specimen.is_some() && !specimen::types_of(test.observation).is_empty();
        let says = match says {
            _ if is_said => Says::Enough,
            _ if has_unknown_type => Says::UnknownType,
            says => says,
        };
        let numbers = test.element.possible_numbers();
        let Some(number) = numbers.first() else {
            let is_alarming = self.is_off_scale(test.element) || self.is_marked_critical(test.element);
            return (says != Says::Nothing || is_alarming).then_some(Ok(meaning));
        };
        let Some((analyte, unit, _)) = unit_for(number, test.element, &analytes) else {
            // "Hemoglobin" in % is another test. With no unit, or one that is nobody's, it is this one, ungraded.
            let is_anothers = self.rules.analytes.iter().any(|other| number.unit_of(other).is_some());
            let has_unit = number.spellings().next().is_some();
            return (!has_unit || (says != Says::Nothing && !is_anothers)).then_some(Ok(meaning));
        };
        let ranges: Vec<Bounds> = test.element.normal_limits().map(|limits| limits.in_unit(analyte, unit)).collect();
        let is_usual = unit.has_usual_limits() && ranges.iter().any(|bounds| unit.is_usual(*bounds));
        // A child's range is unusual, but it is not this far off.
        let is_near = |bounds: &Bounds| unit.factors_off(*bounds).all(|factor| factor <= Decimal::TWO);
        let fits = match says {
            Says::Enough => true,
            _ if is_usual => true,
            Says::UnknownType => !analyte.specimen.is_some_and(Specimen::is_blood),
            _ if analyte.is_told_by(unit) => ranges.is_empty() || ranges.iter().any(is_near),
            Says::Likely => ranges.is_empty(),
            Says::Nothing => false,
        };
        if fits {
            return Some(Ok(meaning));
        }
        // A spot urine's protein is named as a dipstick's is, and CTCAE has no cut for it.
        analyte.specimen.filter(|own| own.is_blood())?;
        let name = excerpt(test.concept.names().next().unwrap_or(analyte.key()));
        let unsure = Item::ungradable(Reason::UnknownSpecimen, About::Analyte(analyte), name);
        Some(Err(unsure.leaving(self.remains_if_it_is(test.element, &[analyte]))))
    }
}
