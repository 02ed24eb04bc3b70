//! When an alert goes, what a baseline excuses, and the two policies. Treatment starts on day 10.

use serde_json::{Value, json};
use toxgrade::{Policy, Version};

use crate::support::attention::*;
use crate::support::*;

const CARE: &str = "--policy care";

#[test]
fn crossing_a_watchs_cut_alerts_though_the_grade_is_the_same() {
    let course = [("7.9", 11), ("6.1", 12), ("3.5", 13), ("4.0", 14), ("7.0", 15), ("5.0", 16), ("5.0", 24)]
        .map(|(value, day)| hemoglobin(value).on(day));
    for options in ["", CARE] {
        let critical = |id| format!("{id} flagged 3/3 critical-hemoglobin");
        assert_eq!(
            alerts_by(options, &course),
            ["o0 flagged 3/3".to_owned(), critical("o2"), critical("o5"), critical("o6")]
        );
    }
}

#[test]
fn one_result_sends_one_alert_and_a_form_one_for_each_term() {
    assert_eq!(
        alerts(&[neutrophils("0.8", 0), fever("40.5", 2)]),
        ["o0 flagged 3/3", "o1 flagged 3/3 neutropenic-fever"]
    );
    assert_eq!(alerts(&[pressure("190", "125")]), ["o0 flagged 3/3 critical-high-pressure"]);
    let item = |term| json!({"linkId": format!("toxgrade/{term}/grade"), "answer": [{"valueInteger": 3}]});
    let form = json!({"resourceType": "QuestionnaireResponse", "id": "q", "status": "completed", "subject": {"reference": "Patient/p"}, "authored": hour(0), "item": [item("nausea"), item("colitis")]});
    assert_eq!(alerts(&[Observation(form)]).len(), 2);
}

#[test]
fn each_single_happening_alerts() {
    let twice = |term| {
        [
            report(term).with("valueInteger", 3).at("2026-01-15"),
            report(term).with("valueInteger", 3).at("2026-01-15"),
            report(term).with("valueInteger", 3).on(16),
        ]
    };
    for options in ["", CARE] {
        for term in ["syncope", "infusion-related-reaction", "seizure"] {
            assert_eq!(alerts_by(options, &twice(term)).len(), 3, "{term}");
        }
        assert_eq!(alerts_by(options, &twice("nausea")).len(), 1);
    }
}

#[test]
fn a_result_dated_well_after_it_was_recorded_takes_no_part_in_the_course() {
    let recorded = [("issued", json!(hour(0))), ("meta", json!({"lastUpdated": hour(0)}))];
    for (key, when) in recorded {
        let dated = |value, hours| potassium(value).at(&hour(hours)).with(key, when.clone());
        assert_eq!(v5("Hyperkalemia", &[dated("7.5", 25)]), "4/4 future-dated");
        assert_eq!(v5("Hyperkalemia", &[dated("7.5", 24)]), "4/4");
        let course = [dated("7.5", 8760), potassium("4").on(16), potassium("7.5").on(17)];
        assert_eq!(episodes("Hyperkalemia", &course), ["17.. 4>4 Ongoing"]);
        assert_eq!(alerts(&course), ["o0 flagged 4/4", "o2 flagged 4/4"]);
        assert_eq!(flags(&course[..2]), NONE);
        assert_eq!(flags(&[potassium("7.5").on(14), dated("4", 48)]), ["hyperkalemia"]);
    }
    // Whatever is here has been recorded by now.
    let course = [potassium("7.5"), potassium("4").at("2206-01-15")];
    assert_eq!(
        (v5("Hyperkalemia", &course), episodes("Hyperkalemia", &course)),
        ("0/0 future-dated".to_owned(), vec!["15.. 4>4 Ongoing".to_owned()])
    );
    let folder = Folder::new();
    folder.write(
        "in.json",
        json!(
            course.map(|one| one.clone().id(one.0["effectiveDateTime"].as_str().unwrap().split('-').next().unwrap()).0)
        )
        .to_string(),
    );
    assert!(folder.run("report in.json --out -").succeeded().out.contains("Its date is in the future"));
}

#[test]
fn data_whose_start_is_in_the_future_too_is_graded_as_it_is() {
    let shifted =
        |value, day| potassium(value).at(&format!("2150-01-{day}")).with("meta", json!({"lastUpdated": hour(0)}));
    let folder = Folder::new();
    for roster in ["patient,start\np,2150-01-10", "patient,start\nother,"] {
        let options = format!("--emit episodes --roster {}", folder.write("roster.csv", roster).display());
        assert_eq!(graded(&options, &[shifted("7.5", 12), shifted("4", 14)])[0]["outcome"], "resolved");
    }
}

