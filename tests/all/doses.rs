//! Which resources are doses, and what follows from a drug's class.

use serde_json::{Value, json};

use crate::support::treatment::*;
use crate::support::*;

const RXNORM: &str = "http://www.nlm.nih.gov/research/umls/rxnorm";

fn named(system: &str, code: &str, display: &str) -> Value {
    json!({"coding": [{"system": system, "code": code, "display": display}]})
}

fn of(medicine: Value) -> Observation {
    administration(10).with("medicationCodeableConcept", medicine)
}

fn ward(resources: &[Observation], results: &[Observation]) -> Ward {
    let ward = Ward::new(&[], &[resources, results].concat());
    ward.0.write(
        "codes.csv",
        "system,code,target\nurn:hot,1,nivolumab\nurn:hot,2,L01XA02\nurn:hot,3,checkpoint-inhibitor\n,4,supportive",
    );
    ward
}

/// Whether treatment started on day 10, which makes a baseline of the low count on day 9.
fn starts(resources: &[Observation]) -> bool {
    ward(resources, &[taken(9, platelets("60"))]).list("--emit episodes --codes codes.csv", "onset").is_empty()
}

#[test]
fn a_drug_is_known_by_its_code_its_ingredient_or_its_name() {
    let medication =
        |id: &str, key: &str, value| Observation(json!({"resourceType": "Medication", "id": id, key: value}));
    let referring = || administration(10).with("medicationReference", json!({"reference": "Medication/bag"}));
    for resources in [
        vec![of(concept(YJ, "4291403A1088"))],
        vec![of(concept("urn:oid:1.2.392.100495.20.1.73", "2499407G3030"))],
        vec![of(concept("urn:hot", "2"))],
        vec![of(named(RXNORM, "597195", "15 ML carboplatin 10 MG/ML Injection"))],
        vec![of(json!({"text": "カルボプラチン点滴静注液４５０ｍｇ"}))],
        vec![injected(10, "4291403A1088")],
        vec![referring(), medication("bag", "ingredient", json!([{"itemCodeableConcept": concept(ATC, CARBOPLATIN)}]))],
        vec![
            referring(),
            medication("bag", "ingredient", json!([{"itemReference": {"reference": "Medication/vial"}}])),
            medication("vial", "code", concept(ATC, CARBOPLATIN)),
        ],
    ] {
        assert!(starts(&resources), "{resources:?}");
    }
}

#[test]
fn a_dose_that_was_not_given_or_a_supportive_drug_starts_nothing() {
    let mcode = json!({"profile": ["http://hl7.org/fhir/us/mcode/StructureDefinition/mcode-cancer-related-medication-administration"]});
    let version = |number: &str| given(10, CARBOPLATIN).id("d").with("meta", json!({"versionId": number}));
    for resources in [
        vec![given(10, CARBOPLATIN).with("status", "not-done")],
        vec![version("2").with("status", "entered-in-error"), version("1")],
        vec![given(10, "L03AA13").with("meta", mcode.clone())],
        vec![of(named(RXNORM, "26225", "ondansetron")).with("meta", mcode.clone())],
        vec![of(concept("urn:hot", "4")).with("meta", mcode)],
        vec![of(named(YJ, "3311401A3111", "カルボプラチン希釈用生理食塩液"))],
        vec![of(concept(YJ, "4223701M1037"))],
        vec![of(json!({"text": "Methotrexate 2.5 mg"}))],
    ] {
        assert!(!starts(&resources), "{resources:?}");
    }
}

#[test]
fn an_order_a_dispensing_or_a_statement_is_a_dose_only_of_an_oral_drug() {
    let capecitabine = || prescribed(10, YJ, "4223005F1022");
    let other = |kind, status, key| {
        capecitabine().without("authoredOn").with("resourceType", kind).with("status", status).with(key, date(10))
    };
    let by_route =
        |route| prescribed(10, ATC, "L01AA01").with("dosageInstruction", json!([{"route": {"text": route}}]));
    for (resource, is_a_dose) in [
        (capecitabine(), true),
        (prescribed(10, ATC, "L01BC06"), true),
        (other("MedicationDispense", "completed", "whenHandedOver"), true),
        (other("MedicationStatement", "active", "effectiveDateTime"), true),
        (by_route("Oral route"), true),
        (by_route("Intravenous"), false),
        (prescribed(10, ATC, CARBOPLATIN), false),
        (capecitabine().with("intent", "plan"), false),
        (capecitabine().with("status", "cancelled"), false),
        (capecitabine().with("doNotPerform", true), false),
        (other("MedicationStatement", "not-taken", "effectiveDateTime"), false),
    ] {
        assert_eq!(starts(std::slice::from_ref(&resource)), is_a_dose, "{resource:?}");
    }
}
