//! A clinician's word on another result: an answer to its question, or that it is spurious. It is an Observation of
//! its own, so the laboratory's stays as it is.

use super::Moment;
use crate::ctcae::{Findings, Grade};

/// The system of an addendum's code, and of the components that say what it is about.
pub const ADDENDUM_SYSTEM: &str = "urn:toxgrade:addendum";

#[derive(Clone, Copy, Debug, PartialEq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum AddendumCode {
    Spurious,
    Answer,
    /// A component with the result's reference.
    Result,
    /// A component with one of its items, as `Says::name_of` names it.
    Part,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Addendum {
    pub result: String,
    pub parts: Vec<String>,
    /// The result's time, as the clinician saw it.
    pub at: Option<Moment>,
    pub says: Says,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Says {
    Spurious,
    Answer { assigned: Option<Grade>, findings: Findings },
}
