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
