//! The real service against the sandbox, over HTTP.

mod alerts;
mod blindness;
mod dialects;
mod edits;
mod excerpts;
mod exports;
mod listener;
mod merges;
mod mishaps;
mod numbers;
mod reconciling;
mod replay;
mod review;
mod rules;
mod simulation;
mod treatment;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use axum::http::{Method, StatusCode};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::{Config, Options, Result, Service};
use crate::clock::Clock;
use crate::resources::{Held, Tag};
use crate::sandbox::{Dialect, Sandbox};
use crate::site::Site;
use crate::store::Location;

/// Patients `a`, `b` and `c`, whose treatment began 100 hours ago.
fn site_with(settings: &crate::site::Settings) -> Arc<Site> {
    let start = hours_ago(100);
    Arc::new(
        Site::load_with(settings, |_| Ok(format!("patient,start\na,{start}\nb,{start}\nc,{start}").into())).unwrap(),
    )
}

static SITE: LazyLock<Arc<Site>> =
    LazyLock::new(|| site_with(&crate::site::Settings { roster: Some("roster".into()), ..Default::default() }));

fn hours_ago(hours: i64) -> String {
    static NOW: LazyLock<Timestamp> = LazyLock::new(Timestamp::now);
    format!("{:.0}", *NOW - SignedDuration::from_hours(hours))
}

fn result(id: &str, patient: &str, loinc: &str, value: u32, unit: &str, hours: i64) -> Value {
    json!({
        "resourceType": "Observation", "id": id, "status": "final", "category": [{"coding": [{"code": "laboratory"}]}],
        "code": {"coding": [{"system": "http://loinc.org", "code": loinc}]}, "subject": {"reference": format!("Patient/{patient}")},
        "effectiveDateTime": hours_ago(hours), "valueQuantity": {"value": value, "unit": unit},
    })
}

/// Patient `a`'s count, so many hours ago.
fn platelets(id: &str, value: u32, hours: i64) -> Value {
    result(id, "a", "777-3", value, "10*9/L", hours)
}

/// Patient `a`'s answer to an item of PRO-CTCAE, such as `09A`.
fn pro_answer(item: &str, score: u8, hours: i64) -> Value {
    json!({
        "resourceType": "Observation", "id": format!("pro-{item}-{hours}"), "status": "final", "valueInteger": score,
        "code": {"coding": [{"code": format!("PT010{item}")}]}, "subject": {"reference": "Patient/a"},
        "effectiveDateTime": hours_ago(hours),
    })
}

fn of(patient: &str, mut resource: Value) -> Value {
    resource["subject"] = json!({"reference": format!("Patient/{patient}")});
    resource
}

/// A Patient with at most one link, as its type and the other's id.
fn patient(id: &str, link: Option<(&str, &str)>) -> Value {
    let links: Vec<_> = link
        .iter()
        .map(|(kind, other)| json!({"type": kind, "other": {"reference": format!("Patient/{other}")}}))
        .collect();
    json!({"resourceType": "Patient", "id": id, "link": links})
}

fn group(members: &[&str]) -> Value {
    let members: Vec<_> = members.iter().map(|id| json!({"entity": {"reference": format!("Patient/{id}")}})).collect();
    json!({"resourceType": "Group", "id": "g", "member": members})
}

/// The range that a variable names, such as `0..5000`.
fn seeds(variable: &str, by_default: std::ops::Range<u64>) -> std::ops::Range<u64> {
    let Ok(seeds) = std::env::var(variable) else { return by_default };
    let (first, last) = seeds.split_once("..").unwrap();
    first.parse().unwrap()..last.parse().unwrap()
}

/// Serves a router on loopback until the handle is dropped.
async fn mock(router: axum::Router) -> (url::Url, AbortOnDropHandle<std::io::Result<()>>) {
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap()).parse().unwrap();
    (url, AbortOnDropHandle::new(tokio::spawn(axum::serve(socket, router).into_future())))
}

