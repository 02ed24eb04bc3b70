//! The first step: a row for each piece of evidence and term, with a grade or the reason why there is none.

mod course;
mod dating;
mod draws;
mod history;
mod limits;
mod measured;
mod nearby;
mod part;
mod percentiles;
mod reported;
mod row;
mod sample;
mod scored;
mod self_reported;
mod sittings;
mod watched;

use std::cmp::Reverse;
use std::collections::BTreeMap;

pub use course::Course;
use course::Sampled;
pub use dating::Dating;
pub use limits::SiteRanges;
pub use part::CROWD;
use part::{Part, parts};
pub use percentiles::is_childs_height;
pub use row::{GradedFrom, Hit, Measured, Row};
pub use sample::Sample;

use crate::ctcae::{Analyte, Reason};
use crate::intake::{About, Evidence, Item};

impl<'a> Course<'_, 'a> {
    /// The rows of the evidence from this place on. What comes before it only bears on them.
    pub fn rows(&self, from: usize) -> Vec<Row<'a>> {
        self.rows_where(from, |_| true)
    }

    /// The same, of only some of that evidence.
    pub fn rows_where(&self, from: usize, is_wanted: impl Fn(&Evidence) -> bool) -> Vec<Row<'a>> {
        let (before, wanted) = self.evidence.split_at(from);
        let is_measurement = |part: &Part| matches!(part.1, Item::Measurement(_));
        let mut samples = self.samples.iter().skip(parts(before).filter(is_measurement).count());
        let mut rows = Vec::<Row>::with_capacity(wanted.len() * 2);
        for evidence in wanted {
            let (first, is_wanted) = (rows.len(), is_wanted(evidence));
            for item in evidence.items.iter() {
                let sample = if matches!(item, Item::Measurement(_)) { samples.next() } else { None };
                if is_wanted {
                    self.add_item((evidence, item), sample, &mut rows);
                }
            }
            if evidence.items.len() > 1 {
                merge_by_term(&mut rows, first);
            }
        }
        rows
    }

    fn add_item(&self, part: Part<'a>, sample: Option<&Sampled<'a>>, rows: &mut Vec<Row<'a>>) {
        let (first, classes) = (rows.len(), self.patient.in_force.at(part.0.at));
        self.add_rows(part, sample, rows);
        let own = &mut rows[first..];
        own.iter_mut().for_each(|row| row.classes = classes);
        if let Some(worst) = own.iter_mut().min_by_key(|row| Reverse(row.danger())) {
            worst.hits = self.hits(worst, sample.map(|sample| sample.as_deref()));
        }
        own.iter_mut().for_each(|row| self.add_reasons(row));
    }

    fn add_rows(&self, part: Part<'a>, sample: Option<&Sampled<'a>>, rows: &mut Vec<Row<'a>>) {
        let first = rows.len();
        let (reason, detail) = match (part.1, sample) {
            (Item::Report(report), _) => return rows.push(reported::row(part, report, self)),
            (Item::SelfReport(report), _) => return rows.push(self.scored_row(part, report)),
            (Item::Measurement(_), Some(Ok(sample))) => {
                for term in self.rules.terms_of(sample.reading.analyte) {
                    rows.push(self.measured_row(part, sample, term));
                }
                if rows.len() == first {
                    rows.push(self.row_without_term(part, sample));
                }
                return;
            }
            (Item::Measurement(_), Some(Err((reason, other)))) => (*reason, other.map_or("", Analyte::key)),
            (Item::Measurement(_), None) => (Reason::NoValue, ""),
            (Item::Ungradable(ungradable), _) => (ungradable.reason, ungradable.detail.as_str()),
            (Item::Unmapped(code), _) => (Reason::UnmappedCode, code.as_str()),
        };
        let ungraded = |term| Row::ungraded(part, term, reason, detail.into());
        match part.1.about() {
            About::Unknown => {}
            About::Term(term) => rows.push(ungraded(Some(term))),
            About::Analyte(analyte) => {
                rows.extend(self.rules.terms_of(self.rules.graded_as(analyte)).map(Some).map(ungraded))
            }
        }
        if rows.len() == first {
            rows.push(ungraded(None));
        }
    }

    /// Those that come from the evidence as a whole.
    fn add_reasons(&self, row: &mut Row) {
        if row.grades.is_some() {
            row.reasons.add_if(self.patient.reference.is_none(), Reason::NoPatient);
            row.reasons.add_if(row.evidence.at.is_none(), Reason::NoTime);
            row.reasons.add_if(row.term.is_some_and(|term| term.scale.is_some()), Reason::LocalScale);
            row.reasons.add_if(row.evidence.has_unknown_modifier, Reason::UnknownModifier);
        }
        if !matches!(row.item, Item::Unmapped(_)) {
            row.reasons.add_if(self.dating.is_wrong(row.evidence), Reason::FutureDated);
        }
    }
}

/// Of one resource's rows, which are those from `first` on, leaves one for each term.
fn merge_by_term(rows: &mut Vec<Row>, first: usize) {
    let mut places = BTreeMap::new();
    for row in rows.split_off(first) {
        // A patient's score stands beside a grade, and beside another symptom's of the same term.
        let term = row.term.filter(|_| row.scored().is_none());
        match term.map(|term| *places.entry(term.index).or_insert(rows.len())) {
            Some(place) if place < rows.len() => rows[place].merge(row),
            _ => rows.push(row),
        }
    }
}
