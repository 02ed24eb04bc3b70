//! Lines, doses and overdue tests, under the running service.

use super::*;

const REGIMENS: &str = "regimen,kind,value,days\nCARBO,cycle,,21\nCARBO,drug,L01XA02,\nMG,monitor,magnesium,21";
const DAY: i64 = 24;

impl Rig {
    /// Gives `a` these lines, each as its start and its end in hours ago, and its regimen.
    fn treat(&mut self, lines: &[(i64, Option<i64>, &str)]) {
        let row = |(start, end, regimen): &(i64, Option<i64>, &str)| {
            format!("a,{},{},{regimen}\n", hours_ago(*start), end.map(hours_ago).unwrap_or_default())
        };
        let roster = format!("patient,start,end,regimen\n{}", lines.iter().map(row).collect::<String>());
        self.config.grading.regimens = Some("regimens".into());
        let read =
            |path: &std::path::Path| Ok(if path == "regimens" { REGIMENS.into() } else { roster.clone().into() });
        self.site = Arc::new(Site::load_with(&self.config.grading, read).unwrap());
    }

    fn note(&self) -> String {
        self.held("AdverseEvent")[0].note().unwrap().to_owned()
    }
}

fn dose(id: &str, patient: &str, atc: &str, hours: i64) -> Value {
    let drug = json!({"coding": [{"system": "http://www.whocc.no/atc", "code": atc}]});
    of(
        patient,
        json!({"resourceType": "MedicationAdministration", "id": id, "status": "completed", "medicationCodeableConcept": drug, "effectiveDateTime": hours_ago(hours)}),
    )
}

fn alt(id: &str, value: u32, hours: i64) -> Value {
    let mut alt = result(id, "a", "1742-6", value, "U/L", hours);
    alt["referenceRange"] = json!([{"high": {"value": 40}}]);
    alt
}

#[tokio::test]
async fn a_checkpoint_inhibitor_that_comes_late_alerts_and_its_retraction_withdraws_that() {
    let rig = Rig::new().await;
    rig.put(alt("raised", 130, 5));
    rig.sync().await;
    assert_eq!(rig.alerts(), [""; 0]);
    let nivolumab =
        json!({"coding": [{"system": "http://capstandard.jp/iyaku.info/CodeSystem/YJ-code", "code": "4291427A3024"}]});
    rig.put(json!({"resourceType": "Medication", "id": "vial", "code": nivolumab}));
    rig.put(json!({"resourceType": "Medication", "id": "bag", "ingredient": [{"itemReference": {"reference": "Medication/vial"}}]}));
    let mut given = dose("dose", "a", "", 90);
    (given["medicationCodeableConcept"], given["medicationReference"]) =
        (Value::Null, json!({"reference": "Medication/bag"}));
    rig.put(given);
    rig.sync().await;
    assert_eq!((rig.alerts().concat(), rig.flags().concat()), ("flagged 2/2".to_owned(), "active".to_owned()));
    rig.delete("MedicationAdministration/dose");
    rig.sync().await;
    assert_eq!((rig.alerts()[1].as_str(), rig.flags().concat().as_str()), ("withdrawn 2/2", "inactive"));
}

#[tokio::test]
async fn adding_a_line_retracts_nothing_and_its_events_have_their_own_baseline() {
    let mut rig = Rig::new().await;
    rig.treat(&[(90 * DAY, Some(50 * DAY), "")]);
    let course = [(20, 91), (250, 80), (20, 70), (100, 31), (250, 20)];
    course.into_iter().for_each(|(value, days)| rig.put(alt(&format!("d{days}"), value, days * DAY)));
    rig.sync().await;
    assert_eq!(rig.events(), ["3 resolved"]);
    rig.treat(&[(90 * DAY, Some(50 * DAY), ""), (30 * DAY, None, "CARBO")]);
    rig.sync().await;
    assert_eq!(rig.events(), ["3 resolved", "1 ongoing"]);
    assert!(rig.note().contains("line 1, day 11)") && rig.note().matches("grade 3 (").count() == 1, "{}", rig.note());
}

#[tokio::test]
async fn moving_a_start_leaves_an_edited_event_as_a_disagreement() {
    // The result ends up before the start, or is grade 0 against a new baseline.
    for new_start in [10, 40] {
        let mut rig = Rig::new().await;
        rig.treat(&[(100, None, "")]);
        rig.put(alt("earlier", 140, 50));
        rig.put(alt("normal", 20, 30));
        rig.put(alt("amended", 129, 20));
        rig.put(alt("amended", 130, 20));
        rig.sync().await;
        rig.sandbox
            .edit(&rig.held("AdverseEvent")[1].reference(), |event| event["seriousness"] = json!({"text": "serious"}));
        rig.treat(&[(new_start, None, "")]);
        rig.sync().await;
        assert_eq!(rig.events(), ["2 entered-in-error", "2 ongoing"]);
        assert_eq!(rig.audit("disagreement").len(), 1);
    }
}

#[tokio::test]
async fn an_overdue_test_is_flagged_on_time_with_nothing_arriving_and_pages_nobody() {
    let mut rig = Rig::new().await;
    rig.treat(&[(60 * DAY, None, "MG")]);
    rig.put(result("last", "a", "19123-9", 2, "mg/dL", 21 * DAY - 2));
    let running = rig.serve().await;
    assert_eq!(rig.flags(), [""; 0]);
    // Too short a time for the daily reading of histories.
    rig.clock.step(SignedDuration::from_hours(2));
    becomes(|| rig.flags(), ["active"]).await;
    assert!(rig.held("Flag")[0].text().unwrap().starts_with("Overdue: magnesium, which MG asks for every 21 days"));
    rig.put(result("new", "a", "19123-9", 2, "mg/dL", 0));
    becomes(|| rig.flags(), ["inactive"]).await;
    running.kill().await;
    assert_eq!(rig.alerts(), [""; 0]);
}

#[tokio::test]
async fn an_overdue_flag_that_a_person_ends_stays_ended_and_one_ends_with_its_line() {
    let mut rig = Rig::new().await;
    rig.treat(&[(30 * DAY, None, "MG")]);
    rig.put(patient("a", None));
    rig.sync().await;
    assert_eq!(rig.flags(), ["active"], "though the patient has no result at all");
    rig.sandbox.edit(&rig.held("Flag")[0].reference(), |flag| flag["status"] = json!("inactive"));
    rig.reread().await;
    assert_eq!(rig.flags(), ["inactive"]);
    rig.put(result("old", "a", "19123-9", 2, "mg/dL", 22 * DAY));
    rig.sync().await;
    assert_eq!(rig.flags(), ["active"]);
    rig.treat(&[(30 * DAY, Some(2 * DAY), "MG")]);
    rig.sync().await;
    assert_eq!(rig.flags(), ["inactive"]);
}

#[tokio::test]
async fn an_excerpt_keeps_a_monitored_tests_last_result() {
    let mut rig = Rig::new().await;
    rig.treat(&[(60 * DAY, None, "MG")]);
    rig.config.service.cut_every = 1;
    rig.put(result("last", "a", "19123-9", 2, "mg/dL", 20 * DAY));
    (1..18).for_each(|day| rig.put(platelets(&format!("d{day}"), 200, day * DAY)));
    let running = rig.serve().await;
    let state = async || running.service.store.patient_state("Patient/a").await.unwrap().unwrap();
    until("an excerpt is cut", async || state().await.excerpt.is_some()).await;
    rig.put(platelets("live", 60, 1));
    becomes(|| rig.events(), ["2 ongoing"]).await;
    assert_eq!(rig.flags(), [""; 0]);
}
