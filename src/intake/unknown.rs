//! A code that we do not know.

/// A row of a `--codes` table in the making.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnknownCode {
    pub system: String,
    pub code: String,
    /// For a person to confirm.
    pub suggestion: Option<String>,
    pub display: String,
    pub unit: String,
}
