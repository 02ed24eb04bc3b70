//! What only a clinician can say of an event: its cause, whether it is serious, and what was done about it.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Value, json};
use strum::{EnumIter, EnumString, IntoEnumIterator, IntoStaticStr};

use super::held::{is_named, items};
use super::merge::{replace, set};
use super::terminology::TERMINOLOGY;
use super::{Held, Release};
use crate::ctcae::System;

const DRUG_SYSTEM: &str = "urn:toxgrade:drug";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Appraisal {
    pub suspects: Vec<Suspect>,
    pub seriousness: Option<Seriousness>,
    pub action: Option<Action>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Suspect {
    /// The drug's key.
    pub drug: String,
    pub name: String,
    pub relatedness: Relatedness,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Seriousness {
    NonSerious,
    Serious(BTreeSet<SeriousBy>),
}

/// NCI's five steps. HL7's value set lacks `Probable`, but its binding allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, EnumIter, EnumString, IntoStaticStr, Serialize)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub enum Relatedness {
    Unrelated,
    Unlikely,
    Possible,
    Probable,
    Definite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, EnumIter, EnumString, IntoStaticStr, Serialize)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub enum SeriousBy {
    Death,
    LifeThreatening,
    Hospitalization,
    Disability,
    BirthDefect,
    MedicallyImportant,
    NeedsIntervention,
}

/// CDISC's list of actions taken with a study treatment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, EnumString, IntoStaticStr, Serialize)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    DoseNotChanged,
    DoseReduced,
    DoseRateReduced,
    DrugInterrupted,
    DrugWithdrawn,
    DoseIncreased,
    NotApplicable,
    Unknown,
}

/// One of a list of NCIt's concepts.
trait Coded: IntoEnumIterator + Copy + Into<&'static str> {
    /// The first is written, and any is read.
    fn codes(self) -> &'static [&'static str];

    fn read(concept: &Value) -> Option<Self> {
        let is_in =
            |one: &Self| items(concept, "coding").any(|coding| one.codes().iter().any(|code| coding["code"] == *code));
        Self::iter().find(is_in)
    }

    fn concept(self) -> Value {
        let text = self.into().replace('-', " ");
        json!({"coding": [{"system": System::Ncit.uri(), "code": self.codes().first()}], "text": text})
    }
}

impl Coded for Relatedness {
    fn codes(self) -> &'static [&'static str] {
        match self {
            Self::Unrelated => &["C53256"],
            Self::Unlikely => &["C53257"],
            Self::Possible => &["C53258"],
            Self::Probable => &["C53259"],
            Self::Definite => &["C53260"],
        }
    }
}

impl Coded for SeriousBy {
    fn codes(self) -> &'static [&'static str] {
        match self {
            Self::Death => &["C48275"],
            Self::LifeThreatening => &["C84266"],
            Self::Hospitalization => &["C83052"],
            // HL7's value set has the first, which looks like the second cut short.
            Self::Disability => &["C11338", "C113380"],
            Self::BirthDefect => &["C83117"],
            Self::MedicallyImportant => &["C82521"],
            Self::NeedsIntervention => &["C201939"],
        }
    }
}

impl Coded for Action {
    fn codes(self) -> &'static [&'static str] {
        match self {
            Self::DoseNotChanged => &["C49504"],
            Self::DoseReduced => &["C49505"],
            Self::DoseRateReduced => &["C150826"],
            Self::DrugInterrupted => &["C49501"],
            Self::DrugWithdrawn => &["C49502"],
            Self::DoseIncreased => &["C49503"],
            Self::NotApplicable => &["C48660"],
            Self::Unknown => &["C17998"],
        }
    }
}

/// A part of an extension.
pub(super) fn part<'v>(extension: &'v Value, name: &str) -> &'v Value {
    items(extension, "extension").find(|part| part["url"] == name).unwrap_or(&Value::Null)
}

/// From R5's element or R4's extension. None for a suspect that another program put there.
fn suspect_in(item: &Value) -> Option<Suspect> {
    let (drug, relatedness) = match is_named(item, "suspect-entity") {
        true => (
            &part(item, "instance")["valueCodeableConcept"],
            &part(part(item, "causality"), "entityRelatedness")["valueCodeableConcept"],
        ),
        false => (&item["instanceCodeableConcept"], &item["causality"]["entityRelatedness"]),
    };
    Some(Suspect {
        drug: items(drug, "coding").find(|coding| coding["system"] == DRUG_SYSTEM)?["display"].as_str()?.to_owned(),
        name: drug["text"].as_str()?.to_owned(),
        relatedness: Relatedness::read(relatedness)?,
    })
}

