//! A service that grades from excerpts does just what one does that grades every course whole.

use fastrand::Rng;

use super::replay::{course, site};
use super::*;
use crate::ctcae::Policy;
use crate::store::{Access, Store};

const PATIENTS: usize = 6;

impl Rig {
    /// How many of a patient's resources the next grading would read, and how many there are.
    async fn read_of(&self, patient: &str) -> (usize, usize) {
        let store = Store::open(&self.config.service.state, Access::Read).await.unwrap();
        let state = store.patient_state(patient).await.unwrap().unwrap();
        (store.evidence_of(&state).await.unwrap().unwrap().len(), store.references(patient).await.unwrap().len())
    }

    /// What it has written, sent and audited, without the times and the chain.
    fn output(&self) -> Vec<String> {
        let held = ["AdverseEvent", "Flag"].into_iter().flat_map(|kind| self.sandbox.all(kind));
        let alerts: Vec<_> = self.received.lock().unwrap().0.iter().map(|body| body["data"].clone()).collect();
        let mut all: Vec<_> = held.chain(alerts).chain(self.audit("graded")).collect();
        let is_content =
            |key: &str| !["meta", "timestamp", "correlation", "chain", "seq", "prev", "hash"].contains(&key);
        all.iter_mut().for_each(|one| one.as_object_mut().unwrap().retain(|key, _| is_content(key)));
        let mut texts: Vec<_> = all.iter().map(Value::to_string).collect();
        texts.sort();
        texts
    }
}

/// Returns how often a patient's next result met an excerpt that left something out.
async fn compare(seed: u64) -> usize {
    let (mut random, mut rigs) = (Rng::with_seed(seed), [Rig::new().await, Rig::new().await]);
    let site = site(if seed.is_multiple_of(2) { Policy::Trial } else { Policy::Care });
    for (rig, cut_every) in rigs.iter_mut().zip([1, 1_000_000]) {
        (rig.site, rig.config.service.cut_every) = (site.clone(), cut_every);
        rig.config.service.overlap = SignedDuration::ZERO;
        rig.config.alerts.max_age = SignedDuration::from_hours(if seed % 4 < 2 { 2000 } else { 150 });
    }
    let courses: Vec<_> = (0..PATIENTS)
        .map(|patient| course(&site, &format!("p{patient}-"), &mut random, 64, patient % 2 == 0))
        .collect();
    let mut by_excerpt = 0;
    for step in 48..64 {
        for course in &courses {
            // Mostly the next result; else one that corrects a recent or an old one, or a deletion.
            let mut results = if step == 48 { course[..=step].to_vec() } else { vec![course[step].clone()] };
            let earlier = &course[if random.bool() { step - random.usize(1..4) } else { random.usize(..step) }];
            match random.u8(0..12) {
                0 => {
                    rigs.iter().for_each(|rig| rig.delete(&format!("Observation/{}", earlier["id"].as_str().unwrap())))
                }
                1 => results[0]["id"] = earlier["id"].clone(),
                2 if results[0]["effectivePeriod"].is_null() => {
                    results[0]["effectiveDateTime"] = earlier["effectiveDateTime"].clone()
                }
                _ => {}
            }
            rigs.iter().for_each(|rig| results.iter().for_each(|result| rig.put(result.clone())));
        }
        for rig in &rigs {
            // All of a step is stored before any of it is graded, so that both see the same.
            let service = Service::start(&rig.config, rig.site.clone(), Options::default()).await.unwrap();
            service.take_in_without_grading().await;
            service.sync(CancellationToken::new(), drop).await.unwrap();
        }
        for patient in 0..PATIENTS {
            let (read, all) = rigs[0].read_of(&format!("Patient/p{patient}-")).await;
            by_excerpt += usize::from(read < all);
        }
    }
    let [cut, whole] = rigs.each_ref().map(Rig::output);
    let only_in =
        |one: &[String], other: &[String]| one.iter().find(|text| other.binary_search(text).is_err()).cloned();
    assert_eq!((only_in(&cut, &whole), only_in(&whole, &cut), cut.len()), (None, None, whole.len()), "seed {seed}");
    by_excerpt
}

