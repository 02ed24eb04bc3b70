//! The real program against Helios, with validation enforced, in each version of FHIR.

use serde_json::{Value, json};

use crate::support::program::{Process, becomes, free_port, until};
use crate::support::scenario::{deletion_scenario, platelet_scenario};
use crate::support::server::*;
use crate::support::*;

fn serve(server: &Server, folder: &Folder, poll_interval: &str, port: u16) -> Process {
    folder.write("toxgrade.toml", "[service]\nretry_pause = '250ms'");
    let arguments = format!(
        "serve --fhir {} --cohort all --config toxgrade.toml --listen 127.0.0.1:{port} --poll-interval {poll_interval}",
        server.url
    );
    let before = folder.read("log").matches("caught up").count();
    let process = folder.spawn(&mut folder.command(&arguments), "log");
    until("it has caught up", || (folder.read("log").matches("caught up").count() > before).then_some(()));
    until("it has subscribed or given up", || {
        ["subscribed by", "polling only"].iter().any(|line| folder.read("log").contains(line)).then_some(())
    });
    process
}

/// Returns the Subscription's status.
fn scenario(version: &str, poll_interval: &str) -> Value {
    let (server, folder, port) = (Server::helios(version), Folder::new(), free_port());
    server.put_patients(&["p"]);
    let mut service = serve(&server, &folder, poll_interval, port);
    platelet_scenario(&server);
    assert!(service.stop("TERM").success());
    let _restarted = serve(&server, &folder, poll_interval, port);
    deletion_scenario(&server);
    assert_eq!(server.all("Subscription").len(), 1);
    assert_eq!(server.all("Provenance").len(), 7);

    let mut broken = server.all("AdverseEvent").remove(0);
    broken["actuality"] = json!("perhaps");
    let url = format!("{}/AdverseEvent/{}", server.url, broken["id"].as_str().unwrap());
    assert!(http("PUT", &url, &[], &broken).unwrap().0 >= 400, "validation is not enforced");
    let questionnaire = folder.run(&format!("questionnaire --lang ja --fhir-version {version}")).succeeded().out;
    server.put_resource(&questionnaire.parse().unwrap());
    until("the Subscription settles", || {
        Some(server.all("Subscription")[0]["status"].take()).filter(|status| status != "requested")
    })
}

#[test]
#[ignore = "needs Helios"]
fn r4() {
    // Polling is too slow to explain any step, the deletions included.
    assert_eq!(scenario("R4", "1h"), "active");
}

#[test]
#[ignore = "needs Helios"]
fn r4b() {
    // On R4B Helios fires only for R5's shape, which its own validation refuses, so this falls back to polling.
    assert_eq!(scenario("R4B", "500ms"), "off");
}

#[test]
#[ignore = "needs Helios"]
fn r5() {
    assert_eq!(scenario("R5", "1h"), "active");
}

#[test]
#[ignore = "needs Helios"]
fn a_burst_that_overflows_the_servers_queue_is_graded_whole() {
    let (server, folder) = (Server::helios("R4"), Folder::new());
    let patients: Vec<_> = (0..10).map(|number| format!("p{number}")).collect();
    server.put_patients(&patients.iter().map(String::as_str).collect::<Vec<_>>());
    let _service = serve(&server, &folder, "2s", free_port());
    let burst: Vec<Value> = (0..300_u16)
        .map(|n| {
            platelets(if n < 290 { "70" } else { "20" })
                .id(&format!("b{n}"))
                .of(&patients[usize::from(n % 10)])
                .on(1 + (n / 10) as u8)
                .0
        })
        .collect();
    server.put_all(&burst);
    let graded = || {
        let lines = folder.audit("toxgrade.db.audit.jsonl");
        lines
            .iter()
            .filter(|line| line["event"] == "graded" && line["grade"].is_number())
            .map(|line| line["observation"].to_string())
            .collect::<std::collections::BTreeSet<_>>()
            .len()
    };
    becomes(graded, 300);
    becomes(|| server.events(), ["4 ongoing"; 10]);
}