/// It only ends a test that would hang.
const PATIENCE: Duration = Duration::from_secs(120);

/// Waits for something that must come.
async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < PATIENCE, "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

/// Waits until something has the value expected.
async fn becomes<T: PartialEq<U> + std::fmt::Debug, U: std::fmt::Debug>(mut value: impl FnMut() -> T, expected: U) {
    let started = Instant::now();
    while value() != expected && started.elapsed() < PATIENCE {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert_eq!(value(), expected);
}

/// A sandbox, a webhook's receiver, and the files of a service.
struct Rig {
    sandbox: Sandbox,
    config: Config,
    site: Arc<Site>,
    folder: tempfile::TempDir,
    /// The service's.
    clock: Clock,
    /// The bodies that the receiver took, and the percentage of requests that it refuses.
    received: Arc<Mutex<(Vec<Value>, u8)>>,
    _receiver: AbortOnDropHandle<std::io::Result<()>>,
}

/// It is killed when it is dropped.
struct Running {
    service: Arc<Service>,
    stop: CancellationToken,
    task: AbortOnDropHandle<Result<()>>,
}

impl Running {
    /// Ends it wherever it is, as a crash would.
    async fn kill(self) {
        self.task.abort();
        drop(self.task.await);
        let (store, journal) = (self.service.store.clone(), Arc::downgrade(&self.service.journal));
        drop(self.service);
        // Every part that has the store has the journal.
        becomes(|| journal.strong_count(), 0).await;
        store.close().await;
    }

    async fn setting(&self, name: &str) -> Option<String> {
        self.service.store.setting(name).await.unwrap()
    }

    async fn get(&self, path: &str) -> (u16, String) {
        let url = self.service.subscriber.endpoint().unwrap().url.replace("/notify", path);
        let response = http().get(url).send().await.unwrap();
        (response.status().as_u16(), response.text().await.unwrap())
    }
}

fn http() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap()
}

impl Rig {
    async fn new() -> Self {
        Self::with(Dialect::default()).await
    }

    async fn with(dialect: Dialect) -> Self {
        let (sandbox, folder) = (Sandbox::start(dialect, 0).await.unwrap(), tempfile::tempdir().unwrap());
        let received = Arc::new(Mutex::new((Vec::new(), 0)));
        let inbox = received.clone();
        let (url, receiver) = mock(axum::Router::new().fallback(async move |body: String| {
            // Another test's server may notify a port that has since become this one.
            let Some(body) = body.parse::<Value>().ok().filter(|body| body["resourceType"].is_null()) else {
                return StatusCode::BAD_REQUEST;
            };
            let (bodies, refusals) = &mut *inbox.lock().unwrap();
            if fastrand::u8(0..100) < *refusals {
                return StatusCode::SERVICE_UNAVAILABLE;
            }
            bodies.push(body);
            StatusCode::OK
        }))
        .await;
        let mut config = Config::default();
        config.grading.roster = Some("roster".into());
        (config.fhir.url, config.fhir.timeout) = (Some(sandbox.url.clone()), SignedDuration::from_secs(10));
        config.fhir.max_per_second = std::num::NonZeroU32::MAX;
        (config.alerts.url, config.alerts.secret) = (Some(url), Some("whsec_c2l4dGVlbiBieXRlcyBvciBtb3Jl".into()));
        config.service.state = Location::File(folder.path().join("store.db"));
        config.service.listen.set_port(0);
        (config.service.poll_interval, config.service.retry_pause) =
            (SignedDuration::from_hours(1), SignedDuration::from_millis(10));
        Self { sandbox, config, site: SITE.clone(), folder, clock: Clock::default(), received, _receiver: receiver }
    }

    fn put(&self, resource: Value) {
        let path = format!("{}/{}", resource["resourceType"].as_str().unwrap(), resource["id"].as_str().unwrap());
        assert_eq!(self.sandbox.request(Method::PUT, &path, resource.clone())["id"], resource["id"]);
    }

