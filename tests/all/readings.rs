//! Each reading of docs/grading.md. The expected grades are from NCI's tables.

use serde_json::json;
use toxgrade::Version;

use crate::support::*;

fn potassium(value: &str) -> Observation {
    lab("2823-3", value, "mmol/L").range("3.5", "5.1")
}

fn temperature(value: &str, time: &str) -> Observation {
    lab("8310-5", value, "Cel").at(&format!("2026-01-{time}:00Z"))
}

/// A baseline on day 9, and then the result.
fn from(baseline: &str, value: &str, make: impl Fn(&str) -> Observation) -> [Observation; 2] {
    [make(baseline).on(9), make(value)]
}

/// Each value with the `grade/ceiling` that it must get, reasons aside.
#[track_caller]
fn bands(version: Version, term: &str, make: impl Fn(&str) -> Vec<Observation>, expected: &str) {
    for (value, grades) in expected.split_whitespace().map(|pair| pair.split_once(':').unwrap()) {
        let grades = if grades.contains('/') { grades.to_owned() } else { format!("{grades}/{grades}") };
        assert_eq!(
            verdict(version, term, &make(value)).split(' ').next().unwrap(),
            grades,
            "{term} {version} at {value}"
        );
    }
}

fn alone<'a>(loinc: &'a str, unit: &'a str, low: &'a str, high: &'a str) -> impl Fn(&str) -> Vec<Observation> + 'a {
    move |value| vec![lab(loinc, value, unit).range(low, high)]
}

fn after<'a>(
    baseline: &'a str,
    loinc: &'a str,
    unit: &'a str,
    low: &'a str,
    high: &'a str,
) -> impl Fn(&str) -> Vec<Observation> + 'a {
    move |value| from(baseline, value, |value| lab(loinc, value, unit).range(low, high)).to_vec()
}

#[test]
fn grade_and_ceiling() {
    assert_eq!(v5("Hypokalemia", &[potassium("3.2")]), "1/2 needs-clinical-finding");
    assert_eq!(v5("Hypokalemia", &[potassium("3.2").findings("symptomatic")]), "2/2");
    assert_eq!(v5("Hypokalemia", &[potassium("3.2").findings("!symptomatic")]), "1/1");
    assert_eq!(v5("Hyperuricemia", &[lab("3084-1", "8", "mg/dL").range("", "7")]), "1/3 needs-clinical-finding");
    assert_eq!(v5("Lipase", &[lab("3040-3", "360", "U/L").range("", "60")]), "3/4 needs-clinical-finding");
    assert_eq!(v5("Hypoglycemia", &[lab("2345-7", "<40", "mg/dL")]), "3/4 censored-value");
    assert_eq!(v5("Blood bilirubin", &[lab("1975-2", "<0.2", "mg/dL").range("", "1.2")]), "0/0");
    assert_eq!(v5("Anemia", &[lab("718-7", "7.5", "g/dL")]), "3/3");
    assert_eq!(v5("Anemia", &[lab("718-7", "12.5", "g/dL")]), "0/1 no-reference-range");
    assert_eq!(v5("Alanine", &[lab("1742-6", "900", "U/L")]), "3/4 no-reference-range");
    assert_eq!(v5("Fever", &[lab("8310-5", "37", "[degF]")]), "- implausible-value");
}

#[test]
fn numbers_are_exact_and_cuts_are_those_printed_for_the_unit() {
    // In binary floating point 1.5 x 1.2 is under 1.8.
    bands(Version::V5, "Blood bilirubin", alone("1975-2", "mg/dL", "", "1.2"), "1.8:1 1.8000001:2");
    bands(Version::V5, "Hypocalcemia", alone("17861-6", "mg/dL", "8.6", ""), "8.0:1 7.99:2");
    bands(Version::V5, "Hypocalcemia", alone("2000-8", "mmol/L", "2.15", ""), "2.0:1 1.996:2");
    bands(Version::V5, "Hypocalcemia", alone("2000-8", "mEq/L", "4.3", ""), "4.0:1 3.99:2");
    bands(Version::V5, "Hypomagnesemia", alone("2601-3", "mEq/L", "1.4", ""), "1.0:1 0.99:2 0.59:4");
    bands(Version::V5, "Anemia", alone("59260-0", "mmol/L", "7.5", ""), "6.2:1 6.19:2 4.9:2 4.89:3");
    // NCI prints no molar cuts for albumin: 3 g/dL is 451.1 umol/L.
    bands(Version::V5, "Hypoalbuminemia", alone("54347-0", "umol/L", "530", ""), "452:1 451:2");
}

