//! A Questionnaire that asks for just the findings that some terms' criteria use.

use serde_json::{Value, json};

use super::Release;
use crate::ctcae::{Grade, System, Term};
use crate::intake::link_id;
use crate::text::digest;
use crate::wording::Wording;

/// SNOMED CT's mild, moderate and severe.
const SEVERITIES: [(Grade, &str); 3] =
    [(Grade::MILD, "255604002"), (Grade::MODERATE, "6736007"), (Grade::SEVERE, "24484000")];

pub fn questionnaire(wording: Wording, terms: &[&Term], release: Release) -> Value {
    let (lang, version) = (wording.lang, wording.rules.version);
    let items: Vec<_> = terms.iter().map(|term| group(wording, term, release)).collect();
    let id = format!("toxgrade-{}", &digest([json!(items).to_string()])[..12]);
    json!({
        "resourceType": "Questionnaire",
        "id": id,
        "language": lang.code(),
        "url": format!("urn:toxgrade:questionnaire:{id}"),
        "title": format!("{} (CTCAE {version})", lang.say("questionnaire.title")),
        "status": "active",
        "subjectType": ["Patient"],
        "item": items,
    })
}

fn group(wording: Wording, term: &Term, release: Release) -> Value {
    let (lang, name) = (wording.lang, term.label.get(wording.lang));
    let present = link_id(&term.key, None);
    let question = |key: &str, text: &str, kind: &str| {
        json!({
            "linkId": link_id(&term.key, Some(key)),
            "text": text,
            "type": kind,
            "enableWhen": [{"question": present, "operator": "=", "answerBoolean": true}],
        })
    };
    let choice = |key: &str, text: &str, system: System, options: Vec<(String, String)>| {
        let mut item = question(key, text, if release == Release::R5 { "coding" } else { "choice" });
        let option =
            |(code, display)| json!({"valueCoding": {"system": system.uri(), "code": code, "display": display}});
        item["answerOption"] = options.into_iter().map(option).collect();
        item
    };
    let mut items = vec![json!({"linkId": present, "text": lang.say("questionnaire.present"), "type": "boolean"})];
    if term.criteria.iter().any(|criterion| criterion.uses_severity()) {
        let options = SEVERITIES.map(|(level, code)| (code.to_owned(), wording.severity(level).to_owned()));
        items.push(choice("severity", lang.say("questionnaire.severity"), System::Sct, options.to_vec()));
    }
    for finding in term.findings() {
        let mut item = question(
            &finding.key,
            finding.question.get(lang),
            if finding.range.is_some() { "decimal" } else { "boolean" },
        );
        item["code"] = json!([{"system": System::Finding.uri(), "code": finding.key}]);
        items.push(item);
    }
    // The findings do not reach every clause of the rarer terms.
    if !term.is_common || term.criteria.is_empty() {
        let label = |grade: &Grade| {
            format!("Grade {grade} {}", term.wording.get(grade).map_or("", String::as_str)).trim().to_owned()
        };
        items.push(choice(
            "grade",
            "Grade",
            System::Codex,
            term.grades.iter().map(|grade| (grade.to_string(), label(grade))).collect(),
        ));
    }
    let (system, code) = term.meddra.as_ref().map_or((System::Term, &term.key), |meddra| (System::Meddra, meddra));
    json!({"linkId": term.key, "code": [{"system": system.uri(), "code": code}], "text": name, "type": "group", "item": items})
}
