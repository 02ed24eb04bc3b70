use std::io::Write;

use anyhow::{Result, bail};
use clap::Args;

use super::options::{Server, State, load_site};
use crate::service::{Config, Finding, probe};
use crate::store::{Access, Location, Store, Trouble, Troubled};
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
        (grading.roster.is_some(), site.roster.len(), "patient", "in the roster"),
        (grading.regimens.is_some(), site.regimens.0.len(), "regimen", "of the site's own"),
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

/// The jobs that keep failing and the service's other troubles, where there is a store already.
async fn store(location: &Location) -> Vec<Finding> {
    if matches!(location, Location::File(path) if !path.exists()) {
        return Vec::new();
    }
    let state = async {
        let store = Store::open(location, Access::Read).await?;
        Ok((store.failing().await?, store.troubles().await?))
    };
    let (jobs, troubles) = match state.await {
        Ok(state) => state,
        Err(crate::store::Error::Unmigrated) => {
            return vec![Finding::Works(format!("{location} will be set up at the next start"))];
        }
        Err(error) => return vec![Finding::Fails(error.to_string(), "check --state")],
    };
    let no_failure = jobs.is_empty().then(|| Finding::Works(format!("{location} has no failing job")));
    let failing = jobs.into_iter().map(|(kind, name, error)| {
        Finding::Fails(
            format!("{kind} {name}: {error}"),
            "it is tried again, and goes through once the cause is mended",
        )
    });
    failing.chain(no_failure).chain(troubles.into_iter().map(trouble)).collect()
}

fn trouble(Troubled { trouble, name, detail, since }: Troubled) -> Finding {
    let text = format!("{name}{}{detail} (since {since:.0})", if name.is_empty() { "" } else { ": " });
    match trouble {
        Trouble::RefusedResult => {
            Finding::Lacks(text, "look at it in the record; the patient's other results are graded")
        }
        Trouble::MissingPatient => {
            Finding::Lacks(text, "check the id, and whether the patient was merged into another")
        }
        Trouble::ResultAfterDeath => {
            Finding::Fails(text, "nothing alerts for this patient; correct the Patient or the result")
        }
        Trouble::UnfollowedMerge => {
            Finding::Fails(text, "put the surviving record in the roster or the cohort, and take this one out")
        }
        Trouble::ResultsMoved => {
            Finding::Fails(text, "if the records were merged, list the survivor and take this one out")
        }
        Trouble::Unmerged => {
            Finding::Lacks(text, "if this is your patient, list them: that gives them their events and Flags back")
        }
        Trouble::CursorAhead => Finding::Lacks(text, "have the server's clock set right"),
        Trouble::ServerRestored => Finding::Lacks(text, "see \"After a restore\" in docs/operating.md"),
        Trouble::RefusedNotification => {
            Finding::Lacks(text, "results still come by poll; check the Subscription's secret")
        }
        Trouble::UnmatchedNumber => Finding::Fails(text, "correct the number, or list the patient by id"),
        Trouble::UnplacedMember => Finding::Fails(text, "nothing alerts for them until they have one"),
        Trouble::BadRoster => Finding::Fails(text, "the service goes by the last good roster until this is mended"),
    }
}
