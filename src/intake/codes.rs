//! What a CodeableConcept means, whatever the order of its codings.

use std::collections::BTreeMap;

use compact_str::{CompactString, format_compact};
use smallvec::SmallVec;

use super::json::{Coding, Concept, each};
use super::{About, Intake, Item};
use crate::ctcae::{Medicine, Reason, System, Target, drug_code};
use crate::text::excerpt;

/// A site's own codes. An empty system stands for any.
#[derive(Debug, Default)]
pub struct SiteCodes {
    /// By code and then by system.
    tests: BTreeMap<String, BTreeMap<String, Target>>,
    /// As `drug_code` gives them.
    medicines: BTreeMap<String, Medicine>,
}

impl SiteCodes {
    /// Returns false if the code already means something else.
    pub fn insert(&mut self, system: &str, code: &str, target: Target) -> bool {
        let systems = self.tests.entry(code.to_owned()).or_default();
        *systems.entry(canonical(system).to_owned()).or_insert_with(|| target.clone()) == target
    }

    /// The same, for a medicine.
    pub fn insert_medicine(&mut self, system: &str, code: &str, medicine: Medicine) -> bool {
        let key_of =
            |medicine: &Medicine| if let Medicine::Anticancer(drug) = medicine { Some(drug.key.clone()) } else { None };
        key_of(&medicine) == key_of(self.medicines.entry(drug_code(system, code)).or_insert_with(|| medicine.clone()))
    }

    pub fn len(&self) -> usize {
        self.tests.values().map(BTreeMap::len).sum::<usize>() + self.medicines.len()
    }

    pub(super) fn medicine(&self, code: &str) -> Option<&Medicine> {
        self.medicines.get(code).or_else(|| self.medicines.get(&code[code.find('|')?..]))
    }

    /// For a table, which names no system.
    pub fn systems_of(&self, code: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.tests.get(code).into_iter().flat_map(BTreeMap::keys).map(String::as_str)
    }

    pub fn targets_of(&self, code: &str) -> impl Iterator<Item = &Target> + use<'_> {
        self.tests.get(code).into_iter().flat_map(BTreeMap::values)
    }

    pub(super) fn get(&self, system: &str, code: &str) -> Option<&Target> {
        let systems = self.tests.get(code.trim())?;
        systems.get(canonical(system)).or_else(|| systems.get(""))
    }
}

fn canonical(system: &str) -> &str {
    System::of(system).map_or(system, |known| known.uri())
}

impl Coding<'_> {
    pub fn known_system(&self) -> Option<System> {
        System::of(self.system.as_deref()?)
    }

    /// As the mappings write an answer: `sct|2667000`.
    pub fn word(&self) -> Option<CompactString> {
        let system: &str = self.known_system()?.into();
        Some(format_compact!("{system}|{}", self.code.as_deref()?))
    }
}

pub(super) struct Meaning<'r> {
    pub target: &'r Target,
    pub known_by: KnownBy,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KnownBy {
    SitesCode,
    StandardCode,
    Text,
}

