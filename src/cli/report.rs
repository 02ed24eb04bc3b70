use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use jiff::Timestamp;

use super::options::{Day, State, load_site};
use super::{block_on, grade, input, stored, terminal};
use crate::assess::AsOf;
use crate::private::owner_only;
use crate::report::{Page, Summary};
use crate::service::Config;
use crate::site::Site;
use crate::store::Store;

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade report export/ --roster roster.csv --out report.html
  toxgrade report results.xlsx --out report.html
  toxgrade report --state toxgrade.db --lang ja --out report.html")]
pub struct Arguments {
    /// Input as for `grade`; without any, the store is read
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The HTML file to write; - is standard output
    #[arg(long, short, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    state: State,
    #[command(flatten)]
    day: Day,
}

pub fn run(arguments: Arguments, mut config: Config) -> Result<()> {
    arguments.state.apply(&mut config)?;
    let (summary, lang) = if arguments.files.is_empty() {
        block_on(async {
            let (store, site) = stored::open(config).await?;
            Ok((from_store(&store, &site, arguments.day.as_of(&site)?, &arguments.out).await?, site.lang))
        })?
    } else {
        let site = load_site(&config)?;
        let mut page = Page::new(site.wording(), Timestamp::now(), arguments.day.as_of(&site)?);
        let input = input::read(&site, &arguments.files)?;
        let progress = terminal::progress(input.charts.len() as u64, "grading", "{pos}/{len} patients");
        progress
            .wrap_iter(input.charts.iter())
            .for_each(|chart| page.add(&input.assessor().assess(chart, Timestamp::now())));
        (write(page, &arguments.out)?, site.lang)
    };
    grade::summarise(&summary, lang);
    Ok(())
}

pub async fn from_store(store: &Store, site: &Site, as_of: AsOf, out: &Path) -> Result<Summary> {
    let mut page = Page::new(site.wording(), Timestamp::now(), as_of);
    for person in store.people().await? {
        let chart = stored::chart(store, site, &person).await?;
        page.add(&site.assessor().assess(&chart, Timestamp::now()));
    }
    write(page, out)
}

fn write(page: Page, out: &Path) -> Result<Summary> {
    let (html, summary) = page.render()?;
    save(&html, out).map(|()| summary)
}

/// A page holds patient data, so only its owner can read it.
pub fn save(html: &str, out: &Path) -> Result<()> {
    if out == "-" {
        std::io::stdout().write_all(html.as_bytes())?;
    } else {
        let file = owner_only().write(true).truncate(true).open(out);
        file.and_then(|mut file| file.write_all(html.as_bytes())).with_context(|| out.display().to_string())?;
    }
    Ok(())
}
