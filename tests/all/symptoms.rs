//! The four kinds of evidence for a symptom, in each of their shapes.

use serde_json::{Value, json};
use toxgrade::Version;

use crate::support::*;

const NCIT: &str = "http://ncicb.nci.nih.gov/xml/owl/EVS/Thesaurus.owl";

fn diarrhea(key: &str, value: impl Into<Value>) -> String {
    v5("Diarrhea", &[report("diarrhea").with(key, value)])
}

fn symptom(present: bool, named: Value) -> Observation {
    coded(concept(LOINC, if present { "75325-1" } else { "111551-8" })).with("valueCodeableConcept", named)
}

#[test]
fn a_term_is_named_by_any_of_its_codes_as_the_code_or_the_value() {
    let meddra = [
        "https://www.meddra.org",
        "http://terminology.hl7.org/CodeSystem/mdr",
        "urn:oid:2.16.840.1.113883.6.163",
        "http://terminology.hl7.org/CodeSystem/MDRAE",
    ];
    for code in meddra
        .map(|system| concept(system, "10028813"))
        .into_iter()
        .chain([concept(SNOMED, "422587007"), concept(NCIT, "C146764")])
    {
        assert_eq!(v5("Nausea", &[coded(code.clone()).with("valueInteger", 2)]), "2/2");
        assert_eq!(v5("Nausea", &[symptom(true, code.clone())]), "1/3 no-severity");
        assert_eq!(v5("Nausea", &[symptom(false, code)]), "0/0");
    }
}

#[test]
fn an_assigned_grade_stands() {
    for text in ["Grade 2", "G2", "グレード２", "grade2", "2"] {
        assert_eq!(diarrhea("valueString", text), "2/2", "{text}");
    }
    assert_eq!(diarrhea("valueCodeableConcept", concept(NCIT, "C41337")), "4/4");
    assert_eq!(
        diarrhea(
            "valueCodeableConcept",
            concept("http://hl7.org/fhir/us/ctcae/CodeSystem/ctcae-grade-code-system", "5")
        ),
        "5/5"
    );
    assert_eq!(diarrhea("valueQuantity", json!({"value": 3})), "3/3");
    assert_eq!(diarrhea("valueInteger", 0), "0/0");
    assert_eq!(
        v5("Diarrhea", &[report("diarrhea").with("valueInteger", 1).findings("stools-over-baseline=8")]),
        "1/3 conflicting-evidence"
    );
    assert_eq!(v5("Diarrhea", &[report("diarrhea").with("valueInteger", 3).findings("stools-over-baseline=1")]), "3/3");
}

#[test]
fn a_grade_that_the_term_lacks_becomes_the_nearest_below_else_its_lowest() {
    assert_eq!(v5("Nausea", &[report("nausea").with("valueInteger", 4)]), "3/3 undefined-grade");
    assert_eq!(v5("Hyperuricemia", &[report("hyperuricemia").with("valueInteger", 2)]), "1/1 undefined-grade");
    assert_eq!(v5("Myocarditis", &[report("myocarditis").with("valueInteger", 1)]), "2/2 undefined-grade");
}

#[test]
fn what_is_no_grade_is_not_taken_for_one_nor_for_presence() {
    assert_eq!(diarrhea("valueInteger", 11), "- implausible-value");
    assert_eq!(diarrhea("valueString", "better than yesterday"), "- unreadable-value");
    assert_eq!(diarrhea("valueCodeableConcept", concept("urn:local", "2")), "- unreadable-value");
    assert_eq!(diarrhea("dataAbsentReason", concept("urn:x", "not-asked")), "- no-value");
    assert_eq!(v5("Nausea", &[report("nausea").with("valueQuantity", quantity("3", "/d"))]), "- unknown-unit");
}

