//! A link that signs one person in to the review screen.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use clap::Args;

use super::options::State;
use crate::service::{Config, Role, login_link};
use crate::store::{Access, Store};

/// In letters.
const LONGEST_NAME: usize = 100;

#[derive(Args)]
#[command(after_help = "Example:\n  toxgrade login \"On-call pharmacist\" --role viewer --state toxgrade.db")]
pub struct Arguments {
    /// The person's name, which goes on all that they judge and in the audit log
    name: String,
    /// What they may do
    #[arg(long, default_value = "reviewer")]
    role: Role,
    #[command(flatten)]
    state: State,
}

pub async fn run(Arguments { name, role, state }: Arguments, mut config: Config) -> Result<()> {
    state.apply(&mut config)?;
    let name = name.trim();
    let is_a_name = (1..=LONGEST_NAME).contains(&name.chars().count()) && crate::text::printable(name) == name;
    ensure!(is_a_name, "a name is one line of 1 to {LONGEST_NAME} letters");
    let store = Store::open(&config.service.state, Access::Amend).await?;
    let link = login_link(&store, name, role).await?;
    store.close().await;
    let link = link.with_context(|| {
        format!("{} has no review screen yet; `toxgrade serve --review` starts it", config.service.state)
    })?;
    Ok(writeln!(std::io::stdout(), "{link}")?)
}
