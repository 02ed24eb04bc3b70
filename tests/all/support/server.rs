//! Real FHIR servers for a test, and what it reads from them.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::program::{Process, free_port, until};
use super::{Folder, Observation, repository};

/// The status, and the body as JSON or else as a string. None where nothing answers.
pub fn http(method: &str, url: &str, headers: &[(&str, &str)], body: &Value) -> Option<(u16, Value)> {
    let agent: ureq::Agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
    let request = ureq::http::Request::builder()
        .method(method)
        .uri(url)
        .header("content-type", "application/fhir+json")
        .header("accept", "*/*, application/fhir+json");
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let mut response =
        agent.run(request.body(if body.is_null() { String::new() } else { body.to_string() }).unwrap()).ok()?;
    let text = response.body_mut().with_config().limit(1 << 30).read_to_string().ok()?;
    Some((response.status().as_u16(), text.parse().unwrap_or(Value::String(text))))
}

pub struct Server {
    pub url: String,
    #[allow(dead_code, reason = "the benchmark reads its CPU time")]
    pub process: Process,
    folder: Folder,
}

/// The tests' own way in, where a server asks for one.
pub const TEST_TOKEN: &str = "the-tests-own-token";

impl Server {
    fn start(name: &str, path: &str, argument: &str) -> Self {
        let (folder, port) = (Folder::new(), free_port());
        let mut command = Command::new(repository(".ci/server"));
        let mut process =
            folder.spawn(command.args([name, &port.to_string()]).arg(folder.path("")).arg(argument), "server.log");
        let url = format!("http://127.0.0.1:{port}{path}");
        while http("GET", &format!("{url}/metadata"), &[], &Value::Null).is_none_or(|(status, _)| status != 200) {
            assert!(process.0.try_wait().unwrap().is_none(), "{name} ended:\n{}", folder.read("server.log"));
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
        Self { url, process, folder }
    }

    /// `settings` is YAML to add to its own.
    pub fn sekmet(settings: &str) -> Self {
        Self::start("sekmet", "/fhir", settings)
    }

    pub fn helios(version: &str) -> Self {
        Self::start("helios", "", version)
    }

    pub fn hapi(version: &str) -> Self {
        Self::start("hapi", "/fhir", version)
    }

    #[allow(dead_code, reason = "it is for the benchmark")]
    pub fn optimised_hapi() -> Self {
        Self::start("optimised-hapi", "/fhir", "R4")
    }

    pub fn medplum(points_a_minute: u32) -> Self {
        Self::start("medplum", "/fhir/R4", &points_a_minute.to_string())
    }

    pub fn log(&self) -> String {
        self.folder.read("server.log")
    }

    /// On HAPI, each request of toxgrade's that succeeded: `METHOD URL`, and the body as it was sent.
    pub fn requests(&self) -> Vec<(String, Value)> {
        let request = |line: &str| {
            let mut words = line.split_once(" toxgrade/")?.1.splitn(4, ' ').skip(1);
            let (method, url) = (words.next()?, words.next()?.replace(&self.url, ""));
            Some((format!("{method} {url}"), words.next()?.parse().unwrap_or_default()))
        };
        self.log().lines().filter_map(request).collect()
    }

    pub fn sandbox() -> Self {
        let folder = Folder::new();
        let mut process = Process(folder.command("sandbox").stdout(Stdio::piped()).spawn().unwrap());
        let url = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { url, process, folder }
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: &Value) -> Value {
        let url = if path.starts_with("http") { path.to_owned() } else { format!("{}/{path}", self.url) };
        let bearer = format!("Bearer {TEST_TOKEN}");
        let headers = [("authorization", &*bearer), ("cache-control", "no-cache")];
        let (status, answer) = http(method, url.trim_end_matches('/'), &headers, body).unwrap();
        assert!(status < 300, "{method} {path}: {status} {answer}");
        answer
    }

    pub fn put_resource(&self, resource: &Value) {
        self.send(
            "PUT",
            &format!("{}/{}", resource["resourceType"].as_str().unwrap(), resource["id"].as_str().unwrap()),
            resource,
        );
    }

    pub fn put(&self, observation: &Observation) {
        self.put_resource(&observation.0);
    }

    pub fn put_patients(&self, ids: &[&str]) {
        ids.iter().for_each(|id| self.put_resource(&json!({"resourceType": "Patient", "id": id, "active": true})));
    }

    pub fn put_all(&self, resources: &[Value]) {
        let entry = |one: &Value| json!({"resource": one, "request": {"method": "PUT", "url": format!("{}/{}", one["resourceType"].as_str().unwrap(), one["id"].as_str().unwrap())}});
        for batch in resources.chunks(300) {
            self.send("POST", "", &json!({"resourceType": "Bundle", "type": "transaction", "entry": batch.iter().map(entry).collect::<Value>()}));
        }
    }

    pub fn all(&self, kind: &str) -> Vec<Value> {
        let (mut next, mut all) = (Some(format!("{kind}?_count=200")), Vec::new());
        while let Some(path) = next {
            let page = self.send("GET", &path, &Value::Null);
            all.extend(
                list(&page["entry"])
                    .map(|entry| entry["resource"].clone())
                    .filter(|resource| resource["resourceType"] == kind),
            );
            next = list(&page["link"])
                .find(|link| link["relation"] == "next")
                .map(|link| link["url"].as_str().unwrap().to_owned());
        }
        all
    }

    /// Each AdverseEvent as `grade state`, sorted.
    pub fn events(&self) -> Vec<String> {
        let mut events: Vec<_> = self
            .all("AdverseEvent")
            .iter()
            .map(|event| format!("{} {}", Event(event).grade(), Event(event).state()))
            .collect();
        events.sort();
        events
    }

    /// The version of everything that toxgrade writes.
    pub fn versions(&self) -> Vec<String> {
        let all = ["AdverseEvent", "Flag", "Provenance", "Device"].into_iter().flat_map(|kind| self.all(kind));
        let mut versions: Vec<_> =
            all.map(|one| format!("{} {} {}", one["resourceType"], one["id"], one["meta"]["versionId"])).collect();
        versions.sort();
        versions
    }

    /// The events that stand, in the form of `offline_episodes`.
    pub fn episodes(&self) -> Vec<String> {
        let standing = self.all("AdverseEvent").into_iter().filter(|event| Event(event).state() != "entered-in-error");
        let mut episodes: Vec<_> = standing.map(|event| Event(&event).episode()).collect();
        episodes.sort();
        episodes
    }

    pub fn await_subscription(&self) {
        until("a Subscription is active", || {
            self.all("Subscription").iter().any(|one| one["status"] == "active").then_some(())
        });
    }
}

pub struct Postgres {
    port: u16,
    process: Process,
    folder: Folder,
}

impl Postgres {
    pub fn start() -> Self {
        let (folder, port) = (Folder::new(), free_port());
        Self { process: Self::spawn(&folder, port), port, folder }
    }