#[test]
fn findings_go_through_the_criteria() {
    let with = |term: &str, findings| brief(&row_by(grader(Version::V5), "", &[report(term).findings(findings)]));
    assert_eq!(with("diarrhea", "stools-over-baseline=5"), "2/2");
    assert_eq!(with("diarrhea", "stools-over-baseline=0"), "0/0");
    assert_eq!(with("diarrhea", "death"), "5/5");
    assert_eq!(with("pneumonitis", "!symptomatic"), "1/1");
    assert_eq!(with("dry-skin", "bsa-percent=40"), "1/3 needs-clinical-finding");
    assert_eq!(with("dry-skin", "bsa-percent=40 pruritus"), "3/3");
    assert_eq!(with("arthralgia", "limits-instrumental-adl severity=severe"), "3/3");
    assert_eq!(with("fatigue", "limits-instrumental-adl severity=severe"), "2/3 conflicting-evidence");
    assert_eq!(with("arthralgia", "!limits-instrumental-adl !limits-self-care-adl"), "1/1 no-severity");
    assert_eq!(
        with("cough", "limits-instrumental-adl life-threatening"),
        "3/3 from-severity undefined-grade unused-finding"
    );
    assert_eq!(with("diarrhea", "hospitalisation"), "1/4 no-severity unused-finding");
    assert_eq!(with("dry-skin", "bsa-percent=140"), "1/3 no-severity unused-finding");
}

#[test]
fn a_severity_gives_its_grade() {
    for (code, expected) in
        [("255604002", "1/1"), ("371923003", "1/2"), ("6736007", "2/2"), ("24484000", "3/3"), ("442452003", "4/4")]
    {
        let expected = format!("{expected} from-severity");
        assert_eq!(diarrhea("valueCodeableConcept", concept(SNOMED, code)), expected);
        let component = json!({"code": concept(LOINC, "64750-3"), "valueCodeableConcept": concept(SNOMED, code)});
        assert_eq!(v5("Diarrhea", &[symptom(true, concept(SNOMED, "62315008")).component(component)]), expected);
    }
    assert_eq!(diarrhea("valueString", "中等度"), "2/2 from-severity");
    for (score, grade) in [("0", 0), ("1", 1), ("3", 1), ("3.9", 1), ("4", 2), ("6", 2), ("7", 3), ("10", 3)] {
        assert_eq!(v5("Pain", &[lab("72514-3", score, "{score}")]), format!("{grade}/{grade} from-severity"));
    }
    assert_eq!(v5("Pain", &[lab("72514-3", "11", "{score}")]), "- implausible-value");
    let scored = json!({"code": concept(LOINC, "72514-3"), "valueInteger": 8});
    assert_eq!(v5("", &[report("abdominal-pain").component(scored)]), "3/3 from-severity");
}

#[test]
fn presence_alone_is_the_lowest_grade_and_absence_is_none() {
    for present in [
        diarrhea("valueBoolean", true),
        diarrhea("valueString", "あり"),
        diarrhea("valueCodeableConcept", concept(SNOMED, "52101004")),
        v5("Diarrhea", &[report("diarrhea")]),
    ] {
        assert_eq!(present, "1/4 no-severity");
    }
    for absent in [
        diarrhea("valueBoolean", false),
        diarrhea("valueString", "なし"),
        diarrhea("valueCodeableConcept", concept(SNOMED, "2667000")),
    ] {
        assert_eq!(absent, "0/0");
    }
    assert_eq!(v5("Syncope", &[report("syncope")]), "3/3 no-severity");
}

#[test]
fn an_absent_symptom_makes_no_event_and_ends_one() {
    let absent = symptom(false, concept(SNOMED, "62315008"));
    assert_eq!(episodes("", std::slice::from_ref(&absent)), [""; 0]);
    assert_eq!(episodes("", &[absent.clone().findings("hospitalization")]), [""; 0]);
    assert_eq!(episodes("", &[report("diarrhea").with("valueInteger", 3).on(11), absent]), ["11..15 3>0 Resolved"]);
}

#[test]
fn a_period_counts_from_its_start_and_its_end_resolves_it() {
    let lasting = |start: u8, end: u8| {
        report("nausea")
            .without("effectiveDateTime")
            .with("effectivePeriod", json!({"start": format!("2026-01-{start}"), "end": format!("2026-01-{end}")}))
    };
    assert_eq!(episodes("", &[lasting(12, 14)]), ["12..14 1>0 Resolved"]);
    assert_eq!(episodes("", &[lasting(12, 12)]), ["12..12 1>0 Resolved"]);
    assert_eq!(episodes("", &[lasting(12, 20), lasting(13, 14)]), ["12..20 1>0 Resolved"]);
}

