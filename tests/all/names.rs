//! What a result measures, by SNOMED CT, by NPU and by its name.

use serde_json::{Value, json};

use crate::support::attention::alerts;
use crate::support::*;

fn under(code: Value, value: &str, unit: &str) -> Observation {
    coded(code).with("valueQuantity", quantity(value, unit))
}

fn named(text: &str, value: &str, unit: &str) -> Observation {
    under(json!({"text": text}), value, unit)
}

fn both(first: (&str, &str), second: (&str, &str)) -> Value {
    json!({"coding": [{"system": first.0, "code": first.1}, {"system": second.0, "code": second.1}]})
}

#[test]
fn snomed_ct_and_npu_codes_name_analytes() {
    assert_eq!(v5("Anemia", &[under(concept(SNOMED, "1022431000000105"), "79", "g/L")]), "3/3");
    assert_eq!(v5("Platelet", &[under(concept(SNOMED, "61928009"), "20", "10*9/L")]), "4/4");
    assert_eq!(v6("Hyperglycemia", &[under(concept(SNOMED, "1003141000000105"), "11", "mmol/L")]), "2/2");
    for system in ["http://npu-terminology.org", "urn:oid:1.2.208.176.2.1"] {
        assert_eq!(v5("Neutrophil", &[under(concept(system, "NPU02902"), "0.4", "10^9/L")]), "4/4");
    }
}

#[test]
fn a_code_that_names_no_specimen_yields_to_one_that_does() {
    let sodium = (SNOMED, "25197003");
    assert_eq!(v5("Hyponatremia", &[under(concept(sodium.0, sodium.1), "118", "mmol/L")]), "4/4");
    assert_eq!(v5("", &[under(both(sodium, (LOINC, "2955-3")), "118", "mmol/L")]), "- unmapped-code");
    let of_urine = under(concept(sodium.0, sodium.1), "118", "mmol/L").range("40", "220");
    assert_eq!(v5("Hyponatremia", &[of_urine]), "- unknown-specimen");
    // Ionised calcium under 0.8 mmol/L is grade 4, though SNOMED CT's code is for the total.
    assert_eq!(
        v5("Hypocalcemia", &[under(both((SNOMED, "1000691000000101"), (LOINC, "1995-0")), "0.7", "mmol/L")]),
        "4/4"
    );
}

#[test]
fn a_second_coding_or_a_word_that_contradicts_the_first_leaves_it_ungraded() {
    let saturation = |code| [under(code, "68", "%")];
    let local = |display| json!({"coding": [{"system": LOINC, "code": "2708-6"}, {"system": "urn:lab", "code": "7", "display": display}]});
    for code in [
        both((LOINC, "2711-0"), (LOINC, "2708-6")),
        both((SNOMED, "431314004"), (LOINC, "19224-5")),
        local("O2 sat, venous"),
        local("静脈血酸素飽和度"),
    ] {
        assert_eq!(v5("Hypoxia", &saturation(code.clone())), "- conflicting-codes", "{code}");
        assert_eq!(alerts(&saturation(code)), [""; 0]);
    }
    for code in [both((LOINC, "2708-6"), (LOINC, "20564-1")), local("Peripheral capillary oxygen saturation")] {
        assert_eq!(v5("Hypoxia", &saturation(code)), "2/3 needs-clinical-finding");
    }
    assert_eq!(
        v5("Hypoglycemia", &[under(both((LOINC, "2345-7"), (LOINC, "2342-4")), "25", "mg/dL")]),
        "- conflicting-codes"
    );
    let urate = json!({"coding": [{"system": LOINC, "code": "3084-1"}], "text": "尿酸"});
    assert_eq!(v5("Hyperuricemia", &[under(urate, "4", "mg/dL")]), "0/0");
}

#[test]
fn a_dangerous_value_under_codes_that_conflict_is_still_shown_to_someone() {
    let count = |value| alerts(&[under(both((LOINC, "777-3"), (SNOMED, "1022541000000102")), value, "10*9/L")]).len();
    assert_eq!([count("8"), count("90")], [1, 0]);
}

