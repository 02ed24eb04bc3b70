//! The client against mock servers on loopback.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use serde_json::{Value, json};
use tokio_util::task::AbortOnDropHandle;

use super::{Client, Error, Query, Settings};
use crate::resources::Write;
use crate::sandbox::{Dialect, Sandbox};

/// It notes each request as `path authorization`.
struct Mock {
    url: String,
    seen: Arc<Mutex<Vec<String>>>,
    _server: AbortOnDropHandle<std::io::Result<()>>,
}

impl Mock {
    /// `answer` gets the path with its query, and how many requests came before.
    async fn new(answer: impl Fn(&str, usize) -> Response + Clone + Send + Sync + 'static) -> Self {
        let (socket, seen) =
            (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::new(Mutex::new(Vec::new())));
        let (url, log) = (format!("http://{}", socket.local_addr().unwrap()), seen.clone());
        let router = axum::Router::new().fallback(move |request: Request| {
            let mut log = log.lock().unwrap();
            let authorization = request.headers().get("authorization").map_or("-", |value| value.to_str().unwrap());
            log.push(format!("{} {authorization}", request.uri().path()));
            std::future::ready(answer(&request.uri().to_string(), log.len() - 1))
        });
        Self { url, seen, _server: AbortOnDropHandle::new(tokio::spawn(axum::serve(socket, router).into_future())) }
    }

    fn client(&self) -> Client {
        let mut settings = settings(&format!("{}/fhir", self.url));
        settings.auth.secret = Some("token".into());
        Client::new(&settings).unwrap()
    }

    fn seen(&self) -> Vec<String> {
        self.seen.lock().unwrap().clone()
    }
}

fn settings(url: &str) -> Settings {
    Settings { url: Some(url.parse().unwrap()), timeout: jiff::SignedDuration::from_secs(10), ..Settings::default() }
}

fn page(next: Option<&str>) -> Response {
    axum::Json(json!({"resourceType": "Bundle", "link": [{"relation": "next", "url": next}]})).into_response()
}

#[tokio::test]
async fn a_token_follows_no_redirect_or_next_link_to_another_origin() {
    let elsewhere = Mock::new(|_, _| page(None)).await;
    let there = elsewhere.url.clone();
    let home = Mock::new(move |path, _| match path {
        "/fhir/Patient/away" => Redirect::temporary(&format!("{there}/fhir/Patient/away")).into_response(),
        "/fhir/Patient/near" => Redirect::temporary("/fhir/Patient/gone").into_response(),
        "/fhir/Patient/gone" => StatusCode::GONE.into_response(),
        _ if path.contains("page=2") => page(None),
        _ => page(Some(&format!("{there}/inner/Observation?page=2"))),
    })
    .await;
    let client = home.client();
    assert!(client.read("Patient/away").await.unwrap_err().to_string().contains("it leads to another server"));
    assert!(client.read("Patient/near").await.unwrap().is_none());
    client.search(Query::of("Observation")).await.unwrap();
    assert_eq!(
        home.seen()[1..],
        ["Patient/near", "Patient/gone", "Observation", "Observation"].map(|path| format!("/fhir/{path} Bearer token"))
    );
    assert_eq!(elsewhere.seen(), [""; 0]);
}

#[tokio::test]
async fn an_exports_file_gets_the_token_only_at_home_and_only_if_it_needs_it() {
    let line = || json!({"resourceType": "Observation", "id": "a"}).to_string().into_response();
    let elsewhere = Mock::new(move |_, _| line()).await;
    let there = elsewhere.url.clone();
    let home = Mock::new(move |path, _| match path {
        "/file" => line(),
        "/moved" => Redirect::temporary(&format!("{there}/moved")).into_response(),
        _ => axum::Json(json!({"requiresAccessToken": path == "/needs", "output": [{"url": "/file"}, {"url": "/moved"}, {"url": format!("{there}/file")}]})).into_response(),
    })
    .await;
    let client = home.client();
    for status in ["needs", "open"] {
        let manifest = client.await_export(&format!("{}/{status}", home.url).parse().unwrap()).await.unwrap();
        for file in &manifest.files {
            assert_eq!(client.download(&manifest, file).await.unwrap().next().await.unwrap().unwrap().len(), 1);
        }
    }
    assert_eq!(
        home.seen(),
        [
            "/needs Bearer token",
            "/file Bearer token",
            "/moved Bearer token",
            "/open Bearer token",
            "/file -",
            "/moved -"
        ]
    );
    assert_eq!(elsewhere.seen(), ["/moved -", "/file -", "/moved -", "/file -"]);
}

