//! The review screen from outside: its commands, and Chromium on it against HAPI and a third party's sign-in.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::program::{Process, free_port, in_browser, signed_in, until};
use crate::support::scenario::{site_on, start};
use crate::support::server::{Event, Server, http, list};
use crate::support::*;
use crate::validator::faults;

/// The worklist, by a link that signs in.
fn worklist(link: &str) -> String {
    let (screen, cookie) = signed_in(link);
    let (status, page) = http("GET", &screen, &[("cookie", &cookie)], &Value::Null).unwrap();
    assert_eq!(status, 200);
    page.as_str().unwrap().to_owned()
}

#[test]
fn the_demo_stays_up_with_something_of_each_kind_to_do() {
    let folder = Folder::new();
    let mut command = folder.command("demo --review");
    let mut demo = Process(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let mut lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let link = lines.find(|line| line.starts_with("http")).unwrap();
    let page = worklist(&link);
    for words in
        ["Ann Sample", "見本 太郎", "/acknowledge", "Has signs or symptoms?", "Overdue: magnesium", "name=\"event\""]
    {
        assert!(page.contains(words), "{words}");
    }
    assert!(!page.contains("toxgrade is behind") && demo.stop("INT").success());
}

#[test]
fn login_prints_only_a_link_and_sdtm_lists_the_stores_events() {
    let (server, folder) = site_on(Server::sandbox());
    server.put(&platelets("20"));
    let common = format!("--fhir {} --roster roster.csv", server.url);
    folder.run(&format!("sync {common}")).succeeded();
    assert!(folder.run("login someone").message().contains("`toxgrade serve --review` starts it"));
    assert!(folder.run(&format!("serve {common} --review --dry-run")).message().contains("cannot go with --dry-run"));

    let _service =
        start(&server, &folder, &mut folder.command(&format!("serve {common} --review --listen 127.0.0.1:0")));
    let [reviewer, viewer] =
        ["login someone", "login another --role viewer"].map(|login| folder.run(login).succeeded());
    assert_eq!((reviewer.out.lines().count(), &*reviewer.err), (1, ""));
    assert!(
        worklist(reviewer.out.trim()).contains("/acknowledge") && !worklist(viewer.out.trim()).contains("/acknowledge")
    );
    let row = folder.run("sdtm --format ndjson").succeeded().rows().remove(0);
    assert_eq!(
        [&row["AELLTCD"], &row["AETOXGR"], &row["AESER"], &row["AECONF"]],
        [&json!("10035528"), &json!(4), &Value::Null, &json!("N")]
    );
}

fn ward(version: &str) -> (Server, Folder) {
    let (server, folder) = (Server::hapi(version), Folder::new());
    let kana =
        json!([{"url": "http://hl7.org/fhir/StructureDefinition/iso21090-EN-representation", "valueCode": "SYL"}]);
    for resource in [
        json!({"resourceType": "Patient", "id": "p", "name": [{"family": "Sample", "given": ["Ann"]}]}),
        json!({"resourceType": "Patient", "id": "q", "name": [{"text": "見本 花子"}, {"extension": kana, "text": "ミホン ハナコ"}]}),
        json!({"resourceType": "Practitioner", "id": "clinician", "active": true}),
        json!({"resourceType": "ResearchStudy", "id": "trial", "status": "active"}),
    ] {
        server.put_resource(&resource);
    }
    let hours_ago = |hours: i64| format!("{:.0}", jiff::Timestamp::now() - jiff::SignedDuration::from_hours(hours));
    folder.write("roster.csv", format!("patient,start,study,regimen\np,{0},trial,A\nq,{0},trial,A\n", hours_ago(240)));
    let symptoms = ["diarrhea", "vomiting", "nausea"].map(|term| format!("A,symptom,{term},\n")).concat();
    folder.write("regimens.csv", format!("regimen,kind,value,days\nA,cycle,,21\nA,drug,carboplatin,\nA,start-if,platelets >= 100 10*9/L,7\nA,monitor,magnesium,7\n{symptoms}"));
    let potassium = lab("2823-3", "3.2", "mmol/L").range("3.5", "5.1").id("k");
    for result in [platelets("20").id("plt"), potassium, lab("2951-2", "118", "mmol/L").id("na")] {
        server.put(&result.at(&hours_ago(2)));
    }
    (server, folder)
}

fn in_chromium(version: &str) {
    let ((server, folder), [port, provider_port]) = (ward(version), [free_port(), free_port()]);
    let (screen, provider) = (format!("http://127.0.0.1:{port}/review"), format!("http://127.0.0.1:{provider_port}"));
    let mut command = Command::new(repository(".ci/server"));
    command.args(["provider", &provider_port.to_string()]).arg(folder.path("")).arg(format!("{screen}/callback"));
    let _provider = folder.spawn(&mut command, "provider.log");
    until("the provider answers", || http("GET", &format!("{provider}/jwks"), &[], &Value::Null));
    folder.write("secret", "the screen's secret");
    let oidc = format!(
        "issuer = '{provider}'\nclient_id = 'screen'\nsecret_file = 'secret'\nscope = 'profile fhirUser'\nrole_claim = 'roles'"
    );
    let smart = format!(
        "issuer = '{provider}/fhir'\nclient_id = 'launched'\nreviewers = ['Practitioner/clinician', 'patient']"
    );
    folder.write("toxgrade.toml", format!("[review.oidc]\n{oidc}\n[review.smart]\n{smart}"));
    let arguments = format!(
        "serve --review --config toxgrade.toml --fhir {} --roster roster.csv --regimens regimens.csv --listen 127.0.0.1:{port} --poll-interval 2s",
        server.url
    );
    let run = |phase: &str| {
        let mut service = start(&server, &folder, &mut folder.command(&arguments));
        in_browser("tests/review.mjs", &[phase, &screen, &provider, &server.url].map(Into::into));
        assert!(service.stop("TERM").success());
    };

    run("work");
    let before = server.versions();
    ["", "-wal", "-shm"].iter().for_each(|end| drop(std::fs::remove_file(folder.path(&format!("toxgrade.db{end}")))));
    run("lookAgain");
    assert_eq!(server.versions(), before, "a new store made new versions");

    let events = server.all("AdverseEvent");
    let claiming = events.iter().filter(|event| {
        list(&event["meta"]["profile"]).any(|url| url.as_str().unwrap().ends_with("/AdverseEvent-clinical-research"))
    });
    let mut claiming: Vec<_> =
        claiming.map(|event| (Event(event).grade(), event["seriousness"]["coding"][0]["code"].to_string())).collect();
    claiming.sort();
    assert_eq!(claiming, [(3, "\"serious\"".to_owned()), (4, "\"non-serious\"".to_owned())]);
    let mut sent: Vec<_> = server.requests().into_iter().map(|(_, body)| body).filter(Value::is_object).collect();
    assert!(
        ["Practitioner/clinician", "urn:toxgrade:addendum", "urn:toxgrade:acknowledged"]
            .iter()
            .all(|text| json!(sent).to_string().contains(text))
    );
    assert_eq!(faults(version, &sent), [""; 0]);

    // The validator does hold an event to the profile that it claims.
    sent.retain(|resource| resource["resourceType"] == "AdverseEvent" && resource["meta"]["profile"].is_array());
    let spoiled = sent[0].to_string().replace("C49494", "C41338");
    let mut spoiled: Value = spoiled.parse().unwrap();
    spoiled.as_object_mut().unwrap().remove("study");
    let faults = faults(version, &[spoiled]).join("\n");
    assert!(
        faults.contains("AdverseEvent.study: minimum required = 1") && faults.contains("error AdverseEvent.outcome"),
        "{faults}"
    );
}

#[test]
#[ignore = "needs HAPI, Chromium, node and the reference data"]
fn in_chromium_on_r4() {
    in_chromium("R4");
}

#[test]
#[ignore = "needs HAPI, Chromium, node and the reference data"]
fn in_chromium_on_r5() {
    in_chromium("R5");
}
