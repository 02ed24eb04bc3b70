//! A patient's results, the newest first, each with why its grade is what it is.

use std::collections::BTreeSet;

use minijinja::value::Serde;
use minijinja::{Value, context};

use super::case::Case;
use super::request::Fields;
use crate::assess::Row;
use crate::ctcae::{Grade, Reason};
use crate::report::{Headline, Question, seen_of};

const ON_A_PAGE: usize = 25;

/// One for each thing that was measured or reported, or one for each term that it may show.
fn telling<'s, 'a>(case: &Case<'s, 'a>) -> Vec<&'s Row<'a>> {
    let shows_something =
        |row: &&Row| row.grades.is_some_and(|grades| grades.ceiling > Grade::NONE) || !row.hits.is_empty();
    let taken_back = case.entries.iter().filter(|(_, entry)| entry.is_retracted());
    let taken_back: BTreeSet<_> = taken_back.map(|(reference, _)| *reference).collect();
    let is_a_result = |row: &&Row| {
        let is_unknown = row.reasons.contains(Reason::UnmappedCode) && row.hits.is_empty();
        !is_unknown
            && !taken_back.contains(row.evidence.reference().as_str())
            && !row.reasons.contains(Reason::Addendum)
    };
    let mut rows = Vec::new();
    for of_item in case.assessment.rows.chunk_by(|a, b| std::ptr::eq(a.item, b.item)).rev() {
        let before = rows.len();
        rows.extend(of_item.iter().filter(shows_something));
        rows.extend(of_item.first().filter(|_| rows.len() == before).filter(is_a_result));
    }
    rows
}

pub fn view(case: &Case, row: &Row) -> Value {
    let wording = case.wording;
    let shown = row.term.filter(|_| row.grades.is_some_and(|grades| grades.ceiling > Grade::NONE));
    // A value says what it is of.
    let topic = if row.measurement().is_some() { "" } else { wording.topic(row) };
    let name = shown.map_or_else(|| topic.to_owned(), |term| wording.name(term));
    context! {
        headline => Serde(Headline { evidence: wording.whole_evidence(row), ..Headline::of_row(wording, row, name) }),
        result => row.evidence.reference(),
        seen => seen_of(row),
        ungraded => row.reasons.iter().next().filter(|_| row.grades.is_none()).map(|reason| reason.meaning(wording.lang)),
        is_watched => !row.watches().is_empty(),
        why => Serde(wording.explain(row, &case.assessment.patient)),
        question => Serde(Question::of(wording, row)),
        can_be_marked => row.parts().any(|part| part.item.content().is_some()),
    }
}

/// The page of them that the query asks for, of one test or of all.
pub fn listed(case: &Case, query: &Fields) -> Value {
    let (mut rows, topic) = (telling(case), query.get("of"));
    let topics: BTreeSet<_> = rows.iter().map(|row| case.wording.topic(row)).filter(|name| !name.is_empty()).collect();
    rows.retain(|row| topic.is_empty() || case.wording.topic(row) == topic);
    let from = query.get("from").parse().unwrap_or(0).min(rows.len());
    let to = rows.len().min(from + ON_A_PAGE);
    let unknown = case.assessment.rows.iter().filter(|row| row.reasons.contains(Reason::UnmappedCode));
    context! {
        rows => rows[from..to].iter().map(|row| view(case, row)).collect::<Vec<_>>(),
        topics => Serde(topics),
        topic,
        count => rows.len(),
        newer => (from > 0).then(|| from.saturating_sub(ON_A_PAGE)),
        older => (to < rows.len()).then_some(to),
        unknown => unknown.count(),
    }
}
