//! What the server that we write to takes, and our Device on it.

use std::sync::Arc;

use jiff::Timestamp;

use crate::audit::Event;
use crate::fhir::{self, Query};
use crate::resources::{DEVICE_ID, Destination, Held, Tag};
use crate::service::journal::Journal;
use crate::service::server::Server;
use crate::service::{Error, Result};
use crate::site::Site;
use crate::store::Store;

impl Server {
    /// Whether it has a type at all, by asking, and does not say that it is read-only.
    pub async fn takes(&self, kind: &'static str) -> std::result::Result<bool, fhir::Error> {
        if !["create", "update"].iter().any(|interaction| self.capabilities.offers(kind, interaction)) {
            return Ok(false);
        }
        match self.client.sample(&Query::of(kind).with("_tag", Tag::Id.token("none")), 1).await {
            Err(error) if matches!(error.status(), Some(404 | 405 | 501)) => Ok(false),
            // We never look for a Provenance, so we need not be allowed to.
            Err(error) if error.is_declined() && kind == "Provenance" => Ok(true),
            other => other.map(|_| true),
        }
    }

    /// Our resources with a tag. A server that ignores `_tag` returns everyone's, so each is checked.
    pub(super) async fn tagged(&self, kind: &'static str, tag: Tag, code: &str) -> Result<Vec<Held>> {
        let found = self.client.search(Query::of(kind).with("_tag", tag.token(code))).await?;
        Ok(found.iter().map(|found| Held::new(found.value())).filter(|held| held.tag(tag) == Some(code)).collect())
    }
}

/// The types of ours that the target takes.
pub async fn writable_kinds(target: &Server) -> Result<Vec<&'static str>> {
    let mut kinds = Vec::new();
    for kind in ["AdverseEvent", "Flag", "Provenance"] {
        match target.takes(kind).await? {
            true => kinds.push(kind),
            false if kind == "AdverseEvent" => {
                let name = target.client.name();
                return Err(Error::Other(format!("{name} takes no {kind}; name a server that does with --write-to")));
            }
            false => tracing::warn!("going on without {kind}: the server takes none"),
        }
    }
    Ok(kinds)
}

/// Finds or makes our Device, which also shows whether the server lets us choose ids.
pub async fn prepare_destination(
    site: &Site,
    [source, target]: [&Arc<Server>; 2],
    journal: &Journal,
    correlation: &str,
    dry_run: bool,
) -> Result<Destination> {
    let client = &target.client;
    let elsewhere = (!Arc::ptr_eq(source, target)).then(|| (source.client.name(), client.settings.links));
    let mut destination = Destination {
        elsewhere,
        evidence_links: client.settings.evidence_links,
        ..Destination::new(target.capabilities.release)
    };
    let found = find_device(target).await?;
    destination.client_ids =
        client.settings.client_ids.unwrap_or(found.as_ref().is_none_or(|found| *found == destination.device));
    if found.is_some() || dry_run {
        destination.device = found.unwrap_or(destination.device);
        return Ok(destination);
    }
    let written = match client.write(&site.author(&destination).device()?).await {
        Err(error) if error.is_declined() && destination.client_ids && client.settings.client_ids.is_none() => {
            destination.client_ids = false;
            let written = client.write(&site.author(&destination).device()?).await?;
            tracing::info!("letting the server choose ids, because {error}");
            written
        }
        written => written?,
    };
    destination.device =
        written.reference.ok_or_else(|| Error::Other("the server did not say where it put our Device".to_owned()))?;
    let line = Event::Registered { reference: Some(destination.device.clone()), version: written.version };
    journal.record(correlation, line)?;
    Ok(destination)
}

async fn find_device(target: &Server) -> Result<Option<String>> {
    let reference = Destination::new(target.capabilities.release).device;
    match target.client.read(&reference).await {
        Ok(Some(_)) => return Ok(Some(reference)),
        // A server of UUIDs may not even take our id as one.
        Err(error) if error.status() != Some(400) => return Err(error.into()),
        _ => {}
    }
    Ok(target.tagged("Device", Tag::Id, DEVICE_ID).await?.iter().map(Held::reference).min())
}

/// When the store was made, if our Device was on the server already, so that an earlier store must have been lost.
pub async fn inherited(store: &Store, target: &Server, now: Timestamp) -> Result<Option<Timestamp>> {
    const SETTING: &str = "inherited";
    let is_new = store.setting(SETTING).await?.is_none() && store.setting("grading").await?.is_none();
    let since = if is_new && find_device(target).await?.is_some() { now.to_string() } else { String::new() };
    Ok(store.setting_or(SETTING, &since).await?.parse().ok())
}
