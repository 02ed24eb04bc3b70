//! What a run graded and what it did not, so that a site sees what to map.

use std::fmt;

use compact_str::CompactString;
use foldhash::HashMap;

use crate::assess::{Assessment, Line};
use crate::ctcae::Reason;
use crate::text::{counted, printable};

const COMMONEST: usize = 8;

/// Counts resources, not rows: one that has any graded row is graded.
#[derive(Default)]
pub struct Summary {
    pub graded: u64,
    /// For each reason, what was found and how often.
    ungraded: HashMap<Reason, HashMap<CompactString, u64>>,
    pub patients: u64,
    pub without_start: u64,
    /// Patients with a line whose cycles no dose bears out.
    pub by_calendar: u64,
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
                (Reason::UnmappedCode | Reason::UnknownSpecimen | Reason::Malformed | Reason::NeedsCatalog, _)
                | (_, None) => found.into(),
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
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (results, patients) = (counted(self.total(), "result"), counted(self.patients, "patient"));
        writeln!(f, "{results} of {patients}: {} graded, {} not", self.graded, self.total() - self.graded)?;
        for (reason, count) in self.reasons() {
            writeln!(f, "{count:>8}  {}: {}", reason.code(), reason.meaning(crate::text::Lang::En))?;
            if matches!(
                reason,
                Reason::UnmappedCode
                    | Reason::UnknownSpecimen
                    | Reason::UnknownUnit
                    | Reason::Malformed
                    | Reason::NeedsCatalog
            ) {
                self.commonest(reason)
                    .iter()
                    .try_for_each(|(what, count)| writeln!(f, "{count:>16}  {}", printable(what)))?;
            }
        }
        Ok(())
    }
}