#[tokio::test]
async fn a_next_link_that_loops_and_a_body_that_unpacks_too_far_are_refused() {
    let looping = Mock::new(|_, count| page(Some(&format!("/fhir/Observation?page={}", count % 2)))).await;
    assert!(
        looping
            .client()
            .search(Query::of("Observation"))
            .await
            .unwrap_err()
            .to_string()
            .contains("leads back to an earlier page")
    );

    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::copy(&mut std::io::Read::take(std::io::repeat(b' '), 65 << 20), &mut packed).unwrap();
    let packed = packed.finish().unwrap();
    let bomb = Mock::new(move |_, _| ([("content-encoding", "gzip")], packed.clone()).into_response()).await;
    let patient =
        Client::new(&Settings { timeout: jiff::SignedDuration::from_mins(5), ..settings(&bomb.url) }).unwrap();
    assert!(patient.read("Patient/a").await.unwrap_err().to_string().contains("over 64 MiB"));
}

#[tokio::test]
async fn a_read_is_tried_again_and_a_write_only_where_it_was_not_carried_out() {
    let write = Write::put(json!({"resourceType": "Flag", "id": "f"}));
    for (status, reads, writes) in [(429, 2, 2), (503, 2, 1), (500, 2, 1), (422, 1, 1)] {
        let flaky = move |_: &str, count| {
            if count == 0 { StatusCode::from_u16(status).unwrap().into_response() } else { page(None) }
        };
        let (for_read, for_write) = (Mock::new(flaky).await, Mock::new(flaky).await);
        assert_eq!(for_read.client().search(Query::of("Flag")).await.is_ok(), reads == 2);
        assert_eq!(for_write.client().write(&write).await.is_ok(), writes == 2);
        assert_eq!((for_read.seen().len(), for_write.seen().len()), (reads, writes), "{status}");
    }
}

#[tokio::test]
async fn retry_after_holds_every_request_back() {
    let busy = Mock::new(|_, _| (StatusCode::SERVICE_UNAVAILABLE, [("retry-after", "120")]).into_response()).await;
    let client = busy.client();
    assert_eq!(client.read("Patient/a").await.unwrap_err().retry_after(), Some(Duration::from_secs(120)));
    assert!(tokio::time::timeout(Duration::from_millis(300), client.read("Patient/b")).await.is_err());
    assert_eq!(busy.seen().len(), 1);

    let date = jiff::fmt::rfc2822::DateTimePrinter::new()
        .timestamp_to_rfc9110_string(&(jiff::Timestamp::now() + Duration::from_secs(3600)))
        .unwrap();
    assert_eq!(
        super::retry_after(&[("retry-after".parse().unwrap(), date.parse().unwrap())].into_iter().collect()),
        Some(Duration::from_secs(300))
    );
}

#[tokio::test]
async fn requests_are_capped_in_flight_and_in_rate_and_time_out() {
    // It takes connections, and never answers.
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    let slow = Settings { max_per_second: 1.try_into().unwrap(), ..settings(&url) };
    for (settings, most) in [(Settings { max_in_flight: 3.try_into().unwrap(), ..settings(&url) }, 3), (slow, 1)] {
        let (client, mut connections) = (Client::new(&settings).unwrap(), Vec::new());
        let reads = futures_util::future::join_all((0..6).map(|_| client.read("Patient/a")));
        let accept = async {
            while connections.len() < most {
                connections.push(socket.accept().await.unwrap());
            }
            tokio::time::timeout(Duration::from_millis(100), socket.accept()).await.is_err()
        };
        tokio::select! { _ = reads => panic!("the reads ended"), no_more = accept => assert!(no_more) }
    }
    let impatient =
        Client::new(&Settings { timeout: jiff::SignedDuration::from_millis(30), ..settings(&url) }).unwrap();
    assert!(matches!(impatient.read("Patient/a").await, Err(Error::Unreachable { cause, .. }) if cause == "timed out"));
}

