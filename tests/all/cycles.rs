//! Regimens and cycles, and the listings that go by them.

use serde_json::json;

use crate::support::treatment::*;
use crate::support::*;

const GEMCITABINE: &str = "L01BC05";

/// The cycle of a low count on each of these days, as `regimen cycle start`, once for each cycle.
fn cycles(lines: &[&str], doses: &[Observation], days: &[i32]) -> Vec<String> {
    let counts: Vec<_> = days.iter().map(|day| taken(*day, platelets("60"))).collect();
    Ward::new(lines, &[doses, &counts].concat()).list("--emit cycles", "regimen cycle start")
}

#[test]
fn a_delayed_dose_moves_its_cycle_and_all_after_it() {
    let doses = [5, 33, 54].map(|day| given(day, CARBOPLATIN));
    assert_eq!(cycles(&[], &doses, &[30]), ["CARBO 1 01-05"]);
    assert_eq!(cycles(&[], &doses, &[33]), ["CARBO 1 01-05"], "it was taken two hours before the dose");
    assert_eq!(cycles(&[], &doses, &[50, 55]), ["CARBO 2 02-02", "CARBO 3 02-23"]);
}

#[test]
fn a_dose_on_day_8_or_15_begins_no_cycle_and_one_after_three_quarters_does() {
    let doses = |days: &[i32]| {
        Vec::from_iter(days.iter().map(|day| given(*day, GEMCITABINE)).chain([injected(5, "4291403A1088")]))
    };
    assert_eq!(cycles(&[], &doses(&[5, 12, 26, 33]), &[13, 34]), ["GC 1 01-05", "GC 2 01-26"]);
    assert_eq!(cycles(&[], &doses(&[5, 20]), &[22]), ["GC 1 01-05"]);
    assert_eq!(cycles(&[], &doses(&[5, 21]), &[22]), ["GC 2 01-21"]);
}

#[test]
fn an_oral_drugs_cycles_go_by_the_days_for_which_it_is_prescribed_or_when_it_is_dispensed() {
    let order = |day| prescribed(day, YJ, "4223005F1022");
    let period = json!({"url": "http://jpfhir.jp/fhir/core/Extension/StructureDefinition/JP_MedicationDosage_PeriodOfUse", "valuePeriod": {"start": date(26)}});
    let dispensed = order(0)
        .without("authoredOn")
        .with("resourceType", "MedicationDispense")
        .with("status", "completed")
        .with("whenHandedOver", date(48));
    let doses = [order(5), order(19).with("dosageInstruction", json!([{"extension": [period]}])), order(44), dispensed];
    assert_eq!(cycles(&[], &doses, &[25, 46, 49]), ["CAPE 1 01-05", "CAPE 2 01-26", "CAPE 3 02-17"]);
}

#[test]
fn a_regimen_is_recognised_only_where_its_drugs_are_those_that_were_given() {
    let with = |other: Observation| cycles(&[], &[given(5, CARBOPLATIN), other], &[24]);
    assert_eq!(with(given(5, "L01CD01")), [""; 0]);
    assert_eq!(with(given(5, "A04AA05")), ["CARBO 1 01-05"]);
    assert_eq!(with(prescribed(22, YJ, "4291003F1163")), ["CARBO 1 01-05"], "tamoxifen is taken beside it");
}

#[test]
fn without_doses_cycles_go_by_the_calendar_and_say_so() {
    let ward = Ward::new(&["2026-01-05,2026-02-20,carbo"], &[26, 60].map(|day| taken(day, platelets("60"))));
    assert_eq!(ward.list("--emit cycles", "line regimen cycle start worst_grade"), ["1 CARBO 2 01-26 2"]);
    assert!(ward.run("grade --emit cycles").err.contains("its cycles go by the calendar"));
    assert!(ward.run("explain Observation/o0").out.contains("CARBO, cycle 2, day 1 by the calendar"));
    assert_eq!(Ward::new(&["2026-01-05,,NIVO"], &[alt(20, "130")]).list("--emit alerts", "grade"), ["2"]);
}

#[test]
fn a_symptom_counts_in_each_cycle_that_it_lasts_into() {
    let nausea = report("nausea")
        .with("valueInteger", 2)
        .without("effectiveDateTime")
        .with("effectivePeriod", json!({"start": date(20), "end": date(30)}));
    assert_eq!(
        Ward::new(&["2026-01-05,,CARBO"], &[nausea]).list("--emit cycles", "cycle term worst_grade"),
        ["1 Nausea 2", "2 Nausea 2"]
    );
}

