//! One of our resources as a server holds it, in any version of FHIR, perhaps after people have edited it.

use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value;

use super::elements::{SIGNATURE, Tag};
use super::terminology::{grade_of, severity_of};
use crate::ctcae::{Grade, Policy};

pub(super) const RETRACTED: &str = "entered-in-error";
const ENDED_BY_US: &str = "toxgrade, which ended it";

/// What we computed, written at the end of our note. Where the resource says otherwise, a person changed it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mark {
    pub ctcae: String,
    pub policy: Policy,
    pub grade: Grade,
    /// A person has set the grade, which stands even if ours comes to agree and then moves on.
    pub overruled: bool,
    /// What we had computed when they did. Earlier releases did not keep it.
    pub seen: Option<Grade>,
    /// What we had computed when a person last judged it on the review screen.
    pub confirmed: Option<Grade>,
    pub retracted: bool,
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{SIGNATURE} ctcae={} computed-grade={}", self.ctcae, self.grade)?;
        if self.policy != Policy::default() {
            write!(f, " policy={}", self.policy)?;
        }
        let states = [(self.overruled, " overruled"), (self.retracted, " retracted")];
        states.into_iter().filter(|(holds, _)| *holds).try_for_each(|(_, word)| f.write_str(word))?;
        self.seen.iter().try_for_each(|seen| write!(f, " seen={seen}"))?;
        self.confirmed.iter().try_for_each(|confirmed| write!(f, " confirmed={confirmed}"))?;
        f.write_str("]")
    }
}

impl Mark {
    /// The grade that we had computed when a person changed or rejected the event.
    pub(super) fn seen_by_person(&self) -> Option<Grade> {
        if self.overruled { self.seen } else { Some(self.grade) }
    }

    /// The text before a note's mark, the mark, and what a person typed after it.
    pub(super) fn split(note: &str) -> Option<(&str, Self, &str)> {
        let (before, rest) = note.rsplit_once(&format!("[{SIGNATURE} "))?;
        let (mark, after) = rest.split_once(']')?;
        let value = |key: &str| mark.split(' ').find_map(|word| word.strip_prefix(key));
        let mark = Self {
            ctcae: value("ctcae=")?.to_owned(),
            policy: value("policy=").and_then(|name| name.parse().ok()).unwrap_or_default(),
            grade: value("computed-grade=")?.parse().ok()?,
            overruled: value("overruled").is_some(),
            seen: value("seen=").and_then(|grade| grade.parse().ok()),
            confirmed: value("confirmed=").and_then(|grade| grade.parse().ok()),
            retracted: value("retracted").is_some(),
        };
        Some((before.trim_end(), mark, after))
    }
}

/// Only `resources` knows its elements. A clone is cheap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Held(pub(super) Arc<Value>);

impl fmt::Display for Held {
    /// As JSON.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pub(super) fn items<'v>(value: &'v Value, key: &str) -> impl Iterator<Item = &'v Value> + use<'v> {
    value[key].as_array().into_iter().flatten()
}

/// Whether an extension is the guide's with this name.
pub(super) fn is_named(extension: &Value, name: &str) -> bool {
    let own = extension["url"]
        .as_str()
        .and_then(|url| url.strip_prefix("http://hl7.org/fhir/uv/ae-research-")?.rsplit_once('/'));
    own.is_some_and(|(_, own)| own == name)
}

/// The text of a note, in R4's extension or R5's element, if it is ours.
pub(super) fn our_note(item: &Value) -> Option<&str> {
    let note = if is_named(item, "note") { &item["valueAnnotation"] } else { item };
    note["text"].as_str().filter(|text| Mark::split(text).is_some())
}

/// What a link to evidence refers to, in any of the places where we put one, if it is ours.
pub(super) fn our_link(item: &Value) -> Option<&str> {
    link_in(item)?["display"].as_str()?.strip_prefix(SIGNATURE)?.strip_prefix(": ")
}

fn link_in(item: &Value) -> Option<&Value> {
    let places = [&item["extension"][0]["valueReference"], &item["itemReference"], &item["valueReference"]];
    places.into_iter().find(|link| link.is_object())
}

impl Held {
    pub fn new(resource: Value) -> Self {
        Self(Arc::new(resource))
    }

    /// A copy of its elements, to change.
    pub(super) fn to_value(&self) -> Value {
        Value::clone(&self.0)
    }

    #[cfg(test)]
    pub fn json(&self) -> &Value {
        &self.0
    }

    /// As the server has it after a write.
    pub fn stored_as(&self, reference: &str, version: &str) -> Self {
        let mut stored = self.to_value();
        stored["id"] = reference.rsplit('/').next().into();
        stored["meta"]["versionId"] = version.into();
        Self::new(stored)
    }

    /// Unless its subject is only an identifier.
    pub fn subject(&self) -> Option<&str> {
        self.0["subject"]["reference"].as_str()
    }

    pub fn id(&self) -> &str {
        self.0["id"].as_str().unwrap_or_default()
    }

    /// What a Flag says.
    pub fn text(&self) -> Option<&str> {
        self.0["code"]["text"].as_str()
    }

    /// What an event calls its term.
    pub(super) fn name(&self) -> Option<&str> {
        self.0["event"]["text"].as_str().or(self.text())
    }

