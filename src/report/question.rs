//! A question that a clinician can answer in one click, and that would settle a result's grade.

use serde::{Deserialize, Serialize};

use super::Headline;
use crate::assess::Row;
use crate::ctcae::{Grade, Reason};
use crate::intake::Item;
use crate::text::digest;
use crate::wording::Wording;

#[derive(Debug, Deserialize, Serialize)]
pub struct Question {
    /// The result's reference.
    pub result: String,
    /// Names what was asked, of which term and value.
    pub seen: String,
    pub headline: Headline,
    /// Any of these would raise the grade.
    pub findings: Vec<Asked>,
    /// Where it is the grade itself that is asked for, those that the term has, each with its criteria.
    pub grades: Vec<(Grade, String)>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Asked {
    pub key: String,
    pub text: String,
    pub is_number: bool,
}

/// Changes with anything that a person who acts on a row has gone by.
pub fn seen_of(row: &Row) -> String {
    let items = row.parts().filter_map(|part| part.item.content());
    digest(
        [row.evidence.reference(), row.term.map(|term| term.key.clone()).unwrap_or_default()].into_iter().chain(items),
    )
}

impl Question {
    /// The grades that an answer can give a row. A value decides its own, and so does a report that goes by one.
    pub fn grades_of(row: &Row) -> Vec<Grade> {
        let term = row.term.filter(|_| matches!(row.item, Item::Report(_)) && row.measured().is_none());
        term.into_iter().flat_map(|term| &term.grades).copied().filter(|grade| *grade != Grade::FATAL).collect()
    }

    pub fn of(wording: Wording, row: &Row) -> Option<Self> {
        let (term, _) = row.term.zip(row.grades).filter(|(_, grades)| grades.ceiling > grades.grade)?;
        let (mut findings, mut grades) = (Vec::<Asked>::new(), Vec::new());
        match row.item {
            Item::Measurement(_) if row.reasons.contains(Reason::NeedsClinicalFinding) => {
                for finding in row.open_findings() {
                    if findings.iter().all(|asked| asked.key != finding.key) {
                        let text = finding.question.get(wording.lang).to_owned();
                        findings.push(Asked { key: finding.key.clone(), text, is_number: finding.range.is_some() });
                    }
                }
            }
            _ if !row.reasons.contains(Reason::Answered) => {
                let offered = Self::grades_of(row);
                grades.extend(wording.grades_in_words(term).into_iter().filter(|(grade, _)| offered.contains(grade)));
            }
            _ => {}
        }
        (!findings.is_empty() || !grades.is_empty()).then(|| Self {
            result: row.evidence.reference(),
            seen: seen_of(row),
            headline: Headline::of_row(wording, row, wording.name(term)),
            findings,
            grades,
        })
    }
}
