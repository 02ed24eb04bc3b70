//! A treated patient, `Patient/p`, with the site's tables. Days count from 2026-01-01, which is day 1.

use jiff::ToSpan;
use serde_json::{Value, json};

use super::program::Output;
use super::{Folder, Observation, concept, lab};

pub fn date(day: i32) -> String {
    (jiff::civil::date(2025, 12, 31) + day.days()).to_string()
}

/// A result at 08:00.
pub fn taken(day: i32, result: Observation) -> Observation {
    result.at(&format!("{}T08:00:00Z", date(day)))
}

pub fn alt(day: i32, value: &str) -> Observation {
    taken(day, lab("1742-6", value, "U/L").range("7", "40"))
}

pub const ATC: &str = "http://www.whocc.no/atc";
pub const YJ: &str = "http://capstandard.jp/iyaku.info/CodeSystem/YJ-code";
pub const CARBOPLATIN: &str = "L01XA02";
pub const NIVOLUMAB: &str = "L01FF01";

/// An administration at 10:00, which names no drug yet.
pub fn administration(day: i32) -> Observation {
    Observation(json!({
        "resourceType": "MedicationAdministration", "id": "x", "status": "completed", "subject": {"reference": "Patient/p"},
        "effectiveDateTime": format!("{}T10:00:00Z", date(day)),
    }))
}

pub fn given(day: i32, atc: &str) -> Observation {
    administration(day).with("medicationCodeableConcept", concept(ATC, atc))
}

/// As JP Core has it: the drug is an ingredient of a contained Medication.
pub fn injected(day: i32, yj: &str) -> Observation {
    let ingredient = |yj, value, unit| {
        let strength = json!({"numerator": {"value": value, "unit": unit}, "denominator": {"value": 1, "unit": "回"}});
        json!({"itemCodeableConcept": concept(YJ, yj), "strength": strength})
    };
    let ingredients = [ingredient("3311401A3111", 100, "mL"), ingredient(yj, 240, "mg")];
    administration(day)
        .with("contained", json!([{"resourceType": "Medication", "id": "m", "ingredient": ingredients}]))
        .with("medicationReference", json!({"reference": "#m"}))
}

/// An order from that day, which names no route.
pub fn prescribed(day: i32, system: &str, code: &str) -> Observation {
    Observation(json!({
        "resourceType": "MedicationRequest", "id": "x", "status": "active", "intent": "order", "authoredOn": date(day),
        "subject": {"reference": "Patient/p"}, "medicationCodeableConcept": concept(system, code),
    }))
}

const REGIMENS: &str = "regimen,kind,value,days
CARBO,cycle,,21
CARBO,drug,L01XA02,
CARBO,start-if,neutrophils >= 1.5 10*9/L,7
CARBO,start-if,diarrhea <= grade 1,7
CARBO,monitor,magnesium,21
GC,cycle,,21
GC,drug,gemcitabine,
GC,drug,4291403,
CAPE,cycle,,21
CAPE,drug,カペシタビン,
NIVO,cycle,,14
NIVO,drug,L01FF01,
";

pub struct Ward(pub Folder);

impl Ward {
    /// `lines` are the roster's rows for the patient, as `start,end,regimen`.
    pub fn new(lines: &[&str], course: &[Observation]) -> Self {
        let folder = Folder::new();
        let rows: String = lines.iter().map(|line| format!("p,{line}\n")).collect();
        folder.write("roster.csv", format!("patient,start,end,regimen\n{rows}"));
        folder.write("regimens.csv", REGIMENS);
        let numbered = course.iter().enumerate().map(|(at, one)| match one.0["id"] == "x" {
            true => format!("{}\n", one.clone().id(&format!("o{at}")).0),
            false => format!("{}\n", one.0),
        });
        folder.write("in.ndjson", numbered.collect::<String>());
        Self(folder)
    }

    pub fn run(&self, command: &str) -> Output {
        self.0.run(&format!("{command} in.ndjson --roster roster.csv --regimens regimens.csv --time-zone UTC"))
    }

    /// Some columns of each row, with times cut to their month and day.
    pub fn list(&self, options: &str, columns: &str) -> Vec<String> {
        let cell = |value: &Value| match value {
            Value::Null => "-".to_owned(),
            Value::String(time) if time.starts_with("2026-") => time[5..10].to_owned(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        let row = |row: &Value| columns.split(' ').map(|column| cell(&row[column])).collect::<Vec<_>>().join(" ");
        self.run(&format!("grade --format ndjson {options}")).succeeded().rows().iter().map(row).collect()
    }

    pub fn episodes(&self) -> Vec<String> {
        self.list("--emit episodes", "onset end worst_grade")
    }
}
