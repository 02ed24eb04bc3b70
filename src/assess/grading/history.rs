//! A patient's samples as the series and baselines that criteria look at.

use jiff::SignedDuration;
use rust_decimal::Decimal;

use super::sample::Sample;
use crate::assess::patient::Patient;
use crate::ctcae::{Analyte, History, Interval, Limit, Nature, Reading, Rules, Trust};
use crate::nearest::{equal_to, microseconds, nearest};

/// The samples are in order of time.
pub fn history<'s, 'a: 's>(
    rules: &'a Rules,
    patient: &Patient,
    samples: impl Iterator<Item = &'s Sample<'a>> + Clone,
) -> History<'a> {
    let mut history = History::new(rules.analytes.len(), patient.lines.len(), rules.policy.gap_hours);
    let mut counts = vec![0; rules.analytes.len()];
    samples.clone().for_each(|sample| counts[sample.reading.analyte.index] += 1);
    history.series.iter_mut().zip(counts).for_each(|(series, count)| series.reserve_exact(count));
    for (sample, at) in samples.filter_map(|sample| Some((sample, sample.reading.at.and(sample.evidence.at)?))) {
        let reading = &sample.reading;
        history.series[reading.analyte.index].push(reading.clone());
        for (line, baselines) in patient.lines.iter().zip(&mut history.baselines) {
            let is_near_start = line.is_preceded_by(at, Nature::Lasting) && !line.is_long_after(at, &rules.policy);
            if is_near_start && reading.trust == Trust::Sound {
                baselines[reading.analyte.index] = Some(reading.clone());
            }
        }
    }
    for analyte in &rules.analytes {
        let Some((first, _)) = analyte.mean_of.first() else { continue };
        let mean_at = |reading: &Reading<'a>| mean(analyte, reading, &history.series, rules.policy.pair_within);
        for baselines in &mut history.baselines {
            baselines[analyte.index] = baselines[*first].as_ref().and_then(mean_at);
        }
        history.series[analyte.index] = history.series[*first].iter().filter_map(mean_at).collect();
    }
    history
}

/// The weighted mean of one part's reading and the other parts' that were taken with it.
fn mean<'a>(
    analyte: &'a Analyte,
    first: &Reading<'a>,
    series: &[Vec<Reading>],
    within: SignedDuration,
) -> Option<Reading<'a>> {
    let unit = analyte.main_unit();
    let (mut sum, mut weights) = (Interval::point(Decimal::ZERO), Decimal::ZERO);
    for (part, weight) in &analyte.mean_of {
        let reading = taken_with(first, &series[*part], within)?;
        let value = reading.unit.convert_interval(&reading.value, reading.analyte.unit(&unit.symbol)?)?;
        sum = sum.combine(&value, |sum, value| sum.saturating_add(value.saturating_mul(*weight)));
        weights += *weight;
    }
    // Thirds are cut off at one place, so that two means a whole number apart stay so.
    let value = sum.map(|sum| (sum / weights).round_dp(10));
    let unknown = Limit::Assumed(unit.plausible);
    Some(Reading { analyte, unit, value, low: unknown, high: unknown, percentiles: Vec::new(), ..first.clone() })
}

/// The nearest in time, and of those the nearest in the chart's order, as two components of one Observation are.
fn taken_with<'s, 'a>(first: &Reading, series: &'s [Reading<'a>], within: SignedDuration) -> Option<&'s Reading<'a>> {
    let time = |reading: &Reading| reading.at.map_or(i64::MAX, jiff::Timestamp::as_microsecond);
    let (at, reach) = (first.at?.as_microsecond(), microseconds(within));
    let distance = time(nearest(series, time, at, at - reach..=at + reach)?) - at;
    let beside = [at - distance.abs(), at + distance.abs()].into_iter().flat_map(|then| {
        let readings = equal_to(series, time, then);
        let (before, after) = readings.split_at(readings.partition_point(|other| other.source < first.source));
        before.last().into_iter().chain(after.first())
    });
    beside.min_by_key(|other| other.source.abs_diff(first.source))
}
