//! From results to episodes. Treatment starts on day 10.

use serde_json::json;

use crate::support::*;

/// Results on days 9, 11, 12 and so on; a dash skips a day.
fn course(values: &str, make: impl Fn(&str) -> Observation) -> Vec<Observation> {
    let days = [9].into_iter().chain(11..);
    values.split(' ').zip(days).filter(|(value, _)| *value != "-").map(|(value, day)| make(value).on(day)).collect()
}

#[test]
fn an_episode_runs_from_the_first_result_over_the_baseline_to_the_first_back_at_it() {
    assert_eq!(
        episodes("Platelet", &course("200 100 20 60 200 70", platelets)),
        ["11..14 4>0 Resolved", "15.. 2>2 Ongoing"]
    );
    assert_eq!(episodes("Platelet", &course("200 20 60", platelets)), ["11.. 4>2 Recovering"]);
    assert_eq!(episodes("Platelet", &course("100 90 60 120", platelets)), ["12..13 2>1 Resolved"]);
    assert_eq!(episodes("Platelet", &course("- 90", platelets)), ["11.. 1>1 Ongoing"]);
}

#[test]
fn a_baseline_arm_takes_the_baselines_grade_as_zero_but_creatinine_keeps_it() {
    assert_eq!(
        episodes("Alanine", &course("130 140 200 130", |value| lab("1742-6", value, "U/L").range("", "40"))),
        ["12..13 1>0 Resolved"]
    );
    assert_eq!(
        episodes("Fibrinogen", &course("100 100 90", |value| lab("3255-7", value, "mg/dL").range("200", ""))),
        ["12.. 1>1 Ongoing"]
    );
    assert_eq!(
        episodes("Weight loss", &course("60 57 59", |value| lab("29463-7", value, "kg"))),
        ["11..12 1>0 Resolved"]
    );
    assert_eq!(
        episodes("Creatinine", &course("2.0 2.1 2.4 3.2", |value| lab("2160-0", value, "mg/dL").range("", "1"))),
        ["13.. 3>3 Ongoing"]
    );
}

#[test]
fn a_result_that_settles_nothing_changes_nothing() {
    assert_eq!(episodes("Platelet", &course("200 20 >100", platelets)), ["11.. 4>4 Ongoing"]);
    assert_eq!(episodes("Platelet", &course("200 20 <60", platelets)), ["11.. 4>2 Ongoing"]);
    // A ceiling that is higher only for want of a range does end it.
    assert_eq!(episodes("Anemia", &course("- 9 12.5", |value| lab("718-7", value, "g/dL"))), ["11..12 2>0 Resolved"]);
    assert_eq!(
        episodes("Hypokalemia", &course("- 2.8 3.6", |value| lab("2823-3", value, "mmol/L"))),
        ["11..12 3>0 Resolved"]
    );
}

#[test]
fn of_two_at_one_instant_the_worse_counts() {
    assert_eq!(
        episodes("Platelet", &[platelets("20").on(11), platelets("200").on(12), platelets("60").on(12)]),
        ["11.. 4>2 Recovering"]
    );
    let systolic_and_diastolic = [lab("8480-6", "165", "mmHg"), lab("8462-4", "70", "mmHg")];
    assert_eq!(episodes("Hypertension", &systolic_and_diastolic), ["15.. 3>3 Ongoing"]);
}

#[test]
fn only_results_that_stand_count() {
    for status in ["final", "amended", "corrected", "preliminary", "unknown"] {
        assert_eq!(episodes("Platelet", &[platelets("20").with("status", status)]).len(), 1, "{status}");
    }
    for status in ["registered", "cancelled", "entered-in-error"] {
        let course = [platelets("20").with("status", status)];
        assert_eq!((v5("Platelet", &course), episodes("Platelet", &course).len()), ("- not-final".to_owned(), 0));
    }
}

#[test]
fn without_a_patient_or_a_time_a_result_is_graded_and_joins_no_episode() {
    for (observation, expected) in [
        (platelets("20").without("subject"), "4/4 no-patient"),
        (platelets("20").with("subject", json!({"reference": "Group/herd"})), "4/4 no-patient"),
        (platelets("20").without("effectiveDateTime"), "4/4 no-time"),
        (platelets("20").at("2026-01"), "4/4 no-time"),
    ] {
        assert_eq!(v5("Platelet", std::slice::from_ref(&observation)), expected);
        assert_eq!(episodes("Platelet", &[observation]), [""; 0]);
    }
    assert_eq!(
        episodes("Platelet", &[platelets("20").without("effectiveDateTime").with("issued", "2026-01-17T10:00:00Z")]),
        ["17.. 4>4 Ongoing"]
    );
}

