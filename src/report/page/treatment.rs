//! The lines, cycles and doses in one patient's chart. Their shape is declared in `course.js`.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use jiff::civil::Date;
use serde_json::{Value, json};

use crate::assess::{Assessment, Stage};
use crate::ctcae::Grade;
use crate::intake::Moment;
use crate::wording::Wording;

/// Minutes on the wall clock, so that the page shows a time as it was recorded wherever it is opened.
pub fn minute(at: Moment) -> i64 {
    at.wall_clock_second().div_euclid(60)
}

pub fn treatment(wording: Wording, assessment: &Assessment) -> Value {
    let (patient, lang) = (&assessment.patient, wording.lang);
    let starts = patient.lines.iter().enumerate().filter_map(|(place, line)| {
        let name = wording.line(patient, place).unwrap_or_else(|| lang.say("report.start-of-treatment").to_owned());
        Some(json!([minute(line.start?), name]))
    });
    let last = assessment.rows.last().and_then(|row| row.evidence.at).max(patient.doses.last().map(|dose| dose.at));
    let cycles = patient.start().zip(last).into_iter().flat_map(|(start, last)| assessment.cycles_begun(start, last));
    let mut doses = IndexMap::<&str, Vec<Value>>::new();
    for dose in &patient.doses {
        let text =
            format!("{} {} {}", dose.at.brief(), wording.dose(dose), dose.product.as_deref().unwrap_or_default());
        doses.entry(dose.drug.label.get(lang)).or_default().push(json!([
            minute(dose.at),
            dose.until.map(minute),
            text
        ]));
    }
    json!({
        "starts": starts.collect::<Value>(),
        "cycles": cycles.map(|(_, cycle)| json!([minute(cycle.start), cycle.number])).collect::<Value>(),
        "doses": doses.into_iter().map(|(name, given)| json!({"name": name, "given": given})).collect::<Value>(),
        "byCycle": by_cycle(wording, assessment),
    })
}

/// A heading for each cycle, and each term's worst grade in it; null where it has no result.
fn by_cycle(wording: Wording, assessment: &Assessment) -> Value {
    let stages = assessment.by_stage(Date::MAX);
    let cycles = stages.iter().filter_map(|((line, stage), rows)| match stage {
        Stage::Cycle(cycle) => Some((*line, cycle, rows)),
        Stage::Uncycled | Stage::After => None,
    });
    let headings = cycles.clone().map(|(line, cycle, _)| {
        let calendar = assessment.patient.lines[line].goes_by_calendar().then(|| wording.by_calendar());
        let name = wording.line(&assessment.patient, line).unwrap_or_default();
        json!([format!("C{}", cycle.number), format!("{name}\n{}{}", cycle.start.day(), calendar.unwrap_or_default())])
    });
    let graded = cycles
        .clone()
        .flat_map(|(.., rows)| rows)
        .filter(|(_, row)| row.grades.is_some_and(|one| one.grade > Grade::NONE));
    let terms: BTreeMap<_, _> = graded.filter_map(|(index, row)| Some((index, row.term?))).collect();
    let rows = terms.into_iter().map(|(index, term)| {
        let grades = cycles.clone().map(|(.., rows)| Some(rows.get(index)?.grades?.grade));
        json!([wording.name(term), grades.collect::<Vec<_>>()])
    });
    json!({"headings": headings.collect::<Value>(), "rows": rows.collect::<Value>()})
}
