//! Slips in running the program, each of which gets a clear word.

use serde_json::json;

use crate::support::program::finish;
use crate::support::server::Server;
use crate::support::*;

#[test]
fn a_store_that_is_named_wrongly_is_refused_without_its_password() {
    for state in [
        "postgres://toxgrade:hunter2@[db/toxgrade",
        "postgres://toxgrade:5/hunter2@127.0.0.1/toxgrade",
        "postgres:toxgrade:hunter2@db",
        "jdbc:postgresql://db/toxgrade?password=hunter2",
        "jdbc:postgresql:toxgrade?password=hunter2",
        "host=db user=toxgrade password=hunter2",
        "Server=db;Pwd=hunter2",
        "toxgrade:hunter2@db",
        "u:hunter2@db",
    ] {
        let folder = Folder::new();
        folder.write("site.toml", format!("[service]\nstate = \"{state}\""));
        let by_variable = finish(folder.command("forget Patient/a").env("TOXGRADE_STATE", state), b"");
        for message in [by_variable.message(), folder.run("check --config site.toml").message()] {
            assert!(message.contains("postgres://USER@HOST/DATABASE") && !message.contains("hunter2"), "{message}");
        }
    }
}

#[test]
fn a_url_without_a_scheme_is_told_what_it_lacks() {
    let folder = Folder::new();
    folder.write("site.toml", "[fhir]\nurl = \"localhost/fhir\"");
    for arguments in ["check --fhir localhost/fhir", "check --fhir localhost:8080/fhir", "check --config site.toml"] {
        let output = folder.command(arguments).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("begins with https://"), "{output:?}");
    }
}

#[test]
fn check_reads_the_config_beside_it_and_says_what_it_did_not_check() {
    let folder = Folder::new();
    assert!(folder.run("check").succeeded().out.contains("no FHIR server is named"));
    folder.write("toxgrade.toml", "[grading]\nroster = \"lost.csv\"");
    let output = folder.run("check");
    assert!(output.out.contains("Checking toxgrade.toml") && output.message().contains("lost.csv"));
}

#[test]
fn files_follow_merges_through_a_chain_but_never_to_two_survivors() {
    let patient = |id: &str, links: &[(&str, &str)]| {
        let link =
            |(kind, other): &(&str, &str)| json!({"type": kind, "other": {"reference": format!("Patient/{other}")}});
        Observation(json!({"resourceType": "Patient", "id": id, "link": links.iter().map(link).collect::<Vec<_>>()}))
    };
    for (patients, expected) in [
        (vec![patient("a", &[("replaced-by", "b")]), patient("c", &[("replaces", "b")])], &["Patient/c 4"][..]),
        (vec![patient("a", &[("replaced-by", "c")]), patient("c", &[("replaced-by", "a")])], &["Patient/a 4"]),
        (vec![patient("a", &[("replaced-by", "b"), ("replaced-by", "c")])], &["Patient/a 3", "Patient/c 4"]),
        (vec![patient("a", &[("seealso", "c")])], &["Patient/a 3", "Patient/c 4"]),
    ] {
        let results = vec![platelets("40").id("one").of("a").on(12), platelets("20").id("two").of("c").on(13)];
        let folder = Folder::new();
        folder.write(
            "all.ndjson",
            [patients, results].iter().flatten().map(|one| format!("{}\n", one.0)).collect::<String>(),
        );
        let rows = folder.run("grade all.ndjson --emit episodes --format ndjson").succeeded().rows();
        let found: Vec<_> =
            rows.iter().map(|row| format!("{} {}", row["patient"].as_str().unwrap(), row["worst_grade"])).collect();
        assert_eq!(found, expected);
    }
}

#[test]
fn check_names_the_patient_whom_the_service_cannot_find() {
    let (server, folder) = (Server::sandbox(), Folder::new());
    folder.write("roster.csv", "patient,start\nmistyped,2026-01-10");
    folder.run(&format!("sync --fhir {} --roster roster.csv", server.url)).succeeded();
    assert!(folder.run("check").out.contains("Patient/mistyped: the server does not have this patient"));
    assert!(folder.run("audit verify").succeeded().out.contains("is whole from its line 1"));
}

#[test]
fn a_member_under_another_base_url_is_monitored_with_a_warning() {
    let (server, folder) = (Server::sandbox(), Folder::new());
    server.put_patients(&["p"]);
    server.put(&platelets("20"));
    for (base, is_warned_of) in [("https://elsewhere.invalid/fhir", true), (server.url.as_str(), false)] {
        let member = json!({"entity": {"reference": format!("{base}/Patient/p")}});
        server.put_resource(&json!({"resourceType": "Group", "id": "g", "member": [member]}));
        let log = folder.run(&format!("sync --fhir {} --cohort Group/g", server.url)).succeeded().err;
        assert_eq!(log.contains("the cohort names 1 member by another base URL"), is_warned_of, "{log}");
        assert_eq!(server.events(), ["4 ongoing"]);
    }
}
