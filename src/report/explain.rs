//! Why an AdverseEvent or an Observation has its grade, in lines that can be checked by hand.

use std::collections::BTreeSet;

use unicode_width::UnicodeWidthStr;

use crate::assess::{Assessment, Point, Row};
use crate::resources::{Held, Plan, Tag};
use crate::text::printable;
use crate::wording::Wording;

/// None where the reference is not among this patient's.
pub fn explain(
    wording: Wording,
    assessment: &Assessment,
    plan: &Plan,
    held: &[Held],
    reference: &str,
) -> Option<String> {
    let (lang, patient) = (wording.lang, &assessment.patient);
    let starts = patient.lines.iter().filter_map(|line| line.start).map(|start| start.brief());
    let start = starts.reduce(|a, b| a + ", " + &b).unwrap_or_else(|| lang.say("explain.not-known").to_owned());
    let mut lines = vec![format!(
        "{reference}, {}; {}: {start}",
        patient.reference.as_deref().unwrap_or("-"),
        lang.say("explain.start-of-treatment")
    )];
    let (episodes, held) = (assessment.episodes(), held.iter().find(|held| held.reference() == reference));
    let episode = episodes.iter().find(|episode| plan.event_at(episode.term, &episode.onset.point) == Some(reference));
    let rows: Vec<&Row> = match (episode, held) {
        (Some(episode), _) => {
            let (name, worst) = (episode.term.label.get(lang), wording.grade(episode.worst));
            lines.push(format!(
                "{name}: {} {worst}, {}",
                lang.say("explain.worst"),
                wording.outcome(episode.outcome())
            ));
            episode.steps().map(|step| step.point).filter(Point::is_result).map(|point| point.row).collect()
        }
        (None, Some(held)) => {
            lines.push(format!("{}: {}", held.tag(Tag::Term).unwrap_or_default(), held.state()));
            lines.extend(held.note().or(held.text()).map(str::to_owned));
            let links = BTreeSet::from_iter(held.links());
            let term = held.tag(Tag::Term).and_then(|key| assessment.rules.term(key));
            let is_linked = |row: &&Row| {
                let is_of_its_term = term.zip(row.term).is_none_or(|(its, own)| own == its);
                is_of_its_term && links.contains(row.evidence.reference().as_str())
            };
            assessment.rows.iter().filter(is_linked).collect()
        }
        (None, None) => {
            Some(assessment.rows.iter().filter(|row| row.evidence.reference() == reference).collect::<Vec<_>>())
                .filter(|rows| !rows.is_empty())?
        }
    };
    if let Some(held) = plan.disagreements.iter().map(|one| &one.held).find(|held| held.reference() == reference) {
        let theirs =
            if held.is_retracted() { held.state().to_owned() } else { wording.grade(held.grade().unwrap_or_default()) };
        lines.push(lang.fill("explain.edit-stands", &[("theirs", &theirs)]));
    }
    for row in rows {
        let verdict = row.grades.map_or_else(
            || lang.say("explain.no-grade").to_owned(),
            |grades| wording.grades(grades.grade, grades.ceiling),
        );
        let term =
            row.term.map(|term| format!("{} ({}): ", term.label.get(lang), wording.scale(term))).unwrap_or_default();
        let when = row.evidence.at.map(|at| format!("{}  ", at.brief())).unwrap_or_default();
        lines.extend([String::new(), format!("{when}{term}{verdict}")]);
        let source = (lang.say("explain.source"), row.evidence.versioned_reference());
        lines.extend(
            [source]
                .into_iter()
                .chain(wording.explain(row, patient))
                .map(|(label, text)| format!("  {label}{}{text}", " ".repeat(15_usize.saturating_sub(label.width())))),
        );
    }
    Some(lines.iter().map(|line| format!("{}\n", printable(line))).collect())
}
