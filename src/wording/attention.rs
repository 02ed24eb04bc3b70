//! Why something is flagged, in a line.

use super::{Wording, quantity};
use crate::assess::{Concern, Hit, Level, Row, Sample, Sign, Topic};
use crate::ctcae::{Answer, Reason, Term};
use crate::intake::Item;

impl<'r> Wording<'r> {
    /// A Flag's text, with what it rests on.
    pub fn flag(&self, concern: Concern, sign: &Sign) -> String {
        let (text, when) = (self.sign(concern, sign), sign.point.at.brief());
        match concern {
            Concern::Term(_) => format!("{text} ({}, {when})", self.evidence(sign.point.row)),
            Concern::Watch(..) => format!("{text} ({when})"),
        }
    }

    pub fn sign(&self, concern: Concern, sign: &Sign) -> String {
        let row = sign.point.row;
        let text = match (concern, sign.hit) {
            (Concern::Term(term), _) => self.flagged_term(term, sign),
            (Concern::Watch(..), hit) => hit.map(|hit| self.hit(row, hit)).unwrap_or_default(),
        };
        let review = if sign.level.is_review() { self.lang.say("attention.to-review") } else { "" };
        format!("{review}{text}{}", self.cautions(row))
    }

    fn flagged_term(&self, term: &Term, sign: &Sign) -> String {
        let local = term.scale.as_ref().map(|_| format!(" [{}]", self.scale(term))).unwrap_or_default();
        let grades = match sign.level {
            Level::Review(ceiling) => self.grades(sign.point.danger().grade, ceiling),
            level => self.grade(level.grade()),
        };
        format!("{}: {grades}{local}", term.label.get(self.lang))
    }

    /// What a reader must know before acting on a result.
    pub fn cautions(&self, row: &Row) -> String {
        let misdated = row
            .evidence
            .at
            .filter(|_| row.reasons.contains(Reason::FutureDated))
            .map(|at| self.lang.fill("attention.dated-ahead", &[("time", &at.brief())]));
        let modified = row.evidence.has_unknown_modifier.then(|| self.lang.say("attention.with-unknown-modifier"));
        let survived = row.reasons.contains(Reason::DoubtfulDeath).then(|| self.lang.say("attention.may-be-a-score"));
        self.doubt(row)
            .into_iter()
            .chain(modified)
            .chain(survived)
            .map(str::to_owned)
            .chain(misdated)
            .map(|caution| format!(" [{caution}]"))
            .collect()
    }

    pub fn doubt(&self, row: &Row) -> Option<&'r str> {
        let analyte = row.measurement()?.sample.measurement.analyte;
        Some(self.rules.remarks.bias(row.evidence.doubts, analyte.index)?.0.label.get(self.lang))
    }

    /// A watch's name, and the values that set it off.
    pub fn hit(&self, row: &Row, hit: &Hit) -> String {
        format!("{}: {}", hit.watch.label.get(self.lang), self.values(row, hit))
    }

    pub fn values(&self, row: &Row, hit: &Hit) -> String {
        let dated = |sample: &Sample| {
            format!("{}, {}", self.value(sample), sample.evidence.at.map(|at| at.brief()).unwrap_or_default())
        };
        let mut parts = vec![match (row.measurement(), row.item) {
            (Some(measured), _) => self.value(&measured.sample),
            (None, Item::Measurement(one)) => format!("{} {}", self.topic(row), quantity(one.value, one.unit)),
            (None, Item::SelfReport(_)) => format!("{}, {}", self.topic(row), self.evidence(row)),
            (None, Item::Ungradable(one)) if matches!(Topic::of(row), Some(Topic::Analyte(_) | Topic::Term(_))) => {
                format!("{} {}", self.topic(row), one.remains.found).trim_end().to_owned()
            }
            (None, _) => self.topic(row).to_owned(),
        }];
        parts.extend(hit.partner.as_deref().map(dated));
        let baseline =
            row.measurement().and_then(|measured| measured.baseline.as_ref()).filter(|_| hit.criterion.uses_baseline());
        parts.extend(
            baseline.map(|(baseline, _)| format!("{} {}", self.lang.say("attention.baseline"), dated(baseline))),
        );
        // A score has been given above, with its span.
        let findings = hit.criterion.findings().filter(|_| row.scored().is_none());
        parts.extend(findings.map(|finding| match row.item.findings().get(finding) {
            Some(Answer::Number(number)) => format!("{}: {number}", finding.question.get(self.lang)),
            _ => finding.question.get(self.lang).to_owned(),
        }));
        parts.join(self.lang.say("grading.and-also"))
    }

    /// What a row is about, by name.
    pub fn topic<'a>(&self, row: &Row<'a>) -> &'a str {
        match Topic::of(row) {
            Some(Topic::Analyte(analyte)) => analyte.label.get(self.lang),
            Some(Topic::Term(term)) => term.label.get(self.lang),
            Some(Topic::Symptom(symptom)) => row.term.map_or(&symptom.label, |term| &term.label).get(self.lang),
            Some(Topic::Code(code)) => code,
            None => "",
        }
    }
}
