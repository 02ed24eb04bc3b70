//! Each watch, on both sides of its cut. Treatment starts on day 10.

use std::collections::BTreeSet;

use serde_json::json;

use crate::support::attention::*;
use crate::support::*;

/// The watch, a LOINC code and unit, an upper limit, the mildest value that sets it off, and the next that does not.
const CRITICAL: [(&str, &str, &str, &str, &str, &str); 19] = [
    ("glucose", "2345-7", "mg/dL", "", "50", "51"),
    ("glucose", "14749-6", "mmol/L", "", "2.7", "2.8"),
    ("bicarbonate", "1963-8", "mmol/L", "", "9.9", "10"),
    ("low-phosphate", "2777-1", "mg/dL", "", "0.9", "1.0"),
    ("high-phosphate", "2777-1", "mg/dL", "", "9.1", "9.0"),
    ("hemoglobin", "718-7", "g/dL", "", "6.0", "6.1"),
    ("hemoglobin", "718-7", "g/L", "", "60", "61"),
    ("low-ph", "2744-1", "pH", "", "7.20", "7.21"),
    ("high-ph", "2744-1", "pH", "", "7.60", "7.59"),
    ("inr", "6301-6", "1", "", "5", "4.9"),
    ("platelets", "777-3", "10*9/L", "", "9.9", "10"),
    ("troponin", "10839-9", "ng/mL", "0.04", "0.41", "0.4"),
    ("troponin", "6598-7", "ng/L", "14", "141", "140"),
    ("ck", "2157-6", "U/L", "200", "2001", "2000"),
    ("methemoglobin", "2614-6", "%", "1.5", "20.1", "20"),
    ("saturation", "59408-5", "%", "", "79", "80"),
    ("low-pressure", "8480-6", "mmHg", "", "79", "80"),
    ("high-pressure", "8480-6", "mmHg", "", "180", "179"),
    ("high-pressure", "8462-4", "mmHg", "", "120", "119"),
];

#[test]
fn each_critical_value_sends_one_alert_and_raises_a_flag_in_every_version_policy_and_age() {
    for (options, born) in [
        ("", "1960"),
        ("--ctcae 5.0-jcog --policy care", "1960"),
        ("--ctcae 6.0", "1960"),
        ("--ctcae 6.0", "2020"),
        ("", "2020"),
    ] {
        let (mut course, mut expected) = (Vec::new(), BTreeSet::new());
        for (row, (watch, loinc, unit, limit, inside, outside)) in CRITICAL.into_iter().enumerate() {
            for (patient, value) in [(format!("in{row}"), inside), (format!("out{row}"), outside)] {
                course.push(Observation(json!({"resourceType": "Patient", "id": patient, "birthDate": born})));
                course.push(lab(loinc, value, unit).range("", limit).of(&patient));
            }
            if born == "1960" || watch != "low-pressure" {
                expected.insert((format!("Patient/in{row}"), format!("critical-{watch}")));
            }
        }
        let alerts = graded(&format!("--emit alerts {options}"), &course);
        let text = |value: &serde_json::Value| value.as_str().map(str::to_owned);
        let watched: BTreeSet<_> =
            alerts.iter().filter_map(|alert| text(&alert["patient"]).zip(text(&alert["watch"]))).collect();
        assert_eq!(watched, expected, "{options} {born}");
        assert_eq!(alerts.iter().map(|alert| text(&alert["patient"])).collect::<BTreeSet<_>>().len(), alerts.len());
        let flags = written("Flag", options, &course);
        let flagged = flags.iter().filter_map(|flag| {
            text(&flag["subject"]["reference"]).zip(key(flag).strip_prefix("watch:").map(str::to_owned))
        });
        assert_eq!(flagged.collect::<BTreeSet<_>>(), expected, "{options} {born}");
    }
}

