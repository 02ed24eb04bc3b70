//! The columns of each listing.

use std::io;

use compact_str::{CompactString, ToCompactString};

use super::table::{Cell, Format, Table};
use crate::assess::{Assessment, Episode, Outcome};
use crate::ctcae::{Grade, Term};
use crate::intake::Moment;
use crate::memo::address;
use crate::resources::Alert;
use crate::text::Lang;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    Results,
    Episodes,
    Sdtm,
    Alerts,
    Cycles,
    Grades,
    Readiness,
}

fn grade<'a>(grade: Option<Grade>) -> Cell<'a> {
    Cell::number(grade.map(Grade::number))
}

impl Listing {
    pub fn table(self, format: Format) -> Table {
        #[rustfmt::skip]
        let columns: &[&str] = match self {
            Self::Results => &["patient", "observation", "time", "meddra", "term", "grade", "ceiling", "reasons", "value", "unit", "rule"],
            Self::Episodes => &["patient", "meddra", "term", "onset", "end", "worst_grade", "current_grade", "outcome"],
            Self::Sdtm => &["STUDYID", "DOMAIN", "USUBJID", "AESEQ", "AETERM", "AELLT", "AELLTCD", "AECAT", "AESOC", "AEOUT", "AETOXGR", "AESTDTC", "AEENDTC", "AESTDY", "AEENDY"],
            Self::Alerts => &["patient", "time", "kind", "term", "meddra", "watch", "grade", "ceiling", "review", "observation"],
            Self::Cycles => &["patient", "line", "regimen", "cycle", "start", "term", "meddra", "worst_grade"],
            Self::Grades => &["patient", "term", "meddra", "episode", "grade", "start", "end", "line", "cycle"],
            Self::Readiness => &["patient", "regimen", "kind", "rule", "status", "value", "time", "observation"],
        };
        Table::new(columns, format)
    }
}

pub fn episodes(table: &mut Table, assessment: &Assessment, lang: Lang) -> io::Result<()> {
    assessment.episodes().iter().try_for_each(|one| episode(table, assessment, one, lang))
}

pub fn sdtm(table: &mut Table, assessment: &Assessment) -> io::Result<()> {
    (1..).zip(&assessment.episodes()).try_for_each(|(sequence, one)| sdtm_event(table, assessment, one, sequence))
}

pub fn alerts(table: &mut Table, alerts: &[Alert]) -> io::Result<()> {
    alerts.iter().try_for_each(|alert| {
        table.push(&[
            Cell::Text(&alert.patient),
            Cell::Text(&alert.time),
            Cell::Text(&alert.kind),
            Cell::Text(&alert.term),
            Cell::text(alert.meddra.as_deref()),
            Cell::text(alert.watch.as_deref()),
            grade(Some(alert.grade)),
            grade(Some(alert.ceiling)),
            Cell::Boolean(alert.review),
            Cell::Text(&alert.observation),
        ])
    })
}

pub fn results(table: &mut Table, assessment: &Assessment, lang: Lang) -> io::Result<()> {
    let patient = Cell::checked(assessment.patient.reference.as_deref());
    // Writing out a time or a value is slow. A specimen's results share the one, and a result's rows the other.
    let mut value = (None, CompactString::default());
    for rows in assessment.rows.chunk_by(|a, b| a.evidence.at == b.evidence.at) {
        let time = rows[0].evidence.at.map(|at| at.to_string());
        let time = Cell::checked(time.as_deref());
        for row in rows {
            let sample = row.measured().map(|measured| &*measured.sample);
            if let Some(sample) = sample.filter(|sample| value.0 != Some(address(*sample))) {
                value = (Some(address(sample)), sample.value().to_compact_string());
            }
            table.push(&[
                patient.clone(),
                Cell::Joined(row.evidence.reference_in_parts()),
                time.clone(),
                Cell::text(row.term.and_then(|term| term.meddra.as_deref())),
                Cell::text(row.term.map(|term| term.label.get(lang))),
                grade(row.grades.map(|grades| grades.grade)),
                grade(row.grades.map(|grades| grades.ceiling)),
                Cell::Reasons(row.reasons),
                Cell::text(sample.map(|_| value.1.as_str())),
                Cell::text(sample.map(|sample| sample.reading.unit.symbol.as_str())),
                Cell::text(row.decided_by()),
            ])?;
        }
    }
    Ok(())
}

