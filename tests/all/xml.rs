//! FHIR's XML.

use serde_json::{Value, json};
use toxgrade::Version;

use crate::support::*;

/// A resource as FHIR's XML.
pub fn xml(resource: &Value) -> String {
    fn element(name: &str, value: &Value) -> String {
        let escaped =
            |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;").replace('\n', "&#10;");
        match value {
            Value::Array(items) => items.iter().map(|item| element(name, item)).collect(),
            Value::Object(_) if value["resourceType"].is_string() => format!("<{name}>{}</{name}>", xml(value)),
            Value::Object(_) if value["url"].is_string() && name.ends_with("xtension") => {
                format!("<{name} url={}>{}</{name}>", value["url"], members(value, "url"))
            }
            Value::Object(_) => format!("<{name}>{}</{name}>", members(value, "")),
            Value::String(text) => format!("<{name} value=\"{}\"/>", escaped(text)),
            other => format!("<{name} value=\"{other}\"/>"),
        }
    }
    fn members(object: &Value, but: &str) -> String {
        object
            .as_object()
            .unwrap()
            .iter()
            .filter(|(key, _)| *key != but)
            .map(|(key, value)| element(key, value))
            .collect()
    }
    let kind = resource["resourceType"].as_str().unwrap();
    format!("\n<{kind} xmlns=\"http://hl7.org/fhir\">{}</{kind}>", members(resource, "resourceType"))
}

pub fn bundle(resources: impl IntoIterator<Item = Value>) -> Value {
    json!({"resourceType": "Bundle", "entry": resources.into_iter().map(|one| json!({"resource": one})).collect::<Value>()})
}

fn rows(text: &str) -> Vec<String> {
    let results = grader(Version::V5).grade([text]).results;
    results
        .iter()
        .map(|row| format!("{} {}: {}", row.observation, brief(row), row.rule.as_deref().unwrap_or("")))
        .collect()
}

#[test]
fn a_bundle_in_xml_grades_as_its_json_does() {
    let hemolyzed = json!([{"url": "urn:lab:specimenHemolyzed", "valueBoolean": true}]);
    let bundle = bundle([
        json!({"resourceType": "Patient", "id": "q", "gender": "male", "birthDate": "2020-01-01", "deceasedBoolean": false}),
        platelets("<10").id("a").0,
        lab("1742-6", "50", "U/L").of("q").id("b").0,
        lab("2823-3", "6.4", "mmol/L").with("modifierExtension", hemolyzed).id("c").0,
        pressure("172", "80").id("d").0,
        report("diarrhea").findings("stools-over-baseline=5 !hospitalization").id("e").0,
        report("nausea").with("valueInteger", 2).id("f").0,
    ]);
    let by_xml =
        grader(Version::V5).grade([format!("\u{feff}<?xml version=\"1.0\"?>\n<!-- an export -->{}", xml(&bundle))]);
    assert_eq!(by_xml, grader(Version::V5).grade([bundle.to_string()]));
    let worst = |id| by_xml.results.iter().filter(|row| row.observation.ends_with(id)).map(|row| row.grade).max();
    assert_eq!(["/a", "/c", "/d", "/e", "/f"].map(worst), [4, 0, 3, 2, 2].map(|grade| Some(Some(grade))));
}

#[test]
fn prefixes_narrative_and_a_withheld_value_are_understood() {
    let narrative =
        r#"<text><div xmlns="http://www.w3.org/1999/xhtml"><div>&nbsp;<valueString value="9"/></div></div></text>"#;
    let plain = xml(&platelets("20").without("id").0).replace("<status", &format!("{narrative}<status"));
    let prefixed =
        xml(&platelets("20").without("id").0).replace('<', "<f:").replace("<f:/", "</f:").replace("xmlns", "xmlns:f");
    for text in [plain, prefixed] {
        assert!(rows(&text)[0].starts_with("text 1:2 4/4"), "{:?}", rows(&text));
    }
    let withheld = r#"<valueBoolean><extension url="urn:absent"><valueCode value="not-asked"/></extension></valueBoolean></Observation>"#;
    assert_eq!(rows(&xml(&report("nausea").0).replace("</Observation>", withheld)), ["Observation/x - no-value: "]);
}

#[test]
fn a_doctype_an_entity_and_other_xml_are_refused_with_their_line() {
    let one = xml(&platelets("20").0);
    for (text, expected) in [
        (
            format!("<!DOCTYPE a [<!ENTITY n \"20\">]>{}", one.replace("\"20\"", "\"&n;\"")),
            "text 1:1: FHIR forbids a DOCTYPE",
        ),
        (one.replace("\"20\"", "\"2&n;\""), "text 1:2: an attribute of `value`"),
        (one.replace("hl7.org/fhir\"", "example.org\""), "text 1:2: `Observation` is not in FHIR's namespace"),
        (one.replace("</Observation>", ""), "text 1:2: "),
        (format!("<Bundle xmlns=\"http://hl7.org/fhir\">{}", "<a>".repeat(100_000)), "nested more than 100 deep"),
    ] {
        let rows = rows(&text);
        assert!(rows.len() == 1 && rows[0].contains("- malformed") && rows[0].contains(expected), "{rows:?}");
    }
}

#[test]
fn a_broken_entry_costs_only_itself_and_a_cut_only_what_follows() {
    let text = xml(&bundle([("a", "20"), ("b", "21"), ("c", "22")].map(|(id, value)| platelets(value).id(id).0)));
    let kinds = |text: &str| Vec::from_iter(rows(text).iter().map(|row| row.split(':').next().unwrap().to_owned()));
    assert_eq!(kinds(&text.replace("\"21\"", "\"&x;\"")), ["Observation/a 4/4", "Observation/c 4/4", "text 1"]);
    assert_eq!(kinds(&text[..text.len() - 80]), ["Observation/a 4/4", "Observation/b 4/4", "text 1"]);
}
