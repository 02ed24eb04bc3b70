//! The mapping files' format.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use rust_decimal::Decimal;
use serde::Deserialize;
use toml::Spanned;

use super::pro::ProEntry;
use crate::ctcae::age::SpansByAge;
use crate::ctcae::percentile::{ColumnStarts, PercentileRow};
use crate::ctcae::spelling::Words;
use crate::ctcae::{FindingKind, Grade, Interval, Remarks, Specimen};
use crate::text::Label;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct File {
    pub dimension: IndexMap<String, IndexMap<String, UnitEntry>>,
    pub spelling: Words,
    pub specimen: BTreeMap<String, Vec<String>>,
    pub analyte: IndexMap<Spanned<String>, AnalyteEntry>,
    pub pair: IndexMap<Spanned<String>, PairEntry>,
    pub name_words: NameWords,
    pub finding: IndexMap<Spanned<String>, FindingEntry>,
    pub answers: Answers,
    pub policy: PolicyEntry,
    pub treatment: Treatment,
    pub drug: IndexMap<String, DrugEntry>,
    pub drug_class: IndexMap<Spanned<String>, DrugClassEntry>,
    pub group: IndexMap<String, GroupEntry>,
    pub class: BTreeMap<String, Label>,
    pub term: IndexMap<Spanned<String>, TermEntry>,
    pub watch: IndexMap<Spanned<String>, WatchEntry>,
    pub doubt: IndexMap<Spanned<String>, DoubtEntry>,
    pub remarks: Remarks,
    pub pro_ctcae: ProEntry,
}

