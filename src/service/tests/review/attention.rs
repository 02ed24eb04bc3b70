//! The worklist, acknowledgements and escalation.

use super::*;

#[tokio::test]
async fn the_worklist_has_the_worst_first_and_asks_the_server_once_for_all_names() {
    let rig = Rig::reviewed().await;
    rig.put(platelets("pa", 40, 2));
    rig.put(of("b", platelets("pb", 20, 3)));
    let (_running, browser) = rig.open().await;
    rig.requests();
    let awaited = browser.get("").await.text("awaited");
    let (ben, ann) = (awaited.find("Ben Example WARD77B").unwrap(), awaited.find("Ann Sample WARD77A").unwrap());
    assert!(
        ben < ann && awaited[ben..ann].contains("Grade 4 Platelet count decreased") && !awaited.contains("Cy"),
        "{awaited}"
    );

    for filter in ["?q=ＢＥＮ+platelet", "?q=77b", "?least=4"] {
        let page = browser.get(filter).await;
        assert!(page.text("awaited").contains("Ben") && !page.text("awaited").contains("Ann"), "{filter}");
        assert!(page.text("").contains("hides patients with a Flag that nobody has acknowledged: 1"));
    }
    assert!(browser.get("?q=specimen").await.text("everyone").contains("Cy Specimen"));
    assert!(browser.get("?lang=ja").await.text("awaited").contains("血小板数減少"));
    assert!(browser.get("").await.text("events").contains("確定待ち"));
    assert_eq!(rig.requests(), [("GET Patient".to_owned(), 1)].into());
}

#[tokio::test]
async fn it_says_when_the_service_is_behind() {
    let mut rig = Rig::reviewed().await;
    rig.config.review.idle_limit = SignedDuration::from_hours(2);
    rig.config.service.poll_interval = SignedDuration::from_millis(50);
    let (_running, browser) = rig.open().await;
    for errors in [0, 100, 0] {
        rig.sandbox.server().faults.errors = errors;
        let says_so = async || browser.get("").await.text("").contains("toxgrade is behind");
        until(&format!("the page tells of {errors}% of errors"), async || says_so().await == (errors > 0)).await;
    }
}

#[tokio::test]
async fn an_acknowledgement_covers_what_was_seen_and_outlasts_the_store() {
    let rig = Rig::reviewed().await;
    rig.put(platelets("first", 40, 5));
    let (running, browser) = rig.open().await;
    let stale = browser.get("").await.form("/acknowledge");
    browser.work("", "/acknowledge", &[("comment", "Rang the ward")]).await;
    rig.feed(&running, platelets("no-worse", 42, 4)).await;
    let (running, browser) = rig.reopen(running).await;
    let page = browser.get("").await;
    assert!(
        page.text("heeded").contains("First Reviewer") && page.text("heeded").contains("Rang the ward"),
        "{}",
        page.text("")
    );
    assert!(!page.text("awaited").contains("Ann"));

    rig.feed(&running, platelets("worse", 20, 3)).await;
    let (before, token) = (rig.versions(), page.form("/sign-out").1);
    let stale = (stale.0, [token, stale.1.into_iter().filter(|(name, _)| name != "token").collect()].concat());
    let refusal = browser.submit(&stale, &[("comment", "Too late")]).await;
    assert!(
        refusal.status == 409
            && refusal.text("").contains("Grade 4, platelets 20")
            && refusal.text("").contains("Too late")
    );
    assert_eq!(rig.versions(), before);
    assert!(browser.get("").await.text("awaited").contains("Ann"));

    // Back after a recovery, at a grade that was acknowledged before.
    browser.work("", "/acknowledge", &[]).await;
    running.idle().await;
    rig.feed(&running, platelets("normal", 200, 2)).await;
    rig.feed(&running, platelets("again", 40, 1)).await;
    assert!(browser.get("").await.text("awaited").contains("Ann"));
}

