use std::fmt;

use serde::{Deserialize, Serialize};

/// A CTCAE grade from 1 to 5, or 0 for none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct Grade(u8);

impl Grade {
    pub const NONE: Self = Self(0);
    pub const MILD: Self = Self(1);
    pub const MODERATE: Self = Self(2);
    pub const SEVERE: Self = Self(3);
    pub const LIFE_THREATENING: Self = Self(4);
    pub const FATAL: Self = Self(5);

    pub fn new(number: u8) -> Option<Self> {
        (number <= Self::FATAL.0).then_some(Self(number))
    }

    pub fn number(self) -> u8 {
        self.0
    }

    /// Grades 1 to 5.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        (1..=Self::FATAL.0).map(Self)
    }
}

impl TryFrom<u8> for Grade {
    type Error = String;

    fn try_from(number: u8) -> Result<Self, String> {
        Self::new(number).ok_or_else(|| format!("{number} is not a grade from 0 to 5"))
    }
}

impl std::str::FromStr for Grade {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().ok().and_then(Self::new).ok_or_else(|| format!("`{text}` is not a grade from 0 to 5"))
    }
}

impl fmt::Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The grade that the evidence proves, and the highest that it leaves possible.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Grades {
    pub grade: Grade,
    pub ceiling: Grade,
}

impl Grades {
    pub fn exactly(grade: Grade) -> Self {
        Self { grade, ceiling: grade }
    }

    /// What two pieces of evidence prove and allow between them.
    pub fn worst(self, other: Self) -> Self {
        Self { grade: self.grade.max(other.grade), ceiling: self.ceiling.max(other.ceiling) }
    }
}
