//! What the targets in `fuzz/` run. Each puts its text where a parser reads it, and panics if a promise breaks.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::assess::Charts;
use crate::ctcae::{Case, Criterion, Findings, Grade, Names};
use crate::intake::{Intake, is_id};
use crate::service::Notification;
use crate::site::{Settings, Site};
use crate::{Grader, tables};

static SITE: LazyLock<Site> = LazyLock::new(|| Site::load(&Settings::default()).unwrap());
static GRADER: LazyLock<Grader> = LazyLock::new(|| Grader::builder().build().unwrap());

/// Analytes that differ in kind: a count, a concentration, an enzyme, a temperature, a dipstick and a ratio.
const ANALYTES: [(&str, &str); 6] =
    [("777-3", "10*9/L"), ("17861-6", "mg/dL"), ("1742-6", "U/L"), ("8310-5", "Cel"), ("20454-5", ""), ("6301-6", "")];

/// Grades a result with one element replaced. It must come to a grade within its ceiling, or to a reason.
fn grade_with(text: &str, key: &str, element: impl Fn(&str) -> Value) {
    let (loinc, unit) = ANALYTES[text.len() % ANALYTES.len()];
    let mut observation = json!({
        "resourceType": "Observation", "id": "x", "status": "final", "subject": {"reference": "Patient/p"},
        "code": {"coding": [{"system": "http://loinc.org", "code": loinc}]}, "effectiveDateTime": "2026-01-15",
    });
    if !key.starts_with("value") {
        observation["valueQuantity"] = json!({"value": 9, "unit": unit});
    }
    observation[key] = element(unit);
    let results = GRADER.grade([observation.to_string()]).results;
    assert!(!results.is_empty());
    for row in results {
        assert!(row.grade <= row.ceiling && (row.grade.is_some() || !row.reasons.is_empty()), "{row:?}");
    }
}

pub fn criteria(text: &str) {
    let (analytes, findings) = (&SITE.rules.analytes, &SITE.rules.findings);
    let names = Names { analytes, findings, terms: &SITE.rules.terms, measure: analytes.get(text.len() % 8) };
    if let Ok(criterion) = Criterion::parse(text, Grade::NONE, false, &names) {
        assert_eq!(criterion.text, text);
        assert!(
            text.contains("grade") || !Case::reported(Findings::NONE, false).refutes(&criterion),
            "nothing was reported"
        );
    }
}

pub fn units(text: &str) {
    grade_with(text, "valueQuantity", |_| json!({"value": 9, "unit": text}));
    // Every count has the same units, so a spelling has one size for all.
    let size = |key| {
        let analyte = SITE.rules.analytes.iter().find(|one| one.key() == key)?;
        analyte.unit(text)?.convert(1.into(), analyte.unit("/uL")?)
    };
    assert_eq!(size("platelets"), size("cd4-lymphocytes"));
}

pub fn ranges(text: &str) {
    grade_with(text, "referenceRange", |_| json!([{"text": text}]));
}

pub fn values(text: &str) {
    grade_with(text, "valueString", |_| json!(text));
    grade_with(text, "valueQuantity", |unit| json!({"value": text, "unit": unit}));
}

pub fn times(text: &str) {
    grade_with(text, "effectiveDateTime", |_| json!(text));
    for moment in
        [SITE.zone.read(text), tables::moment(text, Default::default(), &SITE.zone).ok()].into_iter().flatten()
    {
        assert_eq!(SITE.zone.read(&moment.to_string()).map(|again| again.instant()), Some(moment.instant()));
    }
}

/// The first line is the path, and the rest the body.
pub fn notifications(text: &str) {
    let (path, body) = text.split_once('\n').unwrap_or(("", text));
    for reference in Notification::read(path, body.as_bytes()).references {
        let (kind, id) = reference.split_once('/').unwrap();
        assert!(kind.chars().all(char::is_alphabetic) && is_id(id), "{reference}");
    }
}

/// As a table of results, a roster, regimens, ranges and codes. The first line may be left to one of the layouts' headers.
pub fn tables(bytes: &[u8]) {
    const HEADERS: [&str; 6] = [
        "",
        "patient,date,time,test,value,unit,range,flag,specimen,birth date\n",
        "patient;date;PLT (10^9/L);Na;BP\n",
        "USUBJID\tLBDTC\tLBTESTCD\tLBORRES\tLBORRESU\tLBORNRLO\tLBORNRHI\tLBCAT\n",
        "identifier,start,end,sex\n",
        "regimen,kind,value,days\n",
    ];
    let Some((first, rest)) = bytes.split_first() else { return };
    let bytes = [HEADERS[usize::from(*first) % HEADERS.len()].as_bytes(), rest].concat();
    let (file, mut charts) = (tables::File { name: "in", bytes: &bytes }, Charts::default());
    let intake = Intake { describes_unknown_codes: first % 2 == 0, ..SITE.intake() };
    if let Err(mistake) = tables::results(file, intake, &mut |record| charts.add(record)) {
        assert!(mistake.place.starts_with("in") && !mistake.cause.is_empty());
    }
    let mut remarks = tables::Remarks::default();
    charts.match_numbers(&tables::roster(file, &SITE.zone, "", &mut remarks));
    tables::ranges(file, &SITE.rules, &mut Default::default(), &mut remarks);
    tables::regimens(file, &SITE.rules, &mut remarks);
    tables::codes(file, &SITE.rules, &mut Default::default(), &mut remarks);
    for chart in charts.finish() {
        for row in SITE.assessor().assess(&chart, jiff::Timestamp::UNIX_EPOCH).rows {
            assert!(row.grades.is_some() || row.reasons.iter().next().is_some());
            assert!(row.evidence.reference().starts_with("in"));
        }
    }
}

/// Whatever the XML is, the JSON that is made of it is sound.
pub fn xml(text: &str) {
    for row in
        GRADER.grade([format!(r#"<Bundle xmlns="http://hl7.org/fhir">{text}</Bundle>"#).replace("\n{", "{")]).results
    {
        assert!(!row.rule.is_some_and(|rule| rule.starts_with("text 1:") && rule.contains(": not valid JSON")));
    }
}
