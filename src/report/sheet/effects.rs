//! Each adverse effect's worst grade in each column, as people have left it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::Sheet;
use super::columns::{Column, Shows};
use crate::assess::{ByStage, Row};
use crate::ctcae::{Grade, Grades, Reason, Term};
use crate::resources::Judged;
use crate::text::excerpt;
use crate::wording::quantity;

/// Why a test that was done has no grade. An older result is then not the latest.
const UNUSABLE: [Reason; 6] = [
    Reason::NoValue,
    Reason::UnreadableValue,
    Reason::UnknownUnit,
    Reason::ImplausibleValue,
    Reason::UnknownSpecimen,
    Reason::Spurious,
];

#[derive(Serialize)]
pub struct Effect {
    name: String,
    /// None where nothing was recorded.
    cells: Vec<Option<Cell>>,
    /// For one that gets no row.
    pub summary: String,
}

#[derive(Serialize)]
struct Cell {
    grade: Grade,
    ceiling: Grade,
    standing: CellStanding,
    /// The value, and for the latest its date.
    lines: Vec<String>,
}

impl Effect {
    pub fn height(&self) -> usize {
        let cells = self.cells.iter().flatten();
        super::fit::height(
            &self.name,
            cells.map(|cell| ["grade"].into_iter().chain(cell.lines.iter().map(String::as_str))),
        )
    }
}

/// `x10^9/L` as `×10⁹/L`.
fn for_print(value: &str) -> String {
    let powers = "0123456789".chars().zip("⁰¹²³⁴⁵⁶⁷⁸⁹".chars());
    powers.fold(value.replace("/uL", "/μL"), |value, (digit, raised)| {
        value.replace(&format!("x10^{digit}/"), &format!("×10{raised}/"))
    })
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum CellStanding {
    Unconfirmed,
    /// A person has set it.
    Confirmed,
    /// A person has said that its event was none.
    Rejected,
    Ungraded,
}

impl<'a> Sheet<'_, 'a> {
    /// The worst first; and the names of those that have nothing but rejected events.
    pub(super) fn effects(
        &self,
        place: usize,
        results: &ByStage<'_, 'a>,
        columns: &[Column],
    ) -> (Vec<Effect>, Vec<String>) {
        let of_line = results.iter().filter(|((line, _), _)| *line == place).flat_map(|(_, rows)| rows);
        let shown =
            of_line.filter(|(_, row)| row.danger().grade > Grade::NONE || row.danger().ceiling >= Grade::SEVERE);
        let (terms, before): (BTreeSet<_>, _) = (shown.map(|(term, _)| *term).collect(), self.before(place));
        let latest = self.latest(place);
        let (mut effects, mut rejected) = (Vec::new(), Vec::new());
        for term in terms
            .into_iter()
            .map(|term| &self.wording.rules.terms[term])
            .filter(|term| term.thresholds.write_from.is_some())
        {
            let cell = |column: &Column| match &column.shows {
                Shows::Before => Some(self.cell(term, before.get(&term.index)?)),
                Shows::WorstOf(stages) => {
                    let rows =
                        stages.iter().filter_map(|stage| results.get(&(place, *stage))?.get(&term.index).copied());
                    Some(self.cell(term, rows.reduce(|worst, row| if row.is_worse_than(worst) { row } else { worst })?))
                }
                Shows::Latest => {
                    let row = latest.get(&term.index)?;
                    let mut cell = self.cell(term, row);
                    cell.lines.extend(row.evidence.at.map(|at| at.day().to_string()));
                    Some(cell)
                }
            };
            let cells: Vec<_> = columns.iter().map(cell).collect();
            let standing = cells.iter().skip(1).flatten().filter(|cell| cell.standing != CellStanding::Rejected);
            let name = excerpt(&self.wording.name(term));
            let Some(worst) =
                standing.max_by_key(|cell| (cell.grade, cell.ceiling)).filter(|cell| cell.ceiling > Grade::NONE)
            else {
                rejected.push(name);
                continue;
            };
            let mark = if worst.standing == CellStanding::Confirmed { "" } else { "*" };
            let summary = format!("{name} {}{mark}", self.wording.grade(worst.grade));
            // What could be severe is not the first to be left out.
            let rank = (worst.grade.max(worst.ceiling.min(Grade::MODERATE)), worst.grade);
            effects.push((rank, Effect { name, cells, summary }));
        }
        effects.sort_by_key(|(rank, _)| Reverse(*rank));
        (effects.into_iter().map(|(_, effect)| effect).collect(), rejected)
    }

    /// Each term's last result in the time from which a baseline can be.
    fn before(&self, place: usize) -> BTreeMap<usize, &Row<'a>> {
        let (line, policy) = (&self.assessment.patient.lines[place], &self.wording.rules.policy);
        let graded = self.assessment.rows.iter().filter(|row| row.grades.is_some() && row.is_sound());
        let dated = graded.filter_map(|row| Some((row, row.term?, row.evidence.at?)));
        let before =
            dated.filter(|(_, term, at)| line.is_preceded_by(*at, term.nature) && !line.is_long_after(*at, policy));
        before.map(|(row, term, _)| (term.index, row)).collect()
    }

    /// Each term's last result since the line began; of one instant, the worst.
    fn latest(&self, place: usize) -> BTreeMap<usize, &Row<'a>> {
        let mut latest = BTreeMap::<usize, &Row>::new();
        let is_unusable =
            |row: &Row| row.scored().is_none() && UNUSABLE.iter().any(|reason| row.reasons.contains(*reason));
        let results = self.assessment.rows.iter().filter(|row| row.grades.is_some() || is_unusable(row));
        let results = results.filter(|row| !row.reasons.contains(Reason::FutureDated));
        for (row, term, at) in results.filter_map(|row| Some((row, row.term?, row.evidence.at?))) {
            if at.day() <= self.as_of.day && self.assessment.patient.line_at(at, term.nature) == Some(place) {
                let known = latest.entry(term.index).or_insert(row);
                if known.evidence.at != Some(at) || row.is_worse_than(known) {
                    *known = row;
                }
            }
        }
        latest
    }

    fn cell(&self, term: &Term, row: &Row) -> Cell {
        let own = row.grades.unwrap_or_default();
        let is_its = |judged: &&Judged| {
            own.grade > Grade::NONE && row.evidence.at.is_some_and(|at| judged.covers(term, at, own.grade))
        };
        let (grades, standing) = match self.plan.judged().find(is_its) {
            Some(judged) if judged.held.is_retracted() => (own, CellStanding::Rejected),
            Some(judged) => match judged.held.grade() {
                Some(theirs) if judged.seen() == Some(own.grade) => (Grades::exactly(theirs), CellStanding::Confirmed),
                Some(theirs) if theirs < own.grade => (Grades::exactly(theirs), CellStanding::Unconfirmed),
                _ => (own, CellStanding::Unconfirmed),
            },
            None if row.grades.is_none() => (own, CellStanding::Ungraded),
            // A high baseline must not make a rising value look like recovery.
            None => (Grades { ceiling: own.ceiling.max(row.danger().grade), ..own }, CellStanding::Unconfirmed),
        };
        let value =
            row.measured().map(|measured| for_print(&quantity(measured.sample.value(), measured.sample.reading.unit)));
        let doubt = self.wording.doubt(row).map(|doubt| format!("({doubt})"));
        Cell { grade: grades.grade, ceiling: grades.ceiling, standing, lines: value.into_iter().chain(doubt).collect() }
    }
}
