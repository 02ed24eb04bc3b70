use serde_json::Value;

use super::sheet::{self, Column};
use super::{File, Remarks};
use crate::ctcae::{Rules, System, Target, drug_code};
use crate::intake::SiteCodes;
use crate::text::{Mistake, counted, excerpt, nfkc};

#[rustfmt::skip]
const COLUMNS: &[Column] = &[
    Column { name: "system", required: true, heads: |h| matches!(h, "system" | "codesystem" | "コード体系") },
    Column { name: "code", required: true, heads: |h| matches!(h, "code" | "コード") },
    Column { name: "target", required: true, heads: |h| matches!(h, "target" | "対応先") },
    // `--emit unmapped` writes these for whoever confirms the table.
    Column { name: "display", required: false, heads: |h| h == "display" },
    Column { name: "unit", required: false, heads: |h| h == "unit" },
    Column { name: "count", required: false, heads: |h| h == "count" },
];

/// Reads a table, or a FHIR ConceptMap.
pub fn codes(file: File, rules: &Rules, codes: &mut SiteCodes, remarks: &mut Remarks) {
    let mut add = |system: &str, code: &str, target_system: &str, name: &str| {
        let by_system = System::of(target_system).and_then(|system| rules.code(system, name)).cloned();
        let target = by_system.or_else(|| rules.target(name)).or_else(|| score(rules, name));
        let target = target.or_else(|| rules.pro.item(name).map(Target::ProItem));
        let medicine = || rules.drugs.by_code(&drug_code(target_system, name)).or_else(|| rules.drugs.named(name));
        let is_new = target.map(|target| codes.insert(system, code, target));
        let is_new = is_new.or_else(|| Some(codes.insert_medicine(system, code, medicine()?))).ok_or_else(|| {
            let hint =
                if name.len() == 8 && name.starts_with("100") { "; other MedDRA terms need --catalog" } else { "" };
            format!(
                "the target `{}` is no analyte, term, finding or drug that is known, nor a code of one{hint}",
                excerpt(name)
            )
        })?;
        match is_new {
            true => Ok(()),
            false => Err(format!("the code `{}` is already mapped to something else", excerpt(code))),
        }
    };
    let text = file.text();
    if !text.trim_start().starts_with('{') {
        let mut unmapped = 0;
        sheet::read(file, COLUMNS, remarks, |row| {
            let Some(target) = row.get("target") else {
                unmapped += 1;
                return Ok(());
            };
            let code = row.require("code")?;
            // Our own CSV puts an apostrophe before what a spreadsheet would run.
            let code = code.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(code);
            if code.to_uppercase().contains("E+") {
                return Err(format!("the code `{}` looks like a long number that Excel rounded", excerpt(code)));
            }
            add(row.get("system").unwrap_or_default(), code, "", target)
        });
        let note = || format!("{}: left unmapped, for want of a target: {}", file.name, counted(unmapped, "code"));
        return remarks.notes.extend((unmapped > 0).then(note));
    }
    let map = match serde_json::from_str::<Value>(&text) {
        Ok(map) if map["resourceType"] == "ConceptMap" => map,
        Ok(_) => return remarks.mistakes.push(Mistake::new(file.name, "it is JSON, but not a ConceptMap")),
        Err(error) => return remarks.mistakes.push(Mistake::new(format!("{}:{}", file.name, error.line()), error)),
    };
    let list = |value: &Value, key: &str| value[key].as_array().cloned().unwrap_or_default().into_iter().enumerate();
    let word = |value: &Value, key: &str| value[key].as_str().unwrap_or_default().to_owned();
    for (g, group) in list(&map, "group") {
        for (e, element) in list(&group, "element") {
            for (_, target) in list(&element, "target") {
                let place = format!("{}: group[{g}].element[{e}]", file.name);
                let relation = word(&target, "equivalence") + &word(&target, "relationship");
                let result = match &*relation {
                    "unmatched" | "disjoint" | "not-related-to" => Ok(()),
                    _ if target.get("dependsOn").is_some() => {
                        Err("a mapping that depends on something else cannot be followed".to_owned())
                    }
                    _ if word(&element, "code").is_empty() => Err("it has no code".to_owned()),
                    "" | "equivalent" | "equal" | "wider" | "subsumes" | "source-is-narrower-than-target" => add(
                        &word(&group, "source"),
                        &word(&element, "code"),
                        &word(&group, "target"),
                        &word(&target, "code"),
                    ),
                    _ => Err(format!("`{}` does not say that the code means its target", excerpt(&relation))),
                };
                remarks.mistakes.extend(result.err().map(|cause| Mistake::new(place, cause)));
            }
        }
    }
}

/// `diarrhea score` or `score:diarrhea`: the code's numbers are scores from 0 to 10, and never grades.
fn score(rules: &Rules, name: &str) -> Option<Target> {
    let name = nfkc(name).to_lowercase();
    let term = ["score", "スコア"].iter().find_map(|word| name.strip_suffix(word).or(name.strip_prefix(word)))?;
    match rules.target(term.trim_matches([' ', ':', '-']))? {
        Target::Term(index) | Target::Score(index) => Some(Target::Score(index)),
        _ => None,
    }
}
