//! What symptoms would come to, found by grading the Observations that would be written.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::Screen;
use super::case::Case;
use super::refusal::Refusal;
use super::request::Visit;
use crate::assess::{Flag, Row};
use crate::ctcae::{Grade, Term};
use crate::resources::{Entry, Signature};
use crate::store::Person;

#[derive(Default, Serialize)]
pub struct Preview {
    #[serde(skip_serializing_if = "Option::is_none")]
    grade: Option<Grade>,
    text: String,
    /// A person's grade would take the place of a value that is flagged.
    #[serde(skip)]
    pub overrules_a_value: bool,
}

impl Preview {
    pub fn saying(text: String) -> Self {
        Self { text, ..Self::default() }
    }

    fn of(case: &Case, row: &Row) -> Self {
        let lang = case.wording.lang;
        let Some(grades) = row.grades else {
            return Self::saying(row.reasons.iter().map(|reason| reason.meaning(lang)).collect());
        };
        let raises = |flag: &Flag| flag.standing().any(|sign| std::ptr::eq(sign.point.row.evidence, row.evidence));
        let ends =
            |flag: &&Flag| flag.cleared.is_some() && flag.cleared == row.evidence.at && flag.concern.goes_by(row);
        let ended: Vec<_> = case.flags.iter().filter(ends).collect();
        let words = [
            (grades.ceiling > grades.grade).then(|| format!("{} {}", lang.say("report.could-be"), grades.ceiling)),
            case.flags.iter().any(raises).then(|| lang.say("symptoms.will-be-flagged").to_owned()),
            (!ended.is_empty()).then(|| lang.say("symptoms.ends-a-flag").to_owned()),
        ];
        Self {
            grade: Some(grades.grade),
            text: words.into_iter().flatten().collect::<Vec<_>>().join(" "),
            overrules_a_value: ended.iter().any(|flag| flag.latest().point.row.measurement().is_some()),
        }
    }
}

impl Screen {
    /// By each term's key.
    pub(super) async fn previews(
        self: &Arc<Self>,
        visit: &Visit,
        person: &Person,
        entries: &[(&Term, Entry<'_>)],
    ) -> Result<BTreeMap<String, Preview>, Refusal> {
        let signature = Signature { by: &visit.visitor.clinician, at: self.clock.now() };
        let (mut keys, mut observations) = (Vec::new(), Vec::new());
        for (term, entry) in entries {
            let Some(observation) = self.planner.author().entry(entry, signature)?.among_results() else { continue };
            keys.push((term.key.clone(), observation.reference()));
            observations.push((observation.reference(), observation.to_string()));
        }
        let previews = self.with_case_and(observations, person, visit.request.lang, move |case| {
            let row = |reference: &str| case.assessment.rows.iter().find(|row| row.evidence.is(reference));
            keys.into_iter().filter_map(|(key, reference)| Some((key, Preview::of(case, row(&reference)?)))).collect()
        });
        previews.await
    }
}
