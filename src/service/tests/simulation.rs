//! Random histories under random faults and mishaps. Afterwards the server must hold just what `grade` computes offline.
//!
//! A seed fixes the history and the odds of each fault; how the threads interleave still varies. Set
//! `TOXGRADE_SEEDS` to a range such as `0..5000` to run others.

use std::collections::BTreeSet;

use fastrand::Rng;
use futures_util::StreamExt;

use super::*;
use crate::assess::{Charts, Concern, Level};
use crate::intake::Origin;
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

/// A patient's records, the name of a term or a watch, the level reached and the results from then on.
type Due = (Vec<String>, String, Level, Vec<String>);

/// Each event and active Flag without its id, and the results that must have alerted.
fn offline(rig: &Rig) -> (BTreeSet<String>, Vec<Due>) {
    let mut charts = Charts::default();
    for resource in ["Patient", "Observation"].into_iter().flat_map(|kind| rig.sandbox.all(kind)) {
        rig.site.intake().read(&resource.to_string(), Origin { name: "", line: 1 }, |record| charts.add(record));
    }
    let (mut wanted, mut due, destination) = (BTreeSet::new(), Vec::new(), Destination::new(Release::R4));
    for chart in charts.finish() {
        let records: Vec<_> = chart.patient.iter().chain(&chart.replaced).cloned().collect();
        if !records.iter().any(|record| rig.site.roster.patients.contains_key(record)) {
            continue;
        }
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
                    due.push((records.clone(), name, sign.level, results.collect()));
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
    let was_sent = |(records, term, level, results): &&Due| {
        received
            .iter()
            .filter(|alert| {
                alert["kind"] != "withdrawn"
                    && records.iter().any(|record| alert["patient"] == *record)
                    && alert["text"].as_str().unwrap().contains(term)
            })
            .any(|alert| {
                alert["grade"].as_u64() >= Some(level.grade().number().into())
                    && results.iter().any(|result| alert["time"] == *result || alert["observation"] == *result)
            })
    };
    due.iter().find(|due| !was_sent(due)).map(|due| format!("no alert for {due:?}"))
}

/// What befalls the hospital in a run, besides the faults.
#[derive(Clone, Copy, PartialEq)]
enum Mishap {
    MergeOrUnmerge,
    ServerClock,
    OurClock,
    BackUpOrRestore,
    DroppedTags,
    RefusedRead,
}

type Restore = Box<dyn FnOnce(&Sandbox) + Send>;

/// What earlier mishaps leave for later ones.
#[derive(Default)]
struct Hospital {
    /// In hours, the next last.
    server_clock_steps: Vec<i64>,
    our_hours_ahead: i64,
    restore: Option<Restore>,
}

impl Hospital {
    /// Says whether the manual then has the service restarted with `--reread`.
    fn suffer(&mut self, mishap: Mishap, rig: &Rig, random: &mut Rng) -> bool {
        let server_clock = rig.sandbox.server().faults.clock.clone();
        match mishap {
            Mishap::MergeOrUnmerge => merge_or_unmerge(rig, random),
            // It never goes forward once it has gone back: what it stamped between would show in no poll.
            Mishap::ServerClock => {
                server_clock.step(SignedDuration::from_hours(self.server_clock_steps.pop().unwrap_or(0)))
            }
            Mishap::OurClock => self.set_our_clock(rig, random.choice([-80, -1, 0, 9, 80]).unwrap()),
            Mishap::BackUpOrRestore => match self.restore.take() {
                None => self.restore = Some(Box::new(rig.sandbox.back_up())),
                Some(restore) => {
                    restore(&rig.sandbox);
                    server_clock.step(SignedDuration::from_secs(2));
                    return true;
                }
            },
            Mishap::DroppedTags => {
                let held: Vec<_> = ["AdverseEvent", "Flag"].into_iter().flat_map(|kind| rig.held(kind)).collect();
                random
                    .choice(held)
                    .iter()
                    .for_each(|held| rig.sandbox.edit(&held.reference(), |resource| resource["meta"] = json!({})));
            }
            // Nothing grades it, so it does not matter whether it was read before.
            Mishap::RefusedRead => {
                rig.sandbox.server().faults.forbidden = vec!["Observation/sealed".to_owned()];
                rig.put(result("sealed", "a", "75622-1", 1, "1", 200));
                return random.bool();
            }
        }
        false
    }

    fn set_our_clock(&mut self, rig: &Rig, hours_ahead: i64) {
        rig.clock
            .step(SignedDuration::from_hours(hours_ahead - std::mem::replace(&mut self.our_hours_ahead, hours_ahead)));
    }
}

/// The link may be on either record, and the results may be moved before or after it is set, or not at all.
fn merge_or_unmerge(rig: &Rig, random: &mut Rng) {
    let mut records = ["a", "b", "outsider"];
    random.shuffle(&mut records);
    let [old, survivor, _] = records;
    let link = match random.u8(0..5) {
        0 | 1 => return records[..2].iter().for_each(|record| rig.put(patient(record, None))),
        2 => patient(survivor, Some(("replaces", old))),
        _ => patient(old, Some(("replaced-by", survivor))),
    };
    let is_theirs = |result: &Value| result["subject"]["reference"] == format!("Patient/{old}");
    let mut writes: Vec<_> =
        rig.sandbox.all("Observation").into_iter().filter(is_theirs).map(|result| of(survivor, result)).collect();
    writes.truncate(if random.bool() { usize::MAX } else { 0 });
    writes.insert(random.usize(..=writes.len()), link);
    writes.into_iter().for_each(|resource| rig.put(resource));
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
    rig.config.service.cut_every = random.choice([1, 32]).unwrap();
    ["a", "b", "outsider"].into_iter().for_each(|id| rig.put(patient(id, None)));
    for (id, hours) in [("sealed", 200), ("old1", 150), ("old2", 99), ("old3", 97), ("old4", 95)] {
        let value = random.choice([40, 100, 250]).unwrap();
        rig.put(if id == "sealed" { result(id, "a", "75622-1", 1, "1", hours) } else { platelets(id, value, hours) });
    }
    // A mishap has histories read again, which would hide what a broken poll misses. So many runs have none.
    let all = [
        Mishap::MergeOrUnmerge,
        Mishap::ServerClock,
        Mishap::OurClock,
        Mishap::BackUpOrRestore,
        Mishap::DroppedTags,
        Mishap::RefusedRead,
    ];
    let mishaps: Vec<_> = all.into_iter().filter(|_| broken == Broken::Nothing && random.u8(0..4) == 0).collect();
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
    if broken != Broken::Nothing {
        // Only the faults that show it up.
        let faults = &mut rig.sandbox.server().faults;
        (faults.errors, faults.dropped_notifications) = (0, 100);
        faults.lost_answers = if broken == Broken::Idempotence { 50 } else { 0 };
        // A poll passes over a result only if the skew outlasts a step, which on a busy machine is long.
        faults.commit_skew = if broken == Broken::Overlap { SKEW * 20 } else { SKEW };
    }
    let start = async |reread| loop {
        if let Ok(running) = rig.start_with(Options { reread, ..Options::default() }).await {
            break running;
        }
    };
    let (mut running, mut hospital) = (start(false).await, Hospital::default());
    hospital.server_clock_steps = random.choice([vec![-9, 9], vec![-9]]).unwrap();
    for _ in 0..STEPS {
        let id = format!("r{}", random.u8(0..10));
        match random.u8(0..20) {
            0..=1 => rig.delete(&format!("Observation/{id}")),
            2 => {
                running.kill().await;
                rig.put(random_result(&mut random, &id));
                running = start(false).await;
            }
            3..=8 if !mishaps.is_empty() => {
                if hospital.suffer(*random.choice(&mishaps).unwrap(), &rig, &mut random) {
                    running.kill().await;
                    running = start(true).await;
                }
            }
            _ => rig.put(random_result(&mut random, &id)),
        }
        tokio::time::sleep(Duration::from_millis(random.u64(0..25))).await;
        // On a busy machine the service would otherwise do little before the faults end.
        if broken != Broken::Nothing {
            drop(tokio::time::timeout(Duration::from_secs(5), running.service.caught_up(&running.stop, drop)).await);
        }
    }

    // The faults end, but nothing more is written and no history is read again: what was missed stays missed.
    running.kill().await;
    hospital.set_our_clock(&rig, 0);
    let Faults { ignores_guards, forbidden, clock, .. } = rig.sandbox.server().faults.clone();
    rig.sandbox.server().faults = Faults { ignores_guards, forbidden, clock, ..Faults::default() };
    rig.received.lock().unwrap().1 = 0;
    match tokio::time::timeout(Duration::from_secs(60), rig.sync_with(Options::default())).await {
        Ok(Ok(())) => {}
        failure => {
            rig.folder.disable_cleanup(broken == Broken::Nothing);
            return Some(format!("it did not catch up: {failure:?} in {}", rig.folder.path().display()));
        }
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
    let failures = failures(seeds("TOXGRADE_SEEDS", 0..200), Broken::Nothing).await;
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
