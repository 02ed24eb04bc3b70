//! Doses of anticancer drugs, from the four resources that can record one.

use serde_json::Value;

use super::medication::{Contents, amount, codes};
use super::reference::Aliases;
use super::remarks::{list, words};
use super::{Header, Intake, Moment, Revision};
use crate::ctcae::Drug;

pub const DOSE_TYPES: [&str; 4] =
    ["MedicationAdministration", "MedicationRequest", "MedicationDispense", "MedicationStatement"];
/// Medications within Medications.
const DEEPEST: usize = 3;

/// How a dose is known, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Recorded {
    Given,
    Dispensed,
    Stated,
    Prescribed,
}

#[derive(Clone, Debug)]
pub struct Dose {
    pub at: Moment,
    /// Its last day, where it is an infusion or a supply that lasts.
    pub until: Option<Moment>,
    pub drug: Drug,
    pub amount: Option<String>,
    /// Where the amount is no mass, but tablets or vials of this.
    pub product: Option<String>,
    pub recorded: Recorded,
}

/// A resource that may record doses. Which drugs it gives can depend on Medications that are read later.
#[derive(Debug)]
pub struct Supply {
    pub reference: Option<String>,
    pub revision: Revision,
    pub contents: Contents,
    /// None if it was not given, or does not say when.
    at: Option<Moment>,
    until: Option<Moment>,
    amount: Option<String>,
    recorded: Recorded,
    /// None where it names no route.
    is_by_mouth: Option<bool>,
    /// Its profile or its category says that it is cancer treatment.
    is_marked: bool,
}

impl Supply {
    pub fn was_given(&self) -> bool {
        self.at.is_some()
    }

    /// One for each anticancer drug in it.
    pub fn doses<'m>(&self, medication: impl Fn(&str) -> Option<&'m Contents>) -> Vec<Dose> {
        let Some(at) = self.at else { return Vec::new() };
        let (mut all, mut references) = (self.contents.clone(), Vec::from_iter(&self.contents.refers_to));
        for _ in 0..DEEPEST {
            let found: Vec<_> = references.iter().filter_map(|reference| medication(reference)).collect();
            found.iter().for_each(|contents| all.add(contents));
            references = found.iter().flat_map(|contents| &contents.refers_to).collect();
            references.sort();
            references.dedup();
        }
        if all.drugs.is_empty() && self.is_marked && !all.has_supportive {
            all.drugs.push((Drug::unlisted(all.text.as_deref().unwrap_or("?")), None));
        }
        let dose = |(drug, own_amount): (Drug, Option<String>)| {
            let is_oral = self.is_by_mouth.unwrap_or(drug.is_oral);
            let amount = own_amount.or_else(|| self.amount.clone()).filter(|amount| !amount.is_empty());
            let product = all.text.clone().filter(|_| amount.as_ref().is_some_and(|amount| !amount.contains('g')));
            // An order for an injection does not show that it was given.
            let counts = is_oral || self.recorded == Recorded::Given;
            counts.then_some(Dose {
                at,
                until: self.until,
                drug: Drug { is_oral, ..drug },
                amount,
                product,
                recorded: self.recorded,
            })
        };
        all.drugs.iter().cloned().filter_map(dose).collect()
    }
}

fn first(value: &Value) -> &Value {
    list(value).next().unwrap_or(&Value::Null)
}

/// Whether its status and its flags leave it that the drug was, or is being, taken.
fn is_in_effect(resource: &Value, recorded: Recorded) -> bool {
    let word = |key: &str| resource[key].as_str().unwrap_or_default().trim().to_lowercase();
    let is_denied = resource["doNotPerform"] == true
        || resource["notGiven"] == true
        || words(&resource["adherence"]["code"]).any(|code| code == "not-taking");
    let is_only_planned = matches!(&*word("intent"), "proposal" | "plan" | "option");
    let has_status = match &*word("status") {
        "not-done" | "not-taken" | "entered-in-error" | "cancelled" | "declined" | "draft" | "intended"
        | "preparation" => false,
        "in-progress" | "on-hold" | "stopped" => recorded != Recorded::Dispensed,
        _ => true,
    };
    has_status && !is_denied && !is_only_planned
}

