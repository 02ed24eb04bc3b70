//! The public API. Its types are plain copies, so that the inner ones stay free to change.

use std::path::PathBuf;

use serde::Serialize;

use crate::assess::{Assessment, Assessor, Charts, Outcome};
use crate::ctcae::{Policy, Reason, Version};
use crate::intake::{Origin, is_ndjson};
use crate::site::{Mistakes, Settings, Site};
use crate::text::Lang;

/// Grades by one version of CTCAE and one site's tables. Build it once; threads can share it.
#[derive(Debug)]
pub struct Grader(Site);

/// Sets up a [`Grader`]. Each file has the format of the program's option of the same name.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder(Settings);

/// A file that cannot be read or has mistakes. The message has a line for each, with its place and cause.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Mistakes);

/// What a set of resources comes to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Grading {
    /// At least one for each Observation, by patient and then by time.
    pub results: Vec<GradedResult>,
    /// By patient and then by onset.
    pub episodes: Vec<Episode>,
}

/// One Observation under one term: a grade, or the reason why there is none.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct GradedResult {
    /// `Patient/ID`.
    pub patient: Option<String>,
    /// `Observation/ID`, or the place in the input of one that has no id.
    pub observation: String,
    /// As a FHIR dateTime.
    pub time: Option<String>,
    /// The term's MedDRA code. A site's own term has none.
    pub meddra: Option<String>,
    /// The term's name.
    pub term: Option<String>,
    /// The highest grade that the evidence proves, from 0 to 5.
    pub grade: Option<u8>,
    /// The highest grade that the same evidence leaves possible.
    pub ceiling: Option<u8>,
    /// Why there is no grade, why the ceiling is higher, or what was assumed, such as `no-reference-range`.
    pub reasons: Vec<&'static str>,
    /// The value that was graded, exactly: a number, a bound such as `<40`, or a range.
    pub value: Option<String>,
    /// The value's unit.
    pub unit: Option<String>,
    /// The criterion that gave the grade, or what was found instead of something gradable.
    pub rule: Option<String>,
}

/// A run of results of one term above the baseline's grade: one adverse event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Episode {
    /// `Patient/ID`.
    pub patient: String,
    /// The term's MedDRA code. A site's own term has none.
    pub meddra: Option<String>,
    /// The term's name.
    pub term: String,
    /// As a FHIR dateTime.
    pub onset: String,
    /// None while it lasts.
    pub end: Option<String>,
    /// The worst grade so far.
    pub worst_grade: u8,
    /// The grade of its latest result.
    pub current_grade: u8,
    /// How it stands.
    pub outcome: Outcome,
}

impl Builder {
    /// The version of CTCAE; 5.0 if it is not set.
    pub fn ctcae(self, ctcae: Version) -> Self {
        Self(Settings { ctcae, ..self.0 })
    }

    /// Which episodes count, and which are joined; `trial` if it is not set.
    pub fn policy(self, policy: Policy) -> Self {
        Self(Settings { policy, ..self.0 })
    }

    /// The language of terms' names; English if it is not set.
    pub fn lang(self, lang: Lang) -> Self {
        Self(Settings { lang, ..self.0 })
    }

    /// The site's zone, such as `Asia/Tokyo`, for times that have none; this machine's if it is not set.
    pub fn time_zone(self, name: impl Into<String>) -> Self {
        Self(Settings { time_zone: Some(name.into()), ..self.0 })
    }

    /// The patients' starts of treatment, which give them baselines.
    pub fn roster(self, file: impl Into<PathBuf>) -> Self {
        Self(Settings { roster: Some(file.into()), ..self.0 })
    }

    /// The system of the roster's bare record numbers.
    pub fn identifier_system(self, uri: impl Into<String>) -> Self {
        Self(Settings { identifier_system: Some(uri.into()), ..self.0 })
    }

