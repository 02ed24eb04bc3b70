use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::options::{AuditLog, State, set};
use crate::audit::verify;
use crate::service::Config;
use crate::text::{counted, printable};

#[derive(Subcommand)]
pub enum Command {
    /// Check the chain of hashes, and name the first line that was changed, removed or put in
    #[command(after_help = "Examples:
  toxgrade audit verify --config toxgrade.toml
  toxgrade audit verify /var/log/toxgrade/audit.jsonl*")]
    Verify {
        /// Logs in any order, gzipped or not [default: the service's]
        #[arg(value_name = "FILE")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        state: State,
        #[command(flatten)]
        audit: AuditLog,
    },
}

pub fn run(Command::Verify { mut files, state, audit }: Command, mut config: Config) -> Result<()> {
    state.apply(&mut config)?;
    set(&mut config.service.audit_log, audit.audit_log);
    if files.is_empty() {
        files.push(config.service.audit_log());
    }
    let (verified, mut out) = (verify(&files)?, std::io::stdout().lock());
    for chain in &verified.chains {
        let (name, first, last) = (printable(&chain.last.chain), chain.first.seq, chain.last.seq);
        writeln!(
            out,
            "ok    chain {name} is whole from its line {first} to {last}, whose hash is {}",
            chain.last.hash
        )?;
        if first > 1 {
            writeln!(out, "note  its earlier lines are in a file that was not given")?;
        }
        for end in verified.go_on_to.iter().filter(|end| end.chain == chain.last.chain) {
            writeln!(out, "note  it goes on to line {}, in a file that was not given or was removed", end.seq)?;
        }
    }
    if verified.unchained > 0 || verified.chains.is_empty() {
        writeln!(out, "note  {} without a chain, of which nothing is proven", counted(verified.unchained, "line"))?;
    }
    for place in &verified.torn {
        writeln!(out, "note  {} was cut short by a failed write", printable(place))?;
    }
    Ok(())
}