fn is_by_mouth(dosage: &Value) -> Option<bool> {
    const ORAL: [&str; 6] = ["26643006", "po", "oral", "mouth", "口", "内服"];
    let routes: Vec<_> = words(&dosage["route"]).map(str::to_lowercase).collect();
    let is_oral = |route: &String| {
        ORAL.iter().any(|oral| {
            if oral.is_ascii() { route.split([' ', ',']).any(|word| word == *oral) } else { route.contains(oral) }
        })
    };
    // A local code without words says nothing.
    let has_words = routes.iter().any(|route| route.contains(char::is_alphabetic));
    if routes.iter().any(is_oral) { Some(true) } else { has_words.then_some(false) }
}

/// A Duration in days.
fn days(duration: &Value) -> Option<i64> {
    let each = match duration["code"].as_str().or(duration["unit"].as_str()).unwrap_or("d") {
        "d" | "day" | "days" | "日" | "日分" => 1,
        "wk" | "week" | "weeks" => 7,
        _ => return None,
    };
    duration["value"].as_i64().filter(|count| (1..=1000).contains(count)).map(|count| count * each)
}

impl Intake<'_> {
    pub(super) fn supply(&self, resource: &Value, header: &Header, aliases: &Aliases) -> Supply {
        let recorded = match header.kind.as_deref() {
            Some("MedicationRequest") => Recorded::Prescribed,
            Some("MedicationDispense") => Recorded::Dispensed,
            Some("MedicationStatement") => Recorded::Stated,
            _ => Recorded::Given,
        };
        let dosage =
            first(if resource["dosage"].is_null() { &resource["dosageInstruction"] } else { &resource["dosage"] });
        let (at, until) = self.span(resource, dosage);
        Supply {
            reference: header.reference(),
            revision: header.revision.clone(),
            contents: self.contents(resource, aliases),
            at: at.filter(|_| is_in_effect(resource, recorded)),
            until,
            amount: amount(&dosage["dose"]).or_else(|| amount(&first(&dosage["doseAndRate"])["doseQuantity"])),
            recorded,
            is_by_mouth: is_by_mouth(dosage),
            is_marked: self.is_marked_anticancer(resource),
        }
    }

    /// By its profile, or by the code or the category of a procedure.
    pub(super) fn is_marked_anticancer(&self, resource: &Value) -> bool {
        let mut profiles = list(&resource["meta"]["profile"]).filter_map(Value::as_str);
        let mut concepts = list(&resource["category"]).chain([&resource["code"]]).flat_map(codes);
        profiles.any(|url| self.rules.drugs.is_profile(url))
            || concepts.any(|code| self.rules.drugs.is_anticancer(&code))
    }

    /// When it is taken from, and until. The days for which it is meant go before the day on which it was written.
    fn span(&self, resource: &Value, dosage: &Value) -> (Option<Moment>, Option<Moment>) {
        let of_jp_core = |name: &str| {
            let is_it = |extension: &&Value| extension["url"].as_str().is_some_and(|url| url.ends_with(name));
            list(&dosage["extension"]).find(is_it).unwrap_or(&Value::Null)
        };
        let repeat = &dosage["timing"]["repeat"];
        // R5 spells an administration's with a single r.
        let periods = [
            &resource["effectivePeriod"],
            &resource["occurencePeriod"],
            &resource["occurrencePeriod"],
            &of_jp_core("PeriodOfUse")["valuePeriod"],
            &repeat["boundsPeriod"],
            &resource["effectiveDosePeriod"],
        ];
        let own = ["effectiveDateTime", "occurenceDateTime", "occurrenceDateTime"].map(|key| &resource[key]);
        let written = ["whenHandedOver", "whenPrepared", "authoredOn", "dateAsserted"].map(|key| &resource[key]);
        let starts =
            own.into_iter().chain(periods.map(|period| &period["start"])).chain([first(&dosage["timing"]["event"])]);
        let time = |value: &Value| self.zone.read(value.as_str()?);
        let end = periods.iter().find_map(|period| time(&period["end"]));
        let at = starts.chain(written).find_map(time).or(end);
        let durations = [
            &of_jp_core("UsageDuration")["valueDuration"],
            &repeat["boundsDuration"],
            &resource["daysSupply"],
            &resource["dispenseRequest"]["expectedSupplyDuration"],
        ];
        let by_duration = || Some(at?.days_later(durations.into_iter().find_map(days)? - 1));
        (at, end.or_else(by_duration).filter(|until| at.is_some_and(|at| !until.is_before(at))))
    }
}
