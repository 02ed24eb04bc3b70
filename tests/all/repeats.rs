//! In NDJSON, a result that repeats an earlier one is read from what that one gave. A Bundle's are each read whole.

use serde_json::{Value, json};

use crate::support::attention::potassium;
use crate::support::*;

fn rows(name: &str, text: String) -> Vec<Value> {
    let folder = Folder::new();
    folder.write(name, text);
    folder.run(&format!("grade {name} --format ndjson")).succeeded().rows()
}

#[test]
fn a_result_is_graded_alike_whatever_came_before_it() {
    let plain = || potassium("6.4").with("specimen", json!({"identifier": {"value": "tube"}}));
    let urine = json!([{"resourceType": "Specimen", "id": "s", "type": {"text": "urine"}}]);
    let variants = [
        plain(),
        plain().of("other").on(20),
        plain().without("subject"),
        plain().without("effectiveDateTime"),
        plain().without("effectiveDateTime").with("issued", "2026-01-17T08:00:00Z"),
        plain().with("effectiveDateTime", Value::Null).with("effectiveInstant", "2026-01-18T08:00:00Z"),
        plain().with("effectiveInstant", "2026-01-18T08:00:00Z"),
        plain().at("never"),
        plain().with("issued", "2026-01-16T08:00:00Z"),
        plain().with("issued", "2025-01-16T08:00:00Z"),
        plain().with("meta", json!({"lastUpdated": "2026-01-16T08:00:00Z"})),
        plain().with("meta", json!({"lastUpdated": "2025-01-16T08:00:00Z"})),
        plain().with("status", "cancelled"),
        plain().noted("hemolyzed"),
        plain().with("specimen", json!({"display": "urine"})),
        plain().with("specimen", json!({"reference": "Specimen/hemolyzed"})),
        plain().with("specimen", json!({"reference": "#s"})).with("contained", urine.clone()),
        plain().with("specimen", json!({"reference": "#t"})).with("contained", urine),
        plain().with("modifierExtension", json!([{"url": "urn:unknown", "valueBoolean": true}])),
        plain().range("3.5", "6.6"),
        plain().with("resourceType", "Basic"),
        // These have a particular's name where it is something else.
        plain().without("id").with("method", json!({"id": "inner"})),
        plain().without("subject").with("method", json!({"subject": {"reference": "Patient/other"}})),
        plain().with("method", json!({"issued": "2025-01-16T08:00:00Z"})),
        plain().with("subject", json!({"identifier": {"value": "7"}})).with("identifier", json!([{"value": "8"}])),
    ];
    let over_and_over = variants.iter().cycle().take(5 * variants.len()).enumerate();
    let mut resources: Vec<_> = over_and_over.map(|(number, one)| one.clone().id(&format!("r{number}")).0).collect();
    resources.push(json!({"resourceType": "Specimen", "id": "hemolyzed", "condition": [{"text": "hemolyzed"}]}));
    let entries: Vec<_> = resources.iter().map(|resource| json!({"resource": resource})).collect();

    let whole = rows("in.json", format!("{:#}", json!({"resourceType": "Bundle", "entry": entries})));
    assert_eq!(rows("in.ndjson", resources.iter().map(|resource| format!("{resource}\n")).collect()), whole);
    assert!(whole.len() >= 5 * (variants.len() - 1));
}

#[test]
fn a_broken_line_is_malformed_at_its_own_place_though_it_is_like_a_sound_one() {
    let sound = potassium("4.0").0.to_string();
    let lines = [
        sound.clone(),
        sound.clone(),
        sound.clone(),
        sound.replace(r#""x""#, "{}"),
        sound.replacen('{', r#"{"id":"twice","#, 1),
        sound.replacen('{', r#"{"id":"twice","#, 1),
        sound.replace(r#"{"reference":"Patient/p"}"#, "7").replace(r#""x""#, r#""y""#),
        sound.replace("final", "done").replace(r#""x""#, r#""a""#),
        sound.replace("final", "done").replace(r#""x""#, r#""b""#),
    ];
    let rows = rows("in.ndjson", lines.join("\n"));
    let malformed = rows.iter().filter(|row| row["reasons"] == json!(["malformed"]));
    let mut places: Vec<_> = malformed.map(|row| row["rule"].as_str().unwrap().split(':').nth(1).unwrap()).collect();
    places.sort_unstable();
    assert_eq!(places, ["4", "5", "6", "7", "8", "9"]);
}
