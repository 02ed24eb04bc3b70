//! Finds a concern's rows. A course can have as many terms and unknown codes as it has rows, so none scans them all.

use foldhash::HashMap;

use super::concern::{Concern, Topic};
use crate::assess::grading::Row;

#[derive(Default)]
pub(super) struct RowsByConcern<'s, 'a> {
    all: Vec<&'s Row<'a>>,
    by_subject: HashMap<Subject<'a>, Vec<&'s Row<'a>>>,
}

impl<'s, 'a> RowsByConcern<'s, 'a> {
    pub fn new(rows: &'s [Row<'a>]) -> Self {
        let mut indexed = Self::default();
        indexed.add(rows);
        indexed
    }

    pub fn add(&mut self, rows: &'s [Row<'a>]) {
        self.all.extend(rows);
        for row in rows {
            if let Some(subject) = Subject::of_row(row) {
                self.by_subject.entry(subject).or_default().push(row);
            }
        }
    }

    /// In the order in which they were added, and perhaps among others.
    pub fn of(&self, concern: Concern<'a>) -> &[&'s Row<'a>] {
        match Subject::of(concern) {
            Some(subject) => self.by_subject.get(&subject).map_or(&[], Vec::as_slice),
            None => &self.all,
        }
    }
}

/// What all the rows of some concerns have in common.
#[derive(PartialEq, Eq, Hash)]
enum Subject<'a> {
    Term(usize),
    Code(&'a str),
}

impl<'a> Subject<'a> {
    fn of(concern: Concern<'a>) -> Option<Self> {
        match concern {
            Concern::Term(term) | Concern::Watch(_, Some(Topic::Term(term))) => Some(Self::Term(term.index)),
            Concern::Watch(_, Some(Topic::Code(code))) => Some(Self::Code(code)),
            Concern::Watch(..) => None,
        }
    }

    fn of_row(row: &Row<'a>) -> Option<Self> {
        match (row.term, Topic::of(row)) {
            (Some(term), _) => Some(Self::Term(term.index)),
            (None, Some(Topic::Code(code))) => Some(Self::Code(code)),
            (None, _) => None,
        }
    }
}
