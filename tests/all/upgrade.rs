//! A store and a server that the first release left, taken over by this one.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::attention::{hemoglobin, potassium};
use crate::support::program::{finish, tool};
use crate::support::server::*;
use crate::support::*;

fn alerts(folder: &Folder) -> Vec<Value> {
    folder
        .audit("toxgrade.db.audit.jsonl")
        .into_iter()
        .filter(|line| line["event"] == "alert")
        .map(|line| line["alert"].clone())
        .collect()
}

#[test]
#[ignore = "needs sekmet and the first release"]
fn an_upgrade_retracts_no_edited_event_and_pages_nobody_about_old_results() {
    let (server, folder) = (Server::sekmet(""), Folder::new());
    let days_ago = |days: i64| format!("{:.0}", jiff::Timestamp::now() - jiff::SignedDuration::from_hours(24 * days));
    server.put_patients(&["edited", "untouched"]);
    folder.write("roster.csv", format!("patient,start\nedited,{0}\nuntouched,{0}", days_ago(60)));
    for patient in ["edited", "untouched"] {
        let results = [
            // The new rules find no episode in these three.
            (potassium("6.8").noted("Hemolyzed"), 30),
            (lab("751-8", "0.7", "10*9/L"), -400),
            (lab("29463-7", "50", "kg"), 30),
            (lab("29463-7", "70", "kg"), 900),
            // They find a watch in each of these. The last has alerted by its grade.
            (lab("10839-9", "50", "ng/mL").range("", "0.04"), 20),
            (hemoglobin("3.5"), 10),
            (platelets("5"), 1),
        ];
        for (number, (result, days)) in results.into_iter().enumerate() {
            server.put(&result.of(patient).id(&format!("{patient}{number}")).at(&days_ago(days)));
        }
    }
    // It alerted on each of them in its day.
    let sync = format!("sync --fhir {} --roster roster.csv", server.url);
    folder.write("then.toml", "[alerts]\nmax_age = \"100d\"");
    let mut released = Command::new(tool(&["released"], "released/bin/toxgrade"));
    finish(released.args(sync.split(' ')).args(["--config", "then.toml"]).current_dir(folder.path("")), b"")
        .succeeded();
    let paged = alerts(&folder).len();
    assert_eq!((server.all("AdverseEvent").len(), paged), (12, 10));
    for mut event in
        server.all("AdverseEvent").into_iter().filter(|event| event["subject"]["reference"] == "Patient/edited")
    {
        event["seriousness"] = json!({"text": "serious"});
        server.put_resource(&event);
    }
    let retracted = |patient: &str| {
        let events = server.all("AdverseEvent");
        events
            .iter()
            .filter(|event| event["subject"]["reference"] == patient && Event(event).state() == "entered-in-error")
            .count()
    };

    assert!(folder.run(&format!("{sync} --policy care")).message().contains("--regrade"));
    for (options, of_untouched) in [("", 3), ("--policy care --regrade", 4)] {
        folder.run(&format!("{sync} {options}")).succeeded();
        assert_eq!((retracted("Patient/edited"), retracted("Patient/untouched")), (0, of_untouched));
        assert_eq!(alerts(&folder)[paged..], [Value::Null; 0]);
    }
    assert_eq!(server.all("Flag").iter().filter(|flag| attention::key(flag).starts_with("watch:")).count(), 6);

    server.put(&hemoglobin("3.0").of("edited").at(&days_ago(0)));
    folder.run(&format!("{sync} --policy care")).succeeded();
    assert_eq!(
        alerts(&folder)[paged..].iter().map(|alert| &alert["watch"]).collect::<Vec<_>>(),
        ["critical-hemoglobin"]
    );
    let verified = folder.run("audit verify").succeeded().out;
    assert!(verified.contains("lines without a chain") && verified.contains("is whole from its line 1"), "{verified}");
}
