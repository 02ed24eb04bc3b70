//! Two records that turn out to be one patient, or two after all.

use super::*;

impl Rig {
    /// Patient `a`, with an event, a Flag and an alert.
    async fn flagged(self) -> Self {
        self.put(patient("a", None));
        self.put(platelets("first", 40, 30));
        self.sync().await;
        self
    }

    /// Each event that stands, as `patient grade state`.
    fn standing(&self) -> Vec<String> {
        let events = self.held("AdverseEvent").into_iter().filter(|event| !event.is_retracted());
        let text = |event: Held| {
            let subject = event.json()["subject"]["reference"].as_str().unwrap().replace("Patient/", "");
            format!("{subject} {} {}", event.grade().unwrap(), event.state())
        };
        events.map(text).collect()
    }
}

#[tokio::test]
async fn a_merge_keeps_the_event_and_the_alert_and_the_survivor_is_monitored() {
    let links = [patient("a", Some(("replaced-by", "new"))), patient("new", Some(("replaces", "a")))];
    for (link, moves_results) in links.iter().flat_map(|link| [(link, true), (link, false)]) {
        let rig = Rig::new().await.flagged().await;
        let event = rig.held("AdverseEvent")[0].reference();
        // Only the moved result is notified, so it comes before any word of the link.
        let running = rig.serve().await;
        rig.put(link.clone());
        if moves_results {
            rig.put(of("new", platelets("first", 40, 30)));
            becomes(|| rig.standing(), ["new 3 ongoing"]).await;
        }
        running.kill().await;
        rig.put(of("new", platelets("second", 20, 10)));
        rig.sync().await;
        assert_eq!((rig.standing().concat(), rig.flags().concat()), ("new 4 ongoing".to_owned(), "active".to_owned()));
        assert_eq!(rig.held("AdverseEvent").iter().map(Held::reference).collect::<Vec<_>>(), [event]);
        let mut alerts = rig.alerts();
        alerts.dedup();
        assert_eq!(alerts, ["flagged 3/3", "worsened 4/4"]);
        assert_eq!(rig.received.lock().unwrap().0.last().unwrap()["data"]["patient"], "Patient/new");
        assert_eq!(rig.audit("merged")[0]["survivor"], "Patient/new");
        assert!(rig.audit("written").iter().all(|line| line["state_after"] != "entered-in-error"));

        let versions = rig.versions();
        rig.forget_the_store();
        rig.sync().await;
        assert_eq!(rig.versions(), versions);
    }
}

#[tokio::test]
async fn a_redirected_read_is_a_merge() {
    let rig = Rig::new().await.flagged().await;
    rig.put(patient("new", None));
    rig.sandbox.server().faults.redirects = vec![("Patient/a".to_owned(), "Patient/new".to_owned())];
    rig.put(of("new", platelets("first", 40, 30)));
    rig.put(of("new", platelets("second", 20, 10)));
    rig.sync().await;
    assert_eq!(rig.standing(), ["new 4 ongoing"]);
    assert_eq!(rig.alerts(), ["flagged 3/3", "worsened 4/4"]);
}

#[tokio::test]
async fn two_monitored_records_have_one_course_and_an_unmerge_undoes_that() {
    let rig = Rig::new().await.flagged().await;
    rig.put(of("b", platelets("second", 20, 20)));
    rig.sync().await;
    let (events, alerts) = (rig.held("AdverseEvent").iter().map(Held::reference).collect::<Vec<_>>(), rig.alerts());

    rig.put(patient("a", Some(("replaced-by", "b"))));
    rig.sync().await;
    assert_eq!(rig.standing(), ["b 4 ongoing"]);
    assert_eq!(rig.flags().iter().filter(|state| *state == "active").count(), 1);

    rig.put(patient("a", None));
    rig.sync().await;
    assert_eq!(rig.standing(), ["a 3 ongoing", "b 4 ongoing"]);
    assert_eq!(rig.held("AdverseEvent").iter().map(Held::reference).collect::<Vec<_>>(), events);
    assert_eq!((rig.flags(), rig.alerts()), (vec!["active".to_owned(); 2], alerts));
    assert_eq!(rig.audit("unmerged").len(), 1);
}

#[tokio::test]
async fn an_unmerge_takes_back_what_a_stranger_brought_and_stops_monitoring_them() {
    let mut rig = Rig::new().await.flagged().await;
    rig.put(of("new", platelets("second", 20, 20)));
    rig.put(patient("a", Some(("replaced-by", "new"))));
    rig.sync().await;
    rig.put(patient("a", None));
    rig.put(of("new", platelets("third", 5, 10)));
    rig.sync().await;
    assert_eq!(rig.standing(), ["a 3 ongoing"]);
    assert_eq!(rig.alerts(), ["flagged 3/3", "worsened 4/4"]);
    assert_eq!(rig.troubles().await, ["unmerged Patient/new"]);

    rig.config.service.cohort = Some(crate::service::Cohort::All);
    rig.sync().await;
    assert_eq!(rig.standing(), ["a 3 ongoing", "new 4 ongoing"]);
    assert_eq!(rig.troubles().await, [""; 0]);
}

