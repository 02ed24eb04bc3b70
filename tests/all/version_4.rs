//! CTCAE 4.03: admiral's cases, and the edges at which it differs from 5.0. Our expectations are model-labelled.

use std::collections::BTreeMap;

use toxgrade::Version;

use crate::reference::table;
use crate::support::*;

/// admiral's term, a LOINC code, and the unit to use where its table has none in any row.
const TERMS: &[(&str, &str, &str)] = &[
    ("activated partial thromboplastin time prolonged", "3173-2", "s"),
    ("alanine aminotransferase increased", "1742-6", "U/L"),
    ("alkaline phosphatase increased", "6768-6", "U/L"),
    ("anemia", "718-7", ""),
    ("aspartate aminotransferase increased", "1920-8", "U/L"),
    ("blood bilirubin increased", "14631-6", "umol/L"),
    ("cd4 lymphocytes decreased", "24467-3", ""),
    ("cholesterol high", "2093-3", ""),
    ("cpk increased", "2157-6", "U/L"),
    ("fibrinogen decreased", "3255-7", ""),
    ("ggt increased", "2324-2", "U/L"),
    ("haptoglobin decreased", "4542-7", "mg/dL"),
    ("hemoglobin increased", "718-7", ""),
    ("hypercalcemia", "17861-6", ""),
    ("hypercalcemia (ionized)", "1994-3", ""),
    ("hyperglycemia", "2345-7", ""),
    ("hyperglycemia (fasting)", "1558-6", ""),
    ("hyperkalemia", "2823-3", ""),
    ("hypermagnesemia", "19123-9", ""),
    ("hypernatremia", "2951-2", ""),
    ("hypertriglyceridemia", "2571-8", ""),
    ("hypoalbuminemia", "1751-7", ""),
    ("hypocalcemia", "17861-6", ""),
    ("hypocalcemia (ionized)", "1994-3", ""),
    ("hypoglycemia", "2345-7", ""),
    ("hypokalemia", "2823-3", ""),
    ("hypomagnesemia", "19123-9", ""),
    ("hyponatremia", "2951-2", ""),
    ("hypophosphatemia", "2777-1", ""),
    ("inr increased", "6301-6", "1"),
    ("leukocytosis", "6690-2", ""),
    ("lipase increased", "3040-3", "U/L"),
    ("lymphocyte count decreased", "731-0", ""),
    ("lymphocyte count increased", "731-0", ""),
    ("neutrophil count decreased", "751-8", ""),
    ("platelet count decreased", "777-3", ""),
    ("serum amylase increased", "1798-8", "U/L"),
    ("white blood cell decreased", "6690-2", ""),
];

/// A way in which our ceiling is not admiral's grade.
struct Kind {
    why: &'static str,
    count: usize,
    /// The `grade/ceiling` that NCI's text gives, with the lines of the file where it does. The header is line 1.
    lines: &'static [(&'static str, &'static [usize])],
}

const DIFFERENCES: &[Kind] = &[
    Kind {
        why: "no limit of normal: admiral gives no grade, and we hold the value against the span of usual limits",
        count: 94,
        lines: &[
            (
                "0/0",
                &[
                    9, 44, 78, 79, 125, 195, 354, 370, 371, 429, 430, 442, 443, 459, 460, 589, 590, 606, 607, 636, 637,
                    654, 671,
                ],
            ),
            (
                "0/1",
                &[
                    10, 77, 96, 97, 114, 115, 218, 219, 220, 241, 242, 243, 302, 303, 319, 320, 336, 337, 353, 387,
                    388, 415, 416, 417, 491, 492, 559, 560, 576, 577, 623, 624, 652, 653, 669, 670,
                ],
            ),
            ("0/2", &[146]),
            ("0/3", &[204, 270]),
            (
                "1/1",
                &[
                    11, 95, 113, 161, 258, 259, 260, 284, 285, 286, 301, 318, 335, 352, 369, 386, 428, 441, 458, 490,
                    558, 575, 605, 622, 635,
                ],
            ),
            ("1/2", &[53, 157, 588]),
            ("1/3", &[35, 181]),
            ("2/3", &[26]),
            ("3/3", &[62]),
        ],
    },
    Kind {
        why: "no unit: admiral gives no grade, and we take the only unit in which the range is a usual one",
        count: 25,
        lines: &[
            (
                "0/0",
                &[
                    14, 80, 98, 116, 148, 221, 244, 304, 321, 338, 355, 372, 395, 418, 431, 444, 493, 510, 527, 561,
                    578, 608, 655, 672,
                ],
            ),
            ("4/4", &[389]),
        ],
    },
    Kind {
        why: "no baseline: admiral gives no grade, and we skip the criteria that need one",
        count: 2,
        lines: &[("0/0", &[145, 194])],
    },
    Kind {
        why: "10^8/L is meant as a wrong unit, but is a real one: 0.49 of it is 49 CD4 cells per microlitre",
        count: 1,
        lines: &[("4/4", &[68])],
    },
    Kind {
        why: "no LLN: the fall of 1% is grade 1, but 1.5 g/L is under 0.75 x the highest usual LLN",
        count: 1,
        lines: &[("1/2", &[142])],
    },
    Kind {
        why: "glucose not known to be fasting: admiral has no grades 1 and 2 for it, and we leave them open",
        count: 3,
        lines: &[("0/2", &[393, 399, 400])],
    },
    Kind {
        why: "triglyceride at 150 mg/dL or 1.71 mmol/L: NCI's grade 1 includes its lower edge, and admiral's does not",
        count: 2,
        lines: &[("1/1", &[469, 478])],
    },
];

