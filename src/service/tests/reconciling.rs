//! Whatever changes, the server ends with what the course calls for, and with no needless write.

use super::*;
use crate::ctcae::Version;

#[tokio::test]
async fn an_event_keeps_its_id_when_its_onset_moves_and_merged_events_are_retracted() {
    let rig = Rig::new().await;
    [platelets("one", 60, 50), platelets("normal", 200, 40), platelets("two", 20, 30)]
        .into_iter()
        .for_each(|one| rig.put(one));
    rig.sync().await;
    assert_eq!(rig.events(), ["2 resolved", "4 ongoing"]);
    let ids = || rig.held("AdverseEvent").iter().map(Held::reference).collect::<Vec<_>>();
    let before = ids();

    rig.put(platelets("earlier", 70, 60));
    rig.delete("Observation/normal");
    rig.sync().await;
    assert_eq!((rig.events(), ids()), (vec!["4 ongoing".to_owned(), "4 entered-in-error".to_owned()], before.clone()));
    assert_eq!(rig.held("AdverseEvent")[0].onset().unwrap(), hours_ago(60));

    rig.put(platelets("normal", 200, 40));
    rig.sync().await;
    assert_eq!((rig.events(), ids()), (vec!["2 resolved".to_owned(), "4 ongoing".to_owned()], before));
}

#[tokio::test]
async fn a_result_that_changes_nothing_costs_one_read_and_no_write() {
    let rig = Rig::new().await;
    rig.put(platelets("first", 60, 50));
    let _running = rig.serve().await;
    rig.requests();
    rig.put(platelets("same-grade", 55, 40));
    becomes(|| rig.audit("graded").len(), 2).await;
    rig.put(platelets("worse", 20, 30));
    becomes(|| rig.events(), ["4 ongoing"]).await;
    assert_eq!(rig.requests(), [("GET Observation".to_owned(), 2), ("POST".to_owned(), 1)].into());
}

#[tokio::test]
async fn a_result_moved_to_another_patient_leaves_the_first() {
    let rig = Rig::new().await;
    for (patient, expected) in [
        ("a", &["4 ongoing"][..]),
        ("b", &["4 entered-in-error", "4 ongoing"]),
        ("outsider", &["4 entered-in-error"; 2]),
        ("a", &["4 ongoing", "4 entered-in-error"]),
    ] {
        rig.put(of(patient, platelets("wandering", 20, 50)));
        rig.sync().await;
        assert_eq!(rig.events(), expected, "at {patient}");
    }
}

#[tokio::test]
async fn a_late_baseline_or_partner_regrades_what_is_there() {
    let rig = Rig::new().await;
    rig.put(platelets("low", 60, 50));
    rig.put(of("b", result("calcium", "b", "17861-6", 7, "mg/dL", 50)));
    rig.put(result("fever", "c", "8310-5", 39, "Cel", 50));
    rig.sync().await;
    assert_eq!(rig.events(), ["2 ongoing", "2 ongoing", "1 ongoing"]);

    rig.put(platelets("baseline", 55, 120));
    rig.put(result("albumin", "b", "1751-7", 15, "g/L", 140));
    rig.put(result("albumin-of-the-day", "b", "1751-7", 15, "g/L", 45));
    rig.put(result("neutrophils", "c", "751-8", 400, "/uL", 40));
    rig.sync().await;
    assert_eq!(rig.events(), ["2 entered-in-error", "2 entered-in-error", "3 ongoing", "1 ongoing", "4 ongoing"]);

    rig.put(result("neutrophils", "c", "751-8", 4000, "/uL", 40));
    rig.sync().await;
    assert_eq!(rig.events()[2..], ["3 entered-in-error", "1 ongoing", "4 entered-in-error"]);
}

