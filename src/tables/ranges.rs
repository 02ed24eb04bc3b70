use rust_decimal::Decimal;

use super::sheet::{self, Column, Row};
use super::{File, Remarks};
use crate::assess::SiteRanges;
use crate::ctcae::{Analyte, Interval, Rules, Target, Unit};
use crate::intake::{Population, Range};
use crate::text::excerpt;

/// The Japanese common reference intervals for adults.
pub const JCCLS: File = File { name: "jccls", bytes: include_bytes!("../../mappings/jccls.csv") };

/// How many times beyond adult laboratories' limits a site's may lie, for adults and for children, before it is
/// taken for a slip of the unit or the row.
const LATITUDE: [u8; 2] = [5, 20];

#[rustfmt::skip]
const COLUMNS: &[Column] = &[
    Column { name: "analyte", required: true, heads: |h| matches!(h, "analyte" | "項目" | "検査項目") },
    Column { name: "sex", required: false, heads: |h| matches!(h, "sex" | "gender" | "性別") },
    Column { name: "low", required: true, heads: |h| matches!(h, "low" | "lln" | "下限") },
    Column { name: "high", required: true, heads: |h| matches!(h, "high" | "uln" | "上限") },
    Column { name: "unit", required: true, heads: |h| matches!(h, "unit" | "units" | "単位") },
    Column { name: "age_from", required: false, heads: |h| matches!(h, "agefrom" | "年齢下限") },
    Column { name: "age_to", required: false, heads: |h| matches!(h, "ageto" | "年齢上限") },
];

pub fn ranges(file: File, rules: &Rules, ranges: &mut SiteRanges, remarks: &mut Remarks) {
    // A later file's rows for an analyte replace an earlier file's.
    let mut table = SiteRanges::default().table;
    sheet::read(file, COLUMNS, remarks, |row| {
        let (analyte, unit) = analyte_and_unit(row, rules)?;
        let range = range(row, analyte, unit, rules.policy.adult_age)?;
        let rows = table.entry(analyte.index).or_default();
        let entry = (unit.symbol.clone(), range);
        match rows.iter().find(|(_, other)| other.population == entry.1.population) {
            Some(same) if *same != entry => {
                return Err(format!(
                    "an earlier line has other limits for {}, for the same sex and ages",
                    analyte.key()
                ));
            }
            Some(_) => {}
            None => rows.push(entry),
        }
        Ok(())
    });
    ranges.table.append(&mut table);
}

fn analyte_and_unit<'r>(row: &Row, rules: &'r Rules) -> Result<(&'r Analyte, &'r Unit), String> {
    let name = row.require("analyte")?;
    let Some(Target::Analytes { analytes, .. }) = rules.target(name) else {
        return Err(format!(
            "`{}` is neither an analyte nor a LOINC code of one; `toxgrade terms` shows their names",
            excerpt(name)
        ));
    };
    let analyte = analytes.first().map(|index| &*rules.analytes[*index]).ok_or("it names no analyte")?;
    let spelling = row.get("unit").unwrap_or_default();
    let unit =
        analyte.unit(spelling).ok_or_else(|| format!("`{}` is not a unit of {}", excerpt(spelling), analyte.key()))?;
    Ok((analyte, unit))
}

fn range(row: &Row, analyte: &Analyte, unit: &Unit, adult_age: i16) -> Result<Range, String> {
    let years = |name| {
        row.parse(name, |cell| {
            cell.trim_end_matches(".0").parse::<u8>().map_err(|_| "is not an age in whole years".to_owned())
        })
    };
    let (from, to) = (years("age_from")?, years("age_to")?);
    let (low, high) = (row.number("low")?, row.number("high")?);
    if low.zip(high).is_some_and(|(low, high)| low >= high) || from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err("its lower bound is not below its upper one".to_owned());
    }
    let latitude = Decimal::from(LATITUDE[usize::from(to.is_some_and(|to| i16::from(to) <= adult_age))]);
    // A lower limit of zero says that there is none.
    for (side, limit, usual) in
        [("lower", low.filter(|low| !low.is_zero()), unit.usual_low), ("upper", high, unit.usual_high)]
    {
        let Some(limit) = limit else { continue };
        let wide = usual
            .and_then(|usual| Interval::between(Some(usual.low()? / latitude), usual.high()?.checked_mul(latitude)));
        if !unit.plausible.contains(limit) || wide.is_some_and(|wide| !wide.contains(limit)) {
            let usual = usual
                .map_or_else(|| "not possible".to_owned(), |usual| format!("far from the usual {}", usual.rounded()));
            return Err(format!(
                "the {side} limit of {}, {limit}{}, is {usual}; check its unit and its row",
                analyte.key(),
                unit.suffix()
            ));
        }
    }
    if low.is_none() && high.is_none() {
        return Err("it has neither `low` nor `high`".to_owned());
    }
    let population = Population {
        sex: row.parse("sex", super::roster::sex)?.flatten(),
        from: from.map(|years| (i32::from(years) * 12, 0)),
        before: to.map(|years| ((i32::from(years) + 1) * 12, 0)),
        other: false,
    };
    Ok(Range { low, high, population: population.boxed() })
}
