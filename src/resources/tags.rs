//! Knows our resources again after a client has saved them without their tags or our note.

use serde_json::json;

use super::elements::{Built, Tag};
use super::held::{items, our_note};
use super::{Author, Held};

const TAGS: [Tag; 3] = [Tag::Id, Tag::Patient, Tag::Term];

impl Held {
    pub fn has_its_tags(&self) -> bool {
        TAGS.into_iter().all(|tag| self.tag(tag).is_some())
    }

    /// An event whose note a person has replaced or dropped, with the mark of our last copy put back. Without it, the
    /// grade that we wrote would pass for theirs.
    pub fn with_mark_of(&self, copy: &Held) -> Held {
        let Some(mark) = copy.mark().filter(|_| self.mark().is_none()) else { return self.clone() };
        let mut event = self.to_value();
        for (list, path) in [("extension", "/valueAnnotation/text"), ("note", "/text")] {
            let Some(mut note) = items(&copy.0, list).find(|item| our_note(item).is_some()).cloned() else { continue };
            note.pointer_mut(path).into_iter().for_each(|text| *text = json!(mark.to_string()));
            event[list] = items(&self.0, list).cloned().chain([note]).collect();
        }
        Held::new(event)
    }

    /// The id that we derived, wherever that is left.
    pub fn derived_id(&self) -> Option<&str> {
        let mut identifiers = items(&self.0, "identifier").chain([&self.0["identifier"]]);
        let identifier =
            identifiers.find(|one| one["system"] == Tag::Id.system()).and_then(|one| one["value"].as_str());
        self.tag(Tag::Id).or(identifier).or(Some(self.id()).filter(|id| id.starts_with("tg-")))
    }
}

impl Author<'_> {
    /// The search parameter that finds a patient's events and Flags by their subject.
    pub fn by_subject(&self, patient: &str) -> Built<(&'static str, String)> {
        let link = self.link(patient)?;
        let token = link.identifier.as_ref().map(|one| {
            format!("{}|{}", one.system.as_deref().unwrap_or_default(), one.value.as_deref().unwrap_or_default())
        });
        Ok(token.map_or_else(
            || ("subject", link.reference.clone().unwrap_or_default()),
            |token| ("subject:identifier", token),
        ))
    }

    /// Whether a resource has this patient as its subject.
    pub fn is_about(&self, held: &Held, patient: &str) -> Built<bool> {
        let (ours, theirs) = (serde_json::to_value(self.link(patient)?)?, &held.0["subject"]);
        Ok(match theirs["reference"].as_str() {
            Some(reference) => {
                ours["reference"] == reference || ours["reference"] == json!(crate::intake::relative(reference))
            }
            None => !theirs["identifier"].is_null() && theirs["identifier"]["value"] == ours["identifier"]["value"],
        })
    }

    /// The resource with the tags that it lacks: those of our last copy, or else worked out from its content. None
    /// if nothing shows that it is ours.
    pub fn with_tags(&self, held: &Held, copy: Option<&Held>, patient: &str) -> Option<Held> {
        let (mut tags, patient) =
            (items(&held.0["meta"], "tag").cloned().collect::<Vec<_>>(), Tag::code_of_patient(patient));
        // Our copy says whose it is, also after another record's job has put its own tag on.
        let is_retagged =
            |tag: Tag| matches!(tag, Tag::Patient) && copy.is_some_and(|copy| copy.tag(tag) != held.tag(tag));
        for tag in TAGS.into_iter().filter(|tag| held.tag(*tag).is_none() || is_retagged(*tag)) {
            tags.retain(|old| old["system"] != tag.system());
            let code = match (copy.and_then(|copy| copy.tag(tag)), tag) {
                (Some(code), _) => code.to_owned(),
                (None, Tag::Id) => held.derived_id()?.to_owned(),
                (None, Tag::Patient) => patient.clone(),
                (None, Tag::Term) => self.key_of(held.code().unwrap_or("unknown")),
            };
            tags.push(json!({"system": tag.system(), "code": code}));
        }
        let mut resource = held.0.as_object()?.clone();
        resource.entry("meta").or_insert(json!({})).as_object_mut()?.insert("tag".to_owned(), tags.into());
        Some(Held::new(resource.into()))
    }

    /// The key of the term or the watch that has a code.
    fn key_of(&self, code: &str) -> String {
        let mut terms = self.wording.rules.terms.iter();
        let term = terms.find(|term| term.meddra.as_deref() == Some(code) || term.key == code);
        term.map_or_else(|| format!("watch:{code}"), |term| term.key.clone())
    }
}