#[test]
fn a_baseline_is_at_most_90_days_older_than_the_start() {
    let alt = |value| lab("1742-6", value, "U/L").range("", "40");
    for (day, grade, events) in [("2025-10-12", "0/0", 0), ("2025-10-11", "3/3", 1), ("2019-05-01", "3/3", 1)] {
        assert_eq!(v5("Alanine", &[alt("400").at(day), alt("400")]), grade);
        assert_eq!(episodes("Platelet", &[platelets("40").at(day), platelets("40")]).len(), events);
    }
    let site = grader_with(Version::V5, |builder, folder| {
        builder.mappings(folder.write("m.toml", "[policy]\nbaseline_days = 7"))
    })
    .unwrap();
    assert_eq!(brief(&row_by(&site, "Alanine", &[alt("400").on(2), alt("400")])), "3/3");
    let for_years = report("tinnitus")
        .with("valueInteger", 2)
        .without("effectiveDateTime")
        .with("effectivePeriod", json!({"start": "2019-01-01"}));
    assert_eq!(episodes("Tinnitus", &[for_years, report("tinnitus").with("valueInteger", 2)]), NONE);
}

#[test]
fn a_baselines_grade_excuses_results_only_until_the_term_has_been_lower() {
    let course =
        |values: &str| values.split(' ').zip(10..).map(|(value, day)| platelets(value).on(day)).collect::<Vec<_>>();
    assert_eq!(episodes("Platelet", &course("20 15 22")), NONE);
    assert_eq!(episodes("Platelet", &course("20 200 40 200")), ["12..13 3>0 Resolved"]);
    assert_eq!(episodes("Platelet", &course("20 60 70 40 60")), ["13..14 3>2 Resolved"]);
    assert_eq!(episodes("Platelet", &course("20 <60 20")), NONE);
}

#[test]
fn fevers_and_single_happenings_have_no_baseline_even_on_the_first_day() {
    for term in ["fever", "febrile-neutropenia", "syncope", "infusion-related-reaction", "seizure"] {
        let on = |day| report(term).with("valueInteger", 3).on(day);
        assert_eq!(episodes("", &[on(9), on(12)]), ["12.. 3>3 Ongoing"], "{term}");
        assert_eq!(episodes("", &[on(10)]), ["10.. 3>3 Ongoing"], "{term}");
        assert_eq!(episodes("", &[on(9)]), NONE);
    }
    assert_eq!(episodes("", &[platelets("40").on(10), platelets("40").on(12)]), NONE);
}

fn events(options: &str, course: &[Observation]) -> Vec<String> {
    let brief = |event: &Value| {
        format!(
            "{} {} {}",
            &event["onset"].as_str().unwrap()[8..10],
            event["worst_grade"],
            event["outcome"].as_str().unwrap()
        )
    };
    graded(&format!("--emit episodes {options}"), course).iter().map(brief).collect()
}

#[test]
fn care_writes_events_from_grade_2() {
    assert_eq!((events("", &[platelets("75")]).len(), events(CARE, &[platelets("75")]).len()), (1, 0));
    assert_eq!(events(CARE, &[platelets("75").on(12), platelets("74")]), ["12 2 ongoing"]);
    let library = grader_with(Version::V5, |builder, _| builder.policy(Policy::Care)).unwrap();
    assert_eq!(grade_by(&library, &[platelets("75")]).episodes, []);
}

#[test]
fn under_care_a_term_that_returns_within_a_week_continues_its_event() {
    let course = |hours| [platelets("40").on(12), platelets("200").at(&hour(0)), platelets("60").at(&hour(hours))];
    assert_eq!(events(CARE, &course(168)), ["12 3 recovering"]);
    assert_eq!(events(CARE, &course(169)), ["12 3 resolved", "22 2 ongoing"]);
    assert_eq!(events("--policy trial", &course(1)), ["12 3 resolved", "15 2 ongoing"]);
}

#[test]
fn under_care_grade_3_again_within_a_week_is_flagged_and_sends_no_alert() {
    let course = |first, again, hours| {
        [platelets(first).at(&hour(0)), platelets("60").at(&hour(1)), platelets(again).at(&hour(hours))]
    };
    assert_eq!(alerts_by(CARE, &course("40", "40", 168)), ["o0 flagged 3/3"]);
    assert_eq!(flags_by(CARE, &course("40", "40", 168)), ["platelet-count-decreased"]);
    assert_eq!(alerts_by(CARE, &course("40", "40", 169)).len(), 2);
    assert_eq!(alerts(&course("40", "40", 2)).len(), 2);
    // A rise, grade 4 and a watch alert under both.
    assert_eq!(alerts_by(CARE, &course("40", "20", 2)), ["o0 flagged 3/3", "o2 flagged 4/4"]);
    assert_eq!(alerts_by(CARE, &course("20", "20", 2)).len(), 2);
    assert_eq!(alerts_by(CARE, &[hemoglobin("7").on(12), hemoglobin("9").on(13), hemoglobin("5")]).len(), 2);
    assert_eq!(
        alerts_by(
            CARE,
            &[2, 0, 3].map(|grade| report("colitis").with("valueInteger", grade).at(&hour([5, 0, 0, 9][grade])))
        )
        .len(),
        2
    );
}