/// Potassium over 7.0 is grade 4 and critical however high it is, so only the value tells that it has grown worse.
#[tokio::test]
async fn an_acknowledgement_covers_no_worse_value() {
    for later in [potassium("later", "9.1", 1), potassium("first", "9.1", 3)] {
        let rig = Rig::reviewed().await;
        rig.put(potassium("first", "7.1", 3));
        let (running, browser) = rig.open().await;
        let seen = browser.get("").await.form("/acknowledge");
        browser.submit(&seen, &[("comment", "7.1 known")]).await;
        rig.feed(&running, later).await;
        let awaited = browser.get("").await.text("awaited");
        assert!(
            awaited.contains("potassium 9.1") && awaited.contains("Worse since it was acknowledged by First"),
            "{awaited}"
        );
        assert_eq!(browser.submit(&seen, &[("comment", "Typed at 7.1")]).await.status, 409);
        browser.work("", "/acknowledge", &[]).await;
        running.idle().await;
        assert!(browser.get("").await.text("heeded").contains("potassium 9.1"));
    }
}

#[tokio::test]
async fn a_worse_value_that_has_passed_still_waits_to_be_seen() {
    let rig = Rig::reviewed().await;
    rig.put(potassium("first", "7.2", 3));
    let (running, browser) = rig.open().await;
    browser.work("", "/acknowledge", &[]).await;
    rig.feed(&running, potassium("peak", "8.9", 2)).await;
    rig.feed(&running, potassium("eased", "7.1", 1)).await;
    let awaited = browser.get("").await.text("awaited");
    assert!(awaited.contains("potassium 7.1") && awaited.contains("potassium 8.9"), "{awaited}");
    browser.work("", "/acknowledge", &[]).await;
    running.idle().await;
    assert!(browser.get("").await.text("heeded").contains("potassium 7.1"));
}

#[tokio::test]
async fn two_who_acknowledge_at_once_are_both_kept() {
    let rig = Rig::reviewed().await;
    rig.put(platelets("p", 20, 2));
    let (running, first) = rig.open().await;
    let second = Browser::of(&running, "Second Reviewer", Role::Reviewer).await;
    let forms = [first.get("").await.form("/acknowledge"), second.get("").await.form("/acknowledge")];
    rig.sandbox.server().faults.slow_writes = Duration::from_millis(100);
    let answers =
        tokio::join!(first.submit(&forms[0], &[("comment", "One")]), second.submit(&forms[1], &[("comment", "Two")]));
    assert_eq!([answers.0.status, answers.1.status], [303; 2]);
    running.idle().await;
    let heeded = first.get("").await.text("heeded");
    assert!(heeded.contains(": One") && heeded.contains(": Two"), "{heeded}");
}

#[tokio::test]
async fn an_alert_that_nobody_acknowledges_is_sent_once_more() {
    let mut rig = Rig::reviewed().await;
    rig.config.alerts.escalate_after = Some(SignedDuration::from_mins(20));
    ["a", "b", "c"].iter().for_each(|id| rig.put(of(id, platelets(id, 40, 3))));
    let (running, browser) = rig.open().await;
    browser.work("/patients/b", "/acknowledge", &[]).await;
    rig.feed(&running, of("c", platelets("normal", 200, 1))).await;
    let of_kind = |kind: &str| -> Vec<Value> {
        let bodies = &rig.received.lock().unwrap().0;
        bodies
            .iter()
            .filter(|body| body["type"] == format!("toxicity.{kind}"))
            .map(|body| body["data"].clone())
            .collect()
    };
    rig.clock.step(SignedDuration::from_mins(19));
    rig.feed(&running, platelets("worse", 20, 2)).await;
    assert_eq!([of_kind("flagged").len(), of_kind("worsened").len(), of_kind("escalated").len()], [3, 1, 0]);

    // Time alone brings it, and across a restart. It tells of the worse count, at the time of the first.
    running.kill().await;
    let running = rig.serve().await;
    rig.clock.step(SignedDuration::from_mins(2));
    becomes(|| of_kind("escalated").len(), 1).await;
    rig.clock.step(SignedDuration::from_mins(30));
    rig.feed(&running, platelets("still", 22, 1)).await;
    let (escalations, first) =
        (of_kind("escalated"), of_kind("worsened").into_iter().find(|alert| alert["patient"] == "Patient/a").unwrap());
    assert_eq!(
        (escalations.len(), &escalations[0]["escalates"], &escalations[0]["grade"]),
        (1, &first["id"], &json!(4))
    );
    assert_ne!(escalations[0]["id"], first["id"]);
    assert_eq!(first["link"], format!("{}/patients/a", browser.url));

    // The count that cleared the third patient's Flag was another patient's.
    rig.feed(&running, of("b", platelets("normal", 200, 1))).await;
    assert_eq!(of_kind("escalated").last().unwrap()["patient"], "Patient/c");
}
