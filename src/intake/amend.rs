//! Reads clinicians' addenda, and amends the results that they are about.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::addendum::{ADDENDUM_SYSTEM, Addendum, AddendumCode, Says};
use super::evidence::Ungradable;
use super::json::{Concept, Element, each};
use super::statement::Statement;
use super::{About, Evidence, Intake, Item, Moment, Remains, Report};
use crate::ctcae::{Answer, Findings, Reason, System};

fn code_in(concept: Option<&Concept>) -> Option<AddendumCode> {
    let ours = each(&concept?.coding).find(|coding| coding.system.as_deref() == Some(ADDENDUM_SYSTEM))?;
    ours.code.as_deref()?.parse().ok()
}

impl<'r> Intake<'r> {
    /// None for any other Observation.
    pub(super) fn addendum(&self, observation: &Element) -> Option<Result<Item<'r>, String>> {
        let code = code_in(observation.code.as_ref())?;
        let texts = |code: AddendumCode| {
            let own = each(&observation.component).filter(move |one| code_in(one.code.as_ref()) == Some(code));
            own.filter_map(|component| component.value_string.as_deref()).map(str::to_owned)
        };
        let Some(result) = texts(AddendumCode::Result).next() else {
            return Some(Err("it is a clinician's answer or mark, but names no result".to_owned()));
        };
        let says = if code == AddendumCode::Spurious { Says::Spurious } else { self.answer_in(observation) };
        let at = observation.effective_date_time.as_deref().and_then(|time| self.zone.read(time));
        let addendum = Addendum { at, result: result.clone(), parts: texts(AddendumCode::Part).collect(), says };
        Some(Ok(Item::Ungradable(Box::new(Ungradable {
            reason: Reason::Addendum,
            about: About::Unknown,
            detail: result,
            remains: Remains::default(),
            code: None,
            addendum: Some(Box::new(addendum)),
        }))))
    }

    fn answer_in(&self, observation: &Element) -> Says {
        let mut statement = Statement::default();
        for component in each(&observation.component) {
            let codings = component.code.iter().flat_map(|concept| each(&concept.coding));
            let mut findings = codings.filter(|coding| coding.known_system() == Some(System::Finding));
            if let Some(target) = findings.find_map(|coding| self.rules.code(System::Finding, coding.code.as_deref()?))
            {
                self.add_part(&mut statement, target, component);
            }
        }
        Says::Answer { assigned: statement.assigned, findings: statement.findings }
    }
}

impl Report<'_> {
    /// As its author left it.
    fn content(&self) -> String {
        if let Some(content) = &self.before_answers {
            return content.to_string();
        }
        let mut words = vec![self.term.key.clone()];
        words.extend(self.assigned.map(|grade| format!("grade={grade}")));
        words.extend(self.findings.severity.map(|severity| format!("severity={}", severity.grade)));
        words.extend(self.term.findings().into_iter().filter_map(|finding| match self.findings.get(finding)? {
            Answer::Holds(holds) => Some(format!("{}={holds}", finding.key)),
            Answer::Number(number) => Some(format!("{}={number}", finding.key)),
        }));
        words.join(" ")
    }
}

impl Item<'_> {
    /// What it is of, with its value.
    pub fn content(&self) -> Option<String> {
        match self {
            Self::Measurement(one) => Some(format!("{} {} {}", one.analyte.key(), one.value, one.unit.symbol)),
            Self::Report(report) => Some(report.content()),
            Self::SelfReport(report) => Some(report.content()),
            Self::Ungradable(one) if one.remains == Remains::default() => None,
            Self::Ungradable(one) => {
                let about = match one.about {
                    About::Analyte(analyte) => analyte.key(),
                    About::Term(term) => &term.key,
                    About::Unknown => "unknown",
                };
                Some(format!("{about} {}", one.remains.found).trim_end().to_owned())
            }
            Self::Unmapped(_) => None,
        }
    }

    /// Of two people's answers the worse counts, so their order does not.
    fn take_addenda(&mut self, at: Option<Moment>, addenda: &[Addendum]) {
        let (mut grade, mut answers, mut is_answered) = (None, Findings::default(), false);
        let (content, own) = (self.content(), Vec::from_iter(addenda.iter().filter(|one| one.is_about(self, at))));
        for addendum in own {
            let Says::Answer { assigned, findings } = &addendum.says else {
                *self = Item::ungradable(Reason::Spurious, self.about(), content.unwrap_or_default());
                return;
            };
            answers.join(findings);
            (grade, is_answered) = (grade.max(*assigned), true);
        }
        match self {
            Self::Measurement(one) if is_answered => {
                let one = Arc::make_mut(one);
                one.findings.get_or_insert_default().join(&answers);
                one.reasons |= Reason::Answered;
            }
            Self::Report(report) if is_answered => {
                report.before_answers = content.map(Into::into);
                report.findings.join(&answers);
                if grade.is_some() {
                    (report.assigned, report.is_bare_number) = (grade, false);
                }
                report.reasons |= Reason::Answered;
            }
            _ => {}
        }
    }
}

impl Says {
    /// That the patient had symptoms stays true if the laboratory corrects the result. Whatever lowers a grade was said
    /// of one value at one time, and must hide no other.
    fn only_raises(&self) -> bool {
        matches!(self, Self::Answer { assigned: None, findings } if findings.iter().all(|(_, one)| one == Answer::Holds(true)))
    }

    /// How an addendum that says this names an item.
    pub fn name_of(&self, item: &Item) -> Option<String> {
        match item {
            Item::Measurement(one) if self.only_raises() => Some(one.analyte.key().to_owned()),
            Item::Ungradable(marked) if marked.reason == Reason::Spurious => Some(marked.detail.clone()),
            _ => item.content(),
        }
    }
}

impl Addendum {
    /// `at` is the time of the item's result.
    fn is_about(&self, item: &Item, at: Option<Moment>) -> bool {
        let second = |at: Option<Moment>| at.map(|at| at.instant().as_second());
        let is_named = self.says.name_of(item).is_some_and(|name| self.parts.contains(&name));
        is_named && (self.says.only_raises() || second(self.at) == second(at))
    }

    pub fn bears_on(&self, result: &Evidence) -> bool {
        result.is(&self.result) && result.items.iter().any(|item| self.is_about(item, result.at))
    }
}

impl Evidence<'_> {
    /// None once it has been taken back.
    pub fn addendum(&self) -> Option<&Addendum> {
        if let [Item::Ungradable(only)] = &self.items[..] { only.addendum.as_deref() } else { None }
    }
}

/// Amends one patient's results by the addenda among them.
pub fn apply_addenda(evidence: &mut [Evidence]) {
    let mut by_result = BTreeMap::<String, Vec<Addendum>>::new();
    for addendum in evidence.iter().filter_map(Evidence::addendum) {
        by_result.entry(addendum.result.clone()).or_default().push(addendum.clone());
    }
    if by_result.is_empty() {
        return;
    }
    for result in evidence {
        if let Some(addenda) = by_result.get(&result.reference()) {
            let at = result.at;
            result.items.iter_mut().for_each(|item| item.take_addenda(at, addenda));
        }
    }
}
