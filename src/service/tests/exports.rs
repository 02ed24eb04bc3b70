//! A first load by Bulk Data.

use super::*;

impl Rig {
    async fn exporting(members: &[&str]) -> Self {
        let mut rig = Self::with(Dialect { exports: true, ..Dialect::default() }).await;
        rig.config.service.cohort = Some("Group/g".parse().unwrap());
        rig.put(group(members));
        rig.put(platelets("of-a", 60, 50));
        rig.put(of("b", platelets("of-b", 20, 5)));
        rig
    }
}

#[tokio::test]
async fn a_groups_members_are_not_searched_for_as_well() {
    let rig = Rig::exporting(&["a", "b"]).await;
    rig.sandbox.server().faults.forbidden = vec!["Patient/a".to_owned(), "Patient/b".to_owned()];
    rig.sync().await;
    assert_eq!(rig.events(), ["2 ongoing", "4 ongoing"]);
    assert_eq!(rig.requests()["DELETE export"], 1);
}

#[tokio::test]
async fn a_member_who_was_merged_into_an_outsider_is_followed() {
    let rig = Rig::exporting(&["a"]).await;
    rig.put(patient("b", Some(("replaces", "a"))));
    rig.sync().await;
    assert_eq!(rig.events(), ["4 ongoing"]);
}

#[tokio::test]
async fn an_export_that_never_ends_holds_up_neither_a_newcomer_nor_a_live_result() {
    for members in [&[][..], &["a"]] {
        let mut rig = Rig::exporting(members).await;
        rig.config.service.upkeep_interval = SignedDuration::from_millis(50);
        rig.config.service.poll_interval = SignedDuration::from_millis(50);
        rig.config.fhir.timeout = SignedDuration::from_mins(5);
        rig.sandbox.server().faults.stalls_at = Some("files/Patient");
        let running = rig.start().await.unwrap();
        let sign = if members.is_empty() { "first load of" } else { "export" };
        until("the first load has begun", async || running.setting(sign).await.is_some()).await;
        rig.put(group(&["a", "b"]));
        rig.put(platelets("live", 40, 1));
        becomes(|| rig.events(), ["3 ongoing", "4 ongoing"]).await;
    }
}

#[tokio::test]
async fn an_export_whose_files_are_refused_is_released_and_histories_are_searched_for() {
    let rig = Rig::exporting(&["a", "b"]).await;
    rig.sandbox.server().faults.forbidden = vec!["export/files/Observation".to_owned()];
    rig.sync().await;
    assert_eq!(rig.events(), ["2 ongoing", "4 ongoing"]);
    assert_eq!(rig.requests()["DELETE export"], 1);
}
