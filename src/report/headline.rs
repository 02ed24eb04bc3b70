//! A result or a Flag in one line of a list.

use serde::{Deserialize, Serialize};

use crate::assess::{Concern, Flag, Row};
use crate::ctcae::Grade;
use crate::wording::Wording;

#[derive(Debug, Deserialize, Serialize)]
pub struct Headline {
    pub term: String,
    pub grade: Grade,
    pub ceiling: Grade,
    pub review: bool,
    pub is_watch: bool,
    /// The grade by which it is sorted and filtered. A watch stands with grade 4, but a patient's own score with 3.
    pub urgency: Grade,
    pub evidence: String,
    pub when: String,
    /// When its Flag was raised.
    pub since: String,
}

impl Headline {
    pub fn of_row(wording: Wording, row: &Row, name: String) -> Self {
        let grades = row.grades.unwrap_or_default();
        Self {
            term: name,
            grade: grades.grade,
            ceiling: grades.ceiling,
            review: false,
            is_watch: false,
            urgency: grades.ceiling,
            evidence: wording.evidence(row),
            when: row.evidence.at.map(|at| at.brief()).unwrap_or_default(),
            since: String::new(),
        }
    }

    pub fn of_flag(wording: Wording, flag: &Flag) -> Self {
        let sign = flag.latest();
        let (row, danger) = (sign.point.row, sign.point.danger());
        let name = match flag.concern {
            Concern::Term(term) => wording.name(term),
            Concern::Watch(watch, _) => watch.label.get(wording.lang).to_owned(),
        };
        let values = sign.hit.map_or_else(|| wording.evidence(row), |hit| wording.values(row, hit));
        Self {
            grade: danger.grade,
            ceiling: danger.ceiling,
            review: sign.level.is_review(),
            is_watch: sign.hit.is_some(),
            urgency: match sign.hit {
                Some(_) if row.scored().is_some() => Grade::SEVERE,
                Some(_) => Grade::LIFE_THREATENING,
                None => sign.level.grade(),
            },
            evidence: values + &wording.cautions(row),
            since: flag.raised().point.at.brief(),
            ..Self::of_row(wording, row, name)
        }
    }

    /// The greatest comes first in a list of Flags.
    pub fn rank(&self) -> impl Ord + use<'_> {
        (self.urgency, !self.review, &self.when)
    }
}
