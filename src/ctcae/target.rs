//! What a code or a name stands for.

use super::ProItem;

/// What a code means. Analytes, terms and findings are named by index.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    /// A measurement. Where a code serves a count and a percentage alike, the unit tells which.
    Analytes {
        analytes: Vec<usize>,
        implies: Vec<(usize, bool)>,
    },
    /// Two analytes whose values may be written as one, as in `150/95`.
    Pair([usize; 2]),
    Term(usize),
    /// A term's severity as a score from 0 to 10.
    Score(usize),
    Finding(usize),
    Severity,
    Grade,
    /// The value names a term that is present, or absent.
    Symptom {
        present: bool,
    },
    /// A patient's answer to PRO-CTCAE.
    ProItem(ProItem),
    /// A term of another version of CTCAE.
    Removed,
}

impl Target {
    /// None, unless it is a measurement of one value.
    pub fn analytes(&self) -> &[usize] {
        if let Self::Analytes { analytes, .. } = self { analytes } else { &[] }
    }
}