#[tokio::test]
async fn a_merge_that_cannot_be_followed_is_told_of() {
    let rig = Rig::new().await.flagged().await;
    rig.put(of("b", platelets("second", 20, 20)));
    let mut replaced = patient("a", Some(("replaced-by", "b")));
    replaced["link"][0]["other"]["reference"] = json!("https://elsewhere.example/fhir/Patient/b");
    rig.put(replaced);
    rig.sync().await;
    assert_eq!(rig.standing(), ["a 3 ongoing", "b 4 ongoing"]);
    assert_eq!(rig.troubles().await, ["unfollowed-merge Patient/a"]);
}

#[tokio::test]
async fn a_merge_outlasts_the_old_record_but_not_the_survivor() {
    for (link, expected) in [
        (patient("a", Some(("replaced-by", "new"))), "new 3 ongoing"),
        (patient("new", Some(("replaces", "a"))), "a 3 ongoing"),
    ] {
        let rig = Rig::new().await.flagged().await;
        rig.put(link.clone());
        rig.sync().await;
        rig.delete(&format!("Patient/{}", link["id"].as_str().unwrap()));
        rig.reread().await;
        assert_eq!(rig.standing(), [expected]);
    }
}

#[tokio::test]
async fn a_record_that_two_claim_is_told_of() {
    let rig = Rig::new().await.flagged().await;
    for claimant in ["new", "other"] {
        rig.put(patient(claimant, Some(("replaces", "a"))));
        rig.sync().await;
    }
    assert_eq!(rig.troubles().await, ["unfollowed-merge Patient/a"]);
    rig.put(patient("other", None));
    rig.sync().await;
    assert_eq!((rig.troubles().await.len(), rig.standing().concat()), (0, "new 3 ongoing".to_owned()));
}

#[tokio::test]
async fn an_unmerge_leaves_an_edited_event_of_the_other_record() {
    let rig = Rig::new().await;
    rig.put(patient("a", Some(("replaced-by", "new"))));
    rig.put(of("new", platelets("theirs", 20, 20)));
    rig.sync().await;
    let event = rig.held("AdverseEvent")[0].reference();
    rig.sandbox.edit(&event, |event| event["seriousness"] = json!({"text": "serious"}));
    rig.put(patient("a", None));
    rig.sync().await;
    assert_eq!(rig.standing(), ["new 4 ongoing"]);
}

#[tokio::test]
async fn an_unmerge_leaves_nothing_on_the_wrong_patient_once_only_the_survivor_is_listed() {
    let mut rig = Rig::new().await;
    rig.config.service.cohort = Some("Group/g".parse().unwrap());
    rig.put(group(&["a"]));
    let rig = rig.flagged().await;
    for step in [patient("a", Some(("replaced-by", "new"))), group(&["new"]), patient("a", None)] {
        rig.put(step);
        rig.sync().await;
    }
    assert_eq!((rig.standing().len(), rig.flags().concat()), (0, "inactive".to_owned()));
}

#[tokio::test]
async fn an_unmerge_withdraws_an_alert_that_named_the_wrong_patient() {
    // The result never left `a`, or it is moved back only after the link has gone.
    for holder in ["a", "new"] {
        let rig = Rig::new().await;
        rig.put(patient("a", Some(("replaced-by", "new"))));
        for step in [of(holder, platelets("low", 20, 20)), patient("a", None), platelets("low", 20, 20)] {
            rig.put(step);
            rig.sync().await;
        }
        let line =
            |body: &Value| format!("{} {}", body["type"].as_str().unwrap(), body["data"]["patient"].as_str().unwrap());
        let mut sent: Vec<_> = rig.received.lock().unwrap().0.iter().map(line).collect();
        sent[1..].sort();
        assert_eq!(
            sent,
            ["toxicity.flagged Patient/new", "toxicity.flagged Patient/a", "toxicity.withdrawn Patient/new"]
        );
    }
}

#[tokio::test]
async fn a_lost_store_finds_the_events_from_before_a_merge_that_nothing_tells_of_any_more() {
    let mut rig = Rig::new().await;
    rig.config.service.cohort = Some("Group/g".parse().unwrap());
    rig.put(group(&["a"]));
    let rig = rig.flagged().await;
    rig.put(patient("new", None));
    rig.sandbox.server().faults.redirects = vec![("Patient/a".to_owned(), "Patient/new".to_owned())];
    rig.put(of("new", platelets("first", 40, 30)));
    rig.sync().await;

    rig.put(group(&["new"]));
    rig.forget_the_store();
    rig.put(of("new", platelets("recovered", 200, 10)));
    rig.sync().await;
    assert_eq!((rig.standing().concat(), rig.flags().concat()), ("new 3 resolved".to_owned(), "inactive".to_owned()));
}

