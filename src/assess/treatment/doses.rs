//! A patient's doses, from the resources that record them.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use crate::intake::{Contents, Dose, Missed, Recorded, Supply};

/// How many days apart a prescription and the handing over, or the giving, of the same supply may be.
const FILLED_WITHIN: i32 = 7;

/// In order of time.
pub fn doses(supplies: &[Supply], medications: &HashMap<String, Contents>) -> Vec<Dose> {
    let mut doses: Vec<_> =
        latest_copies(supplies).flat_map(|supply| supply.doses(|reference| medications.get(reference))).collect();
    doses.sort_by(|a, b| (a.at, &a.drug.key, a.recorded, &a.amount).cmp(&(b.at, &b.drug.key, b.recorded, &b.amount)));
    let records = Records::of(&doses);
    let is_kept = |dose: &&Dose| !can_give_way(dose) || !records.near(dose).any(|other| gives_way(dose, other));
    let completed = |dose: &Dose| {
        let lacks_amount = dose.recorded == Recorded::Dispensed && dose.amount.is_none();
        let order = lacks_amount.then(|| records.near(dose).find(|order| gives_way(order, dose))).flatten();
        let mut dose = dose.clone();
        if let Some(order) = order {
            dose.until = dose.until.or(order.until.map(|until| dose.at.days_later(until.days_since(order.at).into())));
            (dose.amount, dose.product) = (order.amount.clone(), order.product.clone());
        }
        dose
    };
    doses.iter().filter(is_kept).map(completed).collect()
}

/// All that `gives_way` goes by, but for the time. Of one kind, the first or the last in a span of days decides.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    recorded: Recorded,
    has_its_days: bool,
    has_a_time: bool,
}

/// Doses in order of time, with the places of each drug's by their kind.
struct Records<'d> {
    doses: &'d [Dose],
    places: BTreeMap<&'d str, BTreeMap<Kind, Vec<usize>>>,
}

impl<'d> Records<'d> {
    fn of(doses: &'d [Dose]) -> Self {
        let mut places = BTreeMap::<&str, BTreeMap<Kind, Vec<usize>>>::new();
        for (place, dose) in doses.iter().enumerate() {
            let has_a_time = dose.at.instant() == dose.at.latest_instant();
            let kind = Kind { recorded: dose.recorded, has_its_days: dose.has_its_days, has_a_time };
            places.entry(dose.drug.key.as_str()).or_default().entry(kind).or_default().push(place);
        }
        Self { doses, places }
    }

    /// Of the records that may be of the same supply, the first and the last of each kind, in order of time.
    fn near(&self, dose: &Dose) -> impl Iterator<Item = &'d Dose> + use<'d> {
        let doses = self.doses;
        let from = doses.partition_point(|other| other.at.days_since(dose.at) < -FILLED_WITHIN);
        let until = doses.partition_point(|other| other.at.days_since(dose.at) <= FILLED_WITHIN);
        let mut ends = BTreeSet::<usize>::new();
        for places in self.places.get(dose.drug.key.as_str()).into_iter().flat_map(BTreeMap::values) {
            let later = &places[places.partition_point(|place| *place < from)..];
            let within = &later[..later.partition_point(|place| *place < until)];
            ends.extend(within.first().into_iter().chain(within.last()));
        }
        ends.into_iter().map(move |place| &doses[place])
    }
}

fn can_give_way(dose: &Dose) -> bool {
    matches!(dose.recorded, Recorded::Prescribed | Recorded::Dispensed)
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
