use jiff::Timestamp;

use crate::intake::Header;

/// A resource as the server sent it.
#[derive(Clone, Debug)]
pub struct Found {
    pub header: std::sync::Arc<Header>,
    pub json: String,
}

impl Found {
    pub fn new(json: &str) -> Self {
        Self { header: Header::of(json).into(), json: json.to_owned() }
    }

    pub fn updated(&self) -> Option<Timestamp> {
        self.header.revision.updated
    }

    pub fn value(&self) -> serde_json::Value {
        serde_json::from_str(&self.json).unwrap_or_default()
    }
}
