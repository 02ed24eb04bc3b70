//! The data from which the page draws one patient's swimlanes and plots. Its shape is declared in `course.js`.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::incidence::{Worst, raise};
use super::treatment::{minute, treatment};
use crate::assess::{Assessment, Episode, Flag, Measured, Row};
use crate::ctcae::{Analyte, Direction, Grade, Grades, Term};
use crate::intake::Moment;
use crate::wording::{Wording, quantity};

/// The lines of all explanations, each once: most are the same for many results.
pub type Phrases = IndexSet<(&'static str, String)>;

/// Those that have had an episode or a Flag, each with its worst grade, the worst first.
pub fn terms<'a>(assessment: &Assessment<'a>, episodes: &[Episode], flags: &[Flag]) -> Vec<(&'a Term, Grade)> {
    let mut worst = Worst::new();
    episodes.iter().for_each(|episode| raise(&mut worst, episode.term.index, episode.worst));
    for (term, sign) in flags.iter().filter_map(|flag| Some((flag.shown().term()?, flag.shown()))) {
        worst.entry(term.index).or_insert_with(|| sign.point.danger().grade);
    }
    let mut terms: Vec<_> = worst.iter().map(|(index, grade)| (&assessment.rules.terms[*index], *grade)).collect();
    terms.sort_by_key(|(_, grade)| std::cmp::Reverse(*grade));
    terms
}

pub fn course(
    wording: Wording,
    phrases: &mut Phrases,
    assessment: &Assessment,
    episodes: &[Episode],
    terms: &[(&Term, Grade)],
) -> Value {
    let mut mark = |at: Moment, row: &Row, grades: Grades, value: Option<Decimal>| {
        let lines: Vec<_> =
            wording.explain(row, &assessment.patient).into_iter().map(|line| phrases.insert_full(line).0).collect();
        json!([
            minute(at),
            grades.grade,
            grades.ceiling,
            row.evidence.reference(),
            lines,
            value.map(|value| value.round_dp(4).normalize().to_string())
        ])
    };
    let (mut lanes, mut plots) = (Vec::new(), Vec::new());
    for (term, _) in terms {
        let name = wording.name(term);
        let own = episodes.iter().filter(|episode| episode.term == *term).map(|episode| {
            let steps = [&episode.onset].into_iter().chain(&episode.changes).map(|step| mark(step.point.at, step.point.row, step.grades, None));
            json!({"steps": steps.collect::<Value>(), "end": episode.end().map(minute), "outcome": wording.outcome(episode.outcome())})
        });
        let own: Vec<_> = own.collect();
        lanes.extend((!own.is_empty()).then(|| json!({"name": name, "episodes": own})));
        for analyte in term.analytes() {
            let results = assessment
                .rows
                .iter()
                .filter(|row| row.term == Some(term))
                .filter_map(|row| Some((row.evidence.at?, row, row.grades?, row.measured()?)));
            let results: Vec<_> =
                results.filter(|(.., measured)| measured.sample.reading.analyte == &**analyte).collect();
            // The bands are those of the latest result, or of the latest that has a range.
            let Some((.., latest)) = results.iter().max_by_key(|(.., measured)| bands(term, analyte, measured).len())
            else {
                continue;
            };
            let unit = latest.sample.reading.unit;
            let marks = results.iter().filter_map(|(at, row, grades, measured)| {
                let (value, from) = (measured.sample.value(), measured.sample.reading.unit);
                Some(mark(*at, row, *grades, Some(from.convert(value.high().or(value.low())?, unit)?)))
            });
            let baselines = results.iter().filter_map(|(.., measured)| {
                let (baseline, _) = measured.baseline.as_ref()?;
                let value = baseline.reading.unit.convert(baseline.reading.value.as_point()?, unit)?;
                Some((minute(baseline.evidence.at?), value.round_dp(4).to_string()))
            });
            plots.push(json!({
                "name": name,
                "measure": format!("{}{}", analyte.label.get(wording.lang), quantity(",", unit).trim_end_matches(',')),
                "falls": term.criteria_on(analyte).find_map(|criterion| criterion.direction()) == Some(Direction::Low),
                "bands": bands(term, analyte, latest),
                "baselines": baselines.collect::<BTreeSet<_>>(),
                "marks": marks.collect::<Value>(),
            }));
        }
    }
    let last = assessment.rows.last().and_then(|row| row.evidence.at);
    json!({"treatment": treatment(wording, assessment), "last": last.map(minute), "lanes": lanes, "plots": plots})
}

/// Each grade that the value alone can give, with the value at which it begins.
fn bands(term: &Term, analyte: &Analyte, measured: &Measured) -> Vec<Value> {
    let band = |grade| {
        let criteria =
            term.criteria_on(analyte).filter(|criterion| criterion.grade == grade && criterion.is_decided_by_value());
        let cuts = criteria.filter_map(|criterion| Some((measured.cut(term, criterion)?, criterion.direction()?)));
        let (cut, _) = cuts.min_by_key(|(cut, direction)| if *direction == Direction::Low { -*cut } else { *cut })?;
        Some(json!([grade, cut.round_dp(4).normalize().to_string()]))
    };
    term.grades.iter().copied().filter_map(band).collect()
}
