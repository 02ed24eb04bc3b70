//! Results in plain words, for the AdverseEvent's note, `explain` and the report.

mod attention;
mod explain;
mod note;
mod treatment;

pub use note::{Typed, is_course_of, leaves_steps_out};

use std::sync::LazyLock;

use indexmap::IndexSet;

use crate::assess::{Account, Episode, GradedFrom, Happening, Measured, Outcome, Patient, Row, Sample, Step};
use crate::ctcae::{Criterion, Grade, Rules, Term, Unit};
use crate::text::Lang;

/// `10*9/L` as people write it, and as Markdown leaves it alone.
fn prose(text: &str) -> String {
    text.replace("10*", "x10^").replace(" Cel", " °C").replace(" degF", " °F")
}

pub fn quantity(value: impl std::fmt::Display, unit: &Unit) -> String {
    prose(&format!("{value}{}", unit.suffix()))
}

/// What ends each course.
static CAUTION: LazyLock<[&str; 2]> = LazyLock::new(|| in_both_languages("course.caution"));
static PERIOD_ENDED: LazyLock<[&str; 2]> = LazyLock::new(|| in_both_languages("course.period-ended"));
/// A count follows it.
static LEFT_OUT: LazyLock<[&str; 2]> = LazyLock::new(|| in_both_languages("course.left-out"));
/// What goes before the course of an event that we retract.
static RETRACTED: LazyLock<[&str; 2]> = LazyLock::new(|| in_both_languages("course.retracted"));

/// A note on the server may be in either.
fn in_both_languages(key: &str) -> [&'static str; 2] {
    [Lang::En, Lang::Ja].map(|lang| lang.say(key))
}

fn outcome_in(lang: Lang, outcome: Outcome) -> &'static str {
    lang.say(match outcome {
        Outcome::Ongoing => "course.ongoing",
        Outcome::Recovering => "course.recovering",
        Outcome::Resolved => "course.resolved",
        Outcome::Fatal => "course.fatal",
    })
}

#[derive(Clone, Copy)]
pub struct Wording<'r> {
    pub rules: &'r Rules,
    pub lang: Lang,
}

