//! Everything that the audit log can say. A test holds the table in `docs/audit.md` to it.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::Value;

use super::Decision;
use crate::ctcae::{self, Grade, Policy};

#[derive(Debug, Serialize, strum::IntoStaticStr)]
#[cfg_attr(test, derive(strum::EnumIter))]
#[serde(untagged)]
#[strum(serialize_all = "kebab-case")]
pub enum Event {
    Started {
        software: &'static str,
        ctcae: ctcae::Version,
        policy: Policy,
        rules_digest: String,
        dry_run: bool,
        regrade: bool,
        settings: Value,
    },
    Stopped,
    Registered {
        reference: Option<String>,
        version: Option<String>,
    },
    Notified {
        references: Vec<String>,
        poll: bool,
        gap: bool,
    },
    Read {
        read: Vec<Version>,
        deleted: Vec<String>,
    },
    Missing {
        patient: String,
    },
    Unplaced {
        observation: Option<String>,
        version: Option<String>,
        reasons: Vec<&'static str>,
    },
    Graded(Box<Decision>),
    Writing {
        patient: String,
        references: Vec<String>,
    },
    Written {
        patient: String,
        reference: Option<String>,
        version: Option<String>,
        term: Option<String>,
        grade_before: Option<Grade>,
        grade_after: Option<Grade>,
        state_before: Option<String>,
        state_after: String,
        evidence: Vec<String>,
        rule: Option<String>,
        rules_digest: String,
    },
    Found {
        patient: String,
        reference: String,
        version: Option<String>,
        term: Option<String>,
        grade: Option<Grade>,
        state: String,
    },
    Disagreement {
        patient: Option<String>,
        reference: String,
        computed_grade: Option<Grade>,
        their_grade: Option<Grade>,
        their_retraction: bool,
    },
    Restored {
        patient: String,
        reference: String,
        version: Option<String>,
        grade: Option<Grade>,
        state: String,
    },
    Alert {
        delivery: Delivery,
        attempt: u32,
        alert: Value,
    },
    Forgotten {
        patient: String,
    },
    Refused {
        reference: String,
        status: Option<u16>,
    },
    Roster {
        patients: usize,
        changed: BTreeSet<String>,
    },
    Merged {
        patient: String,
        survivor: String,
    },
    Unmerged {
        patient: String,
        survivor: String,
    },
    Resumed,
    SignedIn {
        #[serde(flatten)]
        by: User,
        role: &'static str,
        way: &'static str,
        patient: Option<String>,
    },
    /// By us, where `Refused` is by a server.
    #[strum(serialize = "refused")]
    TurnedAway {
        reference: String,
        status: u16,
        reason: &'static str,
        patient: Option<String>,
        #[serde(flatten)]
        by: Option<User>,
    },
    Viewed {
        #[serde(flatten)]
        by: User,
        page: &'static str,
        patient: Option<String>,
    },
    Reviewed {
        #[serde(flatten)]
        by: User,
        patient: String,
        action: &'static str,
        about: Option<String>,
        reference: Option<String>,
        version: Option<String>,
        grade: Option<Grade>,
    },
}

/// A person at the review screen.
#[derive(Clone, Debug, Default, Serialize)]
pub struct User {
    pub user: String,
    pub name: String,
}

/// One version of a resource.
#[derive(Debug, Serialize)]
pub struct Version {
    pub reference: String,
    pub version: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Delivery {
    #[default]
    Sent,
    Failed,
    NoWebhook,
}

impl Event {
    pub fn name(&self) -> &'static str {
        self.into()
    }
}

#[cfg(test)]
mod tests {
    use strum::IntoEnumIterator;

    use super::*;

    #[test]
    fn the_manual_lists_each_event_with_its_fields_and_no_other() {
        let manual = include_str!("../../docs/audit.md").split_once("### Events").unwrap().1;
        let (events, decision) = manual.split_once("A `graded` line is about").unwrap();
        let mut rows = events.lines().filter(|line| line.starts_with("| `")).skip(1);
        for event in Event::iter() {
            let row = rows.next().unwrap();
            assert!(row.starts_with(&format!("| `{}` |", event.name())), "{row} is not {event:?}");
            let text = if let Event::Graded(_) = event { decision.split("```").next().unwrap() } else { row };
            for field in serde_json::json!(event).as_object().into_iter().flat_map(|fields| fields.keys()) {
                assert!(text.contains(&format!("`{field}`")), "{field} of {}", event.name());
            }
        }
        assert_eq!(rows.next(), None);
    }
}
