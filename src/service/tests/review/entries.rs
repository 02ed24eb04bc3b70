//! Answers, spurious results and symptoms.

use super::*;

/// One server, one that chooses ids, and a second server for the events, with and without ids of ours.
async fn each_site() -> Vec<(Rig, Option<Sandbox>)> {
    let mut sites = Vec::new();
    for client_ids in [true, false] {
        let dialect = || Dialect { client_ids, ..Dialect::default() };
        let (mut rig, second) = (Rig::reviewed().await, Sandbox::start(dialect(), 0).await.unwrap());
        rig.config.write = crate::fhir::Settings { url: Some(second.url.clone()), ..rig.config.fhir.clone() };
        sites.extend([(Rig::reviewed_with(dialect()).await, None), (rig, Some(second))]);
    }
    sites
}

/// Each event that stands, as `term grade`.
fn standing(server: &Sandbox) -> Vec<String> {
    let events = server.all("AdverseEvent").into_iter().map(Held::new).filter(|event| !event.is_retracted());
    let mut events: Vec<_> =
        events.map(|event| format!("{} {}", event.tag(Tag::Term).unwrap(), event.grade().unwrap())).collect();
    events.sort();
    events
}

/// By CTCAE 5.0, potassium of 3.2 is grade 2 with symptoms, and 7.5 is grade 4; 7 more stools a day are grade 3.
#[tokio::test]
async fn entries_are_graded_outlast_the_store_and_can_be_taken_back() {
    for (rig, second) in each_site().await {
        let server = second.as_ref().unwrap_or(&rig.sandbox);
        rig.put(potassium("low", "3.2", 3));
        rig.put(of("b", potassium("high", "7.5", 3)));
        let results = rig.sandbox.all("Observation");
        let (running, browser) = rig.open().await;
        assert_eq!(standing(server), ["hyperkalemia 4", "hypokalemia 1"]);

        let question = browser.get("").await.form("/answer");
        for _click in 0..2 {
            assert_eq!(browser.submit(&question, &[("answer", "symptomatic")]).await.status, 303);
        }
        browser.work("/patients/b", "/spurious", &[("reason", "Drawn above the drip")]).await;
        let (action, mut form) = browser.get("/patients/c/symptoms").await.form("/symptoms");
        form.retain(|(name, _)| name != "grade:nausea");
        let typed = [("grade:nausea", "2"), ("finding:diarrhea:stools-over-baseline", "７")];
        let preview =
            browser.submit(&(format!("{action}/preview"), form.clone()), &typed).await.html.parse::<Value>().unwrap();
        assert_eq!([&preview["nausea"]["grade"], &preview["diarrhea"]["grade"]], [2, 3]);
        assert_eq!(browser.submit(&(action, form), &typed).await.status, 303);
        running.idle().await;
        let expected = ["diarrhea 3", "hypokalemia 2", "nausea 2"];
        assert_eq!(standing(server), expected);
        assert_eq!(rig.alerts().iter().filter(|alert| alert.starts_with("withdrawn 4")).count(), 1);
        assert_eq!(server.all("Observation").len(), if second.is_some() { 4 } else { 6 });
        assert!(results.iter().all(|result| rig.sandbox.all("Observation").contains(result)), "a result was touched");

        let before = [server.all("AdverseEvent"), server.all("Flag")];
        let (running, browser) = rig.reopen(running).await;
        assert_eq!([server.all("AdverseEvent"), server.all("Flag")], before);
        assert!(browser.get("/patients/b").await.text("entries").contains("Drawn above the drip"));
        for patient in ["a", "b", "c", "c"] {
            browser.work(&format!("/patients/{patient}"), "/take-back", &[]).await;
            running.idle().await;
        }
        assert_eq!(standing(server), ["hyperkalemia 4", "hypokalemia 1"]);
        browser.work("", "/answer", &[("answer", "symptomatic")]).await;
        running.idle().await;
        assert_eq!(standing(server), ["hyperkalemia 4", "hypokalemia 2"]);
    }
}

