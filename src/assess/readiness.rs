//! Whether a patient meets the site's own criteria for the next dose, and which tests are overdue.

use jiff::Timestamp;
use jiff::civil::Date;

use super::treatment::{Demand, Line, Rule, Subject};
use super::{Assessment, Row};
use crate::ctcae::{Case, Criterion, Direction, Grade, Reading, Reason, Truth};
use crate::intake::{About, Item, Moment, Zone};

/// The day on which rules are checked, and how far it has got.
#[derive(Clone, Copy, Debug)]
pub struct AsOf {
    pub day: Date,
    pub instant: Timestamp,
}

impl AsOf {
    /// The end of a day; or without one, and for today, now.
    pub fn new(day: Option<Moment>, zone: &Zone, now: Timestamp) -> Self {
        let today = Self { day: zone.day_at(now), instant: now };
        let end_of = |day: Moment| day.latest_instant() - jiff::SignedDuration::from_micros(1);
        day.filter(|day| day.day() != today.day).map_or(today, |day| Self { day: day.day(), instant: end_of(day) })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Status {
    Met,
    NotMet,
    Unknown,
    Done,
    /// There is no result, and the line began too lately for that to be overdue.
    Due,
    Overdue,
}

/// How a patient stands by one rule.
pub struct Check<'s, 'a> {
    pub line: &'s Line,
    pub rule: &'s Rule,
    pub status: Status,
    /// The result that it goes by.
    pub row: Option<&'s Row<'a>>,
    /// When a monitored test is, or will be, overdue.
    pub deadline: Option<Moment>,
}

impl Subject {
    /// Whether a row is a result of it, usable or not.
    fn has(self, row: &Row) -> bool {
        let is_no_result = [Reason::Superseded, Reason::FutureDated].iter().any(|why| row.reasons.contains(*why))
            || (row.reasons.contains(Reason::NotFinal) && !row.evidence.is_awaited());
        let is_its = match (self, row.item.about()) {
            (Self::Term(term), _) => row.term.is_some_and(|own| own.index == term),
            (Self::Analyte(analyte), About::Analyte(own)) => {
                own.index == analyte || own.gives.as_ref().is_some_and(|gives| gives.analyte == analyte)
            }
            (Self::Analyte(_), _) => false,
        };
        is_its && !is_no_result && !row.reasons.contains(Reason::PartOfAnotherResult)
    }

    /// Whether a row shows that the test was done.
    pub(super) fn is_done_by(self, row: &Row) -> bool {
        let has_value = matches!(row.item, Item::Measurement(_)) && !row.reasons.contains(Reason::ImplausibleValue);
        let is_usable = row.grades.is_some() || (has_value && !row.reasons.contains(Reason::NoPartner));
        row.parts().any(|part| self.has(part)) && is_usable && row.is_sound()
    }
}

/// A value in doubt meets nothing.
fn by_value(row: &Row, criterion: &Criterion) -> Truth {
    let truth = row.measurement().map_or(Truth::Unknown, |measured| measured.case().meets(criterion));
    if row.is_sound() { truth } else { Truth::Unknown }
}

/// Whether a count is too low for any part of it, as neutrophils are of white cells, to be high enough.
fn rules_out_its_part(row: &Row, criterion: &Criterion) -> bool {
    let as_part = || {
        let (measured, part) = (row.measurement()?, criterion.analyte.as_deref()?);
        let whole = Some(&measured.sample.reading).filter(|whole| part.at_most == Some(whole.analyte.index))?;
        let reading = Reading { analyte: part, unit: part.unit(&whole.unit.symbol)?, ..whole.clone() };
        Some(Case { reading: Some(&reading), baseline: None, ..measured.case() }.meets(criterion))
    };
    criterion.direction() == Some(Direction::High) && !criterion.is_relative() && as_part() == Some(Truth::False)
}

/// A grade that is low only by a high baseline meets nothing either.
fn by_grade(row: &Row, most: Grade) -> Truth {
    match row.grades {
        Some(grades) if grades.grade > most => Truth::False,
        Some(_) if row.danger().ceiling <= most && row.is_sound() => Truth::True,
        _ => Truth::Unknown,
    }
}

impl<'a> Assessment<'a> {
    /// A check for each rule of the regimen that the patient is on that day.
    pub fn readiness<'s>(&'s self, as_of: AsOf) -> Vec<Check<'s, 'a>> {
        let has_begun = |line: &&Line| line.start.is_none_or(|start| start.day() <= as_of.day);
        let is_alive =
            self.patient.demographics.death.is_none_or(|death| death.at.is_some_and(|at| as_of.day < at.day()));
        let line = self.patient.lines.iter().rfind(has_begun);
        let Some(line) = line.filter(|line| is_alive && line.end.is_none_or(|end| as_of.day <= end.day())) else {
            return Vec::new();
        };
        let rows = &self.course()
            [..self.course().partition_point(|row| row.evidence.at.is_none_or(|at| at.day() <= as_of.day))];
        let rules = line.schedule.regimen.iter().flat_map(|regimen| &regimen.rules);
        let check = |rule: &'s Rule| match &rule.demand {
            Demand::Monitor => monitor(line, rule, rows, as_of),
            Demand::StartIfAtMost(most) => {
                start_if(line, rule, rows, as_of, |row| rule.subject.has(row).then(|| by_grade(row, *most)))
            }
            Demand::StartIfValue(criterion) => start_if(line, rule, rows, as_of, |row| {
                let own = rule.subject.has(row).then(|| by_value(row, criterion));
                own.or(rules_out_its_part(row, criterion).then_some(Truth::False))
            }),
        };
        rules.map(check).collect()
    }

