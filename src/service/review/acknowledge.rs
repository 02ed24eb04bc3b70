//! Acknowledging a patient's Flags.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::response::Response;

use super::Screen;
use super::event_view::Difference;
use super::refusal::Refusal;
use super::request::Visit;
use super::scribe::Deed;
use super::unsaved::Unsaved;
use crate::assess::Occasion;
use crate::resources::{self, Held, Tag};
use crate::store::Person;

/// Enough for several people, and the service itself, to write to one Flag at once.
const TRIES: usize = 8;

/// Our copy of each concern's Flag, by its key; of several, an active one.
fn copies(held: &[Held]) -> BTreeMap<String, Held> {
    let mut flags: Vec<_> = held.iter().filter(|one| one.kind() == "Flag").collect();
    flags.sort_by_cached_key(|one| (one.state() != "active", one.reference()));
    let mut copies = BTreeMap::new();
    for (key, flag) in flags.into_iter().filter_map(|flag| Some((flag.tag(Tag::Term)?, flag))) {
        copies.entry(key.to_owned()).or_insert_with(|| flag.clone());
    }
    copies
}

impl Screen {
    /// Each `flag` of the form is its occasion and its key.
    pub(super) async fn acknowledge(self: &Arc<Self>, visit: &Visit, person: &Person) -> Result<Response, Refusal> {
        let case = self.with_case(person, visit.request.lang, |case| (case.agenda().flags, copies(case.held)));
        let ((flags, copies), deed) = (case.await?, Deed { visit, person, action: "acknowledged" });
        let flags: BTreeMap<_, _> = flags.iter().map(|flag| (flag.key.as_str(), flag)).collect();
        let (seen, mut unsaved) = (visit.request.form.all("flag"), Vec::new());
        for (occasion, key) in seen.iter().filter_map(|flag| flag.split_once(' ')) {
            let seen = Occasion::read(occasion);
            let flag = flags.get(key);
            let outcome = match (flag, unsaved.last()) {
                (_, Some((_, Unsaved::NoAnswer))) => Err(Unsaved::NoAnswer),
                (Some(flag), _) if seen.covers(&Occasion::read(&flag.occasion)) => {
                    self.acknowledge_one(deed, &seen, copies.get(key)).await
                }
                (Some(flag), _) => Err(Unsaved::Changed(vec![Difference::latest(visit.request.lang, &flag.headline)])),
                (None, _) => Err(Unsaved::Changed(Vec::new())),
            };
            unsaved.extend(
                outcome.err().map(|why| (flag.map(|flag| flag.headline.term.clone()).unwrap_or_default(), why)),
            );
        }
        if !seen.iter().any(|flag| flag.contains(' ')) {
            unsaved.push((String::new(), visit.invalid("unsaved.nothing-chosen")));
        }
        self.outcome(visit, Some(person), deed.action, unsaved).await
    }

    /// It adds to whatever the Flag has by then, so that two people's comments are both kept.
    async fn acknowledge_one(&self, deed: Deed<'_>, seen: &Occasion, copy: Option<&Held>) -> Result<(), Unsaved> {
        let (comment, name) = (deed.visit.text("comment")?, &deed.visit.visitor.clinician.name);
        let copy = copy.ok_or(Unsaved::NotThereYet)?;
        let what = format!("{} {comment}", self.site.lang.say("verdict.acknowledged"));
        for _ in 0..TRIES {
            let current = self.scribe.current(deed.person, copy).await?;
            if let resources::Response::Acknowledged(all) = current.response_to(seen)
                && all.last().is_some_and(|last| last.by == *name && last.comment == comment)
            {
                self.scribe.look_again(deed, Some(&current)).await;
                return Ok(());
            }
            let change = |signature: resources::Signature, _| Ok(current.acknowledged(seen, comment, signature)?);
            match self.scribe.amend(deed, &current, what.trim_end(), change).await {
                Err(Unsaved::Overtaken) => {}
                outcome => return outcome,
            }
        }
        Err(Unsaved::Overtaken)
    }
}
