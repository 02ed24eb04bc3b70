//! The terms and their criteria, as `toxgrade terms` shows them.

use std::io::{self, Write};

use super::table::{Cell, Format, Table};
use crate::ctcae::{Analyte, Finding, Grade, Rules, Term, Thresholds, Watch};
use crate::text::{Lang, printable};
use crate::wording::Wording;

fn joined<T: AsRef<str>>(parts: impl IntoIterator<Item = T>, separator: &str) -> String {
    parts.into_iter().map(|part| part.as_ref().to_owned()).collect::<Vec<_>>().join(separator)
}

fn grades(term: &Term) -> String {
    joined(term.grades.iter().map(ToString::to_string), " ")
}

fn measures(term: &Term) -> String {
    joined(term.analytes().iter().map(|analyte| analyte.key()), ", ")
}

fn criteria(term: &Term, grade: Grade) -> String {
    let ceilings = term.criteria.iter().filter(|criterion| criterion.grade == grade && criterion.ceiling_only);
    let ceilings = ceilings.map(|criterion| format!("{} (ceiling only)", criterion.text));
    joined(term.written.get(&grade).into_iter().flatten().cloned().chain(ceilings), "; ")
}

/// A line for each term. The machine formats carry the criteria too.
pub fn terms(terms: &[&Term], lang: Lang, format: Format, out: &mut impl Write) -> io::Result<()> {
    const COLUMNS: [&str; 13] = [
        "meddra", "term", "grades", "measures", "key", "class", "groups", "scale", "grade_1", "grade_2", "grade_3",
        "grade_4", "grade_5",
    ];
    let width = if format == Format::Table { 4 } else { COLUMNS.len() };
    let mut table = Table::new(&COLUMNS[..width], format).with_header()?;
    let filled = |text: String| Cell::shown(Some(text).filter(|text| !text.is_empty()));
    for term in terms {
        let mut cells = vec![
            Cell::text(term.meddra.as_deref()),
            Cell::Text(term.label.get(lang)),
            filled(grades(term)),
            filled(measures(term)),
        ];
        cells.extend([
            Cell::Text(&term.key),
            Cell::text(term.class.as_ref().map(|class| class.get(lang))),
            filled(term.groups.join(" ")),
            Cell::text(term.scale.as_deref()),
        ]);
        cells.extend(Grade::all().map(|grade| {
            filled(
                Some(criteria(term, grade))
                    .filter(|text| !text.is_empty())
                    .or(term.wording.get(&grade).cloned())
                    .unwrap_or_default(),
            )
        }));
        table.push(&cells[..width])?;
    }
    table.finish(out)
}

pub fn terms_in_full(terms: &[&Term], wording: Wording, out: &mut impl Write) -> io::Result<()> {
    let lang = wording.lang;
    for term in terms {
        let other = lang.pick(term.label.ja.as_ref(), Some(&term.label.name));
        let code = term.meddra.as_ref().map_or_else(|| "no MedDRA code".to_owned(), |code| format!("MedDRA {code}"));
        let mut lines = vec![format!(
            "{}  [{}]  {code}, {}",
            joined([term.label.get(lang)].into_iter().chain(other.map(String::as_str)), " / "),
            term.key,
            wording.scale(term)
        )];
        let from =
            |grade: Option<Grade>| grade.map_or_else(|| "never".to_owned(), |grade| format!("from grade {grade}"));
        let policy = |of: &Thresholds| format!("written {}, flagged {}", from(of.write_from), from(of.flag_from));
        let by_class = term.by_class.iter().map(|(class, thresholds)| {
            format!("; on {}: {}", wording.rules.drugs.classes[*class].key, policy(thresholds))
        });
        let unofficial = term.label.ja.as_ref().map_or("", |_| lang.say("grading.unofficial"));
        let facts = [
            ("class", term.class.as_ref().map(|class| class.get(lang).to_owned()).unwrap_or_default()),
            ("Japanese", if term.has_official_ja { "the catalog's name" } else { unofficial }.to_owned()),
            ("also", term.synonyms.join(", ")),
            ("groups", term.groups.join(", ")),
            ("measures", measures(term)),
            ("policy", policy(&term.thresholds) + &by_class.collect::<String>()),
        ];
        lines.extend(
            facts.into_iter().filter(|(_, text)| !text.is_empty()).map(|(label, text)| format!("  {label:<9} {text}")),
        );
        for grade in &term.grades {
            let own = Some(criteria(term, *grade)).filter(|text| !text.is_empty());
            lines.push(format!(
                "  grade {grade}   {}",
                own.as_deref().unwrap_or("(by an assigned grade, a severity or presence)")
            ));
            lines.extend(
                term.wording.get(grade).filter(|text| !text.is_empty()).map(|text| format!("    catalog {text}")),
            );
        }
        for watch in
            wording.rules.watches.iter().filter(|watch| term.analytes().iter().any(|analyte| watch.looks_at(analyte)))
        {
            lines.push(format!("  watch     {} [{}]: {}", watch.label.get(lang), watch.key, watch.texts.join("; ")));
        }
        lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))?;
        writeln!(out)?;
    }
    Ok(())
}

