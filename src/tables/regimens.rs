//! The site's regimens, one rule a row.

use std::sync::Arc;

use indexmap::IndexMap;

use super::sheet::{self, Column, Row};
use super::{File, Remarks};
use crate::assess::{Demand, Regimen, Regimens, Rule, Subject};
use crate::ctcae::{Analyte, Grade, Measure, Medicine, Rules, Target, Unreadable, number};
use crate::text::{excerpt, fold, nfkc};

const MOST_DAYS: u16 = 1000;

#[rustfmt::skip]
const COLUMNS: &[Column] = &[
    Column { name: "regimen", required: true, heads: |h| matches!(h, "regimen" | "regimenname" | "レジメン" | "レジメン名") },
    Column { name: "kind", required: true, heads: |h| matches!(h, "kind" | "種別" | "種類") },
    Column { name: "value", required: true, heads: |h| matches!(h, "value" | "内容" | "値") },
    Column { name: "days", required: true, heads: |h| matches!(h, "days" | "日数") },
];

pub fn regimens(file: File, rules: &Rules, remarks: &mut Remarks) -> Regimens {
    let (mut all, mut notes) = (IndexMap::<String, Regimen>::new(), Vec::new());
    sheet::read(file, COLUMNS, remarks, |row| {
        let name = row.require("regimen")?;
        let regimen = all.entry(fold(name)).or_insert_with(|| Regimen { name: name.to_owned(), ..Regimen::default() });
        let kind = row.require("kind")?;
        match &*fold(kind).replace(['-', '_'], "") {
            "cycle" | "サイクル" | "コース" => add_cycle(regimen, row),
            "drug" | "薬剤" => {
                let value = row.require("value")?;
                match rules.drugs.named(value) {
                    Some(Medicine::Anticancer(drug)) => regimen
                        .drugs
                        .extend(Some(drug).filter(|drug| regimen.drugs.iter().all(|known| known.key != drug.key))),
                    Some(Medicine::Supportive) => notes.push(format!(
                        "{}:{}: `{}` is no anticancer drug, and is not used",
                        file.name,
                        row.line,
                        excerpt(value)
                    )),
                    None => {
                        return Err(format!("`{}` is not an ATC or YJ code, nor a drug that is known", excerpt(value)));
                    }
                }
                Ok(())
            }
            "startif" | "開始基準" => add_rule(regimen, row, |text| start_criterion(text, rules)),
            "monitor" | "定期検査" => add_rule(regimen, row, |text| Ok((subject(text, rules)?.0, Demand::Monitor))),
            "symptom" | "症状" => {
                let name = row.require("value")?;
                let Ok((Subject::Term(term), _)) = subject(&nfkc(name), rules) else {
                    return Err(format!("`{}` is not a term; `toxgrade terms` lists them", excerpt(name)));
                };
                regimen.symptoms.extend(Some(term).filter(|term| !regimen.symptoms.contains(term)));
                Ok(())
            }
            _ => Err(format!("kind `{}` is not cycle, drug, start-if, monitor or symptom", excerpt(kind))),
        }
    });
    remarks.notes.append(&mut notes);
    remarks.notes.extend(all.is_empty().then(|| format!("{}: the table has no regimen", file.name)));
    for regimen in all.values().filter(|regimen| regimen.cycle_days.is_none()) {
        remarks.notes.push(format!("{}: `{}` has no `cycle` row, and so no cycles", file.name, excerpt(&regimen.name)));
    }
    Regimens(all.into_iter().map(|(name, regimen)| (name, Arc::new(regimen))).collect())
}

fn days(row: &Row) -> Result<u16, String> {
    let parse = |cell: &str| {
        let whole = number(cell.trim_end_matches('日')).ok().filter(|days| days.fract().is_zero());
        whole
            .and_then(|days| u16::try_from(days).ok())
            .filter(|days| (1..=MOST_DAYS).contains(days))
            .ok_or_else(|| format!("is not a whole number from 1 to {MOST_DAYS}"))
    };
    row.parse("days", parse)?.ok_or_else(|| "`days` is empty".to_owned())
}

