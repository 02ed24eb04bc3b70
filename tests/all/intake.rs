//! Observations as hospitals really send them.

use serde_json::{Value, json};
use toxgrade::Version;

use crate::support::*;

fn count(key: &str, value: Value) -> String {
    v5("Platelet", &[platelets("0").without("valueQuantity").with(key, value)])
}

#[test]
fn codings_count_in_any_order_and_must_agree() {
    let coding = |system: &str, code: &str| json!({"system": system, "code": code});
    let (local, loinc) = (coding("urn:local", "PLT"), coding(LOINC, "777-3"));
    for codings in [
        json!([local, loinc]),
        json!([loinc, local]),
        json!([coding(MEDDRA, "10035528"), coding(LOINC, "26515-7"), loinc]),
    ] {
        assert_eq!(v5("Platelet", &[platelets("60").with("code", json!({"coding": codings}))]), "2/2");
    }
    assert_eq!(
        v5("", &[platelets("60").with("code", json!({"coding": [loinc, coding(LOINC, "6690-2")]}))]),
        "- conflicting-codes"
    );
    assert_eq!(v5("", &[platelets("60").with("code", json!({"coding": [{"code": "777-3"}]}))]), "- unmapped-code");
}

#[test]
fn a_jlac_codes_specimen_and_result_count_and_its_method_does_not() {
    let jlac = |code, value, unit| {
        coded(concept("urn:oid:1.2.392.200119.4.504", code)).with("valueQuantity", quantity(value, unit))
    };
    assert_eq!(v5("Hypokalemia", &[jlac("3H015000002326101", "2.4", "mEq/L")]), "4/4");
    assert_eq!(v5("Hypokalemia", &[jlac("3H015000002399901", "2.4", "mEq/L")]), "4/4");
    assert_eq!(v5("", &[jlac("3H015000000126101", "2.4", "mEq/L")]), "- unmapped-code");
    assert_eq!(v5("Platelet", &[jlac("2A990000001930955", "4.9", "万/μL")]), "3/3");
    assert_eq!(v5("", &[jlac("2A990000001930951", "400", "万/μL")]), "- unmapped-code");
    // One code serves the count and the percentage.
    assert_eq!(v5("Neutrophil", &[jlac("2A160000001930951", "40", "/μL")]), "4/4");
    assert_eq!(
        v5("Neutrophil", &[jlac("2A990000001930952", "30", "x10^2/μL"), jlac("2A160000001930951", "40", "%")]),
        "2/2 derived-value"
    );
    assert_eq!(v6("Hyperglycemia", &[jlac("3D010130002327101", "200", "mg/dL")]), "2/2");
}

#[test]
fn values_come_in_many_types() {
    assert_eq!(count("valueQuantity", json!({"value": "60.0", "unit": "K/uL"})), "2/2");
    assert_eq!(count("valueQuantity", json!({"value": "<10", "unit": "K/uL"})), "4/4");
    assert_eq!(count("valueQuantity", json!({"value": 6e4, "code": "/uL", "unit": "whatever"})), "2/2");
    assert_eq!(count("valueQuantity", json!({"value": 60, "code": "local-7", "unit": "G/L"})), "2/2");
    assert_eq!(count("valueString", json!("<10 K/uL")), "4/4");
    assert_eq!(count("valueString", json!("60,5 G/L")), "2/2");
    assert_eq!(
        count("valueRange", json!({"low": quantity("40", "K/uL"), "high": quantity("60", "K/uL")})),
        "2/3 censored-value"
    );
    assert_eq!(v5("INR", &[coded(concept(LOINC, "6301-6")).with("valueInteger", 3)]), "3/3");
    let text = platelets("0")
        .without("valueQuantity")
        .with("valueString", "<10*.  Verified by smear.")
        .with("referenceRange", json!([{"low": quantity("150", "K/uL")}]));
    assert_eq!(v5("Platelet", &[text]), "4/4 unit-from-range");
}

#[test]
fn a_value_that_cannot_be_used_says_why() {
    assert_eq!(count("dataAbsentReason", concept("urn:x", "error")), "- no-value");
    assert_eq!(count("valueString", json!("UNABLE TO REPORT.")), "- no-value");
    assert_eq!(count("valueString", json!("60,000 /uL")), "- unreadable-value");
    assert_eq!(count("valueQuantity", json!({"value": 60, "comparator": "ad", "unit": "K/uL"})), "- unreadable-value");
    assert_eq!(count("valueQuantity", json!({"value": "1e400", "unit": "K/uL"})), "- unreadable-value");
    assert_eq!(count("valueRatio", json!({"numerator": {"value": 1}})), "- unreadable-value");
    for unit in ["g/L", "mmol/L", "m/uL"] {
        assert_eq!(count("valueQuantity", quantity("60", unit)), "- unknown-unit", "{unit}");
    }
    assert_eq!(v5("Anemia", &[lab("718-7", "79", "G/L")]), "3/3");
}

