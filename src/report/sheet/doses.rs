//! The doses of each drug in each column.

use indexmap::IndexMap;
use serde::Serialize;

use super::Sheet;
use super::columns::Column;
use crate::assess::Stage;
use crate::intake::Dose;

/// What fits in a cell: different amounts, and runs of days for one.
const MOST_AMOUNTS: usize = 2;
const MOST_RUNS: usize = 4;

#[derive(Serialize)]
pub struct DrugRow {
    pub name: String,
    /// The lines of each cell.
    cells: Vec<Vec<String>>,
}

impl DrugRow {
    pub fn height(&self) -> usize {
        super::fit::height(&self.name, self.cells.iter().map(|lines| lines.iter().map(String::as_str)))
    }
}

/// `1, 8, 15` or `1–14`.
fn runs(days: impl Iterator<Item = (i32, i32)>) -> Vec<String> {
    let mut runs = Vec::<(i32, i32)>::new();
    for (first, last) in days {
        match runs.last_mut() {
            Some((_, end)) if first <= *end + 1 => *end = last.max(*end),
            _ => runs.push((first, last)),
        }
    }
    runs.into_iter()
        .map(|(first, last)| if first == last { first.to_string() } else { format!("{first}–{last}") })
        .collect()
}

impl Sheet<'_, '_> {
    pub(super) fn drugs(&self, place: usize, columns: &[Column]) -> Vec<DrugRow> {
        let patient = &self.assessment.patient;
        let mut by_drug = IndexMap::<&str, Vec<&Dose>>::new();
        for dose in patient.doses_in(place).iter().filter(|dose| dose.at.day() <= self.as_of.day) {
            by_drug
                .entry(dose.product.as_deref().unwrap_or(dose.drug.label.get(self.wording.lang)))
                .or_default()
                .push(dose);
        }
        let stage = |dose: &Dose| patient.lines[place].cycle_at(dose.at).map_or(Stage::Uncycled, Stage::Cycle);
        let row = |(name, doses): (&str, Vec<&Dose>)| {
            let cell = |column: &Column| {
                let own: Vec<_> = doses.iter().copied().filter(|dose| column.has(stage(dose))).collect();
                self.dose_cell(place, column, &own)
            };
            let mut letters = name.chars();
            let name = letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
            DrugRow { name, cells: columns.iter().map(cell).collect() }
        };
        by_drug.into_iter().map(row).collect()
    }

    /// Each amount with its days; where those are too many, their count and the last.
    fn dose_cell(&self, place: usize, column: &Column, doses: &[&Dose]) -> Vec<String> {
        let Some(last) = doses.last() else { return Vec::new() };
        let start = column
            .last_cycle()
            .map(|cycle| cycle.start)
            .or(self.assessment.patient.lines[place].start)
            .unwrap_or(last.at);
        let mut by_amount = IndexMap::<String, Vec<(i32, i32)>>::new();
        let by_day: Vec<_> = doses.chunk_by(|a, b| a.at.day() == b.at.day() && a.recorded == b.recorded).collect();
        let of_day = |doses: &[&Dose]| {
            let amounts = doses.iter().map(|dose| self.wording.dose(dose)).filter(|amount| !amount.is_empty());
            amounts.collect::<Vec<_>>().join(" + ")
        };
        for doses in &by_day {
            let until = doses.iter().filter_map(|dose| dose.until).max().unwrap_or(doses[0].at);
            let days = (doses[0].at.days_since(start) + 1, until.days_since(start) + 1);
            by_amount.entry(of_day(doses)).or_default().push(days);
        }
        let amounts: Vec<_> = by_amount.into_iter().map(|(amount, days)| (amount, runs(days.into_iter()))).collect();
        if column.stages().len() > 1
            || amounts.len() > MOST_AMOUNTS
            || amounts.iter().any(|(_, runs)| runs.len() > MOST_RUNS)
        {
            let (count, amount) = (by_day.len(), by_day.last().map(|doses| of_day(doses)).unwrap_or_default());
            let (times, latest) =
                (self.wording.lang.fill("sheet.in-all", &[("count", &count)]), self.wording.lang.say("sheet.last"));
            return [times].into_iter().chain((!amount.is_empty()).then(|| format!("{latest} {amount}"))).collect();
        }
        // On one line, `Day 1 450 mg` could be read as 1450.
        let lines = amounts.into_iter().flat_map(|(amount, runs)| [amount, format!("Day {}", runs.join(", "))]);
        lines.filter(|line| !line.is_empty()).collect()
    }
}
