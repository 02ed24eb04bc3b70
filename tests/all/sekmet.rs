//! The real program against sekmet, a third party's R4 server.

use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::support::program::{becomes, finish, free_port, until};
use crate::support::scenario::*;
use crate::support::server::*;
use crate::support::*;

fn site() -> (Server, Folder) {
    site_on(Server::sekmet(""))
}

#[test]
#[ignore = "needs sekmet"]
fn a_platelet_course_is_one_event_kept_true_by_notifications() {
    let ((server, folder), port) = (site(), free_port());
    let mut service = start(&server, &folder, &mut serve(&server, &folder, port));
    server.put(&platelets("10").id("elsewhere").of("outsider"));
    platelet_scenario(&server);
    assert!(service.stop("TERM").success());
    assert_eq!(server.all("Provenance").len(), 5);
    assert!(!folder.read("toxgrade.db.audit.jsonl").contains("outsider"));

    let before = server.versions();
    for _ in 0..2 {
        folder.run(&format!("sync --fhir {} --roster roster.csv", server.url)).succeeded();
        assert_eq!(server.versions(), before);
    }
    let _restarted = start(&server, &folder, &mut serve(&server, &folder, port));
    assert_eq!(server.all("Subscription").len(), 1);
    server.put(&platelets("180").id("fourth").on(25));
    becomes(|| server.events(), ["3 resolved"]);
}

#[test]
#[ignore = "needs sekmet and the reference data"]
fn a_whole_mimic_patient_gets_the_episodes_that_grade_finds() {
    mimic_scenario(&Server::sekmet(""));
}

#[test]
#[ignore = "needs sekmet"]
fn the_offline_bundle_is_accepted_as_it_is_and_then_adopted() {
    let (server, folder) = site();
    let results = [platelets("20").id("a").on(12), platelets("90").id("b").on(14)];
    results.iter().for_each(|one| server.put(one));
    folder.write("results.json", json!(results.map(|one| one.0)).to_string());
    server.send("POST", "", &folder.run("grade results.json --roster roster.csv --emit fhir").succeeded().rows()[0]);
    assert_eq!(server.events(), ["4 recovering"]);
    let before = server.versions();
    folder.run(&format!("sync --fhir {} --roster roster.csv", server.url)).succeeded();
    assert_eq!(server.versions(), before);
}

#[test]
#[ignore = "needs sekmet"]
fn diarrhea_is_one_event_and_a_response_to_our_questionnaire_makes_another() {
    let (server, folder) = site();
    let _service = start(
        &server,
        &folder,
        &mut folder.command(&format!(
            "serve --fhir {} --roster roster.csv --listen 127.0.0.1:0 --poll-interval 1s",
            server.url
        )),
    );
    for (day, stools, expected) in [(12, 5, "2 ongoing"), (13, 8, "3 ongoing"), (18, 0, "3 resolved")] {
        server.put(
            &coded(concept(SNOMED, "62315008"))
                .id(&format!("day-{day}"))
                .on(day)
                .findings(&format!("stools-over-baseline={stools}")),
        );
        becomes(|| server.events(), [expected]);
    }

    let questionnaire: Value = folder.run("questionnaire nausea").succeeded().out.parse().unwrap();
    server.put_resource(&questionnaire);
    let asked = |text: &str| {
        list(&questionnaire["item"][0]["item"]).find(|item| item["text"].as_str().unwrap().starts_with(text)).unwrap()["linkId"].clone()
    };
    let answers =
        ["Present", "Eats less"].map(|text| json!({"linkId": asked(text), "answer": [{"valueBoolean": true}]}));
    server.put_resource(&json!({
        "resourceType": "QuestionnaireResponse", "id": "r", "questionnaire": questionnaire["url"], "status": "completed",
        "subject": {"reference": "Patient/p"}, "authored": "2026-01-19T09:00:00Z",
        "item": [{"linkId": questionnaire["item"][0]["linkId"], "item": answers}],
    }));
    becomes(|| server.events(), ["2 ongoing", "3 resolved"]);
}

const KEY: &str = "thirty-two bytes of test secret!";

fn alert_to(command: &mut Command, port: u16) -> &mut Command {
    command
        .env("TOXGRADE_ALERT_URL", format!("http://127.0.0.1:{port}/hook"))
        .env("TOXGRADE_ALERT_SECRET", format!("whsec_{}", STANDARD.encode(KEY)))
}

