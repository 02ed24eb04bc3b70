//! Who a patient is, and how they are treated.

use jiff::ToSpan;

use super::treatment::{InForce, Line, Place, Schedule, doses_of};
use super::{Assessor, Chart, Listed, Roster};
use crate::ctcae::Nature;
use crate::intake::{Demographics, Dose, Moment};

#[derive(Clone, Debug)]
pub struct Patient {
    pub reference: Option<String>,
    pub demographics: Demographics,
    /// In order of time, and at least one.
    pub lines: Vec<Line>,
    /// In order of time, whether or not they fall in a line.
    pub doses: Vec<Dose>,
    pub in_force: InForce,
    /// After a merge, the record from which our ids and tags derive, so that an unmerge finds them again.
    pub filed_under: Option<String>,
}

impl Roster {
    /// What it says of all the records of a chart's patient.
    fn listed(&self, chart: &Chart) -> Listed {
        let rows = chart.patient.iter().chain(&chart.replaced).filter_map(|record| self.patients.get(record));
        rows.cloned().reduce(Listed::with_replaced).unwrap_or_default()
    }
}

impl Assessor<'_> {
    /// What the roster says, and the chart where it is silent.
    pub(super) fn patient(self, chart: &Chart) -> Patient {
        let Listed { demographics, mut lines } = self.roster.listed(chart);
        lines.resize_with(lines.len().max(1), Line::default);
        lines[0].start = lines[0].start.or(chart.start);
        for place in 0..lines.len() {
            // The morning's results before the next line's first dose are this line's, if no day lies between.
            let next_start = lines.get(place + 1).and_then(|next| next.start);
            lines[place].end.take_if(|end| next_start.is_some_and(|next| next.days_since(*end) <= 1));
            lines[place].schedule = Schedule::new(&lines[place], doses_of(&lines, place, &chart.doses), self.regimens);
        }
        Patient {
            reference: chart.patient.clone(),
            demographics: Demographics {
                sex: demographics.sex.or(chart.demographics.sex),
                born: demographics.born.or(chart.demographics.born),
                death: chart.demographics.death,
            },
            in_force: InForce::new(&self.rules.drugs, &lines, &chart.doses, &chart.mentioned),
            lines,
            doses: chart.doses.clone(),
            filed_under: None,
        }
    }
}

impl Patient {
    pub fn filed_under(&self) -> &str {
        self.filed_under.as_deref().or(self.reference.as_deref()).unwrap_or_default()
    }

    /// The start of the first line.
    pub fn start(&self) -> Option<Moment> {
        self.lines.first()?.start
    }

    /// The place of the last line that had begun, whether or not it had ended.
    pub fn line_at(&self, at: Moment, nature: Nature) -> Option<usize> {
        self.lines.partition_point(|line| !line.is_preceded_by(at, nature)).checked_sub(1)
    }

    pub fn doses_in(&self, line: usize) -> &[Dose] {
        doses_of(&self.lines, line, &self.doses)
    }

    /// None before treatment, and between lines.
    pub fn place(&self, at: Moment, nature: Nature) -> Option<Place> {
        let place = self.line_at(at, nature)?;
        let line = Some(&self.lines[place]).filter(|line| !line.is_over_at(at))?;
        let cycle = line.cycle_at(at);
        Some(Place { line: place, cycle, day: at.days_since(cycle.map(|cycle| cycle.start).or(line.start)?) + 1 })
    }

    /// Whether the patient is known to have been under this age.
    pub(super) fn is_under(&self, age: i16, at: Option<Moment>) -> bool {
        let birthday = self.demographics.born.and_then(|born| born.checked_add(age.clamp(0, 200).years()).ok());
        birthday.zip(at).is_some_and(|(birthday, at)| at.day() < birthday)
    }
}
