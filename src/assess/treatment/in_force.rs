//! When each class of drugs is in force.

use jiff::Timestamp;

use super::{Line, doses_of};
use crate::clock::later;
use crate::ctcae::{Classes, Drug, Drugs};
use crate::intake::{Dose, Moment, Taking};

#[derive(Clone, Debug, Default)]
pub struct InForce(Vec<Span>);

#[derive(Clone, Debug)]
struct Span {
    class: usize,
    from: Moment,
    until: Timestamp,
}

impl InForce {
    pub(in crate::assess) fn new(drugs: &Drugs, lines: &[Line], doses: &[Dose], mentioned: &[Dose]) -> Self {
        let mut in_force = Self::default();
        for dose in doses.iter().chain(mentioned) {
            let last = dose.until.unwrap_or(dose.at).latest_instant();
            in_force.add(
                drugs,
                &dose.drug,
                dose.at,
                if dose.taking == Taking::Ongoing { Timestamp::MAX } else { last },
            );
        }
        // Many sites have no record of doses that we can read, or only of some.
        for (place, line) in lines.iter().enumerate() {
            let Some((regimen, start)) = line.schedule.regimen.as_ref().zip(line.start) else { continue };
            let end = line.end.or_else(|| lines.get(place + 1)?.start).map_or(Timestamp::MAX, Moment::latest_instant);
            let given = doses_of(lines, place, doses);
            let unrecorded = regimen.drugs.iter().filter(|drug| given.iter().all(|dose| dose.drug.key != drug.key));
            unrecorded.for_each(|drug| in_force.add(drugs, drug, start, end));
        }
        in_force
    }

    /// A drug that is given from one time to another.
    fn add(&mut self, drugs: &Drugs, drug: &Drug, from: Moment, last: Timestamp) {
        for (place, class) in drugs.classes.iter().enumerate().filter(|(place, _)| drug.classes.has(*place)) {
            let until = later(last, class.lasts);
            let runs_into_it =
                |span: &&mut Span| span.class == place && span.from <= from && from.instant() <= span.until;
            match self.0.iter_mut().rfind(runs_into_it) {
                Some(span) => span.until = span.until.max(until),
                None => self.0.push(Span { class: place, from, until }),
            }
        }
    }

    pub fn at(&self, at: Option<Moment>) -> Classes {
        let covers = |span: &&Span| at.is_some_and(|at| !at.is_before(span.from) && at.instant() <= span.until);
        self.0.iter().filter(covers).map(|span| span.class).collect()
    }
}