    /// NCI's or JCOG's table, with which any term takes an assigned grade.
    pub fn catalog(self, file: impl Into<PathBuf>) -> Self {
        Self(Settings { catalog: Some(file.into()), ..self.0 })
    }

    /// Adds a table of reference ranges, or with `"jccls"` the built-in Japanese one.
    pub fn ranges(mut self, file: impl Into<PathBuf>) -> Self {
        self.0.ranges.push(file.into());
        self
    }

    /// Whether those tables outrank a result's own range.
    pub fn ranges_first(self, ranges_first: bool) -> Self {
        Self(Settings { ranges_first, ..self.0 })
    }

    /// Adds a table or a ConceptMap of the site's codes.
    pub fn codes(mut self, file: impl Into<PathBuf>) -> Self {
        self.0.codes.push(file.into());
        self
    }

    /// Adds a file of the site's own terms, scales and thresholds.
    pub fn mappings(mut self, file: impl Into<PathBuf>) -> Self {
        self.0.mappings.push(file.into());
        self
    }

    /// Reads and checks the files.
    ///
    /// # Errors
    ///
    /// If a file cannot be read or has a mistake, or the time zone is unknown.
    pub fn build(self) -> Result<Grader, Error> {
        Site::load(&self.0).map(Grader).map_err(Error)
    }
}

impl Grader {
    /// Starts from CTCAE 5.0 in English, with no tables.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Grades texts that are each a resource, a Bundle, a JSON array, NDJSON or FHIR XML.
    ///
    /// Give a patient's whole course in one call: baselines, partners and episodes are found among what is given,
    /// in whatever order. It cannot fail; what is not readable becomes a result with the reason `malformed`.
    pub fn grade<T: AsRef<str>>(&self, texts: impl IntoIterator<Item = T>) -> Grading {
        let mut charts = Charts::default();
        for (number, text) in (1..).zip(texts) {
            let (name, text) = (format!("text {number}"), text.as_ref());
            let documents = if is_ndjson(text) { text.lines().collect() } else { vec![text] };
            for (line, document) in (1..).zip(documents) {
                self.0.intake().read(document, Origin { name: &name, line }, |record| charts.add(record));
            }
        }
        let (mut grading, now) = (Grading::default(), jiff::Timestamp::now());
        let (roster, _) = charts.match_numbers(&self.0.roster);
        let assessor = Assessor { roster: &roster, ..self.0.assessor() };
        charts.finish().iter().for_each(|chart| grading.add(&assessor.assess(chart, now), self.0.lang));
        grading
    }
}

impl Grading {
    fn add(&mut self, assessment: &Assessment, lang: Lang) {
        let patient = &assessment.patient.reference;
        self.results.extend(assessment.rows.iter().map(|row| GradedResult {
            patient: patient.clone(),
            observation: row.evidence.reference(),
            time: row.evidence.at.map(|at| at.to_string()),
            meddra: row.term.and_then(|term| term.meddra.clone()),
            term: row.term.map(|term| term.label.get(lang).to_owned()),
            grade: row.grades.map(|grades| grades.grade.number()),
            ceiling: row.grades.map(|grades| grades.ceiling.number()),
            reasons: row.reasons.iter().map(Reason::code).collect(),
            value: row.measured().map(|measured| measured.sample.value().to_string()),
            unit: row.measured().map(|measured| measured.sample.reading.unit.symbol.clone()),
            rule: row.decided_by().map(str::to_owned),
        }));
        self.episodes.extend(assessment.episodes().iter().map(|episode| Episode {
            patient: patient.clone().unwrap_or_default(),
            meddra: episode.term.meddra.clone(),
            term: episode.term.label.get(lang).to_owned(),
            onset: episode.onset.point.at.to_string(),
            end: episode.end().map(|end| end.to_string()),
            worst_grade: episode.worst.number(),
            current_grade: episode.current().number(),
            outcome: episode.outcome(),
        }));
    }
}