fn add_cycle(regimen: &mut Regimen, row: &Row) -> Result<(), String> {
    let days = days(row)?;
    match *regimen.cycle_days.get_or_insert(days) {
        known if known == days => Ok(()),
        known => Err(format!("an earlier line gives `{}` a cycle of {known} days", excerpt(&regimen.name))),
    }
}

fn add_rule(
    regimen: &mut Regimen,
    row: &Row,
    parse: impl Fn(&str) -> Result<(Subject, Demand), String>,
) -> Result<(), String> {
    let text = row.require("value")?;
    let (subject, demand) = parse(&nfkc(text)).map_err(|cause| format!("in `{}`: {cause}", excerpt(text)))?;
    let rule = Rule { text: text.to_owned(), subject, demand, days: days(row)? };
    let is_twin = |known: &&Rule| {
        known.kind() == rule.kind()
            && if matches!(rule.demand, Demand::Monitor) { known.subject == subject } else { known.text == text }
    };
    match regimen.rules.iter().find(is_twin) {
        Some(known) if known.days == rule.days => {}
        Some(known) => return Err(format!("an earlier line has `{}` with {} days", excerpt(text), known.days)),
        None => regimen.rules.push(rule),
    }
    Ok(())
}

/// What a name stands for, with every analyte that it can mean.
fn subject<'r>(name: &str, rules: &'r Rules) -> Result<(Subject, Vec<&'r Analyte>), String> {
    let target = rules.target(name).or_else(|| Some(rules.test_names.look_up(name)?.target.clone()));
    match target {
        Some(Target::Term(term)) => Ok((Subject::Term(term), Vec::new())),
        Some(Target::Pair([first, _])) => Ok((Subject::Analyte(first), Vec::new())),
        Some(Target::Analytes { analytes, .. }) if !analytes.is_empty() => {
            let analytes: Vec<_> = analytes.iter().map(|index| &*rules.analytes[*index]).collect();
            Ok((Subject::Analyte(rules.graded_as(analytes[0]).index), analytes))
        }
        _ => Err(format!("`{}` is neither an analyte nor a term", excerpt(name))),
    }
}

/// `neutrophils >= 1.5 10*9/L`, `AST≦3×ULN` or `diarrhea <= grade 1`.
fn start_criterion(text: &str, rules: &Rules) -> Result<(Subject, Demand), String> {
    let text = text.replace(['≥', '≧'], ">=").replace(['≤', '≦'], "<=").replace("=>", ">=").replace("=<", "<=");
    let text = with_sign_first(text);
    let at = text.find(['<', '>']).ok_or("it needs <, <=, > or >=, as in `platelets >= 100 10*9/L`")?;
    let (name, rest) = text.split_at(at);
    let (op, bound) = rest.split_at(if rest[1..].starts_with('=') { 2 } else { 1 });
    let (subject, analytes) = subject(name.trim(), rules)?;
    let folded = fold(bound);
    let grade = ["grade", "グレード", "g"].iter().find_map(|word| folded.strip_prefix(word));
    match (subject, grade) {
        (Subject::Term(_), Some(grade)) => Ok((subject, Demand::StartIfAtMost(at_most(op, grade)?))),
        (Subject::Term(_), None) => Err("a term needs a grade, as in `diarrhea <= grade 1`".to_owned()),
        (Subject::Analyte(analyte), Some(grade))
            if let [term] = Vec::from_iter(rules.terms_of(&rules.analytes[analyte]))[..] =>
        {
            Ok((Subject::Term(term.index), Demand::StartIfAtMost(at_most(op, grade)?)))
        }
        (Subject::Analyte(_), Some(_)) => Err("a grade needs the name of a term, as in `anemia <= grade 1`".to_owned()),
        (Subject::Analyte(_), None) if analytes.is_empty() => Err("name one of its two values".to_owned()),
        (Subject::Analyte(analyte), None) => {
            let criterion =
                rules.comparison(analyte, &format!("{op} {}", plain_bound(bound, &rules.analytes[analyte])?))?;
            Ok((subject, Demand::StartIfValue(criterion)))
        }
    }
}

