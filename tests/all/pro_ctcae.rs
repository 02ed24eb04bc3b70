//! PRO-CTCAE answers give a composite score and may ask for a review. They never give a grade.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use toxgrade::Version;

use crate::reference::text;
use crate::support::attention::*;
use crate::support::*;

const CDISC: &str = "http://www.cdisc.org";
const NCIT: &str = "http://ncicb.nci.nih.gov/xml/owl/EVS/Thesaurus.owl";
const NAUSEA: &str = "10028813";
const NAUSEA_FLAG: [&str; 1] = ["watch:pro-ctcae:pro:PT01009"];

/// An item by the end of its CDISC code, such as `09A`. Nausea is 09, and has a frequency and a severity.
fn item(code: &str) -> Observation {
    coded(concept(CDISC, &format!("PT010{code}")))
}

fn answer(code: &str, score: u8) -> Observation {
    item(code).with("valueInteger", score)
}

fn part(code: &str, score: u8) -> Value {
    json!({"code": concept(CDISC, &format!("PT010{code}")), "valueInteger": score})
}

fn response(answers: &[(&str, Value)]) -> Observation {
    let items: Vec<_> = answers.iter().map(|(link, answer)| json!({"linkId": link, "answer": [answer]})).collect();
    Observation(json!({
        "resourceType": "QuestionnaireResponse", "id": "x", "status": "completed", "authored": "2026-01-15T08:00:00Z",
        "questionnaire": "urn:example:form|2", "item": [{"linkId": "page", "item": items}],
    }))
    .of("p")
}

fn score(score: u8) -> Value {
    json!({"valueInteger": score})
}

/// What a row says between "PRO-CTCAE" and the answers.
fn composite(rule: &str) -> &str {
    rule.trim_start_matches("PRO-CTCAE ").trim_start_matches("composite ").split(" (").next().unwrap()
}

/// Of each row, none of which may have a grade.
fn composites(course: &[Observation]) -> Vec<String> {
    let grading = grade_by(grader(Version::V5), course);
    assert!(grading.episodes.is_empty());
    assert!(grading.results.iter().all(|row| row.grade.is_none() && row.reasons.contains(&"patient-reported")));
    grading.results.iter().map(|row| composite(row.rule.as_deref().unwrap()).to_owned()).collect()
}

