//! Courses with very many results: what they come to is what a few would, and an event stays small.

use serde_json::{Value, json};

use crate::support::attention::*;
use crate::support::server::Event;
use crate::support::*;

fn minute(minutes: usize) -> String {
    (hour(0).parse::<jiff::Timestamp>().unwrap() + jiff::SignedDuration::from_mins(minutes as i64)).to_string()
}

/// Grade 2 and grade 1 in turn, with grade 4 at the 100th and the 200th, and then back to normal.
fn swinging_platelets(id: impl Fn(usize) -> String) -> Vec<Observation> {
    let value = |number: usize| match number {
        100 | 200 => "20",
        999 => "200",
        _ => ["60", "100"][number % 2],
    };
    (0..1000).map(|number| platelets(value(number)).at(&minute(number)).id(&id(number))).collect()
}

#[test]
fn a_long_event_keeps_its_onset_first_worst_result_latest_steps_and_end_and_counts_the_rest() {
    for (options, padding) in [("", 0), ("--lang ja", 60), ("--fhir-version r5", 60), ("--lang ja", 250)] {
        let id = |number: usize| format!("{}r{number}.", "x".repeat(padding));
        let bundle = graded(&format!("--emit fhir {options}"), &swinging_platelets(id)).remove(0);
        let resources: Vec<_> = bundle["entry"].as_array().unwrap().iter().map(|entry| &entry["resource"]).collect();
        let of_type = |kind: &str| resources.iter().find(|one| one["resourceType"] == kind).unwrap().to_string();
        let (event, provenance) = (of_type("AdverseEvent"), of_type("Provenance"));
        assert!(event.len().max(provenance.len()) < 32_000, "{} and {} bytes", event.len(), provenance.len());

        let told: Vec<_> =
            (0..1000).filter(|number| event.contains(&format!("Observation/{}\"", id(*number)))).collect();
        assert_eq!(told[..2], [0, 100], "{options}");
        assert!(told.len() > 10, "{told:?}");
        assert_eq!(told[2..], Vec::from_iter(1002 - told.len()..1000));
        let count = format!(": {}{}", 1000 - told.len(), if options.contains("ja") { "。" } else { ". " });
        assert!(event.contains(&count), "{event}");
        let event: Value = event.parse().unwrap();
        assert_eq!((Event(&event).grade(), Event(&event).state()), (4, "resolved"));
    }
}

#[test]
fn a_fever_that_is_taken_each_minute_is_grade_4_after_24_hours_over_40() {
    let course: Vec<_> = (0..1500).map(|minutes| fever("40.5", 0).at(&minute(minutes))).collect();
    let fevers = graded("", &course).into_iter().filter(|row| row["term"] == "Fever");
    let grades: Vec<_> = fevers.map(|row| row["grade"].as_u64().unwrap()).collect();
    assert_eq!(grades, [vec![3; 24 * 60 + 1], vec![4; 59]].concat());
    assert_eq!(alerts(&course), ["o0 flagged 3/4", "o1441 worsened 4/4"]);
}

#[test]
fn a_count_that_comes_among_a_monitors_results_alerts_when_it_comes() {
    let mut course: Vec<_> = (0..300).map(|minutes| fever("37.0", 0).at(&minute(minutes))).collect();
    course[100] = fever("38.6", 0).at(&minute(100));
    course.push(neutrophils("0.8", 4).id("count"));
    let sparse =
        [course[99].clone().id("o99"), course[100].clone().id("o100"), course[101].clone(), course[300].clone()];
    assert_eq!(alerts(&course), alerts(&sparse));
    assert!(alerts(&course).iter().any(|alert| alert.starts_with("o100 flagged 3/3")), "{:?}", alerts(&course));
}

#[test]
fn one_low_count_in_a_crowd_makes_each_fever_febrile_neutropenia() {
    let mut course = [vec![fever("38.6", 0); 30], vec![neutrophils("3.0", 0); 30]].concat();
    course.insert(45, neutrophils("0.8", 0));
    let rows = graded("", &course).into_iter().filter(|row| row["term"] == "Febrile neutropenia");
    assert_eq!(rows.map(|row| row["grade"].clone()).collect::<Vec<_>>(), [3; 30]);
}

#[test]
fn a_crowd_of_severe_results_is_one_flag_that_one_normal_result_clears() {
    let crowd: Vec<_> = (0..40).map(|number| platelets(&(49 - number / 2).to_string())).collect();
    assert_eq!(flags(&crowd), ["platelet-count-decreased"]);
    assert_eq!(alerts(&crowd).len(), 1);
    assert_eq!(flags(&[crowd, vec![platelets("200").on(16)]].concat()), NONE);
}

#[test]
fn an_answer_counts_though_a_crowd_of_other_reports_comes_first() {
    let silent = vec![report("hypokalemia").findings("!hospitalization"); 20];
    let course = [silent, vec![report("hypokalemia").findings("symptomatic").id("z"), potassium("3.2")]].concat();
    assert!(v5("Hypokalemia", &course).starts_with("2/2"), "{}", v5("Hypokalemia", &course));
}

#[test]
fn overlapping_periods_last_until_the_last_of_them_ends() {
    let period = |(number, end): (usize, u8)| {
        let period = json!({"start": minute(number), "end": format!("2026-01-{end}T08:00:00Z")});
        let grade = if end == 18 { 3 } else { 2 };
        report("nausea").with("valueInteger", grade).without("effectiveDateTime").with("effectivePeriod", period)
    };
    let course: Vec<_> = [17, 25, 18, 20].repeat(10).into_iter().enumerate().map(period).collect();
    assert_eq!(episodes("Nausea", &course), ["15..25 3>0 Resolved"]);
}