impl Service {
    async fn take_in_without_grading(&self) {
        use crate::store::{Kind, Lane};
        for kind in [Kind::Poll, Kind::Read] {
            while let Some(job) =
                self.store.claim(Lane { kind, background: false }, Duration::from_secs(60)).await.unwrap()
            {
                match kind {
                    Kind::Poll => drop(self.workers.reader.poll(&job).await.unwrap()),
                    _ => self.workers.reader.read(&job).await.unwrap(),
                }
                self.store.finish(&job, None).await.unwrap();
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn excerpts_change_no_event_flag_alert_or_audit_line() {
    let seeds = seeds("TOXGRADE_EXCERPT_SEEDS", 0..2);
    let mut by_excerpt = 0;
    for seed in seeds.clone() {
        by_excerpt += compare(seed).await;
    }
    assert!(by_excerpt > 20 * seeds.count(), "only {by_excerpt} gradings went by an excerpt");
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_live_result_reads_does_not_grow_with_the_history() {
    // Normal, one long episode, one long Flag, and many of both.
    let courses: [fn(i64) -> u32; 4] = [|_| 200, |_| 60, |_| 20, |hours| if hours % 90 < 30 { 40 } else { 200 }];
    for (value, policy) in courses.into_iter().zip([Policy::Trial, Policy::Trial, Policy::Care, Policy::Trial]) {
        let rig = Rig { site: site(policy), ..Rig::new().await };
        let put = |hours| rig.put(of("p0-", platelets(&format!("r{hours}"), value(hours), hours)));
        (2..340).for_each(|step| put(step * 3));
        rig.sync().await;
        put(1);
        rig.sync().await;
        let (read, all) = rig.read_of("Patient/p0-").await;
        assert!(read < 60 && all == 339, "{read} of {all}, with {} now", value(1));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_excerpt_keeps_a_childs_height() {
    let mut rig = Rig { site: site(Policy::Trial), ..Rig::new().await };
    rig.config.service.cut_every = 1;
    let born = &hours_ago(24 * 365 * 9 + 2400)[..10];
    rig.put(json!({"resourceType": "Patient", "id": "p1-", "gender": "male", "birthDate": born}));
    rig.put(result("height", "p1-", "8302-2", 118, "cm", 900));
    (2..80).for_each(|step| rig.put(of("p1-", platelets(&format!("r{step}"), 250, step * 10))));
    rig.sync().await;
    let (read, all) = rig.read_of("Patient/p1-").await;
    assert!(read < all / 2, "{read} of {all}");
    // Grade 3 begins above 125 for the shortest boys of 9, and above 134 for the tallest.
    rig.put(result("pressure", "p1-", "8480-6", 128, "mm[Hg]", 1));
    rig.sync().await;
    assert_eq!(rig.alerts(), ["flagged 3/3"]);
}

#[tokio::test]
async fn an_excerpt_keeps_the_answers_that_a_patients_own_score_rests_on() {
    let mut rig = Rig::new().await;
    (rig.config.service.cut_every, rig.config.alerts.max_age) = (1, SignedDuration::from_hours(2000));
    for (item, score, hours) in [("09A", 4, 1500), ("09A", 0, 1200), ("09A", 3, 900), ("09B", 3, 900), ("10A", 1, 800)]
    {
        rig.put(pro_answer(item, score, hours));
    }
    for hours in [700, 600, 500, 400, 300, 30, 20] {
        rig.put(platelets(&format!("p{hours}"), 200, hours));
        rig.sync().await;
    }
    let (read, all) = rig.read_of("Patient/a").await;
    assert!(read < all, "nothing was left out");
    assert_eq!((rig.flags(), rig.alerts().len()), (vec!["active".to_owned()], 2));
    assert!(rig.held("Flag")[0].text().unwrap().contains("composite 3 (Nausea: frequency 3, severity 3)"));

    // The items of one sitting come one by one, and alert once.
    for item in ["09B", "09A"] {
        rig.put(pro_answer(item, 4, 10));
        rig.sync().await;
    }
    rig.put(pro_answer("09A", 0, 5));
    rig.sync().await;
    assert_eq!(rig.alerts(), ["flagged 0/0"; 3]);
    assert_eq!((rig.flags(), rig.events().len()), (vec!["inactive".to_owned()], 0));
}