#[test]
fn a_watch_changes_no_grade_makes_no_event_and_says_possible_with_the_values() {
    let troponin = [lab("10839-9", "50", "ng/mL").range("", "0.04")];
    assert_eq!(v5("Cardiac", &troponin), "1/3 needs-clinical-finding");
    assert_eq!(v6("", &troponin), "- no-term-in-version");
    assert_eq!(written("AdverseEvent", "--ctcae 6.0", &troponin).len(), 0);
    let text =
        |options, course: &[Observation]| written("Flag", options, course).pop().unwrap()["code"]["text"].to_string();
    assert!(text("--ctcae 6.0", &troponin).contains("Possible critical value: troponin I 50 ng/mL"));
    let febrile = [neutrophils("0.2", 0), fever("39.5", 30)];
    assert!(text("", &febrile).contains("Possible neutropenic fever: temperature 39.5 °C; neutrophils 0.2 x10^9/L"));
    assert!(text("--lang ja", &febrile).contains("疑い: 体温 39.5 °C、好中球数 0.2"));
    let shock = graded("--emit alerts", &[pressure("70", "40")]).remove(0);
    assert_eq!((&shock["term"], &shock["meddra"]), (&json!("systolic"), &json!(null)));
}

#[test]
fn a_value_that_may_be_beyond_a_cut_is_for_review_and_a_child_needs_no_range() {
    assert_eq!(alerts(&[lab("1963-8", "<15", "mmol/L")]), ["o0 flagged 1/1 critical-bicarbonate review"]);
    let troponin = |value| [lab("10839-9", value, "ng/mL").of("child")];
    assert_eq!(alerts_by("--ctcae 6.0", &troponin("50")), ["o0 flagged 0/0 critical-troponin"]);
    assert_eq!(alerts_by("--ctcae 6.0", &troponin("0.01")), NONE);
}

#[test]
fn creatinine_at_three_times_its_baseline() {
    let course = |value| {
        [lab("2160-0", "0.4", "mg/dL").range("0.4", "1.1").on(9), lab("2160-0", value, "mg/dL").range("0.4", "1.1")]
    };
    assert_eq!(alerts_by("--ctcae 5.0-jcog", &course("1.2")), ["o1 flagged 1/1 critical-creatinine"]);
    assert_eq!(alerts_by("--ctcae 5.0-jcog", &course("1.19")), NONE);
}

#[test]
fn the_laboratorys_own_critical_mark_on_any_analyte_that_we_know() {
    for code in ["HH", "LL", "AA"] {
        assert_eq!(alerts(&[potassium("5.9").interpreted(code)]), ["o0 flagged 2/2 critical-by-laboratory"]);
    }
    assert_eq!(alerts(&[potassium("5.9").interpreted("H"), lab("2524-7", "9", "mmol/L").interpreted("HH")]), NONE);
    for marked in [
        potassium("0").without("valueQuantity"),
        lab("2085-9", "5", "mg/dL"),
        lab("764-1", "40", "%"),
        pressure("100", "70"),
    ] {
        assert_eq!(alerts(&[marked.interpreted("LL")]).len(), 1);
    }
    let sodium = lab("2951-2", "126", "mmol/L").interpreted("LL").on(16);
    let course = [potassium("5.9").interpreted("HH"), sodium, potassium("4").on(17)];
    assert_eq!((alerts(&course).len(), flags(&course)), (2, vec!["watch:critical-by-laboratory:sodium".to_owned()]));
}

fn is_watched(watch: &str, course: &[Observation]) -> bool {
    alerts(course).iter().any(|alert| alert.contains(watch))
}

#[test]
fn neutropenic_fever_goes_by_the_last_count_of_the_week() {
    let watched = |course: &[Observation]| is_watched("neutropenic-fever", course);
    assert_eq!(
        alerts(&[neutrophils("0.2", 0), fever("39.5", 30)]),
        ["o0 flagged 4/4", "o1 flagged 2/2 neutropenic-fever"]
    );
    assert!(watched(&[neutrophils("0.99", 0), fever("38.0", 168)]));
    assert!(!watched(&[neutrophils("0.99", 0), fever("38.0", 169)]));
    assert!(!watched(&[neutrophils("1.0", 0), fever("39", 30)]));
    assert!(!watched(&[neutrophils("0.2", 0), fever("37.9", 30)]));
    assert!(!watched(&[neutrophils("0.2", 0), neutrophils("2.0", 20), fever("39", 30)]));
    assert!(!watched(&[fever("39", 30)]));
    // The count may come after the fever.
    assert!(watched(&[neutrophils("2.0", -48), fever("38.1", 0), neutrophils("0.4", 2)]));
    assert!(watched(&[fever("38.1", 0), fever("37", 1), neutrophils("0.4", 24)]));
    assert!(!watched(&[fever("38.1", 0), fever("37", 1), neutrophils("0.4", 25)]));
    assert!(
        watched(&[fever("38.1", 0), neutrophils("0.4", 72)]) && !watched(&[fever("38.1", 0), neutrophils("0.4", 73)])
    );
}

