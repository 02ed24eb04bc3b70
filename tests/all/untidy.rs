//! Values, ranges and flags in the forms that laboratories' systems give them.

use serde_json::{Value, json};

use crate::support::*;

fn valued(loinc: &str, key: &str, value: Value) -> Observation {
    coded(concept(LOINC, loinc)).with(key, value)
}

#[test]
fn a_number_may_come_as_a_concepts_text_but_never_as_its_code() {
    let count = |value| v5("Platelet", &[valued("777-3", "valueCodeableConcept", value)]);
    assert_eq!(count(json!({"text": "<10 K/uL"})), "4/4");
    assert_eq!(count(json!({"coding": [{"system": "urn:lab", "code": "7", "display": "38 x10^9/L"}]})), "3/3");
    assert_eq!(count(json!({"coding": [{"system": "urn:lab", "code": "7"}]})), "- unreadable-value");
    assert_eq!(count(json!({"text": "38 K/uL", "coding": [{"display": "380 K/uL"}]})), "- unreadable-value");
}

#[test]
fn a_bound_may_be_written_in_words() {
    for text in ["GT 8", "gt8", "GE 8", "> or = 8", ">/=8", "&gt;8", ">^8", "More than 8", "8 or greater"] {
        assert_eq!(v5("INR", &[valued("6301-6", "valueString", json!(text))]), "3/3", "{text}");
    }
    assert_eq!(v5("Platelet", &[valued("777-3", "valueString", json!("LT 30 K/uL"))]), "3/4 censored-value");
}

#[test]
fn what_follows_a_quantitys_number_is_not_passed_over() {
    let count =
        |value, unit| v5("Platelet", &[valued("777-3", "valueQuantity", json!({"value": value, "unit": unit}))]);
    assert_eq!(count("4.5万", "/μL"), "3/3");
    assert_eq!(count("45 K", "/uL"), "3/3");
    assert_eq!(count("45 000", "/uL"), "3/3");
    assert_eq!(count("45 K/uL", "10*9/L"), "3/3");
    assert_eq!(count("45 L", "10*9/L"), "3/3");
    assert_eq!(count("45 (verified)", "10*9/L"), "3/3");
    assert_eq!(count("45 fL", "10*9/L"), "- unknown-unit");
}

#[test]
fn a_ratio_is_divided_out_with_its_units() {
    let ratio = |loinc, over: (&str, &str), under: (&str, &str)| {
        let ratio = json!({"numerator": quantity(over.0, over.1), "denominator": quantity(under.0, under.1)});
        v5("Proteinuria", &[valued(loinc, "valueRatio", ratio).of("child")])
    };
    // A child's ratio is grade 2 from 0.5 to 1.9, and grade 3 above.
    assert_eq!(ratio("2890-2", ("2600", "mg"), ("1", "g")), "3/3");
    assert_eq!(ratio("2890-2", ("95", "mg/dL"), ("50", "mg/dL")), "2/2");
    assert_eq!(ratio("2890-2", ("96", "mg/dL"), ("50", "mg/dL")), "3/3");
    assert_eq!(ratio("2890-2", ("96", "mg/dL"), ("5", "mmol/L")), "- unreadable-value");
    assert_eq!(ratio("2890-2", ("96", "mg"), ("0", "g")), "- unreadable-value");
    assert_eq!(ratio("2890-2", ("96", ""), ("1", "")), "- unknown-unit");
    let daily = json!({"numerator": quantity("4", "g"), "denominator": quantity("24", "h")});
    assert_eq!(v5("Proteinuria", &[valued("2889-4", "valueRatio", daily)]), "3/3");
}
