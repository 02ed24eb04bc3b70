//! Random histories under random faults. Afterwards the server must hold just what `grade` computes offline.
//!
//! A seed fixes the history and the odds of each fault; how the threads interleave still varies. Set
//! `TOXGRADE_SEEDS` to a range such as `0..5000` to run others.

use std::collections::BTreeSet;

use fastrand::Rng;
use futures_util::StreamExt;

use super::*;
use crate::assess::{Concern, Level};
use crate::resources::{Destination, Release};
use crate::sandbox::Faults;

const STEPS: usize = 24;
const SKEW: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, PartialEq)]
enum Broken {
    Nothing,
    /// Polls do not go back.
    Overlap,
    /// A write is not checked against what the server has before it is repeated.
    Idempotence,
}

fn random_result(random: &mut Rng, id: &str) -> Value {
    let (patient, hours) = (
        random.choice(["a", "a", "a", "b", "b", "outsider"]).unwrap(),
        random.choice([120, 90, 60, 50, 50, 40, 30, 20, 10]).unwrap(),
    );
    let mut result = match random.u8(0..8) {
        0 => result(id, patient, "8310-5", random.choice([37, 39]).unwrap(), "Cel", hours),
        1 | 2 => result(id, patient, "751-8", random.choice([300, 800, 3000]).unwrap(), "/uL", hours),
        _ => result(id, patient, "777-3", random.choice([5, 10, 40, 60, 100, 250, 250]).unwrap(), "10*9/L", hours),
    };
    result["status"] = json!(if random.u8(0..8) == 0 { "entered-in-error" } else { "final" });
    result
}

/// A patient, the name of a term or a watch, the level reached and the results from then on.
type Due = (String, String, Level, Vec<String>);

/// Each event and active Flag without its id, and the results that must have alerted.
fn offline(rig: &Rig) -> (BTreeSet<String>, Vec<Due>) {
    let resources: Vec<_> = rig.sandbox.all("Observation").iter().map(|one| (String::new(), one.to_string())).collect();
    let (mut wanted, mut due, destination) = (BTreeSet::new(), Vec::new(), Destination::new(Release::R4));
    for patient in ["Patient/a", "Patient/b"] {
        let chart = rig.site.chart(patient, [], resources.iter().map(|(name, body)| (name, body)));
        let assessment = rig.site.assessor().assess(&chart, Timestamp::now());
        let flags = assessment.flags();
        let plan = rig.site.author(&destination).plan(&assessment, &flags, &[]).unwrap();
        wanted.extend(plan.changes.iter().map(|change| content(&change.resource)));
        for flag in &flags {
            for (at, sign) in flag.signs.iter().enumerate() {
                if sign.repeats.is_none() && sign.point.at.to_string() > hours_ago(72) {
                    // A result that comes late needs no alert where a later one, as bad, has had its own.
                    let since = flag.signs[at..].iter().filter(|later| later.period == sign.period);
                    let results =
                        since.flat_map(|later| [later.point.at.to_string(), later.point.row.evidence.reference()]);
                    let name = match flag.concern {
                        Concern::Term(term) => format!("{}: grade", term.label.name),
                        Concern::Watch(watch, _) => watch.label.name.clone(),
                    };
                    due.push((patient.to_owned(), name, sign.level, results.collect()));
                }
            }
        }
    }
    (wanted, due)
}

fn content(held: &Held) -> String {
    let evidence: Vec<_> =
        held.links().into_iter().map(|link| if link.starts_with("Observation/") { link } else { "an event" }).collect();
    json!([
        held.kind(),
        held.json()["subject"],
        held.json()["event"],
        held.json()["code"],
        held.json()["period"],
        held.onset(),
        held.end(),
        held.grade(),
        held.json()["severity"],
        held.state(),
        held.note(),
        evidence
    ])
    .to_string()
}

/// What is wrong with the server, or with the alerts, if anything.
fn fault(rig: &Rig) -> Option<String> {
    let (wanted, due) = offline(rig);
    let standing = ["AdverseEvent", "Flag"]
        .into_iter()
        .flat_map(|kind| rig.held(kind))
        .filter(|held| !held.is_retracted() && held.state() != "inactive");
    let mut held: Vec<_> = standing.map(|held| content(&held)).collect();
    held.sort();
    if !held.iter().eq(&wanted) {
        return Some(format!("the server has\n{}\ninstead of\n{}", held.join("\n"), Vec::from_iter(wanted).join("\n")));
    }
    let received: Vec<Value> = rig.received.lock().unwrap().0.iter().map(|body| body["data"].clone()).collect();
    let was_sent = |(patient, term, level, results): &&Due| {
        received
            .iter()
            .filter(|alert| {
                alert["kind"] != "withdrawn"
                    && alert["patient"] == *patient
                    && alert["text"].as_str().unwrap().contains(term)
            })
            .any(|alert| {
                alert["grade"].as_u64() >= Some(level.grade().number().into())
                    && results.iter().any(|result| alert["time"] == *result || alert["observation"] == *result)
            })
    };
    due.iter().find(|due| !was_sent(due)).map(|due| format!("no alert for {due:?}"))
}