#[test]
fn neutropenic_fever_ends_with_the_fever_or_the_neutropenia_and_is_not_told_twice() {
    let start = [neutrophils("0.6", 0), fever("38.2", 30)];
    let with = |more: &[Observation]| [&start, more].concat();
    let is_flagged = |more: &[Observation]| flags(&with(more)).contains(&"watch:neutropenic-fever".to_owned());
    assert!(is_flagged(&[]) && is_flagged(&[fever("38.2", 200)]));
    assert!(!is_flagged(&[fever("37", 34)]) && !is_flagged(&[neutrophils("1.2", 34)]));
    let told = |more: &[Observation]| alerts(&with(more)).iter().filter(|alert| alert.contains("neutropenic")).count();
    assert_eq!(told(&[fever("38.1", 31), fever("37", 34), neutrophils("0.6", 40)]), 1);
    assert_eq!(told(&[fever("37", 34), fever("38.1", 60)]), 2);
}

#[test]
fn a_white_count_is_an_upper_bound_on_neutrophils() {
    let white = |value, hours| lab("6690-2", value, "10*9/L").at(&hour(hours));
    assert_eq!(v5("Febrile", &[white("0.1", 0), fever("39.2", 0)]), "3/3");
    assert_eq!(v5("Febrile", &[white("1.0", 0), fever("39.2", 0)]), "0/3 no-partner unproven-duration");
    let watched = |course: &[Observation]| is_watched("neutropenic-fever", course);
    assert!(watched(&[neutrophils("2.0", 0), white("0.9", 20), fever("38", 70)]));
    assert!(watched(&[neutrophils("0.2", 0), white("1.5", 20), fever("38", 70)]));
    assert!(watched(&[fever("38", 0), white("0.9", 3)]) && !watched(&[white("1.0", 20), fever("38", 70)]));
}

#[test]
fn liver_injury_is_an_enzyme_and_bilirubin_within_a_week_in_either_order() {
    let bilirubin = |value, hours| lab("1975-2", value, "mg/dL").range("", "1.2").at(&hour(hours));
    for loinc in ["1742-6", "1920-8"] {
        let enzyme = |value| lab(loinc, value, "U/L").range("", "40").at(&hour(0));
        for (value, other, hours, expected) in [
            ("121", "2.5", 168, 1),
            ("121", "2.5", -100, 1),
            ("121", "2.5", 0, 1),
            ("120", "2.5", 0, 0),
            ("121", "2.4", 0, 0),
            ("121", "2.5", 169, 0),
        ] {
            let alerts = alerts(&[enzyme(value), bilirubin(other, hours)]);
            assert!(
                alerts.len() == expected && alerts.iter().all(|alert| alert.ends_with("liver-injury")),
                "{value} {other} {hours}: {alerts:?}"
            );
        }
    }
    assert_eq!(alerts(&["1742-6", "1920-8"].map(|loinc| lab(loinc, "150", "U/L").range("", "40"))), NONE);
}

