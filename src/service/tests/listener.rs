//! Notifications, and what the listener lets in.

use secrecy::ExposeSecret;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::service::Notification;

impl Running {
    fn bearer(&self) -> String {
        format!("Bearer {}", self.service.subscriber.endpoint().unwrap().secret.expose_secret())
    }

    async fn notify(&self, path: &str, headers: &[(&str, &str)], body: &Value) -> u16 {
        let request =
            http().post(format!("{}{path}", self.service.subscriber.endpoint().unwrap().url)).body(body.to_string());
        headers
            .iter()
            .fold(request, |request, (name, value)| request.header(*name, *value))
            .send()
            .await
            .unwrap()
            .status()
            .as_u16()
    }

    /// What comes back, until the listener closes the connection, for a request that is never finished.
    async fn unfinished(&self, start: &str) -> String {
        let url: url::Url = self.service.subscriber.endpoint().unwrap().url.parse().unwrap();
        let (mut stream, mut answer) =
            (tokio::net::TcpStream::connect(("127.0.0.1", url.port().unwrap())).await.unwrap(), String::new());
        stream.write_all(start.as_bytes()).await.unwrap();
        tokio::time::timeout(Duration::from_secs(120), stream.read_to_string(&mut answer)).await.unwrap().unwrap();
        answer.chars().take(12).collect()
    }
}

/// A rig whose sandbox sends nothing itself.
async fn silent() -> (Rig, Running) {
    let rig = Rig::new().await;
    rig.sandbox.server().faults.dropped_notifications = 100;
    let running = rig.serve().await;
    (rig, running)
}

#[tokio::test]
async fn the_secret_is_checked_before_the_body_and_slow_or_large_requests_are_ended() {
    let (rig, running) = silent().await;
    let head = |authorization: &str, length: u64| {
        format!(
            "POST /notify HTTP/1.1\r\nhost: x\r\nauthorization: {authorization}\r\ncontent-length: {length}\r\n\r\n"
        )
    };
    let requests = [
        head("Bearer wrong", 100),
        head(&running.bearer()[..20], 100),
        head(&running.bearer(), 1 << 30),
        head(&running.bearer(), 100),
        "POST /notify HTTP/1.1\r\n".to_owned(),
        String::new(),
    ];
    let answers = futures_util::future::join_all(requests.iter().map(|request| running.unfinished(request))).await;
    assert_eq!(answers[..4], ["HTTP/1.1 401", "HTTP/1.1 401", "HTTP/1.1 413", "HTTP/1.1 408"]);
    assert_eq!(running.notify("", &[], &Value::Null).await, 401);
    assert_eq!(
        running.notify("", &[("authorization", &running.bearer()), ("x-signature", "00")], &Value::Null).await,
        401
    );
    assert_eq!(rig.audit("notified"), [Value::Null; 0]);
}

#[tokio::test]
async fn a_payload_is_not_believed() {
    let (rig, running) = silent().await;
    rig.put(platelets("real", 60, 50));
    for forged in [platelets("invented", 1, 40), platelets("real", 1, 50)] {
        assert_eq!(running.notify("", &[("authorization", &running.bearer())], &forged).await, 200);
    }
    running.service.caught_up(&running.stop, drop).await.unwrap();
    assert_eq!(rig.events(), ["2 ongoing"]);

    let (status, metrics) = running.get("/metrics").await;
    assert!(status == 200 && !metrics.contains("Patient/"));
    for line in [
        r#"results_total{outcome="graded",reason="none"} 1"#,
        r#"events_written_total{grade="2",state="ongoing"} 1"#,
        r#"queue_depth{job="write"} 0"#,
        "lag_seconds 0",
        "server_errors_total 0",
        "last_poll_timestamp_seconds 1",
    ] {
        assert!(metrics.contains(&format!("\ntoxgrade_{line}")), "{line} in {metrics}");
    }
    assert_eq!((running.get("/healthz").await.0, running.get("/readyz").await.0), (200, 200));
}

fn status(kind: &str, total: u8, events: &[(u8, &str)]) -> Value {
    let events: Vec<_> = events
        .iter()
        .map(|(number, focus)| json!({"eventNumber": number.to_string(), "focus": {"reference": focus}}))
        .collect();
    json!({"resourceType": "Bundle", "entry": [{"resource": {"resourceType": "SubscriptionStatus", "type": kind, "eventsSinceSubscriptionStart": total.to_string(), "notificationEvent": events}}]})
}

