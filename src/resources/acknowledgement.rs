//! That a person has seen a Flag. FHIR has no element for it, so it is one more of the Flag's details.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::elements::Built;
use super::flag::DETAIL;
use super::held::items;
use super::merge::replace;
use super::{Held, Signature};
use crate::assess::Occasion;

const SYSTEM: &str = "urn:toxgrade:acknowledged";
/// Older ones are in the Flag's history and in their Provenance.
const MOST_KEPT: usize = 20;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Acknowledgement {
    pub by: String,
    pub at: String,
    pub comment: String,
}

/// What people have done about a Flag, since it last had news.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case", tag = "is", content = "acknowledgements")]
pub enum Response {
    /// With any acknowledgements from before its value grew worse.
    Awaited(Vec<Acknowledgement>),
    /// Never empty.
    Acknowledged(Vec<Acknowledgement>),
    /// On the server, by another program.
    TurnedOff,
}

impl Response {
    pub fn is_awaited(&self) -> bool {
        matches!(self, Self::Awaited(_))
    }
}

fn is_one(detail: &Value) -> bool {
    detail["valueReference"]["identifier"]["system"] == SYSTEM
}

fn opening(name: &str) -> String {
    format!("Acknowledged by {name}.")
}

impl Held {
    pub fn response_to(&self, now: &Occasion) -> Response {
        let links = items(&self.0, "extension").filter(|item| is_one(item)).map(|detail| &detail["valueReference"]);
        let read = |link: &Value| {
            let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
            let (by, display) = (text(&link["identifier"]["assigner"]["display"]), text(&link["display"]));
            let comment = display.strip_prefix(&opening(&by)).unwrap_or(&display).trim().to_owned();
            Acknowledgement { by, at: text(&link["identifier"]["period"]["start"]), comment }
        };
        let seen = |link: &Value| Occasion::read(link["identifier"]["value"].as_str().unwrap_or_default());
        let own: Vec<_> = links.filter(|link| seen(link).has_the_news_of(now)).collect();
        let is_covered = own.iter().any(|link| seen(link).covers(now));
        let all = own.into_iter().map(read).collect();
        if is_covered { Response::Acknowledged(all) } else { Response::Awaited(all) }
    }

    pub fn has_acknowledgements(&self) -> bool {
        items(&self.0, "extension").any(is_one)
    }

    pub fn acknowledged(&self, seen: &Occasion, comment: &str, signature: Signature) -> Built<Self> {
        let name = &signature.by.name;
        let identifier = json!({"system": SYSTEM, "value": seen.to_string(), "period": {"start": signature.time()?}, "assigner": {"display": name}});
        let display = format!("{} {comment}", opening(name));
        let new = json!({"url": DETAIL, "valueReference": {"identifier": identifier, "display": display.trim_end()}});
        let mut all: Vec<_> = items(&self.0, "extension").filter(|item| is_one(item)).cloned().chain([new]).collect();
        let (mut flag, kept) = (self.to_value(), all.split_off(all.len().saturating_sub(MOST_KEPT)));
        replace(&mut flag, "extension", is_one, kept);
        Ok(Self::new(flag))
    }
}
