//! The part of FHIR's REST API that the service uses.

use axum::http::{Method, StatusCode};
use serde_json::{Value, json};

use super::Server;
use super::resources::Version;

const READ: [&str; 12] = [
    "Observation",
    "QuestionnaireResponse",
    "Patient",
    "Group",
    "ResearchSubject",
    "MedicationAdministration",
    "MedicationRequest",
    "MedicationDispense",
    "MedicationStatement",
    "Medication",
    "Procedure",
    "Specimen",
];
const WRITTEN: [&str; 5] = ["AdverseEvent", "Flag", "Provenance", "Device", "Subscription"];

pub struct Request {
    pub method: Method,
    pub path: String,
    pub query: Vec<(String, String)>,
    pub if_match: Option<String>,
    pub if_none_exist: Option<String>,
    pub body: Value,
}

impl Request {
    fn parameter(&self, name: &str) -> Option<&str> {
        self.query.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    fn since(&self, name: &str) -> i64 {
        self.parameter(name)
            .and_then(|time| time.trim_start_matches("ge").parse::<jiff::Timestamp>().ok())
            .map_or(0, |time| time.as_millisecond())
    }
}

pub struct Reply {
    pub status: StatusCode,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

impl Reply {
    fn ok(body: impl ToString) -> Self {
        Self { status: StatusCode::OK, headers: Vec::new(), body: body.to_string() }
    }

    pub fn refusal(status: StatusCode, why: &str) -> Self {
        let outcome = json!({"resourceType": "OperationOutcome", "issue": [{"severity": "error", "code": "processing", "diagnostics": why}]});
        let headers =
            Vec::from_iter((status == StatusCode::TOO_MANY_REQUESTS).then(|| ("retry-after", "0".to_owned())));
        Self { status, headers, body: outcome.to_string() }
    }

    fn of(version: Option<&Version>) -> Self {
        match version.map(|version| (version, &version.json)) {
            None => Self::refusal(StatusCode::NOT_FOUND, "no such resource"),
            Some((_, None)) => Self::refusal(StatusCode::GONE, "it was deleted"),
            Some((version, Some(json))) => {
                let headers = vec![
                    ("etag", format!("W/\"{}\"", version.number)),
                    ("location", format!("{}/_history/{}", version.reference, version.number)),
                ];
                Self { headers, ..Self::ok(json) }
            }
        }
    }
}

impl Server {
    pub(super) fn answer(&mut self, request: &Request) -> Reply {
        let path: Vec<&str> = request.path.split('/').collect();
        let is_forbidden = |name: &String| *name == request.path || request.parameter("patient") == Some(name);
        if let Some((_, to)) = self.faults.redirects.iter().find(|(from, _)| *from == request.path) {
            let headers = vec![("location", format!("{}/{to}", self.base))];
            return Reply { status: StatusCode::TEMPORARY_REDIRECT, headers, body: String::new() };
        }
        match (&request.method, &path[..]) {
            (&Method::GET, _) if self.faults.forbidden.iter().any(is_forbidden) => {
                Reply::refusal(StatusCode::FORBIDDEN, "the client may not see that")
            }
            (&Method::GET, ["metadata"]) => Reply::ok(self.capabilities()),
            (&Method::GET, ["$requests"]) => Reply::ok(json!(self.requests)),
            (&Method::GET, [.., "$export"] | ["export", ..]) if self.dialect.exports => self.export(request, &path),
            (&Method::GET, [kind]) => self.search(kind, request),
            (&Method::GET, [kind, "_history"]) if self.dialect.history => {
                self.page(request, self.resources.history(kind, request.since("_since")))
            }
            (&Method::GET, [_, _]) => Reply::of(self.resources.current(&request.path)),
            (&Method::GET, [kind, id, "_history", number]) => {
                Reply::of(self.resources.version(&format!("{kind}/{id}"), number.parse().unwrap_or_default()))
            }
            (&Method::POST, [""]) if self.dialect.transactions => self.transact(&request.body),
            (&Method::DELETE, [_, _]) => {
                if self.resources.current(&request.path).is_some_and(|version| version.json.is_some()) {
                    self.resources.put(&request.path, None, self.faults.stamp());
                }
                Reply { status: StatusCode::NO_CONTENT, ..Reply::ok("") }
            }
            (&Method::PUT, [_, _]) | (&Method::POST, [_]) => {
                self.check(request).map_or_else(|refusal| refusal, |()| self.write(request))
            }
            _ => Reply::refusal(StatusCode::METHOD_NOT_ALLOWED, "the sandbox does not do that"),
        }
    }