#[test]
fn tumor_lysis_is_two_signs_within_a_day() {
    let signs = [
        ("3084-1", "mg/dL", "8", "7.9"),
        ("2823-3", "mmol/L", "6.0", "5.9"),
        ("2777-1", "mg/dL", "4.5", "4.4"),
        ("17861-6", "mg/dL", "7.0", "7.1"),
    ];
    let (mut course, mut expected) = (Vec::new(), BTreeSet::new());
    for (first, (loinc, unit, value, _)) in signs.into_iter().enumerate() {
        for (second, (other, its_unit, inside, outside)) in signs.into_iter().enumerate() {
            for (case, its_value, hours) in [("in", inside, 24), ("mild", outside, 24), ("late", inside, 25)] {
                let patient = format!("{case}{first}{second}");
                course.extend([
                    lab(loinc, value, unit).at(&hour(0)).of(&patient),
                    lab(other, its_value, its_unit).at(&hour(hours)).of(&patient),
                ]);
            }
            expected.extend((first != second).then(|| format!("\"Patient/in{first}{second}\"")));
        }
    }
    let alerts = graded("--emit alerts", &course);
    assert_eq!(
        alerts
            .iter()
            .filter(|alert| alert["watch"] == "tumor-lysis")
            .map(|alert| alert["patient"].to_string())
            .collect::<BTreeSet<_>>(),
        expected
    );

    let child = |phosphate| [lab("3084-1", "9", "mg/dL").of("child"), lab("2777-1", phosphate, "mg/dL").of("child")];
    assert!(is_watched("tumor-lysis", &child("6.5")) && !is_watched("tumor-lysis", &child("6.4")));
    assert!(!is_watched(
        "tumor-lysis",
        &[lab("3084-1", "9", "mg/dL"), lab("17861-6", "6.8", "mg/dL"), lab("1751-7", "2.0", "g/dL")]
    ));
}

#[test]
fn life_threatening_flags_a_term_that_has_no_grade_4_until_it_is_reported_otherwise() {
    for said in
        [report("alopecia").findings("life-threatening"), report("alopecia").with("valueString", "life-threatening")]
    {
        assert_eq!(alerts(std::slice::from_ref(&said)), ["o0 flagged 2/2 life-threatening"]);
        assert_eq!(flags(&[said.clone(), report("alopecia").on(16)]), ["watch:life-threatening:term:alopecia"]);
        assert_eq!(flags(&[said, report("alopecia").with("valueInteger", 1).on(16)]), NONE);
    }
    assert_eq!(alerts(&[report("alopecia").findings("!life-threatening severity=severe")]), NONE);
    assert!(is_watched("life-threatening", &[lab("718-7", "9", "furlongs").findings("life-threatening")]));
}

#[test]
fn a_number_that_cannot_be_graded_alerts_if_it_may_be_dangerous() {
    let text = |value| lab("2345-7", "0", "").without("valueQuantity").with("valueString", value);
    let dangerous = [
        lab("777-3", "8000", "10*3/uL"),
        lab("751-8", "450", "10*3/uL"),
        lab("718-7", "65", "g/dL"),
        lab("2823-3", "5.6", "furlongs").range("3.5", "5.1"),
        lab("8310-5", "105", "Cel"),
        lab("777-3", "0", "").with("valueQuantity", json!({"value": "8,000", "unit": "/uL"})),
        text("LO"),
        text("Hi"),
    ];
    for one in dangerous {
        assert_eq!(alerts(std::slice::from_ref(&one)), ["o0 flagged 0/0 unusable review"], "{one:?}");
    }
    let harmless = [
        lab("777-3", "250000", "10*3/uL"),
        lab("8310-5", "98.6", "Cel"),
        lab("2823-3", "4.1", "furlongs").range("3.5", "5.1"),
        text("Not done"),
        text("QNS").interpreted("L"),
    ];
    assert_eq!(alerts(&harmless), NONE);
    // Fifty per microlitre would be a possible count, but not with this white count.
    assert!(is_watched("unusable", &[lab("6690-2", "3.1", "10*3/uL"), lab("751-8", "50", "10*3/uL")]));
    assert_eq!(flags(&[lab("777-3", "8000", "10*3/uL"), platelets("200").on(16)]), NONE);
}

#[test]
fn grade_3_on_a_code_that_we_lack_alerts() {
    let (meddra, local) = (|| coded(concept(MEDDRA, "10084268")), || coded(concept("urn:ward", "AF")));
    for one in [
        meddra().with("valueInteger", 3),
        meddra().findings("severity=severe"),
        local().with("valueString", "Grade 4"),
        local().findings("grade=3"),
        local().findings("severity=life-threatening"),
    ] {
        assert_eq!(alerts(std::slice::from_ref(&one)), ["o0 flagged 0/0 unusable review"], "{one:?}");
    }
    assert_eq!(alerts_by("--ctcae 6.0", &[report("cpk-increased").with("valueInteger", 3)]).len(), 1);
    let histology = coded(concept(LOINC, "33732-9")).with("valueString", "G3");
    assert_eq!(alerts(&[meddra().with("valueInteger", 2), local().with("valueInteger", 4), histology]), NONE);
    let severe = meddra().with("valueInteger", 3);
    assert_eq!(flags(&[severe.clone(), local().with("valueString", "G1").on(16)]).len(), 1);
    assert_eq!(flags(&[severe, meddra().with("valueInteger", 1).on(16)]), NONE);
}

