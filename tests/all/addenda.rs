//! A clinician's answer to a result's question, and the mark that a result is spurious.

use serde_json::{Value, json};

use crate::support::*;

const SYSTEM: &str = "urn:toxgrade:addendum";

fn addendum(code: &str, result: &str, part: &str, more: &[Value]) -> Observation {
    let text = |code, text| json!({"code": {"coding": [{"system": SYSTEM, "code": code}]}, "valueString": text});
    let components = [&[text("result", format!("Observation/{result}")), text("part", part.to_owned())], more].concat();
    let id = format!("{code}-{result}");
    coded(json!({"coding": [{"system": SYSTEM, "code": code}]})).id(&id).with("component", json!(components))
}

fn says(finding: &str, key: &str, value: Value) -> Value {
    json!({"code": {"coding": [{"system": "urn:toxgrade:finding", "code": finding}]}, key: value})
}

/// Each row of a term as `grade/ceiling`, or as its reason.
fn rows(term: &str, course: &[Observation]) -> Vec<String> {
    let grading = toxgrade::Grader::builder().build().unwrap().grade(course.iter().map(|one| one.0.to_string()));
    let own = grading.results.into_iter().filter(|row| row.term.as_deref() == Some(term));
    own.map(|row| row.grade.zip(row.ceiling).map_or(row.reasons.join(" "), |(grade, most)| format!("{grade}/{most}")))
        .collect()
}

fn potassium(value: &str) -> Observation {
    lab("2823-3", value, "mmol/L").range("3.5", "5.1").id("k")
}

/// CTCAE 5.0: under the limit and at least 3.0 is grade 1, and grade 2 with symptoms.
#[test]
fn an_answer_settles_its_result_and_of_two_the_worse_counts() {
    let answer = |holds| {
        let part = if holds { "potassium" } else { "potassium 3.2 mmol/L" };
        addendum("answer", "k", part, &[says("symptomatic", "valueBoolean", json!(holds))])
    };
    assert_eq!(rows("Hypokalemia", &[potassium("3.2")]), ["1/2"]);
    assert_eq!(rows("Hypokalemia", &[potassium("3.2"), answer(true)]), ["2/2"]);
    assert_eq!(rows("Hypokalemia", &[potassium("3.2"), answer(false)]), ["1/1"]);
    assert_eq!(rows("Hypokalemia", &[answer(true), answer(false).id("other"), potassium("3.2")]), ["2/2"]);
    // After a correction a yes stands, and a no is asked again.
    assert_eq!([true, false].map(|holds| rows("Hypokalemia", &[potassium("3.0"), answer(holds)])), [["2/2"], ["1/2"]]);
    assert_eq!(rows("Hypokalemia", &[potassium("3.2"), answer(true).with("status", "entered-in-error")]), ["1/2"]);
    // Alone it reports nothing.
    assert_eq!(rows("Hypokalemia", &[answer(true)]), [""; 0]);
}

#[test]
fn an_answer_gives_a_report_its_grade_until_the_report_is_changed() {
    let (present, answer) =
        (report("nausea").id("n"), addendum("answer", "n", "nausea", &[says("grade", "valueInteger", json!(2))]));
    assert_eq!(rows("Nausea", std::slice::from_ref(&present)), ["1/3"]);
    assert_eq!(rows("Nausea", &[present.clone(), answer.clone()]), ["2/2"]);
    assert_eq!(rows("Nausea", &[present.with("valueString", "Grade 3"), answer]), ["3/3"]);
}

#[test]
fn a_mark_sets_aside_that_value_of_that_patient_and_no_other() {
    let mark = addendum("spurious", "k", "potassium 6.9 mmol/L", &[]);
    assert_eq!(rows("Hyperkalemia", &[potassium("6.9"), mark.clone()]), ["spurious"]);
    assert_eq!(rows("Hyperkalemia", &[potassium("7.4"), mark.clone()]), ["4/4"]);
    assert_eq!(rows("Hyperkalemia", &[potassium("6.9").on(20), mark.clone()]), ["3/3"]);
    assert_eq!(rows("Hyperkalemia", &[potassium("6.9").of("another"), mark.clone()]), ["3/3"]);

    let part = |one: Observation| json!({"code": one.0["code"], "valueQuantity": one.0["valueQuantity"]});
    let parts = json!([part(potassium("6.9")), part(lab("2951-2", "115", "mmol/L"))]);
    let course = [coded(json!({"text": "panel"})).id("k").with("component", parts), mark];
    assert_eq!([rows("Hyperkalemia", &course), rows("Hyponatremia", &course)], [["spurious"], ["4/4"]]);
}
