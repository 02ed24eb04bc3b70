use serde::{Deserialize, Serialize};

use crate::assess::grading::{Hit, Row};
use crate::ctcae::{Grade, Grades, Reason, Truth};

/// Why something is flagged. What is proven outranks what is possible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// A watch that may be met, or that asks for a review.
    Possible,
    Watch,
    /// A term that is under the threshold, but could be this grade.
    Review(Grade),
    Grade(Grade),
}

impl Level {
    pub(in crate::assess) fn of_row(row: &Row) -> Option<Self> {
        let (thresholds, Grades { grade, ceiling }) = (row.thresholds(), row.danger());
        let threshold = thresholds.flag_from?;
        let is_disputed =
            [Reason::ConflictingEvidence, Reason::DoubtfulSpecimen].iter().any(|reason| row.reasons.contains(*reason));
        // The spans of children's limits are so wide that an abnormal result can be much worse than is proven.
        let is_childs = row.measured().is_some_and(|measured| measured.child) && grade > Grade::NONE;
        let is_in_doubt = is_disputed || (is_childs && row.reasons.contains(Reason::NoReferenceRange));
        let is_high = row.measured().is_some() && thresholds.review_from.is_some_and(|review| ceiling >= review);
        match grade >= threshold {
            _ if row.reasons.contains(Reason::DoubtfulDeath) => Some(Self::Review(ceiling)),
            true => Some(Self::Grade(grade)),
            false => (is_high || (is_in_doubt && ceiling >= threshold)).then_some(Self::Review(ceiling)),
        }
    }

    pub(super) fn of_hit(hit: &Hit) -> Self {
        if hit.truth == Truth::True && !hit.watch.review { Self::Watch } else { Self::Possible }
    }

    pub fn is_review(self) -> bool {
        matches!(self, Self::Possible | Self::Review(_))
    }

    /// The grade that is proven or feared.
    pub fn grade(self) -> Grade {
        match self {
            Self::Review(grade) | Self::Grade(grade) => grade,
            Self::Possible | Self::Watch => Grade::NONE,
        }
    }

    /// Whether someone who has been told of this needs no word of the other.
    pub(super) fn covers(self, other: Self) -> bool {
        self >= other && self.grade() >= other.grade()
    }
}
