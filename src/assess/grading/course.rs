//! What is known of a patient when one result is graded.

use std::cell::OnceCell;
use std::rc::Rc;

use super::dating::Dating;
use super::history::history;
use super::limits::SiteRanges;
use super::nearby::Reports;
use super::part::parts;
use super::sample::{Sample, Sampler, Unusable};
use super::sittings::Sittings;
use crate::assess::patient::Patient;
use crate::ctcae::{Case, Grade, Grades, History, Nature, Purpose, Reading, Rules};
use crate::intake::{Evidence, Item, Moment};
use crate::memo::Memo;

/// What became of a measurement.
pub type Sampled<'a> = Result<Rc<Sample<'a>>, Unusable<'a>>;

pub struct Course<'c, 'a> {
    pub rules: &'a Rules,
    pub patient: &'c Patient,
    pub dating: Dating,
    /// In order of time.
    pub evidence: &'c [&'a Evidence<'a>],
    pub sampler: Sampler<'a>,
    /// One for each measurement, in order. A reading's `source` is its place here.
    pub samples: Vec<Sampled<'a>>,
    pub history: History<'a>,
    pub reports: Reports<'a>,
    pub sittings: Sittings<'a>,
    /// By the indexes of a term and an analyte, in order of time.
    pub worst: Memo<(usize, usize), Rc<[Worst]>>,
    /// The places of the evidence that shows the patient alive.
    signs_of_life: OnceCell<Vec<usize>>,
}

/// Of the sound readings of one instant, the worst by a term.
#[derive(Clone, Copy)]
pub struct Worst {
    pub microsecond: i64,
    pub grades: Option<Grades>,
    pub source: usize,
}

impl<'c, 'a> Course<'c, 'a> {
    pub fn new(
        rules: &'a Rules,
        ranges: &'a SiteRanges,
        patient: &'c Patient,
        dating: Dating,
        evidence: &'c [&'a Evidence<'a>],
    ) -> Self {
        let sampler = Sampler::new(rules, ranges, patient, dating, evidence);
        let measurements =
            parts(evidence).filter_map(
                |(evidence, item)| if let Item::Measurement(one) = item { Some((evidence, &**one)) } else { None },
            );
        let samples: Vec<_> = measurements
            .enumerate()
            .map(|(number, source)| sampler.sample(source, patient, number).map(Rc::new))
            .collect();
        let history = history(rules, patient, samples.iter().flatten().map(|sample| &**sample));
        let is_said = |(_, item): &(_, &Item)| matches!(item, Item::Report(_) | Item::SelfReport(_));
        let said: Vec<_> = parts(evidence).filter(is_said).filter(|(evidence, _)| dating.is_sound(evidence)).collect();
        Self {
            rules,
            patient,
            dating,
            evidence,
            sampler,
            samples,
            history,
            reports: Reports::new(rules, said.iter().copied()),
            sittings: Sittings::new(said.into_iter()),
            worst: Memo::default(),
            signs_of_life: OnceCell::new(),
        }
    }

    pub fn is_child(&self, at: Option<Moment>) -> bool {
        self.patient.is_under(self.rules.policy.adult_age, at)
    }

    pub fn sample_of(&self, reading: &Reading) -> Option<&Rc<Sample<'a>>> {
        self.samples.get(reading.source)?.as_ref().ok()
    }

    /// A sample's case, with its own findings alone.
    pub fn case<'s>(&'s self, sample: &'s Sample<'a>) -> Case<'s, 'a> {
        self.case_in(self.line_of(sample), sample)
    }

    pub fn line_of(&self, sample: &Sample) -> Option<usize> {
        self.patient.line_at(sample.evidence.at?, Nature::Lasting)
    }

    /// The same, against the baseline of this line of treatment.
    pub fn case_in<'s>(&'s self, line: Option<usize>, sample: &'s Sample<'a>) -> Case<'s, 'a> {
        let (reading, at) = (&sample.reading, sample.evidence.at);
        let findings = sample.measurement.findings();
        Case {
            reading: Some(reading),
            report: None,
            baseline: line.and_then(|line| self.history.baseline(reading, line)),
            findings,
            attached: findings,
            child: self.is_child(at),
            history: Some(&self.history),
            purpose: Purpose::Grade,
        }
    }

    /// The first result that shows the patient alive well after a time.
    pub fn sign_of_life_after(&self, at: Moment) -> Option<&'a Evidence<'a>> {
        let is_too_soon = |later: Moment| later.instant().duration_since(at.instant()) <= self.rules.policy.alive_after;
        let shows_life =
            |evidence: &Evidence| evidence.items.iter().any(is_of_the_living) && self.dating.is_sound(evidence);
        let places = 0..self.evidence.len();
        let signs =
            self.signs_of_life.get_or_init(|| places.filter(|place| shows_life(self.evidence[*place])).collect());
        let first = signs.get(signs.partition_point(|place| self.evidence[*place].at.is_none_or(is_too_soon)))?;
        Some(self.evidence[*first])
    }
}

fn is_of_the_living(item: &Item) -> bool {
    match item {
        Item::Measurement(_) => true,
        Item::Report(report) => {
            report.assigned != Some(Grade::FATAL)
                && Case::reported(&report.findings, false).verdict(report.term).grades.grade != Grade::FATAL
        }
        Item::SelfReport(_) | Item::Ungradable(_) | Item::Unmapped(_) => false,
    }
}
