use anyhow::{Result, bail};
use clap::Args;

use super::options::{AuditLog, State, set};
use super::terminal;
use crate::audit::{Audit, Event, new_correlation};
use crate::service::Config;
use crate::store::{Access, Store};

#[derive(Args)]
#[command(after_help = "Example:\n  toxgrade forget Patient/123 --state toxgrade.db")]
pub struct Arguments {
    /// Patient/ID, or the ID alone
    patient: String,
    #[command(flatten)]
    state: State,
    #[command(flatten)]
    audit: AuditLog,
}

pub async fn run(arguments: Arguments, mut config: Config) -> Result<()> {
    arguments.state.apply(&mut config)?;
    set(&mut config.service.audit_log, arguments.audit.audit_log);
    let patient = format!("Patient/{}", arguments.patient.trim_start_matches("Patient/"));
    let store = Store::open(&config.service.state, Access::Amend).await?;
    let rows = store.forget(&patient).await?;
    store.close().await;
    if rows == 0 {
        bail!("{} holds nothing of {patient}", config.service.state);
    }
    let audit = Audit::new(&config.service.audit_log(), Default::default());
    audit.record(&new_correlation(), &[Event::Forgotten { patient: patient.clone() }])?;
    terminal::say(format_args!(
        "{patient} is gone from the store, with any record that was merged with it. The FHIR server and the audit log are as they were."
    ));
    terminal::say(format_args!("A patient who is still in the roster or the cohort will be read again."));
    Ok(())
}