    fn spawn(folder: &Folder, port: u16) -> Process {
        let starts = || folder.read("server.log").matches("ready to accept").count();
        let before = starts();
        let process = folder.spawn(
            Command::new(repository(".ci/server")).args(["postgres", &port.to_string()]).arg(folder.path("")),
            "server.log",
        );
        until("PostgreSQL is ready", || (starts() > before).then_some(()));
        process
    }

    /// SIGQUIT stops it without a checkpoint, as a crash would.
    pub fn restart(&mut self) {
        self.process.stop("QUIT");
        self.process = Self::spawn(&self.folder, self.port);
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.process.stop("QUIT");
    }
}

pub fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn episode(patient: &Value, meddra: &Value, times: [&Value; 2], grade: &str, outcome: &str) -> String {
    let [onset, end] = times.map(|time| time.as_str().map(|time| time.parse::<jiff::Timestamp>().unwrap()));
    format!("{patient} {meddra} {onset:?} {end:?} {grade} {outcome}")
}

/// The rows of `grade --emit episodes --format ndjson`, sorted.
pub fn offline_episodes(rows: &[Value]) -> Vec<String> {
    let of = |row: &Value| {
        episode(
            &row["patient"],
            &row["meddra"],
            [&row["onset"], &row["end"]],
            &row["worst_grade"].to_string(),
            row["outcome"].as_str().unwrap(),
        )
    };
    let mut episodes: Vec<_> = rows.iter().map(of).collect();
    episodes.sort();
    episodes
}

/// An AdverseEvent of any version of FHIR, read by the guide and not by our own code.
pub struct Event<'a>(pub &'a Value);

impl Event<'_> {
    pub fn extension(&self, name: &str) -> &Value {
        let all = list(&self.0["extension"]).chain(list(&self.0["modifierExtension"]));
        all.into_iter()
            .find(|extension| extension["url"].as_str().unwrap().ends_with(&format!("-ig/StructureDefinition/{name}")))
            .unwrap_or(&Value::Null)
    }

    pub fn grade(&self) -> usize {
        let ncit = &self.extension("ae-grade")["valueCodeableConcept"]["coding"][0]["code"];
        1 + ["C41338", "C41339", "C41340", "C41337", "C48275"].iter().position(|code| ncit == code).unwrap()
    }

    pub fn state(&self) -> &'static str {
        if self.0["status"] == "entered-in-error" || self.extension("status")["valueCode"] == "entered-in-error" {
            return "entered-in-error";
        }
        let outcomes = [("C49494", "ongoing"), ("C49496", "recovering"), ("C49498", "resolved"), ("C48275", "fatal")];
        let (r4, r5) = (&self.0["outcome"]["coding"][0]["code"], &self.0["outcome"][0]["coding"][0]["code"]);
        outcomes.into_iter().find(|(ncit, hl7)| r4 == hl7 || r5 == ncit).unwrap().1
    }

    fn episode(&self) -> String {
        let times = [&self.0["date"], &self.extension("resolve-date")["valueDateTime"]];
        episode(
            &self.0["subject"]["reference"],
            &self.0["event"]["coding"][0]["code"],
            times,
            &self.grade().to_string(),
            self.state(),
        )
    }
}

/// A webhook's receiver that takes one request: its headers in lower case, and its body.
pub fn receive(listener: &std::net::TcpListener) -> (std::collections::BTreeMap<String, String>, String) {
    use std::io::{Read, Write};
    listener.set_nonblocking(true).unwrap();
    let (mut stream, _) = until("an alert arrives", || listener.accept().ok());
    let mut reader = BufReader::new(stream.try_clone().unwrap());
    let head = reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let headers: std::collections::BTreeMap<_, _> = head
        .filter_map(|line| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned())))
        .collect();
    let mut body = vec![0; headers["content-length"].parse().unwrap()];
    reader.read_exact(&mut body).unwrap();
    stream.write_all(b"HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n").unwrap();
    (headers, String::from_utf8(body).unwrap())
}
