//! The codes that were not recognised, as a `--codes` table to confirm.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;

use super::table::{Cell, Format, Table};
use crate::assess::Chart;
use crate::intake::{Item, UnknownCode};

/// A row for each code, the commonest first, with its commonest display and unit.
pub fn unmapped(charts: &[Chart], drugs: &[UnknownCode], format: Format) -> io::Result<Table> {
    let mut counts = BTreeMap::<&UnknownCode, i32>::new();
    for item in charts.iter().flat_map(|chart| &chart.evidence).flat_map(|evidence| evidence.items.iter()) {
        if let Item::Ungradable(ungradable) = item
            && let Some(code) = ungradable.code.as_deref().filter(|code| !code.code.is_empty())
        {
            *counts.entry(code).or_default() += 1;
        }
    }
    drugs.iter().for_each(|code| *counts.entry(code).or_default() += 1);
    let counts = Vec::from_iter(counts);
    let total = |forms: &[(&UnknownCode, i32)]| forms.iter().map(|(_, count)| count).sum::<i32>();
    let mut codes: Vec<_> = counts.chunk_by(|(a, _), (b, _)| (&a.system, &a.code) == (&b.system, &b.code)).collect();
    codes.sort_by_cached_key(|forms| Reverse(total(forms)));
    let mut table = Table::new(&["system", "code", "target", "display", "unit", "count"], format).with_header()?;
    for forms in codes {
        let Some((usual, _)) = forms.iter().min_by_key(|(form, count)| (form.unit.is_empty(), Reverse(*count))) else {
            continue;
        };
        // The target would apply to all its results, so all that have a number must point to it.
        let agrees = forms.iter().all(|(form, _)| {
            form.suggestion == usual.suggestion || (form.unit.is_empty() && form.suggestion.is_none())
        });
        table.push(&[
            Cell::Text(&usual.system),
            Cell::Text(&usual.code),
            Cell::text(usual.suggestion.as_deref().filter(|_| agrees)),
            Cell::Text(&usual.display),
            Cell::Text(&usual.unit),
            Cell::Number(total(forms)),
        ])?;
    }
    Ok(table)
}
