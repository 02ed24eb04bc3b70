//! Tables of children's percentiles, whose column goes by a second measurement: pressure by height.

use std::ops::RangeInclusive;

use jiff::civil::Date;
use rust_decimal::Decimal;
use serde::Deserialize;

use super::Interval;
use super::age::Age;

/// An analyte's percentiles, in its first unit.
#[derive(Debug)]
pub struct PercentileTable {
    /// The analyte that picks the column, by index.
    pub by: usize,
    pub female: Percentiles,
    pub male: Percentiles,
}

/// One sex's half of a table. Loading checks that each age has the same percentiles, and each row as many columns.
#[derive(Debug)]
pub struct Percentiles {
    pub(super) rows: Vec<PercentileRow>,
    /// In order of age.
    pub(super) starts: Vec<ColumnStarts>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PercentileRow {
    /// In completed years.
    pub age: u8,
    pub percentile: u8,
    pub columns: Vec<Decimal>,
}

/// The values from which each column but the first applies, at one age.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ColumnStarts {
    pub age: Age,
    pub from: Vec<Decimal>,
}

impl Percentiles {
    pub(super) fn has(&self, percentile: u8) -> bool {
        self.rows.iter().any(|row| row.percentile == percentile)
    }

    /// The columns in which a value that was measured on that day may lie. None at an age that the table lacks.
    pub fn columns(&self, value: Interval, born: Date, day: Date) -> Option<RangeInclusive<usize>> {
        let days_old = |day: Date| Decimal::from(day.duration_since(born).as_hours() / 24);
        let reached = |row: &ColumnStarts| row.age.reached(born);
        let next = self.starts.partition_point(|row| reached(row).is_some_and(|from| from <= day));
        let (before, after) = (self.starts.get(next.checked_sub(1)?)?, self.starts.get(next)?);
        let (from, until) = (days_old(reached(before)?), days_old(reached(after)?));
        let share = (days_old(day) - from).checked_div(until - from)?;
        let between = |(a, b): (&Decimal, &Decimal)| a.saturating_add(b.saturating_sub(*a).saturating_mul(share));
        let column = |value| before.from.iter().zip(&after.from).map(between).filter(|start| *start <= value).count();
        Some(column(value.low()?)..=column(value.high()?))
    }

    /// Each percentile at an age, as the span of these columns or else of all.
    pub fn at(&self, years: i16, columns: Option<RangeInclusive<usize>>) -> impl Iterator<Item = (u8, Interval)> {
        self.rows.iter().filter(move |row| i16::from(row.age) == years).filter_map(move |row| {
            let values = columns.clone().and_then(|columns| row.columns.get(columns)).unwrap_or(&row.columns);
            Some((row.percentile, values.iter().copied().map(Interval::point).reduce(|a, b| a.hull(&b))?))
        })
    }
}