fn assert_signed(headers: &std::collections::BTreeMap<String, String>, body: &str) {
    // Verified as Standard Webhooks describes it, by another implementation of HMAC.
    let signed = format!("{}.{}.{body}", headers["webhook-id"], headers["webhook-timestamp"]);
    let digest = finish(Command::new("openssl").args(["dgst", "-sha256", "-r", "-hmac", KEY]), signed.as_bytes())
        .succeeded()
        .out;
    assert_eq!(headers["webhook-signature"], format!("v1,{}", STANDARD.encode(hex::decode(&digest[..64]).unwrap())));
}

fn hours_ago(hours: i64) -> String {
    format!("{:.0}", jiff::Timestamp::now() - jiff::SignedDuration::from_hours(hours))
}

#[test]
#[ignore = "needs sekmet and openssl"]
fn dangers_that_a_grade_does_not_show_each_send_a_signed_alert_under_both_policies() {
    for policy in ["trial", "care"] {
        let ((server, folder), receiver) = (site(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let mut command = serve(&server, &folder, free_port());
        let _service = start(
            &server,
            &folder,
            alert_to(command.args(["--policy", policy]), receiver.local_addr().unwrap().port()),
        );
        let potassium = attention::potassium;
        let steps = [
            (attention::neutrophils("0.2", 0), 31, Some(json!([4, null]))),
            (attention::fever("39.5", 0), 1, Some(json!([2, "neutropenic-fever"]))),
            (lab("10839-9", "50", "ng/mL").range("", "0.04"), 1, Some(json!([1, "critical-troponin"]))),
            (attention::hemoglobin("7.9"), 20, Some(json!([3, null]))),
            (attention::hemoglobin("3.5"), 1, Some(json!([3, "critical-hemoglobin"]))),
            (potassium("7.2"), -8760, Some(json!([4, null]))),
            (potassium("4.1"), 3, None),
            (potassium("7.8"), 1, Some(json!([4, null]))),
        ];
        for (step, (result, age, expected)) in steps.into_iter().enumerate() {
            server.put(&result.id(&format!("r{step}")).at(&hours_ago(age)));
            let Some(expected) = expected else { continue };
            let (headers, body) = receive(&receiver);
            assert_signed(&headers, &body);
            let alert = body.parse::<Value>().unwrap()["data"].take();
            assert_eq!(
                (&alert["observation"], json!([alert["grade"], alert["watch"]])),
                (&json!(format!("Observation/r{step}")), expected)
            );
        }
        becomes(
            || {
                server
                    .all("Flag")
                    .iter()
                    .filter(|flag| attention::key(flag).starts_with("watch:") && flag["status"] == "active")
                    .count()
            },
            3,
        );
    }
}

#[test]
#[ignore = "needs sekmet and openssl"]
fn severe_neutropenia_is_flagged_and_its_alert_outlives_a_restart() {
    let ((server, folder), port, hook) = (site(), free_port(), free_port());
    let mut command = serve(&server, &folder, port);
    alert_to(&mut command, hook);
    let mut service = start(&server, &folder, &mut command);
    let neutrophils =
        |value, id, hours: i64| lab("751-8", value, "10*9/L").range("1.8", "7.7").id(id).at(&hours_ago(hours));
    let flags =
        || server.all("Flag").iter().map(|flag| flag["status"].as_str().unwrap().to_owned()).collect::<Vec<_>>();
    let deliveries =
        |how: &str| folder.audit("toxgrade.db.audit.jsonl").iter().filter(|line| line["delivery"] == how).count();

    server.put(&neutrophils("0.3", "nadir", 3));
    becomes(flags, ["active"]);
    until("a try has failed, with the receiver down", || (deliveries("failed") > 0).then_some(()));
    service.stop("KILL");
    let receiver = std::net::TcpListener::bind(("127.0.0.1", hook)).unwrap();
    let _restarted = folder.spawn(&mut command, "log");
    let (headers, body) = receive(&receiver);

    assert_signed(&headers, &body);
    let (alert, event) = (
        body.parse::<Value>().unwrap(),
        format!("AdverseEvent/{}", server.all("AdverseEvent")[0]["id"].as_str().unwrap()),
    );
    assert_eq!(alert["type"], "toxicity.flagged");
    assert_eq!(
        [&alert["data"]["grade"], &alert["data"]["meddra"], &alert["data"]["adverse_event"]],
        [&json!(4), &json!("10029366"), &json!(event)]
    );
    let details: Vec<_> =
        list(&server.all("Flag")[0]["extension"]).map(|detail| detail["valueReference"]["reference"].clone()).collect();
    assert_eq!(details, ["Observation/nadir", &event]);

    until("it has caught up again", || (folder.read("log").matches("caught up").count() > 1).then_some(()));
    server.put(&neutrophils("0.2", "again", 2));
    server.put(&neutrophils("2.5", "recovered", 1));
    becomes(flags, ["inactive"]);
    assert_eq!(deliveries("sent"), 1);
    assert!(receiver.accept().is_err(), "a second alert came");
}

/// With its words, since a port or a time can have the digits too.
const UNAUTHORIZED: &str = "401 Unauthorized";

/// sekmet issues tokens that last three seconds, and takes nothing else from us.
fn smart(key: &str) {
    let folder = Folder::new();
    finish(
        Command::new("openssl")
            .args(["genpkey", "-algorithm"])
            .args(key.split(' '))
            .arg("-out")
            .arg(folder.path("key.pem")),
        b"",
    )
    .succeeded();
    let jwks: Value = folder.run("jwks --key key.pem").succeeded().out.parse().unwrap();
    assert!(jwks["keys"][0].get("d").is_none());
    let auth = json!({"types": ["smart", "bearer"], "tokens": [TEST_TOKEN], "token_lifetime": 3, "smart_clients": [{"client_id": "toxgrade", "jwks": jwks}]});
    let server = Server::sekmet(&format!("server_auth: {auth}"));
    server.put_patients(&["p"]);
    folder.write("roster.csv", ONE_PATIENT);
    let connection = format!("--fhir {} --roster roster.csv", server.url);
    assert!(folder.run(&format!("sync {connection}")).message().contains(UNAUTHORIZED));

    let connection = format!("{connection} --client-id toxgrade --key key.pem");
    assert!(folder.run(&format!("check {connection}")).succeeded().out.contains("accepts our smart authentication"));
    let port = free_port();
    let _service = start(
        &server,
        &folder,
        &mut folder.command(&format!("serve {connection} --listen 127.0.0.1:{port} --poll-interval 1s")),
    );
    platelet_scenario(&server);
    std::thread::sleep(std::time::Duration::from_secs(4));
    deletion_scenario(&server);
    assert!(!folder.read("log").contains(UNAUTHORIZED), "{}", folder.read("log"));
}

#[test]
#[ignore = "needs sekmet and openssl"]
fn smart_with_es384_outlasts_its_tokens() {
    smart("EC -pkeyopt ec_paramgen_curve:P-384");
}

#[test]
#[ignore = "needs sekmet and openssl"]
fn smart_with_rs384_outlasts_its_tokens() {
    smart("RSA -pkeyopt rsa_keygen_bits:2048");
}

#[test]
#[ignore = "needs sekmet"]
fn a_client_secret_a_bearer_token_and_a_password_each_let_us_in() {
    let clients = json!([{"client_id": "toxgrade", "client_secret": "client-s3cret"}]);
    let auth = json!({"types": ["smart", "bearer", "basic"], "tokens": [TEST_TOKEN], "users": {"lab": "pass-s3cret"}, "smart_clients": clients});
    let (server, folder) = (Server::sekmet(&format!("server_auth: {auth}")), Folder::new());
    server.put_patients(&["p"]);
    folder.write("roster.csv", ONE_PATIENT);
    for (auth, secret, count, expected) in [
        ("client_id = 'toxgrade'", "client-s3cret", "70", "2 ongoing"),
        ("", TEST_TOKEN, "40", "3 ongoing"),
        ("username = 'lab'", "pass-s3cret", "10", "4 ongoing"),
    ] {
        server.put(&platelets(count));
        folder.write("toxgrade.toml", format!("[fhir.auth]\n{auth}"));
        let mut sync =
            folder.command(&format!("sync --fhir {} --roster roster.csv --config toxgrade.toml", server.url));
        assert!(finish(sync.env("TOXGRADE_FHIR_SECRET", "wrong"), b"").message().contains(UNAUTHORIZED));
        let log = finish(sync.env("TOXGRADE_FHIR_SECRET", secret).env("TOXGRADE_LOG", "trace"), b"").succeeded().err;
        assert_eq!(server.events(), [expected]);
        assert!(
            !log.contains(secret)
                && !log.contains("Patient/")
                && !folder.read("toxgrade.db.audit.jsonl").contains(secret)
        );
    }
}

#[test]
#[ignore = "needs sekmet"]
fn a_backport_topic_notifies_and_a_subscription_in_error_is_revived() {
    let (server, folder) = site();
    let topic = "urn:example:results";
    let url = |name| format!("http://hl7.org/fhir/5.0/StructureDefinition/extension-SubscriptionTopic.{name}");
    let trigger =
        json!([{"url": "resource", "valueUri": "Observation"}, {"url": "supportedInteraction", "valueCode": "create"}]);
    server.put_resource(&json!({
        "resourceType": "Basic", "id": "results", "code": concept("http://hl7.org/fhir/fhir-types", "SubscriptionTopic"),
        "extension": [{"url": url("url"), "valueUri": topic}, {"url": url("resourceTrigger"), "extension": trigger}],
    }));
    folder.write("toxgrade.toml", format!("[service]\ntopic = '{topic}'\nupkeep_interval = '300ms'"));
    let _service = start(&server, &folder, serve(&server, &folder, free_port()).args(["--config", "toxgrade.toml"]));
    let mut subscription = server.all("Subscription").remove(0);
    assert_eq!(subscription["criteria"], topic);
    subscription["status"] = json!("error");
    server.put_resource(&subscription);
    server.await_subscription();
    server.put(&platelets("60"));
    becomes(|| server.events(), ["2 ongoing"]);
    assert_eq!(server.all("Subscription").len(), 1);
}

#[test]
#[ignore = "needs sekmet"]
fn a_group_is_first_loaded_by_export() {
    let (server, folder) = site();
    server.put_resource(&json!({"resourceType": "Group", "id": "g", "type": "person", "actual": true, "member": [{"entity": {"reference": "Patient/p"}}]}));
    server.put(&platelets("60"));
    server.put(&platelets("10").id("elsewhere").of("outsider"));
    let log = folder.run(&format!("sync --fhir {} --cohort Group/g", server.url)).succeeded().err;
    assert!(log.contains("of the export") && !log.contains("WARN"), "{log}");
    assert_eq!(server.events(), ["2 ongoing"]);
}

#[test]
#[ignore = "needs sekmet"]
fn a_roster_of_record_numbers_monitors_the_right_patients() {
    let (server, folder) = site();
    let patients = [
        ("one", "urn:mrn", "0000001"),
        ("insured", "urn:insurance", "0000001"),
        ("twin-a", "urn:mrn", "0000002"),
        ("twin-b", "urn:mrn", "0000002"),
        ("four", "urn:ward", "4"),
    ];
    for (id, system, number) in patients {
        server.put_resource(
            &json!({"resourceType": "Patient", "id": id, "identifier": [{"system": system, "value": number}]}),
        );
        server.put(&platelets("20").id(id).of(id));
    }
    folder.write(
        "numbers.csv",
        "identifier,start\n0000001,2026-01-10\n0000002,2026-01-10\n0000003,2026-01-10\nurn:ward|4,2026-01-10\n",
    );
    let options = format!("--fhir {} --roster numbers.csv --identifier-system urn:mrn", server.url);
    let checked = folder.run(&format!("check {options}"));
    assert!(!checked.ok);
    for line in
        ["urn:mrn|0000002 matches 2 patients", "urn:mrn|0000003 matches no patient", "2 record numbers of the roster"]
    {
        assert!(checked.out.contains(line), "{line}: {}", checked.out);
    }
    let log = folder.run(&format!("sync {options}")).succeeded().err;
    let mut subjects: Vec<_> =
        server.all("AdverseEvent").iter().map(|event| event["subject"]["reference"].to_string()).collect();
    subjects.sort();
    assert_eq!(subjects, ["\"Patient/four\"", "\"Patient/one\""]);
    assert!(log.contains("line 3 of the roster") && log.contains("line 4 of the roster"), "{log}");
    assert!(![log, folder.read("toxgrade.db"), folder.read("toxgrade.db.audit.jsonl")].concat().contains("0000002"));
    assert!(folder.run("explain Observation/one").succeeded().out.contains("start of treatment: 2026-01-10"));
}
