//! The rule set in force, and what each code means in it.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr};

use super::finding::Vocabulary;
use super::{Analyte, Criterion, Drugs, Finding, Grade, Noticed, ProCtcae, Remarks, Target, Term, TestNames, Watch};
use crate::text::{Label, fold};

/// A version of CTCAE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[non_exhaustive]
pub enum Version {
    /// CTCAE 5.0
    #[default]
    #[serde(rename = "5.0")]
    #[value(name = "5.0")]
    V5,
    /// CTCAE 5.0 as JCOG reads it
    #[serde(rename = "5.0-jcog")]
    #[value(name = "5.0-jcog")]
    V5Jcog,
    /// CTCAE 6.0
    #[serde(rename = "6.0")]
    #[value(name = "6.0")]
    V6,
    /// CTCAE 4.03
    #[serde(rename = "4.03")]
    #[value(name = "4.03")]
    V4,
}

impl std::fmt::Display for Version {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::V4 => "4.03",
            Self::V5 => "5.0",
            Self::V5Jcog => "5.0-jcog",
            Self::V6 => "6.0",
        })
    }
}

impl Version {
    /// The release of MedDRA that its codes come from.
    pub(crate) fn meddra(self) -> &'static str {
        match self {
            Self::V4 => "12.0",
            Self::V5 | Self::V5Jcog => "20.1",
            Self::V6 => "28.0",
        }
    }
}

/// A code system that we know, by the short name that the mappings use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, EnumString, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum System {
    Loinc,
    Jlac10,
    Jlac11,
    Meddra,
    Ncit,
    Sct,
    Npu,
    Codex,
    YesNo,
    Finding,
    Term,
}

impl System {
    pub fn uri(self) -> &'static str {
        match self {
            Self::Loinc => "http://loinc.org",
            Self::Jlac10 => "http://medis.or.jp/CodeSystem/master-JLAC10-17digits",
            Self::Jlac11 => "http://jpfhir.jp/fhir/clins/CodeSystem/JLAC11/JP_CLINS_ObsLabResult_CoreLabo_CS",
            Self::Meddra => "https://www.meddra.org",
            Self::Ncit => "http://ncicb.nci.nih.gov/xml/owl/EVS/Thesaurus.owl",
            Self::Sct => "http://snomed.info/sct",
            Self::Npu => "http://npu-terminology.org",
            Self::Codex => "http://hl7.org/fhir/us/ctcae/CodeSystem/ctcae-grade-code-system",
            Self::YesNo => "http://terminology.hl7.org/CodeSystem/v2-0136",
            Self::Finding => "urn:toxgrade:finding",
            Self::Term => "urn:toxgrade:term",
        }
    }

    /// Recognises each spelling that is in use.
    pub fn of(uri: &str) -> Option<Self> {
        let bare = uri.strip_prefix("http://").or_else(|| uri.strip_prefix("https://")).unwrap_or(uri);
        Some(match bare.trim_end_matches('/') {
            "loinc.org" | "urn:oid:2.16.840.1.113883.6.1" => Self::Loinc,
            "snomed.info/sct" | "urn:oid:2.16.840.1.113883.6.96" => Self::Sct,
            // Its own, and its names in Denmark, Norway and Sweden.
            "npu-terminology.org"
            | "urn:oid:1.2.208.176.2.1"
            | "urn:oid:2.16.578.1.12.4.1.1.7280"
            | "urn:oid:1.2.752.108.1" => Self::Npu,
            "www.meddra.org"
            | "meddra.org"
            | "terminology.hl7.org/CodeSystem/mdr"
            | "terminology.hl7.org/CodeSystem/meddra"
            | "terminology.hl7.org/CodeSystem/MDRAE"
            | "urn:oid:2.16.840.1.113883.6.163" => Self::Meddra,
            "ncicb.nci.nih.gov/xml/owl/EVS/Thesaurus.owl" | "ncithesaurus.nci.nih.gov" => Self::Ncit,
            "medis.or.jp/CodeSystem/master-JLAC10-17digits"
            | "urn:oid:1.2.392.200119.4.504"
            | "jpfhir.jp/fhir/clins/CodeSystem/JP_CLINS_ObsLabResult_CoreLabo_CS"
            | "jpfhir.jp/fhir/clins/CodeSystem/JLAC10/JP_CLINS_ObsLabResult_CoreLabo_CS" => Self::Jlac10,
            "jpfhir.jp/fhir/clins/CodeSystem/JLAC11/JP_CLINS_ObsLabResult_CoreLabo_CS" => Self::Jlac11,
            "hl7.org/fhir/us/ctcae/CodeSystem/ctcae-grade-code-system" => Self::Codex,
            "terminology.hl7.org/CodeSystem/v2-0136" | "terminology.hl7.org/CodeSystem/v2-0532" => Self::YesNo,
            "urn:toxgrade:finding" => Self::Finding,
            "urn:toxgrade:term" => Self::Term,
            edition if edition.starts_with("snomed.info/sct/") => Self::Sct,
            _ => return None,
        })
    }

    /// Whether its codes say the specimen and the property, so that nothing beside one can say more.
    pub fn is_exact(self) -> bool {
        matches!(self, Self::Loinc | Self::Jlac10 | Self::Jlac11)
    }
}