impl<'r> Intake<'r> {
    /// What each of its codes means. A site's codes outrank ours.
    pub(super) fn targets(&self, concept: &Concept) -> (SmallVec<[&'r Target; 2]>, KnownBy) {
        let coded = || each(&concept.coding).filter_map(|coding| Some((coding, coding.code.as_deref()?)));
        let by_site: SmallVec<_> = coded()
            .filter_map(|(coding, code)| self.codes.get(coding.system.as_deref().unwrap_or_default(), code))
            .collect();
        if !by_site.is_empty() {
            return (by_site, KnownBy::SitesCode);
        }
        let known = coded().filter_map(|(coding, code)| {
            let system = coding.known_system()?;
            Some((system, self.rules.code(system, code)?))
        });
        let known: SmallVec<[_; 2]> = known.collect();
        // SNOMED CT's "serum calcium" beside LOINC's corrected calcium is only less exact.
        let is_outranked = |system: System, target: &Target| {
            !system.is_exact()
                && known.iter().any(|(other, exact)| other.is_exact() && self.share_a_term(target, exact))
        };
        (
            known.iter().filter(|(system, target)| !is_outranked(*system, target)).map(|(_, target)| *target).collect(),
            KnownBy::StandardCode,
        )
    }

    fn share_a_term(&self, one: &Target, other: &Target) -> bool {
        let terms = |target: &Target| {
            let analytes = self.rules.analytes_of(target).into_iter();
            analytes.flat_map(|analyte| self.rules.terms_of(self.rules.graded_as(analyte))).collect::<Vec<_>>()
        };
        let theirs = terms(other);
        // Systolic and diastolic pressure share their term, and are not alike.
        terms(one).iter().any(|term| !term.paired && theirs.contains(term))
    }

    /// A measurement's code outranks a term's.
    pub(super) fn meaning(&self, concept: &Concept) -> Result<Meaning<'r>, Item<'r>> {
        let coded = || each(&concept.coding).filter_map(|coding| Some((coding, coding.code.as_deref()?)));
        let (targets, known_by) = self.targets(concept);
        if let Some(target) = agree(&targets) {
            return Ok(Meaning { target, known_by });
        }
        if !targets.is_empty() {
            let codes: Vec<_> = coded().map(|(_, code)| excerpt(code)).collect();
            return Err(Item::ungradable(Reason::ConflictingCodes, About::Unknown, codes.join(", ")));
        }
        if let Some((_, code)) = coded().find(|(coding, _)| coding.known_system() == Some(System::Meddra)) {
            let found = format!("MedDRA {} is no term of CTCAE {}", excerpt(code), self.rules.version);
            return Err(Item::ungradable(Reason::NoTermInVersion, About::Unknown, found));
        }
        // The code that a site would map: a standard one if there is one.
        match coded().min_by_key(|(coding, code)| (coding.known_system().is_none(), *code)) {
            Some((coding, code)) => Err(Item::Unmapped(match coding.word() {
                Some(word) => word,
                None => format_compact!("{}|{code}", coding.system.as_deref().unwrap_or_default()),
            })),
            None => self.meaning_of_text(concept.text.as_deref().unwrap_or_default()),
        }
    }

    pub(super) fn meaning_of_text(&self, text: &str) -> Result<Meaning<'r>, Item<'r>> {
        match self.codes.get("text", text).or_else(|| self.rules.named(text)) {
            Some(target) => Ok(Meaning { target, known_by: KnownBy::Text }),
            None => Err(Item::Unmapped(format_compact!("text|{}", excerpt(text)))),
        }
    }
}

/// The one thing that all the codes name, as the most specific of them has it.
pub(super) fn agree<'r>(targets: &[&'r Target]) -> Option<&'r Target> {
    let measurements = targets.iter().filter_map(|target| match target {
        Target::Analytes { analytes, implies } => Some((*target, analytes, implies)),
        _ => None,
    });
    if let Some((best, named, _)) =
        measurements.clone().min_by_key(|(target, analytes, implies)| (analytes.len(), implies.is_empty(), *target))
    {
        return measurements
            .into_iter()
            .all(|(_, analytes, _)| named.iter().all(|one| analytes.contains(one)))
            .then_some(best);
    }
    let best = *targets.iter().min_by_key(|target| {
        (matches!(target, Target::Removed | Target::Pair(_)), !matches!(target, Target::Score(_)), **target)
    })?;
    let same = |target: &&Target| match (best, *target) {
        (Target::Score(scored), Target::Term(named)) => scored == named,
        (Target::Term(_), Target::Symptom { present: true })
        | (_, Target::Removed)
        | (Target::Term(_), Target::Pair(_)) => true,
        _ => best == *target,
    };
    targets.iter().all(same).then_some(best)
}
