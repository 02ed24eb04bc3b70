//! The mapping files' format, and how one file is laid over those before it.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use rust_decimal::Decimal;
use serde::Deserialize;
use toml::Spanned;

use super::Source;
use super::percentiles::{ColumnsEntry, PercentilesEntry};
use super::pro::ProEntry;
use crate::ctcae::age::SpansByAge;
use crate::ctcae::spelling::Words;
use crate::ctcae::{FindingKind, Grade, Interval, Remarks, Specimen};
use crate::text::{Label, Mistake, place_in};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    dimension: IndexMap<String, IndexMap<String, UnitEntry>>,
    spelling: Words,
    specimen: BTreeMap<String, Vec<String>>,
    analyte: IndexMap<Spanned<String>, AnalyteEntry>,
    pair: IndexMap<Spanned<String>, PairEntry>,
    name_words: NameWords,
    finding: IndexMap<Spanned<String>, FindingEntry>,
    answers: Answers,
    policy: PolicyEntry,
    treatment: Treatment,
    drug: IndexMap<String, DrugEntry>,
    drug_class: IndexMap<Spanned<String>, DrugClassEntry>,
    group: IndexMap<String, GroupEntry>,
    class: BTreeMap<String, Label>,
    term: IndexMap<Spanned<String>, TermEntry>,
    watch: IndexMap<Spanned<String>, WatchEntry>,
    doubt: IndexMap<Spanned<String>, DoubtEntry>,
    remarks: Remarks,
    pro_ctcae: ProEntry,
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
            fn take_from(&mut self, later: &mut Self) {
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

/// A grade's alternatives, or `false` to take the grade away.
#[derive(Deserialize)]
#[serde(try_from = "Spanned<toml::Value>")]
pub struct Criteria {
    pub texts: Option<Vec<String>>,
    offset: usize,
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

/// Every file so far, laid over one another.
#[derive(Default)]
pub struct Mappings {
    pub dimensions: IndexMap<String, IndexMap<String, UnitEntry>>,
    pub spellings: Vec<Words>,
    pub specimens: BTreeMap<String, Vec<String>>,
    pub analytes: IndexMap<String, AnalyteEntry>,
    pub pairs: IndexMap<String, PairEntry>,
    pub name_words: Vec<NameWords>,
    pub findings: IndexMap<String, FindingEntry>,
    pub answers: Vec<Answers>,
    pub policy: PolicyEntry,
    pub treatment: Treatment,
    pub drugs: IndexMap<String, DrugEntry>,
    pub drug_classes: IndexMap<String, DrugClassEntry>,
    pub groups: IndexMap<String, GroupEntry>,
    pub classes: BTreeMap<String, Label>,
    pub terms: IndexMap<String, TermEntry>,
    pub watches: IndexMap<String, WatchEntry>,
    pub doubts: IndexMap<String, DoubtEntry>,
    pub remarks: Vec<Remarks>,
    pub pro_ctcae: ProEntry,
}

impl Mappings {
    /// Lists of codes and spellings grow; anything else that the file sets replaces what was there.
    pub fn overlay(&mut self, source: &Source, from_site: bool) -> Result<(), Mistake> {
        let mut file: File =
            toml::from_str(source.text).map_err(|error| Mistake::in_toml(source.name, source.text, &error))?;
        // Counting lines is slow, and the tests have checked the built-in files.
        let place =
            |offset| if from_site { place_in(source.name, source.text, offset) } else { source.name.to_owned() };
        for (dimension, units) in file.dimension {
            for (symbol, mut later) in units {
                let unit = self.dimensions.entry(dimension.clone()).or_default().entry(symbol).or_default();
                unit.take_from(&mut later);
                unit.also.append(&mut later.also);
            }
        }
        for (key, mut later) in file.analyte {
            let analyte = self.analytes.entry(key.get_ref().clone()).or_default();
            analyte.take_from(&mut later);
            analyte.correction.take_from(&mut later.correction);
            analyte.loinc.append(&mut later.loinc);
            analyte.jlac10.append(&mut later.jlac10);
            analyte.jlac11.append(&mut later.jlac11);
            analyte.snomed.append(&mut later.snomed);
            analyte.general_snomed.append(&mut later.general_snomed);
            analyte.npu.append(&mut later.npu);
            analyte.lookalikes.append(&mut later.lookalikes);
            analyte.lookalike_words.append(&mut later.lookalike_words);
            analyte.names.append(&mut later.names);
            analyte.open_names.append(&mut later.open_names);
            analyte.telling_units.append(&mut later.telling_units);
            append_all(&mut analyte.implies, later.implies);
            append_all(&mut analyte.answers, later.answers);
            analyte.place = place(key.span().start);
        }
        for (key, mut later) in file.pair {
            let pair = self.pairs.entry(key.get_ref().clone()).or_default();
            pair.take_from(&mut later);
            pair.loinc.append(&mut later.loinc);
            pair.snomed.append(&mut later.snomed);
            pair.names.append(&mut later.names);
            pair.place = place(key.span().start);
        }
        for (key, finding) in file.finding {
            let place = place(key.span().start);
            self.findings.insert(key.into_inner(), FindingEntry { place, from_site, ..finding });
        }
        for (key, mut later) in file.group {
            self.groups.entry(key).or_default().take_from(&mut later);
        }
        for (key, mut later) in file.term {
            if from_site {
                self.make_way_for(key.get_ref(), &later);
            }
            let term = self.terms.entry(key.get_ref().clone()).or_default();
            term.named_by_site |= from_site;
            // What a term was called or coded before still names it.
            term.synonyms.extend(later.name.as_ref().and(term.name.clone()));
            term.synonyms.extend(later.ja.as_ref().and(term.ja.clone()));
            term.earlier_meddra.extend(later.meddra.and(term.meddra));
            term.local |= from_site && !later.grade.is_empty();
            term.take_from(&mut later);
            term.synonyms.append(&mut later.synonyms);
            term.snomed.append(&mut later.snomed);
            term.scores.append(&mut later.scores);
            for (own, later) in [(&mut term.grade, later.grade), (&mut term.ceiling, later.ceiling)] {
                own.extend(later.into_iter().map(|(grade, c)| (grade, Criteria { place: place(c.offset), ..c })));
            }
            term.place = place(key.span().start);
        }
        for (key, mut later) in file.watch {
            let watch = self.watches.entry(key.get_ref().clone()).or_default();
            watch.take_from(&mut later);
            watch.place = place(key.span().start);
        }
        for (key, mut later) in file.doubt {
            let doubt = self.doubts.entry(key.get_ref().clone()).or_default();
            doubt.take_from(&mut later);
            doubt.raises.append(&mut later.raises);
            doubt.lowers.append(&mut later.lowers);
            doubt.phrases.append(&mut later.phrases);
            doubt.codes.append(&mut later.codes);
            doubt.place = place(key.span().start);
        }
        for (key, mut later) in file.drug {
            let drug = self.drugs.entry(key).or_default();
            drug.take_from(&mut later);
            drug.atc.append(&mut later.atc);
            drug.yj.append(&mut later.yj);
            drug.rxnorm.append(&mut later.rxnorm);
            drug.names.append(&mut later.names);
        }
        for (key, mut later) in file.drug_class {
            let class = self.drug_classes.entry(key.get_ref().clone()).or_default();
            class.take_from(&mut later);
            class.codes.append(&mut later.codes);
            for (name, mut later) in later.thresholds {
                let thresholds = class.thresholds.entry(name).or_default();
                thresholds.take_from(&mut later);
                thresholds.local |= from_site;
            }
            class.place = place(key.span().start);
        }
        self.spellings.push(file.spelling);
        self.name_words.push(file.name_words);
        self.remarks.push(file.remarks);
        self.pro_ctcae.take_from(file.pro_ctcae);
        append_all(&mut self.specimens, file.specimen);
        self.answers.push(file.answers);
        self.policy.take_from(&mut file.policy);
        self.policy.terms.single.append(&mut file.policy.terms.single);
        self.policy.terms.no_baseline.append(&mut file.policy.terms.no_baseline);
        self.policy.terms.common.append(&mut file.policy.terms.common);
        self.treatment.codes.append(&mut file.treatment.codes);
        self.treatment.profiles.append(&mut file.treatment.profiles);
        self.treatment.excepted.append(&mut file.treatment.excepted);
        self.treatment.oral.append(&mut file.treatment.oral);
        self.treatment.supportive.append(&mut file.treatment.supportive);
        self.treatment.other_uses.append(&mut file.treatment.other_uses);
        self.classes.append(&mut file.class);
        Ok(())
    }
}

fn append_all<K: Ord>(lists: &mut BTreeMap<K, Vec<String>>, later: BTreeMap<K, Vec<String>>) {
    for (key, list) in later {
        lists.entry(key).or_default().extend(list);
    }
}
