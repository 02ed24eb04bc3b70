//! The real service against the sandbox, over HTTP, fed with the courses in `fixtures/demo`.

mod review;
mod samples;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use samples::{COURSES, LAST_DAY, REGIMENS, ROSTER, Shift};
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use super::run::stop_on_signal;
use super::{report, terminal};
use crate::assess::AsOf;
use crate::ctcae::Policy;
use crate::fhir::Client;
use crate::resources::{Held, Tag, Write as Request};
use crate::sandbox::{Dialect, Sandbox};
use crate::service::{Config, Options, Service};
use crate::site::Site;
use crate::store::Location;
use crate::text::Lang;

const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Args)]
#[command(after_help = "Examples:\n  toxgrade demo --lang ja\n  toxgrade demo --review")]
pub struct Arguments {
    /// The report to write; the audit log goes beside it
    #[arg(long, short, default_value = "toxgrade-demo.html", value_name = "FILE")]
    out: PathBuf,
    /// Stay up, and print a link to the review screen
    #[arg(long)]
    review: bool,
}

pub async fn run(arguments: Arguments, given: &Config, policy: Option<Policy>) -> Result<()> {
    let sandbox = Sandbox::start(Dialect::default(), 0).await?;
    let mut config = Config::default();
    (config.grading.ctcae, config.grading.lang) = (given.grading.ctcae, given.grading.lang);
    config.grading.policy = policy.unwrap_or(Policy::Care);
    (config.grading.roster, config.grading.ranges) = (Some("fixtures/demo/roster.csv".into()), vec!["jccls".into()]);
    (config.fhir.url, config.fhir.max_per_second) = (Some(sandbox.url.clone()), std::num::NonZeroU32::MAX);
    (config.service.state, config.service.audit_log) =
        (Location::Memory, Some(arguments.out.with_extension("audit.jsonl")));
    config.service.listen.set_port(0);
    config.grading.regimens = Some("config/regimens.csv".into());
    // Doses come by poll.
    config.service.poll_interval = jiff::SignedDuration::from_millis(100);
    (config.review.enabled, config.review.idle_limit) = (arguments.review, config.review.sign_in_limit);
    let shift = if arguments.review { Shift::to_the_present() } else { Shift::default() };
    let read = |path: &Path| Ok(shift.applied_to(if path.ends_with("roster.csv") { ROSTER } else { REGIMENS }).into());
    let site = Arc::new(Site::load_with(&config.grading, read)?);
    let laboratory = Client::new(&config.fhir)?;
    for id in site.roster.patients.keys().filter_map(|patient| patient.strip_prefix("Patient/")) {
        laboratory.write(&Request::put(serde_json::json!({"resourceType": "Patient", "id": id}))).await?;
    }
    let service = Service::start(&config, site.clone(), Options { keeps_roster: true, ..Options::default() }).await?;
    terminal::say(format_args!("{}", site.lang.fill("demo.running", &[("url", &sandbox.url)])));
    terminal::say(format_args!("{}", site.lang.say("demo.invented")));

    let stop = CancellationToken::new();
    let show = async {
        let _stop_the_service = stop.clone().drop_guard();
        let demo = Demo { sandbox: &sandbox, service: &service, site: &site, laboratory, shift };
        tokio::time::timeout(PATIENCE, demo.feed()).await.context("the demo did not finish")??;
        let as_of = AsOf::new(site.zone.read(&shift.applied_to(LAST_DAY)), &site.zone, jiff::Timestamp::now());
        report::from_store(&service.store, &site, as_of, &arguments.out).await?;
        let (report, audit_log) = (arguments.out.display(), config.service.audit_log());
        let files = site.lang.fill("demo.files", &[("report", &report), ("audit", &audit_log.display())]);
        terminal::say(format_args!("\n{files}"));
        if arguments.review { review::stay_up(&service, &demo.laboratory, shift, site.lang).await } else { Ok(()) }
    };
    let (served, shown) = tokio::join!(service.serve(stop.clone()), show);
    served?;
    shown
}

struct Demo<'a> {
    sandbox: &'a Sandbox,
    service: &'a Service,
    site: &'a Site,
    laboratory: Client,
    shift: Shift,
}

