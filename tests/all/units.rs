//! Units, however they are spelled.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use rust_decimal::Decimal;
use serde_json::json;

use crate::support::*;

#[track_caller]
fn all_give(expected: &str, term: &str, loinc: &str, value: &str, spellings: &str) {
    for unit in spellings.split(';').map(str::trim) {
        assert_eq!(v5(term, &[lab(loinc, value, unit)]), expected, "{unit}");
    }
}

#[test]
fn a_power_of_ten_is_read_however_it_is_written() {
    let per_litre = r"E9/l; xE9/L; 1E9/L; 10E+9/L; 10**9/L; 10 9/L; 109/L; x10(9)/L; 10\S\9/L; 10^(9)/L; 10exp9/l; GI/L; giga.l-1; Giga per Liter; G.L-1; 10⁹·L⁻¹; Gpt/l; (10^9/L); {10*9/L}";
    all_give("3/3", "Platelet", "777-3", "38", per_litre);
    let per_microlitre = "10+3/ul; THOU/uL; K/cumm; Thousand/microliter; x1000/mm3; 10^3 cells/µL; {thousand}/uL; 10*3{cells}/uL; 10*6/mL; 1/nL; 千/㎣";
    all_give("3/3", "Platelet", "777-3", "38", per_microlitre);
    all_give("3/3", "Platelet", "777-3", "3.8", ".10*4/uL; x10 4/ul; 10x4/μl; ×万/μl; 10の4乗/μL; 万個/μL; 10*4/mm*3");
    all_give("3/3", "Platelet", "777-3", "38000", "pcs/uL; cells/cu mm; per mm3; uL-1; E6/l; Mega/L; #/uL");
    all_give("3/3", "Platelet", "777-3", "0.38", "lakhs/cumm; 10^5/uL");
}

#[test]
fn words_braces_and_iso_forms_are_read() {
    all_give(
        "4/4 no-reference-range",
        "Alanine",
        "1742-6",
        "3000",
        "IntlUnit/L; Intl Units/L; International Unit per Liter; units/liter; U.L-1; {U}/L; IU/L/37; mU/mL",
    );
    all_give(
        "3/3",
        "Hypoglycemia",
        "2345-7",
        "36",
        "{mg/dL}; mg/dL (calc); mg/dL{calc}; milligram per deciliter; MG/DL; mg/100 mL; mg.dL-1",
    );
    all_give(
        "3/3",
        "Hypokalemia",
        "2823-3",
        "2.7",
        "millimole/liter; mmol.l-1; mM/L; umol/mL; mval/l; milliequivalents/L",
    );
    all_give("3/3", "Proteinuria", "2889-4", "4000", "mg/(24.hr); mg/24 hours; mg/d; mg／日");
    all_give("2/2", "Fever", "8310-5", "39.5", "cel; {degC}; ºC");
    all_give("3/3", "Hypertension", "8480-6", "170", "mm(hg); {mmHg}; millimeter of mercury");
}

#[test]
fn a_filtration_rate_is_read_in_its_many_spellings() {
    let spellings = "mL/min/BSA; mL/min(bsa); mL/min/1.73 sq m; ml/min/1.73m**2; mL/min per 1.73 m2; mL·min⁻¹·1.73 m⁻²; mL.min-1.(1.73 m2)-1; mL/(min*1.73m2);
        ml/1.73m2/min; mL/min/{1.73m2}; mL/mn/1,73m²; mL/minute/1.73 square meters; mL/min/1.73mE2; ｍｌ/分・1,73㎡; mL/min/1.7; {mL/min/1.73m2}; cc/min; mL/min/1.73m2 (calc)";
    all_give("3/3", "Chronic kidney", "33914-3", "24", spellings);
    all_give("3/3", "Chronic kidney", "33914-3", "0.4", "mL/s/1.73 m2; mL/sec/{1.73_m2}; ml.s-1");
}

#[test]
fn a_unit_that_could_be_two_sizes_or_is_cut_short_is_refused() {
    let counts = "M/uL; T/uL; mil/mm3; 10^3/mL; K/mL; x10^3; 10^3/; 10^4μl; 10-3/uL; 10.3/uL; 2/uL; /3uL; 10 1000/uL; /HPF; G/dL; cells; %";
    all_give("- unknown-unit", "Platelet", "777-3", "38", counts);
    all_give("- unknown-unit", "Chronic kidney", "33914-3", "24", "mL/min/m2; mL/h; mL; L/min; mL/min/1.5m2");
    all_give("- unknown-unit", "Alanine", "1742-6", "30", "U/mL; U; U/dL");
    assert_eq!(v5("Platelet", &[lab("777-3", "38", &format!("{}/uL", " .".repeat(100)))]), "- unknown-unit");
}

