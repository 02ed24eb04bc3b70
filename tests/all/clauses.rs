//! The clauses of NCI's grades, one by one. The expected grades are model-labelled from NCI's tables.

use serde_json::{Value, json};
use toxgrade::Version;

use crate::reference::{mapping, nci, text, version};
use crate::support::*;

const FIVE: &[Version] = &[Version::V5, Version::V5Jcog];
const SIX: &[Version] = &[Version::V6];
const ALL: &[Version] = &VERSIONS;

/// A term, and cases of the form `findings: grade` or `findings: grade/ceiling`.
const REPORTS: &[(&[Version], &str, &str)] = &[
    // Symptoms rule out a grade for the asymptomatic.
    (ALL, "colitis", "symptomatic: 2, severity=mild: 2, loose-stools: 2, !intervention: 1/1"),
    (ALL, "adrenal-insufficiency", "symptomatic: 2, severity=mild !intervention: 2, !intervention: 1/1"),
    (ALL, "pancreatic-enzymes-decreased", "symptomatic: 2, loose-stools: 2"),
    (ALL, "hypophosphatemia", "symptomatic: 2"),
    (ALL, "hyperphosphatemia", "symptomatic: 2"),
    (FIVE, "peripheral-sensory-neuropathy", "!symptomatic: 1, severity=mild: 2, painful: 2"),
    (FIVE, "peripheral-motor-neuropathy", "!symptomatic: 1, severity=mild: 2"),
    (FIVE, "heart-failure", "symptomatic: 2, severity=mild: 2, symptomatic severity=severe: 3, circulatory-support: 4"),
    (SIX, "myocarditis", "!symptomatic: 1, symptomatic: 2, severity=mild: 2"),
    (SIX, "hypoxia", "symptomatic: 2, severity=mild: 2"),
    (SIX, "rash-maculo-papular", "scratch-marks: 2, bsa-percent=20 erythema !symptomatic: 1/1"),
    // Mild symptoms are grade 1.
    (SIX, "peripheral-sensory-neuropathy", "severity=mild: 1/1, symptomatic severity=moderate: 2"),
    (SIX, "peripheral-motor-neuropathy", "severity=mild: 1/1, !symptomatic: 1/1, severity=moderate: 2"),
    (SIX, "heart-failure", "severity=mild: 1/1"),
    // A comma joins two conditions.
    (
        ALL,
        "fatigue",
        "at-rest limits-self-care-adl: 3/3, !at-rest limits-self-care-adl: 2/2, limits-self-care-adl: 2/3",
    ),
    (
        ALL,
        "chills",
        "severity=severe refractory: 3/3, prolonged refractory: 3/3, prolonged intervention: 2/3, \
         prolonged intervention !refractory: 2/2",
    ),
    (ALL, "cough", "severity=moderate intervention: 2, severity=mild intervention: 1/1"),
    // No treatment is needed.
    (ALL, "mucositis-oral", "!intervention: 1/1, !intervention ulcer: 2, tube-feeding: 3"),
    (ALL, "hot-flashes", "!intervention: 1/1"),
    (ALL, "tinnitus", "!intervention: 1/1"),
    (ALL, "anxiety", "!intervention: 1/1, !intervention severity=severe: 3"),
    (ALL, "pneumonitis", "!intervention: 1/1, !intervention symptomatic: 2"),
    (ALL, "hyperthyroidism", "!intervention: 1/1"),
    (ALL, "hypothyroidism", "!intervention: 1/1"),
    (ALL, "hypophysitis", "!intervention: 1/1"),
    (FIVE, "eczema", "!intervention: 1/1"),
    (ALL, "skin-and-subcutaneous-tissue-disorders-other-specify", "!intervention: 1/1, topical-treatment: 2"),
    (ALL, "infusion-related-reaction", "!infusion-interrupted: 1/1, infusion-interrupted refractory: 3"),
    // Other clauses.
    (ALL, "dry-mouth", "saliva-flow=0.21: 1, saliva-flow=0.2: 2, saliva-flow=0.1: 2, saliva-flow=0.09: 3"),
    (ALL, "dysphagia", "diet-changed severity=severe: 3/3"),
    (ALL, "dysgeusia", "nutritional-support: 2, inadequate-intake: 2, tube-feeding: 2"),
    (ALL, "watering-eyes", "symptomatic: 2, intervention: 2, !intervention: 1"),
    (ALL, "hearing-impaired", "hearing-aid: 3, profound-hearing-loss: 4"),
    (ALL, "epistaxis", "topical-treatment: 2"),
    (ALL, "alopecia", "wig: 2"),
    (ALL, "myocarditis", "circulatory-support: 4"),
    (ALL, "leukocytosis", "leukostasis: 4"),
    (ALL, "hypokalemia", "symptomatic: 2, serious-arrhythmia: 2, urgent-intervention: 2"),
    (ALL, "hyperkalemia", "insulin: 2, dialysis: 2"),
    (ALL, "hypoglycemia", "generalized-seizure: 4, focal-motor-seizure: 4, prolonged-seizures: 4"),
    (ALL, "hypertension", "prolonged: 2, organ-damage: 4"),
    (FIVE, "cardiac-troponin-i-increased", "infarction-level: 3"),
    (FIVE, "cardiac-troponin-t-increased", "infarction-level: 3"),
    (FIVE, "hyperglycemia", "diabetes-workup: 2, sliding-scale-insulin: 3, ketoacidosis: 4"),
    (SIX, "dry-skin", "limits-self-care-adl: 2, scratch-marks: 2"),
    (SIX, "diabetes-mellitus", "!intervention: 1/1, sliding-scale-insulin: 2, insulin: 3, ketoacidosis: 4"),
    (
        SIX,
        "forced-expiratory-volume-decreased",
        "fev1-z-score=-1.64: 0, fev1-z-score=-1.65: 1, fev1-z-score=-2.5: 1, fev1-z-score=-2.51: 2, \
         fev1-z-score=-4: 2, fev1-z-score=-4.01: 3",
    ),
    (
        ALL,
        "seizure",
        "!generalized-seizure !consciousness-lost: 1/1, generalized-seizure: 2/2, consciousness-lost: 2, \
         new-symptoms: 3, refractory: 3, life-threatening: 4, prolonged-seizures generalized-seizure: 4, death: 5",
    ),
    (FIVE, "seizure", "prolonged-seizures !generalized-seizure: 4, focal-motor-seizure: 1, intervention: 1"),
    (
        SIX,
        "seizure",
        "intervention: 2, focal-motor-seizure: 2, prolonged-seizures: 2/4, prolonged-seizures !generalized-seizure: 2/3",
    ),
];

