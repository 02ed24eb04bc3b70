//! An alert that nobody acknowledges in time is sent once more.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Alert, Alerter, Raised, Response};
use crate::assess::Flag;
use crate::clock::later;
use crate::text::digest;

/// An alert that waits for an acknowledgement.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Awaited {
    alert: Alert,
    /// The keys of the concerns that it told of.
    concerns: Vec<String>,
    pub due: Timestamp,
}

impl Awaited {
    /// None for a withdrawal, which nobody need acknowledge.
    pub fn new(alert: &Alert, raised: &[Raised], due: Timestamp) -> Option<Self> {
        let own = raised.iter().filter(|one| one.alert().id == alert.id);
        let concerns: Vec<_> = own.map(|one| one.told().key.to_owned()).collect();
        (!concerns.is_empty()).then(|| Self { alert: alert.clone(), concerns, due })
    }

    pub fn alert(&self) -> &Alert {
        &self.alert
    }
}

impl Alerter<'_> {
    /// Takes out of `awaited` what needs no more waiting, and returns the escalations that are due. An alert waits
    /// while any of its Flags is up and nobody has responded.
    pub fn escalations(
        &self,
        awaited: &mut Vec<Awaited>,
        flags: &[Flag],
        after: SignedDuration,
        now: Timestamp,
    ) -> Vec<Alert> {
        let is_unheeded =
            |flag: &&Flag| flag.cleared.is_none() && matches!(self.plan.response_to(flag), Response::Awaited);
        let unheeded: Vec<_> = flags.iter().filter(is_unheeded).map(|flag| flag.concern.key()).collect();
        awaited.retain(|one| one.concerns.iter().any(|key| unheeded.contains(key)));
        // Our clock may have gone back since.
        awaited.iter_mut().for_each(|one| one.due = one.due.min(later(now, after)));
        let prefix = self.wording.lang.fill("alert.escalated", &[("time", &format!("{after:#}"))]);
        let escalation = |Awaited { alert, .. }| Alert {
            id: format!("msg_{}", digest([&alert.id, "escalated"])),
            kind: "escalated".to_owned(),
            text: format!("{prefix}{}", alert.text),
            escalates: Some(alert.id.clone()),
            ..alert
        };
        awaited.extract_if(.., |one| one.due <= now).map(escalation).collect()
    }
}