impl Demo<'_> {
    async fn feed(&self) -> Result<()> {
        while self.sandbox.all("Subscription").is_empty() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let (mut shown, mut out) = (BTreeMap::new(), std::io::stdout());
        for (course, title) in COURSES {
            let results =
                self.shift.applied_to(course).lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
            let patient =
                results.first().and_then(|result| result["subject"]["reference"].as_str()).unwrap_or_default();
            writeln!(out, "\n{patient}: {}", self.site.lang.say(title))?;
            for batch in results.chunk_by(|a, b| a["issued"].is_string() && a["issued"] == b["issued"]) {
                self.laboratory
                    .transact(&batch.iter().map(|result| Request::put(result.clone())).collect::<Vec<_>>())
                    .await?;
                if batch[0]["resourceType"] == "MedicationAdministration" {
                    writeln!(out, "{}", self.dose(&batch[0]).await?)?;
                }
                while self.sandbox.is_notifying() || self.service.backlog(1).await?.0 > 0 {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
                let day = batch[0]["issued"].as_str().and_then(|time| time.get(..10)).unwrap_or_default();
                let mut lines: Vec<_> = ["AdverseEvent", "Flag"]
                    .iter()
                    .flat_map(|kind| self.sandbox.all(kind))
                    .filter_map(|resource| self.news(Held::new(resource), &mut shown))
                    .collect();
                lines.sort();
                lines.iter().try_for_each(|line| writeln!(out, "  {day}  {line}"))?;
            }
        }
        Ok(())
    }

    /// A line that tells of a dose, once the service has it.
    async fn dose(&self, dose: &Value) -> Result<String> {
        let reference = format!("MedicationAdministration/{}", dose["id"].as_str().unwrap_or_default());
        while self.service.store.owner(&reference).await?.is_none() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let names = ["/medicationCodeableConcept/text", "/contained/0/ingredient/0/itemCodeableConcept/text"];
        let name = names.iter().find_map(|path| dose.pointer(path)?.as_str()).unwrap_or_default();
        let day = dose["effectiveDateTime"].as_str().and_then(|time| time.get(..10)).unwrap_or_default();
        Ok(format!("  {day}  Dose          {}  {name}", word(self.site.lang, "demo.given")))
    }

    /// How a resource on the server differs from when it was last shown.
    fn news(&self, now: Held, shown: &mut BTreeMap<String, Held>) -> Option<String> {
        let (before, lang) = (shown.insert(now.reference(), now.clone()), self.site.lang);
        let (rules, key) = (&self.site.rules, now.tag(Tag::Term)?);
        let watch = || rules.watches.iter().find(|watch| now.code() == Some(&watch.key));
        let name = rules.term(key).map(|term| &term.label).or_else(|| Some(&watch()?.label))?.get(lang);
        let essence = |held: &Held| (held.grade(), held.state().to_owned(), held.text().map(str::to_owned));
        if before.as_ref().map(essence) == Some(essence(&now)) {
            return None;
        }
        let Some(grade) = now.grade() else {
            let (change, text) =
                if now.state() == "active" { ("demo.raised", now.text()?) } else { ("demo.ended", name) };
            return Some(format!("Flag          {}  {text}", word(lang, change)));
        };
        let change = match (before.and_then(|before| before.grade()), now.state()) {
            (None, _) => "demo.appears",
            (Some(earlier), _) if earlier < grade => "demo.worsens",
            (Some(earlier), _) if earlier > grade => "demo.corrected",
            (_, "recovering") => "demo.recovering",
            (_, "resolved") => "demo.resolved",
            (_, "entered-in-error") => "demo.retracted",
            _ => "demo.ongoing",
        };
        Some(format!("AdverseEvent  {}  {name}, {}", word(lang, change), self.site.wording().grade(grade)))
    }
}

/// A message as a column of the demo's lines. The Japanese ones are all of one width.
fn word(lang: Lang, key: &str) -> String {
    let width = if lang == Lang::En { 10 } else { 0 };
    format!("{:<width$}", lang.say(key))
}

/// Prints its URL, and serves until it is stopped.
pub async fn sandbox() -> Result<()> {
    let (stop, sandbox) = (stop_on_signal()?, Sandbox::start(Dialect::default(), 0).await?);
    writeln!(std::io::stdout(), "{}", sandbox.url)?;
    stop.cancelled().await;
    Ok(())
}
