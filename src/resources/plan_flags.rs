//! The changes to a patient's Flags. There is one for each concern, which shows its latest period, and for each
//! overdue test.

use super::elements::{Built, Tag};
use super::merge::{differs, merge};
use super::plan::derived_id;
use super::{Author, Change, Held, Plan, Response};
use crate::assess::{Assessment, Check, Flag, Patient};

impl Author<'_> {
    pub(super) fn plan_flags(
        &self,
        plan: &mut Plan,
        assessment: &Assessment,
        flags: &[Flag],
        held: &[&Held],
    ) -> Built<()> {
        let patient = &assessment.patient;
        let (record, mut unclaimed) = (patient.filed_under(), held.to_vec());
        for check in assessment.overdue() {
            plan.changes.extend(self.plan_overdue(&check, patient, &mut unclaimed)?);
        }
        for flag in flags {
            let key = flag.concern.key();
            let id = derived_id(&[record, &key, "flag"]);
            let prior = claim(&mut unclaimed, &id, &key);
            let is_off = prior.is_none_or(|prior| prior.state() != "active");
            // What was over before we saw it needs no Flag.
            if flag.cleared.is_some() && is_off {
                continue;
            }
            if is_off && prior.is_some_and(|prior| !prior.was_ended_by_us() && !self.has_news_since(flag, prior)) {
                plan.responses.insert(key, Response::TurnedOff);
                continue;
            }
            if let Some(prior) = prior.filter(|prior| prior.has_acknowledgements()) {
                plan.responses.insert(key.clone(), prior.response_to(&flag.occasion()));
            }
            let event = flag.shown().term().and_then(|term| plan.event_at(term, &flag.shown().point));
            let wanted = Held::new(self.flag(&id, flag, patient, event)?);
            let wanted = if flag.cleared.is_some() { wanted.ended() } else { wanted };
            let resource = prior.map_or_else(|| wanted.clone(), |prior| merge(prior, &wanted, false));
            if prior.is_some() || self.destination.client_ids {
                plan.flags.insert(key, resource.reference());
            }
            if prior.is_none_or(|prior| differs(prior, &resource)) {
                plan.changes.push(Change { resource, prior: prior.cloned(), grounds: None });
            }
        }
        for prior in unclaimed.into_iter().filter(|held| held.state() == "active") {
            plan.changes.push(Change { resource: prior.ended(), prior: Some(prior.clone()), grounds: None });
        }
        Ok(())
    }

    fn plan_overdue(&self, check: &Check, patient: &Patient, unclaimed: &mut Vec<&Held>) -> Built<Option<Change>> {
        let Some(since) = check.deadline else { return Ok(None) };
        let key = self.overdue_key(check);
        let id = derived_id(&[patient.filed_under(), &key, "flag"]);
        let wanted = Held::new(self.overdue_flag(&id, check, since, patient)?);
        let Some(prior) = claim(unclaimed, &id, &key) else {
            return Ok(Some(Change { resource: wanted, prior: None, grounds: None }));
        };
        // One that a person has ended stays so until the test is overdue anew.
        let is_dismissed = prior.state() != "active" && !prior.was_ended_by_us() && prior.text() == wanted.text();
        let resource = merge(prior, &wanted, false);
        Ok((!is_dismissed && differs(prior, &resource)).then(|| Change {
            resource,
            prior: Some(prior.clone()),
            grounds: None,
        }))
    }

    /// Whether anything would have alerted since the result that a Flag showed, or that result now reads otherwise.
    fn has_news_since(&self, flag: &Flag, held: &Held) -> bool {
        let evidence = held.links().first().copied().unwrap_or_default();
        let seen = flag.signs.iter().rposition(|sign| {
            sign.point.row.evidence.is(evidence) && held.text() == Some(&self.wording.flag(flag.concern, sign))
        });
        seen.is_none_or(|seen| flag.signs[seen + 1..].iter().any(|later| later.repeats.is_none()))
    }
}

/// Takes out the Flag of a concern; of several, an active one.
fn claim<'h>(held: &mut Vec<&'h Held>, id: &str, key: &str) -> Option<&'h Held> {
    let own =
        held.iter().enumerate().filter(|(_, one)| one.tag(Tag::Id) == Some(id) || one.tag(Tag::Term) == Some(key));
    let (place, _) = own.min_by_key(|(_, one)| (one.state() != "active", one.reference()))?;
    Some(held.remove(place))
}
