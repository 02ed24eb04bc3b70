//! What a notification says, in any server's dialect. It is only a hint of where to look.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::intake::relative;
use crate::service::reading::EVIDENCE;

#[derive(Debug, Default, PartialEq)]
pub struct Notification {
    /// What to read. Each is `Type/id` with an id that is safe in a URL.
    pub references: BTreeSet<String>,
    /// Something changed that it does not name.
    pub poll: bool,
    /// The numbers of its first and last event. One without events has a first beyond its last.
    pub numbers: Option<(i64, i64)>,
}

fn list<'v>(value: &'v Value, key: &str) -> impl Iterator<Item = &'v Value> + use<'v> {
    value[key].as_array().into_iter().flatten()
}

/// Counts are strings in every version, and numbers on some servers.
fn count(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.parse().ok())
}

fn reference_of(resource: &Value) -> Option<String> {
    Some(format!("{}/{}", resource["resourceType"].as_str()?, resource["id"].as_str()?))
}

/// The status that opens a topic's notification.
struct Status<'v> {
    kind: Option<&'v str>,
    total: Option<i64>,
    /// Each event's number and focus.
    events: Vec<(Option<i64>, Option<&'v str>)>,
}

impl<'v> Status<'v> {
    fn of(resource: &'v Value) -> Option<Self> {
        match resource["resourceType"].as_str()? {
            "SubscriptionStatus" => Some(Self {
                kind: resource["type"].as_str(),
                total: count(&resource["eventsSinceSubscriptionStart"]),
                events: list(resource, "notificationEvent")
                    .map(|event| (count(&event["eventNumber"]), event["focus"]["reference"].as_str()))
                    .collect(),
            }),
            "Parameters" => {
                let value = |owner: &'v Value, key: &str, name: &str| {
                    let parameter =
                        list(owner, key).find(|parameter| parameter["name"] == name).and_then(Value::as_object);
                    parameter
                        .and_then(|parameter| parameter.iter().find(|(key, _)| key.starts_with("value")))
                        .map_or(&Value::Null, |(_, value)| value)
                };
                let events = list(resource, "parameter").filter(|parameter| parameter["name"] == "notification-event");
                Some(Self {
                    kind: value(resource, "parameter", "type").as_str(),
                    total: count(value(resource, "parameter", "events-since-subscription-start")),
                    events: events
                        .map(|event| {
                            (
                                count(value(event, "part", "event-number")),
                                value(event, "part", "focus")["reference"].as_str(),
                            )
                        })
                        .collect(),
                })
            }
            _ => None,
        }
    }
}

impl Notification {
    /// `named` is the path under `/notify`, or Medplum's header for a deletion.
    pub fn read(named: &str, body: &[u8]) -> Self {
        let mut notification = Self::default();
        if notification.name(Some(named)) {
            return notification;
        }
        let body: Value =
            serde_json::from_slice(body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body)).unwrap_or_default();
        if body["resourceType"] != "Bundle" {
            notification.poll = !notification.name(reference_of(&body).as_deref());
            return notification;
        }
        // By FHIR messaging, the notification is the message's payload.
        let payload = list(&body, "entry").map(|entry| &entry["resource"]).find(|one| one["resourceType"] == "Bundle");
        let body = payload.filter(|_| body["type"] == "message").unwrap_or(&body);
        let mut names_any = false;
        for entry in list(body, "entry").filter(|entry| Status::of(&entry["resource"]).is_none()) {
            let own = reference_of(&entry["resource"]);
            names_any |= [own.as_deref(), entry["request"]["url"].as_str(), entry["fullUrl"].as_str()]
                .into_iter()
                .any(|name| notification.name(name));
        }
        let Some(status) = list(body, "entry").find_map(|entry| Status::of(&entry["resource"])) else {
            notification.poll = !names_any;
            return notification;
        };
        let unnamed = status.events.iter().filter(|(_, focus)| !notification.name(*focus)).count();
        let is_quiet = matches!(status.kind, Some("handshake" | "heartbeat" | "query-status"));
        notification.poll = unnamed > 0 || (status.events.is_empty() && !is_quiet && !names_any);
        let numbers: BTreeSet<i64> = status.events.iter().filter_map(|(number, _)| *number).collect();
        notification.numbers = match numbers.first().zip(numbers.last()) {
            Some((first, last)) => {
                notification.poll |= last.abs_diff(*first) >= numbers.len() as u64;
                Some((*first, *last))
            }
            None => status.total.map(|total| (total.saturating_add(1), total)),
        };
        notification
    }

    /// Says whether it is a reference at all. One to a type that we do not grade needs no reading.
    fn name(&mut self, name: Option<&str>) -> bool {
        let Some(reference) = name.and_then(relative) else { return false };
        if EVIDENCE.iter().any(|kind| reference.split('/').next() == Some(kind)) {
            self.references.insert(reference.to_owned());
        }
        true
    }
}
