//! What must hold for any input. The seed is fixed, so a failure repeats.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use rust_decimal::Decimal;

use crate::support::*;

/// A LOINC code of each analyte, with its unit and plausible span, from the mappings.
static ANALYTES: LazyLock<Vec<(String, String, [Decimal; 2])>> = LazyLock::new(|| {
    let mappings: toml::Table = std::fs::read_to_string(repository("mappings/analytes.toml")).unwrap().parse().unwrap();
    let analyte = |entry: &toml::Value| {
        let text = |value: &toml::Value| value.as_str().unwrap().to_owned();
        let span: Vec<Decimal> = text(&entry["plausible"]).split(" - ").map(|bound| bound.parse().unwrap()).collect();
        (text(&entry["loinc"][0]), text(&entry["unit"]), [span[0], span[1]])
    };
    mappings["analyte"].as_table().unwrap().values().filter(|entry| entry.get("loinc").is_some()).map(analyte).collect()
});

/// A share of a span, most often near its low end, where the cuts are.
fn share() -> impl Strategy<Value = Decimal> {
    (1..=1000_i64, 3..=6_u32).prop_map(|(digits, scale)| Decimal::new(digits, scale))
}

fn result(analyte: Index, share: Decimal, limits: Option<(Decimal, Decimal)>) -> Observation {
    let (loinc, unit, [least, most]) = analyte.get(&ANALYTES);
    let at = |share: Decimal| (least + (most - least) * share).normalize().to_string();
    let observation = lab(loinc, &at(share), unit);
    limits.map_or(observation.clone(), |(a, b)| observation.range(&at(a.min(b)), &at(a.max(b))))
}

fn findings() -> impl Strategy<Value = &'static str> {
    select(
        &[
            "",
            "",
            "",
            "symptomatic",
            "!symptomatic",
            "hospitalization",
            "transfusion life-threatening",
            "at-rest fasting",
        ][..],
    )
}

fn any_observation() -> impl Strategy<Value = Observation> {
    let measured = (any::<Index>(), share(), prop::option::of((share(), share())), select(&["", "", "<", ">="][..]))
        .prop_map(|(analyte, share, limits, comparator)| {
            let mut observation = result(analyte, share, limits);
            observation.0["valueQuantity"]["comparator"] = comparator.into();
            observation
        });
    let common = (select(&["777-3", "6690-2", "751-8"][..]), 0..200_u8)
        .prop_map(|(loinc, value)| lab(loinc, &format!("{value}e-1"), "10*9/L"));
    let partners = select(vec![
        lab("770-8", "30", "%"),
        lab("1751-7", "2.1", "g/dL"),
        lab("1751-7", "3.8", "g/dL"),
        lab("17861-6", "7.4", "mg/dL"),
        lab("8310-5", "40.4", "Cel"),
    ]);
    let reported = (select(&["diarrhea", "anemia", "fever", "hypocalcemia"][..]), prop::option::of(0..=5_u8))
        .prop_map(|(term, grade)| report(term).with("valueInteger", grade));
    (
        prop_oneof![measured, common, partners, reported],
        findings(),
        8..14_u8,
        select(&["p", "p", "p", "child"][..]),
        select(&["final", "final", "corrected", "entered-in-error"][..]),
        0..30_u8,
    )
        .prop_map(|(one, findings, day, patient, status, id)| {
            one.findings(findings).on(day).of(patient).with("status", status).id(&format!("r{id}"))
        })
}

const FALLING: [&str; 11] = [
    "decreased",
    "Hypo",
    "Anemia",
    "Thrombocytopenia",
    "Lymphopenia",
    "Left ventricular",
    "Acidosis",
    "loss",
    "Chronic kidney",
    "Vital capacity",
    "insufficiency",
];

const SPELLINGS: &[(&str, &[&str])] = &[
    ("2823-3", &["mmol/L", "mEq/L", "MMOL/L", "ｍEq/ｌ", "meq/l", "mM"]),
    ("1742-6", &["U/L", "IU/L", "[IU]/L", "Ｕ／Ｌ", "u/l", "IU/L/37℃"]),
    ("14682-9", &["umol/L", "µmol/l", "μｍｏｌ／Ｌ", "MCMOL/L", "μﾓﾙ/L"]),
    ("8310-5", &["Cel", "℃", "°C", "degC", "度"]),
    ("98979-8", &["mL/min/{1.73_m2}", "ml/min/1.73m2", "mL/min/1.73 m²", "ml/分/1.73㎡"]),
];

