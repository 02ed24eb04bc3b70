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
        vec![of(json!({"text": "【般】カルボプラチン"}))],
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

/// An ALT of 130 is over 3 times the limit, and so grade 2.
fn alerts_on(day: i32, dose: Observation) -> Vec<String> {
    ward(&[dose], &[alt(9, "20"), alt(day, "130")]).list("--emit alerts --codes codes.csv", "grade")
}

#[test]
fn a_checkpoint_inhibitor_has_a_liver_test_flagged_from_grade_2_for_180_days() {
    for dose in [
        given(10, NIVOLUMAB),
        given(10, "L01FF12"),
        given(10, "L01FY02"),
        given(10, "L01XC18"),
        injected(10, "4291427A3024"),
        of(concept(RXNORM, "1547545")),
        of(named(RXNORM, "1657751", "4 ML pembrolizumab 25 MG/ML Injection [Keytruda]")),
        of(named("http://medis.or.jp/CodeSystem/master-HOT9", "126643101", "オプジーボ点滴静注240mg")),
        of(json!({"text": "生理食塩液100mL+(劇)オプジーボ240mg"})),
        of(json!({"text": "Inj. Nivolumab (no premedication)"})),
        administration(10)
            .with("medicationReference", json!({"reference": "Medication/gone", "display": "キイトルーダ"})),
        given(10, NIVOLUMAB).with("resourceType", "MedicationStatement"),
        given(10, NIVOLUMAB).at("2025-12"),
        given(10, NIVOLUMAB).with("resourceType", "MedicationStatement").with("status", "active").at("2024-06-01"),
        of(concept("urn:hot", "1")),
        of(concept("urn:hot", "3")),
    ] {
        assert_eq!(alerts_on(30, dose.clone()), ["2"], "{dose:?}");
    }
    assert_eq!([10, 190, 191].map(|day| alerts_on(day, given(10, NIVOLUMAB)).len()), [0, 1, 0]);
    assert_eq!(alerts_on(30, given(10, CARBOPLATIN)), [""; 0]);
    assert_eq!(alerts_on(30, given(10, NIVOLUMAB).with("status", "not-done")), [""; 0]);
}

#[test]
fn a_raised_troponin_is_flagged_for_review_after_a_checkpoint_inhibitor_alone() {
    let troponin = [taken(30, lab("10839-9", "0.06", "ng/mL").range("0", "0.04"))];
    let alerts = |drug| ward(&[given(10, drug)], &troponin).list("--emit alerts", "watch review");
    assert_eq!((alerts(NIVOLUMAB), alerts(CARBOPLATIN)), (vec!["checkpoint-troponin true".to_owned()], vec![]));
}

#[test]
fn a_site_can_make_a_class_and_have_thresholds_and_watches_depend_on_it() {
    let mappings = r#"
        drug_class.platinum = { days = 30, codes = ["atc|L01XA*"], thresholds.platelet-count-decreased = { flag_from = 2, write_from = 1 } }
        watch.low-magnesium = { name = "Low", when = ["magnesium < 1.5 mg/dL"], on = ["platinum"] }
        term.alanine-aminotransferase-increased.flag_from = 1"#;
    let list = |dose, results: &[Observation], options: &str, columns| {
        let ward = ward(&[dose], results);
        ward.0.write("site.toml", mappings);
        ward.list(&format!("--mappings site.toml --policy care {options}"), columns)
    };
    let results = [taken(20, platelets("60")), taken(21, lab("19123-9", "1.1", "mg/dL"))];
    assert_eq!(
        list(injected(10, "4291403A1088"), &results, "--emit alerts", "grade watch"),
        ["2 -", "2 low-magnesium"]
    );
    assert_eq!(list(given(10, NIVOLUMAB), &results, "--emit alerts", "grade"), [""; 0]);
    let events = |drug| list(given(10, drug), &[taken(20, platelets("100"))], "--emit episodes", "worst_grade").len();
    assert_eq!([CARBOPLATIN, NIVOLUMAB].map(events), [1, 0]);
    assert_eq!(list(given(10, NIVOLUMAB), &[alt(20, "50")], "--emit alerts", "grade"), ["1"]);
}

#[test]
fn what_may_be_a_dose_and_is_not_counted_gets_a_note_and_its_code_is_listed() {
    let missing = administration(10).with("medicationReference", json!({"reference": "Medication/gone"}));
    let records = [
        of(named("urn:hot", "77", "治験薬A")),
        missing,
        given(10, NIVOLUMAB).without("effectiveDateTime"),
        given(10, "A04AA05"),
    ];
    let ward = ward(&records, &[alt(30, "130")]);
    let notes = ward.run("grade").err;
    for cause in [
        "the drug is not known",
        "the Medication that it refers to",
        "it is of an anticancer drug, and has no readable day",
    ] {
        assert!(notes.contains(&format!("1 medication record not counted as a dose: {cause}")), "{notes}");
    }
    assert_eq!(ward.list("--emit unmapped", "system code display"), ["urn:hot 77 治験薬A"]);
}

#[test]
fn a_regimens_checkpoint_inhibitor_is_in_force_though_only_its_other_drug_is_on_record() {
    let ward = Ward::new(&["2026-01-05,,BOTH"], &[given(5, CARBOPLATIN), alt(30, "130")]);
    ward.0.write("regimens.csv", "regimen,kind,value,days\nBOTH,drug,carboplatin,\nBOTH,drug,nivolumab,");
    assert_eq!(ward.list("--emit alerts", "grade"), ["2"]);
}

#[test]
fn an_order_in_xml_is_read_as_one_in_json() {
    let starts = |do_not_perform| {
        let ward = ward(&[], &[taken(9, platelets("60"))]);
        let order = format!(
            r#"<MedicationRequest xmlns="http://hl7.org/fhir"><status value="active"/><doNotPerform value="{do_not_perform}"/>
            <medicationCodeableConcept><text value="capecitabine"/></medicationCodeableConcept>
            <subject><reference value="Patient/p"/></subject><authoredOn value="2026-01-10"/></MedicationRequest>"#
        );
        ward.0.write("order.xml", order);
        ward.list("--emit episodes order.xml", "onset").is_empty()
    };
    assert_eq!([false, true].map(starts), [true, false]);
}
