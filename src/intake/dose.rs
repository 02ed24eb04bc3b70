//! Doses of anticancer drugs, from the four resources that can record one.

use serde_json::Value;

use super::dosage::{self, days, is_by_mouth};
use super::json::{list, words};
use super::medication::{Contents, codes};
use super::reference::Aliases;
use super::{Header, Intake, Moment, Revision, UnknownCode};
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
    /// An injection that is only stated or dispensed, or any dose known only by its month. It is no dose of a line,
    /// but its classes are in force.
    Mentioned,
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
    /// It has the days for which it is meant, and not just the day on which it was written or handed over.
    pub has_its_days: bool,
    pub taking: Taking,
}

/// How the giving or the taking of a dose went.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Taking {
    AsRecorded,
    /// Or put on hold.
    Stopped,
    /// It is stated to be taken still, with no end.
    Ongoing,
}

/// A resource that may record doses. Which drugs it gives can depend on Medications that are read later.
#[derive(Debug)]
pub struct Supply {
    pub reference: Option<String>,
    pub revision: Revision,
    pub contents: Contents,
    is_in_effect: bool,
    taking: Taking,
    /// None if it does not say when.
    days: Option<Days>,
    amount: Option<String>,
    recorded: Recorded,
    /// None where it names no route.
    is_by_mouth: Option<bool>,
    /// Its profile or its category says that it is cancer treatment.
    is_marked: bool,
}

#[derive(Clone, Copy, Debug)]
struct Days {
    first: Moment,
    last: Option<Moment>,
    known_by: KnownBy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum KnownBy {
    Days,
    /// When it was written or handed over.
    Record,
    Month,
}

impl Supply {
    pub fn was_given(&self) -> bool {
        self.is_in_effect
    }

    fn all_contents<'m>(&self, medication: &impl Fn(&str) -> Option<&'m Contents>) -> Contents {
        let (mut all, mut references) = (self.contents.clone(), Vec::from_iter(&self.contents.refers_to));
        for _ in 0..DEEPEST {
            references.sort();
            references.dedup();
            let found: Vec<_> = references.iter().filter_map(|reference| medication(reference)).collect();
            found.iter().for_each(|contents| all.add(contents));
            references = found.iter().flat_map(|contents| &contents.refers_to).collect();
        }
        if all.drugs.is_empty() && self.is_marked && !all.has_supportive {
            all.drugs.push((Drug::unlisted(all.text.as_deref().unwrap_or("?")), None));
        }
        all
    }

    /// One for each anticancer drug in it.
    pub fn doses<'m>(&self, medication: impl Fn(&str) -> Option<&'m Contents>) -> Vec<Dose> {
        let Some(days) = self.days.filter(|_| self.is_in_effect) else { return Vec::new() };
        let all = self.all_contents(&medication);
        let dose = |(drug, own_amount): (Drug, Option<String>)| {
            let is_oral = self.is_by_mouth.unwrap_or(drug.is_oral);
            let recorded = match self.recorded {
                own if (is_oral || own == Recorded::Given) && days.known_by != KnownBy::Month => own,
                own if own != Recorded::Prescribed && drug.classes != Default::default() => Recorded::Mentioned,
                // An order for an injection does not show that it was given.
                _ => return None,
            };
            let amount = own_amount.or_else(|| self.amount.clone().filter(|_| !all.is_mixture));
            Some(Dose {
                at: days.first,
                // An order that was stopped does not say when.
                until: days.last.filter(|_| self.taking != Taking::Stopped || recorded != Recorded::Prescribed),
                drug: Drug { is_oral, ..drug },
                product: all.text.clone().filter(|_| amount.as_ref().is_some_and(|amount| !amount.contains('g'))),
                amount,
                recorded,
                has_its_days: days.known_by == KnownBy::Days,
                taking: self.taking,
            })
        };
        all.drugs.iter().cloned().filter_map(dose).collect()
    }

    /// Why it may be a dose that is missed.
    pub fn doubt<'m>(&self, medication: impl Fn(&str) -> Option<&'m Contents>) -> Option<Missed> {
        let all = Some(self.all_contents(&medication)).filter(|_| self.is_in_effect)?;
        if !all.drugs.is_empty() {
            return self.days.is_none_or(|days| days.known_by == KnownBy::Month).then_some(Missed::Undated);
        }
        let is_unread = !all.has_supportive && self.contents.refers_to.iter().any(|one| medication(one).is_none());
        if all.unknown.is_empty() {
            is_unread.then_some(Missed::NoMedication)
        } else {
            Some(Missed::UnknownDrug(all.unknown))
        }
    }
}

pub enum Missed {
    UnknownDrug(Vec<UnknownCode>),
    /// It refers to a Medication that was not read.
    NoMedication,
    Undated,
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

impl Intake<'_> {
    pub(super) fn supply(&self, resource: &Value, header: &Header, aliases: &Aliases) -> Supply {
        let recorded = match header.kind.as_deref() {
            Some("MedicationRequest") => Recorded::Prescribed,
            Some("MedicationDispense") => Recorded::Dispensed,
            Some("MedicationStatement") => Recorded::Stated,
            _ => Recorded::Given,
        };
        let dosages = if resource["dosage"].is_null() { &resource["dosageInstruction"] } else { &resource["dosage"] };
        let dosage = first(dosages);
        let days = self.days_of(resource, dosage);
        Supply {
            reference: header.reference(),
            revision: header.revision.clone(),
            contents: self.contents(resource, aliases),
            is_in_effect: is_in_effect(resource, recorded),
            taking: match resource["status"].as_str() {
                Some("stopped" | "on-hold") => Taking::Stopped,
                Some("active") if recorded == Recorded::Stated && days.is_some_and(|days| days.last.is_none()) => {
                    Taking::Ongoing
                }
                _ => Taking::AsRecorded,
            },
            days,
            amount: dosage::amounts(dosages),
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
    fn days_of(&self, resource: &Value, dosage: &Value) -> Option<Days> {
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
        let stated = starts.clone().find_map(time);
        let month = |value: &Value| self.zone.read(&format!("{}-01", value.as_str()?));
        if let Some(first) = starts.filter(|_| stated.is_none()).find_map(month) {
            let end = end.or_else(|| Some(periods.iter().find_map(|period| month(&period["end"]))?.days_later(30)));
            let is_a_period = periods.iter().any(|period| period.is_object());
            return Some(Days {
                first,
                last: if is_a_period { end } else { Some(first.days_later(30)) },
                known_by: KnownBy::Month,
            });
        }
        let first = stated.or_else(|| written.into_iter().find_map(time)).or(end)?;
        let durations = [
            &of_jp_core("UsageDuration")["valueDuration"],
            &repeat["boundsDuration"],
            &resource["daysSupply"],
            &resource["dispenseRequest"]["expectedSupplyDuration"],
        ];
        let by_duration = || Some(first.days_later(durations.into_iter().find_map(days)? - 1));
        let last = end.or_else(by_duration).filter(|last| !last.is_before(first));
        Some(Days { first, last, known_by: if stated.is_some() { KnownBy::Days } else { KnownBy::Record } })
    }
}
