//! One self-contained HTML page. The tables are in its markup; each patient's charts are drawn from their data
//! when they are opened, which keeps a page of a thousand patients quick.

pub mod course;
mod incidence;
pub mod readiness;
mod treatment;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use base64::Engine;
use incidence::{ByRegimen, Tally, Worst};
use jiff::Timestamp;
use minijinja::context;
use readiness::Readiness;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::{Headline, Summary};
use crate::assess::{AsOf, Assessment, Outcome, Row};
use crate::ctcae::{Grade, Reason, Term};
use crate::wording::Wording;

pub const COURSE_STYLE: &str = include_str!("course.css");
pub const COURSE_SCRIPT: &str = include_str!("course.js");
const STYLE: &str = concat!(include_str!("course.css"), include_str!("page.css"));
const SCRIPT: &str = concat!(include_str!("course.js"), include_str!("page.js"));

/// A row of the list of flags, or of the list to review.
#[derive(Serialize)]
struct ListRow {
    patient: Option<String>,
    /// The patient's place on the page.
    anchor: Option<usize>,
    #[serde(flatten)]
    headline: Headline,
    question: String,
    count: usize,
}

#[derive(Serialize)]
struct PatientSection {
    reference: String,
    worst: Grade,
    episodes: usize,
    open: usize,
    flags: usize,
    /// Names of the terms, worst first.
    terms: Vec<String>,
    data: String,
}

pub struct Page<'r> {
    wording: Wording<'r>,
    now: Timestamp,
    summary: Summary,
    flags: Vec<ListRow>,
    reviews: Vec<ListRow>,
    patients: Vec<PatientSection>,
    incidence: Tally,
    by_regimen: ByRegimen,
    as_of: AsOf,
    readiness: Vec<Readiness>,
    phrases: course::Phrases,
}

impl<'r> Page<'r> {
    pub fn new(wording: Wording<'r>, now: Timestamp, as_of: AsOf) -> Self {
        let (flags, reviews, patients, incidence, by_regimen, readiness) = Default::default();
        Self {
            wording,
            now,
            summary: Summary::default(),
            flags,
            reviews,
            patients,
            incidence,
            by_regimen,
            as_of,
            readiness,
            phrases: Default::default(),
        }
    }

    fn list_row(&self, assessment: &Assessment, headline: Headline) -> ListRow {
        let patient = assessment.patient.reference.clone();
        ListRow {
            anchor: patient.as_ref().map(|_| self.patients.len()),
            patient,
            headline,
            question: String::new(),
            count: 1,
        }
    }

    pub fn add(&mut self, assessment: &Assessment) {
        self.summary.add(assessment);
        self.add_reviews(assessment);
        let Some(reference) = assessment.patient.reference.clone() else { return };
        let (episodes, flags) = (assessment.episodes(), assessment.flags());
        let flags_before = self.flags.len();
        for flag in flags.iter().filter(|flag| flag.cleared.is_none()) {
            self.flags.push(self.list_row(assessment, Headline::of_flag(self.wording, flag)));
        }
        let mut worst = Worst::new();
        episodes.iter().for_each(|episode| incidence::raise(&mut worst, episode.term.index, episode.worst));
        self.incidence.add(&worst);
        self.by_regimen.add(assessment, &episodes);
        self.readiness.extend(readiness::readiness(self.wording, assessment, self.as_of, self.patients.len()));
        let terms = course::terms(assessment, &episodes, &flags);
        self.patients.push(PatientSection {
            reference,
            worst: terms.first().map(|(_, grade)| *grade).unwrap_or_default(),
            episodes: episodes.len(),
            open: episodes
                .iter()
                .filter(|episode| matches!(episode.outcome(), Outcome::Ongoing | Outcome::Recovering))
                .count(),
            flags: self.flags.len() - flags_before,
            data: inert(&course::course(self.wording, &mut self.phrases, assessment, &episodes, &terms)),
            terms: terms.iter().map(|(term, _)| self.wording.name(term)).collect(),
        });
    }

