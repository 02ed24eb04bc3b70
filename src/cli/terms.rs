use std::io::{self, BufWriter, Write};

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};

use super::options::load_site;
use crate::ctcae::{Policy, Rules, Target, Term, Version, Watch};
use crate::report::{self, Format};
use crate::service::Config;
use crate::text::fold;

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade terms
  toxgrade terms watches
  toxgrade terms platelet --ctcae 6.0
  toxgrade terms 下痢 --catalog CTCAE_v5.0.xlsx")]
pub struct Arguments {
    /// Part of a name in either language, a group, an analyte, a MedDRA or LOINC code, or `watches`
    query: Vec<String>,
    #[arg(long, default_value = "table")]
    format: Format,
    /// Write the page docs/terms.md
    #[arg(long, hide = true)]
    markdown: bool,
}

/// The terms that a name, key, code or group means exactly.
pub fn named<'r>(rules: &'r Rules, name: &str) -> Vec<&'r Term> {
    match rules.named(name).cloned().or_else(|| rules.target(name)) {
        Some(Target::Term(index) | Target::Score(index)) => vec![&rules.terms[index]],
        Some(Target::Analytes { analytes, .. }) => {
            analytes.iter().flat_map(|index| rules.terms_of(rules.graded_as(&rules.analytes[*index]))).collect()
        }
        _ => rules.terms.iter().filter(|term| term.groups.contains(&fold(name))).collect(),
    }
}

/// The watches with this in their key, name or criteria; for `watches`, all of them.
fn watches<'r>(rules: &'r Rules, query: &str) -> Vec<&'r Watch> {
    let part = fold(query);
    let mentions = |watch: &&Watch| {
        let mut texts = [&watch.key, &watch.label.name].into_iter().chain(&watch.label.ja).chain(&watch.texts);
        matches!(&*part, "watch" | "watches") || texts.any(|text| fold(text).contains(&part))
    };
    rules.watches.iter().filter(mentions).collect()
}

pub fn run(arguments: Arguments, config: &Config) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    if arguments.markdown {
        let versions = Version::value_variants().iter().map(|version| Rules::load(*version, Policy::Trial, &[], &[]));
        out.write_all(report::terms_markdown(&versions.collect::<Result<Vec<_>, _>>()?).as_bytes())?;
        return Ok(out.flush()?);
    }
    let (site, query) = (load_site(config)?, arguments.query.join(" "));
    let (exact, part) = (named(&site.rules, &query), fold(&query));
    let matches = |term: &&Term| exact.contains(term) || term.is_named_in_part(&part);
    let mut terms: Vec<_> = site.rules.terms.iter().filter(matches).collect();
    terms.sort_by_key(|term| !exact.contains(term));
    let watches = watches(&site.rules, &query);
    if terms.is_empty() && watches.is_empty() {
        bail!("no term of CTCAE {} matches `{query}`", site.rules.version);
    }
    // The machine formats hold one table, so they have watches only where no term matches.
    match (arguments.format, query.is_empty()) {
        (format, _) if terms.is_empty() => report::watches(&watches, site.lang, format, &mut out)?,
        (Format::Table, false) => report::terms_in_full(&terms, site.wording(), &mut out)?,
        (Format::Table, true) => {
            report::terms(&terms, site.lang, Format::Table, &mut out)?;
            writeln!(out)?;
            report::watches(&watches, site.lang, Format::Table, &mut out)?;
        }
        (format, _) => report::terms(&terms, site.lang, format, &mut out)?,
    }
    Ok(out.flush()?)
}