#[tokio::test]
async fn a_gap_in_the_event_numbers_starts_a_poll() {
    let (rig, running) = silent().await;
    let after = async |notification: Value| {
        assert_eq!(running.notify("", &[("authorization", &running.bearer())], &notification).await, 200);
        running.service.caught_up(&running.stop, drop).await.unwrap();
        rig.events()
    };
    rig.put(platelets("one", 60, 50));
    rig.put(platelets("unannounced", 40, 45));
    assert_eq!(after(status("handshake", 0, &[])).await, [""; 0]);
    assert_eq!(after(status("event-notification", 1, &[(1, "Observation/one")])).await, ["2 ongoing"]);
    assert_eq!(after(status("heartbeat", 1, &[])).await, ["2 ongoing"]);
    assert_eq!(after(status("heartbeat", 2, &[])).await, ["3 ongoing"]);
    rig.put(platelets("lost", 10, 40));
    assert_eq!(after(status("event-notification", 4, &[(4, "Observation/one")])).await, ["4 ongoing"]);
}

#[test]
fn an_id_that_could_leave_its_place_in_a_url_is_never_read() {
    for id in ["..", "a?_format=x", "a%2F..%2Fb", "a b", "a#b", ""] {
        let in_path = Notification::read(&format!("/Observation/{id}"), b"");
        let in_body = Notification::read("", json!({"resourceType": "Observation", "id": id}).to_string().as_bytes());
        assert_eq!(
            [in_path, in_body],
            [(); 2].map(|()| Notification { poll: true, ..Notification::default() }),
            "{id}"
        );
    }
}

/// Each is read by its text alone for comparison: what it is, what it counts, and which Observations it names.
#[test]
#[ignore = "needs the reference data"]
fn every_example_notification_is_understood() {
    let folder = std::path::Path::new(&std::env::var("TOXGRADE_REFERENCE_DATA").unwrap()).join("data/notifications");
    let files = folder
        .read_dir()
        .unwrap()
        .flat_map(|folder| folder.unwrap().path().read_dir().unwrap())
        .map(|file| file.unwrap().path());
    let mut bundles = 0;
    for (file, json) in files
        .filter_map(|file| Some((file.clone(), serde_json::from_slice::<Value>(&std::fs::read(&file).unwrap()).ok()?)))
    {
        if json["resourceType"] != "Bundle" {
            continue;
        }
        bundles += 1;
        // The examples are about Encounters; as Observations, each that they name must be read.
        let text = json.to_string().replace("Encounter", "Observation");
        let bundle = if json["type"] == "message" { &json["entry"][1]["resource"] } else { &json };
        let (notification, status) =
            (Notification::read("", text.as_bytes()), bundle["entry"][0]["resource"].to_string());
        let (has_focus, is_quiet) = (
            status.contains("\"focus\""),
            ["handshake", "heartbeat", "query-status"].iter().any(|kind| status.contains(&format!("\"{kind}\""))),
        );
        assert_eq!(notification.poll, !has_focus && !is_quiet, "{}", file.display());
        assert_eq!(
            !notification.references.is_empty(),
            text.contains("Observation/") && has_focus && !status.contains("\"focus\":{\"reference\":\"Patient"),
            "{}",
            file.display()
        );
        assert!(notification.references.iter().all(|reference| text.contains(reference.rsplit('/').next().unwrap())));
        assert_eq!(
            notification.numbers.is_some(),
            ["umber", "SinceSubscriptionStart", "since-subscription-start"].iter().any(|word| status.contains(word)),
            "{}",
            file.display()
        );
    }
    assert!(bundles >= 20, "{bundles}");
}

#[tokio::test]
async fn a_store_that_does_not_answer_fails_readiness_without_being_waited_for() {
    let rig = Rig::new().await;
    let running = rig.serve().await;
    let stalled = running.service.store.stall().await;
    assert_eq!(running.get("/readyz").await, (503, "the store cannot be written\n".to_owned()));
    // Had it waited until the query failed, that would have been counted.
    assert!(running.get("/metrics").await.1.contains("toxgrade_store_errors_total 0"));
    drop(stalled);
    assert_eq!(running.get("/readyz").await.0, 200);
}

#[tokio::test]
async fn a_key_in_the_path_stands_for_the_header() {
    let (rig, running) = silent().await;
    let key = crate::service::http::keyed_path(running.bearer().trim_start_matches("Bearer "));
    rig.put(platelets("one", 20, 5));
    for wrong in ["/key/", "/key/0", &key[..key.len() - 1], &format!("{key}0")] {
        assert_eq!(running.notify(&format!("{wrong}/Observation/one"), &[], &Value::Null).await, 401, "{wrong}");
    }
    assert_eq!(running.notify(&format!("{key}/Observation/one"), &[], &Value::Null).await, 200);
    becomes(|| rig.events(), ["4 ongoing"]).await;
}
