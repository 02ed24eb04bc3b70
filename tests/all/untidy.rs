//! Values, ranges and flags in the forms that laboratories' systems give them.

use serde_json::{Value, json};
use toxgrade::Version;

use crate::support::attention::{alerts, potassium};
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

fn with_range(observation: Observation, text: &str) -> Observation {
    observation.with("referenceRange", json!([{"text": text}]))
}

#[test]
fn a_ranges_text_is_read_in_its_many_forms() {
    let forms = "7 U/L - 40 U/L|7U/L-40U/L|7 U.L-1 - 40 U.L-1|< OR = 40|<or=40|0-<40|>=7 and <=40|7以上40以下|Normal: 7-40|Ref. range: 7—40|[7;40]|-40|～40|40 or less|7 to 40 IU/L|M: 7-40, F: 7-25|男 7～40 女 7～25";
    for text in forms.split('|') {
        // Grade 2 begins above 3 x ULN.
        let alt = |value| v5("Alanine", &[with_range(lab("1742-6", value, "U/L"), text).of("man")]);
        assert_eq!([alt("120"), alt("121")], ["1/1", "2/2"], "{text}");
    }
    assert_eq!(v5("Alanine", &[with_range(lab("1742-6", "76", "U/L"), "M: 7-40, F: 7-25").of("woman")]), "2/2");
    for text in [">or=60", "> OR = 60", "60-", "60～", "GE 60", ">=60 mL/min/1.73 m2", ">60 mL.min-1"] {
        assert_eq!(v5("Chronic kidney", &[with_range(lab("62238-1", "75", "mL/min"), text)]), "0/0", "{text}");
    }
    for text in ["3,300-8,600", "3 300 - 8 600"] {
        let count = |value| v5("White", &[with_range(lab("6690-2", value, "/uL"), text)]);
        assert_eq!([count("3300"), count("3299")], ["0/0", "1/1"], "{text}");
    }
}

#[test]
fn a_range_that_cannot_be_read_says_so_and_a_blank_one_does_not() {
    let anemia = |text| v5("Anemia", &[with_range(lab("718-7", "12.5", "g/dL"), text)]);
    for text in ["see below", "13", "adults 13-17, children 11-15", "13-17 furlongs", "1.3-1.7"] {
        assert_eq!(anemia(text), "0/1 no-reference-range unreadable-range", "{text}");
    }
    for text in ["", "-", "N/A", "0-0"] {
        assert_eq!(anemia(text), "0/1 no-reference-range", "{text}");
    }
    assert_eq!(v5("Proteinuria", &[with_range(valued("20454-5", "valueString", json!("1+")), "Negative")]), "1/1");
    // Held against a range in g/dL, 125 g/L would be far above its ULN.
    assert_eq!(v5("Hemoglobin increased", &[lab("718-7", "125", "g/L").range("12", "16")]), "0/0");
}

#[test]
fn a_value_without_a_unit_is_graded_only_where_its_range_fits_one_scale() {
    let bare = |term, loinc, value, (low, high)| v5(term, &[lab(loinc, value, "").range(low, high)]);
    assert_eq!(bare("Platelet", "777-3", "38", ("150", "400")), "3/3 unit-from-range");
    assert_eq!(bare("Platelet", "777-3", "3.8", ("15.8", "34.8")), "3/3 unit-from-range");
    assert_eq!(bare("Anemia", "718-7", "7.5", ("12", "16")), "3/3 unit-from-range");
    assert_eq!(bare("Anemia", "718-7", "7.5", ("8.3", "10.5")), "1/1 unit-from-range");
    assert_eq!(bare("Hypoglycemia", "2345-7", "2.0", ("3.9", "5.5")), "3/3 unit-from-range");
    assert_eq!(bare("Fever", "8310-5", "103", ("97", "99")), "2/2 unit-from-range");
    // In mg/dL or in mEq/L; on no scale at all; and with nothing to go by.
    assert_eq!(bare("Hypomagnesemia", "19123-9", "0.8", ("1.5", "2.3")), "- unknown-unit");
    assert_eq!(bare("Platelet", "777-3", "38", ("50", "90")), "- unknown-unit");
    assert_eq!(bare("Chronic kidney", "33914-3", "27", ("", "")), "- unknown-unit");
}

#[test]
fn a_value_and_a_range_that_are_both_in_another_unit_are_implausible() {
    for (term, loinc, value, unit, low, high) in [
        ("Neutrophil", "751-8", "3.4", "/uL", "1.8", "7.7"),
        ("Lymphocyte count decreased", "731-0", "1.4", "/uL", "1.0", ""),
        ("Platelet", "777-3", "22", "10*3/uL", "15.8", "34.8"),
        ("Anemia", "718-7", "13.5", "g/L", "12", "16"),
        ("Hypoglycemia", "2345-7", "5.1", "mg/dL", "3.9", "5.5"),
        ("Hypocalcemia", "17861-6", "2.3", "mg/dL", "2.1", "2.6"),
        ("Hypomagnesemia", "19123-9", "0.8", "mg/dL", "0.7", "1.0"),
        ("Creatinine", "2160-0", "80", "mg/dL", "60", "110"),
        ("Hypoalbuminemia", "1751-7", "4.0", "g/L", "3.5", "5.0"),
        ("Hypertriglyceridemia", "2571-8", "120", "mmol/L", "0", "149"),
    ] {
        assert_eq!(v5(term, &[lab(loinc, value, unit).range(low, high)]), "- implausible-value", "{term}");
    }
    // Only the range is in another unit; and a newborn's range is merely unusual.
    assert_eq!(v5("Neutrophil", &[lab("751-8", "400", "/uL").range("1.8", "7.7")]), "4/4");
    assert_eq!(v5("Blood bilirubin", &[lab("1975-2", "13", "mg/dL").range("1", "12").of("child")]), "1/1");
}

