//! Flags and alerts, as `toxgrade grade` gives them.

use serde_json::Value;

use super::{Folder, Observation, ROSTER};

/// Runs `grade` on a course. Each result that still has the id `x` gets its place in the course as its id.
pub fn graded(options: &str, course: &[Observation]) -> Vec<Value> {
    let named = |(at, one): (usize, &Observation)| {
        if one.0["id"] == "x" { one.clone().id(&format!("o{at}")) } else { one.clone() }
    };
    let folder = Folder::new();
    folder.write("roster.csv", ROSTER);
    folder.write("in.ndjson", course.iter().enumerate().map(|one| format!("{}\n", named(one).0)).collect::<String>());
    let roster = if options.contains("--roster") { "" } else { "--roster roster.csv" };
    folder.run(&format!("grade in.ndjson {roster} --format ndjson {options}")).succeeded().rows()
}

/// Each alert as `observation kind grade/ceiling [watch] [review]`.
pub fn alerts_by(options: &str, course: &[Observation]) -> Vec<String> {
    let brief = |alert: &Value| {
        let text = |key: &str| alert[key].as_str().unwrap_or_default().replace("Observation/", "");
        let review = if alert["review"] == true { "review" } else { "" };
        let words = [
            text("observation"),
            text("kind"),
            format!("{}/{}", alert["grade"], alert["ceiling"]),
            text("watch"),
            review.to_owned(),
        ];
        words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
    };
    graded(&format!("--emit alerts {options}"), course).iter().map(brief).collect()
}

pub fn alerts(course: &[Observation]) -> Vec<String> {
    alerts_by("", course)
}

/// The resources of one type that `--emit fhir` writes.
pub fn written(kind: &str, options: &str, course: &[Observation]) -> Vec<Value> {
    let bundle = graded(&format!("--emit fhir {options}"), course).remove(0);
    let resources = bundle["entry"].as_array().unwrap().iter().map(|entry| entry["resource"].clone());
    resources.filter(|resource| resource["resourceType"] == kind).collect()
}

/// The key of the term or the watch that a Flag is for.
pub fn key(flag: &Value) -> String {
    let tags = flag["meta"]["tag"].as_array().unwrap();
    tags.iter().find(|tag| tag["system"] == "urn:toxgrade:term").unwrap()["code"].as_str().unwrap().to_owned()
}

/// The keys of the Flags that are active at the end.
pub fn flags_by(options: &str, course: &[Observation]) -> Vec<String> {
    written("Flag", options, course).iter().map(key).collect()
}

pub fn flags(course: &[Observation]) -> Vec<String> {
    flags_by("", course)
}

pub const NONE: [&str; 0] = [];

/// A time so many hours after midnight on day 15.
pub fn hour(hours: i64) -> String {
    ("2026-01-15T00:00:00Z".parse::<jiff::Timestamp>().unwrap() + jiff::SignedDuration::from_hours(hours)).to_string()
}

pub fn fever(celsius: &str, hours: i64) -> Observation {
    super::lab("8310-5", celsius, "Cel").at(&hour(hours))
}

pub fn neutrophils(value: &str, hours: i64) -> Observation {
    super::lab("751-8", value, "10*9/L").range("1.8", "7.5").at(&hour(hours))
}

pub fn potassium(value: &str) -> Observation {
    super::lab("2823-3", value, "mmol/L").range("3.5", "5.1")
}

pub fn hemoglobin(value: &str) -> Observation {
    super::lab("718-7", value, "g/dL").range("12", "16")
}

impl Observation {
    pub fn noted(self, note: &str) -> Self {
        self.with("note", serde_json::json!([{"text": note}]))
    }

    pub fn interpreted(self, code: &str) -> Self {
        let system = "http://terminology.hl7.org/CodeSystem/v3-ObservationInterpretation";
        self.with("interpretation", serde_json::json!([super::concept(system, code)]))
    }
}
