//! Each kind of resource that we write, held against FHIR and HL7's guide to adverse events by HL7's validator.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::program::{finish, free_port, tool, until};
use crate::support::scenario::{site_on, start};
use crate::support::server::{Event, Server, list};
use crate::support::*;

/// Each warning that what we write gets: a part of its text, and why it stays.
const WARNINGS: [(&str, &str); 7] = [
    ("dom-6", "A narrative is only advised, and ours would go stale when a person edits the resource."),
    ("CodeSystem is unknown", "MedDRA, R5's types and our own codes are not there to check offline."),
    ("Unknown code in fragment CodeSystem", "Of NCIt there are only the guide's codes, which lack CDISC's actions."),
    ("codeSystem 'http://snomed.info/sct'", "Nor is SNOMED CT."),
    (
        "by Bundle resolution rules",
        "A relative reference to an entry that is PUT resolves on the server, whatever its fullUrl.",
    ),
    ("allowed for this version = e:SubscriptionTopic", "The Backport puts a topic's elements on a Basic."),
    ("backport-subscription", "No package has the Backport's profile."),
];

/// What the service sends to HAPI over a course that has a watch, an overdue test, a retraction, a local scale and a death.
fn sent_to_hapi(version: &str) -> Vec<Value> {
    let (server, folder) = site_on(Server::hapi(version));
    server.put_resource(&json!({"resourceType": "ResearchStudy", "id": "trial", "status": "active"}));
    folder.write("roster.csv", "patient,start,study,regimen\np,2026-01-10,trial,A\n");
    folder.write("regimens.csv", "regimen,kind,value,days\nA,cycle,,21\nA,monitor,sodium,7\nA,monitor,platelets,7\n");
    let sodium = lab("2951-2", "118", "mmol/L").id("sodium");
    let results = [
        platelets("5").id("a").on(12),
        platelets("200").id("b"),
        report("keratosis-and-fissures").id("local"),
        report("pneumonitis").id("death").findings("death"),
        lab("10839-9", "50", "ng/mL").range("", "0.04").id("troponin"),
        sodium.clone(),
    ];
    results.iter().for_each(|result| server.put(result));
    let mappings = repository("config/japan/mappings.toml");
    let grading = format!("--roster roster.csv --regimens regimens.csv --lang ja --mappings {}", mappings.display());
    let arguments = format!("serve --fhir {} --listen 127.0.0.1:0 --poll-interval 500ms {grading}", server.url);
    let _service = start(&server, &folder, &mut folder.command(&arguments));
    server.put(&sodium.with("status", "entered-in-error"));
    until("one of five events is retracted", || {
        let events = server.all("AdverseEvent");
        (events.len() == 5 && events.iter().any(|event| Event(event).state() == "entered-in-error")).then_some(())
    });

    folder.write("results.json", json!(results.map(|result| result.0)).to_string());
    let printed = [
        format!("grade results.json --emit fhir --fhir-version {version} {grading}"),
        format!("questionnaire irae --fhir-version {version}"),
        format!("questionnaire nausea fatigue pain --lang ja --fhir-version {version}"),
    ];
    let printed = printed.map(|arguments| folder.run(&arguments).succeeded().out.parse().unwrap());
    server.requests().into_iter().map(|(_, body)| body).filter(Value::is_object).chain(printed).collect()
}

/// The Subscription, and any topic, in the form that another server gets.
fn subscribing_to(server: Server) -> Vec<Value> {
    let (server, folder) = site_on(server);
    folder.write("toxgrade.toml", "[service]\nretry_pause = '250ms'");
    let arguments =
        format!("serve --fhir {} --cohort all --config toxgrade.toml --listen 127.0.0.1:{}", server.url, free_port());
    let _service = start(&server, &folder, &mut folder.command(&arguments));
    let mut resources = [server.all("Subscription"), server.all("Basic")].concat();
    // These are the server's.
    resources
        .iter_mut()
        .for_each(|resource| resource["meta"].as_object_mut().unwrap().retain(|key, _| key == "profile"));
    resources.iter_mut().for_each(|resource| resource.as_object_mut().unwrap().retain(|_, value| *value != json!({})));
    resources
}

#[derive(Debug)]
struct Message {
    /// Of the resource, from 0.
    place: usize,
    severity: String,
    text: String,
}

/// The guide, and a fragment of NCIt with the codes in its value sets. No required binding can be met without that.
fn with_its_part_of_ncit(guide: &str) -> String {
    const NCIT: &str = "http://ncicb.nci.nih.gov/xml/owl/EVS/Thesaurus.owl";
    let resources: Vec<Value> = guide.lines().map(|line| line.parse().unwrap()).collect();
    let included =
        resources.iter().flat_map(|one| list(&one["compose"]["include"])).filter(|one| one["system"] == NCIT);
    let codes: BTreeSet<_> =
        included.flat_map(|one| list(&one["concept"])).filter_map(|one| one["code"].as_str()).collect();
    let concepts: Value = codes.into_iter().map(|code| json!({"code": code})).collect();
    let ncit = json!({"resourceType": "CodeSystem", "url": NCIT, "status": "active", "content": "fragment", "concept": concepts});
    format!("{}\n{ncit}\n", guide.trim_end())
}