/// Declares a table whose every key a later file may set again.
macro_rules! layered {
    ($name:ident { $($key:ident: $kind:ty),* $(,)? } $({ $($(#[$attribute:meta])* $other:ident: $other_kind:ty,)* })?) => {
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $(pub $key: Option<$kind>,)*
            $($($(#[$attribute])* pub $other: $other_kind,)*)?
        }

        impl $name {
            pub fn take_from(&mut self, later: &mut Self) {
                $(self.$key = later.$key.take().or(self.$key.take());)*
            }
        }
    };
}

layered!(UnitEntry { size: Decimal, zero: Decimal, per_charge: bool, } { also: Vec<String>, });

layered!(AnalyteEntry {
    name: String,
    ja: String,
    unit: String,
    second_unit: String,
    molar_mass: Decimal,
    valence: Decimal,
    plausible: Interval,
    smallest: Decimal,
    never_zero: bool,
    specimen: Specimen,
    lln: Interval,
    uln: Interval,
    child_lln: SpansByAge,
    child_uln: SpansByAge,
    percentiles: PercentilesEntry,
    columns: ColumnsEntry,
    gives: GivesEntry,
    at_most: String,
    outranks: Vec<String>,
    mean_of: IndexMap<String, std::num::NonZeroU8>,
} {
    correction: CorrectionEntry,
    loinc: Vec<String>,
    jlac10: Vec<String>,
    jlac11: Vec<String>,
    snomed: Vec<String>,
    general_snomed: Vec<String>,
    npu: Vec<String>,
    lookalikes: Vec<String>,
    lookalike_words: Vec<String>,
    names: Vec<String>,
    open_names: Vec<String>,
    telling_units: Vec<String>,
    implies: BTreeMap<String, Vec<String>>,
    answers: BTreeMap<Interval, Vec<String>>,
    #[serde(skip)]
    place: String,
});

layered!(PairEntry { parts: [String; 2] } {
    loinc: Vec<String>,
    snomed: Vec<String>,
    names: Vec<String>,
    #[serde(skip)]
    place: String,
});

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NameWords {
    pub fillers: Vec<String>,
    pub no_specimen: Vec<String>,
    pub specimen: BTreeMap<Specimen, Vec<String>>,
}

layered!(CorrectionEntry { by: String, below: Decimal, factor: Decimal });

layered!(PolicyEntry {
    write_from: Threshold,
    flag_from: Threshold,
    review_from: Threshold,
    partner_hours: u16,
    gap_hours: u16,
    pair_seconds: u16,
    adult_age: u8,
    adolescent_age: u8,
    height_days: u16,
    baseline_days: u16,
    future_hours: u16,
    alive_hours: u16,
    draw_hours: u16,
    term_days: u16,
    watch_days: u16,
    rejoin_days: u16,
    quiet_days: u16,
    quiet_up_to: Grade,
} {
    terms: TermLists,
});

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TermLists {
    pub single: Vec<String>,
    pub no_baseline: Vec<String>,
    pub common: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Treatment {
    pub profiles: Vec<String>,
    pub codes: Vec<String>,
    pub excepted: Vec<String>,
    pub oral: Vec<String>,
    pub supportive: Vec<String>,
    pub other_uses: Vec<String>,
}

layered!(DrugEntry { ja: String, by_name: bool, unlike_products: bool } {
    atc: Vec<String>,
    yj: Vec<String>,
    rxnorm: Vec<String>,
    names: Vec<String>,
});

layered!(DrugClassEntry { name: String, ja: String, days: u16 } {
    codes: Vec<String>,
    /// By the key of a term or a group.
    thresholds: IndexMap<String, ThresholdsEntry>,
    #[serde(skip)]
    place: String,
});

layered!(ThresholdsEntry { write_from: Threshold, flag_from: Threshold, review_from: Threshold } {
    #[serde(skip)]
    local: bool,
});

layered!(GroupEntry { name: String, ja: String, write_from: Threshold, flag_from: Threshold, review_from: Threshold });

layered!(TermEntry {
    name: String,
    ja: String,
    meddra: u32,
    ncit: String,
    class: String,
    measure: String,
    groups: Vec<String>,
    scale: String,
    as_ctcae: bool,
    by_name: bool,
    adults_only: bool,
    paired: bool,
    write_from: Threshold,
    flag_from: Threshold,
    review_from: Threshold,
    removed: bool,
    merged_into: String,
} {
    synonyms: Vec<String>,
    snomed: Vec<String>,
    scores: Vec<String>,
    grade: BTreeMap<GradeKey, Criteria>,
    ceiling: BTreeMap<GradeKey, Criteria>,
    #[serde(skip)]
    earlier_meddra: Vec<u32>,
    /// A site wrote its criteria.
    #[serde(skip)]
    local: bool,
    /// A site's file names it.
    #[serde(skip)]
    named_by_site: bool,
    #[serde(skip)]
    place: String,
});

layered!(WatchEntry { name: String, ja: String, when: Vec<String>, on: Vec<String>, review: bool, removed: bool } {
    #[serde(skip)]
    place: String,
});

layered!(DoubtEntry { name: String, ja: String } {
    raises: Vec<String>,
    lowers: Vec<String>,
    phrases: Vec<String>,
    codes: Vec<String>,
    #[serde(skip)]
    place: String,
});

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GivesEntry {
    pub analyte: String,
    pub plus: Option<String>,
    pub percent_of: Option<String>,
    #[serde(default)]
    pub instead: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FindingEntry {
    pub en: String,
    pub ja: Option<String>,
    pub range: Option<Interval>,
    #[serde(default)]
    pub implied_by: Vec<String>,
    #[serde(default)]
    pub implies: Vec<String>,
    pub from_severity: Option<Grade>,
    pub as_severity: Option<Grade>,
    pub gives_severity: Option<Grade>,
    #[serde(default)]
    pub kind: FindingKind,
    #[serde(skip)]
    pub from_site: bool,
    #[serde(skip)]
    pub place: String,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Answers {
    pub yes: Vec<String>,
    pub no: Vec<String>,
    pub grade_prefixes: Vec<String>,
    pub score_bands: Option<[u8; 2]>,
    pub grade: BTreeMap<GradeKey, Vec<String>>,
    pub severity: BTreeMap<Interval, Vec<String>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct GradeKey(pub Grade);

impl TryFrom<String> for GradeKey {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map(Self)
    }
}

/// A grade, or `"never"`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Threshold(pub Option<Grade>);

impl TryFrom<toml::Value> for Threshold {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        match Grade::all().find(|grade| value.as_integer() == Some(grade.number().into())) {
            None if value.as_str() != Some("never") => Err("expected a grade from 1 to 5, or \"never\""),
            grade => Ok(Self(grade)),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PercentilesEntry {
    pub by: String,
    pub female: Vec<PercentileRow>,
    pub male: Vec<PercentileRow>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ColumnsEntry {
    pub female: Vec<ColumnStarts>,
    pub male: Vec<ColumnStarts>,
}

/// A grade's alternatives, or `false` to take the grade away.
#[derive(Deserialize)]
#[serde(try_from = "Spanned<toml::Value>")]
pub struct Criteria {
    pub texts: Option<Vec<String>>,
    pub offset: usize,
    pub place: String,
}

impl TryFrom<Spanned<toml::Value>> for Criteria {
    type Error = &'static str;

    fn try_from(value: Spanned<toml::Value>) -> Result<Self, Self::Error> {
        let offset = value.span().start;
        let texts = match value.into_inner() {
            toml::Value::Boolean(false) => None,
            list => Some(list.try_into().map_err(|_| "expected a list of criteria such as [\"< LLN\"], or false")?),
        };
        Ok(Self { texts, offset, place: String::new() })
    }
}