    /// For each term, the latest of the results with the highest open ceiling; and each result with a wrong date.
    fn add_reviews(&mut self, assessment: &Assessment) {
        let mut open = BTreeMap::<usize, (&Term, &Row, usize)>::new();
        for (row, term, grades) in assessment.rows.iter().filter_map(|row| Some((row, row.term?, row.grades?))) {
            if grades.ceiling > grades.grade {
                let (_, shown, count) = open.entry(term.index).or_insert((term, row, 0));
                *count += 1;
                if shown.grades.is_some_and(|shown| shown.ceiling <= grades.ceiling) {
                    *shown = row;
                }
            }
        }
        let lines: Vec<_> = open
            .into_values()
            .map(|(term, row, count)| ListRow {
                count,
                question: self.wording.question(row).unwrap_or_default(),
                ..self.list_row(assessment, Headline::of_row(self.wording, row, self.wording.name(term)))
            })
            .collect();
        self.reviews.extend(lines);
        let misdated =
            assessment.rows.iter().filter(|row| row.reasons.contains(Reason::FutureDated)).collect::<Vec<_>>();
        for rows in misdated.chunk_by(|a, b| std::ptr::eq(a.item, b.item)) {
            let Some(row) = rows.iter().min_by_key(|row| Reverse(row.grades)) else { continue };
            let question = self.wording.lang.say("report.when-was-it-taken");
            let line =
                self.list_row(assessment, Headline::of_row(self.wording, row, self.wording.topic(row).to_owned()));
            self.reviews.push(ListRow { question: question.to_owned(), ..line });
        }
    }

    /// The page, and the summary of what went into it.
    pub fn render(mut self) -> Result<(String, Summary), minijinja::Error> {
        self.flags.sort_by(|a, b| b.headline.rank().cmp(&a.headline.rank()));
        self.reviews.sort_by(|a, b| b.headline.rank().cmp(&a.headline.rank()));
        self.readiness.sort_by_key(|one| Reverse(one.urgency));
        let mut patients: Vec<_> = self.patients.iter().enumerate().collect();
        patients.sort_by_key(|(_, patient)| Reverse((patient.flags > 0, patient.worst)));
        let (lang, summary) = (self.wording.lang, &self.summary);
        let ungraded: Vec<_> = summary
            .reasons()
            .into_iter()
            .map(|(reason, count)| (reason.code(), reason.meaning(lang), count, summary.commonest(reason)))
            .collect();

        let mut environment = lang.templates();
        environment.add_template("page.html", include_str!("page.html"))?;
        let page = environment.get_template("page.html")?.render(context! {
            lang => lang.code(),
            ctcae => self.wording.rules.version.to_string(),
            made => self.now.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M %Z").to_string(),
            flags => minijinja::value::Serde(&self.flags),
            flagged => self.patients.iter().filter(|patient| patient.flags > 0).count(),
            classes => minijinja::value::Serde(self.incidence.classes(self.wording)),
            regimens => minijinja::value::Serde(self.by_regimen.sections(self.wording)),
            readiness => minijinja::value::Serde(&self.readiness),
            as_of => self.as_of.day.to_string(),
            patients => minijinja::value::Serde(patients),
            reviews => minijinja::value::Serde(&self.reviews),
            ungraded => minijinja::value::Serde(ungraded),
            results => summary.total(),
            graded => summary.graded,
            without_start => summary.without_start,
            phrases => inert(&self.phrases),
            style => STYLE,
            script => SCRIPT,
            style_hash => hash(STYLE),
            script_hash => hash(SCRIPT),
        })?;
        Ok((page, self.summary))
    }
}

/// As a content security policy names a style or a script.
pub fn hash(text: &str) -> String {
    base64::engine::general_purpose::STANDARD.encode(Sha256::digest(text))
}

/// JSON that cannot end the script element that it stands in.
pub fn inert(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().replace('<', "\\u003c")
}
