//! `sync` and `serve` against a server.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use crate::input::{Input, panel_result};
use crate::support::program::{Process, free_port, until};
use crate::support::server::{Postgres, Server};
use crate::support::{Folder, platelets};
use crate::usage::{cpu_of, measure, memory_of};

const LOAD: usize = 100_000;
const LIVE_PATIENTS: usize = 2000;
const PER_SECOND: u32 = 200;

/// The default rate limit protects a hospital's server, and would be all that these measure.
fn command(folder: &Folder, server: &Server, arguments: &str) -> Command {
    folder.write("config.toml", "[fhir]\nmax_per_second = 100000\n");
    folder.command(&format!("{arguments} --config config.toml --fhir {}", server.url))
}

/// Starts replicas that all name the first as their endpoint, and waits until they have caught up.
pub fn serve(folder: &Folder, server: &Server, replicas: usize, arguments: &str) -> Vec<Process> {
    let ports: Vec<_> = (0..replicas).map(|_| free_port()).collect();
    let start = |port| {
        let own = format!("serve --listen 127.0.0.1:{port} --public-url http://127.0.0.1:{} {arguments}", ports[0]);
        folder.spawn(&mut command(folder, server, &own), "log")
    };
    let processes = ports.iter().map(start).collect();
    while folder.read("log").matches("caught up").count() < replicas {
        std::thread::sleep(Duration::from_millis(100));
    }
    server.await_subscription();
    processes
}

/// The sandbox's requests while some work is done, by kind.
pub fn requests(server: &Server, work: impl FnOnce()) -> BTreeMap<String, u64> {
    let counts = || serde_json::from_value(server.send("GET", "$requests", &Value::Null)).unwrap();
    let before: BTreeMap<String, u64> = counts();
    work();
    let mut after: BTreeMap<String, u64> = counts();
    after.iter_mut().for_each(|(kind, count)| *count -= before.get(kind).unwrap_or(&0));
    after.retain(|kind, count| *count > 0 && !["GET $requests", "PUT Observation"].contains(&kind.as_str()));
    after
}

pub fn roster(patients: usize) -> Folder {
    let (folder, rows) = (Folder::new(), (0..patients).map(|number| format!("p{number},2026-01-10\n")));
    folder.write("roster.csv", format!("patient,start\n{}", rows.collect::<String>()));
    folder
}

fn count(patient: usize, value: &str, day: u8) -> Value {
    platelets(value).id(&format!("p{patient}-{day}")).of(&format!("p{patient}")).on(day).0
}

fn loaded(input: &Input) -> (Server, Folder) {
    let server = Server::sandbox();
    input.put(&server, LOAD, false);
    (server, input.folder(LOAD))
}

pub fn first_load(input: &Input) {
    let (server, folder) = loaded(input);
    let sync =
        || println!("  {LOAD} Observations: {}", measure(&mut command(&folder, &server, "sync --roster roster.csv")));
    let made = requests(&server, sync);
    println!("  {:.4} requests for each: {made:?}", made.values().sum::<u64>() as f64 / LOAD as f64);
}

pub fn first_load_on_sekmet(input: &Input) {
    first_load_on(&Server::sekmet(""), &input.first(5000), 5000);
}

pub fn first_load_on_hapi(input: &Input) {
    first_load_on(&Server::optimised_hapi(), &input.first(7500), 7500);
}

/// The server has two sets of patients with so many results each. Loading the first warms it up.
fn first_load_on(server: &Server, input: &Input, count: usize) {
    let roster = input.folder(2 * count).read("roster.csv");
    let (header, rows) = roster.split_once('\n').unwrap();
    let patients = rows.lines().filter_map(|row| Some(row.strip_prefix("Patient/")?.split_once(',')?.0));
    server.put_patients(&patients.collect::<Vec<_>>());
    input.put(server, 2 * count, false);
    // A poll goes back over the last moments, and would bring the results a second time.
    std::thread::sleep(Duration::from_secs(2));
    server.put(&platelets("200").without("subject"));
    for (set, state) in [("Patient/0-", "cold"), ("Patient/1-", "warm")] {
        let (folder, own) = (Folder::new(), rows.lines().filter(|row| row.starts_with(set)));
        folder.write("roster.csv", [header].into_iter().chain(own).collect::<Vec<_>>().join("\n"));
        let mut sync = command(&folder, server, "sync --roster roster.csv");
        folder.write("config.toml", folder.read("config.toml") + "[service]\noverlap = \"1s\"\n");
        let before = cpu_of(server.process.0.id());
        let (used, theirs) = (measure(&mut sync), cpu_of(server.process.0.id()) - before);
        let share = 100.0 * used.cpu / theirs;
        println!("  {count} Observations, {state}: {used}; the server {theirs:.2} s CPU; ours is {share:.1}% of that");
    }
}

/// Sends one result for each patient, at a steady rate, and waits for the service to finish.
fn stream(server: &Server, value: &str, day: u8) {
    let started = Instant::now();
    for patient in 0..LIVE_PATIENTS {
        let due = Duration::from_secs(1) * patient as u32 / PER_SECOND;
        std::thread::sleep(due.saturating_sub(started.elapsed()));
        server.put_resource(&count(patient, value, day));
    }
    println!("  sent {:.0} a second", LIVE_PATIENTS as f64 / started.elapsed().as_secs_f64());
    std::thread::sleep(Duration::from_secs(5));
}

