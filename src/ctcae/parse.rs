//! The small language in which criteria are written:
//!
//! ```text
//! entry      = ( criterion | "judged" ) { "or" ( criterion | "judged" ) }
//! criterion  = clause { "and" clause } [ "if" guard ]
//! clause     = [ "not" ] finding | severity | term ">= grade" GRADE | number-finding op NUMBER | [ [ "last" ] analyte ] op bound [ span ]
//! bound      = amount | [ NUMBER "x" ] ( "LLN" | "ULN" | "baseline" | "P" NUMBER ) [ ( "+" | "-" ) amount ]
//! amount     = NUMBER unit { "|" NUMBER unit }
//! span       = ( "for >" | "within" | "in the last" ) NUMBER ( "h" | "d" )
//! guard      = "no baseline" | "no value" | "baseline" [ "not" ] ( "high" | "low" ) | "adult" | "child" | "adolescent" | finding
//! pairs      = "two of (" sign { ";" sign } ") within" NUMBER ( "h" | "d" )
//! sign       = criterion { "or" criterion }
//! ```

use std::sync::Arc;

use rust_decimal::Decimal;

use super::criterion::{Anchor, Clause, Comparison, Guard, Op, Partner, Window};
use super::{Analyte, Criterion, Direction, Finding, Grade, Interval, Rules, Term, Unit, number};

/// What a criterion's words can name.
pub struct Names<'a> {
    pub analytes: &'a [Arc<Analyte>],
    pub findings: &'a [Arc<Finding>],
    /// Only a watch can name terms.
    pub terms: &'a [Term],
    /// The subject of a comparison that names none.
    pub measure: Option<&'a Arc<Analyte>>,
}

impl Names<'_> {
    fn finding(&self, key: &str, numeric: bool) -> Result<Arc<Finding>, String> {
        match self.findings.iter().find(|finding| finding.key == key) {
            Some(finding) if finding.range.is_some() == numeric => Ok(finding.clone()),
            Some(_) if numeric => Err(format!("`{key}` is yes or no, and cannot be compared")),
            Some(_) => Err(format!("`{key}` is a number, and needs a comparison")),
            None => Err(format!("`{key}` is neither a finding nor an analyte")),
        }
    }
}

impl Criterion {
    pub fn parse(text: &str, grade: Grade, ceiling_only: bool, names: &Names) -> Result<Self, String> {
        let (body, guard) = split_guard(text);
        let guard = guard.map(|guard| parse_guard(guard, names)).transpose()?;
        let mut analyte = None;
        let clauses = body.split(" and ").map(|clause| parse_clause(clause, names, &mut analyte));
        let clauses = clauses.collect::<Result<Vec<_>, _>>()?;
        let needs_value = matches!(guard, Some(Guard::NoBaseline | Guard::Baseline(..)))
            || clauses.iter().any(|clause| matches!(clause, Clause::Partner(..)));
        if matches!(guard, Some(Guard::Adolescent)) && analyte.is_none() {
            return Err("`if adolescent` needs a comparison of the term's own value".into());
        }
        if needs_value && analyte.is_none() && !clauses.iter().any(|clause| matches!(clause, Clause::Reported(..))) {
            return Err("a baseline or a second measurement needs a comparison of the term's own value".into());
        }
        Ok(Self { grade, text: text.to_owned(), ceiling_only, analyte, unrivalled_on: Vec::new(), clauses, guard })
    }
}

impl Rules {
    /// A comparison of one analyte's value, such as `<= 3 x ULN`.
    pub fn comparison(&self, analyte: usize, text: &str) -> Result<Criterion, String> {
        let names = Names { analytes: &self.analytes, findings: &[], terms: &[], measure: self.analytes.get(analyte) };
        let criterion = Criterion::parse(text, Grade::NONE, false, &names)?;
        let is_plain = criterion.is_decided_by_value() && criterion.guard.is_none();
        if is_plain { Ok(criterion) } else { Err("it can only compare the value".to_owned()) }
    }
}

impl Op {
    fn parse(word: &str) -> Option<Self> {
        let direction = match word {
            "<" | "<=" => Direction::Low,
            ">" | ">=" => Direction::High,
            _ => return None,
        };
        Some(Self { direction, inclusive: word.ends_with('=') })
    }
}