fn table(name: &str) -> Vec<BTreeMap<String, String>> {
    let text = text(&format!("terminology/proctcae_{name}.tsv"));
    csv::ReaderBuilder::new().delimiter(b'\t').from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

#[test]
#[ignore = "needs the reference data"]
fn each_row_of_the_published_table_is_reached_by_each_symptom_that_it_scores() {
    let (items, rows) = (table("items"), table("composite"));
    assert_eq!((items.len(), rows.len()), (124, 179));
    for row in rows {
        let scores = ["frequency", "severity", "interference"].into_iter().filter_map(|name| row[name].parse().ok());
        let symptoms = items.chunk_by(|a, b| a["symptom"] == b["symptom"]);
        let symptoms: Vec<_> = symptoms.filter(|items| items[0]["composite_of"] == row["attributes"]).collect();
        assert!(!symptoms.is_empty(), "{row:?}");
        for items in symptoms {
            let answers = || items.iter().zip(scores.clone());
            let form: Vec<_> = answers().map(|(item, own)| (&*item["cdisc_code"], score(own))).collect();
            assert_eq!(composites(&[response(&form)]), [&*row["composite"]], "{row:?}");
            let apart: Vec<_> =
                answers().map(|(item, own)| coded(concept(NCIT, &item["ncit"])).with("valueInteger", own)).collect();
            assert_eq!(composites(&apart), vec![&*row["composite"]; items.len()], "{row:?}");
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn each_item_is_known_by_both_codes_and_stands_beside_its_term() {
    for item in table("items") {
        let meddra = &item["meddra_model_labelled"];
        let term = row_by(grader(Version::V5), "", &[coded(concept(MEDDRA, meddra))]).term;
        for code in [concept(CDISC, &item["cdisc_code"]), concept(NCIT, &item["ncit"])] {
            let row = row_by(grader(Version::V5), "", &[coded(code).with("valueInteger", 1)]);
            assert_eq!((brief(&row), &row.term), ("- patient-reported".to_owned(), &term), "{item:?}");
            assert_eq!(row.rule.unwrap().contains("no composite"), item["composite_of"].is_empty(), "{item:?}");
        }
    }
}

#[test]
fn a_three_raises_one_flag_for_review_and_no_event_in_each_shape() {
    let panel = coded(json!({"text": "weekly form"})).component(part("09A", 3)).component(part("09B", 3));
    let words =
        [("PT01009A", json!({"valueString": "頻繁に"})), ("C180055", json!({"valueCoding": {"display": "Severe"}}))];
    for course in [vec![answer("09A", 3), answer("09B", 3)], vec![panel], vec![response(&words)]] {
        let rows = graded("", &course);
        assert_eq!([&rows[0]["term"], &rows[0]["grade"]], [&json!("Nausea"), &Value::Null]);
        assert_eq!(rows[0]["rule"], "PRO-CTCAE composite 3 (Nausea: frequency 3, severity 3)");
        assert_eq!(flags(&course), NAUSEA_FLAG);
        assert!(written("AdverseEvent", "", &course).is_empty());
        let alerts = alerts(&course);
        assert!(alerts.len() == 1 && alerts[0].ends_with("flagged 0/0 pro-ctcae review"), "{alerts:?}");
    }
    assert_eq!(flags(&[answer("09A", 2), answer("09B", 4)]), NONE);
}

#[test]
fn a_missing_item_gives_a_span_unless_the_first_answer_skips_it() {
    assert_eq!(composites(&[answer("09A", 4)]), ["1 to 3"]);
    assert_eq!(flags(&[answer("09A", 4)]), NAUSEA_FLAG);
    assert_eq!(composites(&[answer("09A", 2)]), ["1 to 2"]);
    assert_eq!(flags(&[answer("09A", 2)]), NONE);
    assert_eq!(composites(&[answer("09B", 4)]), ["2 to 3"]);
    assert_eq!(composites(&[answer("17A", 0)]), ["0"]);
    // Items of two times, or of two sittings at one time, do not fill each other's gaps.
    assert_eq!(composites(&[answer("09A", 4), answer("09B", 0).on(16)]), ["1 to 3", "0 to 1"]);
    let mild = response(&[("PT01009A", score(1)), ("PT01009B", score(1))]);
    assert_eq!(composites(&[answer("09A", 4), mild]), ["1 to 3", "1"]);
}

#[test]
fn what_is_unclear_or_contradictory_is_left_open() {
    let unknown = item("15A").with("valueCodeableConcept", concept("urn:example:answers", "2"));
    for unclear in [answer("15A", 5), item("15A").with("valueString", "awful"), unknown] {
        assert_eq!(v5("", std::slice::from_ref(&unclear)), "- unreadable-value patient-reported");
        assert_eq!(flags(&[unclear]), ["watch:pro-ctcae:pro:PT01015"]);
    }
    let contradicted = [answer("09A", 0), answer("09B", 4)];
    assert_eq!(composites(&contradicted), ["0 to 3"; 2]);
    assert_eq!(v5("", &contradicted), "- conflicting-evidence patient-reported");
    for unscored in [item("15A"), item("15A").with("valueString", "Not applicable"), answer("24A", 1)] {
        assert_eq!(composites(&[unscored]), ["with no composite"]);
    }
}

#[test]
fn only_a_later_and_surely_lower_score_ends_the_flag() {
    let then = |later: Observation| flags(&[answer("09A", 4), answer("09B", 4), later.on(22)]);
    assert_eq!(then(answer("09A", 0)), NONE);
    assert_eq!(then(answer("09A", 2)), NONE);
    let withdrawn = answer("09A", 0).with("status", "entered-in-error");
    for other in [answer("09A", 3), item("09A"), answer("10A", 0), report("nausea").with("valueInteger", 0), withdrawn]
    {
        assert_eq!(then(other), NAUSEA_FLAG);
    }
}

#[test]
fn an_answer_neither_raises_nor_eases_a_grade() {
    let graded = report("nausea").with("valueInteger", 3);
    let course = [graded.clone(), answer("09A", 0).on(22)];
    assert_eq!(flags(&course), ["nausea"]);
    assert_eq!(episodes("Nausea", &course), episodes("Nausea", &[graded]));

    let codes = json!({"coding": [{"system": MEDDRA, "code": NAUSEA}, {"system": NCIT, "code": "C180055"}]});
    assert_eq!(composites(&[coded(codes).with("valueString", "severe")]), ["2 to 3"]);
    let headed = coded(concept(MEDDRA, NAUSEA)).component(part("09A", 2)).component(part("09B", 2));
    assert_eq!(composites(std::slice::from_ref(&headed)), ["2"]);
    assert_eq!(composites(&[headed.clone().with("valueInteger", 2)]).len(), 2);
    assert_eq!(flags(&[headed.with("valueInteger", 4)]).len(), 1, "it may be a clinician's grade 4");
}

#[test]
fn one_form_keeps_each_symptom_and_a_grade_apart_and_alerts_once() {
    // 55 and 56 stand beside one term.
    let links = ["PT01009A", "PT01055A", "PT01056A"].map(|link| (link, score(4)));
    let form = [response(&[&links[..], &[("toxgrade/nausea/grade", score(1))]].concat())];
    let grades: Vec<_> = graded("", &form).iter().map(|row| row["grade"].as_u64()).collect();
    assert_eq!(grades, [Some(1), None, None, None]);
    assert_eq!((flags(&form).len(), alerts(&form).len()), (3, 1));
}

#[test]
fn a_symptom_without_a_term_is_shown_and_flagged() {
    let folder = Folder::new();
    let symptom = r#"PT01080 = { name = "Body odor", meddra = 1, asks = "S", ncit = "C180167" }"#;
    let rules = folder.write("rules.toml", format!("[pro_ctcae.symptom]\n{symptom}"));
    let (options, course) = (format!("--mappings {}", rules.display()), [answer("80A", 4)]);
    let row = graded(&options, &course).remove(0);
    assert!(row["term"].is_null());
    assert_eq!(row["rule"], "PRO-CTCAE composite 3 (Body odor: severity 4)");
    assert_eq!(flags_by(&options, &course), ["watch:pro-ctcae:pro:PT01080"]);
}

#[test]
fn a_sites_codes_and_link_ids_can_be_items() {
    let folder = Folder::new();
    let codes =
        folder.write("codes.csv", "system,code,target\nurn:example:app,q1,PT01009A\nurn:example:form,7,C180055\n");
    let course = [coded(concept("urn:example:app", "q1")).with("valueInteger", 4), response(&[("7", score(2))])];
    let rows = graded(&format!("--codes {}", codes.display()), &course);
    assert_eq!(rows.iter().map(|row| composite(row["rule"].as_str().unwrap())).collect::<Vec<_>>(), ["2", "2"]);
}

#[test]
fn the_table_and_the_report_give_the_score_beside_the_term() {
    let folder = Folder::new();
    folder.write("in.json", response(&[("PT01009A", score(4)), ("PT01009B", score(4))]).0.to_string());
    let table = folder.run("grade in.json --format table").succeeded().out;
    assert!(table.lines().any(|line| line.contains("Nausea") && line.contains("PRO-CTCAE composite 3")), "{table}");
    folder.run("report in.json --lang ja --out report.html").succeeded();
    assert!(folder.read("report.html").contains("悪心, PRO-CTCAE 複合スコア 3 (吐き気: 頻度 4、程度 4)"));
}
