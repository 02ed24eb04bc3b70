//! Children: usual limits by age, and the clauses that CTCAE has for them.

use serde_json::json;
use toxgrade::{Grader, Version};

use crate::reference::table;
use crate::support::attention::{NONE, alerts_by};
use crate::support::*;

/// The birth date of someone who is this old on day 15.
fn born(age: jiff::Span) -> String {
    (jiff::civil::date(2026, 1, 15) - age).to_string()
}

fn years(count: i32) -> jiff::Span {
    jiff::Span::new().years(count)
}

fn days(count: i32) -> jiff::Span {
    jiff::Span::new().days(count)
}

/// The term's row for the last result of a course, in a patient of this sex and age.
fn graded_by(grader: &Grader, term: &str, (sex, age): (&str, jiff::Span), course: &[Observation]) -> String {
    let patient = json!({"resourceType": "Patient", "id": "c", "gender": sex, "birthDate": born(age)});
    let results = course.iter().map(|one| one.clone().of("c"));
    let course: Vec<_> = [Observation(patient)].into_iter().chain(results).collect();
    brief(&row_by(grader, term, &course))
}

fn grades(term: &str, age: jiff::Span, result: Observation) -> String {
    graded_by(grader(Version::V5), term, ("male", age), &[result])[..3].to_owned()
}

#[test]
fn a_childs_normal_results_need_no_range() {
    let course = [
        ("718-7", "12.8", "g/dL"),
        ("6690-2", "7.5", "10*9/L"),
        ("751-8", "3.5", "10*9/L"),
        ("777-3", "280", "10*9/L"),
        ("1742-6", "18", "U/L"),
        ("1920-8", "28", "U/L"),
        ("6768-6", "250", "U/L"),
        ("2324-2", "12", "U/L"),
        ("1975-2", "0.4", "mg/dL"),
        ("14682-9", "38", "umol/L"),
        ("2157-6", "90", "U/L"),
        ("3040-3", "28", "U/L"),
        ("1798-8", "60", "U/L"),
        ("2823-3", "4.2", "mmol/L"),
        ("2777-1", "4.8", "mg/dL"),
        ("3255-7", "280", "mg/dL"),
        ("3173-2", "29", "s"),
    ]
    .map(|(loinc, value, unit)| lab(loinc, value, unit).of("child"));
    for version in VERSIONS {
        assert_eq!(alerts_by(&format!("--ctcae {version}"), &course), NONE);
        // 6.0 has no term for CK.
        for row in grade_by(grader(version), &course).results.iter().filter(|row| row.term.is_some()) {
            assert_eq!((row.grade, row.ceiling), (Some(0), Some(0)), "{row:?}");
        }
    }
}

#[test]
fn an_abnormal_result_goes_by_the_childs_age() {
    // CALIPER's upper limits: bilirubin 16.6 mg/dL to day 14 and then 0.68; creatinine 0.43 at 3 and 1.09 at 16.
    let bilirubin = || lab("1975-2", "4.5", "mg/dL");
    assert_eq!(grades("Blood bilirubin", days(14), bilirubin()), "0/0");
    assert_eq!(grades("Blood bilirubin", days(15), bilirubin()), "2/3");
    let creatinine = || lab("2160-0", "0.75", "mg/dL");
    assert_eq!(grades("Creatinine", years(3), creatinine()), "1/2");
    assert_eq!(grades("Creatinine", years(16), creatinine()), "0/0");
    assert_eq!(alerts_by("", &[lab("1742-6", "390", "U/L").of("child")]), ["o0 flagged 3/3"]);
    // A range outranks the span.
    assert_eq!(grades("Creatinine", years(3), creatinine().range("0.3", "0.8")), "0/0");
}

#[test]
fn without_a_span_a_childs_limit_is_unknown() {
    let troponin = || lab("10839-9", "0.005", "ng/mL");
    assert_eq!(grades("Cardiac troponin I", years(1), troponin()), "0/0");
    assert_eq!(grades("Cardiac troponin I", days(364), troponin()), "0/3");
    // Dated before birth.
    assert_eq!(grades("Alanine", days(-1), lab("1742-6", "18", "U/L")), "0/4");
}