fn episode(table: &mut Table, assessment: &Assessment, episode: &Episode, lang: Lang) -> io::Result<()> {
    table.push(&[
        Cell::text(assessment.patient.reference.as_deref()),
        Cell::text(episode.term.meddra.as_deref()),
        Cell::Text(episode.term.label.get(lang)),
        Cell::shown(Some(episode.onset.point.at)),
        Cell::shown(episode.end()),
        grade(Some(episode.worst)),
        grade(Some(episode.current())),
        Cell::Text(episode.outcome().into()),
    ])
}

fn sdtm_event(table: &mut Table, assessment: &Assessment, episode: &Episode, sequence: i32) -> io::Result<()> {
    let Episode { term, line, worst, .. } = *episode;
    let (onset, end, outcome) = (Some(episode.onset.point.at), episode.end(), sdtm_outcome(episode.outcome()));
    table.push(&SdtmEvent { term, line, grade: Some(worst), onset, end, outcome }.cells(assessment, sequence))
}

pub(super) fn sdtm_outcome(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Ongoing => "NOT RECOVERED/NOT RESOLVED",
        Outcome::Recovering => "RECOVERING/RESOLVING",
        Outcome::Resolved => "RECOVERED/RESOLVED",
        Outcome::Fatal => "FATAL",
    }
}

/// What both of the SDTM listings say of an event.
pub(super) struct SdtmEvent<'a> {
    pub term: &'a Term,
    pub line: usize,
    pub grade: Option<Grade>,
    pub onset: Option<Moment>,
    pub end: Option<Moment>,
    pub outcome: &'static str,
}

impl<'a> SdtmEvent<'a> {
    /// CTCAE's terms are MedDRA's lowest-level terms, so they go in AELLT and not in AEDECOD.
    pub fn cells(&self, assessment: &Assessment, sequence: i32) -> Vec<Cell<'a>> {
        let (patient, term) = (&assessment.patient, self.term);
        let id = |reference: &'_ Option<String>| {
            Cell::shown(
                reference.as_ref().map(|reference| reference.split_once('/').map_or(&**reference, |(_, id)| id)),
            )
        };
        let local = |at: Option<Moment>| Cell::shown(at.map(|at| at.brief().replace(' ', "T")));
        let study = &patient.lines[self.line].study;
        let study_start = patient.lines.iter().find(|line| line.study == *study).and_then(|line| line.start);
        // The first day of treatment is day 1, and there is no day 0.
        let day = |at: Option<Moment>| {
            let days = at.zip(study_start).map(|(at, start)| (at.day() - start.day()).get_days());
            Cell::number(days.map(|days| days + i32::from(days >= 0)))
        };
        vec![
            id(study),
            Cell::Text("AE"),
            id(&patient.reference),
            Cell::Number(sequence),
            Cell::Text(&term.label.name),
            Cell::text(term.meddra.as_ref().map(|_| term.label.name.as_str())),
            Cell::text(term.meddra.as_deref()),
            Cell::shown(Some(term.scale.as_ref().map_or_else(
                || format!("CTCAE {}", assessment.rules.version),
                |scale| format!("LOCAL SCALE: {scale}"),
            ))),
            Cell::text(term.class.as_ref().map(|class| class.name.as_str())),
            Cell::Text(self.outcome),
            grade(self.grade),
            local(self.onset),
            local(self.end),
            day(self.onset),
            day(self.end),
        ]
    }
}