#[test]
fn a_site_changes_adds_and_removes_watches() {
    let folder = Folder::new();
    let mappings = "[watch.critical-hemoglobin]\nwhen = [\"hemoglobin < 7 g/dL\"]\n[watch.critical-inr]\nremoved = true\n\
                    [watch.low-albumin]\nname = \"Possible wasting\"\nwhen = [\"albumin < 2.5 g/dL\"]";
    let options = format!("--mappings {}", folder.write("site.toml", mappings).display());
    let course = [hemoglobin("6.9"), lab("6301-6", "6", "1").on(16), lab("1751-7", "2.4", "g/dL").on(17)];
    assert_eq!(
        alerts_by(&options, &course),
        ["o0 flagged 3/3 critical-hemoglobin", "o1 flagged 3/3", "o2 flagged 2/2 low-albumin"]
    );

    for (when, cause) in [
        ("albumen < 2 g/dL", "`albumen` is not an analyte"),
        ("two of (albumin < 2 g/dL) within 1 d", "expected `two of"),
        ("last albumin < 2 g/dL", "`last` needs"),
    ] {
        folder.write("bad.toml", format!("\n[watch.x]\nname = \"X\"\nwhen = [\"{when}\"]"));
        let message = folder.run("terms --mappings bad.toml").message();
        assert!(message.contains("bad.toml:2: watch x") && message.contains(cause), "{message}");
    }
}

#[test]
fn terms_explain_and_the_report_show_watches() {
    let folder = Folder::new();
    folder.write("in.json", hemoglobin("3.5").0.to_string());
    for (command, expected) in [
        ("terms", "tumor-lysis"),
        ("terms anemia", "[critical-hemoglobin]: hemoglobin <= 6.0 g/dL"),
        ("terms troponin --ctcae 6.0", "troponin-i > 10 x ULN"),
        ("terms watches --format csv", "liver-injury,Possible liver injury"),
        ("explain Observation/x in.json", "Possible critical value: hemoglobin 3.5 g/dL"),
        ("report in.json --out -", "<td>Possible critical value</td><td>hemoglobin 3.5 g"),
    ] {
        let out = folder.run(command).succeeded().out;
        assert!(out.contains(expected), "{command}: {out}");
    }
}

#[test]
fn a_critical_low_is_news_after_a_critical_high() {
    let glucose = |value, mark, day| lab("2345-7", value, "mg/dL").range("70", "110").interpreted(mark).on(day);
    assert_eq!(alerts(&[glucose("450", "HH", 12), glucose("460", "HH", 13), glucose("52", "LL", 14)]).len(), 2);
}

#[test]
fn a_fever_that_is_reported_or_in_the_wrong_unit_is_seen_in_a_neutropenic_patient() {
    for count in ["0.2", "2.0"] {
        let with = |fever: Observation| [neutrophils(count, 0), fever.at(&hour(30))];
        for (watch, fever) in [
            ("neutropenic-fever", report("fever")),
            ("unusable", lab("8310-5", "39.5", "")),
            ("unusable", lab("8310-5", "103.1", "Cel")),
        ] {
            assert_eq!(is_watched(watch, &with(fever)), count == "0.2", "{watch} {count}");
        }
        assert!(!is_watched("neutropenic-fever", &with(report("fever").with("valueBoolean", false))));
    }
    let phoned = [neutrophils("0.2", 0), report("fever").at(&hour(30)), fever("36.8", 33)];
    assert_eq!((flags(&phoned[..2]).len(), flags(&phoned).len()), (2, 1));
}

#[test]
fn a_percentage_finds_a_white_count_that_is_stamped_minutes_away() {
    let course = |time: &str| [lab("6690-2", "2.0", "10*9/L").at(&hour(0)), lab("770-8", "10", "%").at(time)];
    assert_eq!(v5("Neutrophil", &course(&hour(1))), "4/4 derived-value");
    assert_eq!(v5("Neutrophil", &course("2026-01-15T01:01:00Z")), "- no-partner");
}
