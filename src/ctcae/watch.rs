use super::{Analyte, Classes, Criterion};
use crate::text::Label;

/// A rule that calls for attention, and changes no grade.
#[derive(Debug)]
pub struct Watch {
    /// Its place among the rules' watches.
    pub index: usize,
    pub key: String,
    pub label: Label,
    /// As the mapping has them.
    pub texts: Vec<String>,
    /// Any one is enough.
    pub criteria: Vec<Criterion>,
    /// It asks for a review, even where a criterion is surely met.
    pub review: bool,
    /// If set, it holds only while one of these classes of drugs is in force.
    pub on: Option<Classes>,
}

impl PartialEq for Watch {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}

impl Watch {
    pub fn holds_on(&self, classes: Classes) -> bool {
        self.on.is_none_or(|on| on.shares_one_with(classes))
    }

    /// Whether a result of this analyte can set it off by its value.
    pub fn looks_at(&self, analyte: &Analyte) -> bool {
        self.criteria.iter().any(|criterion| criterion.analyte.as_deref() == Some(analyte))
    }
}