#[tokio::test]
async fn a_judgement_of_one_event_does_not_hide_another_that_joins_its_episode() {
    let rejected: fn(&mut Value) = |event| event["status"] = json!("entered-in-error");
    let regraded: fn(&mut Value) =
        |event| event["extension"][0]["valueCodeableConcept"] = json!({"coding": [{"code": "2"}]});
    for (judge, expected) in [(rejected, &["4 ongoing"][..]), (regraded, &["2 resolved", "4 ongoing"])] {
        // They join by a merge, or because the result between them was a mistake.
        for is_merge in [true, false] {
            let rig = Rig::new().await.flagged().await;
            rig.put(platelets("between", 200, 25));
            rig.put(of(if is_merge { "b" } else { "a" }, platelets("second", 20, 20)));
            rig.sync().await;
            rig.sandbox.edit(&rig.held("AdverseEvent")[0].reference(), judge);
            if is_merge {
                rig.put(patient("a", Some(("replaced-by", "b"))));
            }
            rig.delete("Observation/between");
            rig.sync().await;
            let mut standing: Vec<_> = rig.standing().iter().map(|event| event[2..].to_owned()).collect();
            standing.sort();
            assert_eq!(standing, expected);
        }
    }
}

#[tokio::test]
async fn a_patient_whose_results_all_move_away_without_a_link_is_told_of() {
    let ends = [patient("a", Some(("replaced-by", "other"))), platelets("new", 200, 1)];
    for end in ends {
        let rig = Rig::new().await;
        [patient("a", None), patient("other", None), platelets("one", 40, 20), platelets("two", 30, 10)]
            .into_iter()
            .for_each(|one| rig.put(one));
        rig.sync().await;
        rig.put(of("other", platelets("one", 40, 20)));
        rig.sync().await;
        assert_eq!(rig.troubles().await, [""; 0]);
        rig.put(of("other", platelets("two", 30, 10)));
        rig.sync().await;
        rig.reread().await;
        assert_eq!(rig.troubles().await, ["results-moved Patient/a"]);
        rig.put(end);
        rig.sync().await;
        assert_eq!(rig.troubles().await, [""; 0]);
    }
}

#[tokio::test]
async fn a_merge_finds_the_old_records_event_by_our_copy_where_nothing_else_shows_it() {
    let rig = Rig::new().await.flagged().await;
    rig.sandbox.edit(&rig.held("AdverseEvent")[0].reference(), |event| {
        (event["meta"], event["subject"]) = (json!({}), json!({"reference": "Patient/outsider"}));
    });
    rig.put(patient("b", Some(("replaces", "a"))));
    rig.sync().await;
    assert_eq!(rig.standing(), ["b 3 ongoing"]);
}

#[tokio::test]
async fn a_create_that_meets_an_event_left_on_another_record_takes_it_back() {
    for (client_ids, tags_dropped) in [(true, true), (true, false), (false, false)] {
        let rig = Rig::with(Dialect { client_ids, ..Dialect::default() }).await.flagged().await;
        rig.sandbox.edit(&rig.held("AdverseEvent")[0].reference(), |event| {
            event["subject"] = json!({"reference": "Patient/outsider"});
            let tags = event["meta"]["tag"].as_array_mut().unwrap();
            tags.iter_mut()
                .filter(|tag| tag["system"] == Tag::Patient.system())
                .for_each(|tag| tag["code"] = json!("other"));
            tags.retain(|_| !tags_dropped);
        });
        rig.forget_the_store();
        rig.sync().await;
        assert_eq!(rig.standing(), ["a 3 ongoing"]);
    }
}

#[tokio::test]
async fn an_event_whose_answer_was_lost_is_found_again_without_its_tags_after_an_unmerge() {
    for client_ids in [true, false] {
        let mut rig = Rig::with(Dialect { client_ids, ..Dialect::default() }).await;
        let usual_pause = std::mem::replace(&mut rig.config.service.retry_pause, SignedDuration::from_secs(3));
        rig.put(patient("outsider", None));
        rig.put(patient("a", Some(("replaced-by", "outsider"))));
        let running = rig.serve().await;
        rig.sandbox.server().faults.lost_answers = 100;
        rig.put(platelets("first", 60, 30));
        becomes(|| rig.standing(), ["outsider 2 ongoing"]).await;
        running.kill().await;
        (rig.sandbox.server().faults.lost_answers, rig.config.service.retry_pause) = (0, usual_pause);
        rig.sandbox.edit(&rig.held("AdverseEvent")[0].reference(), |event| event["meta"] = json!({}));
        rig.put(patient("a", None));
        rig.sync().await;
        assert_eq!(rig.standing(), ["a 2 ongoing"]);
    }
}
