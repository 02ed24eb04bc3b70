//! The working behind one result's grade, and the question that would settle it.

use super::{Wording, quantity};
use crate::assess::{GradedFrom, Patient, Row, Sample};
use crate::ctcae::{Answer, Criterion, Findings, Limit, Reason};

impl Wording<'_> {
    /// The question whose answer would close the gap between a row's grade and its ceiling.
    pub fn question(&self, row: &Row) -> Option<String> {
        row.grades.filter(|grades| grades.ceiling > grades.grade)?;
        let unanswered = row.open_findings().into_iter();
        let findings: Vec<_> = unanswered.map(|finding| format!("{}?", finding.question.get(self.lang))).collect();
        let ask = |reason| {
            let message = match reason {
                Reason::NeedsClinicalFinding if !findings.is_empty() => return Some(findings.join(" ")),
                Reason::NeedsClinicalFinding | Reason::NoSeverity | Reason::FromSeverity => "question.grade",
                Reason::DoubtfulSpecimen => "question.new-specimen",
                Reason::DoubtfulDeath => "question.score",
                Reason::NoReferenceRange => "question.range",
                Reason::UnknownPercentile => "question.height",
                Reason::CensoredValue => "question.exact-value",
                Reason::UnprovenDuration => "question.duration",
                Reason::ConflictingEvidence => "question.conflict",
                Reason::NoPartner => {
                    let partner = row.open?.partner()?.label.get(self.lang);
                    return Some(self.lang.fill("explain.ask-for-partner", &[("partner", &partner)]));
                }
                _ => return None,
            };
            Some(self.lang.say(message).to_owned())
        };
        let mut questions: Vec<_> = row.reasons.iter().filter_map(ask).collect();
        questions.dedup();
        Some(questions.join(" ")).filter(|questions| !questions.is_empty())
    }

    /// Why a row has its grade, or has none: labelled lines that can be checked by hand.
    pub fn explain(&self, row: &Row, patient: &Patient) -> Vec<(&'static str, String)> {
        let mut lines = Vec::new();
        let mut line = |label, text: String| lines.extend((!text.is_empty()).then(|| (self.lang.say(label), text)));
        line(if row.grades.is_some() { "explain.evidence" } else { "explain.found" }, self.evidence(row));
        line("explain.treatment", row.evidence.at.and_then(|at| self.place(patient, at, row.term)).unwrap_or_default());
        if let GradedFrom::Measured(measured) = &row.graded_from {
            let (sample, reading) = (&measured.sample, &measured.sample.reading);
            if row.reasons.contains(Reason::DerivedValue) {
                let parts = [sample.measurement].into_iter().chain(sample.inputs.iter().map(|input| input.1));
                let parts: Vec<_> = parts
                    .map(|m| format!("{} {}", m.analyte.label.get(self.lang), quantity(m.value, m.unit)))
                    .collect();
                line("explain.computed-from", parts.join(", "));
            }
            let limit = |name: &str, limit: &Limit| match limit {
                Limit::Known(value) => Some(format!("{name} {}", quantity(value.round_dp(4), reading.unit))),
                Limit::Assumed(_) if !row.reasons.contains(Reason::NoReferenceRange) => None,
                Limit::Assumed(span) if *span == reading.unit.plausible => None,
                Limit::Assumed(span) => Some(format!(
                    "{name} {} {}",
                    quantity(span.rounded(), reading.unit),
                    self.lang.say("explain.assumed")
                )),
            };
            line(
                "explain.range",
                [limit("LLN", &reading.low), limit("ULN", &reading.high)]
                    .into_iter()
                    .flatten()
                    .collect::<Vec<_>>()
                    .join(", "),
            );
            let dated = |other: &Sample| {
                let when = other.evidence.at.map(|at| at.brief()).unwrap_or_default();
                format!(
                    "{} {}, {when} ({})",
                    other.reading.analyte.label.get(self.lang),
                    quantity(other.value(), other.reading.unit),
                    other.evidence.reference()
                )
            };
            line(
                "explain.baseline",
                measured.baseline.as_ref().map(|(baseline, _)| dated(baseline)).unwrap_or_default(),
            );
            line("explain.with", measured.partner.as_deref().map(dated).unwrap_or_default());
            for (evidence, height) in sample.inputs.iter().filter(|(_, input)| input.analyte.picks_columns) {
                let (name, value) = (height.analyte.label.get(self.lang), quantity(height.value, height.unit));
                let when = evidence.at.map(|at| at.brief()).unwrap_or_default();
                line("explain.with", format!("{name} {value}, {when} ({})", evidence.reference()));
            }
        }
        line("explain.findings", row.findings().map(|findings| self.answers(findings)).unwrap_or_default());
        let worked_out = |criterion: &Criterion| {
            let cut = row
                .measured()
                .filter(|_| criterion.is_relative())
                .and_then(|m| Some(quantity(m.case().cut(criterion)?.round_dp(4).normalize(), m.sample.reading.unit)));
            let cut = cut.map(|cut| self.lang.fill("explain.cut-is", &[("cut", &cut)]));
            format!("{}: {}{}", self.grade(criterion.grade), self.criterion(criterion), cut.unwrap_or_default())
        };
        line("explain.meets", row.rule.map(worked_out).unwrap_or_default());
        line("explain.may-meet", row.open.map(worked_out).unwrap_or_default());
        if let Some(((term, grades), measured)) = row.term.zip(row.grades).zip(row.measured()) {
            let higher =
                term.criteria_on(measured.sample.reading.analyte).filter(|criterion| criterion.grade > grades.ceiling);
            let next = higher
                .filter(|criterion| measured.cut(term, criterion).is_some())
                .min_by_key(|criterion| criterion.grade);
            line("explain.not-met", next.map(worked_out).unwrap_or_default());
        }
        row.reasons
            .iter()
            .for_each(|reason| line("explain.note", format!("{} ({})", reason.meaning(self.lang), reason.code())));
        let danger = Some(row.danger().grade).filter(|danger| row.grades.is_some_and(|grades| grades.grade < *danger));
        let without_baseline =
            danger.map(|grade| format!("{}{}", self.grade(grade), self.lang.say("explain.leaving-baseline-aside")));
        line("explain.for-flag", without_baseline.unwrap_or_default());
        line("explain.specimen", self.doubt(row).unwrap_or_default().to_owned());
        for part in row.parts() {
            for hit in
                part.hits.chunk_by(|a, b| a.watch == b.watch).filter_map(|hits| hits.iter().max_by_key(|hit| hit.truth))
            {
                line("explain.watch", format!("{} [{}]", self.hit(part, hit), super::prose(&hit.criterion.text)));
            }
        }
        line("explain.to-settle-it", self.question(row).unwrap_or_default());
        lines
    }

    pub fn answers(&self, findings: &Findings) -> String {
        let answers = findings.iter().map(|(index, answer)| {
            let answer = match answer {
                Answer::Holds(true) => self.lang.say("explain.yes").to_owned(),
                Answer::Holds(false) => self.lang.say("explain.no").to_owned(),
                Answer::Number(value) => value.to_string(),
            };
            format!("{}: {answer}", self.rules.findings[index].question.get(self.lang))
        });
        let severity = findings
            .severity
            .map(|severity| format!("{}: {}", self.lang.say("explain.severity"), self.severity(severity.grade)));
        answers.chain(severity).collect::<Vec<_>>().join("; ")
    }
}
