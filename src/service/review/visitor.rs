//! Who is signed in, and what they may do.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::audit::{User, new_correlation};
use crate::resources::Clinician;
use crate::service::alerting::hmac;
use crate::store::{self, Pass, Person, Store};

const LINK_LASTS: Duration = Duration::from_mins(10);
/// The setting that holds the screen's address, for `toxgrade login`.
pub const STORED_URL: &str = "review url";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    /// Sees everything, and changes nothing
    Viewer,
    /// Also acknowledges, answers, records and judges
    Reviewer,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Visitor {
    pub clinician: Clinician,
    pub role: Role,
    /// The one patient whom an EHR's launch opened, by id.
    pub launched_on: Option<String>,
}

impl Visitor {
    pub fn may_see(&self, person: &Person) -> bool {
        self.launched_on.as_ref().is_none_or(|id| person.records.contains(&format!("Patient/{id}")))
    }

    pub fn user(&self) -> User {
        User { user: self.clinician.id.clone(), name: self.clinician.name.clone() }
    }
}

/// 244 random bits.
pub fn new_secret() -> String {
    new_correlation() + &new_correlation()
}

/// A value that only the holder of a secret can know, and that does not give the secret away.
pub fn derived(secret: &str, purpose: &str) -> String {
    URL_SAFE_NO_PAD.encode(hmac(secret.as_bytes(), &[purpose.as_bytes()]))
}

/// A link that signs a person in, once. None if no service has served the screen from this store.
pub async fn login_link(store: &Store, name: &str, role: Role) -> Result<Option<String>, store::Error> {
    let Some(url) = store.setting(STORED_URL).await? else { return Ok(None) };
    let clinician = Clinician { id: format!("link|{name}"), name: name.to_owned(), resource: None };
    let (secret, visitor) = (new_secret(), json!(Visitor { clinician, role, launched_on: None }));
    store.add_pass(Pass::Link, &secret, &visitor.to_string(), [LINK_LASTS; 2]).await?;
    Ok(Some(format!("{url}/link/{secret}")))
}