fn with_mappings(text: &str) -> Result<Grader, toxgrade::Error> {
    grader_with(Version::V5, |builder, folder| builder.mappings(folder.write("site.toml", text)))
}

#[test]
fn a_site_replaces_an_analytes_spans() {
    let alt = |spans: &str| {
        let site = with_mappings(&format!("[analyte.alt]\nchild_uln = {spans}")).map_err(|error| error.to_string())?;
        Ok::<_, String>(graded_by(&site, "Alanine", ("male", years(9)), &[lab("1742-6", "31", "U/L")]))
    };
    assert_eq!(alt(r#"{ "12 y" = "40", "6 mo" = "25 - 30" }"#).unwrap(), "1/1 no-reference-range");
    assert_eq!(alt("{}").unwrap(), "0/4 no-reference-range");
    assert!(alt(r#"{ "90 d" = "25 - 30" }"#).unwrap_err().contains("is not an age"));
    assert!(alt(r#"{ "1 y" = "< 30" }"#).unwrap_err().contains("is not a span"));
}

/// Just inside one of CALIPER's limits nothing may be proven, and just outside it nothing may be ruled out.
#[test]
#[ignore = "needs the reference data"]
fn the_spans_hold_calipers_limits() {
    let tests = [
        ("Total Bilirubin", "14631-6", "", "Blood bilirubin"),
        ("Calcium", "2000-8", "Hypocalcemia", "Hypercalcemia"),
        ("Carbon Dioxide", "2028-9", "Blood bicarbonate", ""),
        ("Creatinine", "14682-9", "", "Creatinine"),
        ("Magnesium", "2601-3", "Hypomagnesemia", "Hypermagnesemia"),
        ("Phosphate", "14879-1", "Hypophosphatemia", "Hyperphosphatemia"),
        ("Uric Acid", "14933-6", "", "Hyperuricemia"),
        ("Alkaline", "6768-6", "", "Alkaline"),
        ("Alanine", "1742-6", "", "Alanine"),
        ("Aspartate", "1920-8", "", "Aspartate"),
        ("Amylase", "1798-8", "Pancreatic", "Serum amylase"),
        ("Gamma", "2324-2", "", "GGT"),
        ("Lactate", "2532-0", "", "Blood lactate"),
        ("Lipase", "3040-3", "Pancreatic", "Lipase"),
        ("Cholesterol", "14647-2", "", "Cholesterol"),
        ("Albumin", "1751-7", "Hypoalbuminemia", ""),
        ("Haptoglobin", "4542-7", "Haptoglobin", ""),
    ];
    let (mut checked, mut wrong) = (0, Vec::new());
    for row in table("terminology/caliper_paediatric_ranges.tsv") {
        let Some((_, loinc, low, high)) = tests.iter().find(|test| row["analyte"].starts_with(test.0)) else {
            continue;
        };
        let [from, until] = ["age_from", "age_until"].map(|key| row[key].parse::<i32>().unwrap());
        let ages = match row["age_unit"].as_str() {
            "day" => [days(from), days(until - 1)],
            "week" => [days(from * 7 + 1), days(until * 7 - 1)],
            _ => [years(from), years(until.min(18) - 1).months(11)],
        };
        for (term, key, outward) in [(low, "low", -1), (high, "high", 1)] {
            let limit: rust_decimal::Decimal = row[key].parse().unwrap();
            for age in ages.into_iter().filter(|_| !term.is_empty() && !limit.is_zero()) {
                let result = |value: rust_decimal::Decimal| {
                    let result = lab(loinc, &value.to_string(), &row["unit"]);
                    // A fixed cut may give a grade to what is normal, so the limit itself is the measure.
                    let exact = result.clone().range(&row["low"], &row["high"]);
                    [result, exact].map(|one| grades(term, age, one))
                };
                for [assumed, exact] in [result(limit), result(limit + rust_decimal::Decimal::new(outward, 3))] {
                    checked += 1;
                    if assumed[..1] > exact[..1] || assumed[2..] < exact[2..] {
                        wrong.push(format!("{term} at {age}: {assumed}, not {exact}: {row:?}"));
                    }
                }
            }
        }
    }
    assert!(wrong.is_empty() && checked > 400, "{checked}\n{}", wrong.join("\n"));
}
