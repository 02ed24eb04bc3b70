use reqwest::Method;
use serde_json::Value;

use super::client::Request;
use super::{Client, Error};
use crate::resources::{Habit, Release};
use crate::text::excerpt;

/// What a server says of itself.
#[derive(Clone, Debug)]
pub struct Capabilities {
    pub release: Release,
    pub software: String,
    pub habits: &'static [Habit],
    pub transactions: bool,
    pub exports: bool,
    /// The canonical URLs of the topics that it lists.
    pub topics: Vec<String>,
    /// Each type of resource that it lists, with its interactions.
    resources: Vec<(String, Vec<String>)>,
}

impl Capabilities {
    /// A type that is not listed gets the benefit of the doubt, since servers take more than they list.
    pub fn offers(&self, kind: &str, interaction: &str) -> bool {
        let own = self.resources.iter().find(|(own, _)| own == kind);
        own.is_none_or(|(_, codes)| codes.is_empty() || codes.iter().any(|code| code == interaction))
    }
}

fn list<'v>(value: &'v Value, key: &str) -> impl Iterator<Item = &'v Value> + Clone + use<'v> {
    value[key].as_array().into_iter().flatten()
}

fn texts(value: &Value, key: &str, field: &str) -> Vec<String> {
    list(value, key).filter_map(|item| item[field].as_str()).map(str::to_owned).collect()
}

impl Client {
    pub async fn capabilities(&self) -> Result<Capabilities, Error> {
        let reply = self.send(Request::new(Method::GET, self.url("metadata"))).await?;
        let statement: Value = reply.json()?;
        let version = statement["fhirVersion"]
            .as_str()
            .ok_or_else(|| reply.unusable("it is not a CapabilityStatement; is the URL the server's base?"))?;
        let release = match version.get(..3) {
            Some("4.0") => Release::R4,
            Some("4.3") => Release::R4B,
            Some("5.0") => Release::R5,
            _ => return Err(reply.unusable(format!("FHIR {} is not R4, R4B or R5", excerpt(version)))),
        };
        let rest = list(&statement, "rest").find(|rest| rest["mode"] != "client").unwrap_or(&Value::Null);
        let resources = list(rest, "resource");
        let mut operations = resources.clone().chain([rest]).flat_map(|owner| texts(owner, "operation", "name"));
        let topics = resources.clone().flat_map(|resource| texts(resource, "extension", "valueCanonical"));
        let software = [&statement["software"]["name"], &statement["software"]["version"]]
            .map(|part| part.as_str().unwrap_or_default());
        let habits = Habit::of(software[0]);
        let lists_transactions = texts(rest, "interaction", "code").iter().any(|code| code == "transaction");
        Ok(Capabilities {
            release,
            habits,
            software: excerpt(software.join(" ").trim()),
            transactions: self
                .settings
                .transactions
                .unwrap_or(lists_transactions && !habits.contains(&Habit::RunsTransactionsAsBatches)),
            exports: operations.any(|name| name.ends_with("export")),
            topics: topics.collect(),
            resources: resources
                .filter_map(|resource| {
                    Some((resource["type"].as_str()?.to_owned(), texts(resource, "interaction", "code")))
                })
                .collect(),
        })
    }
}
