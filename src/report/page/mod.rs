//! One self-contained HTML page. The tables are in its markup; each patient's charts are drawn from their data
//! when they are opened, which keeps a page of a thousand patients quick.

mod course;
mod incidence;
mod readiness;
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

use super::Summary;
use crate::assess::{AsOf, Assessment, Concern, Flag, Outcome, Row};
use crate::ctcae::{Grade, Reason, Term};
use crate::wording::Wording;

const STYLE: &str = concat!(include_str!("course.css"), include_str!("page.css"));
const SCRIPT: &str = concat!(include_str!("course.js"), include_str!("page.js"));

/// A line of the list of flags, or of the list to review.
#[derive(Serialize)]
struct Line {
    patient: Option<String>,
    /// The patient's place on the page.
    anchor: Option<usize>,
    term: String,
    grade: Grade,
    ceiling: Grade,
    review: bool,
    is_watch: bool,
    /// The grade by which it is sorted and filtered. A watch stands with grade 4.
    urgency: Grade,
    evidence: String,
    when: String,
    since: String,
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
    flags: Vec<Line>,
    reviews: Vec<Line>,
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

    fn line(&self, assessment: &Assessment, row: &Row, name: String) -> Line {
        let (grades, patient) = (row.grades.unwrap_or_default(), assessment.patient.reference.clone());
        Line {
            anchor: patient.as_ref().map(|_| self.patients.len()),
            patient,
            term: name,
            grade: grades.grade,
            ceiling: grades.ceiling,
            review: false,
            is_watch: false,
            urgency: grades.ceiling,
            evidence: self.wording.evidence(row),
            when: row.evidence.at.map(|at| at.brief()).unwrap_or_default(),
            since: String::new(),
            question: self.wording.question(row).unwrap_or_default(),
            count: 1,
        }
    }

    fn flag_line(&self, assessment: &Assessment, flag: &Flag) -> Line {
        let sign = flag.latest();
        let (row, danger) = (sign.point.row, sign.point.danger());
        let name = match flag.concern {
            Concern::Term(term) => self.wording.name(term),
            Concern::Watch(watch, _) => watch.label.get(self.wording.lang).to_owned(),
        };
        let values = sign.hit.map_or_else(|| self.wording.evidence(row), |hit| self.wording.values(row, hit));
        Line {
            grade: danger.grade,
            ceiling: danger.ceiling,
            review: sign.level.is_review(),
            is_watch: sign.hit.is_some(),
            urgency: if sign.hit.is_some() { Grade::LIFE_THREATENING } else { sign.level.grade() },
            evidence: values + &self.wording.cautions(row),
            since: flag.raised().point.at.brief(),
            ..self.line(assessment, row, name)
        }
    }

    pub fn add(&mut self, assessment: &Assessment) {
        self.summary.add(assessment);
        self.add_reviews(assessment);
        let Some(reference) = assessment.patient.reference.clone() else { return };
        let (episodes, flags) = (assessment.episodes(), assessment.flags());
        let flags_before = self.flags.len();
        for flag in flags.iter().filter(|flag| flag.cleared.is_none()) {
            self.flags.push(self.flag_line(assessment, flag));
        }
        let mut worst = Worst::new();
        episodes.iter().for_each(|episode| incidence::raise(&mut worst, episode.term.index, episode.worst));
        self.incidence.add(&worst);
        self.by_regimen.add(assessment, &episodes);
        self.readiness.extend(readiness::readiness(self.wording, assessment, self.as_of, self.patients.len()));
        for (term, sign) in flags.iter().filter_map(|flag| Some((flag.shown().term()?, flag.shown()))) {
            worst.entry(term.index).or_insert_with(|| sign.point.danger().grade);
        }
        let mut terms: Vec<_> = worst.iter().map(|(index, grade)| (&assessment.rules.terms[*index], *grade)).collect();
        terms.sort_by_key(|(_, grade)| Reverse(*grade));
        let named: Vec<_> = terms.iter().map(|(term, _)| (*term, self.wording.name(term))).collect();
        self.patients.push(PatientSection {
            reference,
            worst: terms.first().map(|(_, grade)| *grade).unwrap_or_default(),
            episodes: episodes.len(),
            open: episodes
                .iter()
                .filter(|episode| matches!(episode.outcome(), Outcome::Ongoing | Outcome::Recovering))
                .count(),
            flags: self.flags.len() - flags_before,
            data: inert(&course::course(self.wording, &mut self.phrases, assessment, &episodes, &named)),
            terms: named.into_iter().map(|(_, name)| name).collect(),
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
            .map(|(term, row, count)| Line { count, ..self.line(assessment, row, self.wording.name(term)) })
            .collect();
        self.reviews.extend(lines);
        let misdated =
            assessment.rows.iter().filter(|row| row.reasons.contains(Reason::FutureDated)).collect::<Vec<_>>();
        for rows in misdated.chunk_by(|a, b| std::ptr::eq(a.item, b.item)) {
            let Some(row) = rows.iter().min_by_key(|row| Reverse(row.grades)) else { continue };
            let question = self.wording.lang.say("report.when-was-it-taken");
            let line = self.line(assessment, row, self.wording.topic(row).to_owned());
            self.reviews.push(Line { question: question.to_owned(), ..line });
        }
    }

    /// The page, and the summary of what went into it.
    pub fn render(mut self) -> Result<(String, Summary), minijinja::Error> {
        self.flags.sort_by(|a, b| (b.urgency, !b.review, &b.when).cmp(&(a.urgency, !a.review, &a.when)));
        self.reviews.sort_by(|a, b| (b.ceiling, &b.when).cmp(&(a.ceiling, &a.when)));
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
pub(super) fn hash(text: &str) -> String {
    base64::engine::general_purpose::STANDARD.encode(Sha256::digest(text))
}

/// JSON that cannot end the script element that it stands in.
fn inert(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().replace('<', "\\u003c")
}