#[test]
fn real_crises_are_plausible() {
    assert_eq!(v5("White blood cell", &[lab("6690-2", "0", "10*9/L")]), "4/4");
    assert_eq!(v5("Leukocytosis", &[lab("6690-2", "600", "10*9/L")]), "3/3");
    assert_eq!(v5("Platelet", &[platelets("1")]), "4/4");
    assert_eq!(v5("Alanine", &[lab("1742-6", "15000", "U/L").range("", "40")]), "4/4");
    for (term, slip) in [
        ("Platelet", lab("777-3", "15.8", "/uL")),
        ("Platelet", platelets("158000")),
        ("Anemia", lab("718-7", "120", "g/dL")),
        ("Hypokalemia", potassium("-4")),
    ] {
        assert_eq!(v5(term, &[slip]), "- implausible-value");
    }
}

#[test]
fn integer_bands_reach_the_next_band() {
    bands(
        Version::V5,
        "Hyponatremia",
        alone("2951-2", "mmol/L", "135", ""),
        "130:1 129.5:2/3 125:2/3 124.5:3 120:3 119.9:4",
    );
    bands(
        Version::V5,
        "Chronic kidney",
        alone("98979-8", "mL/min/{1.73_m2}", "90", ""),
        "90:0 60:1 59.5:2 30:2 29.5:3 15:3 14.9:4",
    );
    bands(Version::V5, "Electrocardiogram", alone("8636-3", "ms", "", ""), "449:0 450:1 480:1 480.5:2 500:2 500.5:3");
    bands(Version::V5, "Ejection", alone("10230-1", "%", "", ""), "51:0 50:2 40:2 39.5:3 20:3 19.9:4");
    bands(
        Version::V5,
        "Hypertension",
        |value| vec![pressure(value, "70")],
        "119:0 120:1 139.5:1 140:2 159:2 160:3 220:3",
    );
    bands(Version::V5, "Hypertension", |value| vec![pressure("110", value)], "79:0 80:1 90:2 100:3");
}

#[test]
fn an_absolute_cut_holds_beyond_the_laboratorys_limit() {
    assert_eq!(v5("Lymphocyte count decreased", &[lab("731-0", "0.7", "10*9/L").range("0.6", "")]), "2/2");
}

#[test]
fn the_baseline_is_the_last_usable_result_up_to_the_whole_first_day() {
    let alt = |value: &str| lab("1742-6", value, "U/L").range("", "40");
    let late_on_the_first_day = alt("100").at("2026-01-10T23:30:00Z");
    assert_eq!(v5("Alanine", &[alt("20").on(5), late_on_the_first_day.clone(), alt("130")]), "0/0");
    assert_eq!(v5("Alanine", &[alt("20").on(5), alt("100").at("2026-01-11T00:00:00Z"), alt("130")]), "2/2");
    assert_eq!(
        v5("Alanine", &[alt("20").on(5), late_on_the_first_day.clone().with("status", "entered-in-error"), alt("130")]),
        "2/2"
    );
    // It is graded as having no baseline, never against itself; so is what came before it.
    assert_eq!(v5("Alanine", std::slice::from_ref(&late_on_the_first_day)), "1/1");
    assert_eq!(v5("Alanine", &[late_on_the_first_day, alt("130").on(5)]), "2/2");
    // In another unit: 1.67 ukat/L is 100.2 U/L.
    assert_eq!(v5("Alanine", &[lab("1742-6", "1.67", "µkat/L").range("", "0.67").on(9), alt("150.3")]), "1/1");
}

