use reqwest::Method;
use serde_json::{Value, json};

use super::client::Request;
use super::{Client, Error};
use crate::intake::relative;
use crate::resources::Write;

/// What the server says that it did with a write.
#[derive(Clone, Debug, Default)]
pub struct Written {
    pub reference: Option<String>,
    pub version: Option<String>,
    pub created: bool,
}

impl Written {
    fn new(write: &Write, status: &str, location: Option<&str>, etag: Option<&str>, resource: &Value) -> Self {
        let own = resource["id"].as_str().filter(|_| resource["resourceType"] == write.resource["resourceType"]);
        let named = own.and_then(|id| Some(format!("{}/{id}", resource["resourceType"].as_str()?)));
        let versions = [
            etag.map(|etag| etag.trim_start_matches("W/").trim_matches('"')),
            location.and_then(|location| Some(location.split_once("/_history/")?.1)),
            own.and(resource["meta"]["versionId"].as_str()),
        ];
        Self {
            reference: [Some(write.url.as_str()), location, named.as_deref()]
                .into_iter()
                .find_map(|name| relative(name?))
                .map(str::to_owned),
            version: versions.into_iter().flatten().next().map(str::to_owned),
            created: status.starts_with("201"),
        }
    }
}

impl Client {
    pub async fn write(&self, write: &Write) -> Result<Written, Error> {
        let method = if write.method() == "PUT" { Method::PUT } else { Method::POST };
        let conditions = [("if-match", write.if_match.clone()), ("if-none-exist", write.if_none_exist.clone())];
        let headers = conditions.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        let reply = self
            .send(Request {
                headers,
                body: Some(write.resource.to_string()),
                ..Request::new(method, self.url(&write.url))
            })
            .await?;
        let location = reply.header("location").or(reply.header("content-location"));
        Ok(Written::new(
            write,
            reply.status.as_str(),
            location,
            reply.header("etag"),
            &reply.json().unwrap_or_default(),
        ))
    }

    /// One answer for each write, in their order.
    pub async fn transact(&self, writes: &[Write]) -> Result<Vec<Written>, Error> {
        let bundle = json!({"resourceType": "Bundle", "type": "transaction", "entry": writes.iter().map(Write::entry).collect::<Vec<_>>()});
        // `Prefer: return=minimal` would save bytes, but Medplum then sends no answer at all.
        let reply =
            self.send(Request { body: Some(bundle.to_string()), ..Request::new(Method::POST, self.url("")) }).await?;
        let answer: Value = reply.json()?;
        let entries = answer["entry"].as_array().filter(|entries| entries.len() == writes.len());
        let entries = entries.ok_or_else(|| reply.unusable("it does not answer each entry"))?;
        let written = |(write, entry): (&Write, &Value)| {
            let field = |name: &str| entry["response"][name].as_str();
            let status = field("status").filter(|status| status.starts_with('2')).ok_or(Error::RanAsBatch)?;
            Ok(Written::new(write, status, field("location"), field("etag"), &entry["resource"]))
        };
        writes.iter().zip(entries).map(written).collect()
    }
}
