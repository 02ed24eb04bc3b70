use serde_json::Value;

use super::cell::is_rounded;
use super::sheet::{self, Column};
use super::{File, Remarks};
use crate::ctcae::{Medicine, Rules, System, Target, drug_code};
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
    let text = file.text();
    if !text.trim_start().starts_with('{') {
        return read_table(file, rules, codes, remarks);
    }
    match serde_json::from_str::<Value>(&text) {
        Ok(map) if map["resourceType"] == "ConceptMap" => read_concept_map(file.name, &map, rules, codes, remarks),
        Ok(_) => remarks.mistakes.push(Mistake::new(file.name, "it is JSON, but not a ConceptMap")),
        Err(error) => remarks.mistakes.push(Mistake::new(format!("{}:{}", file.name, error.line()), error)),
    }
}

fn read_table(file: File, rules: &Rules, codes: &mut SiteCodes, remarks: &mut Remarks) {
    let mut unmapped = 0;
    sheet::read(file, COLUMNS, remarks, |row| {
        let Some(target) = row.get("target") else {
            unmapped += 1;
            return Ok(());
        };
        let code = row.require("code")?;
        // Our own CSV puts an apostrophe before what a spreadsheet would run.
        let code = code.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(code);
        if is_rounded(code) {
            return Err(format!("the code `{}` looks like a long number that Excel rounded", excerpt(code)));
        }
        Mapping { system: row.get("system").unwrap_or_default(), code, target_system: "", target }.add_to(codes, rules)
    });
    if unmapped > 0 {
        remarks.notes.push(format!(
            "{}: left unmapped, for want of a target: {}",
            file.name,
            counted(unmapped, "code")
        ));
    }
}

fn read_concept_map(name: &str, map: &Value, rules: &Rules, codes: &mut SiteCodes, remarks: &mut Remarks) {
    for (g, group) in list(map, "group").enumerate() {
        for (e, element) in list(group, "element").enumerate() {
            for target in list(element, "target") {
                let mapping = Mapping {
                    system: word(group, "source"),
                    code: word(element, "code"),
                    target_system: word(group, "target"),
                    target: word(target, "code"),
                };
                let relation = [word(target, "equivalence"), word(target, "relationship")].concat();
                let result = match &*relation {
                    "unmatched" | "disjoint" | "not-related-to" => Ok(()),
                    _ if target.get("dependsOn").is_some() => {
                        Err("a mapping that depends on something else cannot be followed".to_owned())
                    }
                    _ if mapping.code.is_empty() => Err("it has no code".to_owned()),
                    "" | "equivalent" | "equal" | "wider" | "subsumes" | "source-is-narrower-than-target" => {
                        mapping.add_to(codes, rules)
                    }
                    _ => Err(format!("`{}` does not say that the code means its target", excerpt(&relation))),
                };
                if let Err(cause) = result {
                    remarks.mistakes.push(Mistake::new(format!("{name}: group[{g}].element[{e}]"), cause));
                }
            }
        }
    }
}

fn list<'v>(value: &'v Value, key: &'static str) -> impl Iterator<Item = &'v Value> {
    value[key].as_array().into_iter().flatten()
}

fn word<'v>(value: &'v Value, key: &str) -> &'v str {
    value[key].as_str().unwrap_or_default()
}

/// A site's code, and the name or the standard code of what it means.
struct Mapping<'a> {
    system: &'a str,
    code: &'a str,
    target_system: &'a str,
    target: &'a str,
}

impl Mapping<'_> {
    fn add_to(&self, codes: &mut SiteCodes, rules: &Rules) -> Result<(), String> {
        let agrees_with_earlier = if let Some(test) = self.test(rules) {
            codes.insert(self.system, self.code, test)
        } else if let Some(medicine) = self.medicine(rules) {
            codes.insert_medicine(self.system, self.code, medicine)
        } else {
            let looks_like_meddra = self.target.len() == 8 && self.target.starts_with("100");
            let hint = if looks_like_meddra { "; other MedDRA terms need --catalog" } else { "" };
            return Err(format!(
                "the target `{}` is no analyte, term, finding or drug that is known, nor a code of one{hint}",
                excerpt(self.target)
            ));
        };
        match agrees_with_earlier {
            true => Ok(()),
            false => Err(format!("the code `{}` is already mapped to something else", excerpt(self.code))),
        }
    }

    fn test(&self, rules: &Rules) -> Option<Target> {
        let by_system = System::of(self.target_system).and_then(|system| rules.code(system, self.target)).cloned();
        by_system
            .or_else(|| rules.target(self.target))
            .or_else(|| score(rules, self.target))
            .or_else(|| rules.pro.item(self.target).map(Target::ProItem))
    }

    fn medicine(&self, rules: &Rules) -> Option<Medicine> {
        rules.drugs.by_code(&drug_code(self.target_system, self.target)).or_else(|| rules.drugs.named(self.target))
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
