//! Where in a treatment something fell, and how a patient stands by a regimen's rules.

use super::{Wording, quantity};
use crate::assess::{Check, Patient, Place, Status, Subject};
use crate::ctcae::Term;
use crate::intake::{Dose, Item, Moment, Recorded, Taking};
use crate::text::excerpt;

impl Wording<'_> {
    pub fn status(&self, status: Status) -> &'static str {
        self.lang.say(&format!("status.{}", <&str>::from(status)))
    }

    pub fn by_calendar(&self) -> &'static str {
        self.lang.say("treatment.by-calendar")
    }

    /// Its amount, and how it is known unless it was recorded as given.
    pub fn dose(&self, dose: &Dose) -> String {
        let how = match dose.recorded {
            Recorded::Given => None,
            Recorded::Dispensed => Some(self.lang.say("treatment.dispensed")),
            Recorded::Stated | Recorded::Mentioned => Some(self.lang.say("treatment.reported")),
            Recorded::Prescribed => Some(self.lang.say("treatment.prescribed")),
        };
        let stopped = (dose.taking == Taking::Stopped).then(|| self.lang.say("treatment.stopped"));
        let (per_dose, per_day) = (self.lang.say("treatment.per-dose"), self.lang.say("treatment.per-day"));
        let amount = dose.amount.as_ref().map(|amount| amount.replace("/dose", per_dose).replace("/day", per_day));
        amount.as_deref().into_iter().chain(how).chain(stopped).collect::<Vec<_>>().join(" ")
    }

    /// The text of an overdue test's Flag.
    pub fn overdue(&self, check: &Check) -> String {
        let (lang, days, regimen) = (self.lang, check.rule.days, excerpt(check.line.regimen().unwrap_or_default()));
        let test = match check.rule.subject {
            Subject::Analyte(analyte) => self.rules.analytes[analyte].label.get(lang),
            Subject::Term(term) => self.rules.terms[term].label.get(lang),
        };
        let day = |at: Option<Moment>| at.map(|at| at.day().to_string()).unwrap_or_default();
        let (start, last) = (day(check.line.start), day(check.row.and_then(|row| row.evidence.at)));
        let since = match check.row {
            Some(_) => lang.fill("treatment.last", &[("last", &last)]),
            None => lang.fill("treatment.none-since-start", &[("start", &start)]),
        };
        lang.fill("treatment.overdue", &[("test", &test), ("regimen", &regimen), ("days", &days), ("since", &since)])
    }

    /// What the result that a check goes by says.
    pub fn checked_value(&self, check: &Check) -> Option<String> {
        let row = check.row?;
        let value = match (check.rule.subject, row.measurement(), row.grades, row.item) {
            (Subject::Term(_), _, Some(grades), _) => self.grades(grades.grade, row.danger().ceiling),
            (Subject::Analyte(analyte), Some(measured), ..) if measured.sample.reading.analyte.index == analyte => {
                quantity(measured.sample.value(), measured.sample.reading.unit)
            }
            (_, Some(measured), ..) => self.value(&measured.sample),
            (.., Item::Measurement(one)) if check.status == Status::Done => quantity(one.value, one.unit),
            _ => row.reasons.iter().next()?.code().to_owned(),
        };
        Some(value + &self.cautions(row))
    }

    /// `line 2, CARBO`. None for a patient's only line, if it has no regimen.
    pub fn line(&self, patient: &Patient, line: usize) -> Option<String> {
        let number = (patient.lines.len() > 1).then(|| self.lang.fill("treatment.line", &[("number", &(line + 1))]));
        // A note's brackets tell our sentences from a person's.
        let regimen = patient.lines[line].regimen().map(|name| excerpt(name).replace('(', "（").replace(')', "）"));
        number.into_iter().chain(regimen).reduce(|a, b| a + self.lang.say("treatment.comma") + &b)
    }

    /// `CARBO, cycle 2, day 8`, for a result of a term.
    pub fn place(&self, patient: &Patient, at: Moment, term: Option<&Term>) -> Option<String> {
        let Place { line, cycle, day } = patient.place(at, term.map(|term| term.nature).unwrap_or_default())?;
        let (name, lang) = (self.line(patient, line)?, self.lang);
        let calendar = if patient.lines[line].goes_by_calendar() { self.by_calendar() } else { "" };
        Some(match cycle.map(|cycle| cycle.number) {
            Some(number) => lang.fill(
                "treatment.cycle-day",
                &[("name", &name), ("number", &number), ("day", &day), ("calendar", &calendar)],
            ),
            None => lang.fill("treatment.day", &[("name", &name), ("day", &day)]),
        })
    }
}
