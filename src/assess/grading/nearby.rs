//! The reports near a measurement, which can answer what its value leaves open.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::part::{CROWD, Part};
use crate::ctcae::{Findings, Grade, Rules, Term};
use crate::intake::{Evidence, Item, Moment};
use crate::nearest::{microseconds, nearest};

/// A patient's timed reports of terms that are there, by term.
pub struct Reports<'a> {
    /// The partner's hours, in microseconds.
    reach: i64,
    by_term: BTreeMap<usize, OfTerm<'a>>,
}

#[derive(Default)]
struct OfTerm<'a> {
    by_time: BTreeMap<i64, Said<'a>>,
    /// When each question was answered, in order.
    times: BTreeMap<Question, Vec<i64>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Question {
    Severity,
    Finding(usize),
}

/// What the reports of one instant say between them.
#[derive(Default)]
struct Said<'a> {
    findings: Findings,
    reports: Vec<&'a Evidence<'a>>,
}

impl<'a> OfTerm<'a> {
    fn add(&mut self, at: i64, evidence: &'a Evidence<'a>, findings: &Findings) {
        let said = self.by_time.entry(at).or_default();
        let before = said.findings.clone();
        said.findings.join(findings);
        if said.reports.len() < CROWD || said.findings != before {
            said.reports.push(evidence);
        }
        let answered = findings.iter().map(|(finding, _)| Question::Finding(finding));
        for question in answered.chain(findings.severity.map(|_| Question::Severity)) {
            self.times.entry(question).or_default().push(at);
        }
    }
}

impl<'a> Reports<'a> {
    /// The parts are in order of time.
    pub fn new(rules: &Rules, parts: impl Iterator<Item = Part<'a>>) -> Self {
        let mut by_term = BTreeMap::<_, OfTerm>::new();
        for (evidence, item) in parts {
            if let (Item::Report(report), Some(at)) = (item, evidence.at)
                && report.assigned != Some(Grade::NONE)
                && !report.findings.is_empty()
            {
                by_term.entry(report.term.index).or_default().add(at.microsecond(), evidence, &report.findings);
            }
        }
        Self { reach: microseconds(rules.policy.partner_within), by_term }
    }

    /// A result's findings, with the answers that reports within the partner's hours add to them, and those reports.
    /// The nearest count first.
    pub fn fill_in(
        &self,
        attached: &'a Findings,
        term: &Term,
        at: Option<Moment>,
    ) -> (Cow<'a, Findings>, Vec<&'a Evidence<'a>>) {
        let (mut findings, mut used) = (Cow::Borrowed(attached), Vec::new());
        let Some((reports, at)) = self.by_term.get(&term.index).zip(at.map(Moment::microsecond)) else {
            return (findings, used);
        };
        let nearest_answer =
            |times: &Vec<i64>| nearest(times, |time| *time, at, at - self.reach..=at + self.reach).copied();
        let distances: BTreeSet<_> =
            reports.times.values().filter_map(nearest_answer).map(|then| (then - at).abs()).collect();
        for distance in distances {
            let times = BTreeSet::from([at - distance, at + distance]);
            let equally_near = times.iter().filter_map(|time| reports.by_time.get(time));
            let mut joined = Findings::default();
            equally_near.clone().for_each(|said| joined.join(&said.findings));
            if findings.to_mut().fill_from(&joined) {
                used.extend(equally_near.flat_map(|said| &said.reports));
            }
        }
        (findings, used)
    }
}
