//! Other servers' ways, as their documentation and source describe them, and the ways to name a cohort.

use super::*;
use crate::service::{Cohort, Finding, probe};

/// Creates, worsens, resolves and deletes, with `after` to let each step through.
async fn scenario(rig: &Rig, events: impl Fn() -> Vec<String>, after: impl AsyncFn()) {
    for (result, expected) in [
        (platelets("one", 60, 50), "2 ongoing"),
        (platelets("two", 20, 40), "4 ongoing"),
        (platelets("three", 200, 30), "4 resolved"),
    ] {
        rig.put(result);
        after().await;
        becomes(&events, [expected]).await;
    }
    rig.delete("Observation/two");
    after().await;
    becomes(&events, ["2 resolved"]).await;
}

#[tokio::test]
async fn hapi_puts_and_deletes_and_names_an_inner_host() {
    let rig = Rig::with(Dialect {
        software: "HAPI FHIR Server",
        history: false,
        largest_page: 2,
        sorts: false,
        advertised_base: Some("http://127.0.0.1:1/fhir"),
        ..Dialect::default()
    })
    .await;
    (0..5).for_each(|number| rig.put(platelets(&format!("history-{number}"), 300, 200 + number)));
    let _running = rig.serve().await;
    assert_eq!(rig.audit("graded").len(), 5);
    scenario(&rig, || rig.events(), async || ()).await;
}

#[tokio::test]
async fn an_empty_ping_starts_a_poll() {
    let rig = Rig::with(Dialect { pings: true, ..Dialect::default() }).await;
    let _running = rig.serve().await;
    scenario(&rig, || rig.events(), async || ()).await;
}

#[tokio::test]
async fn medplum_signs_its_posts_and_chooses_the_ids() {
    let rig = Rig::with(Dialect { software: "Medplum", client_ids: false, history: false, ..Dialect::default() }).await;
    let running = rig.serve().await;
    scenario(&rig, || rig.events(), async || ()).await;
    running.service.caught_up(&running.stop, drop).await.unwrap();
    running.kill().await;
    rig.put(platelets("again", 10, 20));
    rig.sync().await;
    let event = rig.held("AdverseEvent")[1].reference();
    assert!(!event.contains("tg-") && rig.held("Flag")[0].links().contains(&&*event));
    assert!(rig.sandbox.all("Provenance").iter().any(|provenance| provenance["target"][0]["reference"] == event));

    let before = rig.versions();
    rig.forget_the_store();
    rig.sync().await;
    assert_eq!(rig.versions(), before);
}

#[tokio::test]
async fn epic_is_polled_patient_by_patient_and_another_server_takes_the_events() {
    let mut rig =
        Rig::with(Dialect { closed: true, history: false, sorts: false, largest_page: 2, ..Dialect::default() }).await;
    assert!(rig.sync_with(Options::default()).await.unwrap_err().to_string().contains("--write-to"));
    let findings = probe(&rig.config, &rig.site).await;
    assert!(findings.iter().any(|finding| matches!(finding, Finding::Fails(text, remedy) if text.contains("AdverseEvent") && remedy.contains("--write-to"))));

    let registry = Rig::new().await;
    rig.forget_the_store();
    rig.config.write = registry.config.fhir.clone();
    scenario(&rig, || registry.events(), async || rig.sync().await).await;
    assert_eq!(
        registry.held("AdverseEvent")[0].json()["subject"],
        json!({"identifier": {"system": "urn:ietf:rfc:3986", "value": format!("{}/Patient/a", rig.sandbox.url)}})
    );

    rig.config.service.poll_interval = SignedDuration::from_millis(20);
    let _running = rig.start().await.unwrap();
    for (id, value, expected) in [("four", 70, "2 ongoing"), ("five", 40, "3 ongoing")] {
        rig.put(platelets(id, value, i64::from(value) / 10));
        becomes(|| registry.events(), ["2 resolved", expected]).await;
    }
    assert!(rig.requests().keys().all(|request| request.starts_with("GET")));
}

#[tokio::test]
async fn without_transactions_an_event_still_gets_its_provenance() {
    for client_ids in [true, false] {
        let rig = Rig::with(Dialect { transactions: false, client_ids, ..Dialect::default() }).await;
        scenario(&rig, || rig.events(), async || rig.sync().await).await;
        let event = rig.held("AdverseEvent")[0].reference();
        assert_eq!(
            rig.sandbox
                .all("Provenance")
                .iter()
                .map(|provenance| &provenance["target"][0]["reference"])
                .collect::<Vec<_>>(),
            [&event; 4]
        );
    }
}

