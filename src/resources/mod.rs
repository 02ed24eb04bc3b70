//! Episodes and flags as FHIR resources, and the changes that bring a server's copies in line with them.

mod acknowledgement;
mod adverse_event;
mod alert;
mod appraisal;
mod clinician;
mod elements;
mod entry;
mod escalation;
mod flag;
mod habits;
mod held;
mod judgement;
mod matching;
mod merge;
mod plan;
mod plan_flags;
mod profile;
mod provenance;
mod questionnaire;
mod r5;
mod replay;
mod subscription;
mod tags;
mod terminology;

pub use acknowledgement::Response;
pub use alert::{Alert, Alerter, Raised};
pub use appraisal::{Action, Appraisal, Relatedness, SeriousBy, Seriousness, Suspect};
pub use clinician::{Clinician, Signature};
pub use elements::{Invalid, Tag, is_entry};
pub use entry::{Entry, Said};
pub use escalation::Awaited;
pub use habits::Habit;
pub use held::{Held, Mark};
pub use judgement::{Judgement, Remark, Standing, ToConfirm, Verdict};
pub use plan::{Change, Judged, Plan};
pub use provenance::{DEVICE_ID, Write};
pub use questionnaire::questionnaire;
use serde::{Deserialize, Serialize};
pub use subscription::{Style, Subscription, TOPIC_URL, topic, topic_of};

use crate::wording::Wording;

/// A version of FHIR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display, clap::ValueEnum)]
pub enum Release {
    #[default]
    R4,
    R4B,
    R5,
}

/// How resources on one server refer to patients and results on another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Links {
    /// By their URL as a logical identifier, which no server tries to resolve.
    #[default]
    Identifier,
    /// By their URL.
    Absolute,
    /// By `Type/id`, where both servers have the same resources under the same ids.
    Relative,
}

/// How events and Flags refer to results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EvidenceLinks {
    /// In a way that any client can follow.
    #[default]
    Reference,
    /// For a server that would refuse to delete a result that even an extension refers to.
    Identifier,
}

/// What the resources must fit on the server that they go to.
#[derive(Clone, Debug)]
pub struct Destination {
    pub release: Release,
    /// The reference of our Device there.
    pub device: String,
    /// It lets us choose the id of what we create.
    pub client_ids: bool,
    /// Where the patients and results are on another server: its base URL, and how to refer to them.
    pub elsewhere: Option<(String, Links)>,
    pub evidence_links: EvidenceLinks,
}

impl Destination {
    pub fn new(release: Release) -> Self {
        Self {
            release,
            device: format!("Device/{DEVICE_ID}"),
            client_ids: true,
            elsewhere: None,
            evidence_links: EvidenceLinks::default(),
        }
    }
}

/// Writes resources for one destination, in one language.
#[derive(Clone, Copy)]
pub struct Author<'a> {
    pub wording: Wording<'a>,
    pub destination: &'a Destination,
    /// Of the rule set.
    pub digest: &'a str,
}
