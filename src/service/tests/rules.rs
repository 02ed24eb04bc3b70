//! Specimens, wrong dates, and a change of policy under a running site.

use super::*;
use crate::ctcae::Policy;

fn potassium(id: &str, value: u32, hours: i64) -> Value {
    result(id, "a", "2823-3", value, "mmol/L", hours)
}

fn of_specimen(mut result: Value) -> Value {
    result["specimen"] = json!({"reference": "Specimen/s"});
    result
}

fn specimen(condition: &str) -> Value {
    json!({"resourceType": "Specimen", "id": "s", "condition": [{"text": condition}]})
}

#[tokio::test]
async fn a_new_results_specimen_is_read_before_it_alerts_and_is_kept_current() {
    let rig = Rig::new().await;
    let running = rig.serve().await;
    rig.put(specimen("Hemolyzed"));
    rig.put(of_specimen(potassium("high", 8, 2)));
    becomes(|| rig.alerts(), ["flagged 0/4"]).await;
    running.service.caught_up(&running.stop, drop).await.unwrap();
    running.kill().await;
    rig.put(specimen("Satisfactory"));
    rig.sync().await;
    assert_eq!(
        (rig.alerts(), rig.events()),
        (vec!["flagged 0/4".into(), "worsened 4/4".into()], vec!["4 ongoing".into()])
    );
}

#[tokio::test]
async fn a_specimen_is_loaded_with_the_history_and_one_marked_later_is_polled() {
    let rig = Rig::new().await;
    rig.put(of("a", specimen("Hemolyzed")));
    rig.put(of_specimen(potassium("high", 8, 2)));
    rig.sync().await;
    assert_eq!(rig.alerts(), ["flagged 0/4"]);
    for (condition, events) in [("Satisfactory", "4 ongoing"), ("溶血", "4 entered-in-error")] {
        rig.put(of("a", specimen(condition)));
        rig.sync().await;
        assert_eq!(rig.events(), [events]);
    }
}

#[tokio::test]
async fn a_date_in_the_future_silences_no_later_crisis() {
    for ahead in [9, 8760] {
        let rig = Rig::new().await;
        for result in [potassium("mistyped", 8, -ahead), potassium("normal", 4, 3), potassium("crisis", 8, 2)] {
            rig.put(result);
            rig.sync().await;
        }
        assert_eq!((rig.alerts(), rig.flags()), (vec!["flagged 4/4".to_owned(); 2], vec!["active".to_owned()]));
    }
}

#[tokio::test]
async fn a_low_count_that_arrives_after_a_later_fever_alerts_for_the_fever() {
    let rig = Rig::new().await;
    for one in [result("fever", "a", "8310-5", 39, "Cel", 1), result("count", "a", "751-8", 200, "/uL", 90)] {
        rig.put(one);
        rig.sync().await;
    }
    let alerts = rig.received.lock().unwrap().0.clone();
    let watched: Vec<_> =
        alerts.iter().map(|body| json!([body["data"]["watch"], body["data"]["observation"]])).collect();
    assert_eq!(watched, [json!(["neutropenic-fever", "Observation/fever"])]);
}

impl Rig {
    fn under(&mut self, policy: Policy) {
        self.site = site_with(&crate::site::Settings { policy, ..self.config.grading.clone() });
    }
}

#[tokio::test]
async fn a_change_of_policy_needs_regrade_and_even_then_spares_what_people_edited() {
    let mut rig = Rig::new().await;
    for patient in ["a", "b"] {
        rig.put(of(patient, platelets(patient, 100, 50)));
    }
    rig.put(result("lymphocytes", "c", "731-0", 300, "/uL", 5));
    rig.sync().await;
    let mut edited = rig.held("AdverseEvent").remove(0).json().clone();
    edited["seriousness"] = json!({"text": "not serious"});
    rig.put(edited);

    rig.under(Policy::Care);
    let before = rig.versions();
    let refusal = rig.sync_with(Options::default()).await.unwrap_err().to_string();
    assert!(refusal.contains("--policy trial") && refusal.contains("--regrade"), "{refusal}");
    assert_eq!(rig.versions(), before);
    rig.sync_with(Options { regrade: true, ..Options::default() }).await.unwrap();
    assert_eq!(rig.events(), ["1 ongoing", "1 entered-in-error", "3 ongoing"]);
    assert_eq!((rig.flags(), rig.alerts()), (vec!["inactive".into()], vec!["flagged 3/3".into()]));
    assert!(rig.audit("disagreement").iter().any(|line| line["patient"] == "Patient/a"));

    // The events themselves say which policy they are of.
    rig.forget_the_store();
    rig.sync().await;
    rig.forget_the_store();
    rig.under(Policy::Trial);
    let before = rig.held("AdverseEvent").pop();
    assert!(rig.sync_with(Options::default()).await.is_err());
    assert_eq!(rig.held("AdverseEvent").pop(), before);
}

#[tokio::test]
async fn any_kind_of_edit_spares_an_event_unless_its_own_result_is_withdrawn() {
    let note = |event: &mut Value, edit: fn(&str) -> String| {
        let text = &mut event["extension"][1]["valueAnnotation"]["text"];
        *text = json!(edit(text.as_str().unwrap()));
    };
    let edits: [&dyn Fn(&mut Value); 6] = [
        &|event| event["suspectEntity"] = json!([{"instance": {"display": "carboplatin"}}]),
        &|event| event["severity"]["coding"][0]["code"] = json!("moderate"),
        &|event| event["outcome"]["coding"][0]["code"] = json!("resolved"),
        &|event| event["study"] = json!([{"reference": "ResearchStudy/s"}]),
        &|event| note(event, |text| format!("{text} Seen.")),
        &|event| note(event, |text| format!("Seen. {text}")),
    ];
    for edit in edits {
        let mut rig = Rig::new().await;
        rig.put(platelets("mild", 100, 50));
        rig.sync().await;
        let mut event = rig.held("AdverseEvent").remove(0).json().clone();
        edit(&mut event);
        rig.put(event);
        rig.under(Policy::Care);
        rig.sync_with(Options { regrade: true, ..Options::default() }).await.unwrap();
        assert!(!rig.held("AdverseEvent")[0].is_retracted());
        rig.put(platelets("mild", 250, 50));
        rig.sync().await;
        assert!(rig.held("AdverseEvent")[0].is_retracted());
    }
}

#[tokio::test]
async fn a_result_whose_specimen_is_urine_resolves_nothing() {
    let rig = Rig::new().await;
    rig.put(potassium("low", 2, 5));
    rig.sync().await;
    rig.put(json!({"resourceType": "Specimen", "id": "s", "type": {"text": "Urine"}}));
    rig.put(of_specimen(potassium("of-urine", 4, 2)));
    rig.sync().await;
    assert_eq!(rig.events(), ["4 ongoing"]);
}
