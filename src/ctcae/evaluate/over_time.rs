//! The clauses that look at other readings: how long a value has lasted, and a second analyte.

use super::{Case, Judgement};
use crate::ctcae::criterion::{Comparison, Partner, Window};
use crate::ctcae::{Criterion, Direction, Reading, Reason, Reasons, Trust, Truth};

const HOUR: i64 = 3600;

/// Every reading of a series has a time.
fn second(reading: &Reading) -> i64 {
    reading.at.map_or(i64::MAX, jiff::Timestamp::as_second)
}

/// A reading that is not sound may meet a comparison, but cannot speak against one.
fn counts(reading: &Reading, truth: Truth) -> bool {
    reading.trust == Trust::Sound || truth != Truth::False
}

impl<'a, 'r> Case<'a, 'r> {
    /// True once an unbroken run of readings has met the comparison for longer than `hours`, and false where
    /// a reading inside that time did not meet it. Of the readings of one instant, the worst counts.
    pub(super) fn lasting(&self, comparison: &Comparison, hours: i64, reading: &Reading) -> Judgement {
        let mut now = self.compare(comparison, reading);
        if now.truth == Truth::False {
            return now;
        }
        if reading.at.is_some() {
            let series = self.history.of(reading.analyte.index);
            let earlier = &series[..series.partition_point(|other| other.at < reading.at)];
            let (at, mut since) = (second(reading), second(reading));
            for instant in earlier.chunk_by(|a, b| a.at == b.at).rev() {
                let then = second(&instant[0]);
                let truths = instant.iter().map(|other| (other, self.compare(comparison, other).truth));
                match truths.filter(|(other, truth)| counts(other, *truth)).map(|(_, truth)| truth).max() {
                    None => {}
                    Some(Truth::True) if since - then > (hours + self.history.gap_hours) * HOUR => break,
                    Some(Truth::True) if at - then > hours * HOUR => return now,
                    Some(Truth::True) => since = then,
                    Some(Truth::False) if at - then <= hours * HOUR => return Judgement { truth: Truth::False, ..now },
                    _ => break,
                }
            }
        }
        now.truth = Truth::Unknown;
        now.reasons |= Reason::UnprovenDuration;
        now
    }

    pub(super) fn with_partner(&self, partner: &Partner) -> Judgement {
        let lacks_baseline =
            self.baseline.and_then(|own| self.history.baseline_of(&partner.analyte, own.line)).is_none();
        if partner.comparison.uses_baseline() && lacks_baseline {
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
        let (at, reach) = (
            self.reading.map_or(self.report.and_then(|report| report.at), |reading| reading.at)?.as_second(),
            partner.hours * HOUR,
        );
        let until = if partner.window == Window::EitherSide { at + reach } else { at };
        let within = |analyte: usize| {
            let series = self.history.of(analyte);
            let first = series.partition_point(|other| second(other) < at - reach);
            series[first..].iter().take_while(move |other| second(other) <= until)
        };
        let own = within(partner.analyte.index).map(|other| {
            let baseline = self.baseline.and_then(|own| self.history.baseline(other, own.line));
            (other, Self { baseline, ..*self }.compare(&partner.comparison, other))
        });
        let wholes = partner.analyte.at_most.into_iter().flat_map(within);
        let own = own.filter(|(other, judgement)| counts(other, judgement.truth));
        let candidates = own.chain(wholes.filter_map(|whole| Some((whole, self.by_upper_bound(partner, whole)?))));
        let distance = |other: &Reading| (second(other) - at).abs();
        match partner.window {
            Window::Last => candidates.min_by_key(|(other, judgement)| (distance(other), !judgement.truth)),
            _ => candidates.min_by_key(|(other, judgement)| (!judgement.truth, distance(other))),
        }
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
}