    /// The code of its term or watch.
    pub fn code(&self) -> Option<&str> {
        [&self.0["event"], &self.0["code"]].into_iter().find_map(|concept| concept["coding"][0]["code"].as_str())
    }

    pub fn kind(&self) -> &str {
        self.0["resourceType"].as_str().unwrap_or_default()
    }

    pub fn reference(&self) -> String {
        format!("{}/{}", self.kind(), self.id())
    }

    pub fn version(&self) -> Option<&str> {
        self.0["meta"]["versionId"].as_str()
    }

    pub fn tag(&self, tag: Tag) -> Option<&str> {
        items(&self.0["meta"], "tag").find(|coding| coding["system"] == tag.system())?["code"].as_str()
    }

    pub fn note(&self) -> Option<&str> {
        items(&self.0, "extension").chain(items(&self.0, "note")).find_map(our_note)
    }

    /// Our note, without its mark.
    pub fn course(&self) -> Option<&str> {
        Mark::split(self.note()?).map(|(course, ..)| course)
    }

    pub fn mark(&self) -> Option<Mark> {
        Mark::split(self.note()?).map(|(_, mark, _)| mark)
    }

    /// The references of the evidence, and for a Flag of the event, that we linked.
    pub fn links(&self) -> Vec<&str> {
        items(&self.0, "extension").chain(items(&self.0, "supportingInfo")).filter_map(our_link).collect()
    }

    /// How many of those a server may resolve.
    pub(super) fn literal_links(&self) -> usize {
        let ours =
            items(&self.0, "extension").chain(items(&self.0, "supportingInfo")).filter(|item| our_link(item).is_some());
        ours.filter_map(link_in).filter(|link| link["reference"].is_string()).count()
    }

    pub(super) fn extension(&self, name: &str) -> &Value {
        items(&self.0, "extension").find(|extension| is_named(extension, name)).unwrap_or(&Value::Null)
    }

    /// The grade that it shows. Where a person changed only one of its codings, theirs.
    pub fn grade(&self) -> Option<Grade> {
        let grades: Vec<_> =
            items(&self.extension("ae-grade")["valueCodeableConcept"], "coding").filter_map(grade_of).collect();
        let computed = self.mark().map(|mark| mark.grade);
        grades.iter().find(|grade| Some(**grade) != computed).or(grades.first()).copied()
    }

    /// Whether a person set its grade or its severity. Without our note, any difference from `computed` is theirs.
    pub(super) fn is_overruled(&self, computed: Grade) -> bool {
        let (ours, overruled) = self.mark().map_or((computed, false), |mark| (mark.grade, mark.overruled));
        let severity = [&self.0["severity"], &self.extension("ae-severity")["valueCodeableConcept"]];
        let severity = severity.into_iter().find_map(|severity| severity["coding"][0]["code"].as_str());
        overruled
            || self.grade().is_some_and(|shown| shown != ours)
            || severity.is_some_and(|own| own != severity_of(ours))
    }

    /// A Flag's status, or whether an event is retracted or else its outcome.
    pub fn state(&self) -> &str {
        match (self.kind(), self.is_retracted()) {
            (_, true) => RETRACTED,
            ("Flag", _) => self.0["status"].as_str().unwrap_or_default(),
            _ => self.outcome(),
        }
    }

    /// In HL7's codes.
    pub fn outcome(&self) -> &str {
        let outcomes = [&self.0["outcome"], &self.0["outcome"][0]];
        let code = outcomes.into_iter().find_map(|outcome| outcome["coding"][0]["code"].as_str());
        code.map_or("unknown", super::terminology::outcome_of)
    }

    pub fn is_retracted(&self) -> bool {
        self.0["status"] == RETRACTED
            || items(&self.0, "modifierExtension").any(|e| is_named(e, "status") && e["valueCode"] == RETRACTED)
    }

    pub(super) fn is_retracted_by_us(&self) -> bool {
        self.mark().is_some_and(|mark| mark.retracted)
    }

    /// A Flag made inactive, in a way that tells our doing from a person's.
    pub(super) fn ended(&self) -> Self {
        let mut flag = self.to_value();
        flag["status"] = "inactive".into();
        if flag["author"].is_object() {
            flag["author"]["display"] = ENDED_BY_US.into();
        }
        Self::new(flag)
    }

    pub(super) fn was_ended_by_us(&self) -> bool {
        self.0["author"]["display"] == ENDED_BY_US
    }

    pub fn onset(&self) -> Option<&str> {
        self.0["date"].as_str().or(self.0["occurrencePeriod"]["start"].as_str())
    }

    pub fn end(&self) -> Option<&str> {
        self.extension("resolve-date")["valueDateTime"].as_str().or(self.0["occurrencePeriod"]["end"].as_str())
    }

    /// Its onset and end, to within a day where they are dates.
    pub(super) fn span(&self) -> (Timestamp, Timestamp) {
        let read = |text: &str| text.parse().or_else(|_| format!("{text}T12:00:00Z").parse()).ok();
        (self.onset().and_then(read).unwrap_or(Timestamp::MAX), self.end().and_then(read).unwrap_or(Timestamp::MAX))
    }
}
