//! Specimens that are haemolysed or clotted, and modifiers that we do not know.

use serde_json::json;

use crate::support::attention::*;
use crate::support::*;

const DOUBTFUL: &str = "0/3 doubtful-specimen";

#[test]
fn a_marked_result_proves_nothing_in_the_way_that_it_errs() {
    for (term, loinc, value, unit, limit, ceiling) in [
        ("Hyperkalemia", "2823-3", "6.5", "mmol/L", "5.1", 3),
        ("Aspartate", "1920-8", "130", "U/L", "40", 2),
        ("Alanine", "1742-6", "900", "U/L", "40", 4),
        ("Blood lactate", "2532-0", "900", "U/L", "220", 1),
        ("CPK", "2157-6", "600", "U/L", "200", 2),
        ("Hypermagnesemia", "19123-9", "3.5", "mg/dL", "2.4", 3),
        ("Hyperphosphatemia", "2777-1", "6", "mg/dL", "4.5", 1),
    ] {
        let result = lab(loinc, value, unit).range("", limit);
        assert_eq!(v5(term, &[result.clone().noted("Hemolyzed")]), format!("0/{ceiling} doubtful-specimen"));
        assert_eq!(v5(term, &[result.noted("Clotted")]), format!("{ceiling}/{ceiling}"));
    }
    assert_eq!(v5("Platelet", &[platelets("40").noted("Platelet clumps seen")]), DOUBTFUL);
    assert_eq!(v5("Platelet", &[platelets("40").noted("Hemolyzed")]), "3/3");
    assert_eq!(v5("Hypokalemia", &[potassium("2.4").noted("Hemolyzed")]), "4/4");
    assert_eq!(v5("Anemia", &[hemoglobin("7").noted("Hemolyzed")]), "3/3");
    assert_eq!(episodes("", &[potassium("6.5").noted("溶血")]), NONE);
}

#[test]
fn it_alerts_for_review_if_its_ceiling_would_be_flagged() {
    assert_eq!(alerts(&[potassium("6.1").noted("溶血")]), ["o0 flagged 0/3 review"]);
    assert_eq!(alerts(&[potassium("6.0").noted("溶血")]), NONE);
    assert_eq!(alerts(&[platelets("5").noted("凝集あり")]), ["o0 flagged 0/4 critical-platelets review"]);
    assert_eq!(
        alerts(&[potassium("6.2"), potassium("7.5").noted("溶血").on(16)]),
        ["o0 flagged 3/3", "o1 flagged 0/4 review"]
    );
    assert_eq!(
        alerts(&[potassium("7.5").noted("溶血"), potassium("6.2").on(16)]),
        ["o0 flagged 0/4 review", "o1 worsened 3/3"]
    );
    assert_eq!(flags(&[potassium("7.5").noted("溶血"), potassium("4.2").on(16)]), NONE);
}

#[test]
fn it_clears_nothing_and_is_no_baseline() {
    for crisis in ["2.4", "7.5"] {
        let course = [potassium(crisis), potassium("4.0").noted("Hemolyzed").on(16)];
        assert_eq!((flags(&course).len(), episodes("Hy", &course)), (1, vec!["15.. 4>4 Ongoing".to_owned()]));
    }
    let alt = |value| lab("1742-6", value, "U/L").range("", "40");
    assert_eq!(v5("Alanine", &[alt("300").noted("Hemolyzed").on(9), alt("300")]), "3/3");
}