/// The grades of HL7's draft guide to CTCAE, which is in no package. A Questionnaire's options need their system known.
fn codex_grades() -> Value {
    let concepts: Value = (0..=5).map(|grade| json!({"code": grade.to_string()})).collect();
    let url = "http://hl7.org/fhir/us/ctcae/CodeSystem/ctcae-grade-code-system";
    json!({"resourceType": "CodeSystem", "url": url, "status": "draft", "content": "complete", "concept": concepts})
}

fn validate(version: &str, resources: &[Value]) -> Vec<Message> {
    let (folder, hapi) = (Folder::new(), tool(&["system", "hapi"], "hapi"));
    let guide = reference(&format!("terminology/ae-research-ig/{}.ndjson", version.to_lowercase()));
    let guide = with_its_part_of_ncit(&std::fs::read_to_string(guide).unwrap());
    let guide = folder.write("guide.ndjson", format!("{guide}{}\n", codex_grades()));
    let input = folder.write("resources.ndjson", resources.iter().map(|one| format!("{one}\n")).collect::<String>());
    let mut java = Command::new("java");
    java.args([
        "-XX:TieredStopAtLevel=1",
        "-Dfile.encoding=UTF-8",
        "-cp",
        &format!("{0}/classes:{0}/lib/*", hapi.display()),
    ]);
    let output =
        finish(java.args(["Validate", version]).args([guide, hapi.join("xver/other/xver-paths-5.0.json"), input]), b"")
            .succeeded()
            .out;
    let message = |line: &str| {
        let [number, severity, text] = line.splitn(3, '\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        Message { place: number.parse::<usize>().unwrap() - 1, severity: severity.to_owned(), text: text.to_owned() }
    };
    output.lines().map(message).collect()
}

/// The errors, and the warnings that we do not expect.
fn unlisted(messages: &[Message]) -> Vec<String> {
    let is_listed = |message: &Message| {
        message.severity == "information"
            || (message.severity == "warning" && WARNINGS.iter().any(|(text, _)| message.text.contains(text)))
    };
    let others: BTreeSet<_> = messages
        .iter()
        .filter(|message| !is_listed(message))
        .map(|one| format!("{} {}", one.severity, one.text))
        .collect();
    others.into_iter().collect()
}

pub fn faults(version: &str, resources: &[Value]) -> Vec<String> {
    unlisted(&validate(version, resources))
}

/// A resource, or the resources of a Bundle.
fn unpack(resource: &Value) -> Vec<&Value> {
    list(&resource["entry"]).map(|entry| &entry["resource"]).chain([resource]).collect()
}

fn check(version: &str, mut resources: Vec<Value>, topic: &str) {
    let all: Vec<Value> = resources.iter().flat_map(unpack).cloned().collect();
    let kinds: BTreeSet<_> = all.iter().map(|one| one["resourceType"].as_str().unwrap()).collect();
    let expected = ["AdverseEvent", "Bundle", "Device", "Flag", "Provenance", "Questionnaire", "Subscription", topic];
    assert_eq!(kinds, expected.into());
    assert!(json!(all).to_string().contains("urn:toxgrade:watch"));

    let event = all.iter().find(|one| one["resourceType"] == "AdverseEvent").unwrap();
    let (mut misspelt, mut mistyped) = (event.clone(), event.clone());
    let grade = &event["extension"][0]["url"];
    misspelt["extension"][0]["url"] = json!(format!("{}s", grade.as_str().unwrap()));
    mistyped["extension"][0] = json!({"url": grade, "valueInteger": 3});
    let ours = resources.len();
    resources.extend([misspelt, mistyped]);

    let (messages, of_broken): (Vec<_>, Vec<_>) =
        validate(version, &resources).into_iter().partition(|message| message.place < ours);
    for (place, words) in [(ours, "could not be found so is not allowed here"), (ours + 1, "but found type integer")] {
        let is_it =
            |message: &Message| message.place == place && message.severity == "error" && message.text.contains(words);
        assert!(of_broken.iter().any(is_it), "{of_broken:#?}");
    }
    let others = unlisted(&messages);
    assert!(others.is_empty(), "{others:#?}");
}

#[test]
#[ignore = "needs HAPI, Helios, Medplum's packages and the reference data"]
fn r4() {
    let resources = [sent_to_hapi("R4"), subscribing_to(Server::helios("R4")), subscribing_to(Server::medplum(50_000))];
    check("R4", resources.concat(), "Basic");
}

#[test]
#[ignore = "needs HAPI and the reference data"]
fn r5() {
    check("R5", sent_to_hapi("R5"), "SubscriptionTopic");
}
