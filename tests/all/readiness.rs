//! A regimen's start criteria and monitored tests.

use crate::support::treatment::*;
use crate::support::*;

const LINE: &str = "2026-01-05,2026-06-30,CARBO";

fn neutrophils(day: i32, value: &str, unit: &str) -> Observation {
    taken(day, lab("751-8", value, unit))
}

fn magnesium(day: i32) -> Observation {
    taken(day, lab("19123-9", "2.0", "mg/dL"))
}

fn on(day: i32, course: &[Observation]) -> Vec<String> {
    Ward::new(&[LINE], course).list(&format!("--emit readiness --as-of {}", date(day)), "status")
}

/// By one rule, on day 26.
fn by(rule: &str, course: &[Observation]) -> String {
    let ward = Ward::new(&[LINE], course);
    ward.0.write("regimens.csv", format!("レジメン,種別,内容,日数\nCARBO,開始基準,{rule},７\n"));
    ward.list("--emit readiness --as-of 2026-01-26", "status").concat()
}

#[test]
fn each_rule_has_a_row_in_the_tables_order_with_the_result_that_it_goes_by() {
    let course = [
        neutrophils(22, "3.0", "10*9/L"),
        neutrophils(26, "1400", "/uL"),
        taken(25, report("diarrhea").with("valueInteger", 1)),
        magnesium(12),
    ];
    let ward = Ward::new(&[LINE], &course);
    assert_eq!(
        ward.list("--emit readiness --as-of 2026-01-26", "regimen kind rule status value time observation"),
        [
            "CARBO start-if neutrophils >= 1.5 10*9/L not-met 1400 /uL 01-26 Observation/o1",
            "CARBO start-if diarrhea <= grade 1 met grade 1 01-25 Observation/o2",
            "CARBO monitor magnesium done 2.0 mg/dL 01-12 Observation/o3",
        ]
    );
    assert_eq!(on(25, &course), ["met", "met", "done"], "a later result is not known yet");
    assert_eq!([on(4, &course), on(200, &course)], [[""; 0]; 2]);
}

#[test]
fn a_missing_old_or_unusable_result_is_unknown_and_never_met() {
    assert_eq!(on(10, &[]), ["unknown", "unknown", "due"]);
    let sound = || neutrophils(19, "1.5", "10*9/L");
    assert_eq!([26, 27].map(|day| on(day, &[sound()]).remove(0)), ["met", "unknown"]);
    for later in [
        neutrophils(25, "300", "furlongs"),
        neutrophils(25, ">1.0", "10*9/L"),
        taken(25, lab("770-8", "20", "%")),
        neutrophils(25, "0", "/uL").without("valueQuantity").with("valueString", "検査中"),
        neutrophils(25, "0", "/uL").without("valueQuantity").with("status", "registered"),
        neutrophils(25, "600", "/uL").without("effectiveDateTime"),
    ] {
        assert_eq!(on(26, &[sound(), later.clone()])[0], "unknown", "{later:?}");
    }
    assert_eq!(on(26, &[sound(), neutrophils(25, "0.2", "10*9/L").with("status", "entered-in-error")])[0], "met");
    assert_eq!(
        by("potassium >= 3.5 mmol/L", &[taken(25, lab("2823-3", "3.8", "mmol/L")).noted("hemolyzed")]),
        "unknown"
    );
    assert_eq!(by("diarrhea <= grade 1", &[taken(25, report("diarrhea").with("valueBoolean", true))]), "unknown");
    assert_eq!(by("ALT <= grade 1", &[alt(4, "130"), alt(25, "300")]), "unknown", "against the limit it is grade 3");
    assert_eq!(by("creatinine <= 1.5 x baseline", &[taken(25, lab("2160-0", "0.8", "mg/dL"))]), "unknown");
}

#[test]
fn a_later_white_count_or_a_percentage_outranks_an_earlier_neutrophil_count() {
    let (earlier, white) = (|| neutrophils(20, "3.0", "10*9/L"), |value| taken(25, lab("6690-2", value, "10*9/L")));
    assert_eq!(on(26, &[earlier(), white("0.9")])[0], "not-met");
    assert_eq!(on(26, &[earlier(), white("4.0"), taken(25, lab("770-8", "30", "%"))])[0], "not-met");
    assert_eq!(on(26, &[white("4.0"), taken(25, lab("770-8", "50", "%"))])[0], "met");
}

#[test]
fn a_rule_may_be_written_as_a_pharmacy_writes_it() {
    let course = [taken(25, platelets("75")), alt(25, "101"), taken(25, pressure("150", "85"))];
    for (rule, status) in [
        ("血小板数≧７．５万/μL", "met"),
        ("PLT > 75000/mm3", "not-met"),
        ("ALT≦2.5×ULN", "not-met"),
        ("ALT <= ULN x 3", "met"),
        ("\"血小板数 75,000/mm3以上\"", "met"),
        ("ALT 100 U/L 以下", "not-met"),
        ("Platelet count decreased < Grade 2", "met"),
        ("diastolic < 90 mmHg", "met"),
        ("systolic < 150 mmHg", "not-met"),
    ] {
        assert_eq!(by(rule, &course), status, "{rule}");
    }
}

#[test]
fn a_test_is_overdue_once_its_days_have_passed_since_the_last_result_or_the_start() {
    assert_eq!([25, 26].map(|day| on(day, &[]).remove(2)), ["due", "overdue"]);
    assert_eq!([32, 33].map(|day| on(day, &[magnesium(12)]).remove(2)), ["done", "overdue"]);
    assert_eq!(on(33, &[magnesium(12), magnesium(30).with("status", "cancelled")])[2], "overdue");
}
