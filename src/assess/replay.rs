//! A course as it would have unfolded, had each result arrived at its own time.
//!
//! A new result can change only the rows of the last few days, so those alone are graded again, from the evidence
//! that is near enough to bear on them. Flags go by the order of time anyway, so they are worked out only when a
//! result is about to change what came before it, and at the end. Each time they go on from where the `Past` left off.

use std::collections::BTreeSet;
use std::ops::Range;

use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};

use super::attention::{self, Concerns, Flag, Level, Past, Told};
use super::grading::{Course, Dating, GradedFrom, Row, SiteRanges, is_childs_height};
use super::patient::Patient;
use crate::clock::later;
use crate::ctcae::{Grade, Reach, Reason, Rules};
use crate::intake::{About, Evidence, Item, Moment};
use crate::memo::address;

/// A test with more results than this within the rules' reach is a monitor's. Its results arrive in one go, up to the
/// next result of any other test, as the service too takes together what comes while it is at work.
const MONITORED: usize = 64;

/// Results that came one after another, of which none but the first changed anything that came before it.
#[derive(Clone, Copy)]
pub struct Arrivals {
    pub first: Timestamp,
    pub last: Timestamp,
    /// They changed nothing about the results from before then.
    pub settled_before: Timestamp,
    /// Nothing from before then can be news or be taken back any more, and Flags may leave it out.
    pub horizon: Timestamp,
}

/// Whoever is told of a replay's Flags.
pub trait Audience {
    fn told(&self) -> Vec<Told<'_>>;

    /// The Flags are those that the arrivals could have changed, as they stood after the last.
    fn hear(&mut self, arrivals: Arrivals, flags: &[Flag]);
}

pub(super) struct Replay<'p, 'a> {
    rules: &'a Rules,
    ranges: &'a SiteRanges,
    patient: &'p Patient,
    dating: Dating,
    reach: Reach,
    /// What can alert, in order of arrival.
    evidence: Vec<&'a Evidence<'a>>,
    /// The places of what bears on results of any later time: baselines, a child's heights, and what is misdated.
    lasting: BTreeSet<usize>,
}