#[test]
fn with_no_start_every_result_counts_and_after_the_end_none_opens() {
    assert_eq!(episodes("Platelet", &course("100 90", |value| platelets(value).of("unlisted"))), ["09.. 1>1 Ongoing"]);
    let late =
        [("60", 20), ("20", 21), ("200", 22), ("20", 23)].map(|(value, day)| platelets(value).of("ended").on(day));
    assert_eq!(episodes("Platelet", &late), ["20..22 4>0 Resolved"]);
}

#[test]
fn hypertension_is_written_from_grade_2_and_obesity_never_unless_the_site_says() {
    let course = [
        pressure("125", "70").on(11),
        pressure("110", "70").on(12),
        pressure("125", "70").on(13),
        pressure("145", "70").on(14),
        lab("39156-5", "41", "kg/m2"),
    ];
    assert_eq!(episodes("", &course), ["13.. 2>2 Ongoing"]);
    let mappings = "[term.hypertension]\nwrite_from = 3\n[term.obesity]\nwrite_from = 4";
    let site = grader_with(toxgrade::Version::V5, |builder, folder| builder.mappings(folder.write("m.toml", mappings)))
        .unwrap();
    assert_eq!(
        grade_by(&site, &course).episodes.iter().map(|episode| episode.term.as_str()).collect::<Vec<_>>(),
        ["Obesity"]
    );
}

#[test]
fn the_latest_version_of_a_resource_counts_in_any_order() {
    let version = |value, number: &str| platelets(value).id("same").with("meta", json!({"versionId": number}));
    let corrected = platelets("60").id("same").with("status", "corrected");
    for [earlier, later] in [
        [version("20", "9"), version("60", "10")],
        [platelets("20").id("same"), corrected],
        [version("20", "1").of("man"), version("60", "2")],
    ] {
        assert_eq!(episodes("Platelet", &[earlier.clone(), later.clone()]), ["15.. 2>2 Ongoing"]);
        assert_eq!(episodes("Platelet", &[later.clone(), earlier.clone(), later.clone()]), ["15.. 2>2 Ongoing"]);
        let mut rows: Vec<_> =
            grade_by(grader(toxgrade::Version::V5), &[later, earlier]).results.iter().map(brief).collect();
        rows.sort();
        assert_eq!(rows, ["- superseded", "2/2"]);
    }
}

#[test]
fn treatment_starts_with_the_first_anticancer_drug_or_procedure_else_enrolment() {
    let subject = json!({"reference": "Patient/unlisted"});
    let given = |day: &str, key: &str, medication| {
        Observation(json!({"resourceType": "MedicationAdministration", "id": day, "status": "completed", "subject": subject, "effectiveDateTime": format!("2026-01-{day}")})).with(key, medication)
    };
    let atc = |code| concept("http://www.whocc.no/atc", code);
    let enrolled = Observation(
        json!({"resourceType": "ResearchSubject", "id": "s", "status": "on-study", "individual": subject, "period": {"start": "2026-01-11"}}),
    );
    let radiotherapy = json!({"resourceType": "Procedure", "id": "r", "status": "completed", "subject": subject, "code": concept(SNOMED, "1217123003"), "performedPeriod": {"start": "2026-01-12"}});
    let mcode = json!({"profile": ["http://hl7.org/fhir/us/mcode/StructureDefinition/mcode-cancer-related-medication-administration|4.0.0"]});
    let cisplatin = Observation(json!({"resourceType": "Medication", "id": "m", "code": atc("L01XA01")}));
    for (resources, onset) in [
        (vec![], "09"),
        (vec![enrolled.clone()], "12"),
        (
            vec![
                enrolled.clone(),
                given("13", "medicationCodeableConcept", atc("L02BA01")),
                given("12", "medicationCodeableConcept", atc("L01XA01")),
            ],
            "13",
        ),
        (vec![given("12", "medicationCodeableConcept", atc("A04AA01"))], "09"),
        (vec![given("12", "medicationCodeableConcept", atc("L01XA01")).with("status", "not-done")], "09"),
        (vec![given("12", "medicationReference", json!({"reference": "Medication/m"})), cisplatin], "13"),
        (vec![given("12", "meta", mcode)], "13"),
        (vec![Observation(radiotherapy), enrolled], "13"),
    ] {
        let all = [course("140 100 60 40", |value| platelets(value).of("unlisted")), resources].concat();
        assert_eq!(episodes("Platelet", &all), [format!("{onset}.. 3>3 Ongoing")]);
    }
}

