//! The working behind one result's grade, and the question that would settle it.

use super::{Wording, quantity};
use crate::assess::{GradedFrom, Patient, Row};
use crate::ctcae::{Criterion, Limit, Reason};

impl Wording<'_> {
    /// The question whose answer would close the gap between a row's grade and its ceiling.
    pub fn question(&self, row: &Row) -> Option<String> {
        let (term, grades) = row.term.zip(row.grades).filter(|(_, grades)| grades.ceiling > grades.grade)?;
        let answered = row.findings()?;
        let at_ceiling = term.criteria.iter().filter(|criterion| criterion.grade == grades.ceiling);
        let criteria: Vec<_> =
            row.open.filter(|open| !open.ceiling_only).map_or_else(|| at_ceiling.collect(), |open| vec![open]);
        let unanswered = criteria
            .iter()
            .flat_map(|criterion| criterion.findings())
            .filter(|finding| answered.get(finding).is_none());
        let findings: Vec<_> = unanswered.map(|finding| format!("{}?", finding.question.get(self.lang))).collect();
        let ask = |reason| {
            let (en, ja) = match reason {
                Reason::NeedsClinicalFinding if !findings.is_empty() => return Some(findings.join(" ")),
                Reason::NeedsClinicalFinding | Reason::NoSeverity | Reason::FromSeverity => {
                    ("What grade is it?", "Gradeはいくつですか?")
                }
                Reason::DoubtfulSpecimen => ("What does a new specimen show?", "再採血の結果はいくつですか?"),
                Reason::DoubtfulDeath => {
                    ("Was the 5 a score, and what is the grade?", "5はスコアですか? Gradeはいくつですか?")
                }
                Reason::NoReferenceRange => ("What is the reference range?", "基準範囲はいくつですか?"),
                Reason::CensoredValue => ("What is the exact value?", "正確な値はいくつですか?"),
                Reason::UnprovenDuration => ("How long has it lasted?", "どのくらい持続していますか?"),
                Reason::ConflictingEvidence => {
                    ("Which is right, the grade or the findings?", "Gradeと所見のどちらが正しいですか?")
                }
                Reason::NoPartner => {
                    let partner = row.open?.partner()?.label.get(self.lang);
                    return Some(self.lang.pick(
                        format!("What were the {partner} that day?"),
                        format!("同じ日の{partner}はいくつですか?"),
                    ));
                }
                _ => return None,
            };
            Some(self.lang.pick(en, ja).to_owned())
        };
        let mut questions: Vec<_> = row.reasons.iter().filter_map(ask).collect();
        questions.dedup();
        Some(questions.join(" ")).filter(|questions| !questions.is_empty())
    }

    /// Why a row has its grade, or has none: labelled lines that can be checked by hand.
    pub fn explain(&self, row: &Row, patient: &Patient) -> Vec<(&'static str, String)> {
        let mut lines = Vec::new();
        let mut line = |en, ja, text: String| lines.extend((!text.is_empty()).then(|| (self.lang.pick(en, ja), text)));
        line(if row.grades.is_some() { "Evidence" } else { "Found" }, "内容", self.evidence(row));
        line("Treatment", "治療", row.evidence.at.and_then(|at| self.place(patient, at, row.term)).unwrap_or_default());
        if let GradedFrom::Measured(measured) = &row.graded_from {
            let (sample, reading) = (&measured.sample, &measured.sample.reading);
            if row.reasons.contains(Reason::DerivedValue) {
                let parts = [sample.measurement].into_iter().chain(sample.inputs.iter().map(|input| input.1));
                let parts: Vec<_> = parts
                    .map(|m| format!("{} {}", m.analyte.label.get(self.lang), quantity(m.value, m.unit)))
                    .collect();
                line("Computed from", "計算元", parts.join(", "));
            }
            let limit = |name: &str, limit: &Limit| match limit {
                Limit::Known(value) => Some(format!("{name} {}", quantity(value.round_dp(4), reading.unit))),
                Limit::Assumed(_) if !row.reasons.contains(Reason::NoReferenceRange) => None,
                Limit::Assumed(span) if *span == reading.unit.plausible => None,
                Limit::Assumed(span) => Some(format!(
                    "{name} {} {}",
                    quantity(span.rounded(), reading.unit),
                    self.lang.pick("(assumed)", "(仮定)")
                )),
            };
            line(
                "Range",
                "基準範囲",
                [limit("LLN", &reading.low), limit("ULN", &reading.high)]
                    .into_iter()
                    .flatten()
                    .collect::<Vec<_>>()
                    .join(", "),
            );
            let dated = |other: &crate::assess::Sample| {
                let when = other.evidence.at.map(|at| at.brief()).unwrap_or_default();
                format!(
                    "{} {}, {when} ({})",
                    other.reading.analyte.label.get(self.lang),
                    quantity(other.value(), other.reading.unit),
                    other.evidence.reference()
                )
            };
            line(
                "Baseline",
                "ベースライン",
                measured.baseline.as_ref().map(|(baseline, _)| dated(baseline)).unwrap_or_default(),
            );
            line("With", "併用した測定値", measured.partner.as_deref().map(dated).unwrap_or_default());
        }
        line("Findings", "所見", self.findings(row));
        let worked_out = |criterion: &Criterion| {
            let cut = row
                .measured()
                .filter(|_| criterion.is_relative())
                .and_then(|m| Some(quantity(m.case().cut(criterion)?.round_dp(4).normalize(), m.sample.reading.unit)));
            let cut = cut.map(|cut| self.lang.pick(format!(" (the cut is {cut})"), format!("(境界値 {cut})")));
            format!("{}: {}{}", self.grade(criterion.grade), self.criterion(criterion), cut.unwrap_or_default())
        };
        line("Meets", "該当", row.rule.map(worked_out).unwrap_or_default());
        line("May meet", "該当の可能性", row.open.map(worked_out).unwrap_or_default());
        if let Some(((term, grades), measured)) = row.term.zip(row.grades).zip(row.measured()) {
            let higher =
                term.criteria_on(measured.sample.reading.analyte).filter(|criterion| criterion.grade > grades.ceiling);
            let next = higher
                .filter(|criterion| measured.case().cut(criterion).is_some())
                .min_by_key(|criterion| criterion.grade);
            line("Not met", "非該当", next.map(worked_out).unwrap_or_default());
        }
        row.reasons
            .iter()
            .for_each(|reason| line("Note", "注記", format!("{} ({})", reason.meaning(self.lang), reason.code())));
        let danger = Some(row.danger().grade).filter(|danger| row.grades.is_some_and(|grades| grades.grade < *danger));
        let without_baseline = danger.map(|grade| {
            format!(
                "{}{}",
                self.grade(grade),
                self.lang.pick(", leaving the baseline aside", "(ベースラインを考慮しない場合)")
            )
        });
        line("For a Flag", "フラグの判定", without_baseline.unwrap_or_default());
        line("Specimen", "検体", self.doubt(row).unwrap_or_default().to_owned());
        for part in row.parts() {
            for hit in
                part.hits.chunk_by(|a, b| a.watch == b.watch).filter_map(|hits| hits.iter().max_by_key(|hit| hit.truth))
            {
                line("Watch", "注意", format!("{} [{}]", self.hit(part, hit), super::prose(&hit.criterion.text)));
            }
        }
        line("To settle it", "確認事項", self.question(row).unwrap_or_default());
        lines
    }

    fn findings(&self, row: &Row) -> String {
        let Some(findings) = row.findings() else { return String::new() };
        let answers = findings.iter().map(|(index, answer)| {
            let answer = match answer {
                crate::ctcae::Answer::Holds(true) => self.lang.pick("yes", "はい").to_owned(),
                crate::ctcae::Answer::Holds(false) => self.lang.pick("no", "いいえ").to_owned(),
                crate::ctcae::Answer::Number(value) => value.to_string(),
            };
            format!("{}: {answer}", self.rules.findings[index].question.get(self.lang))
        });
        let severity = findings
            .severity
            .map(|severity| format!("{}: {}", self.lang.pick("Severity", "重症度"), self.severity(severity.grade)));
        answers.chain(severity).collect::<Vec<_>>().join("; ")
    }
}
