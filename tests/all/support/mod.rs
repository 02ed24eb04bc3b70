pub mod attention;
pub mod program;
pub mod scenario;
pub mod server;
pub mod treatment;
pub mod workbook;

use std::path::PathBuf;
use std::sync::OnceLock;

use serde_json::{Value, json};
use toxgrade::{Builder, GradedResult, Grader, Grading, Version};

pub const LOINC: &str = "http://loinc.org";
pub const SNOMED: &str = "http://snomed.info/sct";
pub const MEDDRA: &str = "https://www.meddra.org";
pub const FINDING: &str = "urn:toxgrade:finding";

/// Treatment starts on day 10 of January 2026. `p` is an adult; `ended` has day 20 as the end.
pub const ROSTER: &str = "patient,start,end,sex,birth_date
p,2026-01-10,,,
man,2026-01-10,,male,1960-05-01
woman,2026-01-10,,female,1960-05-01
child,2026-01-10,,male,2016-05-01
ended,2026-01-10,2026-01-20,,
";

pub fn repository(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn reference(path: &str) -> PathBuf {
    PathBuf::from(
        std::env::var_os("TOXGRADE_REFERENCE_DATA").expect("TOXGRADE_REFERENCE_DATA names the reference data"),
    )
    .join(path)
}

/// A folder of files that goes when the test ends.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }
}

/// Builds a grader with the tests' roster, and whatever else `more` adds from a folder.
pub fn grader_with(
    version: Version,
    more: impl FnOnce(Builder, &Folder) -> Builder,
) -> Result<Grader, toxgrade::Error> {
    let folder = Folder::new();
    more(Grader::builder().ctcae(version).time_zone("UTC").roster(folder.write("roster.csv", ROSTER)), &folder).build()
}

pub const VERSIONS: [Version; 3] = [Version::V5, Version::V5Jcog, Version::V6];

pub fn grader(version: Version) -> &'static Grader {
    static GRADERS: [OnceLock<Grader>; 4] = [const { OnceLock::new() }; 4];
    GRADERS[version as usize].get_or_init(|| grader_with(version, |builder, _| builder).unwrap())
}

pub fn concept(system: &str, code: &str) -> Value {
    json!({"coding": [{"system": system, "code": code}]})
}

/// An Observation of `Patient/p` on day 15, until told otherwise.
#[derive(Clone, Debug)]
pub struct Observation(pub Value);

pub fn coded(code: Value) -> Observation {
    Observation(json!({"resourceType": "Observation", "id": "x", "status": "final", "code": code})).of("p").on(15)
}

/// The value is JSON text, so that its digits are exact; it may begin with a comparator.
pub fn quantity(value: &str, unit: &str) -> Value {
    let digits = value.trim_start_matches(['<', '>', '=']);
    let mut quantity = json!({"value": digits.parse::<Value>().unwrap(), "unit": unit});
    if digits != value {
        quantity["comparator"] = json!(value[..value.len() - digits.len()]);
    }
    quantity
}

pub fn lab(loinc: &str, value: &str, unit: &str) -> Observation {
    coded(concept(LOINC, loinc)).with("valueQuantity", quantity(value, unit))
}

pub fn platelets(value: &str) -> Observation {
    lab("777-3", value, "10*9/L").range("150", "400")
}

pub fn pressure(systolic: &str, diastolic: &str) -> Observation {
    let part = |code, value| json!({"code": concept(LOINC, code), "valueQuantity": quantity(value, "mm[Hg]")});
    coded(concept(LOINC, "85354-9")).with("component", json!([part("8480-6", systolic), part("8462-4", diastolic)]))
}

/// A report of a term, by its key.
pub fn report(term: &str) -> Observation {
    coded(concept("urn:toxgrade:term", term))
}

