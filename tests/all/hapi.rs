//! The real program against HAPI's JPA server.

use serde_json::{Value, json};

use crate::support::program::{Process, becomes, free_port, until};
use crate::support::scenario::*;
use crate::support::server::*;
use crate::support::treatment::{alt, injected};
use crate::support::*;

/// HAPI calls a Subscription active a moment before it fires, and no poll would make up for that here.
fn start_notified(server: &Server, folder: &Folder) -> Process {
    let service = start(server, folder, &mut serve(server, folder, free_port()));
    let notified = || folder.read("toxgrade.db.audit.jsonl").matches(r#""notified""#).count();
    let before = notified();
    until("a notification comes", || {
        server.put(&platelets(&fastrand::u16(200..400).to_string()).id("knock").of("outsider"));
        std::thread::sleep(std::time::Duration::from_millis(500));
        (notified() > before).then_some(())
    });
    service
}

fn sync(server: &Server, folder: &Folder, options: &str) -> String {
    folder.run(&format!("sync --fhir {} --roster roster.csv {options}", server.url)).succeeded().err
}

fn offline(server: &Server, folder: &Folder) -> Vec<String> {
    folder.write("all.json", json!(server.all("Observation")).to_string());
    let rows = folder.run("grade all.json --roster roster.csv --emit episodes --format ndjson").succeeded().rows();
    offline_episodes(&rows)
}

/// By notifications alone, through a restart. Results are deleted although our resources tell of them.
fn course(version: &str) {
    let (server, folder) = site_on(Server::hapi(version));
    let mut service = start_notified(&server, &folder);
    platelet_scenario(&server);
    assert!(service.stop("TERM").success());
    let _restarted = start_notified(&server, &folder);
    edit_scenario(&server);
    server.send("DELETE", "Observation/after-the-edit", &Value::Null);
    deletion_scenario(&server);

    assert_eq!(server.all("Subscription").len(), 1);
    assert!(json!(server.all("Provenance")).to_string().contains(r#""value":"Observation/second/_history/2""#));
    assert!(!folder.read("log").contains("WARN"));
    // It would send a notification again and again, if it could not read our answer.
    let references: Vec<_> =
        folder.audit("toxgrade.db.audit.jsonl").iter().map(|line| line["references"].clone()).collect();
    assert_eq!(references.iter().filter(|named| **named == json!(["Observation/first"])).count(), 2);

    let before = server.versions();
    sync(&server, &folder, "--state another.db");
    assert_eq!(server.versions(), before, "a new store made new versions");
}

#[test]
#[ignore = "needs HAPI"]
fn a_course_an_edit_and_deletions_on_r4() {
    course("R4");
}

#[test]
#[ignore = "needs HAPI"]
fn a_course_an_edit_and_deletions_on_r5_by_a_topic() {
    course("R5");
}

#[test]
#[ignore = "needs HAPI and the reference data"]
fn a_whole_mimic_patient_gets_the_episodes_that_grade_finds() {
    mimic_scenario(&Server::hapi("R4"));
}

#[test]
#[ignore = "needs HAPI"]
fn a_group_is_loaded_once_by_its_export() {
    let (server, folder) = site_on(Server::hapi("R4"));
    server.put_patients(&["q"]);
    let members = ["p", "q"].map(|id| json!({"entity": {"reference": format!("Patient/{id}")}}));
    server.put_resource(
        &json!({"resourceType": "Group", "id": "g", "type": "person", "actual": true, "member": members}),
    );
    for (patient, count) in [("outsider", "10"), ("p", "60"), ("q", "40")] {
        server.put(&platelets(count).id(patient).of(patient));
    }
    let log = sync(&server, &folder, "--cohort Group/g");
    assert!(!log.contains("WARN"), "{log}");
    assert_eq!(server.events(), ["2 ongoing", "3 ongoing"]);
    let count = |start: &str, part: &str| {
        server.requests().iter().filter(|(request, _)| request.starts_with(start) && request.contains(part)).count()
    };
    let histories = || count("GET /Observation?", "patient=");
    assert_eq!([count("GET /Group/g/$export", ""), histories(), count("DELETE /$export", "")], [1, 0, 1]);
    sync(&server, &folder, "--cohort Group/g --reread");
    assert_eq!([count("GET /Group/g/$export", ""), histories()], [1, 2]);
}

#[test]
#[ignore = "needs HAPI"]
fn hapis_own_merge_keeps_the_event_and_the_survivor_is_monitored() {
    let (server, folder) = site_on(Server::hapi("R4"));
    server.put(&platelets("40").id("first").on(12));
    sync(&server, &folder, "");
    let id = server.all("AdverseEvent")[0]["id"].clone();
    let patient = |name, id| json!({"name": name, "valueReference": {"reference": format!("Patient/{id}")}});
    let both = [patient("source-resource", "p"), patient("target-resource", "outsider")];
    server.send("POST", "Patient/$hapi.fhir.merge", &json!({"resourceType": "Parameters", "parameter": both}));
    server.put(&platelets("20").id("second").of("outsider").on(14));
    sync(&server, &folder, "");
    let events = server.all("AdverseEvent");
    assert_eq!((server.events(), &events[0]["id"]), (vec!["4 ongoing".to_owned()], &id));
    assert_eq!(events[0]["subject"]["reference"], "Patient/outsider");
    assert!(!folder.read("toxgrade.db.audit.jsonl").contains("entered-in-error"));

    let before = server.versions();
    sync(&server, &folder, "--state another.db");
    assert_eq!(server.versions(), before);
}

#[test]
#[ignore = "needs HAPI"]
fn a_burst_with_a_kill_ends_as_grade_has_it_and_the_search_cache_hides_nothing() {
    let (server, folder) = site_on(Server::hapi("R4"));
    let patients: Vec<_> = (0..20).map(|number| format!("p{number}")).collect();
    server.put_patients(&patients.iter().map(String::as_str).collect::<Vec<_>>());
    let rows: String = patients.iter().map(|id| format!("{id},2026-01-01\n")).collect();
    folder.write("roster.csv", format!("patient,start\n{rows}outsider,2026-01-01"));
    let mut random = fastrand::Rng::with_seed(1);
    let result = |number: usize| {
        let at = format!("2026-01-{:02}T{:02}:00:00Z", 2 + number / 40, 8 + number / 20 % 2 * 8);
        let count = platelets(random.choice(["10", "40", "60", "100", "250", "250"]).unwrap());
        count.id(&format!("r{number}")).of(&patients[number % 20]).at(&at).0
    };
    let burst: Vec<_> = (0..1000).map(result).collect();

    let mut service = start_notified(&server, &folder);
    std::thread::scope(|scope| {
        scope.spawn(|| server.put_all(&burst));
        let audit = || folder.read("toxgrade.db.audit.jsonl");
        until("it is writing", || audit().contains(r#""written""#).then_some(()));
        service.stop("KILL");
    });
    let expected = offline(&server, &folder);
    assert!(expected.len() > 100 && server.episodes() != expected);
    sync(&server, &folder, "");
    assert_eq!(server.episodes(), expected);

    // With no new result, each poll asks the very same. HAPI answers that from its cache, unless told not to.
    sync(&server, &folder, "");
    let polls = || {
        server
            .requests()
            .into_iter()
            .rev()
            .map(|(request, _)| request)
            .filter(|request| request.starts_with("GET /Observation?") && request.contains("=ge"))
    };
    let url = format!("{}{}", server.url, &polls().next().unwrap()["GET ".len()..]);
    let is_found = || http("GET", &url, &[], &Value::Null).unwrap().1.to_string().contains("latest");
    assert!(!is_found());
    server.put(&platelets("10").id("latest").of("outsider").on(30));
    assert!(!is_found(), "the cache is off");
    sync(&server, &folder, "");
    assert!(polls().take(5).any(|poll| url.ends_with(&poll["GET ".len()..])));
    becomes(|| server.episodes().len(), expected.len() + 1);
}

#[test]
#[ignore = "needs Java and Maven"]
fn doses_decide_which_liver_test_alerts_and_which_cycle_an_event_is_in() {
    let (server, folder) = site_on(Server::hapi("R4"));
    let receiver = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let days_ago = |days: i64| format!("{:.0}", jiff::Timestamp::now() - jiff::SignedDuration::from_hours(24 * days));
    folder.write("roster.csv", format!("patient,start\np,{0}\noutsider,{0}\n", days_ago(51)));
    folder.write("regimens.csv", "regimen,kind,value,days\nCARBO,cycle,,21\nCARBO,drug,L01XA02,\n");
    let arguments = format!(
        "serve --fhir {} --roster roster.csv --regimens regimens.csv --listen 127.0.0.1:0 --poll-interval 500ms",
        server.url
    );
    let mut command = folder.command(&arguments);
    command.env("TOXGRADE_ALERT_URL", format!("http://{}/", receiver.local_addr().unwrap()));
    let _service = start(&server, &folder, command.env("TOXGRADE_ALERT_SECRET", "whsec_c2l4dGVlbiBieXRlcyBvciBtb3Jl"));

    let carboplatin = |id, days| injected(0, "4291403A1088").id(id).at(&days_ago(days));
    let has_cycle = |text: &str| server.all("AdverseEvent").iter().any(|event| event.to_string().contains(text));
    server.put(&carboplatin("first", 50));
    server.put(&alt(0, "130").id("after-carboplatin").at(&days_ago(1)));
    until("the event is in the first cycle", || has_cycle("CARBO, cycle 1, day 50").then_some(()));
    server.put(&carboplatin("late", 22));
    until("a late dose begins the second", || has_cycle("CARBO, cycle 2, day 22").then_some(()));
    server.put(&carboplatin("late", 22).with("status", "entered-in-error"));
    until("its retraction undoes that", || has_cycle("CARBO, cycle 1, day 50").then_some(()));

    server.put(&injected(0, "4291427A3024").id("nivolumab").of("outsider").at(&days_ago(20)));
    server.put(&alt(0, "130").id("after-nivolumab").of("outsider").at(&days_ago(1)));
    let first_alert: Value = receive(&receiver).1.parse().unwrap();
    assert_eq!(
        (&first_alert["data"]["observation"], &first_alert["data"]["grade"]),
        (&json!("Observation/after-nivolumab"), &json!(2))
    );
    becomes(
        || Vec::from_iter(server.all("Flag").iter().map(|flag| flag["subject"]["reference"].clone())),
        [json!("Patient/outsider")],
    );
}