    /// The monitored tests as they stand now.
    fn monitored(&self) -> impl Iterator<Item = Check<'_, 'a>> {
        let today = self.patient.start().map(|start| AsOf { day: start.moved_to(self.now).day(), instant: self.now });
        today.into_iter().flat_map(|today| self.readiness(today)).filter(|check| check.deadline.is_some())
    }

    pub fn overdue(&self) -> Vec<Check<'_, 'a>> {
        self.monitored().filter(|check| check.status == Status::Overdue).collect()
    }

    /// When time alone may next change which tests are overdue.
    pub fn next_deadline(&self) -> Option<Timestamp> {
        let lines = self.patient.lines.iter();
        let is_monitored =
            |line: &Line| line.schedule.regimen.as_ref().is_some_and(|regimen| !regimen.rules.is_empty());
        let has_rules = lines.clone().any(is_monitored);
        let edges = lines.flat_map(|line| [line.start, line.end]).flatten().filter(|_| has_rules);
        let midnights = edges.flat_map(|edge| [edge.midnight(), edge.midnight().days_later(1)]);
        let deadlines = self.monitored().filter_map(|check| check.deadline);
        midnights.chain(deadlines).map(Moment::instant).filter(|at| *at > self.now).min()
    }
}

/// `judge` gives none for a row that does not bear on the rule. Of the latest results, the worst counts.
fn start_if<'s, 'a>(
    line: &'s Line,
    rule: &'s Rule,
    rows: &'s [Row<'a>],
    as_of: AsOf,
    judge: impl Fn(&Row) -> Option<Truth>,
) -> Check<'s, 'a> {
    let is_recent =
        |row: &&Row| row.evidence.at.is_some_and(|at| (as_of.day - at.day()).get_days() <= i32::from(rule.days));
    let recent = rows.iter().rev().take_while(is_recent).flat_map(Row::parts);
    let judged: Vec<_> = recent.filter_map(|row| Some((row.evidence.at?, judge(row)?, row))).collect();
    let latest = judged.iter().filter(|(at, ..)| judged.first().is_some_and(|(last, ..)| !at.is_before(*last)));
    let is_empty = |row: &Row| {
        row.hits.is_empty() && [Reason::NoValue, Reason::NotFinal].iter().any(|why| row.reasons.contains(*why))
    };
    let worst = latest.min_by_key(|(_, truth, row)| (is_empty(row), *truth, !rule.subject.has(row)));
    // One without a readable date may be the latest.
    let mut undated =
        rows.iter().take_while(|row| row.evidence.at.is_none()).filter(|row| judge(row) == Some(Truth::False));
    if let Some(row) = undated.next().filter(|_| matches!(worst, Some((_, Truth::True, _)))) {
        return Check { line, rule, status: Status::Unknown, row: Some(row), deadline: None };
    }
    let status = match worst {
        Some((_, Truth::True, _)) => Status::Met,
        Some((_, Truth::False, _)) => Status::NotMet,
        Some((_, Truth::Unknown, _)) | None => Status::Unknown,
    };
    Check { line, rule, status, row: worst.map(|(.., row)| *row), deadline: None }
}

fn monitor<'s, 'a>(line: &'s Line, rule: &'s Rule, rows: &'s [Row<'a>], as_of: AsOf) -> Check<'s, 'a> {
    let row = rows.iter().rfind(|row| row.evidence.at.is_some() && rule.subject.is_done_by(row));
    let since = row.and_then(|row| row.evidence.at).or(line.start);
    let deadline = since.map(|since| since.days_later(rule.days.into())).max(line.start);
    let status = match (deadline, row) {
        (Some(deadline), _) if deadline.instant() <= as_of.instant => Status::Overdue,
        (_, Some(_)) => Status::Done,
        (_, None) => Status::Due,
    };
    Check { line, rule, status, row, deadline }
}
