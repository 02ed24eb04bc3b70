//! The real program against Medplum's own router, search and validator.

use crate::support::program::{becomes, free_port};
use crate::support::scenario::*;
use crate::support::server::*;
use crate::support::*;

#[test]
#[ignore = "needs Medplum's packages"]
fn a_course_an_edit_and_deletions_by_notifications() {
    let (server, folder) = site_on(Server::medplum(50_000));
    let _service = start(&server, &folder, &mut serve(&server, &folder, free_port()));
    platelet_scenario(&server);
    edit_scenario(&server);
    // One for each of the six writes, and none for the write that the edit made fail.
    let written = || {
        let lines = folder.audit("toxgrade.db.audit.jsonl");
        lines.iter().filter(|line| line["event"] == "written" && line["rule"].is_string()).count()
    };
    becomes(|| (written(), server.all("Provenance").len()), (6, 6));
    server.send("DELETE", "Observation/after-the-edit", &serde_json::Value::Null);
    deletion_scenario(&server);
    assert_eq!((server.all("Subscription").len(), server.all("Basic").len()), (1, 0));
    assert!(!folder.read("log").contains("WARN"));
}

#[test]
#[ignore = "needs Medplum's packages, and waits a minute"]
fn a_first_load_outlasts_the_quota() {
    let (server, folder) = (Server::medplum(5000), Folder::new());
    let patients: Vec<_> = (0..12).map(|number| format!("p{number}")).collect();
    server.put_patients(&patients.iter().map(String::as_str).collect::<Vec<_>>());
    patients.iter().for_each(|id| server.put(&platelets("20").id(id).of(id)));
    folder.write("roster.csv", format!("patient,start\n{},2026-01-10", patients.join(",2026-01-10\n")));
    folder.run(&format!("sync --fhir {} --roster roster.csv", server.url)).succeeded();
    assert!(server.log().contains("the quota is spent"));
    assert_eq!(["AdverseEvent", "Provenance", "Flag"].map(|kind| server.all(kind).len()), [12; 3]);
}
