//! A patient's sex, birth and death.

use jiff::civil::Date;

use super::Moment;
use crate::text::fold;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sex {
    Female,
    Male,
}

impl Sex {
    /// A word, or a SNOMED CT code.
    pub fn parse(text: &str) -> Option<Self> {
        match &*fold(text) {
            "female" | "f" | "woman" | "women" | "females" | "女" | "女性" | "248152002" => Some(Self::Female),
            "male" | "m" | "man" | "men" | "males" | "男" | "男性" | "248153007" => Some(Self::Male),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Demographics {
    pub sex: Option<Sex>,
    /// The first day of the year or month, where only that is known.
    pub born: Option<Date>,
    pub death: Option<Death>,
}

/// That a patient has died. It is no grade 5 of anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Death {
    pub at: Option<Moment>,
    /// When the Patient that says so was stored.
    pub recorded: Option<jiff::Timestamp>,
}
