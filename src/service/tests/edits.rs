//! What people change on the server survives.

use super::*;
use crate::store::{Access, Kind, Lane, Request, Store};

const GUIDE: &str = "http://hl7.org/fhir/uv/ae-research-backport-ig/StructureDefinition";

impl Rig {
    async fn with_an_event() -> Self {
        let rig = Self::new().await;
        rig.put(platelets("first", 60, 50));
        rig.sync().await;
        rig
    }

    fn event(&self) -> Value {
        self.held("AdverseEvent").remove(0).json().clone()
    }

    /// The service is not told, so its next write races with this one.
    fn edit(&self, change: impl FnOnce(&mut Value)) {
        let mut event = self.event();
        change(&mut event);
        self.put(event);
    }
}

fn add_judgement(event: &mut Value) {
    event["seriousness"] = json!({"text": "serious"});
    event["suspectEntity"] =
        json!([{"instance": {"display": "carboplatin"}, "causality": [{"assessment": {"text": "probable"}}]}]);
    event["study"] = json!([{"reference": "ResearchStudy/s"}]);
    let extensions = event["extension"].as_array_mut().unwrap();
    extensions.push(json!({"url": format!("{GUIDE}/note"), "valueAnnotation": {"text": "Dose held."}}));
    extensions.push(json!({"url": format!("{GUIDE}/supporting-info"), "extension": [{"url": "item", "valueReference": {"reference": "Observation/smear"}}]}));
}

fn assert_judgement(event: &Value) {
    let text = event.to_string();
    assert!(
        ["serious", "probable", "ResearchStudy/s", "Dose held.", "Observation/smear"]
            .iter()
            .all(|part| text.matches(&format!("\"{part}\"")).count() == 1),
        "{text}"
    );
}

#[tokio::test]
async fn causality_seriousness_notes_and_study_survive_an_update() {
    let rig = Rig::with_an_event().await;
    rig.edit(add_judgement);
    rig.put(platelets("second", 20, 40));
    rig.sync().await;
    assert_eq!(rig.events(), ["4 ongoing"]);
    assert_judgement(&rig.event());
    assert_eq!(rig.audit("disagreement"), [Value::Null; 0]);
}

