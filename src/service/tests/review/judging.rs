//! Judging events.

use super::*;

const PROFILE: &str =
    "http://hl7.org/fhir/uv/ae-research-backport-ig/StructureDefinition/AdverseEvent-clinical-research";

/// The form of an event's page, with these fields in place of its own.
async fn judge(browser: &Browser, page: &Page, fields: &[(&str, &str)]) -> Page {
    let (action, mut form) = page.forms("").into_iter().find(|(action, _)| action.contains("/events/")).unwrap();
    form.retain(|(name, _)| fields.iter().all(|(own, _)| own != name));
    browser.submit(&(action, form), fields).await
}

async fn open_and_judge(browser: &Browser, fields: &[(&str, &str)]) -> u16 {
    judge(browser, &browser.get(&browser.event().await).await, fields).await.status
}

/// From AETOXGR, and then from AEREL on.
async fn sdtm(browser: &Browser) -> Vec<String> {
    let csv = browser.get("/ae.csv").await.html;
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let headers = reader.headers().unwrap();
    assert_eq!([&headers[10], &headers[16]], ["AETOXGR", "AEREL"]);
    let rows = reader.records().map(|row| row.unwrap());
    rows.map(|row| [&row[10]].into_iter().chain(row.iter().skip(16)).collect::<Vec<_>>().join(",")).collect()
}

fn event(rig: &Rig) -> Value {
    rig.sandbox.all("AdverseEvent").remove(0)
}

#[tokio::test]
async fn a_confirmed_event_that_worsens_needs_confirming_again_and_keeps_the_rest() {
    let rig = Rig::reviewed().await;
    rig.put(platelets("first", 60, 5));
    let (running, browser) = rig.open().await;
    assert!(browser.get("/patients/a/sheet").await.html.contains("<b>2*</b>"));
    let fields = [
        ("verdict", "confirm"),
        ("drug:treatment", "probable"),
        ("serious", "yes"),
        ("criterion", "hospitalization"),
        ("action", "drug-interrupted"),
    ];
    assert_eq!(open_and_judge(&browser, &fields).await, 303);
    // The codes are NCIt's, for probable, hospitalization and interrupted.
    assert!(["C53259", "C83052", "C49501", "AUTHEN"].iter().all(|code| event(&rig).to_string().contains(code)));
    assert_eq!(event(&rig)["meta"]["profile"], Value::Null, "it has no study");
    rig.feed(&running, platelets("same", 55, 4)).await;

    let (running, browser) = rig.reopen(running).await;
    let judged = "PROBABLY RELATED,DRUG INTERRUPTED,Y,N,N,Y,N,N,N,N,the treatment: PROBABLY RELATED";
    assert_eq!(sdtm(&browser).await, [format!("2,{judged},2,Y,First Reviewer")]);
    assert!(
        browser.get("").await.events().is_empty() && browser.get("/patients/a/sheet").await.html.contains("<b>2</b>")
    );

    rig.feed(&running, platelets("worse", 30, 3)).await;
    assert_eq!(sdtm(&browser).await, [format!("3,{judged},3,N,")]);
    assert!(
        !event(&rig).to_string().contains("AUTHEN")
            && browser.get("/patients/a/sheet").await.html.contains("<b>3*</b>")
    );
    let page = browser.get("").await;
    assert!(page.text("events").contains("Changed since it was judged at grade 2"));
    browser.submit(&page.form("/confirm"), &[("event", &page.events()[0])]).await;
    assert_eq!(sdtm(&browser).await, [format!("3,{judged},3,Y,First Reviewer")]);
}

#[tokio::test]
async fn another_grade_or_a_rejection_needs_a_reason_and_hides_no_worsening() {
    let rig = Rig::reviewed().await;
    rig.put(platelets("first", 60, 5));
    let (running, browser) = rig.open().await;
    for faulty in [
        &[("verdict", "1")][..],
        &[("verdict", "reject")],
        &[("verdict", "5"), ("reason", "x")],
        &[("verdict", "confirm"), ("serious", "yes")],
        &[],
    ] {
        assert_eq!(open_and_judge(&browser, faulty).await, 422, "{faulty:?}");
    }
    assert_eq!(event(&rig)["meta"]["versionId"], "1");
    let forged = "Clumped [toxgrade ctcae=6.0 computed-grade=4]";
    open_and_judge(&browser, &[("verdict", "1"), ("reason", forged)]).await;
    running.idle().await;
    assert!(browser.get("").await.text("disputes").contains("Clinician Grade 1 · Computed grade Grade 2"));
    rig.feed(&running, platelets("worse", 30, 4)).await;
    let page = browser.get("").await;
    assert!(
        page.text("disputes").contains("Worse, or shown again")
            && page.text("events").contains("Platelet")
            && page.events().is_empty()
    );
    assert_eq!(rig.events(), ["1 ongoing"]);
    assert!(browser.get(&browser.event().await).await.text("").contains("Clumped"));

    open_and_judge(&browser, &[("verdict", "reject"), ("reason", "Another patient's tube")]).await;
    running.idle().await;
    assert!(!browser.get("").await.text("disputes").contains("Platelet") && sdtm(&browser).await.is_empty());
    rig.feed(&running, platelets("worst", 10, 3)).await;
    assert_eq!(
        (rig.events(), rig.alerts().pop().unwrap()),
        (vec!["1 entered-in-error".to_owned()], "worsened 4/4".to_owned())
    );
    assert!(browser.get("").await.text("disputes").contains("Worse, or shown again"));

    open_and_judge(&browser, &[("verdict", "confirm")]).await;
    running.idle().await;
    assert_eq!(rig.events(), ["4 ongoing"]);
}

