//! The order of the versions of a resource.

use compact_str::CompactString;
use jiff::Timestamp;

/// Which version of a resource this is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Revision {
    pub updated: Option<Timestamp>,
    pub number: Option<i64>,
    pub version: Option<CompactString>,
}

impl Revision {
    /// By the server's count where both have one, else by its clock.
    pub fn precedes(&self, other: &Self) -> bool {
        match (self.number.zip(other.number), self.updated.zip(other.updated)) {
            (Some((own, other)), _) if own != other => own < other,
            (_, Some((own, other))) => own < other,
            _ => false,
        }
    }
}