/// Each spelling with the power of ten that turns a count in 10*9/L into it.
const CELL_UNITS: [(&str, i32); 24] = [
    ("10*9/L", 0),
    ("10^9/l", 0),
    ("x10^9/L", 0),
    ("×10⁹/L", 0),
    ("G/L", 0),
    ("/nL", 0),
    ("10*3/uL", 0),
    ("x10E3/uL", 0),
    ("K/µL", 0),
    ("k/mm3", 0),
    ("10³/μL", 0),
    ("x10(3)/mcL", 0),
    ("千/μL", 0),
    ("/uL", 3),
    ("/mm³", 3),
    ("{cells}/uL", 3),
    ("個／μＬ", 3),
    ("10*6/L", 3),
    ("x10^2/μL", 1),
    ("10＾2/μl", 1),
    ("万/μL", -1),
    ("10^4/μL", -1),
    ("×10*4/μL", -1),
    ("X10000/MCL", -1),
];

proptest! {
    #![proptest_config(Config { cases: 600, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_worse_value_never_lowers_a_grade(
        version in select(&VERSIONS[..]), analyte: Index, a in share(), b in share(), baseline in prop::option::of(share()),
        limits in prop::option::of((share(), share())), findings in findings(),
    ) {
        let rows = |share| {
            let course: Vec<_> = baseline.map(|share| result(analyte, share, limits).on(9)).into_iter().chain([result(analyte, share, limits).findings(findings)]).collect();
            grade_by(grader(version), &course).results.into_iter().filter(|row| row.observation == "Observation/x")
        };
        for (lower, higher) in rows(a.min(b)).zip(rows(a.max(b))).filter(|(lower, higher)| lower.grade.and(higher.grade).is_some()) {
            let term = lower.term.clone().unwrap();
            let falls = FALLING.iter().any(|word| term.contains(word));
            let (better, worse) = if falls { (higher, lower) } else { (lower, higher) };
            prop_assert!(worse.grade >= better.grade && worse.ceiling >= better.ceiling, "{better:?} {worse:?}");
        }
    }

    #[test]
    fn a_grade_is_at_most_its_ceiling_and_a_gap_or_no_grade_has_a_reason(version in select(&VERSIONS[..]), course in prop::collection::vec(any_observation(), 1..12)) {
        let results = grade_by(grader(version), &course).results;
        for one in &course {
            let reference = format!("Observation/{}", one.0["id"].as_str().unwrap());
            prop_assert!(results.iter().any(|row| row.observation == reference));
        }
        for row in results {
            prop_assert!(row.grade <= row.ceiling && row.grade.is_some() == row.ceiling.is_some(), "{row:?}");
            prop_assert!((row.grade.is_some() && row.grade == row.ceiling) || !row.reasons.is_empty(), "{row:?}");
        }
    }

    #[test]
    fn an_equivalent_unit_changes_nothing(loinc in select(&["777-3", "6690-2", "751-8", "731-0"][..]), hundredths in 10..20_000_i64, unit in select(&CELL_UNITS[..]), range_unit in select(&CELL_UNITS[..])) {
        let rows = |unit: (&str, i32), range_unit: (&str, i32)| {
            let in_unit = |hundredths: i64, (spelling, power): (&str, i32)| quantity(&format!("{hundredths}e{}", power - 2), spelling);
            let observation = coded(concept(LOINC, loinc)).with("valueQuantity", in_unit(hundredths, unit)).with("referenceRange", serde_json::json!([{"low": in_unit(330, range_unit)}]));
            grade_by(grader(VERSIONS[0]), &[observation]).results.iter().map(brief).collect::<Vec<_>>()
        };
        prop_assert_eq!(rows(unit, range_unit), rows(CELL_UNITS[0], CELL_UNITS[0]));
    }

    #[test]
    fn other_spellings_of_a_unit_change_nothing(
        (loinc, spellings) in select(SPELLINGS),
        tenths in 5..2000_u16, other: Index,
    ) {
        let rows = |unit| grade_by(grader(VERSIONS[0]), &[lab(loinc, &format!("{tenths}e-1"), unit)]).results.iter().map(brief).collect::<Vec<_>>();
        prop_assert_eq!(rows(*other.get(spellings)), rows(spellings[0]));
    }

    #[test]
    fn order_and_repetition_change_nothing(
        (course, shuffled) in prop::collection::vec(any_observation(), 1..20).prop_flat_map(|course| {
            let repeated = [&course[..], &course[..course.len() / 2]].concat();
            (Just(course), Just(repeated).prop_shuffle())
        }),
    ) {
        prop_assert_eq!(grade_by(grader(VERSIONS[0]), &course), grade_by(grader(VERSIONS[0]), &shuffled));
    }
}