#[test]
fn bare_presence_does_not_ease_a_grade_and_death_is_final() {
    let severe = report("diarrhea").with("valueInteger", 3).on(11);
    assert_eq!(episodes("", &[severe.clone(), report("diarrhea")]), ["11.. 3>3 Ongoing"]);
    assert_eq!(
        episodes(
            "",
            &[severe, report("diarrhea").findings("death").on(12), report("diarrhea").with("valueBoolean", false)]
        ),
        ["11..12 5>5 Fatal"]
    );
}

#[test]
fn a_daily_stool_count_is_held_against_the_baselines() {
    let stools = |count| lab("80261-1", count, "/d");
    for (count, expected) in [("2", "0/0"), ("5", "1/1"), ("6", "2/2"), ("9", "3/3")] {
        assert_eq!(v5("Diarrhea", &[stools("2").on(9), stools(count)]), expected);
    }
    assert_eq!(v5("Diarrhea", &[stools("9")]), "- no-baseline");
}

#[test]
fn findings_raise_a_laboratory_term_that_the_value_shows() {
    let hemoglobin = |value| lab("718-7", value, "g/dL").range("12", "16");
    assert_eq!(v5("Anemia", &[hemoglobin("8.5").findings("transfusion")]), "3/3");
    assert_eq!(v5("Anemia", &[hemoglobin("13").findings("transfusion")]), "3/3");
    let potassium = lab("2823-3", "3.2", "mmol/L").range("3.5", "5.1");
    assert_eq!(v5("Hyperkalemia", &[potassium.clone().findings("hospitalization")]), "0/0");
    let complaint = coded(concept(SNOMED, "43339004")).findings("symptomatic");
    assert_eq!(v5("Hypokalemia", &[complaint.clone().on(16), potassium.clone()]), "2/2");
    assert_eq!(v5("Hypokalemia", &[complaint.clone().on(17), potassium.clone()]), "1/2 needs-clinical-finding");
    assert_eq!(episodes("Hypokalemia", &[potassium, complaint.on(16)]), ["15.. 2>2 Ongoing"]);
    assert_eq!(v5("Anemia", &[report("anemia").findings("transfusion")]), "3/3");
}

#[test]
fn text_maps_only_by_an_exact_name_or_synonym() {
    let by_text = |text: &str| row_by(grader(Version::V5), "", &[coded(json!({"text": text})).with("valueInteger", 2)]);
    for (text, meddra) in [
        ("口内炎", "10028130"),
        (" ＮＡＵＳＥＡ ", "10028813"),
        ("ﾎｯﾄﾌﾗｯｼｭ", "10020407"),
        ("手足症候群", "10054524"),
        ("味覚障害", "10013911"),
        ("掻痒症", "10037087"),
        ("脱毛", "10001760"),
    ] {
        let row = by_text(text);
        assert_eq!((row.meddra.as_deref(), &*brief(&row)), (Some(meddra), "2/2 matched-by-text"), "{text}");
    }
    for near_miss in ["nausia", "no nausea", "口内炎なし", "末梢神経障害"] {
        assert_eq!(brief(&by_text(near_miss)), "- unmapped-code");
    }
    // A code that we do not know may well mean something else than its text.
    assert_eq!(
        v5("", &[coded(json!({"coding": [{"system": "urn:local", "code": "family-history"}], "text": "Nausea"}))]),
        "- unmapped-code"
    );
}

#[test]
fn a_meddra_term_that_ctcae_lacks_is_named() {
    let row = row_by(grader(Version::V5), "", &[coded(concept(MEDDRA, "10084268")).with("valueInteger", 2)]);
    assert_eq!(brief(&row), "- no-term-in-version");
    assert!(row.rule.unwrap().contains("10084268"));
}

