//! The part of a long chart that decides how its course goes on.
//!
//! An excerpt is only a choice of evidence, which is graded as any chart is. It has the last days whole. Of the time
//! before, it has the few results that leave each term and watch where the whole chart leaves it, which is checked
//! when it is cut.

mod choice;
mod position;

use std::collections::BTreeSet;

use choice::Choice;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::grading::{Course, Dating};
use super::{Assessment, Assessor, Chart, Patient, Told};
use crate::clock::later;
use crate::ctcae::Rules;
use crate::intake::Evidence;

/// How much older than the latest result a new one can be, and still need no more than the excerpt.
const LATENESS: SignedDuration = SignedDuration::from_hours(24);
/// How often a choice that falls short is widened.
const TRIES: usize = 4;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Excerpt {
    /// Results from then on may come, change and go.
    open_from: Timestamp,
    /// The older evidence whose rows count. Any other only bears on those rows.
    pinned: BTreeSet<String>,
    is_all_ahead: bool,
}

/// A new excerpt.
pub struct Cut<'a> {
    pub excerpt: Excerpt,
    /// The references of the evidence that may change, and of the rest that it needs.
    pub open: BTreeSet<String>,
    pub fixed: BTreeSet<String>,
    /// Of the excerpt alone.
    pub assessment: Assessment<'a>,
}

fn open_from(chart: &Chart, now: Timestamp) -> Option<Timestamp> {
    let latest = chart.evidence.iter().rev().map(Evidence::time).find(|at| *at <= now && *at > Timestamp::MIN)?;
    Some(later(latest, -LATENESS))
}

impl Excerpt {
    /// From when all results have their rows, since a new one could change them.
    fn whole_from(&self, rules: &Rules) -> Timestamp {
        later(self.open_from, -rules.reach_of_terms().ahead)
    }

    /// An addendum may bear on a result of any time.
    fn is_open(&self, evidence: &Evidence, dating: Dating) -> bool {
        evidence.time() >= self.open_from && !dating.is_wrong(evidence) && evidence.addendum().is_none()
    }
}

impl<'r> Assessor<'r> {
    /// The chart has what the excerpt fixed, and the `open` references that have come or stayed since. None if any of
    /// those could bear on what was left out.
    pub fn assess_excerpt<'a>(
        self,
        chart: &'a Chart<'r>,
        excerpt: &Excerpt,
        open: &BTreeSet<&str>,
        now: Timestamp,
    ) -> Option<Assessment<'a>> {
        let patient = self.patient(chart);
        let dating = Dating::new(&self.rules.policy, &patient, &chart.evidence, now);
        let harmless = chart.evidence.iter().filter(|one| excerpt.is_open(one, dating)).map(Evidence::reference);
        let holds = harmless.collect::<BTreeSet<_>>().iter().map(String::as_str).eq(open.iter().copied())
            && dating.is_all_ahead == excerpt.is_all_ahead
            && excerpt.open_from <= now;
        holds.then(|| self.assess_part(patient, &chart.evidence.iter().collect::<Vec<_>>(), excerpt, now))
    }

    fn assess_part<'a>(
        self,
        patient: Patient,
        evidence: &[&'a Evidence<'a>],
        excerpt: &Excerpt,
        now: Timestamp,
    ) -> Assessment<'a>
    where
        'r: 'a,
    {
        let (rules, whole_from) = (self.rules, excerpt.whole_from(self.rules));
        let dating = Dating::new(&rules.policy, &patient, evidence.iter().copied(), now);
        let counts = |one: &Evidence| one.time() >= whole_from || excerpt.pinned.contains(&one.reference());
        let rows = Course::new(rules, self.ranges, &patient, dating, evidence).rows_where(0, counts);
        Assessment {
            rules,
            patient,
            rows,
            now,
            is_merged: false,
            settled_before: later(whole_from, -rules.policy.rejoin_within),
        }
    }

    /// How many results have grown old enough to be left out, since the chart's `excerpt` was cut.
    pub fn grown_old(self, chart: &Chart, excerpt: Option<&Excerpt>, now: Timestamp) -> usize {
        let before = |open_from: Timestamp| {
            let whole_from = later(open_from, -self.rules.reach_of_terms().ahead);
            chart.evidence.partition_point(|one| one.time() < whole_from)
        };
        open_from(chart, now).map_or(0, before).saturating_sub(excerpt.map_or(0, |excerpt| before(excerpt.open_from)))
    }

    /// Cuts an excerpt from a chart, which may be an excerpt itself. None if no choice is found that holds.
    pub fn cut<'a>(self, chart: &'a Chart<'r>, whole: &Assessment<'a>, told: &[Told]) -> Option<Cut<'a>> {
        let (rules, now) = (self.rules, whole.now);
        let dating = Dating::new(&rules.policy, &whole.patient, &chart.evidence, now);
        let (all, open_from): (Vec<_>, _) = (chart.evidence.iter().collect(), open_from(chart, now)?);
        let furthest = later(open_from, -(rules.reach().ahead + rules.reach().back));
        let lately = Course::new(rules, self.ranges, &whole.patient, dating, &all)
            .rows(all.partition_point(|one| one.time() < furthest));
        let mut choice = Choice::first(whole, &all, &lately, open_from, told)?;
        for _ in 0..TRIES {
            let (evidence, pinned) = (choice.evidence(), choice.pinned());
            let excerpt = Excerpt { open_from, pinned, is_all_ahead: dating.is_all_ahead };
            let assessment = self.assess_part(whole.patient.clone(), &evidence, &excerpt, now);
            if choice.check_and_widen(&assessment).is_ok() {
                let (open, fixed): (Vec<_>, Vec<_>) =
                    evidence.into_iter().partition(|one| excerpt.is_open(one, dating));
                let references = |part: Vec<&Evidence>| part.into_iter().map(Evidence::reference).collect();
                return Some(Cut { excerpt, open: references(open), fixed: references(fixed), assessment });
            }
        }
        None
    }
}
