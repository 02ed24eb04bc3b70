//! When each class of drugs is in force.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Line, doses_of};
use crate::clock::later;
use crate::ctcae::{Classes, Drug, Drugs};
use crate::intake::{Dose, Moment, Taking};

/// By the class's place: its spans in order of time, none of which runs into the next.
#[derive(Clone, Debug, Default)]
pub struct InForce(BTreeMap<usize, Vec<Span>>);

#[derive(Clone, Debug)]
struct Span {
    from: Moment,
    until: Timestamp,
}

impl InForce {
    pub(in crate::assess) fn new(drugs: &Drugs, lines: &[Line], doses: &[Dose], mentioned: &[Dose]) -> Self {
        let mut in_force = Self::default();
        for dose in doses.iter().chain(mentioned) {
            let last = match dose.taking {
                Taking::Ongoing => Timestamp::MAX,
                Taking::AsRecorded | Taking::Stopped => dose.until.unwrap_or(dose.at).latest_instant(),
            };
            in_force.add(drugs, &dose.drug, dose.at, last);
        }
        // Many sites have no record of doses that we can read, or only of some.
        for (place, line) in lines.iter().enumerate() {
            let Some((regimen, start)) = line.schedule.regimen.as_ref().zip(line.start) else { continue };
            let end = line.end.or_else(|| lines.get(place + 1)?.start).map_or(Timestamp::MAX, Moment::latest_instant);
            let given = doses_of(lines, place, doses);
            let unrecorded = regimen.drugs.iter().filter(|drug| given.iter().all(|dose| dose.drug.key != drug.key));
            unrecorded.for_each(|drug| in_force.add(drugs, drug, start, end));
        }
        in_force.0.values_mut().for_each(join);
        in_force
    }

    /// A drug that is given from one time to another.
    fn add(&mut self, drugs: &Drugs, drug: &Drug, from: Moment, last: Timestamp) {
        for (place, class) in drugs.classes.iter().enumerate().filter(|(place, _)| drug.classes.has(*place)) {
            self.0.entry(place).or_default().push(Span { from, until: later(last, class.lasts) });
        }
    }

    pub fn at(&self, at: Option<Moment>) -> Classes {
        let Some(at) = at else { return Classes::NONE };
        let cover_it = |spans: &[Span]| {
            let begun = &spans[..spans.partition_point(|span| !at.is_before(span.from))];
            begun.last().is_some_and(|span| at.instant() <= span.until)
        };
        self.0.iter().filter(|(_, spans)| cover_it(spans)).map(|(class, _)| *class).collect()
    }
}

/// Puts spans in order, and makes one of those that run into each other.
fn join(spans: &mut Vec<Span>) {
    spans.sort_by_key(|span| span.from);
    spans.dedup_by(|next, kept| {
        let runs_into_it = next.from.instant() <= kept.until;
        if runs_into_it {
            kept.until = kept.until.max(next.until);
        }
        runs_into_it
    });
}