#[tokio::test]
async fn a_mark_hides_no_corrected_value_and_only_an_entry_can_be_taken_back() {
    let rig = Rig::reviewed().await;
    rig.put(potassium("k", "6.4", 3));
    let (running, browser) = rig.open().await;
    let mark = browser.get("/patients/a").await.form("/spurious");
    assert_eq!(browser.submit(&mark, &[("reason", " ")]).await.status, 422);
    browser.submit(&mark, &[("reason", "Hemolysed")]).await;
    rig.feed(&running, potassium("k", "7.5", 3)).await;
    let page = browser.get("/patients/a").await;
    assert!(page.text("flags").contains("potassium 7.5") && page.text("entries").contains("No longer counts"));
    assert_eq!(standing(&rig.sandbox), ["hyperkalemia 4"]);
    assert_eq!(browser.submit(&mark, &[("reason", "From the old page")]).await.status, 409);

    let (action, mut form) = page.form("/take-back");
    form.retain(|(name, _)| name != "entry");
    assert_eq!(browser.submit(&(action, form), &[("entry", "Observation/k")]).await.status, 404);
}

#[tokio::test]
async fn both_halves_of_a_pressure_are_shown_and_named_in_its_mark() {
    let (rig, mut panel) = (Rig::reviewed().await, result("bp", "a", "85354-9", 0, "", 2));
    panel.as_object_mut().unwrap().remove("valueQuantity");
    let half = |loinc, value| result("", "a", loinc, value, "mm[Hg]", 0);
    let half = |loinc, value| json!({"code": half(loinc, value)["code"], "valueQuantity": half(loinc, value)["valueQuantity"]});
    panel["component"] = json!([half("8480-6", 190), half("8462-4", 125)]);
    rig.put(panel);
    let (_running, browser) = rig.open().await;
    let has_both = |text: String| text.contains("190 mmHg") && text.contains("125 mmHg");
    assert!(has_both(browser.get("/patients/a").await.text("results")));
    browser.work("/patients/a", "/spurious", &[("reason", "Wrong cuff")]).await;
    assert!(has_both(browser.get("/patients/a").await.text("entries")));
}

#[tokio::test]
async fn a_symptom_that_would_end_a_measured_flag_needs_a_comment() {
    let rig = Rig::reviewed().await;
    rig.put(potassium("k", "7.5", 2));
    let (running, browser) = rig.open().await;
    let (form, absent) = (
        browser.get("/patients/a/symptoms").await.form("/symptoms"),
        [("term", "hyperkalemia"), ("grade:hyperkalemia", "0")],
    );
    assert!(
        browser.submit(&(format!("{}/preview", form.0), form.1.clone()), &absent).await.html.contains("ends a Flag")
    );
    assert_eq!(browser.submit(&form, &absent).await.status, 422);
    assert_eq!(browser.submit(&form, &[absent[0], absent[1], ("comment", "4.1 on the blood gas")]).await.status, 303);
    running.idle().await;
    assert_eq!(rig.events(), ["4 resolved"]);
}

#[tokio::test]
async fn a_yes_is_not_lost_to_another_reviewers_no() {
    let rig = Rig::reviewed().await;
    rig.put(potassium("k", "3.2", 3));
    let (running, first) = rig.open().await;
    let second = Browser::of(&running, "Second Reviewer", Role::Reviewer).await;
    let question = second.get("").await.form("/answer");
    first.work("", "/answer", &[("answer", "no")]).await;
    running.idle().await;
    assert!(first.get("").await.forms("/answer").is_empty());
    assert_eq!(second.submit(&question, &[("answer", "symptomatic")]).await.status, 303);
    running.idle().await;
    assert_eq!(standing(&rig.sandbox), ["hypokalemia 2"]);
}

#[tokio::test]
async fn a_mark_deep_in_a_long_history_still_counts_once_that_is_cut_to_an_excerpt() {
    let mut rig = Rig::reviewed().await;
    rig.config.service.cut_every = 2;
    rig.config.grading.roster = None;
    (rig.config.service.cohort, rig.site) = (Some(crate::service::Cohort::All), site_with(&Default::default()));
    (1..40).for_each(|day| rig.put(platelets(&format!("p{day}"), 200, day * 24)));
    rig.put(potassium("k", "7.5", 30 * 24));
    let (running, browser) = rig.open().await;
    browser.work("/patients/a?of=potassium", "/spurious", &[("reason", "Hemolysed")]).await;
    for hours in (1..6).rev() {
        rig.feed(&running, platelets(&format!("live{hours}"), 200, hours)).await;
    }
    assert!(running.service.store.patient_state("Patient/a").await.unwrap().unwrap().excerpt.is_some());
    assert_eq!((standing(&rig.sandbox), rig.flags()), (vec![], vec!["inactive".to_owned()]));
    browser.work("/patients/a", "/take-back", &[]).await;
    running.idle().await;
    assert_eq!((standing(&rig.sandbox), rig.flags()), (vec!["hyperkalemia 4".to_owned()], vec!["active".to_owned()]));
}