#[tokio::test]
async fn a_deletion_that_nothing_reports_is_found_by_the_periodic_reading() {
    let mut rig = Rig::with(Dialect { history: false, ..Dialect::default() }).await;
    rig.config.service.reread_interval = SignedDuration::from_millis(50);
    rig.put(platelets("one", 20, 50));
    let _running = rig.start().await.unwrap();
    becomes(|| rig.events(), ["4 ongoing"]).await;
    rig.delete("Observation/one");
    becomes(|| (rig.events(), rig.flags()), (vec!["4 entered-in-error".to_owned()], vec!["inactive".to_owned()])).await;
}

#[tokio::test]
async fn a_restart_leaves_one_subscription_and_a_duplicate_is_turned_off() {
    let rig = Rig::new().await;
    let first = rig.serve().await;
    let mut twin = rig.sandbox.all("Subscription").remove(0);
    first.kill().await;
    let second = rig.serve().await;
    assert_eq!(rig.sandbox.all("Subscription").len(), 1);
    (twin["id"], twin["channel"]["endpoint"]) =
        (json!("twin"), json!(second.service.subscriber.endpoint().unwrap().url));
    rig.put(twin);
    second.service.store.enqueue(&[crate::store::Request::new(crate::store::Kind::Subscribe, "", "")]).await.unwrap();
    becomes(|| rig.sandbox.all("Subscription").iter().filter(|one| one["status"] == "active").count(), 1).await;
}

fn without_roster(rig: &mut Rig, cohort: &str) {
    rig.config.grading.roster = None;
    rig.config.service.cohort = Some(cohort.parse::<Cohort>().unwrap());
    rig.site = site_with(&rig.config.grading);
}

#[tokio::test]
async fn a_group_is_kept_current() {
    let mut rig = Rig::new().await;
    without_roster(&mut rig, "Group/g");
    assert!(rig.sync_with(Options::default()).await.unwrap_err().to_string().contains("the server has no Group/g"));
    let group = |b_is_out: bool| {
        let member =
            |id: &str, inactive: bool| json!({"entity": {"reference": format!("Patient/{id}")}, "inactive": inactive});
        json!({"resourceType": "Group", "id": "g", "member": [member("a", !b_is_out), member("b", b_is_out)]})
    };
    [group(true), platelets("one", 60, 50), of("b", platelets("two", 40, 50))].into_iter().for_each(|one| rig.put(one));
    rig.config.service.upkeep_interval = SignedDuration::from_millis(20);
    let _running = rig.serve().await;
    assert_eq!(rig.events(), ["2 ongoing"]);
    rig.put(group(false));
    becomes(|| rig.events(), ["2 ongoing", "3 ongoing"]).await;
    rig.put(platelets("after-leaving", 10, 40));
    rig.put(of("b", platelets("three", 10, 40)));
    becomes(|| rig.events(), ["2 ongoing", "4 ongoing"]).await;
}

#[tokio::test]
async fn a_study_sets_the_events_study_and_a_start_that_appears_later_regrades() {
    let mut rig = Rig::new().await;
    without_roster(&mut rig, "ResearchStudy/s");
    let subject = |id: &str, study: &str| json!({"resourceType": "ResearchSubject", "id": id, "status": "on-study", "study": {"reference": study}, "individual": {"reference": format!("Patient/{id}")}});
    let mut hemoglobin = result("hemoglobin", "a", "718-7", 13, "g/dL", 20);
    hemoglobin["referenceRange"] = json!([{"low": {"value": 14}, "appliesTo": [{"text": "male"}]}, {"low": {"value": 12}, "appliesTo": [{"text": "female"}]}]);
    [
        subject("a", "ResearchStudy/s"),
        subject("b", "ResearchStudy/other"),
        platelets("one", 60, 50),
        of("b", platelets("two", 40, 50)),
        hemoglobin,
    ]
    .into_iter()
    .for_each(|one| rig.put(one));
    rig.sync().await;
    assert_eq!(
        (rig.events(), &rig.held("AdverseEvent")[0].json()["study"]),
        (vec!["2 ongoing".to_owned()], &json!([{"reference": "ResearchStudy/s"}]))
    );

    rig.put(json!({"resourceType": "Patient", "id": "a", "gender": "male"}));
    rig.put(json!({"resourceType": "Medication", "id": "m", "code": {"coding": [{"system": "http://www.whocc.no/atc", "code": "L01XA02"}]}}));
    rig.put(of("a", json!({"resourceType": "MedicationAdministration", "id": "dose", "status": "completed", "medicationReference": {"reference": "Medication/m"}, "effectiveDateTime": hours_ago(45)})));
    rig.sync().await;
    assert_eq!(rig.events(), ["2 entered-in-error", "1 ongoing"]);
}