/// `好中球数 1500/μL以上` as `好中球数>=1500/μL`.
fn with_sign_first(text: String) -> String {
    let turned = [("以上", ">="), ("以下", "<="), ("未満", "<")].into_iter().find_map(|(word, sign)| {
        let rest = text.trim_end().strip_suffix(word)?;
        let begins_bound = |(at, letter): &(usize, char)| {
            let follows_a_word = rest[..*at].ends_with(|before: char| before.is_ascii_alphanumeric());
            let next_letters = || rest[*at..].chars().filter(|c| !c.is_whitespace()).take(5).collect::<String>();
            let begins_grade = letter.eq_ignore_ascii_case(&'g') && next_letters().eq_ignore_ascii_case("grade");
            !follows_a_word && (letter.is_ascii_digit() || begins_grade)
        };
        let (name, bound) = rest.split_at(rest.char_indices().find(begins_bound)?.0);
        Some(format!("{name}{sign}{bound}"))
    });
    turned.unwrap_or(text)
}

fn at_most(op: &str, grade: &str) -> Result<Grade, String> {
    let grade: Grade = grade.parse()?;
    match op {
        "<=" => Ok(grade),
        "<" => [Grade::NONE]
            .into_iter()
            .chain(Grade::all())
            .find(|lower| lower.number() + 1 == grade.number())
            .ok_or_else(|| "no grade is under 0".to_owned()),
        _ => Err("a grade can only be held under a limit, with < or <=".to_owned()),
    }
}

/// As a mapping would write it.
fn plain_bound(bound: &str, analyte: &Analyte) -> Result<String, String> {
    let folded = fold(bound).replace('×', "x");
    let anchors =
        [("uln", "ULN"), ("lln", "LLN"), ("baseline", "baseline"), ("基準値上限", "ULN"), ("基準値下限", "LLN")];
    for (word, anchor) in anchors {
        if let Some(factor) = folded.strip_suffix(word).or_else(|| folded.strip_prefix(word)) {
            let factor = factor.trim_matches(['x', '*']);
            return Ok(if factor.is_empty() { anchor.to_owned() } else { format!("{factor} x {anchor}") });
        }
    }
    // Were the comma a decimal one, the limit would be a thousand times off, and is refused below.
    let is_grouped = Measure::parse(bound).err() == Some(Unreadable::AmbiguousComma);
    let bound = &if is_grouped { bound.replace(',', "") } else { bound.to_owned() };
    let Measure { value, unit } =
        Measure::parse(bound).map_err(|cause| format!("`{}` {cause}", excerpt(bound.trim())))?;
    let number = value.as_point().ok_or("it needs one number")?;
    let Some(unit) = analyte.unit(&unit) else {
        let (key, usual) = (analyte.key(), &analyte.main_unit().symbol);
        return Err(match &*unit {
            "" => format!("the number needs a unit, such as {usual}"),
            unit => format!("`{}` is not a unit of {key}, as {usual} is", excerpt(unit)),
        });
    };
    // A slip of the unit would have every patient meet it, or none.
    let is_far_under =
        unit.usual_low.and_then(|usual| usual.low()).is_some_and(|low| number.saturating_mul(50.into()) < low);
    if unit.possible(&value).is_none() || (is_far_under && !number.is_zero()) {
        return Err(format!(
            "{number} {} is no value that a limit of {} could have; check the unit",
            unit.symbol,
            analyte.key()
        ));
    }
    Ok(format!("{number} {}", unit.symbol))
}
