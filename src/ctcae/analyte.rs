use foldhash::HashMap;
use rust_decimal::Decimal;

use super::{Interval, Unit, unit};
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
    /// Words and codes that stand for a value in the first unit, such as a dipstick's `2+`.
    pub(super) answers: HashMap<String, Interval>,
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
        // Most units come as the table spells them, and normalising is the slow part.
        let index = self.spellings.get(spelling).or_else(|| {
            let spelling = unit::normalise(spelling);
            self.spellings.get(&spelling).or_else(|| self.spellings.get(&spelling.to_lowercase()))
        });
        self.units.get(*index?)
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
