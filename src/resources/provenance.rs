//! Changes as requests: each with its Provenance, and the Device that authors them.

use fhir_sdk::r4b::codes::{DeviceNameType, FHIRDeviceStatus, ProvenanceEntityRole};
use fhir_sdk::r4b::resources::{Device, DeviceDeviceName, Provenance, ProvenanceAgent, ProvenanceEntity};
use fhir_sdk::r4b::types::Meta;
use jiff::Timestamp;
use serde_json::{Value, json};
use uuid::Uuid;

use super::elements::{Built, SIGNATURE, Tag, coding, concept, identifier, instant, listed, literal};
use super::{Author, Change, Held, Release, Signature, r5};
use crate::text::digest;

pub const DEVICE_ID: &str = SIGNATURE;

/// A request that writes one resource, alone or as an entry of a transaction.
#[derive(Clone, Debug)]
pub struct Write {
    pub resource: Value,
    /// `Type/id` for a PUT, `Type` for a POST.
    pub url: String,
    pub if_match: Option<String>,
    pub if_none_exist: Option<String>,
    full_url: String,
}

impl Write {
    /// Under its own id, whatever the server has there.
    pub fn put(resource: Value) -> Self {
        Self::update(&Held::new(resource), None)
    }

    pub fn update(held: &Held, version: Option<&str>) -> Self {
        let mut resource = held.to_value();
        // The server sets these, and its narrative would now be stale.
        if let Some(elements) = resource.as_object_mut() {
            if let Some(meta) = elements.get_mut("meta").and_then(Value::as_object_mut) {
                meta.retain(|key, _| !["versionId", "lastUpdated"].contains(&key.as_str()));
            }
            elements.retain(|key, value| *value != json!({}) && (key != "text" || value["status"] != "generated"));
        }
        let full_url = Uuid::new_v5(&Uuid::NAMESPACE_URL, held.reference().as_bytes()).urn().to_string();
        Self {
            resource,
            url: held.reference(),
            if_match: version.map(|version| format!("W/\"{version}\"")),
            if_none_exist: None,
            full_url,
        }
    }

    /// Leaves the id to the server.
    pub fn post(resource: Value) -> Self {
        let held = Held::new(resource);
        let mut write = Self { url: held.kind().to_owned(), ..Self::update(&held, None) };
        write.resource.as_object_mut().map(|resource| resource.shift_remove("id"));
        write
    }

    pub fn method(&self) -> &'static str {
        if self.url.contains('/') { "PUT" } else { "POST" }
    }

    /// What other entries of its transaction call it.
    pub fn name(&self) -> &str {
        if self.url.contains('/') { &self.url } else { &self.full_url }
    }

    pub fn entry(&self) -> Value {
        let mut request = json!({"method": self.method(), "url": self.url});
        for (key, value) in [("ifMatch", &self.if_match), ("ifNoneExist", &self.if_none_exist)] {
            value.iter().for_each(|value| request[key] = json!(value));
        }
        json!({"fullUrl": self.full_url, "resource": self.resource, "request": request})
    }
}

impl Author<'_> {
    pub fn create(&self, resource: &Held) -> Write {
        match self.destination.client_ids {
            true => Write::update(resource, None),
            false => Write {
                if_none_exist: resource.tag(Tag::Id).map(|id| format!("_tag={}", Tag::Id.token(id))),
                ..Write::post(resource.to_value())
            },
        }
    }

    pub fn write(&self, change: &Change) -> Write {
        match &change.prior {
            Some(prior) => Write::update(&change.resource, prior.version()),
            None => self.create(&change.resource),
        }
    }

    /// The Provenance of a change, where it has one. `target` names the resource that it changes.
    pub fn provenance(&self, change: &Change, target: &str, now: Timestamp) -> Built<Option<Write>> {
        let Some(grounds) = &change.grounds else { return Ok(None) };
        let prior = change.prior.as_ref().and_then(Held::version).unwrap_or_default();
        let id =
            format!("tg-{}", digest([&change.resource.reference(), prior, change.resource.note().unwrap_or_default()]));
        let operation = if change.prior.is_some() { "UPDATE" } else { "CREATE" };
        let activity = concept(
            [coding("http://terminology.hl7.org/CodeSystem/v3-DataOperation", operation)?],
            Some(grounds.rule.clone()),
        )?;
        let entities = grounds
            .sources
            .iter()
            .map(|source| ProvenanceEntity::builder().role(ProvenanceEntityRole::Source).what(source.clone()).build());
        let provenance = Provenance::builder()
            .meta(Meta::builder().tag(listed([coding(Tag::Id.system(), &id)?])).build()?)
            .id(id)
            .target(listed([literal(target)?]))
            .recorded(instant(now)?)
            .policy(listed([format!("urn:toxgrade:rules:{}", self.digest)]))
            .activity(activity)
            .agent(listed([ProvenanceAgent::builder().who(literal(&self.destination.device)?).build()?]))
            .entity(listed(entities.collect::<Result<Vec<_>, _>>()?))
            .build()?;
        Ok(Some(self.create(&Held::new(serde_json::to_value(provenance)?))))
    }

    /// The Provenance of what a person did to an event or a Flag, which was at this version before.
    pub fn provenance_of_person(&self, before: &Held, what: &str, signature: Signature) -> Built<Write> {
        let id =
            format!("tg-{}", digest([&before.reference(), before.version().unwrap_or_default(), &signature.by.id]));
        let operation = coding("http://terminology.hl7.org/CodeSystem/v3-DataOperation", "UPDATE")?;
        let provenance = Provenance::builder()
            .meta(Meta::builder().tag(listed([coding(Tag::Id.system(), &id)?])).build()?)
            .id(id)
            .target(listed([literal(&before.reference())?]))
            .recorded(instant(signature.at)?)
            .activity(concept([operation], Some(what.to_owned()))?)
            .agent(listed([ProvenanceAgent::builder().who(self.clinician(signature.by)?).build()?]))
            .build()?;
        Ok(self.create(&Held::new(serde_json::to_value(provenance)?)))
    }

    /// Each change followed by its Provenance, for one transaction.
    pub fn transaction(&self, changes: &[Change], now: Timestamp) -> Built<Vec<Write>> {
        let mut writes = Vec::new();
        for change in changes {
            let write = self.write(change);
            let provenance = self.provenance(change, write.name(), now)?;
            writes.extend([Some(write), provenance].into_iter().flatten());
        }
        Ok(writes)
    }

    pub fn device(&self) -> Built<Write> {
        let name =
            DeviceDeviceName::builder().name(SIGNATURE.to_owned()).r#type(DeviceNameType::UserFriendlyName).build()?;
        let device = Device::builder()
            .id(DEVICE_ID.to_owned())
            .meta(Meta::builder().tag(listed([coding(Tag::Id.system(), DEVICE_ID)?])).build()?)
            .identifier(listed([identifier(Tag::Id.system(), DEVICE_ID)?]))
            .status(FHIRDeviceStatus::Active)
            .device_name(listed([name]))
            .build()?;
        let device = serde_json::to_value(device)?;
        Ok(self.create(&Held::new(if self.destination.release == Release::R5 { r5::device(device) } else { device })))
    }
}
