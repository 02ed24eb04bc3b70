//! Children: usual limits by age, and the clauses that CTCAE has for them.

use serde_json::json;
use toxgrade::{Grader, Version};

use crate::reference::table;
use crate::support::attention::{NONE, alerts_by, flags, written};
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

#[test]
fn a_childs_weight_gain_may_be_growth() {
    let course = |who, now| [lab("29463-7", "30", "kg").on(9), lab("29463-7", now, "kg")].map(|one| one.of(who));
    for version in VERSIONS {
        let of = |term, who, now| verdict(version, term, &course(who, now))[..3].to_owned();
        let gains = ["31.4", "31.5", "33", "36"].map(|now| of("Weight gain", "child", now));
        assert_eq!(gains, ["0/0", "0/1", "0/2", "0/3"]);
        assert_eq!([of("Weight gain", "man", "36"), of("Weight loss", "child", "27")], ["3/3", "2/2"]);
    }
    assert_eq!(alerts_by("", &course("child", "36")), ["o1 flagged 0/3 review"]);
}

fn height(centimetres: &str) -> Observation {
    lab("8302-2", centimetres, "cm")
}

fn hypertension(version: Version, who: (&str, jiff::Span), course: &[Observation]) -> String {
    graded_by(grader(version), "Hypertension", who, course)
}

/// CDC's median for a boy of 9 is 133.5 cm. NHLBI's percentiles for him are 114/75, 118/79 and 125/87.
#[test]
fn a_childs_pressure_goes_by_percentiles() {
    for (systolic, diastolic, five, six) in [
        ("114", "75", "0/0", "0/0"),
        ("115", "60", "1/1", "0/0"),
        ("100", "76", "1/1", "0/0"),
        ("117", "78", "1/1", "0/0"),
        ("118", "60", "2/2", "2/2"),
        ("100", "79", "2/2", "2/2"),
        ("130", "92", "2/2", "2/2"),
        ("131", "60", "3/3", "3/3"),
        ("100", "93", "3/3", "3/3"),
    ] {
        let course = [height("133.5"), pressure(systolic, diastolic)];
        let found = [Version::V5, Version::V6].map(|version| hypertension(version, ("male", years(9)), &course));
        assert_eq!(found, [five, six], "{systolic}/{diastolic}");
    }
}

/// From the shortest boy of 9 to the tallest, the 99th percentile is 120 to 129; for girls, 121 to 127.
#[test]
fn without_a_recent_height_or_the_sex_the_cut_is_a_span() {
    let of = |sex, heights: &[Observation], systolic| {
        hypertension(Version::V5, (sex, years(9)), &[heights, &[pressure(systolic, "60")]].concat())
    };
    let open = "2/3 unknown-percentile";
    assert_eq!(["109", "125", "126", "134", "135"].map(|one| of("male", &[], one)), ["0/0", "2/2", open, open, "3/3"]);
    for (heights, expected) in [
        (vec![height("120")], "3/3"),
        (vec![lab("8302-2", "58", "[in_i]")], "2/2"),
        (vec![lab("8302-2", "1.2", "m").at("2026-01-15T08:10:00Z")], "3/3"),
        (vec![height("120").on(1), height("147").on(2)], "2/2"),
        (vec![height("120"), height("147")], open),
        (vec![height("120").on(17)], open),
        (vec![height("118").at("2025-07-20T08:00:00Z")], "3/3"),
        (vec![height("118").at("2025-07-18T08:00:00Z")], open),
        (vec![height("1.2")], open),
    ] {
        assert_eq!(of("male", &heights, "128"), expected, "{heights:?}");
    }
    // At the median height, a girl's is 124 and a boy's 125.
    assert_eq!(["female", "male", "unknown"].map(|sex| of(sex, &[height("133")], "130")), ["3/3", "2/2", open]);
}

/// The tallest boys' 90th and 95th percentiles are 123/79 and 127/83 at 12, and 126/79 and 130/83 at 13.
#[test]
fn an_adolescent_has_fixed_cuts_too() {
    let at = |age, systolic, diastolic| {
        hypertension(Version::V5, ("male", years(age)), &[height("195"), pressure(systolic, diastolic)])
    };
    assert_eq!([at(12, "120", "60"), at(13, "119", "60"), at(13, "120", "60")], ["0/0", "0/0", "1/1"]);
    assert_eq!([at(12, "110", "80"), at(13, "110", "79"), at(13, "110", "80")], ["1/1", "0/0", "2/2"]);
    assert_eq!([at(17, "129", "60"), at(17, "130", "60"), at(18, "130", "60")], ["1/1", "2/2", "1/1"]);
}

