//! NCI's workbooks as downloaded, and tables in JCOG's layout.

use super::sheet::{self, Column, Row};
use super::{File, Remarks};
use crate::ctcae::{CatalogEntry, Grade, Policy, Rules, System, Target, Version};
use crate::text::{Label, Mistake, excerpt, fold};

const JAPANESE: &str = "日本語";

#[rustfmt::skip]
const COLUMNS: &[Column] = &[
    Column { name: "MedDRA code", required: true, heads: |h| h.contains("meddra") && h.ends_with("code") },
    Column { name: "Term", required: true, heads: |h| h.ends_with("term") },
    Column { name: "Term ja", required: false, heads: |h| h.contains("term") && h.contains(JAPANESE) && !h.contains("定義") && !h.contains("definition") },
    Column { name: "SOC", required: false, heads: |h| h.ends_with("soc") },
    Column { name: "SOC ja", required: false, heads: |h| h.contains("soc") && h.contains(JAPANESE) },
    Column { name: "Grade 1", required: true, heads: |h| h == "grade1" },
    Column { name: "Grade 2", required: true, heads: |h| h == "grade2" },
    Column { name: "Grade 3", required: true, heads: |h| h == "grade3" },
    Column { name: "Grade 4", required: true, heads: |h| h == "grade4" },
    Column { name: "Grade 5", required: false, heads: |h| h == "grade5" },
];

pub fn catalog(file: File, remarks: &mut Remarks) -> Vec<CatalogEntry> {
    let mut entries = Vec::new();
    // Definitions and notes are expected here, and not worth a remark.
    let mut own = Remarks::default();
    sheet::read(file, COLUMNS, &mut own, |row| {
        // A section's title and a footnote fill only the first cell.
        if let Some(name) = row.get("Term") {
            entries.push(entry(row, name)?);
        }
        Ok(())
    });
    remarks.mistakes.append(&mut own.mistakes);
    entries
}

fn entry(row: &Row, name: &str) -> Result<CatalogEntry, String> {
    let meddra = fold(row.require("MedDRA code")?);
    if meddra.len() != 8 || !meddra.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(format!("`{}` is not a MedDRA code", excerpt(&meddra)));
    }
    let wording = Grade::all().filter_map(|grade| {
        let column = format!("Grade {grade}");
        match row.get(&column).map(plain) {
            Some(text) => {
                text.contains(char::is_alphanumeric).then_some((grade, text)).filter(|(_, text)| text != "ー")
            }
            // An excerpt that leaves out the column of deaths does not say that there are none.
            None => row.position(&column).is_none().then(|| (grade, String::new())),
        }
    });
    let wording: std::collections::BTreeMap<_, _> = wording.collect();
    if wording.values().all(String::is_empty) && row.position("Grade 5").is_some() {
        return Err(format!("{} has no grade", excerpt(name)));
    }
    let class = row.get("SOC").or(row.get("SOC ja")).map(plain).unwrap_or_default();
    Ok(CatalogEntry { meddra, label: Label { name: plain(name), ja: row.get("Term ja").map(plain) }, class, wording })
}

/// Without the marks of footnotes and emphasis that a converted document keeps.
fn plain(cell: &str) -> String {
    let mut text = String::new();
    for part in cell.split("<sup>") {
        match part.split_once("</sup>") {
            Some((mark, rest)) if mark.starts_with(['*', '※']) => text.push_str(rest),
            Some((power, rest)) => {
                text.truncate(text.trim_end().len());
                text.extend(["^", power.trim(), rest]);
            }
            None => text.push_str(part),
        }
    }
    text.replace("<b>", "").replace("</b>", "").replace("<br>", " ").split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A table does not always say its version, but several terms with other codes or grades than ours give it away.
pub fn check_catalog_version(name: &str, catalog: &[CatalogEntry], version: Version) -> Result<(), Mistake> {
    const SLIPS: usize = 2;
    let rules = Rules::load(version, Policy::Trial, &[], &[])?;
    let differs = |entry: &&CatalogEntry| match rules.code(System::Meddra, &entry.meddra) {
        Some(Target::Term(index)) => {
            let term = &rules.terms[*index];
            let non_fatal = |grade: &&Grade| **grade != Grade::FATAL;
            term.meddra.as_ref() != Some(&entry.meddra)
                || term.is_common && !term.grades.iter().filter(non_fatal).eq(entry.wording.keys().filter(non_fatal))
        }
        other => other.is_some(),
    };
    let different: Vec<_> = catalog.iter().filter(differs).map(|entry| entry.label.name.as_str()).collect();
    match different.get(..=SLIPS) {
        Some(examples) => Err(Mistake::new(
            name,
            format!("it is not a table of CTCAE {version}, going by {}; see --ctcae", examples.join(", ")),
        )),
        None => Ok(()),
    }
}