#[test]
fn a_test_is_known_by_its_exact_name_with_a_unit_that_fits() {
    for name in [
        "PLT",
        "plt.",
        "Platelet Count",
        "ＰＬＴ",
        "血小板数",
        "血小板数(PLT)",
        "Platelets, blood",
        "Platelet count (automated)",
    ] {
        assert_eq!(v5("Platelet", &[named(name, "38", "K/uL")]), "3/3 matched-by-text", "{name}");
    }
    let local = json!({"coding": [{"system": "urn:lab", "code": "0021", "display": "AST(GOT)"}]});
    assert_eq!(v5("Aspartate", &[under(local, "900", "U/L").range("10", "40")]), "4/4 matched-by-text");
    assert_eq!(v6("Hyperglycemia", &[named("空腹時血糖", "200", "mg/dL")]), "2/2 matched-by-text");
    let differential = [named("白血球数", "2000", "/μL"), named("好中球", "40", "%")];
    assert_eq!(v5("Neutrophil", &differential), "3/3 derived-value matched-by-text");
    for (name, unit) in [
        ("Platelet volume", "K/uL"),
        ("Platlets", "K/uL"),
        ("AST/ALT", "U/L"),
        ("Hemoglobin", "%"),
        ("Hemoglobin A1c", "g/dL"),
        ("Direct bilirubin", "mg/dL"),
        ("Urine protein", "mg/dL"),
    ] {
        assert_eq!(v5("", &[named(name, "7", unit)]), "- unmapped-code", "{name}");
    }
    // Free hemoglobin in plasma, by its code.
    let coded_otherwise = json!({"coding": [{"system": LOINC, "code": "721-1"}], "text": "Hemoglobin"});
    assert_eq!(v5("", &[under(coded_otherwise, "7", "g/dL")]), "- unmapped-code");
    assert_eq!(v5("Platelet", &[named("PLT", "8", "")]), "- unknown-unit");
}

#[test]
fn a_name_that_leaves_the_specimen_open_needs_a_range_or_a_word_to_settle_it() {
    let sodium = |name| named(name, "118", "mmol/L");
    for settled in [
        sodium("Sodium").range("135", "145"),
        sodium("Serum sodium"),
        sodium("血清Na"),
        sodium("Na").with("specimen", json!({"display": "Plasma"})),
    ] {
        assert_eq!(v5("Hyponatremia", &[settled]), "4/4 matched-by-text");
    }
    for (term, open) in [
        ("Hyponatremia", sodium("Sodium")),
        ("Hyponatremia", sodium("Sodium").range("40", "220")),
        ("Hypoglycemia", named("Glucose", "45", "mg/dL").range("50", "80")),
        ("Acidosis", named("pH", "6.0", "").range("6", "8")),
        ("White", named("WBC", "250", "/uL")),
        ("White", named("WBC", "0.2", "10*9/L").range("0", "0.5")),
        ("Hypoxia", named("Oxygen saturation", "68", "%")),
    ] {
        assert_eq!(v5(term, std::slice::from_ref(&open)), "- unknown-specimen", "{open:?}");
    }
    assert_eq!(v5("White", &[named("WBC", "1.6", "10*9/L")]), "3/3 matched-by-text");
    let of_urine = sodium("Sodium").range("135", "145").with("specimen", json!({"display": "Urine"}));
    assert_eq!(v5("", &[of_urine]), "- unmapped-code");
    // It may be blood, so it does not pass in silence, unless its own range calls it normal.
    assert_eq!([alerts(&[sodium("Sodium")]).len(), alerts(&[sodium("Sodium").range("40", "220")]).len()], [1, 0]);
}

#[test]
fn a_blood_pressure_may_be_one_value() {
    let pressure = |key, value: Value| v5("Hypertension", &[coded(concept(LOINC, "85354-9")).with(key, value)]);
    assert_eq!(pressure("valueString", json!("128/104")), "3/3 only-possible-unit");
    assert_eq!(pressure("valueString", json!("172 / 74 mmHg")), "3/3");
    assert_eq!(pressure("valueString", json!("１７２／１０４ (sitting)")), "3/3 only-possible-unit");
    assert_eq!(pressure("valueQuantity", json!({"value": "110/70", "unit": "mm[Hg]"})), "0/0");
    assert_eq!(
        pressure("valueRatio", json!({"numerator": quantity("23", "kPa"), "denominator": quantity("12", "kPa")})),
        "3/3"
    );
    assert_eq!(pressure("valueString", json!("23/12")), "- unknown-unit");
    assert_eq!(pressure("valueString", json!("80/120")), "- unreadable-value");
    let by_name = coded(json!({"text": "血圧"})).with("valueString", "172/104 mmHg");
    assert_eq!(v5("Hypertension", &[by_name]), "3/3 matched-by-text");
}