/// `two of (A; B or C) within N h` as a criterion for each pair of signs, in either order. Any other text is itself.
pub(super) fn pairs(text: &str) -> Result<Vec<String>, String> {
    let Some(rest) = text.strip_prefix("two of") else { return Ok(vec![text.to_owned()]) };
    let parts = rest.trim_start().strip_prefix('(').and_then(|rest| rest.rsplit_once(") within "));
    let (signs, span) = parts.filter(|(signs, _)| signs.contains(';')).ok_or("expected `two of (A; B) within N h`")?;
    let ways = signs
        .split(';')
        .enumerate()
        .flat_map(|(sign, ways)| ways.split(" or ").map(move |way| (sign, split_guard(way.trim()))));
    let mut criteria = Vec::new();
    for (sign, (later, later_guard)) in ways.clone() {
        for (_, (earlier, earlier_guard)) in ways.clone().filter(|(other, _)| *other != sign) {
            let guard = match (later_guard, earlier_guard) {
                (Some(one), Some(other)) if one != other => return Err("only one sign can have conditions".into()),
                (one, other) => one.or(other).map(|guard| format!(" if {guard}")).unwrap_or_default(),
            };
            criteria.push(format!("{later} and {earlier} in the last {span}{guard}"));
        }
    }
    Ok(criteria)
}

fn split_guard(text: &str) -> (&str, Option<&str>) {
    text.split_once(" if ").map_or((text, None), |(body, guard)| (body, Some(guard)))
}

fn parse_guard(text: &str, names: &Names) -> Result<Guard, String> {
    Ok(match text.split_whitespace().collect::<Vec<_>>()[..] {
        ["no", "baseline"] => Guard::NoBaseline,
        ["no", "value"] => Guard::NoValue,
        ["baseline", "high"] => Guard::Baseline(Direction::High, true),
        ["baseline", "low"] => Guard::Baseline(Direction::Low, true),
        ["baseline", "not", "high"] => Guard::Baseline(Direction::High, false),
        ["baseline", "not", "low"] => Guard::Baseline(Direction::Low, false),
        ["adult"] => Guard::Child(false),
        ["child"] => Guard::Child(true),
        ["adolescent"] => Guard::Adolescent,
        [finding] => Guard::Reported(names.finding(finding, false)?),
        _ => return Err(format!("`if {text}` is not a condition that can follow `if`")),
    })
}

fn parse_clause(text: &str, names: &Names, subject: &mut Option<Arc<Analyte>>) -> Result<Clause, String> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let (only_last, words) = match &words[..] {
        ["last", rest @ ..] if rest.len() > 2 => (true, rest),
        all => (false, all),
    };
    let (analyte, op, rest) = match *words {
        ["mild"] => return Ok(Clause::Severity(Grade::MILD)),
        ["moderate"] => return Ok(Clause::Severity(Grade::MODERATE)),
        ["severe"] => return Ok(Clause::Severity(Grade::SEVERE)),
        [finding] => return Ok(Clause::Holds(names.finding(finding, false)?, true)),
        [term, ">=", "grade", grade] => {
            let term = names
                .terms
                .iter()
                .find(|known| known.key == term)
                .ok_or_else(|| format!("`{term}` is not a term that can be named here"))?;
            return Ok(Clause::Reported(term.index, grade.parse()?));
        }
        ["not", finding] => return Ok(Clause::Holds(names.finding(finding, false)?, false)),
        [first, ref rest @ ..] if let Some(op) = Op::parse(first) => {
            (names.measure.ok_or("the comparison names no analyte, and the term has no `measure`")?, op, rest)
        }
        [name, second, ref rest @ ..] if let Some(op) = Op::parse(second) => {
            match (names.analytes.iter().find(|analyte| analyte.key() == name), rest) {
                (Some(analyte), _) => (analyte, op, rest),
                (None, [value]) => {
                    return Ok(Clause::Number(names.finding(name, true)?, op, Interval::point(decimal(value)?)));
                }
                (None, _) => return Err(format!("`{name}` is not an analyte")),
            }
        }
        _ => return Err(format!("`{text}` is neither a finding nor a comparison such as `< 1.5 x ULN`")),
    };
    let partner = |bound, window, hours| {
        Ok(Clause::Partner(Partner {
            analyte: analyte.clone(),
            comparison: parse_comparison(op, bound, analyte)?,
            hours,
            window,
        }))
    };
    match (rest, only_last) {
        ([bound @ .., "within", count, unit], false) => return partner(bound, Window::EitherSide, hours(count, unit)?),
        ([bound @ .., "within", count, unit], true) => return partner(bound, Window::Last, hours(count, unit)?),
        ([bound @ .., "in", "the", "last", count, unit], false) => {
            return partner(bound, Window::Before, hours(count, unit)?);
        }
        (_, true) => return Err("`last` needs `within N h`".into()),
        (_, false) => {}
    }
    if subject.get_or_insert_with(|| analyte.clone()) != analyte {
        return Err(format!("`{}` is a second analyte, and needs `within N h`", analyte.key()));
    }
    Ok(match rest {
        [bound @ .., "for", ">", count, unit] => {
            Clause::Lasting(parse_comparison(op, bound, analyte)?, hours(count, unit)?)
        }
        bound => Clause::Value(parse_comparison(op, bound, analyte)?),
    })
}

