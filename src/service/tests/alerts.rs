//! Flags and alerts.

use super::*;

fn diarrhea(id: &str, hours: i64, key: &str, value: Value) -> Value {
    let mut report = json!({"resourceType": "Observation", "id": id, "status": "final", "code": {"text": "Diarrhea"}, "effectiveDateTime": hours_ago(hours)});
    report[key] = value;
    of("a", report)
}

impl Rig {
    /// The flags, and the alerts that are new, after one more result.
    async fn after(&self, result: Value) -> String {
        self.put(result);
        self.sync().await;
        let mut alerts = self.alerts();
        alerts.sort();
        self.received.lock().unwrap().0.clear();
        format!("{} [{}]", self.flags().join(" "), alerts.join(", "))
    }
}

#[tokio::test]
async fn an_alert_goes_when_a_term_is_flagged_worsens_or_loses_its_evidence() {
    let rig = Rig::new().await;
    assert_eq!(rig.after(platelets("one", 60, 60)).await, " []");
    assert_eq!(rig.after(platelets("two", 40, 50)).await, "active [flagged 3/3]");
    assert_eq!(rig.after(platelets("repeat", 30, 45)).await, "active []");
    assert_eq!(rig.after(platelets("late", 45, 55)).await, "active []");
    assert_eq!(rig.after(platelets("three", 10, 40)).await, "active [worsened 4/4]");
    assert_eq!(rig.after(platelets("three", 35, 40)).await, "active [withdrawn 4/4]");
    assert_eq!(rig.after(platelets("four", 70, 30)).await, "inactive []");
    assert_eq!(rig.after(platelets("five", 10, 20)).await, "active [flagged 4/4]");
    assert_eq!(rig.after(of("outsider", platelets("five", 10, 20))).await, "inactive [withdrawn 4/4]");
}

#[tokio::test]
async fn history_is_flagged_and_pages_nobody() {
    let rig = Rig::new().await;
    assert_eq!(rig.after(platelets("old", 10, 73)).await, "active []");
    assert_eq!(rig.after(result("baseline", "b", "777-3", 10, "10*9/L", 200)).await, "active active []");
    assert_eq!(rig.events(), ["4 ongoing"]);
}

#[tokio::test]
async fn the_worse_arm_counts_for_a_flag() {
    let rig = Rig::new().await;
    let bilirubin = |id, tenths: u32, hours| {
        let mut bilirubin = result(id, "a", "1975-2", tenths, "mg/L", hours);
        bilirubin["referenceRange"] = json!([{"high": {"value": 12}}]);
        bilirubin
    };
    assert_eq!(rig.after(bilirubin("baseline", 54, 120)).await, "active []");
    assert_eq!(rig.after(bilirubin("later", 79, 10)).await, "active [flagged 3/3]");
    assert_eq!(rig.events(), ["1 ongoing"]);
}

#[tokio::test]
async fn a_high_ceiling_is_flagged_for_review_and_obesity_never_is() {
    let rig = Rig::new().await;
    assert_eq!(rig.after(result("bmi", "a", "39156-5", 45, "kg/m2", 60)).await, " []");
    assert_eq!(rig.after(result("urate", "a", "3084-1", 12, "mg/dL", 60)).await, " []");
    assert_eq!(rig.after(result("glucose", "a", "2345-7", 300, "mg/dL", 50)).await, "active [flagged 1/3]");
    assert_eq!(rig.after(result("higher", "a", "2345-7", 600, "mg/dL", 40)).await, "active [worsened 1/4]");
    assert!(
        rig.held("Flag")[0].json()["code"]["text"]
            .as_str()
            .unwrap()
            .starts_with("To review: Hyperglycemia: grade 1, could be 4")
    );
    assert_eq!(rig.after(result("lower", "a", "2345-7", 200, "mg/dL", 30)).await, "inactive []");
    assert_eq!(rig.after(result("saturation", "a", "59408-5", 85, "%", 20)).await, "inactive active [flagged 2/3]");
}