    fn capabilities(&self) -> Value {
        let resource = |kind: &str, writes: bool| {
            let codes = [
                ("read", true),
                ("search-type", true),
                ("history-type", self.dialect.history),
                ("create", writes),
                ("update", writes),
            ];
            json!({"type": kind, "interaction": codes.iter().filter(|(_, has)| *has).map(|(code, _)| json!({"code": code})).collect::<Value>()})
        };
        let resources = READ
            .map(|kind| resource(kind, true))
            .into_iter()
            .chain(WRITTEN.map(|kind| resource(kind, !self.dialect.closed)));
        let rest = json!({
            "mode": "server",
            "resource": resources.collect::<Value>(),
            "interaction": [{"code": if self.dialect.transactions { "transaction" } else { "search-system" }}],
            "operation": [{"name": if self.dialect.exports { "export" } else { "requests" }}],
        });
        json!({"resourceType": "CapabilityStatement", "fhirVersion": "4.0.1", "software": {"name": self.dialect.software}, "rest": [rest]})
    }

    fn search(&self, kind: &str, request: &Request) -> Reply {
        let needs = |name| request.parameter(name).is_none();
        if self.dialect.closed && (needs("patient") || (kind == "Observation" && needs("category"))) {
            return Reply::refusal(
                StatusCode::BAD_REQUEST,
                "a search needs a patient, and a category for Observations",
            );
        }
        if let Some(ids) = request.parameter("_id") {
            let found = ids.split(',').filter_map(|id| self.resources.current(&format!("{kind}/{id}")));
            return self.page(request, found.filter(|version| version.json.is_some()));
        }
        if self.faults.ignores_guards && kind == "AdverseEvent" {
            return self.page(request, std::iter::empty());
        }
        let keys = ["patient", "study", "_tag", "category", "link", "identifier"]
            .map(|name| Some(format!("{kind}?{name}={}", request.parameter(name)?)));
        let subject = request.parameter("subject").map(|subject| format!("{kind}?patient={subject}"));
        let keys: Vec<_> = keys.into_iter().flatten().chain(subject).chain([kind.to_owned()]).collect();
        let found = self
            .resources
            .indexed(&keys[0], request.since("_lastUpdated"))
            .filter(|version| keys.iter().all(|key| version.is_in(key)))
            .filter(|version| !self.faults.forbidden.iter().any(|name| **name == *version.reference));
        match self.dialect.sorts && request.parameter("_sort") != Some("-_lastUpdated") {
            true => self.page(request, found),
            false => self.page(request, found.rev()),
        }
    }

