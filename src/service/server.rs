//! A FHIR server that we are connected to.

use std::sync::Arc;

use super::{Error, Result};
use crate::fhir::{self, Capabilities, Client};

pub struct Server {
    pub client: Client,
    /// What it said of itself.
    pub capabilities: Capabilities,
}

impl Server {
    pub async fn connect(settings: &fhir::Settings) -> Result<Arc<Self>> {
        let client = Client::new(settings)?;
        let capabilities = client.capabilities().await.map_err(|error| match error {
            fhir::Error::Unreachable { .. } | fhir::Error::Settings(_) => error.into(),
            other => Error::Other(format!("{}: {other}", client.name())),
        })?;
        Ok(Arc::new(Self { client, capabilities }))
    }
}