#[test]
fn a_questionnaire_asks_just_what_the_criteria_use_and_its_response_is_evidence() {
    let questionnaire: Value =
        Folder::new().run("questionnaire 下痢 fatigue --lang ja").succeeded().out.parse().unwrap();
    let questions = |group: usize| {
        questionnaire["item"][group]["item"]
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item["linkId"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(questionnaire["item"][0]["text"], "下痢");
    assert_eq!(
        questions(1),
        ["present", "at-rest", "limits-instrumental-adl", "limits-self-care-adl"]
            .map(|key| format!("toxgrade/fatigue/{key}"))
    );

    let response = |status: &str, answers: &[(&String, Value)]| {
        let items: Vec<_> = answers.iter().map(|(link, answer)| json!({"linkId": link, "answer": [answer]})).collect();
        let response = json!({"resourceType": "QuestionnaireResponse", "id": "r", "status": status, "subject": {"reference": "Patient/p"}, "authored": "2026-01-15", "item": [{"linkId": "g", "item": items}]});
        grader(Version::V5)
            .grade([response.to_string()])
            .results
            .iter()
            .map(|row| format!("{} {}", row.term.as_deref().unwrap_or("?"), brief(row)))
            .collect::<Vec<_>>()
    };
    let (diarrhea, fatigue) = (questions(0), questions(1));
    let answers = [
        (&diarrhea[0], json!({"valueBoolean": true})),
        (&diarrhea[1], json!({"valueDecimal": 7})),
        (&fatigue[0], json!({"valueBoolean": false})),
    ];
    assert_eq!(response("completed", &answers), ["Diarrhea 3/3", "Fatigue 0/0"]);
    assert_eq!(response("in-progress", &answers), ["Diarrhea - not-final", "Fatigue - not-final"]);
    assert_eq!(response("completed", &[(&fatigue[2], json!({"valueBoolean": false}))]), ["Fatigue - no-value"]);
    assert_eq!(response("completed", &[(&"1.1".to_owned(), json!({"valueBoolean": true}))]), ["? - unmapped-code"]);
}

#[test]
fn a_symptom_that_is_denied_or_was_not_asked_about_is_not_present() {
    let negative = concept("http://terminology.hl7.org/CodeSystem/v3-ObservationInterpretation", "NEG");
    assert_eq!(diarrhea("interpretation", json!([negative])), "0/0");
    assert!(diarrhea("interpretation", json!([concept("urn:local", "N")])).starts_with("1/"));
    let rated =
        symptom(true, concept(MEDDRA, "10012727")).findings("grade=3").with("interpretation", json!([negative]));
    assert_eq!(v5("Diarrhea", &[rated]), "3/3");
    let url = "http://hl7.org/fhir/StructureDefinition/data-absent-reason";
    for key in ["_valueBoolean", "valueCodeableConcept"] {
        assert_eq!(diarrhea(key, json!({"extension": [{"url": url, "valueCode": "not-asked"}]})), "- no-value");
    }
}

#[test]
fn a_named_treatment_is_an_intervention() {
    let grade = |term, one: Observation| v5(term, &[one])[..1].to_owned();
    assert_eq!(grade("Pneumonitis", report("pneumonitis").findings("!symptomatic systemic-steroids")), "2");
    assert_eq!(grade("Hypothyroidism", report("hypothyroidism").findings("!symptomatic oral-treatment")), "2");
    let phosphate = |value| lab("2777-1", value, "mg/dL").range("2.7", "4.6");
    assert_eq!(grade("Hypophosphatemia", phosphate("0.8").findings("iv-treatment")), "2");
    assert_eq!(grade("Hyperphosphatemia", phosphate("12").findings("dialysis")), "4");
    assert_eq!(grade("Hypoxia", lab("59408-5", "91", "%").range("95", "").findings("oxygen")), "2");
    assert_eq!(grade("Colitis", report("colitis").findings("severity=severe mucus-or-blood")), "3");
    assert!(v6("Rash maculo", &[report("rash-maculo-papular").findings("bsa-percent=20 pruritus")]).starts_with('2'));
}