#[test]
fn a_baseline_that_may_have_been_abnormal_leaves_both_arms_open() {
    let baseline = lab("1742-6", "45", "U/L").on(9);
    let alt = |value| [baseline.clone(), lab("1742-6", value, "U/L").range("", "40")];
    assert_eq!(v5("Alanine", &alt("130")), "1/2 no-reference-range");
    assert_eq!(v5("Alanine", &alt("2000")), "4/4");
}

#[test]
fn without_a_baseline_its_clauses_do_not_apply() {
    assert_eq!(v5("Creatinine", &[lab("2160-0", "1.1", "mg/dL").range("", "1.0")]), "1/1");
    assert_eq!(v5("Eosinophilia", &[lab("711-2", "0.6", "10*9/L").range("", "0.5")]), "1/1");
    bands(Version::V5, "Eosinophilia", after("0.7", "711-2", "10*9/L", "", "0.5"), "0.6:0 0.8:1");
    assert_eq!(v5("Weight loss", &[lab("29463-7", "50", "kg")]), "- no-baseline");
}

#[test]
fn creatinine() {
    bands(Version::V5, "Creatinine", after("0.5", "2160-0", "mg/dL", "0.4", "1.0"), "0.75:0 0.76:2 1.6:3 6.1:4");
    bands(Version::V5Jcog, "Creatinine", after("0.5", "2160-0", "mg/dL", "0.4", "1.0"), "0.76:0 1.5:1 1.6:2 3.1:3");
    bands(Version::V6, "Creatinine increased", after("0.5", "2160-0", "mg/dL", "0.4", "1.0"), "0.76:0 1.6:2");
    bands(Version::V6, "Creatinine increased", after("0.5", "2160-0", "mg/dL", "0.6", "1.0"), "0.76:2 1.6:3");
}

#[test]
fn liver_tests_with_an_abnormal_baseline() {
    for (term, loinc, bound) in [
        ("Alanine", "1742-6", "150"),
        ("Aspartate", "1920-8", "150"),
        ("Alkaline", "6768-6", "200"),
        ("GGT", "2324-2", "200"),
    ] {
        bands(Version::V5, term, after("100", loinc, "U/L", "", "40"), &format!("149:0 {bound}:1"));
        bands(Version::V5Jcog, term, after("100", loinc, "U/L", "", "40"), &format!("{bound}:0 {bound}.1:1"));
    }
    bands(Version::V5, "Blood bilirubin", after("2", "1975-2", "mg/dL", "", "1.2"), "2:0 2.1:1");
    bands(Version::V6, "Blood bilirubin", after("2", "1975-2", "mg/dL", "", "1.2"), "1.9:0 2:1 5.1:3");
    // 300 is over 5 x ULN, and still grade 3.
    bands(Version::V6, "Alanine", after("100", "1742-6", "U/L", "", "40"), "99:0 100:1 151:2 300:3 401:4");
}

