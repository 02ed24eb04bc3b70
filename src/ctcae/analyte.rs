use std::sync::Arc;

use foldhash::HashMap;
use jiff::civil::Date;
use rust_decimal::Decimal;

use super::age::SpansByAge;
use super::percentile::PercentileTable;
use super::spelling::{Grammar, LONGEST_SPELLING, normalise};
use super::{Direction, Interval, Specimen, Unit};
use crate::text::{Label, fold};

/// Something that is measured, such as platelets or temperature.
#[derive(Debug)]
pub struct Analyte {
    /// Its place among the rules' analytes.
    pub index: usize,
    pub(super) key: String,
    pub label: Label,
    /// The first is the unit in which its limits are written.
    pub(super) units: Vec<Unit>,
    pub(super) spellings: HashMap<String, usize>,
    pub(super) grammar: Arc<Grammar>,
    /// Words and codes that stand for a value in the first unit, such as a dipstick's `2+`.
    pub(super) answers: HashMap<String, Interval>,
    /// What it is measured in, where the same thing is measured in something else too.
    pub specimen: Option<Specimen>,
    /// The units that only this specimen's results come in, by index.
    pub(super) telling_units: Vec<usize>,
    /// Codes of what could be taken for it, as `system|code`.
    pub lookalikes: Vec<String>,
    /// Words that make its name another test's, in lower case.
    pub(super) lookalike_words: Vec<String>,
    /// No analyser reports it as zero, so a zero stands for something else.
    pub is_never_zero: bool,
    /// Where children's limits lie, in the first unit.
    pub(super) child_low: SpansByAge,
    pub(super) child_high: SpansByAge,
    pub percentiles: Option<PercentileTable>,
    /// Another analyte's percentiles go by it, as pressure's do by height.
    pub picks_columns: bool,
    pub gives: Option<Gives>,
    pub correction: Option<Correction>,
    /// The analyte of which it is a part.
    pub at_most: Option<usize>,
    /// The analytes whose results its own take the place of.
    pub outranks: Vec<usize>,
    /// The analytes of which it is the mean, each with its weight.
    pub mean_of: Vec<(usize, Decimal)>,
}

/// How a result stands in for another analyte's. Analytes are named by index.
#[derive(Debug)]
pub struct Gives {
    pub analyte: usize,
    /// Added to it where the specimen has one.
    pub plus: Option<usize>,
    pub percent_of: Option<usize>,
    /// Graded in place of the other analyte's own result, rather than only for want of one.
    pub instead: bool,
}

/// Adds `factor x (below - partner)` where the partner is under `below`.
#[derive(Debug)]
pub struct Correction {
    pub by: usize,
    pub below: Decimal,
    pub factor: Decimal,
}

impl Analyte {
    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn units(&self) -> &[Unit] {
        &self.units
    }

    pub fn main_unit(&self) -> &Unit {
        &self.units[0]
    }

    pub fn unit(&self, spelling: &str) -> Option<&Unit> {
        // Most units come as the table spells them, and the rest is slow.
        if let Some(index) = self.spellings.get(spelling) {
            return self.units.get(*index);
        }
        let spelling = Some(spelling.trim()).filter(|spelling| spelling.len() <= LONGEST_SPELLING)?;
        let in_braces = spelling.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        in_braces.and_then(|whole| self.unit_spelled(whole)).or_else(|| self.unit_spelled(spelling))
    }

    /// By the lists of spellings, else by the grammar. That gives only a unit of exactly the size that it read.
    fn unit_spelled(&self, spelling: &str) -> Option<&Unit> {
        let spelling = self.grammar.without_annotations(spelling);
        let listed = normalise(&spelling);
        if let Some(index) = self.spellings.get(&listed).or_else(|| self.spellings.get(&listed.to_lowercase())) {
            return self.units.get(*index);
        }
        let spelled = self.grammar.read(&spelling)?;
        let as_large =
            self.units.iter().filter(|unit| unit.spelled.as_ref().is_some_and(|own| own.is_as_large_as(&spelled)));
        as_large.min_by_key(|unit| unit.spelled.as_ref() != Some(&spelled))
    }

    /// Where laboratories' limits lie for a child of that age, if the mappings say.
    pub fn usual_for_child(&self, side: Direction, unit: &Unit, born: Date, day: Date) -> Option<Interval> {
        let spans = if side == Direction::Low { &self.child_low } else { &self.child_high };
        self.main_unit().convert_interval(spans.on(day, born)?, unit)
    }

    /// Whether a text names a fraction or a form of it, as `Direct bilirubin` does.
    pub fn has_lookalike_named(&self, text: &str) -> bool {
        !self.lookalike_words.is_empty() && super::names::has_word_of(text, &self.lookalike_words)
    }

    /// Whether a result in this unit is surely of its specimen.
    pub fn is_told_by(&self, unit: &Unit) -> bool {
        self.telling_units.contains(&unit.index)
    }

    /// A number as a value in each unit in which it is possible.
    pub fn in_each_unit(&self, number: Interval) -> impl Iterator<Item = (&Self, &Unit, Interval)> {
        self.units.iter().filter_map(move |unit| Some((self, unit, unit.possible(&number)?)))
    }

    /// The value of a word, or of a code written as `system|code`.
    pub fn answer(&self, word: &str) -> Option<Interval> {
        if self.answers.is_empty() {
            return None;
        }
        self.answers.get(fold(word).trim_matches(['(', ')'])).copied()
    }
}

impl PartialEq for Analyte {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}