#[tokio::test]
async fn neither_bare_presence_nor_a_result_in_the_future_clears_a_flag() {
    let rig = Rig::new().await;
    assert_eq!(rig.after(diarrhea("graded", 60, "valueInteger", json!(2))).await, "active [flagged 2/2]");
    assert_eq!(rig.after(diarrhea("present", 50, "valueBoolean", json!(true))).await, "active []");
    assert_eq!(rig.after(diarrhea("next-week", -160, "valueBoolean", json!(false))).await, "active []");
    assert_eq!(rig.after(diarrhea("mild", 40, "valueInteger", json!(1))).await, "inactive []");
}

#[tokio::test]
async fn a_site_sets_the_threshold_of_a_group_or_a_term() {
    let mut rig = Rig::new().await;
    let settings = crate::site::Settings { mappings: vec!["mappings".into()], ..rig.config.grading.clone() };
    let file = |path: &std::path::Path| {
        if path == "roster" {
            "patient,start\na,"
        } else {
            "[group.irae]\nflag_from = 3\n[term.platelet-count-decreased]\nflag_from = 2"
        }
    };
    rig.site = Arc::new(Site::load_with(&settings, |path| Ok(file(path).into())).unwrap());
    assert_eq!(rig.after(diarrhea("graded", 60, "valueInteger", json!(2))).await, " []");
    assert_eq!(rig.after(platelets("low", 60, 50)).await, "active [flagged 2/2]");
}

#[tokio::test]
async fn an_alert_does_not_wait_for_a_write_that_hangs() {
    let mut rig = Rig::new().await;
    rig.config.fhir.timeout = SignedDuration::from_hours(1);
    let _running = rig.serve().await;
    rig.sandbox.server().faults.slow_writes = Duration::from_secs(3600);
    rig.put(platelets("one", 60, 50));
    becomes(|| rig.audit("writing").len(), 1).await;
    rig.put(platelets("two", 10, 40));
    becomes(|| rig.alerts(), ["flagged 4/4"]).await;
    assert_eq!(rig.events(), [""; 0]);
}

#[tokio::test]
async fn an_alert_keeps_its_id_through_retries_and_a_new_store_and_has_a_text_form() {
    let mut rig = Rig::new().await;
    rig.put(json!({"resourceType": "Patient", "id": "a", "name": [{"family": "Yamada"}]}));
    rig.put(platelets("low", 10, 50));
    rig.received.lock().unwrap().1 = 100;
    assert!(rig.sync_with(Options::default()).await.is_err());
    rig.received.lock().unwrap().1 = 0;
    rig.sync().await;
    let tries = rig.audit("alert");
    assert!(tries.len() > 2 && tries.iter().all(|line| line["alert"]["id"] == tries[0]["alert"]["id"]));

    rig.forget_the_store();
    rig.config.alerts.format = crate::service::settings::AlertFormat::Text;
    rig.sync().await;
    assert_eq!(rig.audit("alert").last().unwrap()["alert"]["id"], tries[0]["alert"]["id"]);
    let bodies = json!(rig.received.lock().unwrap().0);
    assert!(
        bodies[1]["text"].as_str().unwrap().starts_with("Platelet count decreased: grade 4 - Patient/a, "),
        "{bodies}"
    );
    let store = std::fs::read(rig.folder.path().join("store.db")).unwrap();
    assert!(!bodies.to_string().contains("Yamada") && !String::from_utf8_lossy(&store).contains("Yamada"));
}

#[tokio::test]
async fn a_new_result_alerts_although_old_ones_had_flagged_the_term() {
    let rig = Rig::new().await;
    assert_eq!(rig.after(platelets("old", 10, 99)).await, "active []");
    assert_eq!(rig.after(platelets("eased", 40, 30)).await, "active [flagged 3/3]");
    assert_eq!(rig.after(platelets("repeat", 45, 20)).await, "active []");
    assert_eq!(rig.after(of("b", platelets("old-b", 10, 99))).await, "active active []");
    assert_eq!(rig.after(of("b", platelets("new-b", 12, 1))).await, "active active [flagged 4/4]");
}