async fn simulate(seed: u64, broken: Broken) -> Option<String> {
    let mut random = Rng::with_seed(seed);
    let mut odds = |percent| random.u8(0..100) < percent;
    let dialect = Dialect {
        software: "HAPI",
        pings: odds(10),
        client_ids: odds(75) && broken != Broken::Idempotence,
        transactions: odds(80),
        sorts: odds(85),
        largest_page: if odds(60) { 3 } else { 50 },
        ..Dialect::default()
    };
    let mut rig = Rig::with(dialect).await;
    rig.config.service.poll_interval = SignedDuration::from_millis(60);
    rig.config.service.retry_pause = SignedDuration::from_millis(20);
    rig.config.service.overlap =
        if broken == Broken::Overlap { SignedDuration::ZERO } else { (SKEW * 2).try_into().unwrap() };
    rig.config.fhir.timeout = SignedDuration::from_secs(5);
    rig.received.lock().unwrap().1 = 30;
    rig.sandbox.server().faults = Faults {
        random: random.fork(),
        errors: random.choice([0, 5, 20]).unwrap(),
        lost_answers: random.choice([0, 10, 30]).unwrap(),
        dropped_notifications: random.choice([0, 30, 100]).unwrap(),
        repeated_notifications: 20,
        jitter: Duration::from_millis(random.u64(0..4)),
        commit_skew: SKEW,
        clock_step: Duration::from_millis(random.choice([1, 100]).unwrap()),
        ignores_guards: broken == Broken::Idempotence,
        ..Faults::default()
    };
    let start = async || loop {
        if let Ok(running) = rig.start().await {
            break running;
        }
    };
    let mut running = start().await;
    for _ in 0..STEPS {
        let id = format!("r{}", random.u8(0..10));
        match random.u8(0..20) {
            0..=1 => rig.delete(&format!("Observation/{id}")),
            2 => {
                running.kill().await;
                rig.put(random_result(&mut random, &id));
                running = start().await;
            }
            _ => rig.put(random_result(&mut random, &id)),
        }
        tokio::time::sleep(Duration::from_millis(random.u64(0..25))).await;
    }

    // The faults end, but nothing more is written and no history is read again: what was missed stays missed.
    running.kill().await;
    let ignores_guards = rig.sandbox.server().faults.ignores_guards;
    rig.sandbox.server().faults = Faults { ignores_guards, ..Faults::default() };
    rig.received.lock().unwrap().1 = 0;
    if let Err(error) = rig.sync_with(Options::default()).await {
        return Some(error.to_string());
    }
    let before = rig.versions();
    let fault = fault(&rig).or(match rig.sync_with(Options::default()).await {
        Ok(()) => (rig.versions() != before).then(|| "a second sync wrote something".to_owned()),
        Err(error) => Some(error.to_string()),
    })?;
    rig.folder.disable_cleanup(broken == Broken::Nothing);
    Some(format!("{fault}\nthe store and the audit log are in {}", rig.folder.path().display()))
}

/// Each seed that failed, with why.
async fn failures(seeds: std::ops::Range<u64>, broken: Broken) -> Vec<(u64, String)> {
    let run = |seed| async move { tokio::spawn(simulate(seed, broken)).await.unwrap().map(|fault| (seed, fault)) };
    futures_util::stream::iter(seeds).map(run).buffer_unordered(4).filter_map(async |failure| failure).collect().await
}

#[tokio::test(flavor = "multi_thread")]
async fn under_faults_nothing_is_lost_and_nothing_doubled() {
    let seeds = std::env::var("TOXGRADE_SEEDS").unwrap_or_else(|_| "0..200".to_owned());
    let (first, last) = seeds.split_once("..").unwrap();
    let failures = failures(first.parse().unwrap()..last.parse().unwrap(), Broken::Nothing).await;
    assert!(
        failures.is_empty(),
        "{}",
        failures.iter().map(|(seed, fault)| format!("seed {seed}: {fault}\n")).collect::<String>()
    );
}

async fn finds(broken: Broken) -> bool {
    for first in (0..200).step_by(8) {
        if failures(first..first + 8, broken).await.iter().any(|(_, fault)| fault.starts_with("the server has")) {
            return true;
        }
    }
    false
}

#[tokio::test(flavor = "multi_thread")]
async fn it_notices_a_poll_without_overlap() {
    assert!(finds(Broken::Overlap).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn it_notices_a_write_that_is_not_idempotent() {
    assert!(finds(Broken::Idempotence).await);
}