/// Potassium from 3.0 to the LLN: admiral assumes symptoms, and we leave them open.
const OPEN: [usize; 2] = [582, 583];

fn thousandths(number: &str) -> i64 {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    format!("{whole}{fraction:0<3}").parse().unwrap()
}

fn decimal(thousandths: i64) -> String {
    format!("{}.{:03}", thousandths / 1000, thousandths % 1000)
}

/// A row as a result, after its baseline if it has one.
fn course_of(case: &BTreeMap<String, String>) -> Vec<Observation> {
    let term = case["term"].to_lowercase();
    let &(_, loinc, own_unit) = TERMS.iter().find(|(name, ..)| *name == term).unwrap();
    // Units that are wrong on purpose stay as they are.
    let unit = match case["unit"].as_str() {
        "" => own_unit,
        "G/L" => "g/L",
        "10^9/L" | "10^9/l" => "10*9/L",
        "Mmol/L" => "mmol/L",
        "Mg/dL" | "MG/dL" => "mg/dL",
        other => other,
    };
    // No patient has admiral's INRs of 100 to 251. Only their ratios matter, so they are divided by 100.
    let is_inr = term == "inr increased";
    let number = |column: &str| match case[column].as_str() {
        text if is_inr && !text.is_empty() => decimal(thousandths(text) / 100),
        text => text.to_owned(),
    };
    // The far limit is a filler, such as 100 above a sodium of 140, so it is left out.
    let is_low = term.starts_with("hypo") || term.ends_with("decreased") || term == "anemia";
    let (low, high) = if is_low { (number("low"), String::new()) } else { (String::new(), number("high")) };
    // For fibrinogen, admiral gives the change from the baseline in percent.
    let baseline = match case["other"].strip_prefix("PCHG=") {
        Some(change) => decimal(thousandths(&case["value"]) * 100 / (100 + change.parse::<i64>().unwrap())),
        None => number("baseline"),
    };
    let result = |value: &str| lab(loinc, value, unit).range(&low, &high);
    let before = (!baseline.is_empty()).then(|| result(&baseline).on(9));
    // admiral takes every patient to be on an anticoagulant.
    let findings = if is_inr { "anticoagulation" } else { "" };
    before.into_iter().chain([result(&number("value")).findings(findings)]).collect()
}

/// `grade/ceiling`, or a dash, for the one term whose name begins so in any case.
fn grades(version: Version, term: &str, course: &[Observation]) -> String {
    let (mut rows, term) = (grade_by(grader(version), course).results, term.to_lowercase());
    rows.retain(|row| row.observation == "Observation/x");
    rows.retain(|row| row.term.as_deref().unwrap_or_default().to_lowercase().starts_with(&term));
    assert_eq!(rows.len(), 1, "rows for `{term}` of {course:?}: {rows:?}");
    brief(&rows[0]).split(' ').next().unwrap().to_owned()
}

#[test]
#[ignore = "needs the reference data"]
fn admirals_cases() {
    let cases = table("cases/admiral_v4.tsv");
    let (mut agreed, mut counts) = (0, BTreeMap::new());
    for (at, case) in cases.iter().enumerate() {
        let (line, theirs) = (at + 2, case["grade"].as_str());
        let ours = grades(Version::V4, case["term"].split(" (").next().unwrap(), &course_of(case));
        let difference = DIFFERENCES.iter().find_map(|kind| {
            kind.lines.iter().find(|(_, lines)| lines.contains(&line)).map(|(expected, _)| (kind.why, *expected))
        });
        if let Some((why, expected)) = difference {
            assert_eq!(ours, expected, "line {line}, {why}: {case:?}");
            assert_ne!(ours.rsplit('/').next(), Some(theirs), "line {line} is no difference");
            *counts.entry(why).or_insert(0_usize) += 1;
        } else {
            let expected = match theirs {
                "" => "-".to_owned(),
                _ if OPEN.contains(&line) => format!("1/{theirs}"),
                _ => format!("{theirs}/{theirs}"),
            };
            assert_eq!(ours, expected, "line {line}: {case:?}");
            agreed += 1;
        }
    }
    assert_eq!((cases.len(), agreed), (671, 543));
    assert_eq!(counts, DIFFERENCES.iter().map(|kind| (kind.why, kind.count)).collect::<BTreeMap<_, _>>());
}

