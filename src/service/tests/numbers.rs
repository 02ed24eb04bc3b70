//! A roster of record numbers.

use super::*;

fn numbered(id: &str, number: &str, link: Option<(&str, &str)>) -> Value {
    let mut patient = patient(id, link);
    patient["identifier"] = json!([{"system": "urn:mrn", "value": number}]);
    patient
}

async fn rig_with(numbers: &str) -> Rig {
    let mut rig = Rig::new().await;
    let path = rig.folder.path().join("roster.csv");
    std::fs::write(&path, format!("identifier\n{numbers}")).unwrap();
    (rig.config.grading.roster, rig.config.grading.identifier_system) = (Some(path), Some("urn:mrn".to_owned()));
    rig.site = Site::load(&rig.config.grading).unwrap().into();
    rig
}

#[tokio::test]
async fn a_patient_who_is_registered_later_or_added_to_the_file_is_monitored_then() {
    let mut rig = rig_with("0001").await;
    rig.config.service.upkeep_interval = SignedDuration::from_millis(50);
    rig.put(numbered("b", "0002", None));
    [of("a", platelets("one", 20, 5)), of("b", platelets("two", 40, 5))].into_iter().for_each(|one| rig.put(one));
    let _running = rig.start().await.unwrap();
    assert_eq!(rig.troubles().await, ["unmatched-number line 2 of the roster"]);
    rig.put(numbered("a", "0001", None));
    becomes(|| rig.events(), ["4 ongoing"]).await;
    assert_eq!(rig.troubles().await, [""; 0]);
    std::fs::write(rig.config.grading.roster.as_ref().unwrap(), "identifier\n0001\n0002").unwrap();
    becomes(|| rig.events(), ["4 ongoing", "3 ongoing"]).await;
}

#[tokio::test]
async fn a_number_that_a_second_patient_gets_keeps_its_first_one_monitored() {
    let rig = rig_with("0001").await;
    rig.put(numbered("a", "0001", None));
    rig.sync().await;
    rig.put(numbered("twin", "0001", None));
    rig.clock.step(SignedDuration::from_hours(25));
    [platelets("own", 20, 5), of("twin", platelets("other", 40, 5))].into_iter().for_each(|one| rig.put(one));
    rig.sync().await;
    assert_eq!(
        (rig.events().concat(), rig.troubles().await.concat()),
        ("4 ongoing".into(), "unmatched-number line 2 of the roster".into())
    );
}

#[tokio::test]
async fn two_records_that_were_merged_are_one_patient() {
    let rig = rig_with("0001").await;
    rig.put(numbered("a", "0001", Some(("replaces", "old"))));
    rig.put(numbered("old", "0001", Some(("replaced-by", "a"))));
    rig.put(of("old", platelets("low", 20, 5)));
    rig.sync().await;
    assert_eq!((rig.events().concat(), rig.troubles().await.len()), ("4 ongoing".to_owned(), 0));
}

#[tokio::test]
async fn a_bare_number_without_a_system_is_refused() {
    let mut rig = rig_with("0001").await;
    rig.config.grading.identifier_system = None;
    rig.site = Site::load(&rig.config.grading).unwrap().into();
    assert!(rig.sync_with(Options::default()).await.unwrap_err().to_string().contains("--identifier-system"));
}

#[tokio::test]
async fn a_group_in_a_group_is_followed_and_a_member_named_only_by_number_is_told_of() {
    let (mut rig, mut outer, mut inner) = (Rig::new().await, group(&[]), group(&["a"]));
    rig.config.service.cohort = Some("Group/g".parse().unwrap());
    let entity = |entity: Value| json!({"entity": entity});
    let others = [json!({"reference": "Group/inner"}), json!({"reference": "Practitioner/x"})].map(entity);
    let by_number = entity(json!({"identifier": {"system": "urn:mrn", "value": "0002"}}));
    outer["member"] = json!([others[0], others[1], by_number]);
    inner["id"] = "inner".into();
    inner["member"].as_array_mut().unwrap().push(entity(json!({"reference": "Group/g"})));
    [outer.clone(), inner, platelets("low", 20, 5)].into_iter().for_each(|one| rig.put(one));
    rig.sync().await;
    assert_eq!((rig.events().concat(), rig.troubles().await.concat()), ("4 ongoing".into(), "unplaced-member".into()));
    outer["member"] = json!(others);
    rig.put(outer);
    rig.sync().await;
    assert_eq!(rig.troubles().await, [""; 0]);
}