#[test]
fn calcium_is_corrected_by_albumin() {
    let calcium =
        lab("17861-6", "7.6", "mg/dL").range("8.6", "10.2").with("specimen", json!({"reference": "Specimen/s"}));
    let albumin = |value, time: &str| lab("1751-7", value, "g/dL").at(&format!("2026-01-{time}:00Z"));
    let row = |course: &[Observation]| {
        let row = row_by(grader(Version::V5), "Hypocalcemia", &[course, std::slice::from_ref(&calcium)].concat());
        format!("{} {}", row.value.as_deref().unwrap(), brief(&row))
    };
    assert_eq!(row(&[]), "7.6 2/2 uncorrected-calcium");
    assert_eq!(row(&[albumin("3.0", "16T08:01")]), "7.6 2/2 uncorrected-calcium");
    assert_eq!(row(&[albumin("3.0", "16T08:00")]), "8.4 1/1 derived-value");
    assert_eq!(row(&[albumin("4.5", "15T08:00")]), "7.6 2/2");
    assert_eq!(row(&[albumin("3.0", "14T12:00"), albumin("2.5", "15T10:00")]), "8.8 0/0 derived-value");
    let same_specimen = albumin("3.0", "15T11:00").with("specimen", json!({"reference": "Specimen/s"}));
    assert_eq!(row(&[same_specimen, albumin("2.5", "15T08:00")]), "8.4 1/1 derived-value");
    assert_eq!(row(&[albumin("<1.5", "15T08:00")]), "9.6-10.64 0/0 derived-value");

    // 0.8 mg/dL is 0.1996 mmol/L.
    let in_si = |value| [lab("1751-7", "30", "g/L"), lab("2000-8", value, "mmol/L").range("2.15", "")];
    assert_eq!(
        [v5("Hypocalcemia", &in_si("1.81")), v5("Hypocalcemia", &in_si("1.80"))],
        ["1/1 derived-value", "2/2 derived-value"]
    );
    assert_eq!(v5("Hypocalcemia", &[albumin("2", "15T08:00"), lab("46099-8", "7.6", "mg/dL")]), "2/2");
    assert_eq!(v5("Hypocalcemia", &[lab("46099-8", "9", "mg/dL"), calcium.clone()]), "- part-of-another-result");
    assert_eq!(v5("Hypocalcemia", &[albumin("2", "15T08:00"), lab("1994-3", "0.85", "mmol/L")]), "3/3");

    let payne = grader_with(Version::V5, |builder, folder| {
        builder.mappings(folder.write("m.toml", "[analyte.calcium]\ncorrection.factor = 1.0"))
    })
    .unwrap();
    assert_eq!(row_by(&payne, "Hypocalcemia", &[albumin("3.0", "15T08:00"), calcium]).value.unwrap(), "8.6");
}

#[test]
fn absolute_counts_come_from_percentages() {
    let (white, neutrophils, bands) =
        (lab("6690-2", "2.0", "10*9/L"), lab("770-8", "20", "%").range("40", "75"), lab("764-1", "10", "%"));
    assert_eq!(v5("Neutrophil", &[white.clone(), neutrophils.clone()]), "4/4 derived-value");
    assert_eq!(v5("Neutrophil", &[white.clone(), bands.clone(), neutrophils.clone()]), "3/3 derived-value");
    assert_eq!(v5("", &[white.clone(), neutrophils.clone(), bands]), "- part-of-another-result");
    assert_eq!(
        v5("Neutrophil", &[white.clone(), lab("751-8", "0.4", "10*9/L"), neutrophils.clone()]),
        "- part-of-another-result"
    );
    assert_eq!(v5("Neutrophil", &[white.clone().on(14), neutrophils.clone()]), "- no-partner");
    let specimen = |one: &Observation| one.clone().with("specimen", json!({"identifier": {"value": "tube 7"}}));
    assert_eq!(
        v5("Neutrophil", &[specimen(&white).at("2026-01-15T07:00:00Z"), specimen(&neutrophils)]),
        "4/4 derived-value"
    );
    assert_eq!(v5("Lymphocyte count decreased", &[white.clone(), lab("736-9", "30", "%")]), "2/2 derived-value");
    assert_eq!(v5("Eosinophilia", &[white, lab("713-8", "50", "%")]), "1/1 no-reference-range derived-value");
}

#[test]
fn febrile_neutropenia() {
    let count = |value, time: &str| lab("751-8", value, "10*9/L").at(&format!("2026-01-{time}:00Z"));
    let fever = temperature("38.4", "15T08:00");
    assert_eq!(v5("Febrile", &[count("0.9", "14T08:00"), fever.clone()]), "3/3");
    assert_eq!(v5("Febrile", &[count("0.9", "16T08:00"), count("1.5", "15T08:00"), fever.clone()]), "3/3");
    assert_eq!(v5("Febrile", &[count("1.0", "15T08:00"), fever.clone()]), "0/0");
    assert_eq!(v5("Febrile", &[count("0.9", "16T08:01"), fever.clone()]), "0/3 no-partner unproven-duration");
    assert_eq!(v5("Febrile", &[lab("6690-2", "1", "10*9/L"), lab("770-8", "50", "%"), fever]), "3/3");
    let low = count("0.4", "15T06:00");
    assert_eq!(v5("Febrile", &[low.clone(), temperature("38.3", "15T08:00")]), "0/3 unproven-duration");
    assert_eq!(v5("Febrile", &[low.clone(), temperature("38.0", "15T06:30"), temperature("38.1", "15T08:00")]), "3/3");
    assert_eq!(v5("Febrile", &[low, temperature("37.5", "15T07:30"), temperature("38.1", "15T08:00")]), "0/0");
}

