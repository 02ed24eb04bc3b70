//! Builds the findings, and the words in which reports answer.

use std::sync::Arc;

use super::overlay::Mappings;
use crate::ctcae::finding::Vocabulary;
use crate::ctcae::{Finding, Grade, Grades, Interval, Rules, System, Target};
use crate::text::{Label, Mistake, fold};

impl Rules {
    pub(super) fn add_findings(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        let implications = implications(mappings)?;
        for (index, (key, entry)) in mappings.findings.iter().enumerate() {
            self.findings.push(Arc::new(Finding {
                index,
                key: key.clone(),
                question: Label { name: entry.en.clone(), ja: entry.ja.clone() },
                range: entry.range,
                implied_by: causes(index, &implications),
                from_severity: entry.from_severity.or(entry.as_severity),
                as_severity: entry.as_severity.or(entry.gives_severity),
                kind: entry.kind,
            }));
            self.add_code(System::Finding, key, Target::Finding(index), &entry.place)?;
        }
        // The codes by which a report says what its parts are, from HL7's guide to symptoms.
        let structure = [
            (System::Finding, "grade", Target::Grade),
            (System::Finding, "severity", Target::Severity),
            (System::Loinc, "64750-3", Target::Severity),
            (System::Sct, "246112005", Target::Severity),
            (System::Loinc, "75325-1", Target::Symptom { present: true }),
            (System::Loinc, "111551-8", Target::Symptom { present: false }),
        ];
        structure.into_iter().try_for_each(|(system, code, target)| self.add_code(system, code, target, "the findings"))
    }
}

/// Each pair of a finding and another that it makes true.
fn implications(mappings: &Mappings) -> Result<Vec<(usize, usize)>, Mistake> {
    let mut pairs = Vec::new();
    for (index, (key, entry)) in mappings.findings.iter().enumerate() {
        let other = |other: &String, how: &str| {
            let cause = || format!("finding {key}: `{other}` cannot {how} it; both must be findings of yes or no");
            let found = mappings.findings.iter().position(|(key, entry)| key == other && entry.range.is_none());
            found.filter(|_| entry.range.is_none()).ok_or_else(|| Mistake::new(&entry.place, cause()))
        };
        for cause in &entry.implied_by {
            pairs.push((other(cause, "imply")?, index));
        }
        for effect in &entry.implies {
            pairs.push((index, other(effect, "follow from")?));
        }
    }
    Ok(pairs)
}

/// The findings that make one true, at once or through others.
fn causes(finding: usize, implications: &[(usize, usize)]) -> Vec<usize> {
    let (mut causes, mut pending) = (Vec::new(), vec![finding]);
    while let Some(next) = pending.pop() {
        for (cause, _) in implications.iter().filter(|(_, effect)| *effect == next) {
            if !causes.contains(cause) {
                causes.push(*cause);
                pending.push(*cause);
            }
        }
    }
    causes
}

pub(super) fn vocabulary(mappings: &Mappings) -> Vocabulary {
    let mut vocabulary = Vocabulary::default();
    for answers in &mappings.answers {
        for (words, holds) in [(&answers.yes, true), (&answers.no, false)] {
            vocabulary.yes_no.extend(words.iter().map(|word| (fold(word), holds)));
        }
        for (grade, words) in &answers.grade {
            vocabulary.grades.extend(words.iter().map(|word| (fold(word), grade.0)));
        }
        for (span, words) in &answers.severity {
            vocabulary.severities.extend(words.iter().map(|word| (fold(word), severity(span))));
        }
        vocabulary.grade_prefixes.extend(answers.grade_prefixes.iter().map(|word| fold(word)));
        vocabulary.score_bands = answers.score_bands.unwrap_or(vocabulary.score_bands);
    }
    vocabulary.grade_prefixes.sort_by_key(|prefix| std::cmp::Reverse(prefix.len()));
    vocabulary
}

/// A severity never means death.
fn severity(span: &Interval) -> Grades {
    let mut within = Grade::all().filter(|grade| *grade != Grade::FATAL && span.contains(grade.number().into()));
    let grade = within.next().unwrap_or_default();
    Grades { grade, ceiling: within.next_back().unwrap_or(grade) }
}
