//! Subscriptions in each dialect, and the topic that they need. The typed model has only one of these shapes.

use serde_json::{Value, json};

use super::held::items;
use super::{Habit, Held, Release, Write};

/// By this we know our Subscriptions.
const REASON: &str = "toxgrade grades new Observations";
pub const TOPIC_URL: &str = "urn:toxgrade:topic:observations";
const BACKPORT: &str = "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition";
const HEARTBEAT_SECONDS: u16 = 300;

/// A way of subscribing. Each topic is a canonical URL.
#[derive(Clone, Debug, PartialEq, Eq, strum::Display)]
pub enum Style {
    #[strum(to_string = "R4 criteria")]
    Criteria,
    #[strum(to_string = "the Backport's topic {0}")]
    Backport(String),
    #[strum(to_string = "the R5 topic {0}")]
    Topic(String),
}

impl Style {
    pub fn subscription(&self, endpoint: &str, secret: &str, habits: &[Habit]) -> Value {
        let bearer = format!("Bearer {secret}");
        let status = if habits.contains(&Habit::KeepsSubscriptionStatus) { "active" } else { "requested" };
        let mut subscription = json!({"resourceType": "Subscription", "status": status, "reason": REASON});
        // With a payload the server names the resource in its request; without, it only pings.
        let mut channel = json!({"type": "rest-hook", "endpoint": endpoint, "payload": "application/fhir+json", "header": [format!("Authorization: {bearer}")]});
        match self {
            Self::Criteria => {
                subscription["criteria"] = json!("Observation?");
                if habits.contains(&Habit::WantsHapisExtension) {
                    channel["extension"] = json!([{"url": "http://hapifhir.io/fhir/StructureDefinition/subscription-send-delete-messages", "valueBoolean": true}]);
                } else if habits.contains(&Habit::WantsMedplumsExtensions) {
                    let url = |name| format!("https://medplum.com/fhir/StructureDefinition/subscription-{name}");
                    let interactions = ["create", "update", "delete"]
                        .map(|code| json!({"url": url("supported-interaction"), "valueCode": code}));
                    subscription["extension"] = interactions
                        .into_iter()
                        .chain([json!({"url": url("secret"), "valueString": secret})])
                        .collect();
                }
                subscription["channel"] = channel;
            }
            Self::Backport(topic) => {
                subscription["meta"] = json!({"profile": [format!("{BACKPORT}/backport-subscription")]});
                subscription["criteria"] = json!(topic);
                channel["_payload"] = json!({"extension": [{"url": format!("{BACKPORT}/backport-payload-content"), "valueCode": "id-only"}]});
                channel["extension"] = json!([{"url": format!("{BACKPORT}/backport-heartbeat-period"), "valueUnsignedInt": HEARTBEAT_SECONDS}]);
                subscription["channel"] = channel;
            }
            Self::Topic(topic) => {
                subscription["topic"] = json!(topic);
                subscription["channelType"] = json!({"system": "http://terminology.hl7.org/CodeSystem/subscription-channel-type", "code": "rest-hook"});
                subscription["endpoint"] = json!(endpoint);
                subscription["parameter"] = json!([{"name": "Authorization", "value": bearer}]);
                subscription["heartbeatPeriod"] = json!(HEARTBEAT_SECONDS);
                subscription["contentType"] = json!("application/fhir+json");
                subscription["content"] = json!("id-only");
            }
        }
        subscription
    }
}

/// A topic for every change to an Observation. R4 keeps its topics in Basic resources.
pub fn topic(release: Release) -> Value {
    const INTERACTIONS: [&str; 3] = ["create", "update", "delete"];
    if release != Release::R4 {
        let trigger = json!({"resource": "Observation", "supportedInteraction": INTERACTIONS});
        return json!({"resourceType": "SubscriptionTopic", "url": TOPIC_URL, "status": "active", "resourceTrigger": [trigger]});
    }
    let url =
        |version, name| format!("http://hl7.org/fhir/{version}/StructureDefinition/extension-SubscriptionTopic.{name}");
    let interactions = INTERACTIONS.map(|code| json!({"url": "supportedInteraction", "valueCode": code}));
    let resource = json!({"url": "resource", "valueUri": "http://hl7.org/fhir/StructureDefinition/Observation"});
    let trigger: Value = [resource].into_iter().chain(interactions).collect();
    json!({
        "resourceType": "Basic",
        "code": {"coding": [{"system": "http://hl7.org/fhir/fhir-types", "code": "SubscriptionTopic"}]},
        "extension": [
            {"url": url("5.0", "url"), "valueUri": TOPIC_URL},
            {"url": url("4.3", "resourceTrigger"), "extension": trigger},
        ],
    })
}

/// The URL of a server's topic, if it fires for every Observation that is created or updated.
pub fn topic_of(resource: &Value) -> Option<&str> {
    let part =
        |owner: &'_ Value, name: &str| owner["url"].as_str().is_some_and(|url| url.rsplit('.').next() == Some(name));
    let fires = |target: &Value, interactions: Vec<&Value>, narrowed: bool| {
        let both = interactions.is_empty()
            || ["create", "update"].iter().all(|code| interactions.iter().any(|own| *own == code));
        target.as_str().is_some_and(|target| target.rsplit('/').next() == Some("Observation")) && both && !narrowed
    };
    if resource["resourceType"] == "SubscriptionTopic" {
        let open = items(resource, "resourceTrigger").any(|trigger| {
            let narrowed = !trigger["queryCriteria"].is_null() || !trigger["fhirPathCriteria"].is_null();
            fires(&trigger["resource"], items(trigger, "supportedInteraction").collect(), narrowed)
        });
        return resource["url"].as_str().filter(|_| open && resource["status"] == "active");
    }
    let open = items(resource, "extension").filter(|extension| part(extension, "resourceTrigger")).any(|trigger| {
        let parts = |name| items(trigger, "extension").filter(move |extension| part(extension, name));
        let narrowed = parts("queryCriteria").chain(parts("fhirPathCriteria")).next().is_some();
        parts("resource").any(|target| {
            fires(&target["valueUri"], parts("supportedInteraction").map(|code| &code["valueCode"]).collect(), narrowed)
        })
    });
    items(resource, "extension").find(|extension| open && part(extension, "url"))?["valueUri"].as_str()
}

/// A Subscription as the server has it.
#[derive(Clone)]
pub struct Subscription(Held);

impl Subscription {
    pub fn new(resource: Value) -> Self {
        Self(Held::new(resource))
    }

    pub fn reference(&self) -> String {
        self.0.reference()
    }

    fn element(&self, path: &str) -> Option<&str> {
        self.0.0.pointer(path)?.as_str()
    }

    pub fn status(&self) -> &str {
        self.element("/status").unwrap_or_default()
    }

    pub fn is_ours(&self) -> bool {
        self.element("/reason") == Some(REASON)
    }

    /// To that URL, or to one under it.
    pub fn sends_to(&self, url: &str) -> bool {
        let mut rests =
            ["/channel/endpoint", "/endpoint"].into_iter().filter_map(|path| self.element(path)?.strip_prefix(url));
        rests.any(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub fn turn_off(&self) -> Write {
        let mut off = self.0.to_value();
        off["status"] = json!("off");
        Write::put(off)
    }

    pub fn replace_with(&self, mut other: Value) -> Write {
        other["id"] = json!(self.0.id());
        Write::put(other)
    }
}
