//! HTTP to a FHIR server: authentication, retries, paging and capabilities.

mod auth;
mod capabilities;
mod client;
mod connection;
mod error;
mod export;
mod found;
mod search;
mod settings;
#[cfg(test)]
mod tests;
mod tls;
mod waiting;
mod write;

pub use auth::jwks;
pub use capabilities::Capabilities;
pub use client::Client;
pub use error::Error;
pub use found::Found;
pub use search::Query;
pub use settings::{Auth, AuthKind, Settings, is_loopback, without_secrets};
pub use tls::{http_client, require_tls};
pub use waiting::{LONGEST_RETRY_AFTER, retry_after};
pub use write::Written;