fn hemoglobin(patient: &str, ranges: Value) -> String {
    v5("Anemia", &[lab("718-7", "12.5", "g/dL").of(patient).with("referenceRange", ranges)])
}

#[test]
fn ranges_come_in_many_forms() {
    for text in
        ["13-17", "13.0 - 17.0 g/dL", "１３．０～１７．０", "130-170 g/L", "13,0-17,0", ">13", "13以上", "(13–17)"]
    {
        assert_eq!(hemoglobin("p", json!([{"text": text}])), "1/1", "{text}");
    }
    assert_eq!(hemoglobin("p", json!([{"low": quantity("8.1", "mmol/L")}])), "1/1");
    assert_eq!(hemoglobin("p", json!([{"low": {"value": "12"}}])), "0/0");
    assert_eq!(v5("Alanine", &[lab("1742-6", "41", "U/L").with("referenceRange", json!([{"text": "<40"}]))]), "1/1");
    let therapeutic = json!({"low": {"value": 10}, "type": concept("http://terminology.hl7.org/CodeSystem/referencerange-meaning", "treatment")});
    assert_eq!(hemoglobin("p", json!([therapeutic, {"low": {"value": 13}}])), "1/1");
    for unusable in [
        json!({"text": "see report"}),
        json!({"low": quantity("13", "furlongs")}),
        json!({"low": {"value": 130}}),
        json!({"low": {"value": 17}, "high": {"value": 13}}),
    ] {
        assert_eq!(hemoglobin("p", json!([unusable])), "0/1 no-reference-range unreadable-range", "{unusable}");
    }
    // A placeholder of 0 to 0 must not make every value grade 4.
    assert_eq!(v5("Alanine", &[lab("1742-6", "15", "U/L").range("0", "0")]), "0/0");
}

#[test]
fn a_range_is_chosen_by_sex_and_age() {
    let ranges = json!([
        {"low": {"value": 13.5}, "appliesTo": [concept(SNOMED, "248153007")], "age": {"low": quantity("18", "a")}},
        {"low": {"value": 12}, "appliesTo": [{"text": "Female"}], "age": {"low": quantity("18", "a")}},
        {"low": {"value": 11.5}, "age": {"low": quantity("6", "mo"), "high": quantity("17", "a")}},
    ]);
    assert_eq!(
        ["man", "woman", "child", "p"].map(|patient| hemoglobin(patient, ranges.clone())),
        ["1/1", "0/0", "0/0", "0/1 no-reference-range"]
    );
    let from_the_resource =
        Observation(json!({"resourceType": "Patient", "id": "p", "gender": "male", "birthDate": "1950"}));
    assert_eq!(v5("Anemia", &[from_the_resource, lab("718-7", "12.5", "g/dL").with("referenceRange", ranges)]), "1/1");
}

#[test]
fn the_sites_table_comes_second_unless_it_is_put_first_and_adults_limits_are_not_a_childs() {
    let site = |first| grader_with(Version::V5, |builder, _| builder.ranges("jccls").ranges_first(first)).unwrap();
    let (second, first) = (site(false), site(true));
    let anemia = |grader, patient, low| {
        brief(&row_by(grader, "Anemia", &[lab("718-7", "12.5", "g/dL").of(patient).range(low, "")]))
    };
    assert_eq!(
        [anemia(&second, "man", ""), anemia(&second, "woman", ""), anemia(&second, "p", "")],
        ["1/1", "0/0", "0/1 no-reference-range"]
    );
    assert_eq!([anemia(&second, "man", "12"), anemia(&first, "man", "12")], ["0/0", "1/1"]);
    assert_eq!(
        brief(&row_by(&second, "Alkaline", &[lab("6768-6", "400", "U/L").of("child")])),
        "0/1 no-reference-range"
    );
}

fn rows(text: &str) -> Vec<String> {
    let row = |row: &toxgrade::GradedResult| {
        format!("{} {} {}", row.patient.as_deref().unwrap_or("?"), row.observation, brief(row))
    };
    grader(Version::V5).grade([text]).results.iter().map(row).collect()
}