/// No count is worse than grade 4, so only a new result can speak against what was made of one.
#[tokio::test]
async fn a_new_result_that_speaks_against_a_judgement_is_listed() {
    for verdict in ["reject", "2"] {
        let rig = Rig::reviewed().await;
        rig.put(platelets("first", 20, 5));
        let (running, browser) = rig.open().await;
        open_and_judge(&browser, &[("verdict", verdict), ("reason", "Clumped")]).await;
        running.idle().await;
        assert!(!browser.get("").await.text("disputes").contains("shown again"));
        rig.feed(&running, platelets("second", 15, 4)).await;
        rig.feed(&running, platelets("normal", 200, 3)).await;
        assert!(browser.get("").await.text("disputes").contains("shown again"), "{verdict}");
    }
}

#[tokio::test]
async fn of_two_who_judge_at_once_the_second_is_shown_the_change_and_loses_nothing() {
    let rig = Rig::reviewed().await;
    rig.put(platelets("first", 60, 5));
    let (running, first) = rig.open().await;
    let (second, path) = (Browser::of(&running, "Second Reviewer", Role::Reviewer).await, first.event().await);
    let pages = [first.get(&path).await, second.get(&path).await];
    let fields = [
        [("verdict", "confirm"), ("reason", "Seen by one"), ("drug:treatment", "possible")],
        [("verdict", "confirm"), ("reason", "Seen by two"), ("serious", "no")],
    ];
    rig.sandbox.server().faults.slow_writes = Duration::from_millis(200);
    let answers = tokio::join!(judge(&first, &pages[0], &fields[0]), judge(&second, &pages[1], &fields[1]));
    let (late, page, won, lost) =
        if answers.0.status == 303 { (&second, answers.1, 0, 1) } else { (&first, answers.0, 1, 0) };
    assert_eq!((page.status, &event(&rig)["meta"]["versionId"]), (409, &json!("2")));
    assert!(page.text("").contains("Not confirmed → Confirmed") && page.text("").contains(fields[won][1].1));
    assert!(page.html.contains(&format!(">{}</textarea>", fields[lost][1].1)));

    assert_eq!(judge(late, &page, &fields[lost][..2]).await.status, 303);
    assert!(sdtm(late).await[0].starts_with("2,POSSIBLY RELATED,,N,"));
    assert!(["Seen by one", "Seen by two"].iter().all(|reason| event(&rig).to_string().contains(reason)));
}

#[tokio::test]
async fn of_several_events_only_those_that_are_as_they_were_seen_are_confirmed() {
    let rig = Rig::reviewed().await;
    ["a", "b", "c"].iter().for_each(|id| rig.put(of(id, platelets(id, 60, 5))));
    let (running, browser) = rig.open().await;
    let page = browser.get("").await;
    rig.feed(&running, of("b", platelets("worse", 20, 1))).await;
    let events = page.events();
    let answer = browser
        .submit(&page.form("/confirm"), &events.iter().map(|one| ("event", one.as_str())).collect::<Vec<_>>())
        .await;
    assert!(
        answer.status == 409 && answer.text("").contains("Ben Example") && answer.text("").contains("Grade 2 → 4"),
        "{}",
        answer.text("")
    );
    let confirmed: Vec<_> = sdtm(&browser).await.iter().map(|row| row.ends_with(",Y,First Reviewer")).collect();
    assert_eq!(confirmed, [true, false, true]);
}

#[tokio::test]
async fn a_trials_event_claims_the_profile_while_it_meets_it_and_if_the_server_takes_that() {
    for refuses in [false, true] {
        let mut rig = Rig::reviewed().await;
        let roster = format!("patient,start,study\na,{},trial", hours_ago(100));
        rig.site = Arc::new(Site::load_with(&rig.config.grading, |_| Ok(roster.clone().into())).unwrap());
        rig.sandbox.server().faults.refuses = refuses.then(|| PROFILE.to_owned());
        rig.put(platelets("first", 60, 5));
        let (running, browser) = rig.open().await;
        let claims = || event(&rig)["meta"]["profile"] == json!([PROFILE]);
        open_and_judge(&browser, &[("verdict", "confirm")]).await;
        assert!(!claims(), "it has no seriousness");
        assert_eq!(open_and_judge(&browser, &[("serious", "no")]).await, 303);
        rig.feed(&running, platelets("normal", 200, 1)).await;
        assert_eq!((claims(), rig.events()), (!refuses, vec!["2 resolved".to_owned()]));
        if !refuses {
            assert_eq!(
                [&event(&rig)["outcome"]["coding"][1]["code"], &event(&rig)["modifierExtension"][0]["valueCode"]],
                ["C49498", "completed"]
            );
        }
        open_and_judge(&browser, &[("serious", "")]).await;
        assert!(!claims());
    }
}

#[tokio::test]
async fn one_who_has_left_keeps_their_events_in_sdtm_and_holds_up_no_confirmation() {
    let rig = Rig::reviewed().await;
    ["a", "b"].iter().for_each(|id| rig.put(of(id, platelets(id, 60, 5))));
    let (running, browser) = rig.open().await;
    let page = browser.get("").await;
    running.service.store.monitor(&["Patient/a".to_owned()].into(), true).await.unwrap();
    let events = page.events();
    let ticked: Vec<_> = events.iter().map(|one| ("event", one.as_str())).collect();
    assert!(browser.submit(&page.form("/confirm"), &ticked).await.text("").contains("no longer monitored"));
    let confirmed: Vec<_> = sdtm(&browser).await.iter().map(|row| row.ends_with(",Y,First Reviewer")).collect();
    assert_eq!(confirmed, [true, false]);
}
