//! The commands, one a file, and their wiring.

mod audit;
mod check;
mod demo;
mod explain;
mod forget;
mod grade;
mod init;
mod input;
mod login;
mod options;
mod questionnaire;
mod report;
mod run;
mod sdtm;
mod sheet;
mod stored;
mod stream;
mod terminal;
mod terms;

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use options::{CONFIG_AT_HAND, Grading, Server};

use crate::text::printable;

/// Grades FHIR Observations by CTCAE, and keeps MedDRA-coded AdverseEvents on the server true.
///
/// It proposes, and a clinician decides: it is not a certified medical device.
#[derive(Parser)]
#[command(
    name = "toxgrade",
    version,
    after_help = "Examples:
  toxgrade demo
  toxgrade init
  toxgrade grade results.ndjson --roster roster.csv --emit episodes
  toxgrade check --fhir https://fhir.example.org/r4 --client-id toxgrade --key key.pem
  toxgrade serve --config toxgrade.toml"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    grading: Grading,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole service on a built-in sandbox server, with sample patients
    Demo(demo::Arguments),
    /// Write a short toxgrade.toml and a roster to fill in; nothing is overwritten
    Init(init::Arguments),
    /// Subscribe, poll and write until stopped
    Serve(run::Serve),
    /// Catch up once, then exit; non-zero if anything is left unwritten
    Sync(run::Sync),
    /// Print a link that signs a person in to the review screen, once and within ten minutes
    Login(login::Arguments),
    /// Grade files, offline
    Grade(grade::Arguments),
    /// Write the HTML report, from files or from the store
    Report(report::Arguments),
    /// Write one patient's progress sheet, to print
    Sheet(sheet::Arguments),
    /// List the store's events with clinicians' judgements, as CDISC SDTM's AE
    Sdtm(sdtm::Arguments),
    /// Tell why an AdverseEvent or Observation has its grade, or has none
    Explain(explain::Arguments),
    /// Check the config, mappings and site tables; with --fhir, the server too
    Check(check::Arguments),
    /// Show terms and watches, with their criteria
    Terms(terms::Arguments),
    /// Write a FHIR Questionnaire that collects some terms' findings
    Questionnaire(questionnaire::Arguments),
    /// Remove a patient from the store
    Forget(forget::Arguments),
    /// Verify the audit log
    #[command(subcommand, after_help = "Example:\n  toxgrade audit verify toxgrade.db.audit.jsonl")]
    Audit(audit::Command),
    /// Print the public half of the SMART key, to register with the server
    #[command(after_help = "Example:\n  toxgrade jwks --key key.pem > jwks.json")]
    Jwks(Server),
    /// Print completions for a shell
    #[command(after_help = "Example:\n  toxgrade completions bash > /etc/bash_completion.d/toxgrade")]
    Completions { shell: clap_complete::Shell },
    /// Run an empty FHIR server in memory to practise on, and print its base URL; not for real patients
    Sandbox,
}

/// The `toxgrade` program.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    terminal::start_log(matches!(cli.command, Command::Demo(_)));
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if terminal::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            format!("{error:#}").lines().for_each(|line| terminal::say(format_args!("toxgrade: {}", printable(line))));
            ExitCode::FAILURE
        }
    }
}

fn run(Cli { command, mut grading }: Cli) -> Result<()> {
    // `demo` and `init` take `care` unless they are told otherwise.
    let policy = grading.policy;
    if matches!(command, Command::Check(_)) && grading.use_config_at_hand() {
        writeln!(
            std::io::stdout(),
            "Checking {CONFIG_AT_HAND}. Other commands read it only with --config {CONFIG_AT_HAND}."
        )?;
    }
    let mut config = grading.config()?;
    match command {
        Command::Demo(arguments) => block_on(demo::run(arguments, &config, policy)),
        Command::Init(arguments) => init::run(arguments, &config, policy),
        Command::Serve(arguments) => block_on(run::serve(arguments, config)),
        Command::Sync(arguments) => block_on(run::sync(arguments, config)),
        Command::Login(arguments) => block_on(login::run(arguments, config)),
        Command::Grade(arguments) => grade::run(arguments, &config),
        Command::Report(arguments) => report::run(arguments, config),
        Command::Sheet(arguments) => sheet::run(arguments, config),
        Command::Sdtm(arguments) => block_on(sdtm::run(arguments, config)),
        Command::Explain(arguments) => explain::run(arguments, config),
        Command::Check(arguments) => block_on(check::run(arguments, config)),
        Command::Terms(arguments) => terms::run(arguments, &config),
        Command::Questionnaire(arguments) => questionnaire::run(arguments, &config),
        Command::Forget(arguments) => block_on(forget::run(arguments, config)),
        Command::Audit(command) => audit::run(command, config),
        Command::Jwks(server) => {
            server.apply(&mut config)?;
            Ok(writeln!(std::io::stdout(), "{:#}", crate::fhir::jwks(&config.fhir.auth)?)?)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "toxgrade", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
        Command::Sandbox => block_on(demo::sandbox()),
    }
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_multi_thread().enable_all().max_blocking_threads(8).build()?.block_on(work)
}
