use std::io::Write;

use anyhow::{Result, bail};
use clap::Args;

use super::options::{Server, State, load_site};
use crate::service::{Config, Finding, probe};
use crate::store::{Access, Location, Store};
use crate::text::{counted, printable};

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade check --roster roster.xlsx --ranges ranges.csv
  toxgrade check --fhir https://fhir.example.org/r4 --client-id toxgrade --key key.pem")]
pub struct Arguments {
    #[command(flatten)]
    state: State,
    #[command(flatten)]
    server: Server,
}

pub async fn run(arguments: Arguments, mut config: Config) -> Result<()> {
    arguments.state.apply(&mut config)?;
    arguments.server.apply(&mut config)?;
    let (site, grading) = (load_site(&config)?, &config.grading);
    let mut findings = vec![Finding::Works(format!(
        "CTCAE {}: {} terms, {} watches, policy {}, digest {}",
        site.rules.version,
        site.rules.terms.len(),
        site.rules.watches.len(),
        site.rules.policy.name,
        site.digest
    ))];
    let tables = [
        (grading.roster.is_some(), site.roster.0.len(), "patient", "in the roster"),
        (!grading.ranges.is_empty(), site.ranges.table.len(), "analyte", "with the site's ranges"),
        (!grading.codes.is_empty(), site.codes.len(), "code", "of the site's own"),
    ];
    findings.extend(tables.into_iter().filter(|(given, ..)| *given).map(|(_, count, noun, rest)| {
        let text = format!("{} {rest}", counted(count, noun));
        if count == 0 { Finding::Lacks(text, "the table has a header and no rows") } else { Finding::Works(text) }
    }));
    findings.extend(store(&config.service.state).await);
    findings.extend(probe(&config, &site).await);

    let mut out = std::io::stdout().lock();
    for finding in &findings {
        let (mark, text, remedy) = match finding {
            Finding::Works(text) => ("ok  ", text, None),
            Finding::Lacks(text, remedy) => ("note", text, Some(remedy)),
            Finding::Fails(text, remedy) => ("FAIL", text, Some(remedy)),
        };
        writeln!(out, "{mark}  {}", text.lines().map(printable).collect::<Vec<_>>().join("\n      "))?;
        remedy.iter().try_for_each(|remedy| writeln!(out, "      -> {remedy}"))?;
    }
    match findings.iter().filter(|finding| matches!(finding, Finding::Fails(..))).count() {
        0 => Ok(()),
        failed => bail!("{failed} of the checks failed"),
    }
}

/// The jobs that keep failing, where there is a store already.
async fn store(location: &Location) -> Vec<Finding> {
    if matches!(location, Location::File(path) if !path.exists()) {
        return Vec::new();
    }
    let failing = async { Store::open(location, Access::Read).await?.failing().await };
    match failing.await {
        Ok(jobs) if jobs.is_empty() => vec![Finding::Works(format!("{location} has no failing job"))],
        Ok(jobs) => {
            let finding = |(kind, name, error)| {
                Finding::Fails(
                    format!("{kind} {name}: {error}"),
                    "it is tried again, and goes through once the cause is mended",
                )
            };
            jobs.into_iter().map(finding).collect()
        }
        Err(crate::store::Error::Unmigrated) => {
            vec![Finding::Works(format!("{location} will be set up at the next start"))]
        }
        Err(error) => vec![Finding::Fails(error.to_string(), "check --state")],
    }
}