/// How much is recorded, and how often people are paged.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, strum::Display, EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Policy {
    /// Every episode from grade 1 is an event, and each return to grade 3 alerts
    #[default]
    Trial,
    /// Events from grade 2, joined across a week; a return to grade 3 within a week sends no alert
    Care,
}

/// What applies to every term. `mappings/policy.toml` says what each is for.
#[derive(Clone, Copy, Debug, Default)]
pub struct PolicySettings {
    pub name: Policy,
    pub partner_within: SignedDuration,
    pub gap_hours: i64,
    pub pair_within: SignedDuration,
    pub adult_age: i16,
    pub adolescent_age: i16,
    pub height_age: SignedDuration,
    pub baseline_age: SignedDuration,
    pub future_slack: SignedDuration,
    pub alive_after: SignedDuration,
    pub one_draw: SignedDuration,
    pub term_memory: SignedDuration,
    pub watch_memory: SignedDuration,
    pub rejoin_within: SignedDuration,
    pub quiet_within: SignedDuration,
    pub quiet_up_to: Grade,
}

#[derive(Debug, Default)]
pub struct Rules {
    pub version: Version,
    /// Changes with any of the mappings.
    pub digest: String,
    /// What a site's files have changed that it may not have meant to.
    pub notes: Vec<String>,
    pub policy: PolicySettings,
    pub analytes: Vec<Arc<Analyte>>,
    pub findings: Vec<Arc<Finding>>,
    pub terms: Vec<Term>,
    pub watches: Vec<Watch>,
    pub remarks: Remarks,
    pub groups: BTreeMap<String, Label>,
    pub vocabulary: Vocabulary,
    pub drugs: Drugs,
    pub pro: ProCtcae,
    pub(super) codes: HashMap<System, HashMap<String, Target>>,
    pub test_names: TestNames,
    /// SNOMED CT codes that name no specimen.
    pub(super) general_codes: HashMap<String, Target>,
    /// Terms, by folded name or synonym.
    pub(super) names: HashMap<String, Target>,
    /// For each analyte, the terms that grade it.
    pub(super) graded_by: Vec<Vec<usize>>,
    /// For each analyte, the watches that look at its value.
    pub(super) watched_by: Vec<Vec<usize>>,
}

impl Rules {
    pub fn code(&self, system: System, code: &str) -> Option<&Target> {
        let codes = self.codes.get(&system)?;
        let code = code.trim();
        if !matches!(system, System::Jlac10 | System::Jlac11) {
            return codes.get(code);
        }
        // Analyte (5), identification (4), specimen (3), method (3), result or unit (2). The method does not matter.
        let code = code.replace('-', "");
        let (start, last) = (code.get(..12)?, code.get(15..).filter(|last| last.len() == 2)?);
        codes.get(&format!("{start}{last}")).or_else(|| codes.get(&format!("{start}*")))
    }

    pub fn general_code(&self, snomed: &str) -> Option<&Target> {
        self.general_codes.get(snomed.trim())
    }

    pub fn analytes_of(&self, target: &Target) -> smallvec::SmallVec<[&Analyte; 2]> {
        target.analytes().iter().map(|index| &*self.analytes[*index]).collect()
    }

    /// The term with exactly this name or synonym, in either language.
    pub fn named(&self, text: &str) -> Option<&Target> {
        self.names.get(&fold(text))
    }