#[test]
fn fever_and_hypothermia() {
    bands(Version::V5, "Fever", alone("8310-5", "Cel", "", ""), "37.9:0 38.0:1 39.0:1 39.05:2 40.0:2 40.1:3/4");
    bands(Version::V5, "Fever", alone("8310-5", "[degF]", "", ""), "100.3:0 100.4:1 102.2:1 102.3:2 104.0:2 104.1:3/4");
    bands(Version::V5, "Hypothermia", alone("8310-5", "Cel", "", ""), "35.1:0 35:2 32.1:2 32:3 28:4");
    let since = |first: &str, between: &str| {
        [temperature("40.3", first), temperature(between, "14T20:00"), temperature("40.2", "15T08:00")]
    };
    assert_eq!(v5("Fever", &since("14T07:59", "40.5")), "4/4");
    assert_eq!(v5("Fever", &since("14T08:00", "40.5")), "3/4 unproven-duration");
    assert_eq!(v5("Fever", &since("14T07:59", "39.5")), "3/3");
    // Two readings a week apart do not show that it stayed.
    assert_eq!(
        v5("Fever", &[temperature("40.3", "11T08:00"), temperature("40.2", "18T08:00")]),
        "3/4 unproven-duration"
    );
}

#[test]
fn hypertension() {
    assert_eq!(v5("Hypertension", &[pressure("125", "102")]), "3/3");
    assert_eq!(v5("Hypertension", &[lab("8480-6", "150", "mmHg")]), "2/2");
    assert_eq!(v5("Hypertension", &[pressure("150", "95").of("child")]), "3/3");
    bands(Version::V6, "Hypertension", |value| vec![pressure(value, "70")], "139:0 140:2 160:2/3 180:2/4");
    let earlier = |systolic| pressure(systolic, "70").at("2026-01-15T06:30:00Z");
    assert_eq!(v6("Hypertension", &[earlier("185"), pressure("182", "70")]), "4/4");
    assert_eq!(v6("Hypertension", &[earlier("165"), pressure("182", "70")]), "3/4 unproven-duration");
    assert_eq!(v6("Hypertension", &[pressure("120", "70").on(9), pressure("141", "70")]), "3/3");
}

#[test]
fn inr_uses_its_baseline_only_under_anticoagulation() {
    bands(Version::V5, "INR", alone("6301-6", "{INR}", "", ""), "1.2:0 1.21:1 1.5:1 1.51:2 2.5:2 2.51:3");
    let [baseline, result] = from("0.9", "1.4", |value| lab("6301-6", value, ""));
    assert_eq!(v5("INR", &[baseline.clone(), result.clone()]), "1/1");
    assert_eq!(v5("INR", &[baseline, result.findings("anticoagulation")]), "2/2");
}

#[test]
fn fibrinogen() {
    bands(
        Version::V5,
        "Fibrinogen",
        after("300", "3255-7", "mg/dL", "240", ""),
        "240:0 180:1 179:2 120:2 119:3 60:3 59:4",
    );
    bands(Version::V5, "Fibrinogen", after("160", "3255-7", "mg/dL", "240", ""), "160:0 121:1 120:2 80:3 50:3 49:4");
    bands(Version::V5, "Fibrinogen", alone("3255-7", "g/L", "1.5", ""), "0.5:3 0.49:4");
}