#[test]
fn a_zero_is_implausible_where_no_analyser_reports_one() {
    for (term, loinc, unit) in [
        ("Hypoglycemia", "2345-7", "mmol/L"),
        ("Hypomagnesemia", "19123-9", "mg/dL"),
        ("Fibrinogen", "3255-7", "g/L"),
        ("Chronic kidney", "33914-3", "mL/min"),
        ("Alanine", "1742-6", "U/L"),
    ] {
        assert_eq!(v5(term, &[lab(loinc, "0", unit)]), "- implausible-value", "{term}");
    }
    assert_eq!(v5("Hypoglycemia", &[lab("2345-7", "<10", "mg/dL")]), "4/4");
    assert_eq!(v5("Neutrophil", &[lab("751-8", "0", "/uL").range("1800", "7700")]), "4/4");
}

#[test]
fn a_segmented_count_keeps_its_range_and_a_percentage_does_not() {
    assert_eq!(v5("Neutrophil", &[lab("768-2", "1.7", "10*3/uL").range("1.6", "8")]), "0/0 derived-value");
    let differential = [lab("6690-2", "5", "10*3/uL"), lab("770-8", "60", "%").range("40", "70")];
    assert_eq!(v5("Neutrophil", &differential), "0/0 derived-value");
}

fn flagged(observation: Observation, flag: &str) -> Observation {
    let system = "http://terminology.hl7.org/CodeSystem/v3-ObservationInterpretation";
    observation.with("interpretation", json!([concept(system, flag)]))
}

#[test]
fn the_laboratorys_flag_stands_in_for_a_missing_range() {
    let grades = |term, observation| v5(term, &[observation])[..3].to_owned();
    let hemoglobin = || lab("718-7", "12.5", "g/dL");
    assert_eq!(v5("Anemia", &[flagged(hemoglobin(), "L")]), "1/1 no-reference-range limit-from-flag");
    assert_eq!(v5("Anemia", &[flagged(hemoglobin(), "N")]), "0/0 limit-from-flag");
    assert_eq!(grades("Anemia", hemoglobin().with("interpretation", json!([{"text": "Low"}]))), "1/1");
    assert_eq!(grades("Alanine", flagged(lab("1742-6", "45", "U/L"), "H")), "1/1");
    assert_eq!(grades("Alanine", flagged(lab("1742-6", "45", "U/L").of("child"), "N")), "0/0");
    assert_eq!(grades("Chronic kidney", flagged(lab("33914-3", ">60", "mL/min"), "N")), "0/0");
    // A range outranks it, and so does a fixed cut.
    assert_eq!(v5("Anemia", &[flagged(hemoglobin().range("12", "16"), "L")]), "0/0");
    assert_eq!(v5("Platelet", &[flagged(lab("777-3", "20", "10*9/L"), "N")]), "4/4");
    // Not believed: a default `N` far out, a local code, and a flag that says no side.
    assert_eq!(grades("Alanine", flagged(lab("1742-6", "1400", "U/L"), "N")), "4/4");
    assert_eq!(grades("Alanine", flagged(lab("1742-6", "1400", "U/L").of("child"), "N")), "4/4");
    assert_eq!(grades("Anemia", hemoglobin().with("interpretation", json!([concept("urn:lab", "N")]))), "0/1");
    assert_eq!(grades("Anemia", flagged(hemoglobin(), "A")), "0/1");
}

#[test]
fn a_range_that_is_a_placeholder_or_that_the_flag_belies_hides_nothing() {
    // 900 U/L is over 5 times any adult's upper limit.
    for high in ["999", "9999", "999.9"] {
        assert!(
            row_by(grader(Version::V5), "Alanine", &[lab("1742-6", "900", "U/L").range("0", high)]).grade >= Some(3)
        );
    }
    let bilirubin = || lab("1975-2", "15", "mg/dL").range("0", "21");
    assert!(row_by(grader(Version::V5), "Blood bilirubin", &[bilirubin().interpreted("H")]).grade >= Some(3));
    assert_eq!(
        v5("Blood bilirubin", &[bilirubin()]),
        "- implausible-value",
        "the range is in umol/L, and the value may be"
    );
    assert_eq!(v5("Hyperkalemia", &[potassium("5.1").range("3.5", "5.1").interpreted("H")]), "0/0");
}

#[test]
fn a_quantity_whose_code_and_unit_differ_in_size_is_not_graded() {
    let glucose = |unit| {
        [coded(concept(LOINC, "2345-7")).with("valueQuantity", json!({"value": 25, "code": "mmol/L", "unit": unit}))]
    };
    assert_eq!(
        (v5("Hypoglycemia", &glucose("mg/dL")).as_str(), alerts(&glucose("mg/dL")).len()),
        ("- unknown-unit", 1)
    );
    assert_eq!(v5("Hypoglycemia", &glucose("mmol/l")), "0/0");
}
