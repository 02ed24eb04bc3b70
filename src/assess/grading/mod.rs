//! The first step: a row for each piece of evidence and term, with a grade or the reason why there is none.

mod course;
mod dating;
mod draws;
mod history;
mod limits;
mod measured;
mod nearby;
mod percentiles;
mod reported;
mod row;
mod sample;
mod scored;
mod sittings;
mod watched;

use std::cmp::Reverse;

pub use course::Course;
pub use dating::Dating;
pub use limits::SiteRanges;
pub use percentiles::is_childs_height;
pub use row::{CROWD, GradedFrom, Hit, Measured, Row};
use row::{Part, parts};
pub use sample::Sample;
use sample::Unusable;

use crate::ctcae::{Analyte, Reason};
use crate::intake::{About, Evidence, Item};
use crate::memo::address;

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
        let (mut rows, mut of_item) = (Vec::<Row>::with_capacity(wanted.len() * 2), Vec::new());
        // The place of each term's row, for a resource that carries several results.
        let mut siblings = foldhash::HashMap::default();
        for part in parts(wanted) {
            let sample = if is_measurement(&part) { samples.next() } else { None };
            if !is_wanted(part.0) {
                continue;
            }
            self.add_rows(part, sample, &mut of_item);
            let classes = self.patient.in_force.at(part.0.at);
            of_item.iter_mut().for_each(|row| row.classes = classes);
            if let Some(worst) = of_item.iter_mut().min_by_key(|row| Reverse(row.danger())) {
                worst.hits = self.hits(worst, sample.map(|sample| sample.as_deref()));
            }
            for mut row in of_item.drain(..) {
                self.add_reasons(&mut row);
                // A patient's score stands beside a grade, and beside another symptom's of the same term.
                let term = row.term.filter(|_| part.0.items.len() > 1 && row.scored().is_none());
                match term.map(|term| *siblings.entry((address(part.0), term.index)).or_insert(rows.len())) {
                    Some(sibling) if sibling < rows.len() => rows[sibling].merge(row),
                    _ => rows.push(row),
                }
            }
        }
        rows
    }

    fn add_rows(
        &self,
        part: Part<'a>,
        sample: Option<&Result<std::rc::Rc<Sample<'a>>, Unusable<'a>>>,
        rows: &mut Vec<Row<'a>>,
    ) {
        let (reason, detail) = match (part.1, sample) {
            (Item::Report(report), _) => return rows.push(reported::row(part, report, self)),
            (Item::SelfReport(report), _) => return rows.push(self.scored_row(part, report)),
            (Item::Measurement(_), Some(Ok(sample))) => {
                rows.extend(
                    self.rules.terms_of(sample.reading.analyte).map(|term| self.measured_row(part, sample, term)),
                );
                return rows.extend(rows.is_empty().then(|| self.row_without_term(part, sample)));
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
        rows.extend(rows.is_empty().then(|| ungraded(None)));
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
