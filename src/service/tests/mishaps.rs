//! What happens in a hospital, beyond kills and outages.

use super::*;

#[tokio::test]
async fn a_refused_result_costs_only_itself_and_is_told_of() {
    let rig = Rig::new().await;
    rig.put(platelets("old", 60, 60));
    rig.sync().await;
    rig.sandbox.server().faults.forbidden = vec!["Observation/old".to_owned()];
    rig.put(platelets("new", 20, 5));
    rig.reread().await;
    assert_eq!((rig.events(), rig.alerts()), (vec!["4 ongoing".to_owned()], vec!["flagged 4/4".to_owned()]));
    assert_eq!(rig.held("AdverseEvent")[0].links(), ["Observation/old", "Observation/new"]);
    assert_eq!(rig.troubles().await, ["refused-result Observation/old"]);
    assert_eq!(rig.audit("refused")[0]["status"], 403);

    rig.sandbox.server().faults.forbidden.clear();
    rig.reread().await;
    assert_eq!(rig.troubles().await, [""; 0]);
}

#[tokio::test]
async fn a_refused_notification_shows_in_the_metrics_and_the_store() {
    let rig = Rig::new().await;
    let running = rig.serve().await;
    assert_eq!(running.get("/notify").await.0, 401);
    assert_eq!(rig.troubles().await, ["refused-notification"]);
    assert!(running.get("/metrics").await.1.contains("toxgrade_troubles{kind=\"refused-notification\"} 1"));
    rig.clock.step(SignedDuration::from_hours(25));
    assert_eq!(rig.troubles().await, [""; 0]);
}

#[tokio::test]
async fn after_a_restore_what_the_server_says_now_wins() {
    let rig = Rig::new().await;
    rig.put(platelets("one", 20, 5));
    let restore = rig.sandbox.back_up();
    rig.put(of("b", platelets("lost", 40, 5)));
    for value in [19, 200] {
        rig.put(platelets("one", value, 5));
        rig.sync().await;
    }
    assert_eq!(rig.events(), ["4 entered-in-error", "3 ongoing"]);

    // Version 2 is now newer than our version 3, and is the very version that alerted before.
    restore(&rig.sandbox);
    rig.put(platelets("one", 18, 5));
    rig.sync().await;
    assert_eq!((rig.events(), rig.flags()), (vec!["4 ongoing".to_owned()], vec!["active".to_owned()]));
    let mut alerts = rig.alerts();
    alerts.sort();
    assert_eq!(alerts, ["flagged 3/3", "flagged 4/4", "flagged 4/4", "withdrawn 3/3", "withdrawn 4/4"]);
    let ids: std::collections::BTreeSet<_> =
        rig.received.lock().unwrap().0.iter().map(|body| body["data"]["id"].to_string()).collect();
    assert_eq!(ids.len(), 5);
    assert_eq!(rig.troubles().await, ["server-restored"]);
}

#[tokio::test]
async fn a_server_clock_that_ran_fast_does_not_blind_the_poll() {
    // It is set right before the next poll, or only after it.
    for is_seen_fast in [false, true] {
        let mut rig = Rig::new().await;
        rig.config.service.cohort = Some(crate::service::Cohort::All);
        let clock = rig.sandbox.server().faults.clock.clone();
        rig.sync().await;
        clock.step(SignedDuration::from_hours(9));
        rig.put(platelets("stamped-ahead", 200, 9));
        if is_seen_fast {
            rig.sync().await;
        }
        clock.step(SignedDuration::from_hours(-9));
        if !is_seen_fast {
            rig.sync().await;
        }
        rig.put(of("newcomer", platelets("low", 20, 1)));
        rig.sync().await;
        assert_eq!(rig.alerts(), ["flagged 4/4"]);
        assert_eq!(rig.troubles().await, ["cursor-ahead"]);
    }
}

#[tokio::test]
async fn a_server_clock_that_jumps_forward_hides_no_result_from_just_before() {
    // The next poll is an hour off, so only the test's own run.
    let rig = Rig::new().await;
    rig.sandbox.server().faults.dropped_notifications = 100;
    let clock = rig.sandbox.server().faults.clock.clone();
    let running = rig.serve().await;
    let poll = async || {
        running.service.store.enqueue(&[crate::store::Request::new(crate::store::Kind::Poll, "", "")]).await.unwrap();
        running.service.caught_up(&running.stop, drop).await.unwrap();
    };
    clock.step(SignedDuration::from_hours(9));
    rig.put(of("b", platelets("after", 200, 5)));
    poll().await;

    // It was stamped before the jump, and the first poll was past it when it was committed.
    clock.step(SignedDuration::from_hours(-9));
    rig.put(platelets("before", 20, 5));
    clock.step(SignedDuration::from_hours(9));
    poll().await;
    assert_eq!(rig.events(), ["4 ongoing"]);
}

