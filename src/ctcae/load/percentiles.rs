//! Joins an analyte's percentiles to the columns of the analyte that they go by, and checks that they fit.

use std::collections::BTreeSet;

use super::format::PercentilesEntry;
use super::overlay::Mappings;
use crate::ctcae::percentile::{ColumnStarts, PercentileRow, PercentileTable, Percentiles};

pub(super) fn table(entry: &PercentilesEntry, mappings: &Mappings) -> Result<PercentileTable, String> {
    let found = mappings.analytes.get_full(&entry.by).and_then(|(by, _, other)| Some((by, other.columns.as_ref()?)));
    let (by, columns) = found.ok_or_else(|| format!("`{}` is not an analyte with `columns`", entry.by))?;
    // A missing row would leave one grade out of reach, and nothing would say so.
    let all = || entry.female.iter().chain(&entry.male);
    let ages: BTreeSet<_> = all().map(|row| row.age).collect();
    let percentiles: BTreeSet<_> = all().map(|row| row.percentile).collect();
    let half = |rows: &[PercentileRow], starts: &[ColumnStarts]| {
        let distinct: BTreeSet<_> = rows.iter().map(|row| (row.age, row.percentile)).collect();
        if distinct.len() != rows.len() || rows.len() != ages.len() * percentiles.len() {
            return Err("`percentiles` needs one row for each sex, age and percentile".to_owned());
        }
        let widths = rows.iter().map(|row| row.columns.len()).chain(starts.iter().map(|row| row.from.len() + 1));
        let widths: BTreeSet<_> = widths.collect();
        if widths.len() > 1 || widths.contains(&0) {
            return Err(format!("each row of `percentiles` needs a value for each of {}'s `columns`", entry.by));
        }
        if !starts.is_sorted_by(|a, b| a.age < b.age) || !starts.iter().all(|row| row.from.is_sorted()) {
            return Err(format!("the ages and values of {}'s `columns` must ascend", entry.by));
        }
        Ok(Percentiles { rows: rows.to_vec(), starts: starts.to_vec() })
    };
    Ok(PercentileTable { by, female: half(&entry.female, &columns.female)?, male: half(&entry.male, &columns.male)? })
}
