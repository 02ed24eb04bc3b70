//! The clauses that look at other readings: how long a value has lasted, and a second analyte.

use super::{Case, Judgement};
use crate::ctcae::criterion::{Clause, Comparison};
use crate::ctcae::{Analyte, Criterion, Reading, Reason, Truth};

const HOUR: i64 = 3600;

impl<'a, 'r> Case<'a, 'r> {
    /// True once an unbroken run of readings has met the comparison for longer than `hours`, and false where
    /// a reading inside that time did not meet it.
    pub(super) fn lasting(&self, comparison: &Comparison, hours: i64, reading: &Reading) -> Judgement {
        let mut now = self.compare(comparison, reading);
        if now.truth == Truth::False {
            return now;
        }
        if let (Some(at), Some(series)) = (reading.at, self.series.get(reading.analyte.index)) {
            let earlier = &series[..series.partition_point(|other| other.at < Some(at))];
            let (at, mut since) = (at.as_second(), at.as_second());
            for (other, then) in earlier.iter().rev().filter_map(|other| Some((other, other.at?.as_second()))) {
                match self.compare(comparison, other).truth {
                    Truth::True if since - then > (hours + self.gap_hours) * HOUR => break,
                    Truth::True if at - then > hours * HOUR => return now,
                    Truth::True => since = then,
                    Truth::False if at - then <= hours * HOUR => return Judgement { truth: Truth::False, ..now },
                    _ => break,
                }
            }
        }
        now.truth = Truth::Unknown;
        now.reasons |= Reason::UnprovenDuration;
        now
    }

    /// The reading of another analyte that best meets a criterion's second comparison.
    pub fn partner_of(&self, criterion: &Criterion) -> Option<&'a Reading<'r>> {
        criterion.clauses.iter().find_map(|clause| match clause {
            Clause::Partner(analyte, comparison, hours) => Some(self.partner(analyte, comparison, *hours)?.0),
            _ => None,
        })
    }

    pub(super) fn partner(
        &self,
        analyte: &Analyte,
        comparison: &Comparison,
        hours: i64,
    ) -> Option<(&'a Reading<'r>, Judgement)> {
        let (at, series) = (self.reading?.at?.as_second(), self.series.get(analyte.index)?);
        let distance = |other: &Reading| other.at.map_or(i64::MAX, |then| then.as_second() - at);
        let first = series.partition_point(|other| distance(other) < -hours * HOUR);
        let near = series[first..].iter().take_while(|other| distance(other) <= hours * HOUR);
        let alone = Self { baseline: None, ..*self };
        near.map(|other| (other, alone.compare(comparison, other)))
            .min_by_key(|(other, judgement)| (!judgement.truth, distance(other).abs()))
    }
}