#[tokio::test]
async fn our_clock_set_back_stops_no_poll_and_retracts_no_event() {
    // The next poll is an hour off, so none is running at the step.
    let rig = Rig::new().await;
    rig.sandbox.server().faults.dropped_notifications = 100;
    rig.put(platelets("first", 60, 10));
    let running = rig.serve().await;
    rig.put(platelets("second", 20, 5));
    rig.clock.step(SignedDuration::from_hours(-72));
    becomes(|| (rig.alerts().concat(), rig.events().concat()), ("flagged 4/4".to_owned(), "4 ongoing".to_owned()))
        .await;
    assert!(running.service.store.last_poll().await.unwrap().unwrap() <= rig.clock.now());
}

#[tokio::test]
async fn the_roster_is_read_again_when_it_changes_and_a_bad_edit_keeps_the_old_one() {
    let mut rig = Rig::new().await;
    let path = rig.folder.path().join("roster.csv");
    let save = |rows: &str| std::fs::write(&path, format!("patient,start\n{rows}")).unwrap();
    save(&format!("a,{}", hours_ago(100)));
    rig.config.grading.roster = Some(path.clone());
    rig.site = Arc::new(Site::load(&rig.config.grading).unwrap());
    rig.put(platelets("of-a", 60, 50));
    rig.put(of("b", platelets("of-b", 20, 5)));
    let running = rig.serve().await;

    // The one joins, and the other's result turns out to be from before treatment.
    save(&format!("a,{}\nb,{}", hours_ago(40), hours_ago(100)));
    becomes(|| rig.events(), ["2 entered-in-error", "4 ongoing"]).await;
    assert_eq!(rig.audit("roster")[0]["changed"], json!(["Patient/a", "Patient/b"]));

    for (rows, cause) in [("", "lost all its patients"), ("a,yesterday", "yesterday")] {
        save(rows);
        let troubles = async || running.service.store.troubles().await.unwrap();
        until(cause, async || troubles().await.iter().any(|one| one.detail.contains(cause))).await;
    }
    rig.put(of("b", platelets("recovered", 200, 1)));
    becomes(|| rig.events(), ["2 entered-in-error", "4 resolved"]).await;
    assert!(running.get("/metrics").await.1.contains("toxgrade_troubles{kind=\"bad-roster\"} 1"));
}

#[tokio::test]
async fn who_left_long_ago_is_forgotten_only_where_that_is_asked_for() {
    let mut rig = Rig::new().await;
    rig.config.service.cohort = Some("Group/g".parse().unwrap());
    ["a", "b", "c"].into_iter().for_each(|id| rig.put(of(id, platelets(id, 60, 5))));
    for (members, days) in [(&["a", "b", "c"][..], 0), (&["b", "c"], 20), (&["c"], 20), (&["c"], 0)] {
        rig.put(group(members));
        rig.sync().await;
        rig.clock.step(SignedDuration::from_hours(24 * days));
    }
    assert_eq!(rig.audit("forgotten"), [Value::Null; 0]);
    rig.config.service.forget_after = Some(SignedDuration::from_hours(24 * 30));
    rig.sync().await;
    let store = crate::store::Store::open(&rig.config.service.state, crate::store::Access::Read).await.unwrap();
    for (id, is_kept) in [("a", false), ("b", true), ("c", true)] {
        assert_eq!(store.owner(&format!("Observation/{id}")).await.unwrap().is_some(), is_kept, "{id}");
    }
    assert_eq!((rig.audit("forgotten").len(), rig.events().len()), (1, 3));
}

#[tokio::test]
async fn after_a_lost_store_only_what_is_flagged_now_alerts_again() {
    let rig = Rig::new().await;
    for (patient, values) in [("a", [40, 20, 200]), ("b", [40, 20, 20])] {
        for (value, hours) in values.into_iter().zip([30, 20, 10]) {
            rig.put(of(patient, platelets(&format!("{patient}{hours}"), value, hours)));
        }
    }
    rig.sync().await;
    let first = std::mem::take(&mut rig.received.lock().unwrap().0);
    assert_eq!(first.len(), 4);
    rig.forget_the_store();
    rig.sync().await;
    assert_eq!(rig.alerts(), ["worsened 4/4"]);
    let again = rig.received.lock().unwrap().0[0]["data"].clone();
    assert!(again["patient"] == "Patient/b" && first.iter().any(|body| body["data"]["id"] == again["id"]));
}

#[tokio::test]
async fn a_death_ends_the_flags_alerts_nobody_and_is_no_grade_5() {
    for death in [json!({"deceasedBoolean": true}), json!({"deceasedDateTime": hours_ago(6)})] {
        let (rig, mut patient) = (Rig::new().await, death);
        rig.put(platelets("first", 40, 20));
        rig.sync().await;
        (patient["resourceType"], patient["id"]) = (json!("Patient"), json!("a"));
        rig.put(patient);
        rig.put(platelets("last", 10, 8));
        rig.sync().await;
        assert_eq!((rig.events().concat(), rig.flags().concat()), ("4 ongoing".to_owned(), "inactive".to_owned()));
        assert_eq!((rig.alerts().concat(), rig.troubles().await.len()), ("flagged 3/3".to_owned(), 0));
    }
}