    /// By offset, so that pages shift when the resources change.
    fn page<'a>(&self, request: &Request, found: impl Iterator<Item = &'a Version>) -> Reply {
        let number = |name| request.parameter(name).and_then(|text| text.parse::<usize>().ok());
        let (offset, count) =
            (number("_offset").unwrap_or(0), number("_count").unwrap_or(20).clamp(1, self.dialect.largest_page));
        let mut found = found.skip(offset);
        let entry = |version: &Version| {
            match &version.json {
            Some(json) => format!(r#"{{"resource":{json}}}"#),
            None => json!({"request": {"method": "DELETE", "url": &*version.reference}, "response": {"status": "204", "lastModified": version.updated()}}).to_string(),
        }
        };
        let entries: Vec<_> = found.by_ref().take(count).map(entry).collect();
        let mut next = url::form_urlencoded::Serializer::new(String::new());
        next.extend_pairs(request.query.iter().filter(|(name, _)| name != "_offset"))
            .append_pair("_offset", &offset.saturating_add(count).to_string());
        let links: Value = found
            .next()
            .map(|_| json!({"relation": "next", "url": format!("{}/{}?{}", self.base, request.path, next.finish())}))
            .into_iter()
            .collect();
        Reply::ok(format!(
            r#"{{"resourceType":"Bundle","type":"searchset","link":{links},"entry":[{}]}}"#,
            entries.join(",")
        ))
    }

    /// An export that is ready at once, with a file for each type.
    fn export(&self, request: &Request, path: &[&str]) -> Reply {
        match path {
            ["export", "files", kind] => Reply::ok(
                self.resources
                    .indexed(kind, 0)
                    .filter_map(|version| version.json.as_deref())
                    .collect::<Vec<_>>()
                    .join("\n"),
            ),
            ["export", kinds] => {
                let files = kinds
                    .split(',')
                    .map(|kind| json!({"type": kind, "url": format!("{}/export/files/{kind}", self.base)}));
                Reply::ok(json!({"requiresAccessToken": true, "output": files.collect::<Value>()}))
            }
            _ => {
                let status = format!("{}/export/{}", self.base, request.parameter("_type").unwrap_or("Observation"));
                Reply { status: StatusCode::ACCEPTED, headers: vec![("content-location", status)], body: String::new() }
            }
        }
    }

    fn check(&self, request: &Request) -> Result<(), Reply> {
        let (kind, current) =
            (request.path.split('/').next().unwrap_or_default(), self.resources.current(&request.path));
        let (status, why) = match request {
            _ if request.body["resourceType"] != kind => {
                (StatusCode::BAD_REQUEST, "the body is not a resource of that type")
            }
            _ if self.dialect.closed && WRITTEN.contains(&kind) => (StatusCode::METHOD_NOT_ALLOWED, "it is read-only"),
            Request { method: Method::PUT, .. }
                if current.is_none() && !self.dialect.client_ids && WRITTEN.contains(&kind) =>
            {
                (StatusCode::NOT_FOUND, "ids are the server's")
            }
            Request { if_match: Some(tag), .. }
                if current.is_none_or(|current| *tag != format!("W/\"{}\"", current.number)) =>
            {
                (StatusCode::PRECONDITION_FAILED, "the version is stale")
            }
            _ => return Ok(()),
        };
        Err(Reply::refusal(status, why))
    }

    fn write(&mut self, request: &Request) -> Reply {
        let existing = request
            .if_none_exist
            .as_ref()
            .and_then(|condition| self.resources.indexed(&format!("{}?{condition}", request.path), 0).next());
        if existing.is_some() && !self.faults.ignores_guards {
            return Reply::of(existing);
        }
        let reference = if request.method == Method::POST {
            format!("{}/{}", request.path, uuid::Uuid::new_v4())
        } else {
            request.path.clone()
        };
        let mut resource = request.body.clone();
        if resource["resourceType"] == "Subscription"
            && resource["status"] == "requested"
            && self.dialect.software != "Medplum"
        {
            resource["status"] = json!("active");
        }
        let version = self.resources.put(&reference, Some(resource), self.faults.stamp());
        Reply {
            status: if version.number == 1 { StatusCode::CREATED } else { StatusCode::OK },
            ..Reply::of(Some(&version))
        }
    }

    /// An entry may refer to those before it by their `fullUrl`.
    fn transact(&mut self, bundle: &Value) -> Reply {
        let entries = bundle["entry"].as_array().cloned().unwrap_or_default();
        let request = |entry: &Value| {
            let text = |key: &str| entry["request"][key].as_str().map(str::to_owned);
            let method = if text("method").as_deref() == Some("PUT") { Method::PUT } else { Method::POST };
            Request {
                method,
                path: text("url").unwrap_or_default(),
                query: Vec::new(),
                if_match: text("ifMatch"),
                if_none_exist: text("ifNoneExist"),
                body: entry["resource"].clone(),
            }
        };
        let requests: Vec<_> = entries.iter().map(request).collect();
        if let Err(refusal) = requests.iter().try_for_each(|request| self.check(request)) {
            return refusal;
        }
        let (mut names, mut answers) = (std::collections::BTreeMap::new(), Vec::new());
        for (entry, mut request) in entries.iter().zip(requests) {
            if let Some(target) = request.body.pointer_mut("/target/0/reference") {
                *target = names.get(&target.to_string()).cloned().unwrap_or(target.take());
            }
            let reply = self.write(&request);
            let header = |name| reply.headers.iter().find(|(own, _)| *own == name).map(|(_, value)| value.as_str());
            names.insert(entry["fullUrl"].to_string(), json!(header("location").and_then(crate::intake::relative)));
            answers.push(json!({"response": {"status": reply.status.to_string(), "location": header("location"), "etag": header("etag")}}));
        }
        Reply::ok(json!({"resourceType": "Bundle", "type": "transaction-response", "entry": answers}))
    }
}
