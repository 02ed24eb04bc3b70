//! The alerts about the service itself.

use super::*;

impl Rig {
    async fn watchful() -> Self {
        let mut rig = Self::new().await;
        rig.config.alerts.blind_after = Some(SignedDuration::from_secs(3));
        rig.config.service.poll_interval = SignedDuration::from_millis(50);
        rig.config.fhir.timeout = SignedDuration::from_secs(2);
        ["a", "b", "c"].into_iter().for_each(|id| rig.put(patient(id, None)));
        rig
    }

    /// Each as `type cause`.
    fn notices(&self) -> Vec<String> {
        let bodies = &self.received.lock().unwrap().0;
        let text = |body: &Value| Some(format!("{} {}", body["type"].as_str()?, body["data"]["cause"].as_str()?));
        bodies.iter().filter_map(text).collect()
    }
}

#[tokio::test]
async fn a_server_that_cannot_be_polled_sends_one_alert_and_one_on_recovery() {
    let rig = Rig::watchful().await;
    let _running = rig.serve().await;
    rig.sandbox.server().faults.errors = 100;
    becomes(|| rig.notices(), ["service.blind no-poll"]).await;
    rig.sandbox.server().faults.errors = 0;
    becomes(
        || rig.notices().iter().map(|notice| notice.split(' ').next().unwrap().to_owned()).collect::<Vec<_>>(),
        ["service.blind", "service.recovered"],
    )
    .await;
}

#[tokio::test]
async fn a_store_that_is_gone_does_not_stop_the_alert_about_it() {
    let rig = Rig::watchful().await;
    let running = rig.serve().await;
    let stalled = running.service.store.stall().await;
    becomes(|| rig.notices(), ["service.blind no-poll"]).await;
    drop(stalled);
    becomes(|| rig.notices(), ["service.blind no-poll", "service.recovered no-poll"]).await;
}

#[tokio::test]
async fn a_patient_whose_history_is_refused_is_told_of_and_still_alerts() {
    let rig = Rig::watchful().await;
    rig.sandbox.server().faults.forbidden = vec!["Patient/a".to_owned()];
    let running = rig.start().await.unwrap();
    rig.put(platelets("low", 20, 1));
    becomes(|| rig.notices(), ["service.blind stuck"]).await;
    assert_eq!(rig.alerts()[0], "flagged 4/4");
    assert!(running.get("/metrics").await.1.contains("toxgrade_stuck_patients 1"));
    rig.sandbox.server().faults.forbidden.clear();
    becomes(|| rig.notices(), ["service.blind stuck", "service.recovered stuck"]).await;
    becomes(|| rig.events(), ["4 ongoing"]).await;
}

#[tokio::test]
async fn a_patient_whom_the_server_lacks_is_told_of_until_they_are_there() {
    let rig = Rig::watchful().await;
    rig.delete("Patient/c");
    let _running = rig.serve().await;
    becomes(|| rig.notices(), ["service.blind stuck"]).await;
    rig.put(patient("c", None));
    becomes(|| rig.notices(), ["service.blind stuck", "service.recovered stuck"]).await;
}