impl Wording<'_> {
    /// What a term is graded by.
    pub fn scale(&self, term: &Term) -> String {
        match &term.scale {
            None => format!("CTCAE {}", self.rules.version),
            Some(scale) => self.lang.fill("grading.local-scale", &[("scale", &scale)]),
        }
    }

    /// A term's name, with its scale where that is not CTCAE.
    pub fn name(&self, term: &Term) -> String {
        let name = term.label.get(self.lang);
        term.scale.as_ref().map_or_else(|| name.to_owned(), |_| format!("{name} [{}]", self.scale(term)))
    }

    /// The key itself, where the rules no longer have that term.
    pub fn name_of_key(&self, key: &str) -> String {
        self.rules.term(key).map_or_else(|| key.to_owned(), |term| self.name(term))
    }

    pub fn grade(&self, grade: Grade) -> String {
        format!("{} {grade}", self.lang.say("grading.grade"))
    }

    /// The grade, with the ceiling where that is higher.
    pub fn grades(&self, grade: Grade, ceiling: Grade) -> String {
        let open = (ceiling > grade).then(|| self.lang.fill("grading.could-be", &[("ceiling", &ceiling)]));
        self.grade(grade) + &open.unwrap_or_default()
    }

    pub fn outcome(&self, outcome: Outcome) -> &'static str {
        outcome_in(self.lang, outcome)
    }

    /// One that an event has, which a person may have set.
    pub fn outcome_code(&self, code: &str) -> &'static str {
        match code {
            "resolvedWithSequelae" | "C49495" => self.lang.say("event.with-sequelae"),
            _ => code.parse().map_or(self.lang.say("status.unknown"), |outcome| self.outcome(outcome)),
        }
    }

    /// The value that was graded, or the kind of report.
    pub fn evidence(&self, row: &Row) -> String {
        match &row.graded_from {
            GradedFrom::Measured(Measured { sample, .. }) => self.value(sample),
            GradedFrom::Reported(report, _) => row.kind_of(report, self.lang).to_owned(),
            GradedFrom::Ungraded(detail, _) => detail.to_string(),
            GradedFrom::Scored(scored) => scored.text(self.lang),
        }
    }

    /// The same, with the other half of a reading such as blood pressure.
    pub fn whole_evidence(&self, row: &Row) -> String {
        let of_part =
            |part: &Row| part.measurement().map_or_else(|| self.evidence(part), |one| self.value(&one.sample));
        row.parts().map(of_part).collect::<Vec<_>>().join(self.lang.say("grading.and-also"))
    }

    pub fn value(&self, sample: &Sample) -> String {
        format!("{} {}", sample.reading.analyte.label.get(self.lang), quantity(sample.value(), sample.reading.unit))
    }

    /// A criterion as the mappings have it; one that is a single finding, in that finding's words.
    pub fn criterion(&self, criterion: &Criterion) -> String {
        match criterion.findings().find(|finding| finding.key == criterion.text) {
            Some(finding) => finding.question.get(self.lang).to_owned(),
            None => prose(&criterion.text),
        }
    }

    /// Each grade of a term with what gives it: the catalog's words, or else our criteria.
    pub fn grades_in_words(&self, term: &Term) -> Vec<(Grade, String)> {
        let in_words = |criterion: &Criterion| {
            let word = |word: &str| match criterion.findings().find(|finding| finding.key == word) {
                Some(finding) => finding.question.get(self.lang).to_owned(),
                None => match self.rules.vocabulary.severity(word).filter(|_| criterion.uses_severity()) {
                    Some(severity) => self.severity(severity.grade).to_owned(),
                    None => word.replace(">=", "≥").replace("<=", "≤"),
                },
            };
            let clause = |clause: &str| match clause.strip_prefix("not ") {
                Some(finding) => self.lang.fill("grading.not", &[("finding", &word(finding))]),
                None => clause.split(' ').map(word).collect::<Vec<_>>().join(" "),
            };
            prose(&criterion.text.split(" and ").map(clause).collect::<Vec<_>>().join(self.lang.say("grading.and")))
        };
        let of_grade = |grade: &Grade| {
            let criteria =
                term.criteria.iter().filter(|criterion| criterion.grade == *grade && !criterion.ceiling_only);
            let judged = term.is_judged(*grade).then(|| self.lang.say("grading.judged").to_owned());
            let ours = || Vec::from_iter(criteria.map(in_words).chain(judged).collect::<IndexSet<_>>()).join(" / ");
            (*grade, term.wording.get(grade).cloned().unwrap_or_else(ours))
        };
        term.grades.iter().map(of_grade).collect()
    }

    fn step(&self, Step { point, grades, .. }: &Step, patient: &Patient) -> String {
        let (when, row) = (point.at.brief(), point.row);
        if point.happening == Happening::PeriodEnds {
            return format!("{when} {}", self.lang.say("course.period-ended"));
        }
        if point.happening == Happening::FallsBack {
            let since = row.evidence.at.map(|at| at.brief()).unwrap_or_default();
            let (grades, evidence) = (self.grades(grades.grade, grades.ceiling), self.evidence(row));
            return self.lang.fill(
                "grading.what-still-stands",
                &[("when", &when), ("grades", &grades), ("evidence", &evidence), ("since", &since)],
            );
        }
        let rule = row.rule.map(|rule| format!("{}{}", self.lang.say("grading.rule"), self.criterion(rule)));
        let place = self
            .place(patient, point.at, row.term)
            .map(|place| format!("{}{place}", self.lang.say("grading.and-also")));
        format!(
            "{when} {} ({}{}{})",
            self.grades(grades.grade, grades.ceiling),
            self.evidence(row),
            rule.unwrap_or_default(),
            place.unwrap_or_default()
        )
    }

    /// An episode's course, which changes only when its grade, its outcome or the treatment does.
    pub fn course(&self, episode: &Episode, account: &Account, patient: &Patient) -> String {
        let (term, scale) = (episode.term.label.get(self.lang), self.scale(episode.term));
        let (worst, outcome) = (self.grade(episode.worst), self.outcome(episode.outcome()));
        let mut steps: Vec<_> = account.steps.iter().map(|step| self.step(step, patient)).collect();
        if account.left_out > 0 {
            steps.insert(1, format!("{}{}", self.lang.say("course.left-out"), account.left_out));
        }
        let (steps, caution) = (steps.join(self.lang.say("course.between-steps")), self.lang.say("course.caution"));
        self.lang.fill(
            "course.whole",
            &[
                ("term", &term),
                ("worst", &worst),
                ("scale", &scale),
                ("outcome", &outcome),
                ("steps", &steps),
                ("caution", &caution),
            ],
        )
    }

    pub fn retraction(&self) -> &'static str {
        self.lang.say("course.retracted")
    }

    pub fn severity(&self, level: Grade) -> &'static str {
        self.lang.say(&format!("severity.{}", level.min(Grade::LIFE_THREATENING)))
    }
}