#[test]
fn a_report_meets_each_clause() {
    let mut wrong = Vec::new();
    for (versions, term, cases) in REPORTS {
        for (findings, expected) in cases.split(',').map(|case| case.split_once(": ").unwrap()) {
            for version in *versions {
                let found = verdict(*version, "", &[report(term).findings(findings)]);
                if !found.starts_with(expected) || (expected.len() > 1 && found.contains("no-severity")) {
                    wrong.push(format!("{term} {version} with {findings}: {found}, not {expected}"));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_measurement_meets_each_clause() {
    let one =
        |loinc, value, unit, low, high, findings| vec![lab(loinc, value, unit).range(low, high).findings(findings)];
    let saturation = |findings| one("59408-5", "92", "%", "95", "", findings);
    let from = |before: [&str; 2], now: Observation| vec![pressure(before[0], before[1]).on(9), now];
    let child_for_two_hours = |systolic, diastolic| {
        let now = pressure(systolic, diastolic).of("child");
        vec![now.clone().at("2026-01-15T06:00:00Z"), now]
    };
    let fraction = |before, now| vec![lab("10230-1", before, "%").on(9), lab("10230-1", now, "%")];
    let cases = [
        (ALL, "Leukocytosis", one("6690-2", "90", "10*9/L", "4", "11", "leukostasis"), "4/4"),
        (ALL, "Pancreatic", one("3040-3", "5", "U/L", "13", "60", "symptomatic"), "2/2"),
        (ALL, "Pancreatic", one("3040-3", "240", "U/L", "13", "60", "symptomatic"), "0/0"),
        (ALL, "Hypophosphatemia", one("2777-1", "2", "mg/dL", "2.7", "4.5", "symptomatic"), "2/2"),
        (ALL, "Hyperphosphatemia", one("2777-1", "2", "mg/dL", "2.7", "4.5", "symptomatic"), "0/0"),
        (ALL, "Hypokalemia", one("2823-3", "4", "mmol/L", "3.5", "5.1", "symptomatic"), "0/0"),
        (ALL, "Hyponatremia", one("2951-2", "127", "mmol/L", "135", "145", "consciousness-lost"), "3/3"),
        (ALL, "Hyperuricemia", one("3084-1", "14", "mg/dL", "3", "7", "dialysis"), "3/3"),
        (ALL, "Hyperuricemia", one("3084-1", "5", "mg/dL", "3", "7", "dialysis"), "0/0"),
        (SIX, "Hypoxia", saturation("symptomatic"), "2/2"),
        (SIX, "Hypoxia", saturation("at-rest"), "1/1"),
        (SIX, "Forced", one("20152-5", "72", "%", "", "", "fev1-z-score=-2.6"), "2/2"),
        (FIVE, "Hypertension", from(["110", "60"], pressure("130", "81").findings("symptomatic")), "2/2"),
        (FIVE, "Hypertension", from(["110", "60"], pressure("130", "80").findings("symptomatic")), "1/1"),
        (FIVE, "Hypertension", from(["110", "60"], pressure("130", "81")), "1/2"),
        // The mean is 90 before, and then 105.3 or 105.
        (SIX, "Hypertension", from(["130", "70"], pressure("142", "87")), "3/3"),
        (SIX, "Hypertension", from(["130", "70"], pressure("141", "87")), "2/2"),
        (SIX, "Hypertension", from(["130", "70"], pressure("140", "99")), "2/2"),
        (SIX, "Hypertension", child_for_two_hours("180", "90"), "4/4"),
        (SIX, "Hypertension", child_for_two_hours("150", "110"), "4/4"),
        (ALL, "Hypertension", child_for_two_hours("150", "95"), "3/3"),
        (SIX, "Hypertension", vec![report("hypertension").of("child").findings("intervention")], "2/2"),
        (SIX, "Left ventricular", fraction("45", "39"), "3/3"),
        (SIX, "Left ventricular", fraction("35", "25"), "3/3"),
        (SIX, "Left ventricular", fraction("35", "35"), "0/"),
        (SIX, "Left ventricular", vec![lab("10230-1", "35", "%")], "3/3"),
    ];
    for (versions, term, course, expected) in cases {
        for version in versions {
            let found = verdict(*version, term, &course);
            assert!(found.starts_with(expected), "{term} {version}: {found}, not {expected}, for {course:?}");
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_clinical_cases() {
    let cases: Vec<Value> = text("cases/clinical.ndjson").lines().map(|line| line.parse().unwrap()).collect();
    assert!(cases.len() >= 19);
    for case in cases {
        let field = |key: &str| case[key].as_str().unwrap();
        let (folder, resources) = (Folder::new(), case["resources"].as_array().unwrap());
        let roster = folder.write("roster.csv", format!("patient,start\np,{}\n", field("start")));
        let grader = toxgrade::Grader::builder().ctcae(version(field("ctcae"))).time_zone("UTC").roster(roster);
        let last = format!("Observation/{}", resources.last().unwrap()["id"].as_str().unwrap());
        let mut rows = grader.build().unwrap().grade(resources.iter().map(Value::to_string)).results;
        rows.retain(|row| row.observation == last && row.meddra.as_deref() == Some(field("meddra")));
        let grades: Vec<_> = rows.iter().map(|row| row.grade).collect();
        assert_eq!(json!(grades), json!([case["grade"]]), "{}", field("name"));
    }
}

/// Each grade of a common term whose wording, in lower case, passes the test: its version, MedDRA code, number and criteria.
fn grades_worded(test: impl Fn(&str) -> bool) -> Vec<(Version, String, u8, String)> {
    let (mut found, policy) = (Vec::new(), mapping("policy.toml"));
    let common = policy["policy"]["terms"]["common"].as_array().unwrap();
    for version in VERSIONS {
        let nci = nci(&version.to_string());
        for term in Folder::new().run(&format!("terms --format ndjson --ctcae {version}")).succeeded().rows() {
            if common.iter().all(|key| key.as_str() != term["key"].as_str()) {
                continue;
            }
            let meddra = term["meddra"].as_str().unwrap();
            let grades = (1..=5).filter(|grade| test(&nci[meddra][&format!("grade{grade}")].to_lowercase()));
            let criteria = |grade| term[format!("grade_{grade}")].as_str().unwrap_or_default().to_owned();
            found.extend(grades.map(|grade| (version, meddra.to_owned(), grade, criteria(grade))));
        }
    }
    found
}

fn grade_of(version: Version, meddra: &str, findings: &str) -> Option<u8> {
    row_by(grader(version), "", &[coded(concept(MEDDRA, meddra)).findings(findings)]).grade
}

/// Written out, so that the test does not take the mappings' word for what is a symptom.
const SYMPTOMS: &str = "severity=mild severity=moderate severity=severe severity=life-threatening symptomatic \
    new-symptoms limits-instrumental-adl limits-self-care-adl disturbs-sleep diet-changed inadequate-intake \
    life-threatening on-exertion on-minimal-exertion painful pruritus scratch-marks taste-lost bleeding seizures \
    generalized-seizure focal-motor-seizure prolonged-seizures consciousness-lost profound-hearing-loss loose-stools \
    mucus-or-blood steatorrhea malabsorption peritoneal-signs serious-arrhythmia leukostasis ketoacidosis";

#[test]
#[ignore = "needs the reference data"]
fn symptoms_never_get_a_grade_that_is_for_the_asymptomatic() {
    const HYPONATREMIA: &str = "10021038";
    let asymptomatic = grades_worded(|wording| {
        let excludes = wording.contains("asymptomatic") || wording.contains("finding only");
        let admits = ["or mild", "signs or symptoms", "; symptomatic", "pulmonary symptoms", "x uln;"];
        excludes && !admits.iter().any(|words| wording.contains(words))
    });
    assert_eq!(asymptomatic.len(), 13 + 13 + 13, "{asymptomatic:?}");
    let mut others = vec![String::new()];
    for (key, finding) in mapping("findings.toml")["finding"].as_table().unwrap() {
        others.extend(match finding.get("range") {
            Some(_) => [format!("{key}=0"), format!("{key}=1")],
            None => [key.clone(), format!("!{key}")],
        });
    }
    for (version, meddra, grade, _) in asymptomatic {
        // This grade is a band of values, in which a report without a value cannot be placed.
        let (bare, count) = match &*meddra {
            HYPONATREMIA => (lab("2951-2", "127", "mmol/L").range("135", "145"), 2),
            _ => (coded(concept(MEDDRA, &meddra)), 1),
        };
        for symptom in SYMPTOMS.split_whitespace() {
            let reports: Vec<_> = others
                .iter()
                .enumerate()
                .map(|(at, other)| bare.clone().of(&format!("p{at}")).findings(symptom).findings(other))
                .collect();
            let rows = grade_by(grader(version), &reports).results;
            assert_eq!(rows.len(), others.len() * count);
            for row in rows.iter().filter(|row| row.meddra.as_ref() == Some(&meddra)) {
                assert!(row.grade > Some(grade), "{version} with {symptom}: {row:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn threat_to_life_urgent_intervention_and_death_give_the_grade_that_names_them() {
    let threat = |wording: &str| wording.contains("life-threatening") && !wording.contains("not immediately");
    let urgent = grades_worded(|wording| wording.contains("urgent intervention"));
    for (grades, findings) in [
        (grades_worded(threat), &["life-threatening", "severity=life-threatening"][..]),
        (urgent, &["urgent-intervention"]),
        (grades_worded(|wording| wording.trim() == "death"), &["death"]),
    ] {
        assert!(grades.len() > 75);
        for (version, meddra, grade, criteria) in grades {
            for finding in findings {
                assert_eq!(grade_of(version, &meddra, finding), Some(grade), "{meddra} {version} with {finding}");
            }
            // A severity of 4 gives grade 4 by itself, which would hide a missing criterion.
            assert!(
                criteria.replace(" or ", "; ").split("; ").any(|own| own == findings[0]),
                "{meddra} {version}: {criteria}"
            );
        }
    }
}