fn parse_comparison(op: Op, words: &[&str], analyte: &Analyte) -> Result<Comparison, String> {
    let (factor, rest) = match words {
        [factor, "x", rest @ ..] => (Some(decimal(factor)?), rest),
        _ => (None, words),
    };
    let anchor = match rest.first() {
        Some(&"LLN") => Anchor::Limit(Direction::Low),
        Some(&"ULN") => Anchor::Limit(Direction::High),
        Some(&"baseline") => Anchor::Baseline,
        Some(word) if let Some(Ok(percentile)) = word.strip_prefix('P').map(str::parse) => {
            if !analyte.percentiles.as_ref().is_some_and(|table| table.male.has(percentile)) {
                return Err(format!("{} has no percentile {word}", analyte.key()));
            }
            Anchor::Percentile(percentile)
        }
        _ if factor.is_some() => return Err("`x` must be followed by LLN, ULN or baseline".into()),
        _ => return Ok(Comparison { op, anchor: None, amount: Some(parse_amount(words, analyte, Unit::convert)?) }),
    };
    let factor = factor.unwrap_or(Decimal::ONE);
    if factor <= Decimal::ZERO {
        return Err("a factor must be above zero".into());
    }
    let amount = match &rest[1..] {
        [] => None,
        ["+", amount @ ..] => Some(parse_amount(amount, analyte, Unit::convert_difference)?),
        ["-", amount @ ..] => Some(parse_amount(amount, analyte, |from, v, to| from.convert_difference(-v, to))?),
        extra => return Err(format!("`{}` cannot follow LLN, ULN or baseline", extra.join(" "))),
    };
    Ok(Comparison { op, anchor: Some((anchor, factor)), amount })
}

/// For each unit: the cut printed in it, else one of its dimension, else the first that converts.
fn parse_amount(
    words: &[&str],
    analyte: &Analyte,
    convert: impl Fn(&Unit, Decimal, &Unit) -> Option<Decimal>,
) -> Result<Vec<Decimal>, String> {
    let printed = words.split(|word| *word == "|").map(|cut| {
        let (value, unit) = cut.split_first().ok_or("a number is missing")?;
        let (value, unit) = (decimal(value)?, unit.join(" "));
        Ok((value, analyte.unit(&unit).ok_or_else(|| format!("`{unit}` is not a unit of {}", analyte.key()))?))
    });
    let printed = printed.collect::<Result<Vec<_>, String>>()?;
    let in_unit = |unit: &Unit| {
        let mut cuts: Vec<_> = printed.iter().collect();
        cuts.sort_by_key(|(_, from)| (from.index != unit.index, from.dimension != unit.dimension));
        let cut = cuts.into_iter().find_map(|(value, from)| convert(from, *value, unit));
        cut.ok_or_else(|| format!("it needs a cut that converts to {}", unit.symbol))
    };
    analyte.units.iter().map(in_unit).collect()
}

fn hours(count: &str, unit: &str) -> Result<i64, String> {
    match (count.parse::<u16>().map(i64::from), unit) {
        (Ok(hours), "h") => Ok(hours),
        (Ok(days), "d") => Ok(days * 24),
        _ => Err(format!("`{count} {unit}` is not whole hours or days, such as `24 h` or `7 d`")),
    }
}

fn decimal(word: &str) -> Result<Decimal, String> {
    number(word).map_err(|cause| format!("`{word}` {cause}"))
}
