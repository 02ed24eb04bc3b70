//! What clinicians report: findings, and the words in which they answer.

use std::sync::Arc;

use foldhash::HashMap;
use rust_decimal::Decimal;

use super::{Grade, Grades, Interval};
use crate::text::{Label, fold};

#[derive(Debug)]
pub struct Finding {
    /// Its place among the rules' findings.
    pub index: usize,
    pub key: String,
    pub question: Label,
    /// The values that it can have, if it is a number rather than yes or no.
    pub range: Option<Interval>,
    /// The findings that make it true: any named treatment is an intervention.
    pub implied_by: Vec<usize>,
    /// A severity of this much or more makes it true.
    pub from_severity: Option<Grade>,
    /// It says what this severity says.
    pub as_severity: Option<Grade>,
    pub kind: FindingKind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FindingKind {
    #[default]
    Specific,
    /// It could be said of any illness, so it does not tell which of an analyte's terms is meant.
    General,
    /// A treatment that keeps a value normal for as long as it is given.
    Support,
}

/// The findings that nobody reports, because we notice them of a result ourselves.
#[derive(Clone, Copy, Debug, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Noticed {
    MarkedCritical,
    OutsideOwnRange,
    FlaggedInAnotherUnit,
    OffScale,
    UnknownTermGrade,
    ProCtcaeComposite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    Holds(bool),
    Number(Interval),
}

/// All that was reported with one result.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Findings {
    /// By the finding's index.
    answers: Vec<(usize, Answer)>,
    pub severity: Option<Grades>,
}

impl Findings {
    pub const NONE: &Self = &Self { answers: Vec::new(), severity: None };

    pub fn get(&self, finding: &Finding) -> Option<Answer> {
        let implies = |index, answer| answer == Answer::Holds(true) && finding.implied_by.contains(&index);
        let answers = self.iter().filter(|(index, answer)| *index == finding.index || implies(*index, *answer));
        let by_severity = finding.from_severity.zip(self.severity).filter(|(least, severity)| severity.grade >= *least);
        answers.map(|(_, answer)| answer).chain(by_severity.map(|_| Answer::Holds(true))).max()
    }

    /// The severity, counting a finding that says the same as one.
    pub fn worst_severity(&self, all: &[Arc<Finding>]) -> Option<Grades> {
        let held = self.iter().filter(|(_, answer)| *answer == Answer::Holds(true));
        let of_findings = held.filter_map(|(index, _)| all[index].as_severity).map(Grades::exactly);
        of_findings.chain(self.severity).reduce(Grades::worst)
    }

    pub fn of_severity(severity: Option<Grades>) -> Self {
        Self { answers: Vec::new(), severity }
    }

    pub fn without_severity(&self) -> Self {
        Self { answers: self.answers.clone(), severity: None }
    }

    /// Of two answers to one finding the greater counts, so that their order does not.
    pub fn set(&mut self, finding: &Finding, answer: Answer) {
        self.answer(finding.index, answer);
    }

    fn answer(&mut self, finding: usize, answer: Answer) {
        match self.answers.binary_search_by_key(&finding, |(index, _)| *index) {
            Ok(at) => self.answers[at].1 = answer.max(self.answers[at].1),
            Err(at) => self.answers.insert(at, (finding, answer)),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, Answer)> {
        self.answers.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.answers.is_empty() && self.severity.is_none()
    }

    /// Adds a report of equal standing: of two answers the greater counts.
    pub fn join(&mut self, other: &Self) {
        other.iter().for_each(|(index, answer)| self.answer(index, answer));
        self.severity = self.severity.into_iter().chain(other.severity).reduce(Grades::worst);
    }

    /// Takes from another report the answers that this one lacks, and says whether there were any.
    pub fn fill_from(&mut self, other: &Self) -> bool {
        let known = self.answers.len();
        for (index, answer) in other.iter() {
            if let Err(at) = self.answers.binary_search_by_key(&index, |(index, _)| *index) {
                self.answers.insert(at, (index, answer));
            }
        }
        let gains_severity = self.severity.is_none() && other.severity.is_some();
        self.severity = self.severity.or(other.severity);
        gains_severity || self.answers.len() > known
    }
}

/// Words, and codes written as `system|code`, by what they mean.
#[derive(Debug, Default)]
pub struct Vocabulary {
    pub(super) yes_no: HashMap<String, bool>,
    pub(super) grades: HashMap<String, Grade>,
    pub(super) grade_prefixes: Vec<String>,
    pub(super) severities: HashMap<String, Grades>,
    pub(super) score_bands: [u8; 2],
}

impl Vocabulary {
    pub fn yes_no(&self, word: &str) -> Option<bool> {
        self.yes_no.get(fold(word).trim_matches(['(', ')'])).copied()
    }

    /// A grade's code, or text such as `Grade 2`, `G2` or `2`.
    pub fn grade(&self, word: &str) -> Option<Grade> {
        let word = fold(word);
        let digit = self.grade_prefixes.iter().find_map(|prefix| word.strip_prefix(prefix)).unwrap_or(&word);
        self.grades.get(&word).copied().or_else(|| digit.parse().ok().filter(|_| digit.len() == 1))
    }

    pub fn severity(&self, word: &str) -> Option<Grades> {
        self.severities.get(&fold(word)).copied()
    }

    /// The severity of a score from 0 to 10.
    pub fn score(&self, score: &Interval) -> Option<Grades> {
        let score = score.intersect(&Interval::between(Some(Decimal::ZERO), Some(Decimal::TEN))?)?;
        let severity = |score: Decimal| {
            let bands_passed = self.score_bands.iter().filter(|top| score >= Decimal::from(**top) + Decimal::ONE);
            Grade::new(u8::from(!score.is_zero()) + bands_passed.map(|_| 1).sum::<u8>())
        };
        Some(Grades { grade: severity(score.low()?)?, ceiling: severity(score.high()?)? })
    }
}