#[test]
fn references_of_any_form_name_the_same_patient() {
    let about = |id: &str, reference: &str| platelets("60").id(id).with("subject", json!({"reference": reference})).0;
    let report = json!({"resourceType": "DiagnosticReport", "id": "r", "contained": [about("c", "Patient/p")]});
    let entries = [about("a", "urn:uuid:1"), about("b", "https://example.org/fhir/Patient/p/_history/3"), report]
        .map(|resource| json!({"resource": resource}));
    let patient = json!({"fullUrl": "urn:uuid:1", "resource": {"resourceType": "Patient", "id": "p"}});
    let bundle = json!({"resourceType": "Bundle", "entry": [entries[0], entries[1], entries[2], patient]});
    assert_eq!(
        rows(&bundle.to_string()),
        ["Patient/p DiagnosticReport/r#c 2/2", "Patient/p Observation/a 2/2", "Patient/p Observation/b 2/2"]
    );
}

#[test]
fn a_time_without_a_zone_is_the_sites() {
    let tokyo = grader_with(Version::V5, |builder, _| builder.time_zone("Asia/Tokyo")).unwrap();
    let time = |text| row_by(&tokyo, "Platelet", &[platelets("60").at(text)]).time.unwrap();
    assert_eq!(
        ["2026-01-15T08:00:00", "2026-01-15T08:00", "2026-01-14T23:00:00Z"].map(time),
        ["2026-01-15T08:00:00+09:00"; 3]
    );
    assert_eq!(time("2026-01-15"), "2026-01-15");
    // In Tokyo this is the day after the start, so it is no baseline.
    assert_eq!(grade_by(&tokyo, &[platelets("60").at("2026-01-10T16:00:00Z")]).episodes.len(), 1);
}

#[test]
fn a_malformed_observation_costs_only_itself() {
    let [first, last] = ["a", "z"].map(|id| platelets("60").id(id).0);
    let wrong_type = platelets("60").id("m").with("code", "777-3").0.to_string();
    let not_json = platelets("60").id("m").0.to_string().replace(":60", ":6.0.0");
    for (broken, patient) in [(&wrong_type, "Patient/p"), (&not_json, "?")] {
        let entries = |separator: &str| {
            [&first.to_string(), broken, &last.to_string()]
                .map(|json| format!("{{\"resource\":{json}}}"))
                .join(separator)
        };
        for (text, line) in [
            (format!("{first}\n\n{broken}\n{last}\n"), 3),
            (format!("[\n{first},\n{broken},\n{last}\n]"), 3),
            (format!("{{\"resourceType\":\"Bundle\",\n\"entry\":[\n{}\n]}}", entries(",\n")), 4),
        ] {
            let results = grader(Version::V5).grade([&text]).results;
            let (malformed, sound): (Vec<_>, Vec<_>) = results.iter().partition(|row| row.reasons == ["malformed"]);
            assert_eq!(sound.iter().map(|row| brief(row)).collect::<Vec<_>>(), ["2/2"; 2], "{text}");
            assert_eq!(
                malformed.iter().map(|row| row.patient.as_deref().unwrap_or("?")).collect::<Vec<_>>(),
                [patient],
                "{text}"
            );
            assert!(malformed[0].rule.as_ref().unwrap().starts_with(&format!("text 1:{line}")), "{malformed:?}");
        }
    }
}

#[test]
fn nothing_that_is_not_an_observation_passes_in_silence() {
    let bundle = format!(
        "{:#}",
        json!({"resourceType": "Bundle", "entry": [{"resource": platelets("60").0}, {"resource": platelets("20").id("cut").0}]})
    );
    let cut_short = rows(&bundle[..bundle.len() - 60]);
    assert!(
        cut_short.len() == 2 && cut_short[0].ends_with("2/2") && cut_short[1].ends_with("malformed"),
        "{cut_short:?}"
    );
    let nested = (0..20)
        .fold(platelets("60").0, |inner, _| json!({"resourceType": "Bundle", "entry": [{"resource": inner}]}))
        .to_string();
    let (no_type, no_code, bad_status) = (
        platelets("60").without("resourceType"),
        platelets("60").without("code"),
        platelets("60").with("status", "done"),
    );
    for text in [
        "patient,value",
        "42",
        "{",
        &nested,
        &"[".repeat(100_000),
        &no_type.0.to_string(),
        &no_code.0.to_string(),
        &bad_status.0.to_string(),
    ] {
        let rows = rows(text);
        assert!(rows.len() == 1 && rows[0].ends_with("- malformed"), "{rows:?}");
    }
}