fn action_in(item: &Value) -> Option<Action> {
    match is_named(item, "mitigating-action") {
        true => Action::read(&part(item, "item")["valueCodeableConcept"]),
        false => Action::read(&item["itemCodeableConcept"]),
    }
}

fn criterion_in(item: &Value) -> Option<SeriousBy> {
    SeriousBy::read(&part(item, "criterionCode")["valueCodeableConcept"])
        .filter(|_| is_named(item, "seriousness-criteria"))
}

impl Held {
    pub fn appraisal(&self) -> Appraisal {
        let anywhere = |element| items(&self.0, "extension").chain(items(&self.0, element));
        let present = items(&self.0, "extension").filter(|item| part(item, "criterionPresent")["valueBoolean"] == true);
        // R4's own codes begin with a capital, and it has some that name a criterion too.
        let code = self.0["seriousness"]["coding"][0]["code"].as_str().unwrap_or_default().to_lowercase();
        Appraisal {
            suspects: anywhere("suspectEntity").filter_map(suspect_in).collect(),
            seriousness: match &*code {
                "non-serious" => Some(Seriousness::NonSerious),
                _ if code.starts_with("serious") => {
                    Some(Seriousness::Serious(present.filter_map(criterion_in).collect()))
                }
                _ => None,
            },
            action: anywhere("mitigatingAction").find_map(action_in),
        }
    }
}

impl Appraisal {
    /// Writes what differs from the event's own, so that what another program put there stays. `author` is a reference.
    pub(super) fn write_into(&self, event: &mut Value, before: &Self, release: Release, author: &Value) {
        let list = |element| if release == Release::R5 { element } else { "extension" };
        let is_gone = |item: &Value| suspect_in(item).is_some_and(|suspect| !self.suspects.contains(&suspect));
        let new = self.suspects.iter().filter(|suspect| !before.suspects.contains(suspect));
        replace(event, list("suspectEntity"), is_gone, new.map(|suspect| suspect.to_fhir(release, author)));
        if self.action != before.action {
            let action = self.action.map(|action| match release {
                Release::R5 => json!({"itemCodeableConcept": action.concept()}),
                _ => json!({
                    "url": release.extension_url("mitigating-action"),
                    "extension": [{"url": "item", "valueCodeableConcept": action.concept()}],
                }),
            });
            replace(event, list("mitigatingAction"), |item| action_in(item).is_some(), action);
        }
        if self.seriousness != before.seriousness {
            write_seriousness(event, self.seriousness.as_ref(), release);
        }
    }
}

impl Suspect {
    fn to_fhir(&self, release: Release, author: &Value) -> Value {
        // A drug that no list has is known by its name, which may be no valid code.
        let coding = json!({"system": DRUG_SYSTEM, "code": crate::text::slug(&self.drug), "display": self.drug});
        let (drug, relatedness) = (json!({"coding": [coding], "text": self.name}), self.relatedness.concept());
        if release == Release::R5 {
            return json!({"instanceCodeableConcept": drug, "causality": {"entityRelatedness": relatedness, "author": author}});
        }
        let causality = json!([
            {"url": "entityRelatedness", "valueCodeableConcept": relatedness},
            {"url": "author", "valueReference": author},
        ]);
        json!({
            "url": release.extension_url("suspect-entity"),
            "extension": [{"url": "instance", "valueCodeableConcept": drug}, {"url": "causality", "extension": causality}],
        })
    }
}

fn write_seriousness(event: &mut Value, seriousness: Option<&Seriousness>, release: Release) {
    let (code, criteria) = match seriousness {
        None => (None, None),
        Some(Seriousness::NonSerious) => (Some("non-serious"), None),
        Some(Seriousness::Serious(criteria)) => (Some("serious"), Some(criteria)),
    };
    let concept =
        |code| json!({"coding": [{"system": format!("{TERMINOLOGY}/adverse-event-seriousness"), "code": code}]});
    set(event, "seriousness", code.map(concept).unwrap_or_default());
    let extension = |criterion: &SeriousBy| {
        json!({
            "url": release.extension_url("seriousness-criteria"),
            "extension": [
                {"url": "criterionCode", "valueCodeableConcept": criterion.concept()},
                {"url": "criterionPresent", "valueBoolean": true},
            ],
        })
    };
    // An event that is not serious may have no criterion at all.
    let is_old =
        |item: &Value| criterion_in(item).is_some() || (criteria.is_none() && is_named(item, "seriousness-criteria"));
    replace(event, "extension", is_old, criteria.into_iter().flatten().map(extension));
}
