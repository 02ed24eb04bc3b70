//! Which evidence an excerpt takes: a guess, which is widened wherever a check finds it short.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::position::{Position, is_before, rows_of};
use crate::assess::attention::{self, Concern, Told};
use crate::assess::grading::is_childs_height;
use crate::assess::{Assessment, GradedFrom, Point, Row, Sample};
use crate::clock::later;
use crate::ctcae::{Analyte, Criterion, Nature, Reach, Trust};
use crate::intake::{Evidence, Item};
use crate::memo::address;

/// Evidence by its address, which tells apart what is in one chart.
#[derive(Default)]
struct Set(BTreeSet<usize>);

impl Set {
    fn add<'e>(&mut self, evidence: impl IntoIterator<Item = &'e Evidence<'e>>) {
        self.0.extend(evidence.into_iter().map(address));
    }

    fn has(&self, evidence: &Evidence) -> bool {
        self.0.contains(&address(evidence))
    }
}

/// A concern as the whole chart leaves it, at a time from which all its rows are taken.
struct Checkpoint<'a> {
    concern: Concern<'a>,
    at: Timestamp,
    description: Vec<String>,
}

/// The choice was short, and has been widened.
pub struct Widened;

pub struct Choice<'c, 'a> {
    whole: &'c Assessment<'a>,
    all: &'c [&'a Evidence<'a>],
    told: &'c [Told<'c>],
    whole_from: Timestamp,
    checkpoints: Vec<Checkpoint<'a>>,
    /// Its rows count.
    pinned: Set,
    /// It bears on rows that count, or may on those to come.
    context: Set,
}

impl<'c, 'a> Choice<'c, 'a> {
    /// `lately` has the rows of all evidence that is within any reach of `open_from`.
    pub fn first(
        whole: &'c Assessment<'a>,
        all: &'c [&'a Evidence<'a>],
        lately: &[Row<'a>],
        open_from: Timestamp,
        told: &'c [Told<'c>],
    ) -> Option<Self> {
        // Any later result may show that a bare 5 was no death, however old it is.
        let is_open_five = |row: &Row| matches!(row.graded_from, GradedFrom::Reported(report, alive) if report.is_bare_five() && alive.is_none_or(|alive| alive.time() >= open_from));
        if whole.rows.iter().flat_map(Row::parts).any(is_open_five) {
            return None;
        }
        let whole_from = later(open_from, -whole.rules.reach_of_terms().ahead);
        let (pinned, context) = Default::default();
        let mut choice = Self { whole, all, told, whole_from, checkpoints: Vec::new(), pinned, context };
        choice.take_what_is_in_reach(lately, open_from);
        choice.context.add(all.iter().copied().filter(|evidence| evidence.addendum().is_some()));
        choice.context.add(all.iter().copied().filter(|one| is_childs_height(one, whole.rules, &whole.patient)));
        choice.take_baselines();
        choice.take_monitored_tests();
        let terms: BTreeMap<_, _> =
            whole.rows.iter().filter_map(|row| row.term).map(|term| (term.index, Concern::Term(term))).collect();
        let watches = attention::concerns(&whole.rows).into_values().filter(|concern| concern.watch().is_some());
        terms.into_values().chain(watches).for_each(|concern| choice.take_concern(concern, open_from));
        Some(choice)
    }

