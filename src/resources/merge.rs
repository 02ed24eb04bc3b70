//! Lays what we compute over what the server holds, leaving what people added.

use serde_json::{Value, json};

use super::held::{RETRACTED, is_named, items, our_link, our_note};
use super::{Held, Mark, Release};
use crate::assess::Patient;
use crate::wording::{Typed, is_course_of};

/// Elements that are ours alone, in an AdverseEvent of any version or in a Flag.
const OURS: [&str; 10] =
    ["event", "code", "date", "occurrencePeriod", "period", "status", "severity", "outcome", "subject", "author"];
/// Lists in which our items stand beside people's.
const SHARED: [&str; 4] = ["extension", "modifierExtension", "note", "supportingInfo"];
/// Outcomes, in HL7's and NCIt's codes, that only a person can know.
const SEQUELAE: [&str; 2] = ["resolvedWithSequelae", "C49495"];

/// Elements that we or a server write once, and never merge.
const FIXED: [&str; 8] =
    ["resourceType", "id", "meta", "text", "identifier", "actuality", "contributor", "participant"];

fn is_grade(item: &Value) -> bool {
    is_named(item, "ae-grade") || is_named(item, "ae-severity")
}

fn is_our_item(item: &Value) -> bool {
    is_grade(item)
        || our_note(item).is_some()
        || our_link(item).is_some()
        || is_named(item, "resolve-date")
        || is_named(item, "status")
}

/// Whether a person has added to an event, or changed its grade, its outcome or our note.
pub fn is_edited(held: &Held, patient: &Patient) -> bool {
    let Some((course, mark, typed)) = held.note().and_then(Mark::split) else { return true };
    let is_theirs = |key: &str| match key {
        "study" => patient.lines.iter().all(|line| line.study.is_none()) || items(&held.0, key).count() > 1,
        _ if SHARED.contains(&key) => !items(&held.0, key).all(is_our_item),
        _ if FIXED.contains(&key) => items(&held.0, key).count() > 1,
        _ => !OURS.contains(&key),
    };
    held.is_overruled(mark.grade)
        || !typed.trim().is_empty()
        || !is_course_of(course, held.name().unwrap_or_default(), held.state())
        || held.0.as_object().into_iter().flatten().any(|(key, _)| is_theirs(key))
}

/// `overruled` keeps the grade and the severity as they are.
pub fn merge(held: &Held, wanted: &Held, overruled: bool) -> Held {
    let is_ours = |item: &Value| is_our_item(item) && !(overruled && is_grade(item));
    let has_sequelae = SEQUELAE.iter().any(|code| held.0["outcome"].to_string().contains(code));
    let died = held.state() == "fatal" && held.mark().is_some_and(|mark| mark.grade != crate::ctcae::Grade::FATAL);
    let keeps_outcome = died || (has_sequelae && wanted.state() == "resolved");

    let mut merged = held.to_value();
    for key in OURS.into_iter().filter(|key| !(overruled && *key == "severity" || keeps_outcome && *key == "outcome")) {
        set(&mut merged, key, wanted.0[key].clone());
    }
    for key in SHARED {
        let ours = items(&wanted.0, key).filter(|item| is_ours(item));
        set(&mut merged, key, ours.chain(items(&held.0, key).filter(|item| !is_ours(item))).cloned().collect());
    }
    if held.0["study"].is_null() {
        set(&mut merged, "study", wanted.0["study"].clone());
    }
    if let Some((old, _, after_the_mark)) = held.note().and_then(Mark::split) {
        let names = [held, wanted].map(|one| one.name().unwrap_or_default());
        edit_note(&mut merged, |note| match Mark::split(note) {
            Some((new, mark, _)) => format!("{} {mark}{after_the_mark}", Typed::find(old, names, new).around(new)),
            None => note.to_owned(),
        });
    }
    Held::new(merged)
}

pub(super) fn set_status(event: &mut Value, release: Release, status: &str) {
    if release == Release::R5 {
        event["status"] = json!(status);
    } else {
        let own = json!({"url": release.extension_url("status"), "valueCode": status});
        replace(event, "modifierExtension", |item| is_named(item, "status"), [own]);
    }
}

/// Puts new items in a list, in place of those that `is_old` picks.
pub(super) fn replace(
    resource: &mut Value,
    list: &str,
    is_old: impl Fn(&Value) -> bool,
    new: impl IntoIterator<Item = Value>,
) {
    let items = items(resource, list).filter(|item| !is_old(item)).cloned().chain(new).collect();
    set(resource, list, items);
}

/// The same event, marked as entered in error, with `why` before its note.
pub fn retract(held: &Held, release: Release, why: &str) -> Held {
    let mut event = held.to_value();
    set_status(&mut event, release, RETRACTED);
    edit_note(&mut event, |note| match Mark::split(note) {
        Some((course, mark, typed)) => format!("{why} {course} {}{typed}", Mark { retracted: true, ..mark }),
        None => note.to_owned(),
    });
    Held::new(event)
}

/// Whether writing `merged` would change anything that we compute. Servers reformat times and numbers, so this
/// goes by the texts that state them, and by the second for a Flag's period, which no text states.
pub fn differs(held: &Held, merged: &Held) -> bool {
    let second = |time: &Value| match time.as_str().map(str::parse::<jiff::Timestamp>) {
        Some(Ok(instant)) => json!(instant.as_second()),
        _ => time.clone(),
    };
    let essence = |one: &Held| {
        let period = ["start", "end"].map(|side| second(&one.0["period"][side]));
        let text = &one.0["code"]["text"];
        let subject = &one.0["subject"];
        let subject =
            subject["reference"].as_str().or(subject["identifier"]["value"].as_str()).and_then(crate::intake::relative);
        json!([subject, one.note(), one.links(), one.grade(), one.state(), text, period, one.0["study"].is_null()])
    };
    essence(held) != essence(merged) || held.literal_links() > merged.literal_links()
}

pub(super) fn edit_note(resource: &mut Value, edit: impl Fn(&str) -> String) {
    for (list, path) in [("extension", "/valueAnnotation/text"), ("note", "/text")] {
        for item in resource.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten() {
            if let Some((edited, text)) = our_note(item).map(&edit).zip(item.pointer_mut(path)) {
                *text = json!(edited);
            }
        }
    }
}

/// FHIR allows neither null nor an empty list.
pub(super) fn set(resource: &mut Value, key: &str, value: Value) {
    let Some(resource) = resource.as_object_mut() else { return };
    if value.is_null() || value.as_array().is_some_and(Vec::is_empty) {
        resource.shift_remove(key);
    } else {
        resource.insert(key.to_owned(), value);
    }
}
