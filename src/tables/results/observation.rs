//! A table's result as an Observation, so that it enters by the same intake as any other.

use serde_json::{Value, json};

use crate::ctcae::{Specimen, System};
use crate::intake::{Intake, RecordNumber, is_id, relative};
use crate::text::{fold, is_blank};

/// What a table says of one result. An empty text stands for what it does not say.
#[derive(Clone, Default)]
pub struct Cells<'a> {
    pub patient: &'a str,
    pub time: &'a str,
    pub test: &'a str,
    pub code: &'a str,
    pub short_name: &'a str,
    pub value: &'a str,
    pub unit: &'a str,
    pub low: &'a str,
    pub high: &'a str,
    /// Where the limits have another unit than the value.
    pub unit_of_limits: &'a str,
    pub range: &'a str,
    pub flags: [&'a str; 2],
    pub comment: &'a str,
    pub status: &'a str,
    pub specimen: &'a str,
    /// What the table groups the test under, which may name a specimen.
    pub category: &'a str,
    pub specimen_id: &'a str,
}

/// `Patient/ID`, where the cell can be an id.
pub fn reference(patient: &str) -> Option<String> {
    let id = relative(patient).and_then(|reference| reference.strip_prefix("Patient/")).unwrap_or(patient);
    is_id(id).then(|| format!("Patient/{id}"))
}

/// The systems that a code is in: by the site's `--codes`, else by its shape.
pub fn systems<'r>(code: &str, intake: Intake<'r>) -> Vec<&'r str> {
    let sites: Vec<_> = intake.codes.systems_of(code).filter(|system| *system != "text").collect();
    if !sites.is_empty() {
        return sites;
    }
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let packed = code.replace('-', "");
    let is_jlac = packed.len() == 17
        && packed.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && packed.bytes().filter(u8::is_ascii_digit).count() >= 12;
    let system = match code.split_once('-') {
        Some((number, check)) if is_digits(number) && is_digits(check) && check.len() == 1 => System::Loinc,
        _ if is_jlac && code.starts_with(|first: char| first.is_ascii_digit()) => System::Jlac10,
        _ if is_jlac => System::Jlac11,
        _ if code.strip_prefix("NPU").is_some_and(is_digits) => System::Npu,
        _ => return Vec::new(),
    };
    vec![system.uri()]
}

impl Cells<'_> {
    pub fn observation(&self, intake: Intake) -> Value {
        let mut observation =
            json!({"resourceType": "Observation", "status": self.fhir_status(), "code": self.concept(intake)});
        let mut set = |key: &str, has_it: bool, value: Value| {
            if has_it {
                observation[key] = value;
            }
        };
        let subject = match reference(self.patient) {
            Some(reference) => json!({"reference": reference}),
            None => {
                let number = RecordNumber::parse(self.patient, "");
                json!({"identifier": {"system": number.system, "value": number.value}})
            }
        };
        set("subject", !is_blank(self.patient), subject);
        set("effectiveDateTime", !self.time.is_empty(), json!(self.time));
        // As text too, since it may be a word, such as a dipstick's.
        set("valueString", !self.value.is_empty(), json!(self.value));
        set(
            "valueQuantity",
            !self.value.is_empty() && !is_blank(self.unit),
            json!({"value": self.value, "unit": self.unit}),
        );
        set("dataAbsentReason", self.value.is_empty(), json!({"text": "empty"}));
        let limit = |cell: &str| (!is_blank(cell)).then(|| json!({"value": cell, "unit": self.unit_of_limits}));
        set("referenceRange", true, json!([{"low": limit(self.low), "high": limit(self.high), "text": self.range}]));
        let flags: Vec<_> =
            self.flags.iter().filter(|flag| !flag.is_empty()).map(|flag| json!({"text": flag})).collect();
        set("interpretation", !flags.is_empty(), flags.into());
        set("note", !self.comment.is_empty(), json!([{"text": self.comment}]));
        let id = (!is_blank(self.specimen_id)).then(|| json!({"value": self.specimen_id}));
        set("specimen", true, json!({"reference": "#specimen", "display": self.category, "identifier": id}));
        let specimen = json!({"resourceType": "Specimen", "id": "specimen", "type": {"text": self.specimen}});
        set("contained", !is_blank(self.specimen), json!([specimen]));
        observation
    }

    fn fhir_status(&self) -> &'static str {
        match &*fold(self.status).replace(['-', '_'], "") {
            "cancelled" | "canceled" | "中止" | "取消" | "取り消し" => "cancelled",
            "enteredinerror" | "deleted" | "削除" => "entered-in-error",
            _ => "final",
        }
    }

    fn concept(&self, intake: Intake) -> Value {
        let specimen = if is_blank(self.specimen) { self.category } else { self.specimen };
        let said = intake.rules.test_names.specimens_in(specimen);
        let is_of_blood = !Specimen::Blood.is_ruled_out_by(&said);
        // A name, as `Glucose`, must not be mapped to blood for its urine's rows too.
        let name = |name: &str| match (is_of_blood, &said[..]) {
            (true, _) => name.to_owned(),
            (false, [Specimen::Urine]) if name.is_ascii() => format!("Urine {name}"),
            (false, _) => format!("{specimen} {name}"),
        };
        let mut codings = Vec::new();
        for code in [self.code, self.test, self.short_name].into_iter().filter(|code| !is_blank(code)) {
            let is_standard = |system: &&str| System::of(system).is_some();
            let systems = systems(code, intake)
                .into_iter()
                .filter(|system| is_of_blood || code == self.code || is_standard(system));
            codings.extend(systems.map(|system| json!({"system": system, "code": code})));
        }
        if codings.is_empty() && !is_blank(self.code) {
            codings.push(json!({"code": self.code}));
        }
        codings.extend((!self.short_name.is_empty()).then(|| json!({"display": name(self.short_name)})));
        let text = [self.test, self.short_name].into_iter().find(|text| !text.is_empty()).map(name);
        json!({"coding": codings, "text": text})
    }
}