#[test]
fn care_does_not_flag_lymphopenia() {
    let course = [lab("731-0", "0.1", "10*9/L")];
    assert_eq!(
        (
            alerts(&course).len(),
            alerts_by(CARE, &course).len(),
            flags_by(CARE, &course).len(),
            events(CARE, &course).len()
        ),
        (1, 0, 0, 1)
    );
}

#[test]
fn alerts_as_csv_have_these_columns() {
    let folder = Folder::new();
    folder.write("in.json", hemoglobin("3.5").0.to_string());
    assert_eq!(
        folder.run("grade in.json --emit alerts --format csv").succeeded().out,
        "patient,time,kind,term,meddra,watch,grade,ceiling,review,observation\n\
         Patient/p,2026-01-15T08:00:00Z,flagged,Anemia,10002272,critical-hemoglobin,3,3,false,Observation/x\n"
    );
}

#[test]
fn init_writes_a_site_under_care_and_overwrites_nothing() {
    let folder = Folder::new();
    folder.run("init site --lang ja --time-zone Asia/Tokyo").succeeded();
    assert!(folder.run("check --config site/toxgrade.toml").succeeded().out.contains("policy care"));
    assert!(folder.read("site/toxgrade.toml").contains("lang = \"ja\""));
    folder.write("site/roster.csv", ROSTER);
    std::fs::remove_file(folder.path("site/toxgrade.toml")).unwrap();
    assert!(folder.run("init site").succeeded().out.contains("kept site/roster.csv"));
    assert!(
        folder.read("site/roster.csv") == ROSTER && folder.read("site/toxgrade.toml").contains("policy = \"care\"")
    );
}

fn mimic(options: &str) -> Vec<Value> {
    let data = reference("data/mimic-labs");
    Folder::new()
        .run(&format!("grade {0} --roster {0}/roster.csv --format ndjson {options}", data.display()))
        .succeeded()
        .rows()
}

#[test]
#[ignore = "needs the reference data"]
fn on_mimic_each_severe_result_on_treatment_is_in_an_event_or_in_a_baseline_that_never_eased() {
    let roster = std::fs::read_to_string(reference("data/mimic-labs/roster.csv")).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let mut results = mimic("");
    results.retain(|row| row["grade"].is_u64());
    results.sort_by_key(|row| (text(&row["patient"]), text(&row["term"])));
    for options in ["", CARE] {
        let (events, mut severe) = (mimic(&format!("--emit episodes {options}")), 0);
        for course in results.chunk_by(|a, b| (&a["patient"], &a["term"]) == (&b["patient"], &b["term"])) {
            let (patient, term) = (&course[0]["patient"], &course[0]["term"]);
            let start = roster.lines().find_map(|line| line.strip_prefix(&format!("{},", text(patient)))).unwrap();
            let (before, after) = course.split_at(course.partition_point(|row| text(&row["time"])[..10] <= *start));
            let mut baseline = before.last().map_or(0, |row| row["grade"].as_u64().unwrap());
            for (row, grade) in after.iter().map(|row| (row, row["grade"].as_u64().unwrap())) {
                let covers = |event: &Value| {
                    text(&event["onset"]) <= text(&row["time"])
                        && event["end"].as_str().is_none_or(|end| *text(&row["time"]) < *end)
                };
                let is_in_an_event =
                    events.iter().any(|event| event["patient"] == *patient && event["term"] == *term && covers(event));
                assert!(grade < 3 || is_in_an_event || grade <= baseline, "{row}");
                severe += usize::from(grade >= 3);
                baseline = baseline.min(grade);
            }
        }
        assert!(severe > 1000, "{severe}");
    }
}

#[test]
#[ignore = "needs the reference data"]
fn on_mimic_care_has_at_most_260_events_and_250_alerts() {
    let (events, alerts) = (mimic("--policy care --emit episodes").len(), mimic("--policy care --emit alerts").len());
    assert!((200..=260).contains(&events) && (181..=250).contains(&alerts), "{events} events, {alerts} alerts");
}

#[test]
fn a_term_that_has_had_no_result_for_two_weeks_alerts_again_and_its_flag_shows_the_new_value() {
    let course = |hours| [potassium("7.2").at(&hour(0)), potassium("8.5").at(&hour(hours))];
    assert_eq!((alerts(&course(336)).len(), alerts(&course(337)).len()), (1, 2));
    assert!(written("Flag", "", &course(337))[0]["code"]["text"].as_str().unwrap().contains("8.5"));
}

#[test]
fn a_seizure_of_any_grade_alerts() {
    assert_eq!(alerts(&[report("seizure").findings("generalized-seizure")]), ["o0 flagged 2/2"]);
    assert_eq!(alerts(&[report("seizure")]), ["o0 flagged 1/4"]);
}

#[test]
fn with_no_start_one_result_in_its_time_shows_that_the_dates_are_not_shifted() {
    let course = [potassium("4").on(30).with("issued", hour(0)), potassium("7.2").on(18)].map(|one| one.of("unlisted"));
    assert_eq!(
        (flags(&course), episodes("Hyperk", &course)),
        (vec!["hyperkalemia".to_owned()], vec!["18.. 4>4 Ongoing".to_owned()])
    );
}
