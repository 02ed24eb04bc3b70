//! The listings that go by lines, cycles and regimens.

use std::io;

use jiff::civil::Date;

use super::table::{Cell, Table};
use crate::assess::{AsOf, Assessment, Stage};
use crate::ctcae::Grade;
use crate::text::Lang;
use crate::wording::Wording;

fn line_number<'c>(place: Option<usize>) -> Cell<'c> {
    Cell::number(place.and_then(|place| i32::try_from(place + 1).ok()))
}

pub fn cycles(table: &mut Table, assessment: &Assessment, lang: Lang) -> io::Result<()> {
    for ((line, stage), worst) in assessment.by_stage(Date::MAX) {
        let Stage::Cycle(cycle) = stage else { continue };
        let graded = worst.values().filter_map(|row| Some((row.term?, row.grades?.grade)));
        for (term, grade) in graded.filter(|(_, grade)| *grade > Grade::NONE) {
            table.push(&[
                Cell::text(assessment.patient.reference.as_deref()),
                line_number(Some(line)),
                Cell::text(assessment.patient.lines[line].regimen()),
                Cell::Number(cycle.number),
                Cell::shown(Some(cycle.start.day())),
                Cell::Text(term.label.get(lang)),
                Cell::text(term.meddra.as_deref()),
                Cell::Number(grade.number().into()),
            ])?;
        }
    }
    Ok(())
}

/// Episodes are numbered as in SDTM's AESEQ.
pub fn grades(table: &mut Table, assessment: &Assessment, lang: Lang) -> io::Result<()> {
    for (number, episode) in (1..).zip(assessment.episodes()) {
        let steps = [&episode.onset].into_iter().chain(&episode.changes);
        let ends = episode.changes.iter().map(|next| Some(next.point.at)).chain([episode.end()]);
        for (step, end) in steps.zip(ends).filter(|(step, _)| step.grades.grade > Grade::NONE) {
            let place = assessment.patient.place(step.point.at, episode.term.nature);
            table.push(&[
                Cell::text(assessment.patient.reference.as_deref()),
                Cell::Text(episode.term.label.get(lang)),
                Cell::text(episode.term.meddra.as_deref()),
                Cell::Number(number),
                Cell::Number(step.grades.grade.number().into()),
                Cell::shown(Some(step.point.at)),
                Cell::shown(end),
                line_number(place.map(|place| place.line)),
                Cell::number(place.and_then(|place| place.cycle).map(|cycle| cycle.number)),
            ])?;
        }
    }
    Ok(())
}

pub fn readiness(table: &mut Table, assessment: &Assessment, wording: Wording, as_of: AsOf) -> io::Result<()> {
    assessment.readiness(as_of).iter().try_for_each(|check| {
        table.push(&[
            Cell::text(assessment.patient.reference.as_deref()),
            Cell::text(check.line.regimen()),
            Cell::Text(check.rule.kind()),
            Cell::Text(&check.rule.text),
            Cell::Text(check.status.into()),
            Cell::shown(wording.checked_value(check)),
            Cell::shown(check.row.and_then(|row| row.evidence.at)),
            Cell::shown(check.row.map(|row| row.evidence.reference())),
        ])
    })
}
