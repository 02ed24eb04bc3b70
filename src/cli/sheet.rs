use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use jiff::Timestamp;

use super::options::{Day, State, load_site};
use super::{block_on, input, report, stored, terminal};
use crate::assess::{Assessor, Chart, Roster};
use crate::ctcae::Version;
use crate::intake::relative;
use crate::report::Sheet;
use crate::resources::{Destination, Held, Release};
use crate::service::{Config, Matches};
use crate::site::Site;
use crate::text::{Lang, excerpt};

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade sheet 0012 results.xlsx --roster roster.xlsx --regimens regimens.xlsx --out sheet.html
  toxgrade sheet Patient/123 --state toxgrade.db --lang ja --out sheet.html")]
pub struct Arguments {
    /// The patient's id, Patient/ID, or a record number that the roster has
    patient: String,
    /// Input as for `grade`; without any, the store is read, with people's changes to events
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The HTML file to write, which prints on one A4 page; - is standard output
    #[arg(long, short, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    state: State,
    #[command(flatten)]
    day: Day,
}

/// The records that the argument names: those that have it as their number in the roster, else the one with that id.
fn records(patient: &str, roster: &Roster, match_numbers: impl FnOnce(&Roster) -> Roster) -> Vec<String> {
    let mut own = Roster { numbered: roster.numbered.clone(), ..Roster::default() };
    own.numbered.retain(|number, _| number.value == patient || number.to_string() == patient);
    match own.numbered.len() {
        0 => vec![relative(patient).map_or_else(|| format!("Patient/{patient}"), str::to_owned)],
        1 => match_numbers(&own).patients.into_keys().collect(),
        _ => Vec::new(),
    }
}

pub fn run(Arguments { patient, files, out, state, day }: Arguments, mut config: Config) -> Result<()> {
    state.apply(&mut config)?;
    let missing =
        |place: &str| format!("{place} has no patient `{}`, or the number is not one patient's", excerpt(&patient));
    if files.is_empty() {
        return block_on(async {
            let (store, site) = stored::open_unmatched(config).await?;
            let matches = Matches::stored(&store).await?;
            let records = records(&patient, &site.roster, |own| matches.applied_to(own));
            let person = store.person(records.first().with_context(|| missing("the store"))?).await?;
            let person = person.with_context(|| missing("the store"))?;
            terminal::say(format_args!(
                "note: people's changes to events are known up to the service's last look at this patient"
            ));
            let (chart, held) = (stored::chart(&store, &site, &person).await?, store.held(&person.filed_under).await?);
            write(
                &site,
                Assessor { roster: &matches.applied_to(&site.roster), ..site.assessor() },
                &chart,
                &held,
                &day,
                &out,
            )
        });
    }
    let site = load_site(&config)?;
    let mut charts = input::read_by(site.intake(), &files)?;
    let (roster, _) = charts.match_numbers(&site.roster);
    let records = records(&patient, &site.roster, |own| charts.match_numbers(own).0);
    input::note_missed_doses(&charts);
    charts.expect_treated(&roster);
    let is_theirs = |chart: &Chart| chart.patient.iter().chain(&chart.replaced).any(|record| records.contains(record));
    let mut theirs = charts.finish().into_iter().filter(is_theirs);
    let chart = theirs.next().with_context(|| missing("the input"))?;
    anyhow::ensure!(
        theirs.next().is_none(),
        "the input has this patient under two references, so a sheet would lack some results"
    );
    write(&site, Assessor { roster: &roster, ..site.assessor() }, &chart, &[], &day, &out)
}

fn write(site: &Site, assessor: Assessor, chart: &Chart, held: &[Held], day: &Day, out: &Path) -> Result<()> {
    let (assessment, as_of) = (assessor.assess(chart, Timestamp::now()), day.as_of(site)?);
    let plan = site.author(&Destination::new(Release::R4)).plan(&assessment, &[], held)?;
    let sheet =
        Sheet { wording: site.wording(), assessment: &assessment, as_of, plan: &plan, name: None, number: None };
    let html = sheet
        .render()
        .with_context(|| format!("no treatment is known to have begun by {}; --roster gives its start", as_of.day))?;
    report::save(&html?, out)?;
    if site.lang == Lang::Ja && site.rules.version != Version::V5Jcog {
        terminal::say(format_args!(
            "note: the grades are by CTCAE {}; --ctcae 5.0-jcog gives JCOG's",
            site.rules.version
        ));
    }
    let mut summary = crate::report::Summary::default();
    summary.add(&assessment);
    super::grade::summarise(&summary, site.lang);
    Ok(())
}
