//! How people know a patient. It is for display alone, and is never stored or logged.

use serde::Serialize;
use serde_json::Value;

use super::json::list;

/// The start of the systems that JP Core gives to hospitals' own patient numbers.
const JP_RECORD_NUMBERS: &str = "urn:oid:1.2.392.100495.20.3.51";

#[derive(Clone, Default, PartialEq, Serialize)]
#[cfg_attr(test, derive(Debug))]
pub struct Identity {
    pub name: Option<String>,
    /// The name in kana.
    pub reading: Option<String>,
    pub number: Option<String>,
    pub sex: Option<String>,
    pub born: Option<String>,
}

impl Identity {
    /// `system` is that of the site's record numbers, or empty.
    pub fn of(patient: &Value, system: &str) -> Self {
        let mut names: Vec<_> = list(&patient["name"]).collect();
        names.sort_by_key(|name| match name["use"].as_str() {
            Some("official") => 0,
            Some("usual") | None => 1,
            Some(_) => 2,
        });
        let is_reading = |name: &&&Value| list(&name["extension"]).any(|extension| extension["valueCode"] == "SYL");
        let reading = names.iter().filter(is_reading).find_map(|name| spelled_out(name));
        let name = names.iter().filter(|name| !is_reading(name)).find_map(|name| spelled_out(name));
        Self {
            reading: reading.clone().filter(|_| name.is_some()),
            name: name.or(reading),
            number: record_number(patient, system),
            sex: patient["gender"].as_str().filter(|sex| ["female", "male"].contains(sex)).map(str::to_owned),
            born: patient["birthDate"].as_str().map(str::to_owned),
        }
    }
}

/// In the order of its own script: the family name comes first in Japanese.
fn spelled_out(name: &Value) -> Option<String> {
    let mut parts: Vec<_> = list(&name["given"]).filter_map(Value::as_str).collect();
    if let Some(family) = name["family"].as_str() {
        let is_east_asian = family.starts_with(|letter: char| letter >= '\u{2e80}');
        parts.insert(if is_east_asian { 0 } else { parts.len() }, family);
    }
    let text = name["text"].as_str().map_or_else(|| parts.join(" "), str::to_owned);
    Some(text).filter(|text| !text.trim().is_empty())
}

/// Among several identifiers, none that is not known to be a record number: it might be a national one.
fn record_number(patient: &Value, system: &str) -> Option<String> {
    let current: Vec<_> = list(&patient["identifier"]).filter(|identifier| identifier["use"] != "old").collect();
    let rank = |identifier: &Value| match identifier["system"].as_str().unwrap_or_default() {
        own if own == system && !system.is_empty() => Some(0),
        _ if list(&identifier["type"]["coding"]).any(|coding| coding["code"] == "MR") => Some(1),
        own if own.starts_with(JP_RECORD_NUMBERS) => Some(1),
        _ => (current.len() == 1 && identifier["type"].is_null()).then_some(2),
    };
    let ranked = current.iter().filter_map(|identifier| Some((rank(identifier)?, identifier["value"].as_str()?)));
    ranked.min_by_key(|(rank, _)| *rank).map(|(_, number)| number.to_owned())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_japanese_name_has_its_reading_and_no_national_number_is_shown() {
        let written =
            |kind, family, given| json!({"extension": [{"valueCode": kind}], "family": family, "given": [given]});
        let mut patient = json!({
            "name": [{"use": "old", "text": "旧姓"}, written("SYL", "ミホン", "ハナコ"), written("IDE", "見本", "花子")],
            "identifier": [{"system": "urn:national", "value": "1"}, {"system": "urn:ward", "value": "0012"}],
        });
        let identity = Identity::of(&patient, "");
        assert_eq!([identity.name, identity.reading], [Some("見本 花子".into()), Some("ミホン ハナコ".into())]);
        assert_eq!([identity.number, Identity::of(&patient, "urn:ward").number], [None, Some("0012".into())]);
        patient["name"] = json!([{"family": "Sample", "given": ["Ann", "B."]}]);
        assert_eq!(Identity::of(&patient, "").name.unwrap(), "Ann B. Sample");
    }
}
