use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use jiff::{SignedDuration, Timestamp};
use rayon::prelude::*;

use super::options::{Day, load_site};
use super::{input, terminal};
use crate::assess::{AsOf, Assessment, Assessor, Chart};
use crate::audit::{self, Audit, Decision, Event};
use crate::intake::{Intake, Missed};
use crate::report::rows::{self, Listing};
use crate::report::{Format, Summary, Table, treatment, unmapped};
use crate::resources::{Alerter, Destination, Plan, Release};
use crate::service::Config;
use crate::site::Site;
use crate::text::Lang;

/// Results that are graded side by side before their rows are written.
const BATCH: usize = 30_000;

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade grade results.ndjson.gz
  toxgrade grade results.xlsx --emit unmapped > codes.csv
  toxgrade grade export/ --roster roster.xlsx --ctcae 5.0-jcog --ranges jccls --emit episodes --format csv
  toxgrade grade last-year/ --roster roster.csv --policy care --emit alerts
  toxgrade grade export/ --roster roster.csv --regimens regimens.csv --emit readiness
  toxgrade grade bundle.json --emit fhir > transaction.json")]
pub struct Arguments {
    /// FHIR as JSON, NDJSON or XML, gzipped or not; a folder of these; a table as CSV or xlsx; or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// What to write
    #[arg(long, default_value = "results")]
    emit: Emit,
    /// How to write it [default: table; csv for sdtm and unmapped]
    #[arg(long)]
    format: Option<Format>,
    /// The version of FHIR for --emit fhir
    #[arg(long, default_value = "r4", ignore_case = true, value_name = "VERSION")]
    fhir_version: Release,
    /// Also write each decision to an audit log
    #[arg(long, value_name = "FILE")]
    audit_log: Option<PathBuf>,
    #[command(flatten)]
    day: Day,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Emit {
    /// A row for each Observation and term
    Results,
    /// A row for each episode
    Episodes,
    /// A row for each alert that the service would have sent, had each result arrived at its own time
    Alerts,
    /// A row for each cycle and term, with its worst grade
    Cycles,
    /// A row for each stretch of an episode at one grade
    Grades,
    /// A row for each start criterion and monitored test of a patient's present regimen
    Readiness,
    /// Episodes under CDISC SDTM's AE column names
    Sdtm,
    /// A transaction Bundle of AdverseEvents and Flags
    Fhir,
    /// A row for each code that was not recognised, as a --codes table with suggestions to confirm
    Unmapped,
}

pub fn run(arguments: Arguments, config: &Config) -> Result<()> {
    let listing = match arguments.emit {
        Emit::Results => Some(Listing::Results),
        Emit::Episodes => Some(Listing::Episodes),
        Emit::Alerts => Some(Listing::Alerts),
        Emit::Cycles => Some(Listing::Cycles),
        Emit::Grades => Some(Listing::Grades),
        Emit::Readiness => Some(Listing::Readiness),
        Emit::Sdtm => Some(Listing::Sdtm),
        Emit::Fhir if arguments.format.is_some_and(|format| format != Format::Ndjson) => {
            bail!("--emit fhir writes one line of JSON, and not a table or CSV")
        }
        Emit::Fhir => None,
        Emit::Unmapped => return list_unmapped(&arguments, config),
    };
    let site = load_site(config)?;
    if site.regimens.0.is_empty() && matches!(arguments.emit, Emit::Cycles | Emit::Readiness) {
        terminal::say(format_args!("note: there are no rows without the site's regimens; --regimens gives them"));
    }
    let input = input::read(&site, &arguments.files)?;
    let audit = arguments.audit_log.as_deref().map(|path| Audit::new(path, Default::default()).for_dry_run());
    let run = Run {
        site: &site,
        assessor: input.assessor(),
        charts: &input.charts,
        audit,
        now: Timestamp::now(),
        as_of: arguments.day.as_of(&site)?,
        max_age: config.alerts.max_age,
    };
    let mut out = BufWriter::new(io::stdout().lock());
    let summary = match listing {
        Some(listing) => {
            let format = arguments.format.unwrap_or(if listing == Listing::Sdtm { Format::Csv } else { Format::Table });
            let mut table = listing.table(format).with_header()?;
            let summary = run.each(
                || listing.table(format),
                |rows, chart, assessment| Ok(run.list(listing, rows, chart, assessment)?),
                |rows| table.append(rows, &mut out),
            )?;
            table.finish(&mut out)?;
            summary
        }
        None => run.bundle(arguments.fhir_version, &mut out)?,
    };
    out.flush()?;
    summarise(&summary, site.lang);
    // Freeing a million results one by one would only delay the exit.
    std::mem::forget(input);
    Ok(())
}

fn list_unmapped(arguments: &Arguments, config: &Config) -> Result<()> {
    let site = load_site(config)?;
    let charts = input::read_by(Intake { describes_unknown_codes: true, ..site.intake() }, &arguments.files)?;
    let of_drugs = |missed| if let Missed::UnknownDrug(codes) = missed { codes } else { Vec::new() };
    let drugs: Vec<_> = charts.missed_doses().flat_map(of_drugs).collect();
    let mut out = BufWriter::new(io::stdout().lock());
    unmapped(&charts.finish(), &drugs, arguments.format.unwrap_or(Format::Csv))?.finish(&mut out)?;
    out.flush()?;
    terminal::say(format_args!(
        "note: each target is a suggestion; confirm or empty it, then give the table as --codes"
    ));
    Ok(())
}

pub fn summarise(summary: &Summary, lang: Lang) {
    terminal::say(format_args!("{}", summary.text(lang)));
    summary.notes(lang).for_each(|note| terminal::say(format_args!("{note}")));
}

struct Run<'a> {
    site: &'a Site,
    assessor: Assessor<'a>,
    charts: &'a [Chart<'a>],
    audit: Option<Audit>,
    now: Timestamp,
    as_of: AsOf,
    max_age: SignedDuration,
}