#[test]
fn hemoglobin_increased() {
    bands(
        Version::V5,
        "Hemoglobin increased",
        after("15", "718-7", "g/dL", "12", "16"),
        "16:0 16.1:1 18:1 18.1:2 20.1:3",
    );
    bands(Version::V5, "Hemoglobin increased", after("170", "718-7", "g/L", "120", "160"), "170:0 190:1 191:2 211:3");
    bands(Version::V6, "Hemoglobin increased", after("17", "718-7", "g/dL", "12", "16"), "17:1 18.1:2");
}

#[test]
fn hypoxia() {
    bands(Version::V5, "Hypoxia", alone("59408-5", "%", "95", ""), "88:0 87:2/3");
    bands(Version::V6, "Hypoxia", alone("59408-5", "%", "95", ""), "95:0 88:1 87:2/3");
    assert_eq!(v5("Hypoxia", &[lab("59408-5", "85", "%").findings("at-rest")]), "3/3");
    assert_eq!(v5("Hypoxia", &[lab("59417-6", "85", "%")]), "3/3");
    assert_eq!(v5("Hypoxia", &[lab("59412-7", "85", "%")]), "2/2");
    bands(Version::V5, "Hypoxia", alone("2703-7", "kPa", "", ""), "7.4:0 7.3:2/3");
    assert_eq!(v5("", &[lab("20564-1", "60", "%")]), "- unmapped-code");
}

#[test]
fn hyperglycemia() {
    bands(Version::V5, "Hyperglycemia", alone("2345-7", "mg/dL", "70", "100"), "100:0 160:1 161:1/2 251:1/3 600:1/4");
    assert_eq!(v5("Hyperglycemia", &[lab("2345-7", "300", "mg/dL").range("", "100").findings("insulin")]), "3/3");
    bands(Version::V6, "Hyperglycemia", alone("2345-7", "mg/dL", "70", "100"), "160:0/1 161:0/2 251:3 501:4");
    bands(Version::V6, "Hyperglycemia", alone("14771-0", "mmol/L", "3.9", "5.6"), "5.7:1 8.9:1 9:2 13.9:2 14:3 27.9:4");
}

#[test]
fn the_specimen_counts() {
    bands(Version::V5, "Acidosis", alone("2744-1", "[pH]", "7.35", "7.45"), "7.35:0 7.3:1 7.29:3");
    bands(Version::V5, "Alkalosis", alone("2744-1", "", "7.35", "7.45"), "7.45:0 7.5:1 7.51:3");
    for urine in [lab("5803-2", "5", "[pH]"), lab("5792-7", "1000", "mg/dL"), lab("2161-8", "120", "mg/dL")] {
        assert_eq!(v5("", &[urine]), "- unmapped-code");
    }
}

#[test]
fn proteinuria() {
    let strip = |text: &str| vec![coded(concept(LOINC, "20454-5")).with("valueString", text)];
    bands(Version::V5, "Proteinuria", strip, "NEG.:0 (±):0 1+:1 (２＋):2 +++:2 4+:3 陰性:0 positive:1/3 >300:2/3");
    bands(Version::V5, "Proteinuria", alone("5804-0", "mg/dL", "", ""), "15:0 30:1 100:2 300:2 1000:3");
    bands(
        Version::V5,
        "Proteinuria",
        alone("2889-4", "mg/(24.h)", "", "150"),
        "149:0 150:1 999:1 1000:2 3499:2 3500:3",
    );
    bands(Version::V5, "Proteinuria", alone("2890-2", "g/g", "", "0.15"), "0.1:0 0.9:1 1:1/2 3.6:1/3");
    bands(Version::V6, "Urinary protein", alone("2890-2", "mg/g{creat}", "", "150"), "900:1 1000:2 3500:2 3600:3");
    bands(Version::V6, "Urinary protein", alone("34366-5", "mg/mmol", "", "15"), "113:1 114:2");
    bands(
        Version::V5,
        "Proteinuria",
        |value| vec![lab("2890-2", value, "g/g").range("", "0.2").of("child")],
        "0.4:1 0.5:2 1.9:2 2:3",
    );
}