#[tokio::test]
async fn everyone_is_found_by_search_or_by_an_export_that_resumes() {
    for exports in [false, true] {
        let mut rig = Rig::with(Dialect { exports, largest_page: 2, ..Dialect::default() }).await;
        without_roster(&mut rig, "all");
        rig.config.service.overlap = SignedDuration::ZERO;
        ["v", "w", "x", "y", "z"].into_iter().for_each(|patient| rig.put(of(patient, platelets(patient, 60, 50))));
        if exports {
            // The first try gets the Patients' and Observations' files, and is killed while it waits for the next.
            rig.sandbox.server().faults.stalls_at = Some("files/QuestionnaireResponse");
            let running = rig.start().await.unwrap();
            let progress = async || running.setting("export").await.unwrap_or_default();
            until("two files are loaded", async || progress().await.contains(r#""files_done":2"#)).await;
            rig.put(of("live", platelets("live", 10, 5)));
            running
                .service
                .store
                .enqueue(&[crate::store::Request::new(crate::store::Kind::Read, "Observation/live", "")])
                .await
                .unwrap();
            becomes(|| rig.events().contains(&"4 ongoing".to_owned()), true).await;
            running.kill().await;
            rig.sandbox.server().faults.stalls_at = None;
            rig.requests();
        }
        rig.sync().await;
        assert_eq!(rig.events().iter().filter(|event| *event == "2 ongoing").count(), 5);
        // The status, and each of the eight files after the two that were whole.
        let requests = rig.requests();
        assert_eq!((requests.get("GET $export"), requests.get("GET export")), (None, exports.then_some(&9)));
    }
}

#[tokio::test]
async fn a_dry_run_and_a_check_change_nothing() {
    let rig = Rig::new().await;
    rig.put(platelets("one", 10, 5));
    ["a", "b"].into_iter().for_each(|id| rig.put(json!({"resourceType": "Patient", "id": id})));
    let findings = probe(&rig.config, &rig.site).await;
    let others: Vec<_> = findings.iter().filter(|finding| !matches!(finding, Finding::Works(_))).collect();
    assert!(matches!(others[..], [Finding::Lacks(text, _)] if text == "the server has no Patient/c"), "{findings:?}");
    assert!(findings.contains(&Finding::Works("a sample: 1 result of 1 patient: 1 graded, 0 not".to_owned())));
    rig.sync_with(Options { dry_run: true, ..Options::default() }).await.unwrap();
    assert!(rig.requests().keys().all(|request| request.starts_with("GET")));
    assert!(rig.alerts().is_empty() && !rig.folder.path().join("store.db").exists());
}

#[tokio::test]
async fn each_audit_line_of_a_dry_run_is_marked() {
    let rig = Rig::new().await;
    rig.put(platelets("one", 200, 5));
    rig.sync_with(Options { dry_run: true, ..Options::default() }).await.unwrap();
    rig.sync().await;
    for event in ["read", "graded", "stopped"] {
        let marks: Vec<_> = rig.audit(event).iter().map(|line| line["dry_run"] == true).collect();
        assert_eq!(marks, [true, false], "{event}");
    }
}

#[tokio::test]
async fn for_a_server_that_guards_every_reference_none_names_a_result() {
    let mut rig = Rig::new().await;
    rig.put(platelets("one", 20, 5));
    let names_it = |rig: &Rig| {
        ["AdverseEvent", "Flag", "Provenance"]
            .map(|kind| json!(rig.sandbox.all(kind)).to_string().contains(r#""reference":"Observation/"#))
    };
    rig.sync().await;
    assert_eq!(names_it(&rig), [true, true, false]);
    rig.config.fhir.evidence_links = crate::resources::EvidenceLinks::Identifier;
    rig.reread().await;
    assert_eq!((names_it(&rig), rig.events().concat()), ([false; 3], "4 ongoing".to_owned()));
    assert_eq!(rig.held("AdverseEvent")[0].links(), ["Observation/one"]);
}

#[tokio::test]
async fn in_r5_a_subjects_latest_state_says_whether_they_are_in_the_study() {
    let step = |state: &str, hours: Option<i64>| json!({"subjectState": {"coding": [{"code": state}]}, "startDate": hours.map(hours_ago)});
    let signed_up = json!({"milestone": {"coding": [{"code": "SignedUp"}]}});
    for (progress, is_monitored) in [
        (json!([step("on-study", Some(90)), step("withdrawn", Some(70))]), false),
        (json!([step("withdrawn", Some(70)), step("on-study", Some(90)), signed_up]), false),
        (json!([step("on-study", None), step("off-study", None)]), false),
        (json!([step("screening", Some(99)), step("on-study", Some(90))]), true),
        (json!([step("on-study", Some(90)), step("withdrawn", Some(-70))]), true),
        (json!([signed_up]), true),
    ] {
        let mut rig = Rig::new().await;
        without_roster(&mut rig, "ResearchStudy/s");
        let study = json!({"reference": "ResearchStudy/s"});
        rig.put(of("a", json!({"resourceType": "ResearchSubject", "id": "a", "status": "active", "study": study, "progress": progress})));
        rig.put(platelets("one", 20, 5));
        rig.sync().await;
        assert_eq!(rig.events().len(), usize::from(is_monitored), "{progress}");
    }
}