#[tokio::test]
async fn a_new_store_adopts_what_is_there() {
    let rig = Rig::new().await;
    [platelets("gone", 20, 70), platelets("normal", 200, 60), platelets("low", 40, 50)]
        .into_iter()
        .for_each(|one| rig.put(one));
    rig.sync().await;
    rig.delete("Observation/gone");
    rig.put(platelets("earlier", 70, 55));
    rig.sync().await;
    let before = rig.versions();
    rig.forget_the_store();
    rig.sync().await;
    assert_eq!(rig.versions(), before);
}

#[tokio::test]
async fn another_version_of_ctcae_is_refused_until_a_regrade_is_asked_for() {
    let mut rig = Rig::new().await;
    rig.put(platelets("low", 20, 50));
    rig.sync().await;
    rig.config.grading.ctcae = Version::V6;
    rig.site = site_with(&rig.config.grading);
    assert!(rig.sync_with(Options::default()).await.unwrap_err().to_string().contains("--regrade"));
    rig.forget_the_store();
    assert!(rig.sync_with(Options::default()).await.is_err());
    assert_eq!(rig.events(), ["4 ongoing"]);

    rig.sync_with(Options { regrade: true, ..Options::default() }).await.unwrap();
    assert_eq!(rig.events(), ["3 ongoing"]);
    assert_eq!(
        rig.held("AdverseEvent")[0].json()["event"]["coding"][0],
        json!({"system": "https://www.meddra.org", "version": "28.0", "code": "10043554", "display": "Thrombocytopenia"})
    );
}

#[tokio::test]
async fn a_malformed_observation_in_a_page_costs_only_itself() {
    let rig = Rig::new().await;
    let (mut broken, mut nobodys) = (platelets("broken", 20, 40), platelets("nobodys", 20, 40));
    (broken["referenceRange"], nobodys["subject"]) = (json!("150-400"), json!("Patient/a"));
    [broken, nobodys, platelets("sound", 60, 50)].into_iter().for_each(|one| rig.put(one));
    rig.sync().await;
    assert_eq!(rig.events(), ["2 ongoing"]);
    let malformed: Vec<_> =
        rig.audit("graded").into_iter().filter(|line| line["reasons"] == json!(["malformed"])).collect();
    assert_eq!(malformed.iter().map(|line| &line["observation"]).collect::<Vec<_>>(), ["Observation/broken"]);
    assert_eq!(rig.audit("unplaced")[0]["observation"], "Observation/nobodys");
}

#[tokio::test]
async fn a_write_that_is_refused_blocks_nothing_else_and_is_tried_again() {
    let rig = Rig::new().await;
    rig.sync().await;
    rig.sandbox.server().faults.refuses = Some("Anemia".to_owned());
    [result("anemia", "a", "718-7", 9, "g/dL", 60), platelets("low", 60, 50), of("b", platelets("other", 40, 50))]
        .into_iter()
        .for_each(|one| rig.put(one));
    assert!(rig.sync_with(Options::default()).await.unwrap_err().to_string().contains("not everything is written"));
    assert_eq!(rig.events(), ["2 ongoing", "3 ongoing"]);

    let running = rig.start().await.unwrap();
    becomes(|| running.service.subscriber.endpoint().is_some(), true).await;
    let one_failing = "toxgrade_queue_failing{job=\"write\"} 1";
    until("the write has failed", async || running.get("/metrics").await.1.contains(one_failing)).await;
    let failing = running.service.store.failing().await.unwrap();
    assert!(failing[0].1 == "Patient/a" && failing[0].2.contains("422 Unprocessable"), "{failing:?}");
    rig.sandbox.server().faults.refuses = None;
    becomes(|| rig.events(), ["2 ongoing", "2 ongoing", "3 ongoing"]).await;
}

