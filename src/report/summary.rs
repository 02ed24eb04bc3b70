//! What a run graded and what it did not, so that a site sees what to map.

use compact_str::CompactString;
use foldhash::HashMap;

use crate::assess::{Assessment, Line};
use crate::ctcae::Reason;
use crate::text::{Lang, printable};

const COMMONEST: usize = 8;
/// The reasons that a site can do something about, once it sees what was found.
const TO_MEND: [Reason; 4] = [Reason::UnmappedCode, Reason::UnknownSpecimen, Reason::UnknownUnit, Reason::Malformed];

/// Counts resources, not rows: one that has any graded row is graded.
#[derive(Default)]
pub struct Summary {
    pub graded: u64,
    /// For each reason, what was found and how often.
    ungraded: HashMap<Reason, HashMap<CompactString, u64>>,
    patients: u64,
    pub without_start: u64,
    /// Patients with a line whose cycles no dose bears out.
    by_calendar: u64,
}

fn commonest<K: Ord>(counts: impl Iterator<Item = (K, u64)>) -> Vec<(K, u64)> {
    let mut counts: Vec<_> = counts.collect();
    counts.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    counts
}

impl Summary {
    pub fn add(&mut self, assessment: &Assessment) {
        if assessment.patient.reference.is_some() {
            self.patients += 1;
            self.without_start += u64::from(assessment.patient.start().is_none());
            self.by_calendar += u64::from(assessment.patient.lines.iter().any(Line::goes_by_calendar));
        }
        for rows in assessment.rows.chunk_by(|a, b| std::ptr::eq(a.evidence, b.evidence)) {
            let (row, graded) = (&rows[0], rows.iter().any(|row| row.grades.is_some()));
            let Some(reason) = row.reasons.iter().next().filter(|_| !graded) else {
                self.graded += 1;
                continue;
            };
            let found = row.decided_by().unwrap_or_default();
            let what = match (reason, row.term) {
                (Reason::UnmappedCode | Reason::UnknownSpecimen | Reason::Malformed, _) | (_, None) => found.into(),
                (Reason::UnknownUnit, Some(term)) => compact_str::format_compact!("{found} ({})", term.label.name),
                (_, Some(term)) => term.label.name.as_str().into(),
            };
            *self.ungraded.entry(reason).or_default().entry(what).or_default() += 1;
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.graded += other.graded;
        self.patients += other.patients;
        self.without_start += other.without_start;
        self.by_calendar += other.by_calendar;
        for (reason, found) in other.ungraded {
            let own = self.ungraded.entry(reason).or_default();
            found.into_iter().for_each(|(what, count)| *own.entry(what).or_default() += count);
        }
    }

    /// Each reason with its count, commonest first.
    pub fn reasons(&self) -> Vec<(Reason, u64)> {
        commonest(self.ungraded.iter().map(|(reason, found)| (*reason, found.values().sum())))
    }

    /// What a reason most often concerned.
    pub fn commonest(&self, reason: Reason) -> Vec<(&str, u64)> {
        let found = self.ungraded.get(&reason).into_iter().flatten().filter(|(what, _)| !what.is_empty());
        commonest(found.map(|(what, count)| (what.as_str(), *count))).into_iter().take(COMMONEST).collect()
    }

    pub fn total(&self) -> u64 {
        self.graded + self.reasons().iter().map(|(_, count)| count).sum::<u64>()
    }

    /// The totals, and each reason with what it most often concerned.
    pub fn text(&self, lang: Lang) -> String {
        let (results, ungraded) = (self.total(), self.total() - self.graded);
        let results =
            lang.fill(if results == 1 { "summary.result" } else { "summary.results" }, &[("count", &results)]);
        let mut lines = vec![lang.fill(
            "summary.totals",
            &[
                ("results", &results),
                ("patients", &patients(self.patients, lang)),
                ("graded", &self.graded),
                ("ungraded", &ungraded),
            ],
        )];
        for (reason, count) in self.reasons() {
            lines.push(format!("{count:>8}  {}: {}", reason.code(), reason.meaning(lang)));
            if TO_MEND.contains(&reason) {
                lines.extend(
                    self.commonest(reason).iter().map(|(what, count)| format!("{count:>16}  {}", printable(what))),
                );
            }
        }
        lines.join("\n")
    }

    /// What had to be assumed of patients' treatment.
    pub fn notes(&self, lang: Lang) -> impl Iterator<Item = String> {
        let notes = [("summary.by-calendar", self.by_calendar), ("summary.without-start", self.without_start)];
        let due = notes.into_iter().filter(|(_, count)| *count > 0);
        due.map(move |(note, count)| lang.fill(note, &[("patients", &patients(count, lang))]))
    }
}

fn patients(count: u64, lang: Lang) -> String {
    lang.fill(if count == 1 { "summary.patient" } else { "summary.patients" }, &[("count", &count)])
}
