//! From the mapping files to a checked rule set.

mod analytes;
mod format;
mod terms;

use std::collections::BTreeMap;
use std::sync::Arc;

use format::Mappings;

use super::finding::Vocabulary;
use super::rules::Policy;
use super::{Finding, Grade, Grades, Interval, Rules, System, Target, Version};
use crate::text::{Label, Mistake, digest, fold};

/// A mapping file.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

/// A row of NCI's or JCOG's table.
#[derive(Debug)]
pub struct CatalogEntry {
    pub meddra: String,
    pub label: Label,
    pub class: String,
    /// Empty for a grade that the term has but the table leaves out.
    pub wording: BTreeMap<Grade, String>,
}

macro_rules! built_in {
    ($($name:literal),*) => {
        &[$(Source { name: concat!("mappings/", $name), text: include_str!(concat!("../../../mappings/", $name)) }),*]
    };
}

const CTCAE_5: &[Source] = built_in!(
    "units.toml",
    "analytes.toml",
    "findings.toml",
    "policy.toml",
    "ctcae-5.0/laboratory.toml",
    "ctcae-5.0/bedside.toml",
    "ctcae-5.0/symptoms.toml"
);

impl Version {
    fn differences(self) -> &'static [Source<'static>] {
        match self {
            Self::V5 => &[],
            Self::V5Jcog => built_in!("ctcae-5.0-jcog.toml"),
            Self::V6 => built_in!("ctcae-6.0.toml"),
        }
    }
}

impl Rules {
    /// The built-in mappings of a version, with a site's files laid over them in order.
    pub fn load(version: Version, site: &[Source], catalog: &[CatalogEntry]) -> Result<Self, Mistake> {
        let built_in = CTCAE_5.iter().chain(version.differences());
        let mut mappings = Mappings::default();
        for source in built_in.clone() {
            mappings.overlay(source, false)?;
        }
        for source in site {
            mappings.overlay(source, true)?;
        }
        let texts = built_in.chain(site).map(|source| source.text.replace('\r', ""));
        let mut rules = Self {
            version,
            digest: digest(texts.chain(catalog.iter().map(|entry| format!("{entry:?}")))),
            policy: Policy {
                partner_hours: mappings.policy.partner_hours.unwrap_or_default().into(),
                pair_seconds: mappings.policy.pair_seconds.unwrap_or_default().into(),
                gap_hours: mappings.policy.gap_hours.unwrap_or_default().into(),
                adult_age: mappings.policy.adult_age.unwrap_or_default().into(),
            },
            has_catalog: !catalog.is_empty(),
            vocabulary: vocabulary(&mappings),
            treatment: std::mem::take(&mut mappings.treatment),
            ..Self::default()
        };
        rules.add_findings(&mappings)?;
        rules.add_analytes(&mappings)?;
        rules.add_terms(&mappings, catalog)?;
        Ok(rules)
    }

    fn add_findings(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        for (index, (key, entry)) in mappings.findings.iter().enumerate() {
            let question = Label { name: entry.en.clone(), ja: entry.ja.clone() };
            let other = |other: &String| {
                let cause = || format!("finding {key}: `{other}` cannot imply it; both must be findings of yes or no");
                let found = mappings.findings.iter().position(|(key, entry)| key == other && entry.range.is_none());
                found.filter(|_| entry.range.is_none()).ok_or_else(|| Mistake::new(&entry.place, cause()))
            };
            let implied_by = entry.implied_by.iter().map(other).collect::<Result<_, _>>()?;
            self.findings.push(Arc::new(Finding { index, key: key.clone(), question, range: entry.range, implied_by }));
            self.add_code(System::Finding, key, Target::Finding(index), &entry.place)?;
        }
        // The codes by which a report says what its parts are, from HL7's guide to symptoms.
        let structure = [
            (System::Finding, "grade", Target::Grade),
            (System::Finding, "severity", Target::Severity),
            (System::Loinc, "64750-3", Target::Severity),
            (System::Sct, "246112005", Target::Severity),
            (System::Loinc, "75325-1", Target::Symptom { present: true }),
            (System::Loinc, "111551-8", Target::Symptom { present: false }),
        ];
        structure.into_iter().try_for_each(|(system, code, target)| self.add_code(system, code, target, "the findings"))
    }

    fn add_code(&mut self, system: System, code: &str, target: Target, place: &str) -> Result<(), Mistake> {
        let known = self.codes.entry(system).or_default().entry(code.to_owned()).or_insert_with(|| target.clone());
        match (known, target) {
            (known, target) if *known == target => Ok(()),
            (Target::Analytes { analytes, .. }, Target::Analytes { analytes: more, .. }) if system != System::Loinc => {
                analytes.extend(more);
                Ok(())
            }
            _ => Err(Mistake::new(place, format!("the code {code} already means something else"))),
        }
    }
}

fn vocabulary(mappings: &Mappings) -> Vocabulary {
    let mut vocabulary = Vocabulary::default();
    for answers in &mappings.answers {
        for (words, holds) in [(&answers.yes, true), (&answers.no, false)] {
            vocabulary.yes_no.extend(words.iter().map(|word| (fold(word), holds)));
        }
        for (grade, words) in &answers.grade {
            vocabulary.grades.extend(words.iter().map(|word| (fold(word), grade.0)));
        }
        for (span, words) in &answers.severity {
            vocabulary.severities.extend(words.iter().map(|word| (fold(word), severity(span))));
        }
        vocabulary.grade_prefixes.extend(answers.grade_prefixes.iter().map(|word| fold(word)));
        vocabulary.score_bands = answers.score_bands.unwrap_or(vocabulary.score_bands);
    }
    vocabulary.grade_prefixes.sort_by_key(|prefix| std::cmp::Reverse(prefix.len()));
    vocabulary
}

/// A severity never means death.
fn severity(span: &Interval) -> Grades {
    let mut within = Grade::all().filter(|grade| *grade != Grade::FATAL && span.contains(grade.number().into()));
    let grade = within.next().unwrap_or_default();
    Grades { grade, ceiling: within.next_back().unwrap_or(grade) }
}
