//! What must hold of Flags and alerts for every term. Each case is a patient, so that one run grades thousands.
//! The seeds are fixed, so a failure repeats.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use crate::support::attention::*;
use crate::support::*;

const SITES: [&str; 3] = ["--ctcae 5.0", "--ctcae 5.0-jcog --policy care", "--ctcae 6.0"];
const SEVERITIES: [&str; 4] = ["mild", "moderate", "severe", "life-threatening"];

fn mapping(file: &str, table: &str) -> toml::Table {
    let mut file: toml::Table = std::fs::read_to_string(repository(file)).unwrap().parse().unwrap();
    file.remove(table).unwrap().try_into().unwrap()
}

/// A term, with what is needed to make up evidence of it.
struct Term {
    key: String,
    /// How many cases it gets.
    weight: usize,
    /// Each as `key`, or `key=` for a number.
    findings: Vec<String>,
    /// Each analyte's LOINC code and unit, with values about which its grades change.
    measures: Vec<(String, String, Vec<Decimal>)>,
}

fn terms(site: &str) -> Vec<Term> {
    let (analytes, mut findings) =
        (mapping("mappings/analytes.toml", "analyte"), mapping("mappings/findings.toml", "finding"));
    findings.extend(mapping("mappings/findings-other.toml", "finding"));
    let common = mapping("mappings/policy.toml", "policy")["terms"]["common"].as_array().unwrap().clone();
    let term = |row: &Value| {
        let criteria: String =
            (1..=5).filter_map(|grade| row[format!("grade_{grade}")].as_str()).map(|text| format!("{text} ")).collect();
        let words: Vec<&str> = criteria.split([' ', ';']).collect();
        let used = findings.iter().filter(|(key, _)| {
            words.contains(&key.as_str()) || ["symptomatic", "hospitalization"].contains(&key.as_str())
        });
        let measure = |key: &str| {
            let text = |value: &toml::Value| value.as_str().unwrap().to_owned();
            let limits = ["lln", "uln"]
                .into_iter()
                .filter_map(|side| analytes[key].get(side))
                .map(text)
                .collect::<Vec<_>>()
                .join(" ");
            let cuts = words.iter().copied().chain(limits.split(' ')).filter_map(|word| word.parse().ok());
            (text(&analytes[key]["loinc"][0]), text(&analytes[key]["unit"]), cuts.collect())
        };
        Term {
            key: row["key"].as_str().unwrap().to_owned(),
            weight: if common.iter().any(|key| key.as_str() == row["key"].as_str()) { 8 } else { 1 },
            findings: used
                .map(|(key, entry)| format!("{key}{}", if entry.get("range").is_some() { "=" } else { "" }))
                .collect(),
            measures: row["measures"].as_str().into_iter().flat_map(|keys| keys.split(", ")).map(measure).collect(),
        }
    };
    Folder::new().run(&format!("terms --format ndjson {site}")).succeeded().rows().iter().map(term).collect()
}

impl Term {
    /// A finding that holds, or a severity.
    fn finding(&self, random: &mut Rng) -> String {
        match random.choice(&self.findings).unwrap() {
            _ if random.u8(0..3) == 0 => format!("severity={}", random.choice(SEVERITIES).unwrap()),
            number if number.ends_with('=') => format!("{number}{}", random.choice([0, 1, 2, 5, 8, 20, 60]).unwrap()),
            finding => finding.clone(),
        }
    }

    fn measurement(&self, random: &mut Rng) -> Option<Observation> {
        let (loinc, unit, cuts) = random.choice(&self.measures)?;
        let factor = Decimal::new(random.choice([20, 70, 98, 100, 102, 130, 600, 2500]).unwrap(), 2);
        Some(lab(loinc, &(random.choice(cuts)? * factor).normalize().to_string(), unit))
    }

    fn result(&self, random: &mut Rng) -> Observation {
        let result = match (self.measurement(random).filter(|_| random.u8(0..4) > 0), random.u8(0..3)) {
            (Some(measurement), _) => measurement,
            (None, 0) => report(&self.key).with("valueInteger", random.u8(0..5)),
            (None, _) => report(&self.key),
        };
        (0..random.u8(0..3)).fold(result, |result, _| result.findings(&self.finding(random)))
    }

    /// Results on days 11 to 14.
    fn course(&self, random: &mut Rng) -> Vec<Observation> {
        (0..random.u8(0..4)).map(|_| self.result(random).on(random.u8(11..15))).collect()
    }
}

/// A course, and the same with something more.
type Pair = [Vec<Observation>; 2];