#[tokio::test]
async fn every_grade_of_a_term_is_read_as_it_was_entered() {
    let rig = Rig::reviewed().await;
    let (_running, browser) = rig.open().await;
    let token = browser.get("").await.form("/sign-out").1;
    for grade in (0..=4).filter_map(crate::ctcae::Grade::new) {
        let terms = rig.site.rules.terms.iter().filter(|term| term.is_common || term.index % 10 == 0);
        let terms: Vec<_> = terms.filter(|term| grade.number() == 0 || term.grades.contains(&grade)).collect();
        let fields = terms.iter().flat_map(|term| {
            [("term".to_owned(), term.key.clone()), (format!("grade:{}", term.key), grade.to_string())]
        });
        let form = ("/patients/a/symptoms/preview".to_owned(), token.iter().cloned().chain(fields).collect());
        let preview: Value = browser.submit(&form, &[]).await.html.parse().unwrap();
        terms.iter().for_each(|term| assert_eq!(preview[&term.key]["grade"], grade.number(), "{}", term.key));
    }
}

#[tokio::test]
async fn with_the_server_down_the_person_is_told_and_what_they_typed_is_kept() {
    let rig = Rig::reviewed().await;
    rig.put(platelets("p", 20, 2));
    let (running, browser) = rig.open().await;
    let event = browser.event().await;
    let (patient, symptoms) = (browser.get("/patients/a").await, browser.get("/patients/a/symptoms").await);
    let (action, mut visit) = symptoms.form("/symptoms");
    visit.retain(|(name, _)| name != "grade:nausea");
    let forms = [
        (patient.form("/acknowledge"), "comment", ("more", "")),
        (browser.get(&event).await.form(&event), "reason", ("verdict", "3")),
        ((action, visit), "comment", ("grade:nausea", "3")),
        (patient.form("/spurious"), "reason", ("more", "")),
    ];
    for (form, field, choice) in forms {
        rig.sandbox.server().faults.errors = 100;
        let page = browser.submit(&form, &[(field, "Typed with care"), choice]).await;
        assert!(page.status == 502 && page.text("").contains("does not answer"), "{} {}", page.status, page.text(""));
        assert!(page.html.contains(">Typed with care</textarea>"), "{}", form.0);
        rig.sandbox.server().faults.errors = 0;
        assert_eq!(browser.submit(&page.form(&form.0), &[(field, "Typed with care")]).await.status, 303, "{}", form.0);
        running.service.store.catch_up().await.unwrap();
        running.idle().await;
    }
    let actions: Vec<_> = rig.audit("reviewed").iter().map(|line| line["action"].clone()).collect();
    assert_eq!(actions, ["acknowledged", "regraded", "recorded", "marked-spurious"]);
    assert_eq!(standing(&rig.sandbox), ["nausea 3"]);
}

#[tokio::test]
async fn a_term_is_added_by_a_part_of_its_name_unless_several_have_that() {
    let rig = Rig::reviewed().await;
    let (_running, browser) = rig.open().await;
    let form = browser.get("/patients/a/symptoms").await.form("/symptoms");
    for part in ["okine rel", "サイトカイン"] {
        assert!(browser.submit(&form, &[("add", part)]).await.html.contains("grade:cytokine-release-syndrome"));
    }
    let page = browser.submit(&form, &[("add", "fibrillation")]).await;
    assert!(page.text("").contains("Atrial fibrillation / Ventricular fibrillation"), "{}", page.text(""));
}

#[tokio::test]
async fn a_patients_own_score_stands_beside_its_term_and_can_be_marked() {
    let rig = Rig::reviewed().await;
    rig.put(json!({
        "resourceType": "QuestionnaireResponse", "id": "form", "status": "completed", "authored": hours_ago(3),
        "subject": {"reference": "Patient/a"}, "item": [{"linkId": "PT01016A", "answer": [{"valueInteger": 4}]}],
    }));
    rig.put(pro_answer("15A", 1, 4));
    let (running, browser) = rig.open().await;
    let page = browser.get("/patients/a").await;
    assert!(page.text("flags").contains("Diarrhea, PRO-CTCAE composite 3"), "{}", page.text("flags"));
    assert!(page.text("results").contains("Constipation PRO-CTCAE composite 1"), "{}", page.text("results"));
    browser.submit(&page.forms("/spurious")[0], &[("reason", "Another patient's form")]).await;
    running.idle().await;
    assert_eq!((rig.flags(), rig.events().len()), (vec!["inactive".to_owned()], 0));
}