fn lasting(grade: u8, period: serde_json::Value) -> Observation {
    report("diarrhea").with("valueInteger", grade).without("effectiveDateTime").with("effectivePeriod", period)
}

#[test]
fn a_period_without_an_end_outlasts_another_and_a_last_day_is_whole() {
    let closed = |grade| lasting(grade, serde_json::json!({"start": "2026-01-12", "end": "2026-01-15"}));
    let open = lasting(3, serde_json::json!({"start": "2026-01-14"}));
    assert_eq!(episodes("Diarrhea", &[closed(1), open]), ["12.. 3>3 Ongoing"]);
    let on_the_last_day = report("diarrhea").with("valueInteger", 3).on(15);
    assert_eq!(episodes("Diarrhea", &[closed(3), on_the_last_day]), ["12..15 3>0 Resolved"]);
}

#[test]
fn bare_presence_ends_nothing_even_where_the_baseline_was_the_same() {
    let course = [report("diarrhea").on(9), report("diarrhea").with("valueInteger", 3).on(12), report("diarrhea")];
    assert_eq!(episodes("Diarrhea", &course), ["12.. 3>3 Ongoing"]);
}

#[test]
fn a_diastolic_pressure_seconds_later_does_not_resolve_a_systolic_one() {
    let reading = |loinc, value, time: &str| lab(loinc, value, "mmHg").at(&format!("2026-01-15T{time}Z"));
    let course = ["08", "09"].map(|hour| {
        [reading("8480-6", "190", &format!("{hour}:00:00")), reading("8462-4", "75", &format!("{hour}:00:05"))]
    });
    assert_eq!(episodes("Hypertension", &course.concat()), ["15.. 3>3 Ongoing"]);
}

#[test]
fn a_report_does_not_revive_a_value_that_a_nearer_one_has_replaced() {
    let potassium = |value, time| lab("2823-3", value, "mmol/L").range("3.5", "5.1").at(time);
    let course = [
        potassium("2.4", "2026-01-15T08:00:00Z"),
        potassium("4.0", "2026-01-15T14:00:00Z"),
        report("hypokalemia").findings("!symptomatic").at("2026-01-15T16:00:00Z"),
    ];
    assert!(v5("Hypokalemia", &course).starts_with("1/"));
}

#[test]
fn another_specimens_count_does_not_hide_a_percentage() {
    let from = |one: Observation, specimen| one.with("specimen", serde_json::json!({"reference": specimen}));
    let course = [
        from(lab("751-8", "2.0", "10*9/L"), "Specimen/am"),
        from(lab("6690-2", "1.0", "10*9/L"), "Specimen/pm"),
        from(lab("770-8", "10", "%"), "Specimen/pm"),
    ];
    assert_eq!(v5("Neutrophil", &course), "4/4 derived-value");
}

#[test]
fn the_end_of_a_period_leaves_what_else_stands() {
    let period = |grade, start: u8, end: Option<u8>| {
        let day = |day: u8| format!("2026-01-{day}");
        lasting(grade, serde_json::json!({"start": day(start), "end": end.map(day)}))
    };
    let worse = report("diarrhea").with("valueInteger", 3).on(15);
    assert_eq!(episodes("Diarrhea", &[period(1, 12, Some(15)), worse]), ["12.. 3>3 Ongoing"]);
    assert_eq!(episodes("Diarrhea", &[period(1, 12, None), period(3, 14, Some(15))]), ["12.. 3>1 Recovering"]);
    for [one, other] in [[2, 0], [0, 2]] {
        let course = [period(one, 12, None), period(other, 12, None), period(1, 14, Some(15))];
        assert_eq!(episodes("Diarrhea", &course), ["12.. 2>1 Recovering"]);
    }
}

#[test]
fn half_a_blood_pressure_does_not_ease_the_other_half() {
    let (high, diastolic) = (pressure("185", "70").on(12), lab("8462-4", "70", "mmHg").on(14));
    for later in [diastolic.clone(), pressure("1850", "70")] {
        assert_eq!(episodes("Hypertension", &[high.clone(), later]), ["12.. 3>3 Ongoing"]);
    }
    assert_eq!(episodes("Hypertension", &[high, diastolic, pressure("110", "70")]), ["12..15 3>0 Resolved"]);
}
