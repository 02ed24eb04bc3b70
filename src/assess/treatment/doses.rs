//! A patient's doses, from the resources that record them.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::intake::{Contents, Dose, Missed, Recorded, Supply};

/// How many days apart a prescription and the handing over, or the giving, of the same supply may be.
const FILLED_WITHIN: i32 = 7;

/// In order of time.
pub fn doses(supplies: &[Supply], medications: &HashMap<String, Contents>) -> Vec<Dose> {
    let mut doses: Vec<_> =
        latest_copies(supplies).flat_map(|supply| supply.doses(|reference| medications.get(reference))).collect();
    doses.sort_by(|a, b| (a.at, &a.drug.key, a.recorded, &a.amount).cmp(&(b.at, &b.drug.key, b.recorded, &b.amount)));
    let near = |dose: &Dose| {
        let from = doses.partition_point(|other| other.at.days_since(dose.at) < -FILLED_WITHIN);
        let until = doses.partition_point(|other| other.at.days_since(dose.at) <= FILLED_WITHIN);
        let key = dose.drug.key.clone();
        doses[from..until.max(from)].iter().filter(move |other| other.drug.key == key)
    };
    let kept = doses.iter().filter(|dose| !near(dose).any(|other| gives_way(dose, other)));
    let completed = |dose: &Dose| {
        let order = near(dose).find(|order| dose.recorded == Recorded::Dispensed && gives_way(order, dose));
        let mut dose = dose.clone();
        if let Some(order) = order.filter(|_| dose.amount.is_none()) {
            dose.until = dose.until.or(order.until.map(|until| dose.at.days_later(until.days_since(order.at).into())));
            (dose.amount, dose.product) = (order.amount.clone(), order.product.clone());
        }
        dose
    };
    kept.map(completed).collect()
}

/// Whether one record of a supply tells its days less well than another of the same.
fn gives_way(dose: &Dose, other: &Dose) -> bool {
    match (dose.recorded, other.recorded) {
        (Recorded::Prescribed, Recorded::Dispensed) if dose.has_its_days => other.has_its_days,
        (Recorded::Prescribed, Recorded::Given | Recorded::Dispensed) => {
            !dose.has_its_days && !other.at.is_before(dose.at)
        }
        (Recorded::Dispensed, Recorded::Prescribed) => !dose.has_its_days && other.has_its_days,
        _ => false,
    }
}

/// What may be a dose, and is not counted as one.
pub fn missed(supplies: &[Supply], medications: &HashMap<String, Contents>) -> Vec<Missed> {
    latest_copies(supplies).filter_map(|supply| supply.doubt(|reference| medications.get(reference))).collect()
}

/// Of copies that no revision tells apart, one that was not given counts.
fn latest_copies(supplies: &[Supply]) -> impl Iterator<Item = &Supply> {
    let (mut named, mut unnamed) = (BTreeMap::<&str, &Supply>::new(), Vec::new());
    for supply in supplies {
        let Some(reference) = &supply.reference else {
            unnamed.push(supply);
            continue;
        };
        let known = named.entry(reference).or_insert(supply);
        if known.revision.precedes(&supply.revision)
            || (!supply.was_given() && !supply.revision.precedes(&known.revision))
        {
            *known = supply;
        }
    }
    named.into_values().chain(unnamed)
}
