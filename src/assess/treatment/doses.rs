//! A patient's doses, from the resources that record them.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::intake::{Contents, Dose, Recorded, Supply};

/// How many days after a prescription the same supply may be recorded as handed over, or as given.
const FILLED_WITHIN: i64 = 7;

/// In order of time.
pub fn doses(supplies: &[Supply], medications: &HashMap<String, Contents>) -> Vec<Dose> {
    let mut doses: Vec<_> =
        latest_copies(supplies).flat_map(|supply| supply.doses(|reference| medications.get(reference))).collect();
    doses.sort_by(|a, b| (a.at, &a.drug.key, a.recorded, &a.amount).cmp(&(b.at, &b.drug.key, b.recorded, &b.amount)));
    let is_filled = |order: &Dose| {
        let soon = doses[doses.partition_point(|other| other.at.day() < order.at.day())..]
            .iter()
            .take_while(|other| other.at <= order.at.days_later(FILLED_WITHIN));
        order.recorded == Recorded::Prescribed
            && soon.into_iter().any(|other| other.recorded <= Recorded::Dispensed && other.drug.key == order.drug.key)
    };
    doses.iter().filter(|dose| !is_filled(dose)).cloned().collect()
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
