//! Evidence only adds, and only like clears like. Treatment starts on day 10.

use serde_json::json;
use toxgrade::Version;

use crate::support::attention::*;
use crate::support::*;

#[test]
fn a_finding_does_not_take_the_danger_from_a_severity() {
    let reaction =
        |severity| [report("infusion-related-reaction").with("valueString", severity).findings("infusion-interrupted")];
    assert_eq!(alerts(&reaction("life-threatening")), ["o0 flagged 4/4 life-threatening"]);
    assert_eq!(alerts(&reaction("severe")), ["o0 flagged 2/3 review"]);
    assert_eq!(alerts(&reaction("moderate")), NONE);
}

#[test]
fn a_report_whose_parts_disagree_is_for_review_if_any_reaches_the_threshold() {
    let nausea = |grade: u8, findings| [report("nausea").with("valueInteger", grade).findings(findings)];
    assert_eq!(alerts(&nausea(1, "tube-feeding")), ["o0 flagged 1/3 review"]);
    assert_eq!(alerts(&nausea(0, "severity=severe")), ["o0 flagged 0/3 review"]);
    assert_eq!(alerts(&nausea(1, "diet-changed")), NONE);
    assert_eq!(alerts(&[hemoglobin("9").findings("grade=3")]), ["o0 flagged 2/3 review"]);
    assert_eq!(alerts(&[hemoglobin("9").findings("grade=2")]), NONE);
    // Two white counts of one draw leave the neutrophils between them.
    let white = |value| lab("6690-2", value, "10*9/L");
    assert!(
        flags(&[white("4"), white("9"), lab("770-8", "20", "%")]).contains(&"neutrophil-count-decreased".to_owned())
    );
}

#[test]
fn any_severity_or_symptom_is_symptomatic() {
    for findings in ["severity=mild", "painful", "limits-instrumental-adl"] {
        assert!(v5("Pneumonitis", &[report("pneumonitis").findings(findings)]).starts_with("2/2"), "{findings}");
    }
    assert_eq!(v5("Pneumonitis", &[report("pneumonitis").findings("!symptomatic")]), "1/1");
    assert_eq!(v5("Hyponatremia", &[report("hyponatremia").findings("severity=moderate")]), "3/3");
    assert_eq!(v6("Hypoxia", &[lab("59408-5", "98", "%").range("94", "").findings("symptomatic")]), "0/0");
}

#[test]
fn a_finding_on_a_result_counts_where_it_can_mean_one_term() {
    // The analyte has one term; the value is on the term's side; the finding is that term's alone.
    assert_eq!(v5("Hypoxia", &[lab("59408-5", "96", "%").range("94", "100").findings("oxygen")]), "2/2");
    assert_eq!(
        v5("Leukocytosis", &[lab("6690-2", "90", "10*9/L").range("4", "11").findings("urgent-intervention")]),
        "4/4"
    );
    let glucose = |value| lab("2345-7", value, "mg/dL").range("70", "110");
    assert_eq!(v5("Hyperglycemia", &[glucose("100").findings("insulin")]), "3/3");
    // It could be either term's, or the value is out on the other side.
    assert_eq!(v5("Hyperglycemia", &[glucose("100").findings("hospitalization")]), "0/0");
    assert_eq!(v5("Hyperglycemia", &[glucose("30").findings("insulin")]), "0/0");
    assert_eq!(v5("Hypertension", &[pressure("70", "40").findings("urgent-intervention")]), "0/0");
    assert_eq!(v5("Febrile", &[neutrophils("4", 8), fever("39", 8).findings("urgent-intervention")]), "0/0");
    assert_eq!(v5("Diarrhea", &[lab("80261-1", "12", "/d").findings("hospitalization")]), "3/3 no-baseline");
}

