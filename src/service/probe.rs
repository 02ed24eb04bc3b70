//! What works on a server, found out without changing anything on it.

use std::sync::Arc;

use super::server::Server;
use super::{Cohort, Config, Error};
use crate::assess::{Charts, Unmatched};
use crate::fhir::{self, AuthKind, Found, Query};
use crate::intake::Origin;
use crate::report::Summary;
use crate::resources::Tag;
use crate::site::Site;
use crate::text::counted;

const SAMPLE: u16 = 200;

#[derive(Debug, PartialEq)]
pub enum Finding {
    Works(String),
    /// We can run without it; then what to do to have it.
    Lacks(String, &'static str),
    Fails(String, &'static str),
}

async fn signing_in(config: &Config, source: &Server) -> Vec<Finding> {
    if !config.review.enabled {
        return Vec::new();
    }
    let finding = |(issuer, cause): (String, Option<String>)| match cause {
        None => Finding::Works(format!("people can be sent to sign in at {issuer}")),
        Some(cause) => {
            Finding::Fails(format!("nobody can sign in at {issuer}: {cause}"), "check `issuer` under [review]")
        }
    };
    super::review::try_providers(&config.review, &source.client.name()).await.into_iter().map(finding).collect()
}

fn failure(error: &fhir::Error) -> Finding {
    Finding::Fails(error.to_string(), remedy(error))
}

fn remedy(error: &fhir::Error) -> &'static str {
    match (error, error.status()) {
        (fhir::Error::Unreachable { cause, .. }, _) if cause.contains("certificate") => {
            "give the server's authority as `ca_file`, or our certificate as `identity_file`"
        }
        (fhir::Error::Unreachable { .. }, _) => "check the URL, the network and the firewall",
        (fhir::Error::Token(_), _) => {
            "register the key that `toxgrade jwks` prints, and check the client id and `scope`"
        }
        (_, Some(401)) => "give credentials: --client-id with --key, or TOXGRADE_FHIR_SECRET",
        (_, Some(403)) => "have the client granted the scopes in docs/connecting.md",
        (fhir::Error::Settings(_), _) => "change that setting",
        _ => "check that the URL is the server's base, the part before /metadata",
    }
}

async fn connect(settings: &fhir::Settings, findings: &mut Vec<Finding>) -> Option<Arc<Server>> {
    let connected = async {
        let client = fhir::Client::new(settings)?;
        Ok(Server { capabilities: client.capabilities().await?, client })
    };
    let connected: Result<Server, fhir::Error> = connected.await;
    findings.push(match &connected {
        Ok(Server { client, capabilities }) => {
            Finding::Works(format!("{} is FHIR {} {}", client.name(), capabilities.release, capabilities.software))
        }
        Err(error) => failure(error),
    });
    connected.ok().map(Arc::new)
}

pub async fn probe(config: &Config, site: &Site) -> Vec<Finding> {
    let mut findings = Vec::new();
    findings.extend(
        super::alerting::Webhook::new(&config.alerts)
            .err()
            .map(|error| Finding::Fails(error.to_string(), "see [alerts] in the config")),
    );
    findings.extend(config.bad_listener().map(|why| Finding::Fails(why, "see [service] in the config")));
    if config.fhir.url.is_none() {
        findings.push(Finding::Lacks(
            "no FHIR server is named, so none was checked".to_owned(),
            "give --fhir, or `url` under [fhir]",
        ));
        return findings;
    }
    let Some(source) = connect(&config.fhir, &mut findings).await else { return findings };
    findings.extend(signing_in(config, &source).await);
    let numbered = record_numbers(&source, site, &mut findings).await;
    let mut patient = site.roster.patients.keys().next().cloned().or(numbered);
    if let Some(cohort) = config.service.cohort.as_ref().filter(|cohort| **cohort != Cohort::All) {
        match members(&source, site, cohort, &mut findings).await {
            Ok(member) => patient = member,
            Err(Error::Server(error)) => findings.push(failure(&error)),
            Err(error) => findings.push(Finding::Fails(error.to_string(), "check the id in --cohort")),
        }
    }
    let Some(sample) = reads(&source, patient, &mut findings).await else { return findings };
    findings.extend(unknown_patients(&source, site).await);
    findings.push(subscribing(&source, config).await);
    findings.push(mapping(site, &sample));
    let target = if config.write.url.is_some() { connect(&config.write, &mut findings).await } else { Some(source) };
    if let Some(target) = target {
        writes(&target, &mut findings).await;
    }
    findings
}

/// Counts the cohort, and returns one of its patients.
async fn members(
    source: &Server,
    site: &Site,
    cohort: &Cohort,
    findings: &mut Vec<Finding>,
) -> Result<Option<String>, Error> {
    let mut members = source.members(cohort, &site.zone, jiff::Timestamp::now()).await?;
    let size = format!("{cohort} has {}", counted(members.patients.len(), "patient"));
    findings.push(if members.patients.is_empty() {
        Finding::Lacks(size, "nobody is monitored")
    } else {
        Finding::Works(size)
    });
    let trouble = members.trouble(cohort);
    findings.extend(trouble.map(|text| Finding::Fails(text, "give each one, or use a roster of record numbers")));
    Ok(members.patients.pop_first())
}

/// Looks up each of the roster's, and returns a patient that one belongs to.
async fn record_numbers(source: &Server, site: &Site, findings: &mut Vec<Finding>) -> Option<String> {
    let mut patients = Vec::new();
    for (number, (line, _)) in &site.roster.numbered {
        match source.holders(number).await.map(|holders| holders.survivors) {
            Ok(holders) if holders.len() == 1 => patients.extend(holders),
            Ok(holders) => findings.push(Finding::Fails(
                Unmatched { number, line: *line, holders: holders.len() }.to_string(),
                "correct the number or its system, or list the patient by id",
            )),
            Err(error) => {
                findings.push(Finding::Fails(
                    format!("record numbers cannot be looked up: {error}"),
                    "allow a search of Patient by identifier, or list the patients by id",
                ));
                break;
            }
        }
    }
    if !patients.is_empty() {
        findings.push(Finding::Works(format!(
            "{} of the roster, with one Patient each",
            counted(patients.len(), "record number")
        )));
    }
    patients.pop()
}

/// A slip in the roster leaves someone unmonitored. Only its start is tried, to spare the server.
async fn unknown_patients(source: &Server, site: &Site) -> Option<Finding> {
    let mut unknown = Vec::new();
    for patient in site.roster.patients.keys().take(SAMPLE.into()) {
        if source.client.read_patient(patient).await.ok()?.is_none() {
            unknown.push(patient.as_str());
        }
    }
    let remedy = "`patient` is the FHIR id; head the column `identifier` if it holds record numbers";
    (!unknown.is_empty()).then(|| Finding::Lacks(format!("the server has no {}", unknown.join(", ")), remedy))
}

/// A sample of Observations, unless the server lets us in to nothing.
async fn reads(source: &Server, patient: Option<String>, findings: &mut Vec<Finding>) -> Option<Vec<Found>> {
    let client = &source.client;
    let across = client.sample(&Query::of("Observation").updated_since(None), SAMPLE).await;
    if let Err(error) = &across
        && !error.is_declined()
    {
        findings.push(failure(error));
        return None;
    }
    findings.push(Finding::Works(match client.settings.auth.kind() {
        AuthKind::None => "it answers without authentication".to_owned(),
        kind => format!("it accepts our {kind} authentication"),
    }));
    let mut query = Query::of("Observation");
    let mut sample = match across {
        Ok(sample) => {
            findings.push(polling(client).await);
            sample
        }
        Err(error) => {
            findings.push(Finding::Lacks(
                format!("{error} across patients, so each is polled alone"),
                "use a roster or a Group, and set `categories`",
            ));
            query = client
                .settings
                .categories
                .iter()
                .take(1)
                .fold(query, |query, category| query.with("category", category));
            Vec::new()
        }
    };
    let Some(patient) = patient.or_else(|| sample.iter().find_map(|found| found.header.patient.clone())) else {
        findings.push(Finding::Lacks(
            "there is no patient to try a search by patient with".to_owned(),
            "give --roster or --cohort",
        ));
        return Some(sample);
    };
    match client.sample(&query.with("patient", &patient), SAMPLE).await {
        Ok(found) if found.iter().all(|found| found.header.patient.as_ref() == Some(&patient)) => {
            findings.push(Finding::Works("Observations can be searched by patient".to_owned()));
            sample = if sample.is_empty() { found } else { sample };
        }
        Ok(_) => findings.push(Finding::Lacks(
            "it ignores `patient`, so each history is read from all Observations".to_owned(),
            "have that search parameter enabled",
        )),
        Err(error) => findings.push(failure(&error)),
    }
    other_resources(client, &patient, findings).await;
    findings.extend([deletions(source).await, first_load(source)]);
    Some(sample)
}

async fn polling(client: &fhir::Client) -> Finding {
    let none_newer = Query::of("Observation").updated_since("2999-01-01T00:00:00Z".parse().ok());
    match client.sample(&none_newer, 1).await.is_ok_and(|found| found.is_empty()) {
        true => Finding::Works("Observations can be polled by _lastUpdated".to_owned()),
        false => Finding::Lacks(
            "it ignores _lastUpdated, so each poll reads every Observation".to_owned(),
            "have that search parameter enabled",
        ),
    }
}

/// What else we read of a patient.
async fn other_resources(client: &fhir::Client, patient: &str, findings: &mut Vec<Finding>) {
    let others = [
        ("Patient", "merges and deaths are then not seen; give sex and birth_date in the roster"),
        ("QuestionnaireResponse", "record symptoms as Observations"),
        ("Specimen", "hemolysis and clots are then known only from a result's own notes"),
        ("MedicationAdministration", "doses are then not seen; give the start and the regimen in the roster"),
        ("MedicationRequest", "oral drugs are then known only where they are recorded as dispensed or given"),
        ("Procedure", "give the start of treatment in the roster"),
    ];
    for (kind, instead) in others {
        let read = if kind == "Patient" {
            client.read_patient(patient).await.map(drop)
        } else {
            client.sample(&Query::of(kind).with("patient", patient), 1).await.map(drop)
        };
        findings.push(read.map_or_else(
            |error| Finding::Lacks(error.to_string(), instead),
            |()| Finding::Works(format!("{kind} can be read")),
        ));
    }
}

async fn deletions(source: &Server) -> Finding {
    let has_history = source.capabilities.offers("Observation", "history-type")
        && source.client.deletions("Observation", Some(jiff::Timestamp::now())).await.is_ok();
    match has_history {
        true => Finding::Works("deletions show in its history".to_owned()),
        false => Finding::Lacks(
            "it has no history, so a deletion may be seen only at the next full reading".to_owned(),
            "shorten `reread_interval`",
        ),
    }
}

fn first_load(source: &Server) -> Finding {
    let way = if source.capabilities.exports { "$export for a Group or for all, else by search" } else { "search" };
    Finding::Works(format!("a first load goes by {way}"))
}

async fn subscribing(source: &Server, config: &Config) -> Finding {
    const INSTEAD: &str = "results then come within `poll_interval`";
    if !source.capabilities.offers("Subscription", "create") {
        return Finding::Lacks("it offers no Subscription".to_owned(), INSTEAD);
    }
    match source.styles(config.service.topic.as_deref()).await {
        Ok((styles, _)) if styles.is_empty() => {
            Finding::Lacks("it has no topic for Observations".to_owned(), "name one as `topic`")
        }
        Ok(_) if config.service.public_url.is_none() && !source.client.is_local() => {
            Finding::Lacks("it has no way to reach us".to_owned(), "give --public-url")
        }
        Ok((styles, _)) => Finding::Works(format!(
            "`serve` would subscribe by {}",
            styles.iter().map(ToString::to_string).collect::<Vec<_>>().join(", else by ")
        )),
        Err(error) => Finding::Lacks(error.to_string(), INSTEAD),
    }
}

fn mapping(site: &Site, sample: &[Found]) -> Finding {
    let (mut charts, mut summary) = (Charts::default(), Summary::default());
    sample.iter().for_each(|found| {
        site.intake().read(&found.json, Origin { name: "the sample", line: 1 }, |record| charts.add(record))
    });
    charts.finish().iter().for_each(|chart| summary.add(&site.assessor().assess(chart, jiff::Timestamp::now())));
    let text = summary.text(crate::text::Lang::En);
    match summary.graded {
        0 if summary.total() == 0 => {
            Finding::Lacks("there are no results to try".to_owned(), "check again once there are")
        }
        0 => Finding::Lacks(format!("of a sample, nothing is graded: {text}"), "map the site's codes with --codes"),
        _ => Finding::Works(format!("a sample: {text}")),
    }
}

async fn writes(target: &Server, findings: &mut Vec<Finding>) {
    for kind in ["AdverseEvent", "Device", "Flag", "Provenance"] {
        const ELSEWHERE: &str = "name a server that does with --write-to";
        let nothing_tagged = Query::of(kind).with("_tag", Tag::Id.token("none"));
        let ignores_tags = target.client.sample(&nothing_tagged, 1).await.is_ok_and(|found| !found.is_empty());
        findings.push(match (target.takes(kind).await, kind) {
            (Err(error), _) => failure(&error),
            (Ok(false), "AdverseEvent" | "Device") => Finding::Fails(format!("it takes no {kind}"), ELSEWHERE),
            (Ok(false), _) => Finding::Lacks(format!("it takes no {kind}"), ELSEWHERE),
            (Ok(true), _) if ignores_tags => Finding::Lacks(
                format!("it ignores _tag, so finding our {kind}s reads them all"),
                "have that search parameter enabled",
            ),
            (Ok(true), _) => {
                Finding::Works(format!("it has {kind}, and does not list it as read-only; no write was tried"))
            }
        });
    }
    findings.push(match target.capabilities.transactions {
        true => Finding::Works("it says that it takes transactions".to_owned()),
        false => Finding::Lacks(
            "it lists no transactions, or runs them as batches, so an event and its Provenance are written apart"
                .to_owned(),
            "set `transactions = true` if it has them",
        ),
    });
}