/// A line for each criterion of each watch.
pub fn watches(watches: &[&Watch], lang: Lang, format: Format, out: &mut impl Write) -> io::Result<()> {
    let mut table = Table::new(&["watch", "name", "when"], format).with_header()?;
    for watch in watches {
        for text in &watch.texts {
            table.push(&[Cell::Text(&watch.key), Cell::Text(watch.label.get(lang)), Cell::Text(text)])?;
        }
    }
    table.finish(out)
}

/// The page of the docs that lists the built-in terms of each version, the watches, the analytes and the findings.
pub fn terms_markdown(versions: &[Rules]) -> String {
    let mut keys = indexmap::IndexSet::new();
    keys.extend(versions.iter().flat_map(|rules| &rules.terms).map(|term| term.key.as_str()));
    let mut page = vec![
        "# Terms\n\nGenerated from `mappings/` by `toxgrade terms --markdown`; a test keeps it current. A version's cell gives the\nMedDRA code and the grades that the term has there. `toxgrade terms NAME` shows its criteria. The Japanese\nnames are our own and unofficial; a [catalog](files.md#catalog) replaces them.\n".to_owned(),
        format!("| term | 日本語 | measures | {} |", joined(versions.iter().map(|rules| format!("{} ({} terms)", rules.version, rules.terms.len())), " | ")),
        "|---".repeat(3 + versions.len()) + "|",
    ];
    for key in keys {
        let Some(first) = versions.iter().find_map(|rules| rules.term(key)) else { continue };
        let cell = |term: &Term| {
            let name =
                if term.label.name == first.label.name { String::new() } else { format!("{} ", term.label.name) };
            format!("{name}{}: {}", term.meddra.as_deref().unwrap_or_default(), grades(term))
        };
        let cells = versions.iter().map(|rules| rules.term(key).map_or_else(|| "-".to_owned(), cell));
        page.push(format!(
            "| {} | {} | {} | {} |",
            first.label.name,
            first.label.get(Lang::Ja),
            measures(first),
            joined(cells, " | ")
        ));
    }
    for rules in versions.iter().take(1) {
        page.push("\n## Watches\n\nThey hold in every version. [Attention](attention.md#watches) gives their sources.\n\n| watch | text | when |\n|---|---|---|".to_owned());
        page.extend(rules.watches.iter().map(|watch| {
            format!(
                "| `{}` | {} | {} |",
                watch.key,
                watch.label.name,
                joined(watch.texts.iter().map(|text| format!("`{text}`")), "<br>")
            )
        }));
        page.push("\n## Analytes\n\nThese names serve in ranges, code tables and criteria.\n\n| analyte | 日本語 | units |\n|---|---|---|".to_owned());
        let units = |analyte: &Analyte| joined(analyte.units().iter().map(|unit| format!("`{}`", unit.symbol)), " ");
        page.extend(
            rules.analytes.iter().map(|analyte| {
                format!("| `{}` | {} | {} |", analyte.key(), analyte.label.get(Lang::Ja), units(analyte))
            }),
        );
        page.push("\n## Findings\n\nCodes in `urn:toxgrade:finding`. Those with a range are numbers; the others are yes or no.\n\n| finding | meaning | range |\n|---|---|---|".to_owned());
        let range = |finding: &Finding| finding.range.map(|range| range.to_string()).unwrap_or_default();
        page.extend(
            rules
                .findings
                .iter()
                .map(|finding| format!("| `{}` | {} | {} |", finding.key, finding.question.name, range(finding))),
        );
    }
    page.join("\n") + "\n"
}
