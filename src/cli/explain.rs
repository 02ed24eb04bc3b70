use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use super::options::{State, load_site};
use super::{block_on, input, stored};
use crate::assess::{Assessor, Chart};
use crate::intake::relative;
use crate::report::explain;
use crate::resources::{Destination, Held, Release};
use crate::service::Config;
use crate::site::Site;
use crate::store::Person;

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade explain AdverseEvent/tg-0f3a9c41d2b87e6650a1c3d4e5f60718
  toxgrade explain Observation/plt-12 results.ndjson --roster roster.csv")]
pub struct Arguments {
    /// An AdverseEvent, Flag, Observation or QuestionnaireResponse, as Type/id or its URL
    reference: String,
    /// Input as for `grade`; without any, the store is read
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    state: State,
}

pub fn run(arguments: Arguments, mut config: Config) -> Result<()> {
    arguments.state.apply(&mut config)?;
    let reference = relative(&arguments.reference).unwrap_or(&arguments.reference);
    let text = if arguments.files.is_empty() {
        let missing = format!(
            "{} has no {reference}: it holds only monitored patients' resources, each as Type/id",
            config.service.state
        );
        let found = block_on(async {
            let (store, site) = stored::open(config).await?;
            let Some(patient) = store.owner(reference).await? else { return Ok(None) };
            // The store keeps what it has of someone who has left.
            let person = store.person(&patient).await?.unwrap_or_else(|| Person::alone(&patient));
            of_chart(
                &site,
                site.assessor(),
                &stored::chart(&store, &site, &person).await?,
                &store.held(&person.filed_under).await?,
                reference,
            )
        });
        found?.context(missing)?
    } else {
        let site = load_site(&config)?;
        let input = input::read(&site, &arguments.files)?;
        let found =
            input.charts.iter().find_map(|chart| of_chart(&site, input.assessor(), chart, &[], reference).transpose());
        found.transpose()?.with_context(|| format!("the input has no {reference}"))?
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn of_chart(site: &Site, assessor: Assessor, chart: &Chart, held: &[Held], reference: &str) -> Result<Option<String>> {
    let assessment = assessor.assess(chart, jiff::Timestamp::now());
    let plan = site.author(&Destination::new(Release::R4)).plan(&assessment, &assessment.flags(), held)?;
    // What the store holds goes before what would be written.
    let known: Vec<_> = held.iter().chain(plan.changes.iter().map(|change| &change.resource)).cloned().collect();
    Ok(explain(site.wording(), &assessment, &plan, &known, reference))
}