#[test]
fn weight_and_function() {
    bands(Version::V5, "Weight loss", after("60", "29463-7", "kg", "", ""), "57.1:0 57:1 54:2 48.1:2 48:3");
    bands(Version::V5, "Weight gain", after("60", "29463-7", "kg", "", ""), "62.9:0 63:1 66:2 72:3");
    assert_eq!(v5("Weight loss", &[lab("29463-7", "60", "kg").on(9), lab("29463-7", "119", "[lb_av]")]), "2/2");
    bands(Version::V5, "Obesity", alone("39156-5", "kg/m²", "", ""), "24.9:0 25:2 29.95:2 30:3 40:4");
    bands(Version::V5, "Electrocardiogram", after("380", "8636-3", "ms", "", ""), "440:0 441:3");
    bands(Version::V5, "Ejection", after("72", "10230-1", "%", "", ""), "63:0 62:2 52:3");
    bands(Version::V6, "Left ventricular", after("58", "10230-1", "%", "", ""), "50:0 49:0/2 48:2 39:3 15:3");
    bands(Version::V5, "Forced", alone("20152-5", "%", "", ""), "100:0 99:1 70:1 69:2 59:3 49:4");
    bands(Version::V6, "Forced", alone("20152-5", "%", "", ""), "49:3");
    bands(Version::V5, "Vital capacity", alone("19872-1", "%", "", ""), "91:0 90:1 74:2 49:3");
    bands(Version::V5, "Carbon monoxide", after("25", "19911-7", "mL/min/mmHg", "", ""), "23:0 22:1 19:2/3 16:3");
}

#[test]
fn the_terms_that_admirals_cases_leave_out() {
    for (term, loinc, unit, low, high, expected) in [
        ("Methemoglobinemia", "2614-6", "%", "0", "2", "2:0 2.1:2"),
        ("Haptoglobin", "4542-7", "g/L", "0.3", "2", "0.3:0 <0.1:1"),
        ("Blood lactate", "2532-0", "U/L", "", "250", "250:0 9000:1"),
        ("Blood bicarbonate", "1963-8", "mEq/L", "22", "", "22:0 8:1"),
        ("Cardiac troponin I", "10839-9", "ng/mL", "", "0.04", "0.04:0 0.05:1/3"),
        ("Cardiac troponin T", "67151-1", "ng/L", "", "14", "14:0 15:1/3"),
        ("Hyperphosphatemia", "14879-1", "mmol/L", "0.8", "1.5", "1.5:0 3:1"),
        ("Hypophosphatemia", "2777-1", "mg/dL", "2.7", "4.5", "2.7:0 0.9:1"),
        ("Thyroid stimulating", "3016-3", "uIU/mL", "0.4", "4.2", "4.2:0 80:1"),
        ("Pancreatic enzymes", "3040-3", "U/L", "13", "60", "13:0 12:1"),
    ] {
        bands(Version::V5, term, alone(loinc, unit, low, high), expected);
    }
}

#[test]
fn version_6_adds_renames_and_removes_terms() {
    let row = row_by(grader(Version::V6), "Thrombocytopenia", &[platelets("20")]);
    assert_eq!((row.meddra.as_deref(), row.grade), (Some("10043554"), Some(3)));
    assert_eq!(v6("Thrombocytopenia", &[coded(concept(MEDDRA, "10035528")).with("valueInteger", 2)]), "2/2");
    assert_eq!(v6("Thrombocytosis", &[platelets("401")]), "1/1");
    assert_eq!(v6("Lymphopenia", &[lab("731-0", "0.1", "10*9/L").range("1", "4")]), "1/1");
    bands(Version::V6, "Creatinine clearance", alone("35591-7", "mL/min", "", ""), "50:0 49:2 26:2 25:3");
    assert_eq!(v6("HDL", &[lab("2085-9", "35", "mg/dL").range("40", "")]), "1/1");
    assert_eq!(v5("", &[lab("2085-9", "35", "mg/dL")]), "- no-term-in-version");
    assert_eq!(v6("", &[lab("2157-6", "5000", "U/L")]), "- no-term-in-version");
    assert_eq!(v6("", &[coded(concept(MEDDRA, "10029883")).with("valueInteger", 2)]), "- no-term-in-version");
}
