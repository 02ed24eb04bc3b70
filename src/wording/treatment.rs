//! Where in a treatment something fell.

use super::Wording;
use crate::assess::{Patient, Place};
use crate::ctcae::Term;
use crate::intake::Moment;
use crate::text::excerpt;

impl Wording<'_> {
    /// `line 2, CARBO`. None for a patient's only line, if it has no regimen.
    pub fn line(&self, patient: &Patient, line: usize) -> Option<String> {
        let number = (patient.lines.len() > 1)
            .then(|| self.lang.pick(format!("line {}", line + 1), format!("{}次治療", line + 1)));
        // A note's brackets tell our sentences from a person's.
        let regimen = patient.lines[line].regimen().map(|name| excerpt(name).replace('(', "（").replace(')', "）"));
        number.into_iter().chain(regimen).reduce(|a, b| a + self.lang.pick(", ", " ") + &b)
    }

    /// `CARBO, cycle 2, day 8`, for a result of a term.
    pub fn place(&self, patient: &Patient, at: Moment, term: Option<&Term>) -> Option<String> {
        let Place { line, cycle, day } = patient.place(at, term.map(|term| term.nature).unwrap_or_default())?;
        let (name, lang) = (self.line(patient, line)?, self.lang);
        let calendar = if patient.lines[line].goes_by_calendar() { self.by_calendar() } else { "" };
        Some(match cycle.map(|cycle| cycle.number) {
            Some(number) => lang.pick(
                format!("{name}, cycle {number}, day {day}{calendar}"),
                format!("{name} {number}サイクル目 Day {day}{calendar}"),
            ),
            None => lang.pick(format!("{name}, day {day}"), format!("{name} Day {day}")),
        })
    }
}