    fn delete(&self, reference: &str) {
        self.sandbox.request(Method::DELETE, reference, Value::Null);
    }

    async fn sync_with(&self, options: Options) -> Result<()> {
        Service::start(&self.config, self.site.clone(), Options { clock: self.clock.clone(), ..options })
            .await?
            .sync(CancellationToken::new(), drop)
            .await
    }

    async fn sync(&self) {
        self.sync_with(Options::default()).await.unwrap();
    }

    async fn reread(&self) {
        self.sync_with(Options { reread: true, ..Options::default() }).await.unwrap();
    }

    /// Each as `kind name`.
    async fn troubles(&self) -> Vec<String> {
        let store = crate::store::Store::open(&self.config.service.state, crate::store::Access::Read).await.unwrap();
        let troubles = store.with_clock(self.clock.clone()).troubles().await.unwrap();
        let troubles = troubles.into_iter().filter(|one| one.trouble != crate::store::Trouble::MissingPatient);
        troubles.map(|one| format!("{} {}", one.trouble.name(), one.name).trim().to_owned()).collect()
    }

    async fn start(&self) -> Result<Running> {
        self.start_with(Options::default()).await
    }

    async fn start_with(&self, options: Options) -> Result<Running> {
        let (service, stop) = (
            Service::start(&self.config, self.site.clone(), Options { clock: self.clock.clone(), ..options }).await?,
            CancellationToken::new(),
        );
        let (own, token) = (service.clone(), stop.clone());
        Ok(Running { service, stop, task: AbortOnDropHandle::new(tokio::spawn(async move { own.serve(token).await })) })
    }

    /// Returns once it has subscribed and caught up.
    async fn serve(&self) -> Running {
        let running = self.start().await.unwrap();
        until("it has subscribed", async || running.setting("subscribed").await.as_deref() == Some("1")).await;
        running.service.caught_up(&running.stop, drop).await.unwrap();
        running
    }

    fn forget_the_store(&self) {
        for suffix in ["", "-wal", "-shm"] {
            drop(std::fs::remove_file(self.folder.path().join(format!("store.db{suffix}"))));
        }
    }

    fn held(&self, kind: &str) -> Vec<Held> {
        let mut held: Vec<_> = self.sandbox.all(kind).into_iter().map(Held::new).collect();
        held.sort_by_key(|held| {
            (
                held.json()["subject"].to_string(),
                held.onset().map(str::to_owned),
                held.tag(Tag::Term).map(str::to_owned),
            )
        });
        held
    }

    /// Each event as `grade state`, by patient and onset.
    fn events(&self) -> Vec<String> {
        self.held("AdverseEvent").iter().map(|event| format!("{} {}", event.grade().unwrap(), event.state())).collect()
    }

    fn flags(&self) -> Vec<String> {
        self.held("Flag").iter().map(|flag| flag.state().to_owned()).collect()
    }

    fn versions(&self) -> BTreeMap<String, Option<String>> {
        let all = ["AdverseEvent", "Flag", "Provenance", "Device"].into_iter().flat_map(|kind| self.held(kind));
        all.map(|held| (held.reference(), held.version().map(str::to_owned))).collect()
    }

    /// Each alert received as `kind grade/ceiling`.
    fn alerts(&self) -> Vec<String> {
        let bodies = &self.received.lock().unwrap().0;
        bodies
            .iter()
            .map(|body| {
                format!(
                    "{} {}/{}",
                    body["data"]["kind"].as_str().unwrap(),
                    body["data"]["grade"],
                    body["data"]["ceiling"]
                )
            })
            .collect()
    }

    fn audit(&self, event: &str) -> Vec<Value> {
        let text = std::fs::read_to_string(self.config.service.audit_log()).unwrap();
        text.lines().filter_map(|line| line.parse::<Value>().ok()).filter(|line| line["event"] == event).collect()
    }

    fn requests(&self) -> BTreeMap<String, u64> {
        std::mem::take(&mut self.sandbox.server().requests)
    }
}