#[test]
fn plain_http_beyond_loopback_needs_a_setting() {
    // No request is made: these fail, or not, as the client is built.
    let url = "http://fhir.example.org/r4";
    assert!(Client::new(&settings(url)).err().unwrap().to_string().contains("--allow-http"));
    assert!(Client::new(&Settings { allow_http: true, ..settings(url) }).is_ok());
    assert!(
        !Client::new(&settings("https://user:s3cret@fhir.example.org")).err().unwrap().to_string().contains("s3cret")
    );
}

#[tokio::test]
async fn a_scan_misses_nothing_when_pages_shift_or_times_tie() {
    for (sorts, clock_step) in [(true, Duration::ZERO), (true, Duration::from_secs(86_400)), (false, Duration::ZERO)] {
        let sandbox = Sandbox::start(Dialect { sorts, largest_page: 3, ..Dialect::default() }, 0).await.unwrap();
        sandbox.server().faults.clock_step = clock_step;
        for number in 0..12 {
            sandbox.request(
                axum::http::Method::PUT,
                &format!("Observation/{number:02}"),
                json!({"resourceType": "Observation"}),
            );
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        let client = Client::new(&settings(sandbox.url.as_str())).unwrap();
        let mut scan = client.scan(Query::of("Observation").updated_since(None));
        let mut found = scan.next().await.unwrap().unwrap();
        // Everything after it moves up a place, past the offset of the next page.
        sandbox.request(axum::http::Method::DELETE, &found[0].header.reference().unwrap(), Value::Null);
        while let Some(more) = scan.next().await.unwrap() {
            found.extend(more);
        }
        assert_eq!(found.len(), 12, "sorts: {sorts}, step: {clock_step:?}");
    }
}

#[tokio::test]
async fn a_spent_quota_is_waited_for_by_every_request() {
    let quotas = r#""requests";r=5990;t=1, "fhirInteractions";r=0;t=42"#;
    let spent = Mock::new(move |_, _| (StatusCode::TOO_MANY_REQUESTS, [("ratelimit", quotas)]).into_response()).await;
    let client = spent.client();
    let second = async {
        while client.failures.load(std::sync::atomic::Ordering::Relaxed) == 0 {
            tokio::task::yield_now().await;
        }
        tokio::time::timeout(Duration::from_millis(1500), client.read("Patient/b")).await
    };
    tokio::select! { _ = client.read("Patient/a") => panic!("it did not wait"), second = second => assert!(second.is_err()) }
    assert_eq!(spent.seen().len(), 1);
}

#[tokio::test]
async fn an_exports_status_is_polled_as_late_as_it_asks_and_holds_no_other_request_back() {
    for status in [StatusCode::ACCEPTED, StatusCode::TOO_MANY_REQUESTS] {
        let slow = Mock::new(move |path, _| match path {
            "/status" => (status, [("retry-after", "120")]).into_response(),
            _ => page(None),
        })
        .await;
        let (client, status) = (slow.client(), format!("{}/status", slow.url).parse().unwrap());
        let others = async {
            tokio::time::sleep(Duration::from_millis(2500)).await;
            client.search(Query::of("Flag")).await.unwrap();
        };
        tokio::select! { _ = client.await_export(&status) => panic!("it gave up"), () = others => {} }
        assert_eq!(slow.seen(), ["/status Bearer token", "/fhir/Flag Bearer token"]);
    }
}

#[tokio::test]
async fn an_exports_file_that_is_shorter_than_its_count_is_refused() {
    let server = Mock::new(|path, _| match path {
        "/file" => json!({"resourceType": "Observation", "id": "a"}).to_string().into_response(),
        _ => {
            axum::Json(json!({"output": [{"url": "/file", "count": 1}, {"url": "/file", "count": 2}]})).into_response()
        }
    })
    .await;
    let client = server.client();
    let manifest = client.await_export(&format!("{}/status", server.url).parse().unwrap()).await.unwrap();
    for (file, is_whole) in manifest.files.iter().zip([true, false]) {
        assert_eq!(client.download(&manifest, file).await.unwrap().next().await.is_ok(), is_whole);
    }
}
