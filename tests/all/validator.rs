//! Each kind of resource that we write, held against R4 by a third party's validator.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::program::{finish, tool, until};
use crate::support::server::{Event, Server};
use crate::support::*;

/// What the service writes to a server over a course that has a retraction, a local scale and a death.
fn written() -> Vec<Value> {
    let (server, folder) = (Server::sandbox(), Folder::new());
    folder.write("roster.csv", "patient,start,study\np,2026-01-10,trial\n");
    let mappings = repository("config/japan/mappings.toml");
    let arguments = format!(
        "serve --fhir {} --roster roster.csv --listen 127.0.0.1:0 --poll-interval 200ms --lang ja --mappings {}",
        server.url,
        mappings.display()
    );
    let _service = folder.spawn(&mut folder.command(&arguments), "log");
    let sodium = lab("2951-2", "118", "mmol/L").id("sodium");
    for observation in [
        &platelets("20").id("a").on(12),
        &platelets("200").id("b"),
        &report("keratosis-and-fissures").id("local"),
        &report("pneumonitis").id("death").findings("death"),
        &sodium,
    ] {
        server.put(observation);
    }
    until("four events are written", || (server.all("AdverseEvent").len() == 4).then_some(()));
    server.put(&sodium.with("status", "entered-in-error"));
    until("one is retracted", || {
        server.all("AdverseEvent").iter().any(|event| Event(event).state() == "entered-in-error").then_some(())
    });
    let questionnaires = ["irae", "--lang ja"].map(|arguments| {
        without_choices(folder.run(&format!("questionnaire {arguments}")).succeeded().out.parse().unwrap())
    });
    ["AdverseEvent", "Flag", "Provenance", "Device", "Subscription"]
        .into_iter()
        .flat_map(|kind| server.all(kind))
        .chain(questionnaires)
        .collect()
}

/// The validator calls a required `answer[x]` or `value[x]` missing although it is there, so the two elements that
/// have one are left out here. Helios validates the Questionnaire whole.
fn without_choices(mut questionnaire: Value) -> Value {
    for group in questionnaire["item"].as_array_mut().unwrap() {
        for question in group["item"].as_array_mut().unwrap() {
            question.as_object_mut().unwrap().retain(|key, _| key != "enableWhen" && key != "answerOption");
        }
    }
    questionnaire
}

/// The validator's report, if it finds an error.
fn errors(resources: &[&Value]) -> Option<String> {
    let (folder, program) = (Folder::new(), tool(&["python", "definitions"], "python/bin/pyrofile"));
    std::fs::create_dir(folder.path("in")).unwrap();
    resources
        .iter()
        .enumerate()
        .for_each(|(number, resource)| drop(folder.write(&format!("in/{number}.json"), resource.to_string())));
    // It has R4's definitions, and not those of HL7's guide to adverse events, whose extensions we use.
    let config = json!({"localPackagePaths": [tool(&["where"], "r4-definitions")], "allowUnknownExtensions": true});
    folder.write("config.json", config.to_string());
    let output =
        finish(Command::new(program).args(["folder", "in", "-c", "config.json"]).current_dir(folder.path("")), b"");
    let report = output.out + &output.err;
    (!output.ok).then(|| {
        report
            .lines()
            .filter(|line| !line.starts_with("TRACE") && !line.contains("WARNING"))
            .collect::<Vec<_>>()
            .join("\n")
    })
}

#[test]
#[ignore = "needs pyrofile-validator"]
fn it_accepts_each_kind_that_we_write_and_rejects_each_once_broken() {
    let resources = written();
    let report = errors(&resources.iter().collect::<Vec<_>>());
    assert!(report.is_none(), "{}", report.unwrap_or_default());
    for (kind, required) in [
        ("AdverseEvent", "subject"),
        ("Flag", "code"),
        ("Provenance", "agent"),
        ("Subscription", "channel"),
        ("Questionnaire", "status"),
        ("Device", "status"),
    ] {
        let mut broken = resources.iter().find(|resource| resource["resourceType"] == kind).unwrap().clone();
        broken.as_object_mut().unwrap().remove(required);
        if kind == "Device" {
            broken[required] = json!("half-asleep");
        }
        let errors = errors(&[&broken]).unwrap_or_else(|| panic!("a broken {kind} passed"));
        assert!(errors.contains(&format!("{kind}.{required}")), "{errors}");
    }
}
