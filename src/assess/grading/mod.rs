//! The first step: a row for each piece of evidence and term, with a grade or the reason why there is none.

mod history;
mod limits;
mod measured;
mod nearby;
mod reported;
mod row;
mod sample;

use std::rc::Rc;

pub use limits::SiteRanges;
use measured::Course;
use nearby::Reports;
pub use row::{GradedFrom, Measured, Row};
pub use sample::Sample;
use sample::Sampler;

use super::roster::Patient;
use crate::ctcae::{Analyte, Reason, Rules};
use crate::intake::{About, Evidence, Item};

pub fn rows<'a>(
    rules: &'a Rules,
    ranges: &'a SiteRanges,
    patient: &Patient,
    evidence: &'a [Evidence<'a>],
) -> Vec<Row<'a>> {
    let sampler = Sampler::new(rules, ranges, evidence);
    let items = || evidence.iter().flat_map(|evidence| evidence.items.iter().map(move |item| (evidence, item)));
    let measurements = items()
        .filter_map(|(evidence, item)| if let Item::Measurement(m) = item { Some((evidence, &**m)) } else { None });
    let samples: Vec<_> =
        measurements.enumerate().map(|(number, source)| sampler.sample(source, patient, number).map(Rc::new)).collect();
    let reports = Reports::new(rules, items());
    let course = Course::new(rules, patient, &samples, &reports);

    let mut rows: Vec<Row> = Vec::with_capacity(evidence.len() * 2);
    let mut samples = samples.iter();
    for (evidence, item) in items() {
        let mut add = |row: Row<'a>| {
            let siblings = rows.iter_mut().rev().take_while(|other| std::ptr::eq(other.evidence, evidence));
            match siblings.into_iter().find(|other| other.term.is_some() && other.term == row.term) {
                Some(sibling) => sibling.merge(row),
                None => rows.push(row),
            }
        };
        let mut ungraded = |about: About<'a>, reason: Reason, detail: &'a str| {
            let terms: Vec<_> = match about {
                About::Unknown => Vec::new(),
                About::Term(term) => vec![term],
                About::Analyte(analyte) => rules.terms_of(rules.graded_as(analyte)).collect(),
            };
            let terms = terms.iter().copied().map(Some).chain(terms.is_empty().then_some(None));
            terms.for_each(|term| add(Row::ungraded(evidence, term, reason, detail.into())));
        };
        match item {
            Item::Unmapped(code) => ungraded(About::Unknown, Reason::UnmappedCode, code),
            Item::Ungradable(ungradable) => ungraded(ungradable.about, ungradable.reason, &ungradable.detail),
            Item::Report(report) => add(reported::row(evidence, report, &course)),
            Item::Measurement(_) => match samples.next() {
                Some(Ok(sample)) => {
                    rules.terms_of(sample.reading.analyte).for_each(|term| add(course.row(sample, term)))
                }
                Some(Err((reason, other))) => ungraded(item.about(), *reason, other.map_or("", Analyte::key)),
                None => {}
            },
        }
    }
    for row in rows.iter_mut().filter(|row| row.grades.is_some()) {
        row.reasons.add_if(patient.reference.is_none(), Reason::NoPatient);
        row.reasons.add_if(row.evidence.at.is_none(), Reason::NoTime);
        row.reasons.add_if(row.term.is_some_and(|term| term.scale.is_some()), Reason::LocalScale);
    }
    rows
}