#[test]
fn an_infants_pressure_has_no_grade() {
    for version in VERSIONS {
        assert_eq!(hypertension(version, ("male", days(364)), &[pressure("130", "70")]), "- pediatric");
        assert_eq!(hypertension(version, ("male", years(1)), &[pressure("130", "70")]), "3/3");
    }
    // CDC's table of stature starts at 2. The 99th percentile at 1 is 105 to 114.
    let course = [height("76"), pressure("115", "40")];
    assert_eq!(hypertension(Version::V5, ("male", years(1)), &course), "2/3 unknown-percentile");
}

#[test]
fn an_old_height_decides_an_alert_and_is_among_the_evidence() {
    let course = [height("118").at("2025-08-15T08:00:00Z"), pressure("128", "60")].map(|one| one.of("child"));
    assert_eq!(alerts_by("", &course), ["o1 flagged 3/3"]);
    assert!(written("Provenance", "", &course)[0].to_string().contains("Observation/o0"));
}

#[test]
fn a_pressure_that_may_still_be_grade_3_clears_no_flag() {
    let course = |last| [pressure("150", "60").on(14), pressure(last, "60")].map(|one| one.of("child"));
    assert_eq!(flags(&course("130")), ["hypertension"]);
    assert_eq!(flags(&course("125")), NONE);
}

#[test]
fn a_local_scale_that_leaves_children_out_says_so() {
    let site = with_mappings("[term.hypertension]\ngrade.3 = [\"systolic >= 170 mmHg\"]").unwrap();
    let found = graded_by(&site, "Hypertension", ("male", years(9)), &[lab("8480-6", "175", "mmHg")]);
    assert_eq!(found, "2/2 pediatric local-scale");
}

#[test]
fn percentiles_that_do_not_fit_are_refused() {
    let table = |female: &str, male: &str| {
        format!("[analyte.systolic.percentiles]\nby = \"height\"\nfemale = [{female}]\nmale = [{male}]")
    };
    let narrow = "{ age = 1, percentile = 90, columns = [100] }";
    for (text, cause) in [
        (table("", narrow), "one row for each"),
        (table(narrow, narrow), "a value for each"),
        ("[term.hypertension]\ngrade.1 = [\"systolic > P80 if child\"]".to_owned(), "no percentile P80"),
    ] {
        let error = with_mappings(&text).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
#[ignore = "needs the reference data"]
#[allow(clippy::float_arithmetic, reason = "CDC's formula has a power")]
fn every_cut_is_nhlbis_at_cdcs_heights() {
    let stature = table("terminology/cdc_stature_lms.tsv");
    let mut checked = 0;
    for row in table("terminology/paediatric_bp.tsv").iter().filter(|row| row["source"] == "NHLBI2004") {
        let (sex, age) = (row["sex"].as_str(), row["age_years"].parse::<i32>().unwrap());
        // The first pressure that is beyond the percentile, and its grade.
        let (beyond, grade) = match row["bp_percentile"].as_str() {
            "90" => (1, 1),
            "95" => (0, 2),
            "99" => (6, 3),
            _ => continue,
        };
        let months = format!("{}.5", age * 12 + 3);
        let Some(lms) = stature.iter().find(|lms| lms["sex"] == sex && lms["age_months"] == months) else { continue };
        let [l, m, s] = ["L", "M_cm", "S"].map(|key| lms[key].parse::<f64>().unwrap());
        for (column, z) in [(5, -1.645), (10, -1.282), (25, -0.674), (50, 0.0), (75, 0.674), (90, 1.282), (95, 1.645)] {
            let tall = height(&format!("{:.1}", m * (1.0 + l * s * z).powf(1.0 / l)));
            for (part, loinc, fixed) in [("sbp", "8480-6", [120, 130]), ("dbp", "8462-4", [80, 80])] {
                let cut = row[&format!("{part}_height_p{column}")].parse::<i32>().unwrap() + beyond;
                for (value, expected) in [(cut - 1, grade - 1), (cut, grade)] {
                    let as_adolescent = fixed.iter().filter(|cut| age >= 13 && value >= **cut).count();
                    let course = [tall.clone(), lab(loinc, &value.to_string(), "mmHg")];
                    let found = hypertension(Version::V5, (sex, years(age).months(3).days(15)), &course);
                    assert_eq!(found, format!("{0}/{0}", as_adolescent.max(expected)), "{value} in {column}: {row:?}");
                    checked += 1;
                }
            }
        }
    }
    assert_eq!(checked, 2 * 16 * 3 * 7 * 4);
}