#[test]
fn only_like_clears_like() {
    let (total, ionised) = (
        |value| lab("17861-6", value, "mg/dL").range("8.5", "10.3"),
        |value| lab("1994-3", value, "mmol/L").range("1.12", "1.32"),
    );
    let (dipstick, collection) = (
        |value| coded(concept(LOINC, "20454-5")).with("valueString", value),
        |value| lab("2889-4", value, "g/24h").range("", "0.15"),
    );
    let (saturation, tension) =
        (|value| lab("59408-5", value, "%").range("94", ""), |value| lab("2703-7", value, "mmHg"));
    let on_oxygen = |findings| report("hypoxia").with("valueInteger", 3).findings(findings);
    for (term, crisis, later, clears) in [
        ("Hypocalcemia", ionised("0.85"), total("9"), false),
        ("Hypocalcemia", total("6.5"), ionised("1.2"), false),
        ("Hypocalcemia", ionised("0.85"), ionised("1.2"), true),
        ("Hypocalcemia", ionised("0.85"), report("hypocalcemia").with("valueInteger", 0), true),
        ("Hypocalcemia", report("hypocalcemia").with("valueInteger", 3), total("9"), true),
        ("Proteinuria", collection("4"), dipstick("negative"), false),
        ("Proteinuria", dipstick("4+"), collection("0.1"), true),
        ("Hypoxia", on_oxygen("oxygen"), saturation("97"), false),
        ("Hypoxia", on_oxygen(""), saturation("97"), false),
        ("Hypoxia", on_oxygen("oxygen"), saturation("97").findings("!oxygen"), true),
        ("Hypoxia", on_oxygen("!oxygen"), saturation("97"), true),
        ("Hypoxia", tension("50"), saturation("97"), false),
    ] {
        let course = [crisis.on(12), later];
        assert_eq!(
            (flags(&course).is_empty(), episodes(term, &course)[0].ends_with("Resolved")),
            (clears, clears),
            "{course:?}"
        );
    }
    // What has stood for days does not silence a crisis of the other kind.
    assert_eq!(alerts(&[ionised("0.85").on(12), total("6.5")]).len(), 2);
    assert_eq!(alerts(&[ionised("0.85"), total("6.5").at(&hour(9))]).len(), 1);
    assert_eq!(
        episodes("Hypocalcemia", &[ionised("0.95").on(12), total("6.5").on(13), total("9")]),
        ["12.. 3>2 Recovering"]
    );
}

#[test]
fn a_childs_crisis_ends_at_a_normal_pressure() {
    let course = |last: Observation| {
        [pressure("190", "125").at(&hour(0)), pressure("190", "125").at(&hour(2)), last].map(|one| one.of("child"))
    };
    assert_eq!(flags_by("--ctcae 6.0", &course(pressure("100", "60"))), NONE);
    assert_eq!(flags_by("--ctcae 6.0", &course(pressure("170", "100"))), ["hypertension"]);
}

#[test]
fn a_count_per_microlitre_with_the_wrong_label_clears_nothing() {
    for (term, crisis, slip) in [
        ("Neutrophil", neutrophils("0.3", -24), lab("751-8", "450", "10*3/uL")),
        ("Platelet", platelets("20").on(14), lab("777-3", "8000", "10*3/uL")),
    ] {
        let course = [crisis, slip];
        assert_eq!(
            (v5(term, &course), episodes(term, &course), flags(&course).len()),
            ("- implausible-value".to_owned(), vec!["14.. 4>4 Ongoing".to_owned()], 2)
        );
    }
    assert_eq!(v5("Platelet", &[platelets("1800")]), "0/0");
    assert_eq!(v5("Neutrophil", &[neutrophils("80", 0)]), "0/0");
}