#[tokio::test]
async fn a_symptom_that_began_long_ago_alerts_when_it_worsens() {
    let rig = Rig::new().await;
    let since_days = |grade: u8| {
        let mut report = diarrhea("d", 0, "valueInteger", json!(grade));
        (report["effectiveDateTime"], report["effectivePeriod"]) = (Value::Null, json!({"start": hours_ago(99)}));
        report
    };
    assert_eq!(rig.after(since_days(1)).await, " []");
    assert_eq!(rig.after(since_days(4)).await, "active [flagged 4/4]");
}

#[tokio::test]
async fn an_alert_raised_again_has_a_new_id_and_a_fever_without_a_count_clears_no_flag() {
    let rig = Rig::new().await;
    rig.put(result("fever", "a", "8310-5", 39, "Cel", 40));
    for count in [600, 2200, 600] {
        rig.put(result("count", "a", "751-8", count, "/uL", 41));
        rig.sync().await;
    }
    let alerts = rig.received.lock().unwrap().0.clone();
    let febrile = alerts.iter().map(|body| &body["data"]).filter(|alert| alert["term"] == "Febrile neutropenia");
    assert_eq!(febrile.map(|alert| alert["id"].to_string()).collect::<std::collections::BTreeSet<_>>().len(), 3);
    assert!(rig.after(result("later", "a", "8310-5", 39, "Cel", 1)).await.starts_with("active active active ["));
}

#[tokio::test]
async fn a_patient_of_whom_the_server_has_nothing_is_named() {
    let rig = Rig::new().await;
    rig.after(platelets("one", 200, 1)).await;
    let mut missing: Vec<_> = rig.audit("missing").iter().map(|line| line["patient"].to_string()).collect();
    missing.sort();
    assert_eq!(missing, [r#""Patient/b""#, r#""Patient/c""#]);
}

#[tokio::test]
async fn a_correction_worsens_and_what_is_late_or_long_over_alerts_nobody() {
    let rig = Rig::new().await;
    assert_eq!(rig.after(platelets("one", 40, 2)).await, "active [flagged 3/3]");
    assert_eq!(rig.after(platelets("one", 20, 2)).await, "active [worsened 4/4]");
    assert_eq!(rig.after(platelets("late", 40, 6)).await, "active []");

    let mut began = diarrhea("began", 0, "valueInteger", json!(3));
    (began["effectiveDateTime"], began["effectivePeriod"]) = (Value::Null, json!({"start": hours_ago(99)}));
    rig.put(began);
    assert_eq!(rig.after(diarrhea("over", 90, "valueInteger", json!(0))).await, "active []");
}

#[tokio::test]
async fn a_receiver_that_is_busy_or_gone_is_left_alone_and_its_alert_is_kept() {
    for status in [StatusCode::TOO_MANY_REQUESTS, StatusCode::GONE] {
        let (mut rig, tries) = (Rig::new().await, Arc::new(Mutex::new(0)));
        let count = tries.clone();
        let (url, _receiver) = mock(axum::Router::new().fallback(async move || {
            *count.lock().unwrap() += 1;
            (status, [("retry-after", if status == StatusCode::GONE { "0" } else { "120" })])
        }))
        .await;
        let working = rig.config.alerts.url.replace(url);
        rig.put(platelets("low", 20, 5));
        let running = rig.start().await.unwrap();
        becomes(|| *tries.lock().unwrap(), 1).await;
        tokio::time::sleep(Duration::from_secs(1)).await;
        assert_eq!(*tries.lock().unwrap(), 1, "{status}");
        running.kill().await;
        rig.config.alerts.url = working;
        rig.sync().await;
        assert_eq!(rig.alerts(), ["flagged 4/4"]);
    }
}