/// Checks that what `found` gives of each first course, it gives of the second too.
fn only_adds(
    seed: u64,
    pair: impl Fn(&Term, &mut Rng) -> Option<Pair>,
    found: impl Fn(&str, &[Observation]) -> Vec<(String, String)>,
) {
    for (site, seed) in SITES.into_iter().zip(seed..) {
        let (terms, mut random) = (terms(site), Rng::with_seed(seed));
        let pairs: Vec<Pair> = terms
            .iter()
            .flat_map(|term| std::iter::repeat_n(term, term.weight))
            .filter_map(|term| pair(term, &mut random))
            .collect();
        let side = |side: usize| {
            let named = pairs.iter().enumerate().flat_map(|(case, pair)| {
                pair[side]
                    .iter()
                    .enumerate()
                    .map(move |(at, one)| one.clone().of(&case.to_string()).id(&format!("{case}-{at}")))
            });
            let roster: String = (0..pairs.len()).map(|case| format!("{case},2026-01-10\n")).collect();
            let folder = Folder::new();
            let options =
                format!("{site} --roster {}", folder.write("roster.csv", format!("patient,start\n{roster}")).display());
            let mut by_case = BTreeMap::<usize, BTreeSet<String>>::new();
            for (patient, what) in found(&options, &named.collect::<Vec<_>>()) {
                by_case.entry(patient["Patient/".len()..].parse().unwrap()).or_default().insert(what);
            }
            by_case
        };
        let (before, after) = (side(0), side(1));
        assert!(before.len() > pairs.len() / 4, "too few cases test anything: {} of {}", before.len(), pairs.len());
        for (case, before) in &before {
            let after = after.get(case).cloned().unwrap_or_default();
            assert!(
                before.is_subset(&after),
                "{site}: {before:?} became {after:?} in {}",
                json!(pairs[*case][1].iter().map(|one| &one.0).collect::<Vec<_>>())
            );
        }
    }
}

fn flagged(options: &str, course: &[Observation]) -> Vec<(String, String)> {
    written("Flag", options, course)
        .iter()
        .map(|flag| (flag["subject"]["reference"].as_str().unwrap().to_owned(), key(flag)))
        .collect()
}

fn alerted(options: &str, course: &[Observation]) -> Vec<(String, String)> {
    let alerts = graded(&format!("--emit alerts {options}"), course);
    let sent = alerts.iter().filter(|alert| alert["kind"] != "withdrawn");
    sent.map(|alert| (alert["patient"].as_str().unwrap().to_owned(), alert["time"].to_string())).collect()
}

#[test]
fn adding_a_finding_or_a_severity_never_removes_a_flag() {
    let pair = |term: &Term, random: &mut Rng| {
        let result = term.result(random);
        Some([vec![result.clone()], vec![result.findings(&term.finding(random))]])
    };
    only_adds(100, pair, flagged);
}

#[test]
fn adding_a_result_of_the_same_instant_never_removes_a_flag() {
    let pair = |term: &Term, random: &mut Rng| {
        let course = (0..random.u8(1..3)).map(|_| term.result(random)).collect::<Vec<_>>();
        Some([course.clone(), [course, vec![term.result(random)]].concat()])
    };
    only_adds(200, pair, flagged);
}

/// A course, and the same with one result in it that is unusable, doubtful or dated in the future.
fn with_a_bad_result(term: &Term, random: &mut Rng) -> Option<Pair> {
    let course = [term.course(random), vec![term.result(random).on(random.u8(11..15))]].concat();
    let (mut bad, time) = (term.result(random), hour(random.i64(-96..24)));
    let is_distorted = ["kalemia", "aminotransferase", "cpk", "magnesemia", "phosphatemia", "platelet"]
        .iter()
        .any(|part| term.key.contains(part));
    bad = match (random.u8(0..4), bad.0.get("valueQuantity").is_some()) {
        (0, true) => {
            bad.0["valueQuantity"]["unit"] = json!("furlongs");
            bad.at(&time)
        }
        (1, true) if is_distorted => bad.noted("Hemolyzed and clotted").at(&time),
        (2, _) => bad.with("modifierExtension", json!([{"url": "urn:unknown", "valueBoolean": true}])).at(&time),
        _ => bad.at(random.choice(["2026-01-20", "2027-01-12", "2206-01-12"]).unwrap()).with("issued", time),
    };
    Some([course.clone(), [course, vec![bad]].concat()])
}

#[test]
fn an_unusable_doubtful_or_future_dated_result_never_clears_a_flag() {
    only_adds(300, with_a_bad_result, flagged);
}

#[test]
fn an_unusable_doubtful_or_future_dated_result_never_stops_an_alert() {
    only_adds(400, with_a_bad_result, alerted);
}

#[test]
fn life_threatening_always_flags_and_alerts() {
    for (site, seed) in SITES.into_iter().zip(500..) {
        let (terms, mut random) = (terms(site), Rng::with_seed(seed));
        let mut course = Vec::new();
        for (case, term) in terms.iter().flat_map(|term| std::iter::repeat_n(term, term.weight.div_ceil(2))).enumerate()
        {
            let said = random.choice(["life-threatening", "severity=life-threatening"]).unwrap();
            course.push(term.result(&mut random).findings(said).of(&case.to_string()));
        }
        for found in [flagged(site, &course), alerted(site, &course)] {
            let patients: BTreeSet<_> = found.into_iter().map(|(patient, _)| patient).collect();
            let missed: Vec<_> = course
                .iter()
                .filter(|one| !patients.contains(one.0["subject"]["reference"].as_str().unwrap()))
                .collect();
            assert!(missed.is_empty(), "{site}: {missed:?}");
        }
    }
}