#[test]
fn comments_as_laboratories_write_them() {
    let is_doubtful = |note: &str| {
        [v5("Hyperkalemia", &[potassium("6.5").noted(note)]), v5("Platelet", &[platelets("40").noted(note)])]
            .contains(&DOUBTFUL.to_owned())
    };
    for mark in [
        "MODERATELY HEMOLYZED SPECIMEN.",
        "Haemolysed - no redraw possible",
        "Not valid due to hemolysis",
        "Hemolysis: 2+",
        "NO CLOT. SLIGHT HEMOLYSIS.",
        "CHECKED FOR CLOT - CLOT PRESENT",
        "Not lipemic, hemolyzed",
        "Hemolysis - moderate",
        "Hemolysis 0.5 g/L",
        "Hemolyzed specimen",
        "溶血あり",
        "弱溶血(+)",
        "ＥＤＴＡ凝集の疑い",
        "検体凝固",
        "乳びなし、溶血",
    ] {
        assert!(is_doubtful(mark), "{mark}");
    }
    for denial in [
        "NOT HEMOLYZED",
        "NO CLOT",
        "CHECKED FOR CLOT",
        "Non-hemolyzed",
        "unhemolyzed",
        "No evidence of hemolysis",
        "NO CLOTS OR PLATELET CLUMPS SEEN",
        "Hemolysis index: none",
        "Hemolysis (none)",
        "Clumps not seen",
        "No gross hemolysis",
        "No icterus, lipemia or hemolysis",
        "Hemolysis: -",
        "溶血 -",
        "溶血・乳びなし",
        "Clot check negative",
        "No evidence of EDTA-induced clumping",
        "凝集は確認されず",
        "凝集(ー)",
        "Previous sample hemolyzed",
        "播種性血管内凝固",
        "溶血性尿毒症症候群疑い",
        "Clot activator tube",
        "Changed clothes",
        "Hemolytic anemia",
        "溶血なし",
        "溶血(－)",
        "凝集は認めず",
        "溶血・凝集なし",
        "非溶血",
        "抗凝固薬を内服中",
        "溶血性貧血の既往",
    ] {
        assert!(!is_doubtful(denial), "{denial}");
    }
    assert_eq!(
        v5("Platelet", &[platelets("0").without("valueQuantity").with("valueString", "40 K/uL.  Clumped.")]),
        DOUBTFUL
    );
}

#[test]
fn the_mark_may_be_on_the_specimen_however_that_is_named() {
    let specimen = |code| {
        let condition = [concept("http://terminology.hl7.org/CodeSystem/v2-0493", code)];
        json!({"resourceType": "Specimen", "id": "s", "identifier": [{"system": "urn:lab", "value": "7"}], "condition": condition})
    };
    let high = |reference| potassium("6.5").with("specimen", reference);
    for (code, expected) in [("HEM", DOUBTFUL), ("COOL", "3/3")] {
        for reference in
            [json!({"reference": "Specimen/s"}), json!({"identifier": {"system": "urn:lab", "value": "7"}})]
        {
            assert_eq!(v5("Hyperkalemia", &[Observation(specimen(code)), high(reference)]), expected);
        }
        let contained = high(json!({"reference": "#s"})).with("contained", json!([specimen(code)]));
        assert_eq!(v5("Hyperkalemia", std::slice::from_ref(&contained)), expected);
        assert_eq!(v5("Hyperkalemia", &[contained, high(json!({"reference": "Specimen/s"}))]), "3/3");
        let entries = json!([{"fullUrl": "urn:uuid:1", "resource": specimen(code)}, {"resource": high(json!({"reference": "urn:uuid:1"})).0}]);
        assert_eq!(v5("Hyperkalemia", &[Observation(json!({"resourceType": "Bundle", "entry": entries}))]), expected);
    }
}

#[test]
fn a_modifier_extension_is_a_mark_or_else_unknown_and_hides_no_flag() {
    let modified = |value, extension| potassium(value).with("modifierExtension", json!([extension]));
    for (extension, expected) in [
        (json!({"url": "https://lab.example/specimenHemolyzed", "valueBoolean": true}), DOUBTFUL),
        (json!({"url": "https://lab.example/quality", "valueCode": "HEM"}), DOUBTFUL),
        (json!({"url": "https://lab.example/hemolysis", "valueBoolean": false}), "3/3"),
        (json!({"url": "https://lab.example/other", "valueBoolean": true}), "3/3 unknown-modifier"),
    ] {
        assert_eq!(v5("Hyperkalemia", &[modified("6.5", extension)]), expected);
    }
    let unknown = |value| modified(value, json!({"url": "urn:x", "valueString": "y"}));
    assert_eq!(alerts(&[unknown("6.5")]), ["o0 flagged 3/3"]);
    assert_eq!(flags(&[potassium("6.5"), unknown("4").on(16)]), ["hyperkalemia"]);
}
