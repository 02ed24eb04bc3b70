//! The clauses that look at other readings: how long a value has lasted, and a second analyte.

use std::rc::Rc;

use super::history::{Candidates, History, Instant, Question};
use super::{Case, Judgement, Purpose};
use crate::ctcae::criterion::{Comparison, Partner, Window};
use crate::ctcae::{Criterion, Direction, Reading, Reason, Reasons, Trust, Truth};
use crate::memo::address;
use crate::nearest::nearest;

const HOUR: i64 = 3600;

/// Every reading of a series has a time.
fn second(reading: &Reading) -> i64 {
    reading.at.map_or(i64::MAX, jiff::Timestamp::as_second)
}

impl<'a, 'r> Case<'a, 'r> {
    /// True once an unbroken run of readings has met the comparison for longer than `hours`, and false where
    /// a reading inside that time did not meet it.
    pub(super) fn lasting(&self, comparison: &Comparison, hours: i64, reading: &Reading) -> Judgement {
        let mut now = self.compare(comparison, reading);
        if now.truth == Truth::False {
            return now;
        }
        match self.had_lasted(comparison, hours, reading) {
            Some(true) => {}
            Some(false) => now.truth = Truth::False,
            None => {
                now.truth = Truth::Unknown;
                now.reasons |= Reason::UnprovenDuration;
            }
        }
        now
    }

    /// None where the readings before it do not tell.
    fn had_lasted(&self, comparison: &Comparison, hours: i64, reading: &Reading) -> Option<bool> {
        let (history, at) = self.history.zip(reading.at)?;
        let longest_gap = (hours + history.gap_hours) * HOUR;
        let instants = history.instants.get(self.question(comparison), || {
            self.instants(comparison, &history.series[reading.analyte.index], longest_gap)
        });
        let age = |instant: &Instant| at.as_second() - instant.at.as_second();
        let mut earlier = &instants[..instants.partition_point(|instant| instant.at < at)];
        if let Some(last) = earlier.last().filter(|last| last.truth == Truth::True && age(last) <= longest_gap) {
            if age(&earlier[last.run_from]) > hours * HOUR {
                return Some(true);
            }
            earlier = &earlier[..last.run_from];
        }
        let before_the_run = earlier.last()?;
        (before_the_run.truth == Truth::False && age(before_the_run) <= hours * HOUR).then_some(false)
    }

    fn instants(&self, comparison: &Comparison, series: &[Reading], longest_gap: i64) -> Rc<[Instant]> {
        let mut instants = Vec::<Instant>::new();
        for readings in series.chunk_by(|a, b| a.at == b.at) {
            let truths = readings.iter().filter_map(|other| self.compare_other(comparison, other));
            let Some((at, truth)) = readings[0].at.zip(truths.map(|judgement| judgement.truth).max()) else { continue };
            let run = instants
                .last()
                .filter(|last| last.truth == Truth::True && at.as_second() - last.at.as_second() <= longest_gap);
            instants.push(Instant { at, truth, run_from: run.map_or(instants.len(), |last| last.run_from) });
        }
        instants.into()
    }

    pub(super) fn with_partner(&self, partner: &Partner) -> Judgement {
        let baseline = || self.history?.baseline_of(&partner.analyte, self.baseline?.line);
        if partner.comparison.uses_baseline() && baseline().is_none() {
            return Judgement { truth: Truth::False, reasons: Reasons::default(), informed: true };
        }
        let missing = Judgement { truth: Truth::Unknown, reasons: Reason::NoPartner.into(), informed: false };
        self.best_partner(partner).map_or(missing, |(_, judgement)| judgement)
    }

    /// The reading of another analyte that best meets a criterion's second comparison.
    pub fn partner_of(&self, criterion: &Criterion) -> Option<&'a Reading<'r>> {
        Some(self.best_partner(criterion.partner_clause()?)?.0)
    }

    fn best_partner(&self, partner: &Partner) -> Option<(&'a Reading<'r>, Judgement)> {
        let history = self.history?;
        let at = self.reading.map_or(self.report.and_then(|report| report.at), |reading| reading.at)?.as_second();
        let reach = partner.hours * HOUR;
        let window = at - reach..=if partner.window == Window::EitherSide { at + reach } else { at };
        let all = history.candidates.get(self.question(&partner.comparison), || self.candidates(partner, history));
        let nearest_of_each = all.iter().filter_map(|Candidates { analyte, places }| {
            let series = &history.series[*analyte];
            let other = &series[*nearest(places, |place| second(&series[*place]), at, window.clone())?];
            Some((other, self.as_partner(partner, other)?))
        });
        let distance = |other: &Reading| (second(other) - at).abs();
        match partner.window {
            Window::Last => nearest_of_each.min_by_key(|(other, judgement)| (distance(other), !judgement.truth)),
            _ => nearest_of_each.min_by_key(|(other, judgement)| (!judgement.truth, distance(other))),
        }
    }

    /// For each truth, the partner's own readings that have it; and then those of the whole that it is a part of.
    fn candidates(&self, partner: &Partner, history: &History) -> Rc<[Candidates]> {
        let mut all = Vec::new();
        for analyte in [partner.analyte.index].into_iter().chain(partner.analyte.at_most) {
            let truth_of = |other| self.as_partner(partner, other).map(|judgement| judgement.truth);
            let truths: Vec<_> = history.series[analyte].iter().map(truth_of).collect();
            for truth in [Truth::True, Truth::Unknown, Truth::False] {
                let places = Vec::from_iter((0..truths.len()).filter(|place| truths[*place] == Some(truth)));
                all.extend((!places.is_empty()).then_some(Candidates { analyte, places }));
            }
        }
        all.into()
    }

    /// None where the reading does not count.
    fn as_partner(&self, partner: &Partner, other: &Reading) -> Option<Judgement> {
        match *other.analyte == *partner.analyte {
            true => self.compare_other(&partner.comparison, other),
            false => self.by_upper_bound(partner, other),
        }
    }

    /// Against that reading's own baseline. One that is not sound may meet a comparison, but cannot speak against it.
    fn compare_other(&self, comparison: &Comparison, other: &Reading) -> Option<Judgement> {
        let baseline = self.history.zip(self.baseline).and_then(|(history, own)| history.baseline(other, own.line));
        let judgement = Self { baseline, ..*self }.compare(comparison, other);
        (other.trust == Trust::Sound || judgement.truth != Truth::False).then_some(judgement)
    }

    /// A part is no more than the whole, so a white count can prove neutrophils low. It cannot prove them normal.
    fn by_upper_bound(&self, partner: &Partner, whole: &Reading) -> Option<Judgement> {
        let comparison = &partner.comparison;
        if comparison.op.direction != Direction::Low || comparison.anchor.is_some() {
            return None;
        }
        let part =
            Reading { analyte: &partner.analyte, unit: partner.analyte.unit(&whole.unit.symbol)?, ..whole.clone() };
        Some(self.compare(comparison, &part)).filter(|judgement| judgement.truth == Truth::True)
    }

    fn question(&self, comparison: &Comparison) -> Question {
        Question {
            comparison: address(comparison),
            is_for_a_watch: self.purpose == Purpose::Watch,
            line: self.baseline.filter(|_| comparison.uses_baseline()).map(|baseline| baseline.line),
        }
    }
}