#[tokio::test]
async fn a_death_that_later_results_contradict_is_told_of_and_can_be_taken_back() {
    let rig = Rig::new().await;
    rig.put(json!({"resourceType": "Patient", "id": "a", "deceasedDateTime": hours_ago(60)}));
    rig.put(platelets("low", 10, 2));
    rig.sync().await;
    assert_eq!((rig.alerts().len(), rig.troubles().await), (0, vec!["result-after-death Patient/a".to_owned()]));
    rig.put(json!({"resourceType": "Patient", "id": "a"}));
    rig.sync().await;
    assert_eq!((rig.alerts().concat(), rig.flags().concat()), ("flagged 4/4".to_owned(), "active".to_owned()));
    assert_eq!(rig.troubles().await, [""; 0]);
}

#[tokio::test]
async fn a_living_patient_merged_into_one_who_has_just_died_is_told_of() {
    let (rig, mut dead) = (Rig::new().await, patient("dead", Some(("replaces", "a"))));
    dead["deceasedDateTime"] = hours_ago(6).into();
    rig.put(dead);
    rig.put(patient("a", Some(("replaced-by", "dead"))));
    rig.put(platelets("low", 10, 2));
    rig.sync().await;
    assert_eq!(rig.troubles().await, ["result-after-death Patient/a"]);
}

#[tokio::test]
async fn a_death_without_a_time_is_contradicted_by_results_from_after_it_was_recorded() {
    let rig = Rig::new().await;
    let clock = rig.sandbox.server().faults.clock.clone();
    clock.step(SignedDuration::from_hours(-60));
    rig.put(json!({"resourceType": "Patient", "id": "a", "deceasedBoolean": true}));
    clock.step(SignedDuration::from_hours(60));
    rig.put(platelets("low", 10, 2));
    rig.sync().await;
    assert_eq!(rig.troubles().await, ["result-after-death Patient/a"]);
}

#[tokio::test]
async fn a_value_that_a_restore_took_back_is_not_graded_again() {
    let rig = Rig::new().await;
    rig.put(platelets("one", 200, 5));
    let restore = rig.sandbox.back_up();
    rig.put(platelets("one", 20, 5));
    rig.sync().await;
    restore(&rig.sandbox);
    rig.reread().await;
    // The event went with the restore, and only the stale value would write it again.
    assert_eq!((rig.events().len(), rig.flags().len()), (0, 0));
    assert_eq!(rig.alerts(), ["flagged 4/4", "withdrawn 4/4"]);
}

#[tokio::test]
async fn what_the_server_refused_at_start_is_polled_once_it_allows_that() {
    for refused in ["Observation", "Patient"] {
        let mut rig = Rig::new().await;
        rig.config.service.poll_interval = SignedDuration::from_millis(50);
        rig.config.service.subscribe = false;
        rig.sync().await;
        rig.sandbox.server().faults.forbidden = vec![refused.to_owned()];
        let running = rig.start().await.unwrap();
        // No further cohort job comes, as on a replica that never gets one. Refused histories may still be failing.
        drop(running.service.caught_up(&running.stop, drop).await);
        rig.sandbox.server().faults.forbidden.clear();
        // A search by patient and category finds neither.
        let mut uncategorised = of("new", platelets("low", 20, 5));
        uncategorised["category"].take();
        rig.put(uncategorised);
        rig.put(patient("new", Some(("replaces", "a"))));
        becomes(|| rig.events(), ["4 ongoing"]).await;
    }
}

#[tokio::test]
async fn a_restore_that_only_took_resources_away_is_noticed_by_the_next_poll() {
    let rig = Rig::new().await;
    rig.sync().await;
    let restore = rig.sandbox.back_up();
    rig.put(platelets("lost", 20, 10));
    rig.sync().await;
    restore(&rig.sandbox);
    // It would change nothing in the event and the Flag that we think are there.
    rig.put(platelets("later", 15, 5));
    rig.sync().await;
    assert_eq!((rig.events().concat(), rig.flags().concat()), ("4 ongoing".to_owned(), "active".to_owned()));
    assert_eq!(rig.troubles().await, ["server-restored"]);
}

#[tokio::test]
async fn a_result_that_a_fast_clock_made_too_old_alerts_once_that_is_set_right() {
    let rig = Rig::new().await;
    let running = rig.serve().await;
    // No poll gets through meanwhile, and the service is down when the clock is set back.
    rig.sandbox.server().faults.stalls_at = Some("Observation");
    rig.clock.step(SignedDuration::from_hours(20));
    rig.put(platelets("low", 20, 60));
    becomes(|| rig.flags(), ["active"]).await;
    running.kill().await;
    assert_eq!(rig.alerts(), [""; 0]);
    rig.sandbox.server().faults.stalls_at = None;
    rig.clock.step(SignedDuration::from_hours(-20));
    rig.sync().await;
    assert_eq!(rig.alerts(), ["flagged 4/4"]);
}
