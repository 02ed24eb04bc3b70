//! A site's regimens: their cycle, their drugs, and what is checked before and during them.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::ctcae::{Criterion, Drug, Grade};
use crate::intake::Dose;
use crate::text::fold;

#[derive(Default)]
pub struct Regimen {
    pub name: String,
    pub cycle_days: Option<u16>,
    pub drugs: Vec<Drug>,
    /// In the table's order.
    pub rules: Vec<Rule>,
    /// The terms to ask about at a visit, by their index.
    pub symptoms: Vec<usize>,
}

pub struct Rule {
    /// As the table has it.
    pub text: String,
    pub subject: Subject,
    pub demand: Demand,
    /// How old the latest result may be.
    pub days: u16,
}

/// By its index in the rules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Analyte(usize),
    Term(usize),
}

pub enum Demand {
    StartIfValue(Criterion),
    StartIfAtMost(Grade),
    Monitor,
}

impl Rule {
    /// As the table's `kind`.
    pub fn kind(&self) -> &'static str {
        if matches!(self.demand, Demand::Monitor) { "monitor" } else { "start-if" }
    }
}

/// All that the table says and that bears on a grade or a Flag, and no more, since it goes into digests.
impl fmt::Debug for Regimen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rules: Vec<_> = self.rules.iter().map(|rule| (rule.kind(), &rule.text, rule.days)).collect();
        (&self.name, self.cycle_days, Vec::from_iter(self.drugs.iter().map(|drug| &drug.key)), rules).fmt(f)
    }
}

impl PartialEq for Regimen {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Regimen {
    /// An oral drug that it does not list, such as a hormone, is taken beside it.
    pub(super) fn is_beside(&self, dose: &Dose) -> bool {
        dose.drug.is_oral && !self.drugs.is_empty() && self.drugs.iter().all(|drug| drug.key != dose.drug.key)
    }
}

/// By their folded names, in the table's order.
#[derive(Default)]
pub struct Regimens(pub IndexMap<String, Arc<Regimen>>);

/// It goes into digests, and the keys add nothing.
impl fmt::Debug for Regimens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Regimens").field(&Vec::from_iter(self.0.values())).finish()
    }
}

impl Regimens {
    pub fn named(&self, name: &str) -> Option<&Arc<Regimen>> {
        self.0.get(&fold(name))
    }

    /// The one whose drugs are just those that were given. Where several fit, the one with the most; else none.
    pub(super) fn of_doses(&self, doses: &[Dose]) -> Option<&Arc<Regimen>> {
        let fits = |regimen: &&Arc<Regimen>| {
            let given: BTreeSet<_> =
                doses.iter().filter(|dose| !regimen.is_beside(dose)).map(|dose| &dose.drug.key).collect();
            !given.is_empty() && given == regimen.drugs.iter().map(|drug| &drug.key).collect()
        };
        let fitting: Vec<_> = self.0.values().filter(fits).collect();
        let most = fitting.iter().map(|regimen| regimen.drugs.len()).max()?;
        let mut best = fitting.into_iter().filter(|regimen| regimen.drugs.len() == most);
        best.next().filter(|_| best.next().is_none())
    }
}
