//! An alert that nobody acknowledges in time is sent once more.

use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Alert, Alerter, Raised};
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
    pub fn alert(&self) -> &Alert {
        &self.alert
    }

    /// Has each new alert wait, in place of any older one on the same concerns, but no longer than that had left.
    pub fn add(all: &mut Vec<Self>, alerts: &[Alert], raised: &[Raised], after: SignedDuration, now: Timestamp) {
        let mut concerns: HashMap<_, _> = alerts.iter().map(|alert| (&alert.id, Vec::new())).collect();
        for one in raised {
            concerns.entry(&one.alert().id).and_modify(|own| own.push(one.told().key.to_owned()));
        }
        for alert in alerts {
            let concerns = concerns.get(&alert.id).cloned().unwrap_or_default();
            Self { alert: alert.clone(), concerns, due: later(now, after) }.take_place_in(all, now);
        }
    }

    fn take_place_in(mut self, all: &mut Vec<Self>, now: Timestamp) {
        for older in all.iter_mut() {
            if older.concerns.extract_if(.., |key| self.concerns.contains(key)).count() > 0 && older.due > now {
                self.due = self.due.min(older.due);
            }
        }
        all.retain(|older| !older.concerns.is_empty());
        all.push(self);
    }
}

impl Alerter<'_> {
    /// Takes out of `awaited` what needs no more waiting, and returns the escalations that are due. An alert whose
    /// Flags have cleared is kept a while, since what cleared them may turn out to be wrong.
    pub fn escalations(
        &self,
        awaited: &mut Vec<Awaited>,
        flags: &[Flag],
        after: SignedDuration,
        now: Timestamp,
    ) -> Vec<Alert> {
        let (up, unheeded) = (flags.iter().filter(|flag| flag.cleared.is_none()), |flag: &&Flag| {
            self.plan.response_to(flag).is_awaited()
        });
        let (unheeded, heeded): (Vec<_>, Vec<_>) = up.partition(unheeded);
        let is_among = |flags: &[&Flag], key: &String| flags.iter().any(|flag| flag.concern.key() == *key);
        for one in awaited.iter_mut() {
            one.concerns.retain(|key| !is_among(&heeded, key));
            // Our clock may have gone back since.
            one.due = one.due.min(later(now, after));
        }
        let prefix = self.wording.lang.fill("alert.escalated", &[("time", &format!("{after:#}"))]);
        let escalation = |Awaited { alert, .. }| Alert {
            id: format!("msg_{}", digest([&alert.id, "escalated"])),
            kind: "escalated".to_owned(),
            text: format!("{prefix}{}", alert.text),
            escalates: Some(alert.id.clone()),
            ..alert
        };
        let is_due = |one: &mut Awaited| one.due <= now && one.concerns.iter().any(|key| is_among(&unheeded, key));
        let escalations = awaited.extract_if(.., is_due).map(escalation).collect();
        awaited.retain(|one| !one.concerns.is_empty() && now < later(one.due, self.max_age));
        escalations
    }
}
