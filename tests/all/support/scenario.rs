//! What the tests do on more than one server.

use std::io::BufRead;
use std::process::Command;

use serde_json::{Value, json};

use super::program::{Process, becomes, until};
use super::server::{Server, offline_episodes};
use super::{Folder, platelets, reference};

pub const ONE_PATIENT: &str = "patient,start\np,2026-01-10\n";

/// With `p` in the roster, and an `outsider` who is not.
pub fn site_on(server: Server) -> (Server, Folder) {
    let folder = Folder::new();
    server.put_patients(&["p", "outsider"]);
    folder.write("roster.csv", ONE_PATIENT);
    (server, folder)
}

/// With polling too slow to explain anything.
pub fn serve(server: &Server, folder: &Folder, port: u16) -> Command {
    folder.command(&format!(
        "serve --fhir {} --roster roster.csv --listen 127.0.0.1:{port} --poll-interval 1h",
        server.url
    ))
}

pub fn start(server: &Server, folder: &Folder, command: &mut Command) -> Process {
    let before = folder.read("log").matches("caught up").count();
    let process = folder.spawn(command, "log");
    server.await_subscription();
    until("the service has caught up", || (folder.read("log").matches("caught up").count() > before).then_some(()));
    process
}

/// Creates, worsens, corrects, resolves and deletes, for `Patient/p` on a server that a service watches.
pub fn platelet_scenario(server: &Server) {
    server.put(&platelets("60").id("first").on(12));
    becomes(|| server.events(), ["2 ongoing"]);
    let id = server.all("AdverseEvent")[0]["id"].clone();
    server.put(&platelets("20").id("second").on(14));
    becomes(|| server.events(), ["4 ongoing"]);
    server.put(&platelets("40").id("second").on(14).with("status", "corrected"));
    becomes(|| server.events(), ["3 ongoing"]);
    server.put(&platelets("200").id("third").on(20));
    becomes(|| server.events(), ["3 resolved"]);
    server.put(&platelets("200").id("third").on(20).with("status", "entered-in-error"));
    becomes(|| server.events(), ["3 ongoing"]);
    assert_eq!(server.all("AdverseEvent")[0]["id"], id);
}

/// Deletes the scenario's results: the event falls to grade 2, and is then retracted.
pub fn deletion_scenario(server: &Server) {
    server.send("DELETE", "Observation/second", &Value::Null);
    becomes(|| server.events(), ["2 ongoing"]);
    server.send("DELETE", "Observation/first", &Value::Null);
    becomes(|| server.events(), ["2 entered-in-error"]);
    assert_eq!(server.all("Flag").iter().map(|flag| &flag["status"]).collect::<Vec<_>>(), ["inactive"]);
}

/// A whole patient of MIMIC gets the episodes that `grade` finds, and a new store rewrites none.
pub fn mimic_scenario(server: &Server) {
    const PATIENT: &str = "mimic-10037928";
    let folder = Folder::new();
    let lines = std::io::BufReader::new(flate2::read::GzDecoder::new(
        std::fs::File::open(reference("data/mimic-labs/Observation.ndjson.gz")).unwrap(),
    ))
    .lines();
    let lines: Vec<_> = lines.map(Result::unwrap).filter(|line| line.contains(PATIENT)).collect();
    assert_eq!(lines.len(), 2372);
    server.put_patients(&[PATIENT]);
    server.put_all(&lines.iter().map(|line| line.parse().unwrap()).collect::<Vec<_>>());
    folder.write("results.ndjson", lines.join("\n"));
    folder.write("roster.csv", format!("patient,start\n{PATIENT},2174-11-17\n"));

    let offline =
        folder.run("grade results.ndjson --roster roster.csv --emit episodes --format ndjson").succeeded().rows();
    let sync = format!("sync --fhir {} --roster roster.csv", server.url);
    folder.run(&sync).succeeded();
    assert!(offline.len() > 20);
    assert_eq!(server.episodes(), offline_episodes(&offline));

    let before = server.versions();
    folder.run(&format!("{sync} --state another.db")).succeeded();
    assert_eq!(server.versions(), before, "a new store made new versions");
}

/// A clinician judges the one event that `platelet_scenario` leaves, and a new result then changes it.
pub fn edit_scenario(server: &Server) {
    let mut event = server.all("AdverseEvent").remove(0);
    let judgement = json!({"text": "serious, said the clinician"});
    event["seriousness"] = judgement.clone();
    server.put_resource(&event);
    server.put(&platelets("10").id("after-the-edit").on(21));
    becomes(|| server.events(), ["4 ongoing"]);
    assert_eq!(server.all("AdverseEvent")[0]["seriousness"], judgement);
}