impl<'p, 'a> Replay<'p, 'a> {
    pub fn new(
        rules: &'a Rules,
        ranges: &'a SiteRanges,
        patient: &'p Patient,
        dating: Dating,
        evidence: &'a [Evidence<'a>],
    ) -> Self {
        let died = patient.demographics.death.and_then(|death| death.at).map(Moment::latest_instant);
        let matters = |one: &&Evidence| {
            let is_in_life = one.at.is_some() && died.is_none_or(|died| dating.time_of(one) <= died);
            is_in_life && !one.items.iter().all(|item| matches!(item, Item::Unmapped(_)))
        };
        let (mut evidence, reach) = (Vec::from_iter(evidence.iter().filter(matters)), rules.reach());
        evidence.sort_by_key(|one| dating.time_of(one));
        let replay = Self { rules, ranges, patient, dating, reach, evidence, lasting: BTreeSet::new() };
        let near_start = |start: Moment| {
            replay.first_from(later(start.instant(), -(rules.policy.baseline_age + reach.back)))
                ..replay.first_from(later(start.latest_instant(), reach.ahead))
        };
        let baselines = patient.lines.iter().filter_map(|line| line.start).flat_map(near_start);
        let bears_for_long = |one: &Evidence| is_childs_height(one, rules, patient) || dating.is_wrong(one);
        let others = (0..replay.evidence.len()).filter(|place| bears_for_long(replay.evidence[*place]));
        Self { lasting: baselines.chain(others).collect(), ..replay }
    }

    pub fn run(&self, max_age: SignedDuration, audience: &mut impl Audience) {
        let all = self.arrivals();
        // Flags point into the settled rows, so each arrival has a shelf on which those that it settles stay.
        let mut shelves: Vec<Vec<Row>> = all.iter().map(|_| Vec::new()).collect();
        let (mut past, mut recent) = (Past::new(self.rules), Vec::<Row>::new());
        let mut pending = None::<(Arrivals, Concerns)>;
        // Any later result may show that a bare 5 was no death.
        let mut five_since = Timestamp::MAX;
        for (arrival, shelf) in all.into_iter().zip(&mut shelves) {
            let (first, last) = (self.time(self.evidence[arrival.start]), self.time(self.evidence[arrival.end - 1]));
            let settled_before = later(first, -self.reach.ahead).min(five_since);
            shelf.extend(recent.drain(..recent.partition_point(|row| self.time(row.evidence) < settled_before)));
            past.add(shelf);

            let fresh = self.rows_between(settled_before, arrival.end);
            if let Some(before) = pending.take_if(|_| self.changes_the_past(&recent, &fresh, first)) {
                tell(audience, before, &mut past, &recent);
            }
            let horizon = later(first, -max_age).min(settled_before);
            let (arrivals, concerns) =
                pending.get_or_insert((Arrivals { first, last, settled_before, horizon }, Concerns::new()));
            arrivals.last = last;
            concerns.extend(attention::concerns(&recent));
            concerns.extend(attention::concerns(&fresh));
            five_since =
                fresh.iter().find(|row| may_be_a_death(row)).map_or(Timestamp::MAX, |row| self.time(row.evidence));
            recent = fresh;
        }
        if let Some(last) = pending {
            tell(audience, last, &mut past, &recent);
        }
    }

    /// When it arrives.
    fn time(&self, evidence: &Evidence) -> Timestamp {
        self.dating.time_of(evidence)
    }

    fn first_from(&self, from: Timestamp) -> usize {
        self.evidence.partition_point(|one| self.time(one) < from)
    }

    /// The places of the evidence that arrives together: an instant's, or a monitor's over some time.
    fn arrivals(&self) -> Vec<Range<usize>> {
        let mut times_by_test = HashMap::<usize, Vec<Timestamp>>::default();
        let mut is_monitored = |item: &Item, at: Timestamp| {
            let test = match (item, item.about()) {
                (Item::SelfReport(report), _) => address(report.symptom),
                (_, About::Analyte(analyte)) => address(analyte),
                (_, About::Term(term)) => address(term),
                (_, About::Unknown) => 0,
            };
            let times = times_by_test.entry(test).or_default();
            times.push(at);
            times.iter().rev().nth(MONITORED).is_some_and(|earlier| at.duration_since(*earlier) <= self.reach.back)
        };
        let (mut arrivals, mut was_monitored) = (Vec::<Range<usize>>::new(), false);
        for instant in self.evidence.chunk_by(|a, b| self.time(a) == self.time(b)) {
            let items = instant.iter().flat_map(|one| one.items.iter());
            let is_of_monitors = items.filter(|item| !is_monitored(item, self.time(instant[0]))).count() == 0;
            let start = arrivals.last().map_or(0, |last| last.end);
            match arrivals.last_mut() {
                Some(last) if is_of_monitors && was_monitored => last.end += instant.len(),
                _ => arrivals.push(start..start + instant.len()),
            }
            was_monitored = is_of_monitors;
        }
        arrivals
    }

    /// The rows from a time on, as they are once so much of the evidence has arrived.
    fn rows_between(&self, from: Timestamp, arrived: usize) -> Vec<Row<'a>> {
        let near = self.first_from(later(from, -self.reach.back));
        let places = self.lasting.range(..near).copied().chain(near..arrived);
        let mut known: Vec<_> = places.map(|place| self.evidence[place]).collect();
        // Grading wants the chart's order, which goes by the dates that results bear.
        known.sort_by_key(|one| address(*one));
        let course = Course::new(self.rules, self.ranges, self.patient, self.dating, &known);
        let mut rows = course.rows_where(known.partition_point(|one| one.time() < from), |one| self.time(one) >= from);
        rows.sort_by_key(|row| self.time(row.evidence));
        rows
    }

    /// Whether what arrives at a time changes the rows before it, or takes a place among them.
    fn changes_the_past(&self, before: &[Row<'a>], after: &[Row<'a>], at: Timestamp) -> bool {
        let (earlier, new) = after.split_at(after.partition_point(|row| self.time(row.evidence) < at));
        let one_reading = self.rules.policy.pair_within;
        let is_right_after =
            earlier.last().is_some_and(|last| at.duration_since(self.time(last.evidence)) <= one_reading);
        let joins_an_earlier_result = |row: &Row| {
            let is_graded_by_another = row.measured().is_some() && row.measurement().is_none();
            let is_other_half = is_right_after && row.term.is_some_and(|term| term.paired);
            is_graded_by_another || is_other_half
        };
        new.iter().any(joins_an_earlier_result)
            || !before.iter().flat_map(Row::parts).map(bearing).eq(earlier.iter().flat_map(Row::parts).map(bearing))
    }
}

fn tell<'a>(
    audience: &mut impl Audience,
    (arrivals, concerns): (Arrivals, Concerns<'a>),
    past: &mut Past<'_, 'a>,
    recent: &[Row<'a>],
) {
    let flags = past.flags(&concerns, recent, &audience.told(), arrivals.horizon, arrivals.last);
    audience.hear(arrivals, &flags);
}

/// All that a row means to a Flag and its alert.
fn bearing(row: &Row) -> impl PartialEq + use<> {
    let hits = row
        .hits
        .iter()
        .map(|hit| (address(hit.criterion), hit.truth, hit.partner.as_ref().map(|partner| address(partner.evidence))));
    let reasons = (row.danger().ceiling > Grade::NONE).then_some(row.reasons);
    let grading = (row.grades, row.danger(), Level::of_row(row), reasons, row.is_sound(), row.measurement().is_some());
    let can_alert = Level::of_row(row).is_some() || !row.hits.is_empty();
    let sources = can_alert.then(|| Vec::from_iter(row.sources().into_iter().map(address)));
    (address(row.item), row.term.map(address), grading, hits.collect::<Vec<_>>(), sources)
}

/// A misdated one is left out, since only a result from after its wrong date could speak against it.
fn may_be_a_death(row: &Row) -> bool {
    matches!(row.graded_from, GradedFrom::Reported(report, None) if report.is_bare_five())
        && !row.reasons.contains(Reason::DoubtfulDeath)
        && !row.reasons.contains(Reason::FutureDated)
}
