use std::collections::BTreeMap;
use std::sync::Arc;

use super::criterion::{JUDGED, alternatives};
use super::{Analyte, Classes, Criterion, Direction, Finding, Grade, Reading};
use crate::text::{Label, fold};

/// A CTCAE term, or a site's own.
#[derive(Debug, Default)]
pub struct Term {
    /// Its place among the rules' terms.
    pub index: usize,
    /// The same in every version of CTCAE.
    pub key: String,
    pub label: Label,
    pub synonyms: Vec<String>,
    /// A site's own term has none.
    pub meddra: Option<String>,
    pub class: Option<Label>,
    pub groups: Vec<String>,
    /// The grades that it has, ascending.
    pub grades: Vec<Grade>,
    pub criteria: Vec<Criterion>,
    /// Each grade's entries as the mapping has them, one for each of CTCAE's clauses.
    pub written: BTreeMap<Grade, Vec<String>>,
    /// It is among those that oncology meets most, or the site wrote its criteria.
    pub is_common: bool,
    /// Its Japanese name is the catalog's, and not our own.
    pub has_official_ja: bool,
    /// The name of the site's own scale, where the criteria are not CTCAE's.
    pub scale: Option<String>,
    /// The official wording of each grade, from the site's catalog.
    pub wording: BTreeMap<Grade, String>,
    /// A child's measurements are graded only by the criteria that are for children.
    pub adults_only: bool,
    /// Its analytes are halves of one reading, even where they come seconds apart.
    pub paired: bool,
    pub nature: Nature,
    pub thresholds: Thresholds,
    /// What holds instead while a class of drugs is in force, by that class's place.
    pub by_class: Vec<(usize, Thresholds)>,
}

/// Each is none where it never happens.
#[derive(Clone, Copy, Debug, Default)]
pub struct Thresholds {
    pub write_from: Option<Grade>,
    pub flag_from: Option<Grade>,
    pub review_from: Option<Grade>,
}

impl Thresholds {
    pub(super) fn most_cautious(self, other: Self) -> Self {
        let lower = |a: Option<Grade>, b: Option<Grade>| a.into_iter().chain(b).min();
        Self {
            write_from: lower(self.write_from, other.write_from),
            flag_from: lower(self.flag_from, other.flag_from),
            review_from: lower(self.review_from, other.review_from),
        }
    }
}

/// How a term runs its course.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Nature {
    /// It lasts, so the patient may have had it before treatment.
    #[default]
    Lasting,
    /// It lasts, but is new each time, as a fever is.
    Acute,
    /// It is over as soon as it has happened.
    Single,
}

impl Term {
    pub fn thresholds_on(&self, classes: Classes) -> Thresholds {
        let in_force = self.by_class.iter().filter(|(class, _)| classes.has(*class)).map(|(_, thresholds)| *thresholds);
        in_force.reduce(Thresholds::most_cautious).unwrap_or(self.thresholds)
    }

    /// The analytes whose results it grades, each once.
    pub fn analytes(&self) -> Vec<&Arc<Analyte>> {
        distinct(self.criteria.iter().filter_map(|criterion| criterion.analyte.as_ref()), |analyte| analyte.index)
    }

    /// The findings that its criteria use, each once, from the mildest grade up.
    pub fn findings(&self) -> Vec<&Arc<Finding>> {
        distinct(self.criteria.iter().flat_map(Criterion::findings), |finding| finding.index)
    }

    pub fn criteria_on<'a>(&'a self, analyte: &Analyte) -> impl Iterator<Item = &'a Criterion> + use<'a> {
        let index = analyte.index;
        self.criteria.iter().filter(move |criterion| criterion.analyte.as_ref().is_some_and(|own| own.index == index))
    }

    /// Whether a criterion is set aside for a child.
    pub fn is_for_adults(&self, criterion: &Criterion) -> bool {
        self.adults_only && criterion.analyte.is_some() && !criterion.is_for_children()
    }

    /// Whether a child's reading has a criterion at each grade at which an adult's has one.
    pub fn grades_child(&self, reading: &Reading) -> bool {
        let own = || self.criteria_on(reading.analyte);
        !self.adults_only || own().all(|any| own().any(|one| one.grade == any.grade && one.reaches_child(reading)))
    }

    /// The side on which an analyte's value alone shows it.
    pub fn side(&self, analyte: &Analyte) -> Option<Direction> {
        self.criteria_on(analyte).filter(|criterion| criterion.partner().is_none()).find_map(Criterion::direction)
    }

    /// Whether a grade has a clause that only a person can judge.
    pub fn is_judged(&self, grade: Grade) -> bool {
        self.written.get(&grade).into_iter().flatten().flat_map(|entry| alternatives(entry)).any(|one| one == JUDGED)
    }

    /// Whether any of its names has this text, which is folded.
    pub fn is_named_in_part(&self, part: &str) -> bool {
        let mut names = [&self.label.name, &self.key].into_iter().chain(&self.label.ja).chain(&self.synonyms);
        names.any(|name| fold(name).contains(part))
    }

    /// Whether a report alone can give its mildest grade.
    pub fn is_symptom(&self) -> bool {
        self.criteria.iter().any(|criterion| criterion.grade == self.lowest_grade() && criterion.analyte.is_none())
    }

    pub fn lowest_grade(&self) -> Grade {
        self.grades.first().copied().unwrap_or_default()
    }

    /// The nearest grade at or below this one that the term has, else its lowest.
    pub fn nearest_grade(&self, grade: Grade) -> Grade {
        if grade == Grade::NONE {
            return grade;
        }
        self.grades.iter().copied().rfind(|own| *own <= grade).unwrap_or_else(|| self.lowest_grade())
    }

    /// The same for a severity, which never means death, even for a term that has no other grade.
    pub fn grade_of_severity(&self, severity: Grade) -> Grade {
        Some(self.nearest_grade(severity)).filter(|own| *own != Grade::FATAL).unwrap_or(Grade::LIFE_THREATENING)
    }
}

impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}

fn distinct<T>(items: impl Iterator<Item = T>, key: impl Fn(&T) -> usize) -> Vec<T> {
    let mut seen = foldhash::HashSet::default();
    items.filter(|item| seen.insert(key(item))).collect()
}