impl Run<'_> {
    fn list(&self, listing: Listing, table: &mut Table, chart: &Chart, assessment: &Assessment) -> io::Result<()> {
        match listing {
            Listing::Results => rows::results(table, assessment, self.site.lang),
            Listing::Episodes => rows::episodes(table, assessment, self.site.lang),
            Listing::Cycles => treatment::cycles(table, assessment, self.site.lang),
            Listing::Grades => treatment::grades(table, assessment, self.site.lang),
            Listing::Readiness => treatment::readiness(table, assessment, self.site.wording(), self.as_of),
            Listing::Sdtm => rows::sdtm(table, assessment),
            Listing::Alerts => {
                let (wording, patient) = (self.site.wording(), chart.patient.as_deref().unwrap_or_default());
                let alerter = Alerter {
                    wording,
                    patient,
                    plan: &Plan::default(),
                    max_age: self.max_age,
                    withdrawn: &Default::default(),
                };
                rows::alerts(table, &alerter.replay(self.assessor, chart, self.now))
            }
        }
    }

    fn record(&self, correlation: &str, assessment: &Assessment) -> Result<()> {
        let Some(audit) = &self.audit else { return Ok(()) };
        let decision = |row| Decision::new(row, &assessment.patient, self.site.rules.version, &self.site.digest);
        for rows in assessment.rows.chunks(audit::BATCH) {
            audit.record(correlation, &Vec::from_iter(rows.iter().map(|row| Event::Graded(decision(row).into()))))?;
        }
        Ok(())
    }

    /// Assesses the charts side by side into parts, and hands the parts over in the charts' order.
    fn each<T: Send>(
        &self,
        new: impl Fn() -> T + Sync + Send,
        add: impl Fn(&mut T, &Chart, &Assessment) -> Result<()> + Sync + Send,
        mut write: impl FnMut(T) -> io::Result<()>,
    ) -> Result<Summary> {
        let (mut summary, mut rest) = (Summary::default(), self.charts);
        let correlation = audit::new_correlation();
        // A bar would garble rows that go to the same terminal.
        let progress = (!io::IsTerminal::is_terminal(&io::stdout()))
            .then(|| terminal::progress(rest.len() as u64, "grading", "{pos}/{len} patients"));
        while !rest.is_empty() {
            let mut sizes =
                rest.iter().scan(0, |total, chart| Some(std::mem::replace(total, *total + chart.evidence.len())));
            let (batch, later) = rest.split_at(sizes.position(|before| before >= BATCH).unwrap_or(rest.len()));
            let parts = batch.par_iter().try_fold(
                || (new(), Summary::default()),
                |(mut part, mut summary), chart| {
                    let assessment = self.assessor.assess(chart, self.now);
                    self.record(&correlation, &assessment)?;
                    summary.add(&assessment);
                    add(&mut part, chart, &assessment).map(|()| (part, summary))
                },
            );
            for (part, counts) in parts.collect::<Result<Vec<_>>>()? {
                write(part)?;
                summary.merge(counts);
            }
            progress.iter().for_each(|progress| progress.inc(batch.len() as u64));
            rest = later;
        }
        Ok(summary)
    }

    fn bundle(&self, release: Release, out: &mut impl Write) -> Result<Summary> {
        let (destination, now) = (Destination::new(release), self.now);
        let author = self.site.author(&destination);
        write!(out, r#"{{"resourceType":"Bundle","type":"transaction","entry":[{}"#, author.device()?.entry())?;
        let entries = |text: &mut String, _: &Chart, assessment: &Assessment| {
            let plan = author.plan(assessment, &assessment.flags(), &[])?;
            text.extend(author.transaction(&plan.changes, now)?.iter().map(|write| format!(",{}", write.entry())));
            Ok(())
        };
        let summary = self.each(String::new, entries, |text| out.write_all(text.as_bytes()))?;
        writeln!(out, "]}}")?;
        Ok(summary)
    }
}