#[test]
fn a_fraction_of_one_is_a_percentage() {
    all_give("2/3 needs-clinical-finding", "Hypoxia", "2708-6", "0.85", "1; fraction; {fraction}; FRACTION");
    assert_eq!(v5("Hypoxia", &[lab("2708-6", "85", "1")]), "- implausible-value");
    let coded_as_one = lab("2708-6", "0", "").with("valueQuantity", json!({"value": 85, "code": "1", "unit": "%"}));
    assert_eq!(v5("Hypoxia", &[coded_as_one]), "2/3 needs-clinical-finding");
    // 2.0 x (0.30 + 0.10) is 0.8.
    let differential = [lab("6690-2", "2.0", "GI/L"), lab("764-1", "10", "%"), lab("770-8", "0.30", "FRACTION")];
    assert_eq!(v5("Neutrophil", &differential), "3/3 derived-value");
}

/// Ways to write ten to a power.
fn powers(power: u32) -> Vec<String> {
    let forms = ["10^N", "10*N", "10**N", "10EN", "x10eN", "EN", "10+N", ".10*N", "10(N)", "×10 N", "{10*N}", "10N"];
    let mut all: Vec<_> =
        forms.iter().filter(|_| power > 0).map(|form| form.replace('N', &power.to_string())).collect();
    all.push(format!("1{}", "0".repeat(power as usize)));
    all
}

/// Each with the power of ten of a litre that it is.
const VOLUMES: [(&str, i32); 9] =
    [("L", 0), ("litre", 0), ("dL", -1), ("100mL", -1), ("mL", -3), ("µl", -6), ("mcL", -6), ("mm³", -6), ("nL", -9)];
const MASSES: [(&str, i32); 7] = [("g", 0), ("gram", 0), ("mg", -3), ("MG", -3), ("mcg", -6), ("μg", -6), ("ng", -9)];
const LINES: [&str; 5] = ["A/B", "A per B", "A.B-1", "{A/B}", "A{cells} / B"];

/// The size of what was graded, in cells or grams a litre.
fn graded_size(loinc: &str, value: Decimal, unit: &str) -> Option<Decimal> {
    let observation = lab(loinc, "0", "").with("valueQuantity", json!({"value": value.to_string(), "unit": unit}));
    let row = grade_by(grader(VERSIONS[0]), &[observation]).results.remove(0);
    let power = match row.unit.as_deref()? {
        "10*9/L" | "10*3/uL" => 9,
        "/uL" => 6,
        "10*2/uL" => 8,
        "10*4/uL" => 10,
        "10*5/uL" => 11,
        "10*6/uL" => 12,
        "g/dL" => 1,
        "g/L" => 0,
        "mg/dL" => -2,
        "mg/L" => -3,
        "ng/mL" => -6,
        "ng/L" => -9,
        other => panic!("{unit} was read as {other}"),
    };
    Some(row.value?.parse::<Decimal>().unwrap() * ten_to(power))
}

fn ten_to(power: i32) -> Decimal {
    Decimal::from_scientific(&format!("1e{power}")).unwrap()
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_accepted_spelling_changes_a_counts_size(
        (power, count) in (0..13_u32).prop_flat_map(|power| (Just(power), select(powers(power)))),
        (volume, of_a_litre) in select(&VOLUMES[..]), line in select(&LINES[..]),
    ) {
        prop_assume!(!(line.contains("-1") && volume == "100mL"));
        let (unit, size) = (line.replace('A', &count).replace('B', volume), power as i32 - of_a_litre);
        let (truth, is_in_use) = (Decimal::from(38) * ten_to(9), [6, 8, 9, 10].contains(&size) && volume != "mL");
        let graded = graded_size("777-3", truth / ten_to(size), &unit);
        prop_assert!(graded == Some(truth) || (graded.is_none() && (!is_in_use || unit.starts_with("{{"))), "{unit}: {graded:?}");
    }

    #[test]
    fn no_accepted_spelling_changes_a_concentrations_size(
        (mass, of_a_gram) in select(&MASSES[..]), (volume, of_a_litre) in select(&VOLUMES[..]), line in select(&LINES[..]),
    ) {
        let (unit, size) = (line.replace('A', mass).replace('B', volume), of_a_gram - of_a_litre);
        let graded = graded_size("718-7", Decimal::from(79) / ten_to(size), &unit);
        let is_in_use = [1, 0, -2, -3].contains(&size) && !unit.contains("100mL-1");
        prop_assert!(graded == Some(79.into()) || (graded.is_none() && !is_in_use), "{unit}: {graded:?}");
    }
}