#[test]
fn unmapped_codes_are_listed_with_suggestions_as_a_table_that_maps_them() {
    let local =
        |code: &str, display: &str| json!({"coding": [{"system": "urn:lab", "code": code, "display": display}]});
    let results = [
        under(local("K", "K-ion"), "2.4", "mmol/L"),
        under(local("K", "K-ion"), "4.4", "mmol/L"),
        under(local("17", "Creatinine enzymatic"), "0.9", "mg/dL").range("0.6", "1.2"),
        under(local("18", "Bilirubin direct"), "0.2", "mg/dL").range("0", "0.3"),
        under(json!({"coding": [{"system": LOINC, "code": "2350-7"}], "text": "Glucose"}), "100", "mg/dL"),
        named("Sodium", "118", "mmol/L"),
        platelets("20"),
    ];
    let folder = Folder::new();
    folder.write(
        "in.json",
        json!(Vec::from_iter((0..).zip(results).map(|(at, one)| one.id(&format!("o{at}")).0))).to_string(),
    );
    let table = folder.run("grade in.json --emit unmapped").succeeded().out;
    let expected = "system,code,target,display,unit,count
urn:lab,K,potassium,K-ion,mmol/L,2
http://loinc.org,2350-7,,Glucose,mg/dL,1
text,Sodium,sodium,Sodium,mmol/L,1
urn:lab,17,creatinine,Creatinine enzymatic,mg/dL,1
urn:lab,18,,Bilirubin direct,mg/dL,1
";
    assert_eq!(table, expected);
    folder.write("codes.csv", table);
    let output = folder.run("grade in.json --codes codes.csv --format ndjson").succeeded();
    let worst: Vec<_> =
        output.rows().into_iter().filter(|row| row["grade"] == 4).map(|row| row["term"].clone()).collect();
    assert_eq!(worst, ["Hypokalemia", "Hyponatremia", "Platelet count decreased"]);
    assert!(
        output.err.contains("for want of a target: 2 codes") && !output.err.contains("is not used"),
        "{}",
        output.err
    );
}

#[test]
fn a_specimens_type_rules_out_blood_whether_it_is_contained_or_referenced() {
    for kind in [json!({"text": "Cerebrospinal fluid"}), concept(SNOMED, "258450006"), json!({"text": "胆汁"})] {
        let specimen = json!({"resourceType": "Specimen", "id": "s", "type": kind});
        let glucose = |reference: &str| lab("2345-7", "25", "mg/dL").with("specimen", json!({"reference": reference}));
        let contained = [glucose("#s").with("contained", json!([specimen]))];
        for course in [&contained[..], &[Observation(specimen), glucose("Specimen/s")]] {
            assert_eq!(v5("Hypoglycemia", course), "- conflicting-codes");
            assert_eq!(alerts(course).len(), 1, "were it blood, it would be grade 4");
        }
    }
    let serum = Observation(json!({"resourceType": "Specimen", "id": "s", "type": concept(SNOMED, "119364003")}));
    let glucose = lab("2345-7", "25", "mg/dL").with("specimen", json!({"reference": "Specimen/s"}));
    assert_eq!(v5("Hypoglycemia", &[serum, glucose]), "4/4");
}

#[test]
fn a_name_is_not_taken_for_blood_where_something_else_says_otherwise() {
    let count = || named("Neutrophil count", "0.1", "10*9/L");
    assert_eq!(v5("", &[count().with("bodySite", json!({"text": "Pleural cavity"}))]), "- unmapped-code");
    assert_eq!(v5("", &[count().with("category", json!([{"text": "Body fluid"}]))]), "- unmapped-code");
    let of_unknown_type = || {
        let specimen = json!({"resourceType": "Specimen", "id": "s", "type": {"text": "Aspirate"}});
        count().with("specimen", json!({"reference": "#s"})).with("contained", json!([specimen]))
    };
    assert_eq!(v5("Neutrophil", &[of_unknown_type()]), "- unknown-specimen");
    assert_eq!(v5("Neutrophil", &[of_unknown_type().range("1.8", "7.7")]), "4/4 matched-by-text");
}

#[test]
fn a_text_that_names_a_fraction_contradicts_the_code_of_the_whole() {
    let texted = |code, text| json!({"coding": [{"system": LOINC, "code": code}], "text": text});
    assert_eq!(
        v5("Hypocalcemia", &[under(texted("2000-8", "Ionized calcium"), "1.2", "mmol/L")]),
        "- conflicting-codes"
    );
    assert_eq!(
        v5("Blood bilirubin", &[under(texted("1975-2", "直接ビリルビン"), "0.3", "mg/dL")]),
        "- conflicting-codes"
    );
    let of_two = [under(both((LOINC, "2823-3"), (LOINC, "2828-2")), "7.5", "mmol/L")];
    assert_eq!((v5("Hyperkalemia", &of_two).as_str(), alerts(&of_two).len()), ("- conflicting-codes", 1));
}

#[test]
fn a_meters_lo_alerts_under_a_name_alone() {
    assert_eq!(alerts(&[coded(json!({"text": "Glucose"})).with("valueString", "LO")]).len(), 1);
    assert_eq!(
        alerts(&[coded(json!({"text": "Potassium"})).with("interpretation", json!([{"text": "Critically high"}]))])
            .len(),
        1
    );
    assert_eq!(alerts(&[coded(json!({"text": "Glucose"})).with("valueString", "negative")]).len(), 0);
}