    /// What a site's table means by one of our names, a LOINC code or a MedDRA code.
    pub fn target(&self, name: &str) -> Option<Target> {
        let key = crate::text::slug(&crate::text::nfkc(name));
        let analyte = self
            .analytes
            .iter()
            .find(|analyte| analyte.key() == key || analyte.label.ja.as_deref().map(fold) == Some(fold(name)));
        // `malabsorption` is a finding of a common term, and also a rare term.
        let common = || self.code(System::Term, &key).filter(|_| self.term(&key).is_some_and(|term| term.is_common));
        let systems = [System::Loinc, System::Meddra, System::Finding, System::Term];
        let by_code = || common().or_else(|| systems.into_iter().find_map(|system| self.code(system, &key)));
        match analyte {
            Some(analyte) => Some(Target::Analytes { analytes: vec![analyte.index], implies: Vec::new() }),
            None => {
                let pair = || {
                    self.test_names.look_up(name).map(|name| &name.target).filter(|one| matches!(one, Target::Pair(_)))
                };
                by_code().or_else(|| self.named(name)).or_else(pair).cloned()
            }
        }
    }

    /// The analyte as which another's results are graded: a count for a percentage, else itself.
    pub fn graded_as<'a>(&'a self, analyte: &'a Analyte) -> &'a Analyte {
        analyte.gives.as_ref().map_or(analyte, |gives| &self.analytes[gives.analyte])
    }

    /// Whether a term grades it, or it goes into the value or the percentiles of another analyte.
    pub fn is_used(&self, analyte: &Analyte) -> bool {
        let goes_into = |other: &Arc<Analyte>| {
            let parts = other.gives.iter().flat_map(|gives| [gives.plus, gives.percent_of]).flatten();
            parts.chain(other.correction.as_ref().map(|correction| correction.by)).any(|part| part == analyte.index)
        };
        analyte.picks_columns
            || self.terms_of(self.graded_as(analyte)).next().is_some()
            || self.analytes.iter().any(goes_into)
    }

    pub fn terms_of(&self, analyte: &Analyte) -> impl Iterator<Item = &Term> + use<'_> {
        self.graded_by.get(analyte.index).into_iter().flatten().map(|index| &self.terms[*index])
    }

    /// How far results can lie from one another and still bear on a grade or a watch, baselines and heights aside.
    pub fn reach(&self) -> Reach {
        let of_watches = self.watches.iter().flat_map(|watch| &watch.criteria);
        self.reach_of(self.measured_criteria().chain(of_watches))
    }

    /// The same, leaving out the watches, of which some reach much further.
    pub fn reach_of_terms(&self) -> Reach {
        self.reach_of(self.measured_criteria())
    }

    /// The criteria of the terms that are measured, which are the only ones to look at other results.
    fn measured_criteria(&self) -> impl Iterator<Item = &Criterion> {
        self.graded_by.iter().flatten().flat_map(|term| &self.terms[*term].criteria)
    }

    /// How far some criteria reach.
    pub fn reach_of<'c>(&self, criteria: impl IntoIterator<Item = &'c Criterion>) -> Reach {
        let (mut back, mut ahead) = (0, 0);
        for criterion in criteria {
            (back, ahead) = (back.max(criterion.hours_back(self.policy.gap_hours)), ahead.max(criterion.hours_ahead()));
        }
        // A report goes by a measurement, and that by a second one.
        let ahead = SignedDuration::from_hours(ahead).max(self.policy.partner_within) + self.policy.partner_within;
        Reach { back: SignedDuration::from_hours(back) + ahead, ahead }
    }

    pub fn watches_of(&self, analyte: &Analyte) -> &[usize] {
        self.watched_by.get(analyte.index).map_or(&[], Vec::as_slice)
    }

    pub fn noticed(&self, noticed: Noticed) -> Option<&Finding> {
        let Target::Finding(index) = self.code(System::Finding, noticed.into())? else { return None };
        Some(&self.findings[*index])
    }

    pub fn term(&self, key: &str) -> Option<&Term> {
        self.terms.iter().find(|term| term.key == key)
    }
}

/// How far before and after a result another can lie, and bear on it.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub back: SignedDuration,
    pub ahead: SignedDuration,
}