/// Both times are the server's own: when it stored the result, and when the AdverseEvent.
fn live_on(state: &str, replicas: usize) {
    let (server, folder) = (Server::sandbox(), roster(LIVE_PATIENTS));
    server.put_all(&(0..LIVE_PATIENTS).map(|patient| count(patient, "200", 9)).collect::<Vec<_>>());
    let _running = serve(&folder, &server, replicas, &format!("--roster roster.csv --state {state}"));
    let made = requests(&server, || stream(&server, "60", 12));
    let stamps = |kind| -> BTreeMap<String, i64> {
        let stamp = |one: &Value| one["meta"]["lastUpdated"].as_str().unwrap().parse::<Timestamp>().unwrap();
        server.all(kind).iter().map(|one| (one["subject"].to_string(), stamp(one).as_millisecond())).collect()
    };
    let events =
        until("every event is written", || Some(stamps("AdverseEvent")).filter(|all| all.len() == LIVE_PATIENTS));
    let mut delays: Vec<_> = stamps("Observation").iter().map(|(patient, sent)| events[patient] - sent).collect();
    delays.sort_unstable();
    let [median, high] = [50, 99].map(|percent| delays[delays.len() * percent / 100]);
    println!(
        "  {LIVE_PATIENTS} results that each make an event: median {median} ms, 99th percentile {high} ms; {made:?}"
    );
    println!("  {LIVE_PATIENTS} that change nothing: {:?}", requests(&server, || stream(&server, "61", 13)));
}

pub fn live(_: &Input) {
    live_on("store.db", 1);
}

/// The CPU time of a live result, in milliseconds, for patients who each have so many. `back` gives the hours of each
/// before now, and `analytes` how many of the panel are measured.
fn live_cost(earlier: usize, analytes: usize, back: fn(usize) -> usize) -> f64 {
    const PATIENTS: usize = 8;
    const EACH: usize = 12;
    let (server, folder, now) = (Server::sandbox(), Folder::new(), Timestamp::now());
    let mut random = fastrand::Rng::with_seed(1);
    let mut result = |patient: usize, id: String, analyte: usize, ago: SignedDuration| {
        panel_result(analyte, &mut random)
            .id(&format!("p{patient}-{id}"))
            .of(&format!("p{patient}"))
            .at(&(now - ago).to_string())
            .0
    };
    for patient in 0..PATIENTS {
        let one = |number| {
            result(patient, format!("{number}"), number % analytes, SignedDuration::from_hours(1 + back(number) as i64))
        };
        server.put_all(&(0..earlier).map(one).collect::<Vec<_>>());
    }
    let running = serve(&folder, &server, 1, "--cohort all --poll-interval 1h");
    let before = cpu_of(running[0].0.id());
    for number in 0..PATIENTS * EACH {
        let ago = SignedDuration::from_secs((PATIENTS * EACH - number) as i64 * 30);
        server.put_resource(&result(number % PATIENTS, format!("live{number}"), number / PATIENTS % analytes, ago));
        std::thread::sleep(Duration::from_millis(50));
    }
    std::thread::sleep(Duration::from_secs(1));
    (cpu_of(running[0].0.id()) - before) * 1000.0 / (PATIENTS * EACH) as f64
}

pub fn long_history(_: &Input) {
    let daily: fn(usize) -> usize = |number| number / 6 * 24;
    for (name, analytes, back) in [("a panel of 6 each day", 6, daily), ("platelets each hour", 1, |number| number)] {
        let [short, long] = [100, 10_000].map(|earlier| live_cost(earlier, analytes, back));
        println!("  {name}: {short:.1} ms CPU after 100, {long:.1} ms after 10000; {:.2} times", long / short);
    }
}

pub fn replicas(input: &Input) {
    for replicas in [1, 3] {
        let ((server, folder), database) = (loaded(input), Postgres::start());
        let started = Instant::now();
        drop(serve(&folder, &server, replicas, &format!("--roster roster.csv --state {}", database.url())));
        println!("  {replicas} replicas: first load of {LOAD} in {:.1} s", started.elapsed().as_secs_f64());
        drop(database);
        let database = Postgres::start();
        live_on(&database.url(), replicas);
    }
}

pub fn idle(_: &Input) {
    let (server, folder) = (Server::sandbox(), roster(10_000));
    server.put_all(&(0..10_000).map(|patient| count(patient, "60", 12)).collect::<Vec<_>>());
    let running = serve(&folder, &server, 1, "--roster roster.csv");
    let (process, before) = (running[0].0.id(), cpu_of(running[0].0.id()));
    let after_a_minute = |_| {
        std::thread::sleep(Duration::from_secs(60));
        format!("{:.1}", memory_of(process))
    };
    let memory: Vec<_> = (0..15).map(after_a_minute).collect();
    println!("  10000 patients, MiB each minute: {}; {:.1} s CPU", memory.join(" "), cpu_of(process) - before);
}