#[tokio::test]
async fn a_persons_grade_stands_even_after_ours_agrees_and_flags_still_follow_the_results() {
    let rig = Rig::with_an_event().await;
    rig.edit(|event| event["extension"][0]["valueCodeableConcept"]["coding"][1]["code"] = json!("3"));
    for (id, value, hours) in [("second", 40, 40), ("third", 20, 30)] {
        rig.put(platelets(id, value, hours));
        rig.sync().await;
        rig.forget_the_store();
        assert_eq!(rig.event()["extension"].to_string().matches(r#""code":"3""#).count(), 1);
    }
    assert_eq!(rig.flags(), ["active"]);
    assert!(Held::new(rig.event()).note().unwrap().contains("computed-grade=4 overruled"));
    assert!(rig.audit("disagreement").iter().any(|line| line["computed_grade"] == 4));

    rig.put(platelets("fourth", 200, 20));
    rig.sync().await;
    assert_eq!((Held::new(rig.event()).state(), rig.flags()), ("resolved", vec!["inactive".to_owned()]));
}

#[tokio::test]
async fn a_persons_retraction_stands_and_a_later_episode_is_a_new_event() {
    let rig = Rig::with_an_event().await;
    rig.edit(|event| {
        event["modifierExtension"] = json!([{"url": format!("{GUIDE}/status"), "valueCode": "entered-in-error"}])
    });
    rig.put(platelets("second", 20, 40));
    rig.sync().await;
    assert_eq!(
        (rig.events(), rig.flags(), rig.alerts()),
        (vec!["2 entered-in-error".into()], vec!["active".into()], vec!["flagged 4/4".into()])
    );
    assert_eq!(
        rig.audit("disagreement")
            .iter()
            .map(|line| json!([line["computed_grade"], line["their_retraction"]]))
            .collect::<Vec<_>>(),
        [json!([4, true])]
    );

    rig.put(platelets("normal", 200, 30));
    rig.put(platelets("again", 100, 20));
    rig.sync().await;
    assert_eq!(rig.events(), ["2 entered-in-error", "1 ongoing"]);
}

#[tokio::test]
async fn a_create_that_overwrote_something_is_repaired_from_the_history() {
    let rig = Rig::with_an_event().await;
    rig.edit(add_judgement);
    // As a replica would find it that looked before the event was there, and then stalled.
    let store = Store::open(&rig.config.service.state, Access::Run).await.unwrap();
    store.enqueue(&[Request::new(Kind::Write, "Patient/a", "")]).await.unwrap();
    let job =
        store.claim(Lane { kind: Kind::Write, background: false }, Duration::from_secs(60)).await.unwrap().unwrap();
    store.settle(&job, &mut store.patient_state("Patient/a").await.unwrap().unwrap(), Vec::new()).await.unwrap();
    store.close().await;
    drop(store);

    rig.put(platelets("second", 20, 40));
    rig.sync().await;
    assert_eq!((rig.events(), rig.audit("restored").len()), (vec!["4 ongoing".to_owned()], 1));
    assert_judgement(&rig.event());
}

#[tokio::test]
async fn events_that_we_did_not_create_are_not_touched() {
    let rig = Rig::with_an_event().await;
    let mut copy = rig.event();
    copy["id"] = json!("a-copy");
    rig.put(copy);
    rig.delete("Observation/first");
    rig.sync_with(Options { reread: true, ..Options::default() }).await.unwrap();
    let states: BTreeMap<_, _> = rig
        .held("AdverseEvent")
        .iter()
        .map(|event| (event.json()["id"] == "a-copy", event.state().to_owned()))
        .collect();
    assert_eq!(states, [(false, "entered-in-error".to_owned()), (true, "ongoing".to_owned())].into());
}

#[tokio::test]
async fn what_a_person_types_anywhere_before_the_mark_is_kept_once() {
    let japanese = site_with(&crate::site::Settings {
        roster: Some("roster".into()),
        lang: crate::Lang::Ja,
        ..Default::default()
    });
    for (site, first_stop) in [(SITE.clone(), "ongoing. "), (japanese, "未回復。")] {
        let rig = Rig { site, ..Rig::new().await };
        rig.put(platelets("first", 60, 50));
        rig.sync().await;
        rig.edit(|event| {
            let text = &mut event["extension"][1]["valueAnnotation"]["text"];
            let within = text.as_str().unwrap().replacen(first_stop, &format!("{first_stop}主治医に連絡済み。"), 1);
            *text = format!("Seen (by Dr K): {}", within.replace(" [toxgrade", " Dose held, 2 days [toxgrade")).into();
        });
        for (id, value, hours) in [("second", 20, 40), ("third", 250, 30)] {
            rig.put(platelets(id, value, hours));
            rig.sync().await;
        }
        let note = Held::new(rig.event()).note().unwrap().to_owned();
        for once in ["Seen (by Dr K): ", "主治医に連絡済み。", "Dose held, 2 days [toxgrade", "CTCAE 5.0", " 60 "]
        {
            assert_eq!(note.matches(once).count(), 1, "{once} in {note}");
        }
        assert_eq!(rig.events(), ["4 resolved"]);
        let versions = rig.versions();
        rig.sync_with(Options { reread: true, ..Options::default() }).await.unwrap();
        assert_eq!(rig.versions(), versions);
    }
}

#[tokio::test]
async fn a_flag_that_a_person_turns_off_stays_off_until_there_is_news() {
    let rig = Rig::new().await;
    let turn_off = async || {
        let mut flag = rig.held("Flag")[0].json().clone();
        flag["status"] = json!("inactive");
        rig.put(flag);
        rig.sync_with(Options { reread: true, ..Options::default() }).await.unwrap();
        assert_eq!(rig.flags(), ["inactive"]);
    };
    let after = async |id, value, hours| {
        rig.put(platelets(id, value, hours));
        rig.sync().await;
        rig.flags().concat()
    };
    assert_eq!(after("first", 40, 60).await, "active");
    turn_off().await;
    assert_eq!(after("the-same", 38, 55).await, "inactive");
    assert_eq!(after("worse", 20, 50).await, "active");
    turn_off().await;
    assert_eq!(after("eased", 40, 45).await, "inactive");
    assert_eq!(after("over", 200, 40).await, "inactive");
    assert_eq!(after("back", 40, 35).await, "active");
    // One that we ended comes back as soon as the result that ended it goes.
    assert_eq!(after("mistaken", 200, 30).await, "inactive");
    assert_eq!(after("mistaken", 41, 30).await, "active");
}

#[tokio::test]
async fn what_is_saved_without_its_tags_is_adopted_and_never_overwritten() {
    for (client_ids, loses_the_store) in [(true, false), (true, true), (false, false), (false, true)] {
        let rig = Rig::with(Dialect { client_ids, ..Dialect::default() }).await;
        rig.put(platelets("first", 40, 50));
        rig.sync().await;
        rig.edit(add_judgement);
        for held in ["AdverseEvent", "Flag"].into_iter().flat_map(|kind| rig.held(kind)) {
            let mut untagged = held.json().clone();
            untagged["meta"] = json!({});
            rig.put(untagged);
        }
        if loses_the_store {
            rig.forget_the_store();
        }
        rig.put(platelets("second", 20, 40));
        rig.sync().await;
        assert_eq!((rig.events(), rig.flags()), (vec!["4 ongoing".to_owned()], vec!["active".to_owned()]));
        // Ours, the person's two, and our one update.
        let event = rig.held("AdverseEvent").remove(0);
        assert_eq!((event.version(), event.has_its_tags()), (Some("4"), true));
        assert_judgement(event.json());
    }
}

#[tokio::test]
async fn replacing_or_dropping_our_note_does_not_overrule_the_grade() {
    let replace = |event: &mut Value| {
        let notes =
            event["extension"].as_array_mut().unwrap().iter_mut().filter(|one| one["valueAnnotation"].is_object());
        notes.for_each(|note| note["valueAnnotation"]["text"] = "Reviewed, agree.".into());
    };
    let drop_all = |event: &mut Value| event["extension"] = json!([]);
    for (edit, theirs) in [(&replace as &dyn Fn(&mut Value), 1), (&drop_all, 0)] {
        let rig = Rig::with_an_event().await;
        rig.edit(edit);
        rig.put(platelets("second", 12, 40));
        rig.sync().await;
        assert_eq!(rig.events(), ["4 ongoing"]);
        let text = rig.event().to_string();
        assert_eq!(
            ["Reviewed, agree.", "computed-grade=4]"].map(|part| text.matches(part).count()),
            [theirs, 1],
            "{text}"
        );
    }
}

#[tokio::test]
async fn under_care_a_return_after_a_rejected_event_is_an_event_of_its_own() {
    let mut rig = Rig::new().await;
    rig.config.grading.policy = crate::ctcae::Policy::Care;
    rig.site = site_with(&rig.config.grading);
    rig.put(platelets("clotted", 8, 90));
    rig.sync().await;
    rig.edit(|event| {
        event["modifierExtension"] = json!([{"url": format!("{GUIDE}/status"), "valueCode": "entered-in-error"}])
    });
    [platelets("normal", 200, 80), platelets("low", 40, 10)].into_iter().for_each(|one| rig.put(one));
    rig.sync().await;
    assert_eq!(rig.events(), ["4 entered-in-error", "3 ongoing"]);
    [platelets("better", 200, 8), platelets("again", 60, 2)].into_iter().for_each(|one| rig.put(one));
    rig.reread().await;
    assert_eq!(rig.events(), ["4 entered-in-error", "3 recovering"]);
}

/// A result at each of these hours ago, with these values in turn.
fn put_swings(rig: &Rig, hours: std::ops::Range<i64>, values: [u32; 2]) {
    hours.for_each(|hour| rig.put(platelets(&format!("h{hour}"), values[hour as usize % 2], hour)));
}

#[tokio::test]
async fn a_long_events_count_of_steps_is_ours_and_what_was_typed_beside_it_stays() {
    let rig = Rig::new().await;
    put_swings(&rig, 10..96, [60, 100]);
    rig.sync().await;
    rig.edit(|event| *event = event.to_string().replace("Proposed by", "Seen today. Proposed by").parse().unwrap());
    put_swings(&rig, 5..10, [60, 100]);
    rig.sync().await;
    let text = rig.event().to_string();
    assert_eq!(["left out here", "Seen today."].map(|words| text.matches(words).count()), [1, 1], "{text}");
    assert_eq!(rig.events().len(), 1);
}

#[tokio::test]
async fn a_long_event_that_was_rejected_covers_the_returns_that_it_left_out_and_no_later_one() {
    let mut rig = Rig::new().await;
    rig.site = site_with(&crate::site::Settings {
        roster: Some("roster".into()),
        policy: crate::ctcae::Policy::Care,
        ..Default::default()
    });
    put_swings(&rig, 10..96, [200, 60]);
    rig.sync().await;
    rig.edit(|event| {
        event["modifierExtension"] = json!([{"url": format!("{GUIDE}/status"), "valueCode": "entered-in-error"}]);
    });
    rig.reread().await;
    assert_eq!(rig.events().len(), 1);
    rig.put(platelets("again", 60, 2));
    rig.sync().await;
    assert_eq!(rig.events().len(), 2);
}