fn two_lines() -> Ward {
    let counts =
        [(4, "200"), (12, "60"), (30, "20"), (50, "200"), (70, "40")].map(|(day, value)| taken(day, platelets(value)));
    let doses = [given(5, CARBOPLATIN), given(26, CARBOPLATIN), given(60, NIVOLUMAB)];
    Ward::new(&["2026-01-05,2026-02-15,", "2026-03-01,,"], &[&counts[..], &doses].concat())
}

#[test]
fn grades_lists_each_stretch_of_an_episode_with_its_line_and_cycle() {
    let listed = two_lines().list("--emit grades", "episode grade start end line cycle");
    assert_eq!(listed, ["1 2 01-12 01-30 1 1", "1 4 01-30 02-19 1 2", "2 3 03-11 - 2 1"]);
    for (emit, header) in [
        ("grades", "patient,term,meddra,episode,grade,start,end,line,cycle\n"),
        ("cycles", "patient,line,regimen,cycle,start,term,meddra,worst_grade\n"),
    ] {
        assert!(two_lines().run(&format!("grade --format csv --emit {emit}")).out.starts_with(header));
    }
}

#[test]
fn the_note_and_explain_give_the_regimen_the_cycle_and_the_day() {
    let bundle = two_lines().run("grade --emit fhir").succeeded().out;
    for place in ["line 1, CARBO, cycle 1, day 8)", "line 1, CARBO, cycle 2, day 5)", "line 2, NIVO, cycle 1, day 11)"]
    {
        assert!(bundle.contains(place), "{place}");
    }
    assert!(two_lines().run("explain --lang ja Observation/o2").out.contains("ライン1 CARBO 2サイクル目 Day 5"));
}

#[test]
fn a_mistake_in_the_regimens_is_named_with_its_file_line_and_cause() {
    for (row, cause) in [
        ("A,start-if,neutrophls >= 1.5 10*9/L,7", "`neutrophls` is neither an analyte nor a term"),
        ("A,start-if,neutrophils >= 1.5,7", "the number needs a unit"),
        ("A,start-if,neutrophils >= 1.5 /uL,7", "check the unit"),
        ("A,start-if,neutrophils >= 1500 10*9/L,7", "check the unit"),
        ("A,start-if,neutrophils >= 40 %,7", "`%` is not a unit of neutrophils"),
        ("A,start-if,neutrophils 1.5 10*9/L,7", "it needs <, <=, > or >="),
        ("A,start-if,diarrhea >= grade 1,7", "only be held under a limit"),
        ("A,start-if,diarrhea <= grade 9,7", "is not a grade"),
        ("A,start-if,diarrhea <= grade 1,", "`days` is empty"),
        ("A,monitor,magnesium,0", "days `0` is not a whole number"),
        ("A,cycle,,28", "a cycle of 21 days"),
        ("A,drug,carboplatn,", "is not an ATC or YJ code"),
        ("A,stop-if,x,7", "kind `stop-if` is not"),
    ] {
        let ward = Ward::new(&[], &[]);
        ward.0.write("regimens.csv", format!("regimen,kind,value,days\nA,cycle,,21\n{row}\n"));
        let message = ward.run("grade").message();
        assert!(message.contains("regimens.csv:3: ") && message.contains(cause), "{message}");
    }
}

#[test]
fn a_first_dose_just_before_the_rosters_start_is_still_the_first() {
    assert_eq!(
        cycles(&["2026-01-06,,CARBO"], &[5, 26].map(|day| given(day, CARBOPLATIN)), &[12, 30]),
        ["CARBO 1 01-05", "CARBO 2 01-26"]
    );
}

#[test]
fn a_result_after_that_dose_is_in_its_cycle_and_an_order_on_hold_begins_none() {
    assert_eq!(cycles(&["2026-01-10,,CARBO"], &[given(5, CARBOPLATIN)], &[8]), ["CARBO 1 01-05"]);
    let order = |day| prescribed(day, YJ, "4223005F1022");
    assert_eq!(cycles(&[], &[order(5), order(26).with("status", "on-hold")], &[30]), ["CAPE 1 01-05"]);
}