#[test]
fn a_bare_5_is_death_unless_the_patient_lives_on() {
    let five = |value: serde_json::Value, key| report("diarrhea").with(key, value).at(&hour(0));
    let then = |report: Observation, hours| [platelets("200").at(&hour(hours)), report];
    let bare = five(json!(5), "valueInteger");
    assert_eq!(episodes("Diarrhea", &then(bare.clone(), 24)), ["15..15 5>5 Fatal"]);
    assert_eq!(v5("Diarrhea", &then(bare.clone(), 25)), "1/4 doubtful-death");
    assert_eq!(episodes("Diarrhea", &then(bare.clone(), 25)), ["15.. 1>1 Ongoing"]);
    assert_eq!(alerts(&then(bare.clone(), 200)), ["o1 flagged 5/5", "o1 withdrawn 5/5", "o1 flagged 1/4 review"]);
    assert_eq!(v5("Diarrhea", &then(five(json!("Grade 5"), "valueString"), 200)), "5/5");
    assert_eq!(v5("Diarrhea", &then(bare.findings("death"), 200)), "5/5");
}

#[test]
fn a_bare_6_to_10_is_a_score_and_a_site_can_say_that_all_of_a_codes_numbers_are() {
    for (number, expected) in [
        (4, "4/4"),
        (6, "2/2 from-severity"),
        (7, "3/3 from-severity"),
        (10, "3/3 from-severity"),
        (11, "- implausible-value"),
    ] {
        assert_eq!(v5("Diarrhea", &[report("diarrhea").with("valueInteger", number)]), expected);
    }
    let codes = "system,code,target\nurn:ward,D,diarrhea score\nhttps://www.meddra.org,10028813,悪心スコア";
    let site = grader_with(Version::V5, |builder, folder| builder.codes(folder.write("codes.csv", codes))).unwrap();
    for code in [concept("urn:ward", "D"), concept(MEDDRA, "10028813")] {
        assert_eq!(brief(&row_by(&site, "", &[coded(code).with("valueInteger", 5)])), "2/2 from-severity");
    }
}

#[test]
fn symptoms_alone_do_not_say_that_a_term_has_eased() {
    for term in ["heart-failure", "hypokalemia", "pneumonitis"] {
        let course = |later| [report(term).with("valueInteger", 4).on(12), report(term).findings(later)];
        assert_eq!(
            (flags(&course("symptomatic")), episodes("", &course("symptomatic"))),
            (vec![term.to_owned()], vec!["12.. 4>4 Ongoing".to_owned()])
        );
        assert_eq!(episodes("", &course("severity=moderate")), ["12.. 4>2 Recovering"]);
    }
}

#[test]
fn a_saturation_that_is_better_on_oxygen_clears_nothing() {
    let saturation = |value, findings, day| lab("59408-5", value, "%").range("94", "").findings(findings).on(day);
    let course = [saturation("84", "at-rest", 12), saturation("95", "oxygen", 13), saturation("95", "!oxygen", 14)];
    assert_eq!((flags(&course[..2]), flags(&course).len()), (vec!["hypoxia".to_owned()], 0));
}

#[test]
fn a_result_with_no_time_of_day_may_be_the_last_of_its_day() {
    let course = |later: &str| [hemoglobin("5").at("2026-01-15"), hemoglobin("13").at(later)];
    assert_eq!(
        (flags(&course("2026-01-15T23:00:00Z")).len(), episodes("", &course("2026-01-15T23:00:00Z"))),
        (2, vec!["15.. 3>3 Ongoing".to_owned()])
    );
    assert_eq!(flags(&course("2026-01-16")), NONE);
}

#[test]
fn neutrophils_far_above_the_white_count_clear_nothing() {
    let course = |count| [neutrophils("0.2", -24), lab("6690-2", "0.5", "10*9/L").at(&hour(0)), neutrophils(count, 0)];
    assert_eq!(
        (v5("Neutrophil", &course("1.1")), v5("Neutrophil", &course("1.0"))),
        ("- implausible-value".to_owned(), "2/2".to_owned())
    );
}

#[test]
fn a_bare_5_on_a_term_that_has_no_grade_5_is_for_review_at_once() {
    assert_eq!(alerts(&[report("pain").with("valueInteger", 5), platelets("200").on(20)]), ["o0 flagged 1/3 review"]);
}
