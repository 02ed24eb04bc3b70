//! The patients that a site lists, with their lines of treatment.

use std::collections::{BTreeMap, BTreeSet};

use super::treatment::{Line, Regimens};
use crate::intake::{Demographics, RecordNumber};

/// What a roster's rows say of one patient.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Listed {
    pub demographics: Demographics,
    /// In order of their starts.
    pub lines: Vec<Line>,
}

impl Listed {
    pub fn has_start(&self) -> bool {
        self.lines.iter().any(|line| line.start.is_some())
    }

    /// Takes in another row for the same patient. The error says how it contradicts an earlier one.
    pub fn add_row(&mut self, demographics: Demographics, line: Line) -> Result<(), &'static str> {
        let (sex, born) = (self.demographics.sex.or(demographics.sex), self.demographics.born.or(demographics.born));
        if demographics.sex.or(sex) != sex || demographics.born.or(born) != born {
            return Err("with another sex or birth date");
        }
        (self.demographics.sex, self.demographics.born) = (sex, born);
        match self.lines.iter().find(|known| known.overlaps(&line)) {
            Some(known) if *known == line => {}
            Some(_) => {
                return Err("whose treatment overlaps this one; each needs its own start, and the earlier an end");
            }
            None => self.lines.insert(self.lines.partition_point(|known| known.start < line.start), line),
        }
        Ok(())
    }

    /// The rows of two records of one person. Lines that overlap are one, and so are two that name no regimens.
    pub(super) fn with_replaced(self, other: Self) -> Self {
        let (own, theirs) = (self.demographics, other.demographics);
        let mut all = [self.lines, other.lines].concat();
        let is_one_course = matches!(&all[..], [a, b] if a.regimen_name.is_none() && b.regimen_name.is_none());
        if !is_one_course {
            all.sort_by_key(|line| line.start);
        }
        let mut lines = Vec::<Line>::new();
        for line in all {
            let earlier = lines.pop_if(|earlier| is_one_course || earlier.overlaps(&line));
            lines.push(earlier.into_iter().fold(line, |line, earlier| earlier.joined_with(line)));
        }
        Self {
            demographics: Demographics { sex: own.sex.or(theirs.sex), born: own.born.or(theirs.born), ..own },
            lines,
        }
    }
}

/// The patients that a site monitors.
#[derive(Debug, Default, PartialEq)]
pub struct Roster {
    /// By reference.
    pub patients: BTreeMap<String, Listed>,
    /// Those that are known only by a record number, each with its line in the file.
    pub numbered: BTreeMap<RecordNumber, (u64, Listed)>,
}

/// A record number that no patient has, or several.
pub struct Unmatched<'n> {
    pub number: &'n RecordNumber,
    pub line: u64,
    pub holders: usize,
}

impl Unmatched<'_> {
    /// It leaves the number out, so that it can be logged.
    pub fn cause(&self) -> String {
        match self.holders {
            0 if self.number.system.is_empty() => {
                "matches no patient; a bare number needs --identifier-system".to_owned()
            }
            0 => "matches no patient".to_owned(),
            count => format!("matches {count} patients"),
        }
    }
}

impl std::fmt::Display for Unmatched<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "line {} of the roster: the record number {} {}", self.line, self.number, self.cause())
    }
}

impl Roster {
    pub fn len(&self) -> usize {
        self.patients.len() + self.numbered.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The names of regimens that it gives and a table lacks.
    pub fn regimens_not_in(&self, regimens: &Regimens) -> BTreeSet<&str> {
        let all = self.patients.values().chain(self.numbered.values().map(|(_, listed)| listed));
        let mut names: BTreeSet<_> =
            all.flat_map(|listed| &listed.lines).filter_map(|line| line.regimen_name.as_deref()).collect();
        names.retain(|name| regimens.named(name).is_none());
        names
    }

    /// The same by reference alone. `references` is given each record number with its line, and says whose it is.
    pub fn with_numbers_matched<'n>(
        &'n self,
        mut references: impl FnMut(&'n RecordNumber, u64) -> Vec<String>,
    ) -> Self {
        let mut patients = self.patients.clone();
        for (number, (line, listed)) in &self.numbered {
            for reference in references(number, *line) {
                let other_rows = patients.remove(&reference);
                patients.insert(reference, other_rows.into_iter().fold(listed.clone(), Listed::with_replaced));
            }
        }
        Self { patients, numbered: BTreeMap::new() }
    }
}
