//! The store's events, with clinicians' judgements, as SDTM's AE.

use std::io;

use anyhow::Result;
use clap::Args;
use jiff::Timestamp;

use super::options::State;
use super::stored;
use crate::report::{Format, judged};
use crate::service::Config;

#[derive(Args)]
#[command(after_help = "Example:\n  toxgrade sdtm --state toxgrade.db > ae.csv")]
pub struct Arguments {
    /// How to write it
    #[arg(long, default_value = "csv")]
    format: Format,
    #[command(flatten)]
    state: State,
}

pub async fn run(arguments: Arguments, mut config: Config) -> Result<()> {
    arguments.state.apply(&mut config)?;
    let (store, site) = stored::open(config).await?;
    let mut table = judged::table(arguments.format).with_header()?;
    for person in store.people_past_and_present().await? {
        let (chart, held) = (stored::chart(&store, &site, &person).await?, store.held(&person.filed_under).await?);
        judged::add(&mut table, &site.assessor().assess(&chart, Timestamp::now()), &held, &site.zone)?;
    }
    Ok(table.finish(&mut io::stdout().lock())?)
}