#[test]
fn the_edges_that_differ_from_version_5() {
    // Term, LOINC code, value, unit, LLN, ULN, baseline, findings, and `grade/ceiling` in 4.03 and in 5.0.
    let edges = [
        ("Alanine", "1742-6", "121", "U/L", "", "40", "100", "", "2/2", "0/0"),
        ("Aspartate", "1920-8", "201", "U/L", "", "40", "100", "", "3/3", "1/1"),
        ("Alkaline", "6768-6", "301", "U/L", "", "120", "200", "", "2/2", "0/0"),
        ("GGT", "2324-2", "1001", "U/L", "", "50", "300", "", "4/4", "2/2"),
        ("Blood bilirubin", "1975-2", "3.7", "mg/dL", "", "1.2", "2", "", "3/3", "2/2"),
        ("Lipase", "3040-3", "121", "U/L", "", "60", "", "", "3/3", "2/3"),
        ("Lipase", "3040-3", "301", "U/L", "", "60", "", "!symptomatic", "4/4", "3/3"),
        ("Serum amylase", "1798-8", "501", "U/L", "", "100", "", "", "4/4", "3/4"),
        ("Creatinine", "2160-0", "0.71", "mg/dL", "0.6", "1.1", "0.7", "", "1/1", "0/0"),
        ("INR", "6301-6", "1.11", "1", "", "1.1", "", "", "1/1", "0/0"),
        ("INR", "6301-6", "1.65", "1", "", "1.1", "", "", "1/1", "2/2"),
        ("INR", "6301-6", "2.75", "1", "", "1.1", "", "", "2/2", "3/3"),
        ("Fibrinogen", "3255-7", "300", "mg/dL", "200", "400", "400", "", "2/2", "0/0"),
        ("Hyponatremia", "2951-2", "129", "mmol/L", "135", "145", "", "", "3/3", "2/3"),
        ("Hyperkalemia", "2823-3", "5.5", "mmol/L", "3.5", "5.1", "", "intervention", "1/1", "2/2"),
        ("Hypophosphatemia", "2777-1", "2.4", "mg/dL", "2.7", "4.5", "", "", "2/2", "1/1"),
        ("Hypophosphatemia", "2777-1", "1.9", "mg/dL", "2.7", "4.5", "", "", "3/3", "1/1"),
        ("Hypophosphatemia", "14879-1", "0.29", "mmol/L", "0.85", "1.45", "", "", "4/4", "1/1"),
        ("Hyperglycemia", "1558-6", "161", "mg/dL", "70", "100", "", "", "2/2", "1/2"),
        ("Hyperglycemia", "2345-7", "250", "mg/dL", "70", "100", "", "", "0/2", "1/2"),
        ("Hyperglycemia", "2345-7", "251", "mg/dL", "70", "100", "", "", "3/3", "1/3"),
        ("Hyperglycemia", "14749-6", "27.9", "mmol/L", "3.9", "5.5", "", "", "4/4", "1/4"),
        ("Hyperuricemia", "3084-1", "10.1", "mg/dL", "", "7", "", "", "4/4", "1/3"),
        ("Hyperuricemia", "14933-6", "591", "umol/L", "", "420", "", "", "4/4", "1/3"),
        ("Proteinuria", "20454-5", "4", "+", "", "", "", "", "2/3", "3/3"),
        ("Electrocardiogram", "8636-3", "501", "ms", "", "", "", "!serious-arrhythmia", "2/3", "3/3"),
        ("Electrocardiogram", "8636-3", "461", "ms", "", "", "400", "!serious-arrhythmia", "1/1", "3/3"),
        ("Ejection", "10230-1", "55", "%", "", "", "75", "", "2/3", "3/3"),
    ];
    for (term, loinc, value, unit, low, high, baseline, findings, in_4, in_5) in edges {
        let result = |value: &str| lab(loinc, value, unit).range(low, high);
        let before = (!baseline.is_empty()).then(|| result(baseline).on(9));
        let course: Vec<_> = before.into_iter().chain([result(value).findings(findings)]).collect();
        let found = [Version::V4, Version::V5].map(|version| grades(version, term, &course));
        assert_eq!(found, [in_4, in_5], "{term}: {value} {unit}");
    }
}

#[test]
fn a_long_qtc_is_grade_3_at_the_second_tracing() {
    let qtc = |time: &str| lab("8636-3", "510", "ms").at(time);
    let course = [qtc("2026-01-15T07:55:00Z"), qtc("2026-01-15T08:00:00Z")];
    assert_eq!(grades(Version::V4, "Electrocardiogram", &course[1..]), "2/4");
    assert_eq!(grades(Version::V4, "Electrocardiogram", &course), "3/4");
}