impl Observation {
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0[key] = value.into();
        self
    }

    pub fn without(mut self, key: &str) -> Self {
        self.0.as_object_mut().unwrap().remove(key);
        self
    }

    pub fn id(self, id: &str) -> Self {
        self.with("id", id)
    }

    pub fn of(self, patient: &str) -> Self {
        self.with("subject", json!({"reference": format!("Patient/{patient}")}))
    }

    pub fn at(self, time: &str) -> Self {
        self.with("effectiveDateTime", time)
    }

    pub fn on(self, day: u8) -> Self {
        self.at(&format!("2026-01-{day:02}T08:00:00Z"))
    }

    /// An empty bound is left out.
    pub fn range(self, low: &str, high: &str) -> Self {
        let bounds = [("low", low), ("high", high)].into_iter().filter(|(_, value)| !value.is_empty());
        let range: serde_json::Map<_, _> =
            bounds.map(|(side, value)| (side.to_owned(), json!({"value": value.parse::<Value>().unwrap()}))).collect();
        if range.is_empty() { self } else { self.with("referenceRange", json!([range])) }
    }

    pub fn component(mut self, component: Value) -> Self {
        let mut components = self.0["component"].as_array().cloned().unwrap_or_default();
        components.push(component);
        self.0["component"] = components.into();
        self
    }

    /// Findings as `symptomatic !oxygen bsa-percent=20 severity=mild`.
    pub fn findings(self, findings: &str) -> Self {
        findings.split_whitespace().fold(self, |observation, finding| {
            observation.component(match finding.split_once('=') {
                Some(("severity", word)) => json!({"code": concept(LOINC, "64750-3"), "valueCodeableConcept": {"text": word}}),
                Some((key, number)) => json!({"code": concept(FINDING, key), "valueQuantity": {"value": number.parse::<Value>().unwrap()}}),
                None => json!({"code": concept(FINDING, finding.trim_start_matches('!')), "valueBoolean": !finding.starts_with('!')}),
            })
        })
    }
}

/// Grades a course. Each that still has the id `x` gets its own, but for the last.
pub fn grade_by(grader: &Grader, course: &[Observation]) -> Grading {
    let named = |(at, one): (usize, &Observation)| {
        if one.0["id"] == "x" && at + 1 < course.len() { one.clone().id(&format!("o{at}")) } else { one.clone() }
    };
    grader.grade(course.iter().enumerate().map(named).map(|one| one.0.to_string()))
}

/// `grade/ceiling reasons`, with a dash for no grade.
pub fn brief(result: &GradedResult) -> String {
    let grades =
        result.grade.zip(result.ceiling).map_or("-".to_owned(), |(grade, ceiling)| format!("{grade}/{ceiling}"));
    [grades.as_str()].into_iter().chain(result.reasons.iter().copied()).collect::<Vec<_>>().join(" ")
}

/// The row of `Observation/x` for the one term whose name begins so; with an empty name, its only row.
pub fn row_by(grader: &Grader, term: &str, course: &[Observation]) -> GradedResult {
    let mut rows = grade_by(grader, course).results;
    rows.retain(|row| row.observation == "Observation/x" && row.term.as_deref().unwrap_or_default().starts_with(term));
    assert_eq!(rows.len(), 1, "rows for `{term}` of {course:?}: {rows:?}");
    rows.remove(0)
}

pub fn verdict(version: Version, term: &str, course: &[Observation]) -> String {
    brief(&row_by(grader(version), term, course))
}

pub fn v5(term: &str, course: &[Observation]) -> String {
    verdict(Version::V5, term, course)
}

pub fn v6(term: &str, course: &[Observation]) -> String {
    verdict(Version::V6, term, course)
}

/// A term's episodes, each as `onset day..end day, worst>current outcome`.
pub fn episodes(term: &str, course: &[Observation]) -> Vec<String> {
    let day = |time: &str| time[8..10].to_owned();
    let episodes =
        grade_by(grader(Version::V5), course).episodes.into_iter().filter(|episode| episode.term.starts_with(term));
    episodes
        .map(|e| {
            format!(
                "{}..{} {}>{} {:?}",
                day(&e.onset),
                e.end.as_deref().map(day).unwrap_or_default(),
                e.worst_grade,
                e.current_grade,
                e.outcome
            )
        })
        .collect()
}