    fn take_what_is_in_reach(&mut self, lately: &[Row<'a>], open_from: Timestamp) {
        let rules = self.whole.rules;
        let (of_terms, of_all) = (rules.reach_of_terms(), rules.reach());
        let reach_of = |row: &Row| match (row.measurement(), row.item) {
            (Some(measured), _) => {
                let criteria = rules.watches.iter().flat_map(|watch| {
                    let names_it =
                        watch.criteria.iter().any(|criterion| names(criterion, measured.sample.reading.analyte));
                    watch.criteria.iter().filter(move |_| names_it)
                });
                let of_watches = rules.reach_of(criteria);
                Reach { back: of_watches.back.max(of_terms.back), ahead: of_watches.ahead.max(of_terms.ahead) }
            }
            (None, Item::Report(_)) => of_all,
            (None, _) => of_terms,
        };
        for row in lately.iter().flat_map(Row::parts) {
            let (Reach { back, ahead }, at) = (reach_of(row), row.evidence.time());
            if at >= later(open_from, -ahead) {
                self.pinned.add([row.evidence]);
            }
            // What those rows look back on, and what a report among them may go by.
            if at >= later(open_from, -(back + rules.policy.partner_within)) {
                self.context.add(
                    [row.evidence].into_iter().chain(row.measurement().into_iter().flat_map(|one| inputs(&one.sample))),
                );
            }
        }
    }

    /// Each analyte's last sound value before each line of treatment.
    fn take_baselines(&mut self) {
        let mut last = BTreeMap::new();
        for sample in self.whole.rows.iter().flat_map(Row::parts).filter_map(|row| Some(&row.measurement()?.sample)) {
            let is_sound = sample.reading.trust == Trust::Sound && sample.reading.at.is_some();
            let Some(at) = sample.evidence.at.filter(|at| is_sound && at.instant() < self.whole_from) else { continue };
            for (place, line) in self.whole.patient.lines.iter().enumerate() {
                if line.is_preceded_by(at, Nature::Lasting) {
                    last.insert((place, sample.reading.analyte.index), sample.evidence);
                }
            }
        }
        self.pinned.add(last.into_values());
    }

    /// The last result of each test that any of the patient's regimens asks for.
    fn take_monitored_tests(&mut self) {
        let regimens = self.whole.patient.lines.iter().filter_map(|line| line.schedule.regimen.as_ref());
        for rule in regimens.flat_map(|regimen| &regimen.rules) {
            let is_last = |row: &&Row| row.evidence.time() < self.whole_from && rule.subject.is_done_by(row);
            self.pinned.add(self.whole.rows.iter().rfind(is_last).map(|row| row.evidence));
        }
    }

    fn take_concern(&mut self, concern: Concern<'a>, open_from: Timestamp) {
        let (rules, at) = (self.whole.rules, self.time_to_check(concern, open_from));
        let position = Position::of(self.whole, concern, at, self.told);
        let mut instants: BTreeSet<_> = position.points.iter().map(|point| point.from).collect();
        let (mut points, mut from) = (position.points, at);
        // A sign that keeps a later one quiet must itself come out as it did.
        let quiet_from = later(at, -rules.policy.quiet_within);
        let flag = attention::flag(
            rules,
            concern,
            rows_of(self.whole, concern).filter(|row| is_before(row, at)),
            self.whole.now,
        );
        if flag.is_some_and(|flag| {
            flag.cleared.unwrap_or(flag.raised().point.at).instant() >= quiet_from && quiet_from < at
        }) {
            from = quiet_from;
            points.append(&mut Position::of(self.whole, concern, from, self.told).points);
            instants.extend(points.iter().map(|point| point.from));
        }
        let is_wanted =
            |row: &&Row| Point::of(row).is_some_and(|point| point.from >= from || instants.contains(&point.from));
        self.pinned.add(rows_of(self.whole, concern).filter(is_wanted).map(|row| row.evidence));
        self.pinned.add(points.iter().map(|point| point.row.evidence));
        self.checkpoints.push(Checkpoint { concern, at, description: position.description });
    }

    /// A time before which no new result changes the concern's rows, and across which nothing runs that a position
    /// does not describe: a symptom's period, or a watch's memory of which partners it has heard.
    fn time_to_check(&self, concern: Concern<'a>, open_from: Timestamp) -> Timestamp {
        let (rules, rows) = (self.whole.rules, rows_of(self.whole, concern));
        let criteria = concern.watch().map_or(&[][..], |watch| &watch.criteria);
        let (reach, has_partners) =
            (rules.reach_of(criteria), criteria.iter().any(|criterion| criterion.partner().is_some()));
        let mut at = later(open_from, -reach.ahead).min(self.whole_from);
        loop {
            let earlier = rows.clone().filter(|row| is_before(row, at));
            // Each period may overlap the one before it, and so lead further back.
            let points: Vec<_> = earlier.clone().flat_map(Row::parts).filter_map(Point::of).collect();
            let back = |at: Timestamp, point: &Point| if point.lasts_until(at) { at.min(point.from) } else { at };
            let periods_from = points.iter().rev().fold(at, back);
            let flag = has_partners.then(|| attention::flag(rules, concern, earlier.clone(), self.whole.now)).flatten();
            let flag =
                flag.filter(|flag| flag.cleared.is_none_or(|cleared| cleared.instant() >= later(at, -reach.back)));
            let first = flag.map_or(periods_from, |flag| periods_from.min(flag.raised().point.from));
            if first >= at {
                return at;
            }
            at = first;
        }
    }

    fn counts(&self, evidence: &Evidence) -> bool {
        evidence.time() >= self.whole_from || self.pinned.has(evidence)
    }

    fn rows(&self) -> impl Iterator<Item = &'c Row<'a>> {
        self.whole.rows.iter().filter(|row| self.counts(row.evidence))
    }

    pub fn pinned(&self) -> BTreeSet<String> {
        self.rows()
            .map(|row| row.evidence)
            .filter(|evidence| evidence.time() < self.whole_from)
            .map(Evidence::reference)
            .collect()
    }

    /// In the chart's order.
    pub fn evidence(&self) -> Vec<&'a Evidence<'a>> {
        let mut used = Set::default();
        self.rows().flat_map(Row::parts).for_each(|row| used.add(used_by(row)));
        self.all.iter().copied().filter(|evidence| used.has(evidence) || self.context.has(evidence)).collect()
    }

    /// Whether the excerpt's rows and positions are the whole chart's.
    pub fn check_and_widen(&mut self, excerpt: &Assessment<'a>) -> Result<(), Widened> {
        let found: BTreeSet<_> = excerpt.rows.iter().flat_map(Row::parts).map(describe).collect();
        let differing: Vec<_> =
            self.rows().flat_map(Row::parts).filter(|row| !found.contains(&describe(row))).collect();
        let reach = self.whole.rules.reach();
        for at in differing.iter().map(|row| row.evidence.time()) {
            let first_from = |from: Timestamp| self.all.partition_point(|one| one.time() < from);
            self.context
                .add(self.all[first_from(later(at, -reach.back))..first_from(later(at, reach.ahead))].iter().copied());
        }
        if !differing.is_empty() || excerpt.rows.len() != self.rows().count() {
            return Err(Widened);
        }
        let mut outcome = Ok(());
        for Checkpoint { concern, at, description } in &self.checkpoints {
            if Position::of(excerpt, *concern, *at, self.told).description != *description {
                self.pinned.add(rows_of(self.whole, *concern).map(|row| row.evidence));
                outcome = Err(Widened);
            }
        }
        outcome
    }
}

/// Whether a criterion reads an analyte, or a value that is worked out from it.
fn names(criterion: &Criterion, analyte: &Analyte) -> bool {
    let mut named = criterion.analyte.as_deref().into_iter().chain(criterion.partner());
    named.any(|own| {
        own == analyte
            || own.at_most == Some(analyte.index)
            || own.mean_of.iter().any(|(part, _)| *part == analyte.index)
    })
}

fn inputs<'s, 'a>(sample: &'s Sample<'a>) -> impl Iterator<Item = &'a Evidence<'a>> + use<'s, 'a> {
    sample.inputs.iter().map(|(evidence, _)| *evidence)
}

/// All the evidence that a row's grade and watches are known to rest on.
fn used_by<'a>(row: &Row<'a>) -> Vec<&'a Evidence<'a>> {
    let (mut used, measured) = (row.sources(), row.measurement());
    let of_value =
        measured.into_iter().flat_map(|one| [Some(&one.sample), one.baseline.as_ref().map(|(sample, _)| sample)]);
    for sample in of_value.chain(row.hits.iter().map(|hit| hit.partner.as_ref())).flatten() {
        used.extend([sample.evidence].into_iter().chain(inputs(sample)));
    }
    used
}

fn describe(row: &Row) -> String {
    let hits: Vec<_> = row.hits.iter().map(|hit| (&hit.criterion.text, hit.truth)).collect();
    let measured = row.measured().map(|measured| (measured.danger, measured.as_baseline, measured.firm_ceiling));
    let used: Vec<_> = used_by(row).into_iter().map(address).collect();
    format!(
        "{:?}",
        (
            used,
            std::ptr::from_ref(row.item),
            row.term.map(|term| term.index),
            row.grades,
            row.reasons,
            row.decided_by(),
            measured,
            hits
        )
    )
}
