//! Finds what was recorded near a result.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::ctcae::{Findings, Grade, Rules, Term};
use crate::intake::{Evidence, Item, Moment, Report};

type Filed<'a> = (&'a Evidence<'a>, &'a Report<'a>);

/// A patient's timed reports of terms that are there, by term, in order of time.
pub struct Reports<'a> {
    rules: &'a Rules,
    by_term: BTreeMap<usize, Vec<Filed<'a>>>,
}

impl<'a> Reports<'a> {
    pub fn new(rules: &'a Rules, items: impl Iterator<Item = (&'a Evidence<'a>, &'a Item<'a>)>) -> Self {
        let mut by_term = BTreeMap::<_, Vec<_>>::new();
        for (evidence, item) in items.filter(|(evidence, _)| evidence.at.is_some()) {
            if let Item::Report(report) = item
                && report.assigned != Some(Grade::NONE)
            {
                by_term.entry(report.term.index).or_default().push((evidence, &**report));
            }
        }
        Self { rules, by_term }
    }

    /// A result's findings, with the answers that reports within the partner's hours add to them, and those reports.
    /// The nearest count first.
    pub fn fill_in(
        &self,
        attached: &'a Findings,
        term: &Term,
        at: Option<Moment>,
    ) -> (Cow<'a, Findings>, Vec<&'a Evidence<'a>>) {
        let (mut findings, mut used) = (Cow::Borrowed(attached), Vec::new());
        let Some(reports) = self.by_term.get(&term.index) else { return (findings, used) };
        let mut near: Vec<_> = around(reports, |filed| filed.0.at, at, self.rules).collect();
        near.sort_by_key(|(_, distance)| *distance);
        for equally_near in near.chunk_by(|a, b| a.1 == b.1) {
            let mut joined = Findings::default();
            equally_near.iter().for_each(|((_, report), _)| joined.join(&report.findings));
            if findings.to_mut().fill_from(&joined) {
                let telling = equally_near.iter().filter(|((_, report), _)| !report.findings.is_empty());
                used.extend(telling.map(|((evidence, _), _)| *evidence));
            }
        }
        (findings, used)
    }
}

/// Of items in order of time, those within the partner's hours of a moment, each with its distance. An untimed
/// moment is near the untimed items alone.
pub(super) fn around<'i, T, F: Fn(&T) -> Option<Moment>>(
    items: &'i [T],
    time: F,
    at: Option<Moment>,
    rules: &Rules,
) -> impl Iterator<Item = (&'i T, i64)> + use<'i, T, F> {
    let reach = rules.policy.partner_hours * 3_600_000_000;
    let at = at.map(Moment::microsecond);
    let time = move |item: &T| time(item).map(Moment::microsecond);
    let first = items.partition_point(|item| time(item) < at.map(|at| at - reach));
    let last = items.partition_point(|item| time(item) <= at.map(|at| at + reach));
    items[first..last].iter().map(move |item| (item, time(item).zip(at).map_or(0, |(then, at)| (then - at).abs())))
}