#[tokio::test]
async fn each_events_grades_can_be_rebuilt_from_the_audit_log_alone() {
    let rig = Rig::new().await;
    let _running = rig.serve().await;
    for (id, value, hours, expected) in [
        ("one", 60, 50, "2 ongoing"),
        ("two", 20, 40, "4 ongoing"),
        ("two", 40, 40, "3 ongoing"),
        ("three", 200, 30, "3 resolved"),
    ] {
        rig.put(platelets(id, value, hours));
        becomes(|| rig.events(), [expected]).await;
    }
    rig.put(platelets("four", 100, 20));
    becomes(|| rig.events().len(), 2).await;
    rig.put(json!({"resourceType": "Observation", "id": "four", "status": "entered-in-error", "code": {"text": "x"}, "subject": {"reference": "Patient/a"}}));
    becomes(|| rig.audit("written").last().map(|line| line["state_after"].clone()), Some(json!("entered-in-error")))
        .await;

    let mut rebuilt = BTreeMap::<String, Vec<Value>>::new();
    for line in
        rig.audit("written").iter().filter(|line| line["reference"].as_str().unwrap().starts_with("AdverseEvent/"))
    {
        let history = rebuilt.entry(line["reference"].as_str().unwrap().to_owned()).or_default();
        assert_eq!(&line["grade_before"], history.last().map_or(&Value::Null, |earlier| &earlier[1]));
        history.push(json!([line["version"], line["grade_after"], line["state_after"]]));
    }
    let on_the_server = rig.held("AdverseEvent").into_iter().map(|event| {
        let versions = (1..=event.version().unwrap().parse().unwrap()).map(|number: u8| {
            Held::new(rig.sandbox.request(
                Method::GET,
                &format!("{}/_history/{number}", event.reference()),
                Value::Null,
            ))
        });
        (event.reference(), versions.map(|held| json!([held.version(), held.grade(), held.state()])).collect())
    });
    assert_eq!(rebuilt, on_the_server.collect());

    // The correction, from its notification to its write.
    let graded = rig
        .audit("graded")
        .into_iter()
        .find(|line| line["observation"] == "Observation/two" && line["version"] == "2")
        .unwrap();
    assert_eq!(
        [&graded["value"], &graded["unit"], &graded["rule"], &graded["rules_digest"]],
        ["40", "10*9/L", "< 50 10*9/L", &rig.site.digest]
    );
    for event in ["notified", "read", "writing", "written"] {
        assert!(rig.audit(event).iter().any(|line| line["correlation"] == graded["correlation"]), "{event}");
    }
    let provenance = rig
        .sandbox
        .all("Provenance")
        .into_iter()
        .find(|one| one.to_string().contains("Observation/two/_history/2"))
        .unwrap();
    assert_eq!(provenance["policy"][0], format!("urn:toxgrade:rules:{}", rig.site.digest));
}

#[tokio::test]
async fn the_audit_log_survives_rotation_and_without_it_nothing_is_written_but_alerts_go() {
    let rig = Rig::new().await;
    let (running, log) = (rig.serve().await, rig.config.service.audit_log());
    std::fs::rename(&log, log.with_extension("1")).unwrap();
    rig.put(platelets("one", 60, 50));
    becomes(|| log.exists() && rig.audit("written").len() == 1, true).await;

    std::fs::remove_file(&log).unwrap();
    std::os::unix::fs::symlink("/dev/full", &log).unwrap();
    rig.put(platelets("two", 20, 40));
    becomes(|| rig.alerts(), ["flagged 4/4"]).await;
    until("two jobs keep failing", async || running.service.backlog(3).await.unwrap().1 >= 2).await;
    assert_eq!(running.get("/readyz").await, (503, "the audit log cannot be written\n".to_owned()));
    assert_eq!(rig.events(), ["2 ongoing"]);

    std::fs::remove_file(&log).unwrap();
    becomes(|| (rig.events(), log.exists() && rig.audit("alert").len() == 1), (vec!["4 ongoing".to_owned()], true))
        .await;
    assert_eq!((rig.audit("graded").len(), rig.alerts().len(), running.get("/readyz").await.0), (1, 1, 200));
}
