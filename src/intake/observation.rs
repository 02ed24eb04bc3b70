//! One Observation: its status, time and specimen, and what its code and components carry.

use compact_str::CompactString;
use jiff::Timestamp;
use smallvec::SmallVec;

use super::codes::{KnownBy, Meaning};
use super::evidence::{Items, Kind};
use super::identify::Test;
use super::json::{Element, each};
use super::pro::Gathered;
use super::statement::Statement;
use super::{About, Evidence, Intake, Item, Moment, specimen};
use crate::ctcae::{Answer, Grade, Noticed, Reason, System, Target};
use crate::text::excerpt;

const BESIDE_REPLIES: &str = "a value or a finding that comes with PRO-CTCAE answers";

impl<'r> Intake<'r> {
    /// The error is why it is malformed.
    pub(super) fn evidence(&self, kind: Kind, id: CompactString, element: &Element) -> Result<Evidence<'r>, String> {
        let status = element.status.as_deref().unwrap_or("unknown");
        let mut word = CompactString::new(status.trim());
        word.make_ascii_lowercase();
        let (maturity, counts) = match &*word {
            "registered" | "in-progress" | "specimen-in-process" => (1, false),
            "unknown" | "preliminary" => (2, true),
            "final" | "completed" => (3, true),
            "amended" | "corrected" | "appended" => (4, true),
            "cancelled" | "stopped" | "entered-in-error" | "cannot-be-obtained" => (5, false),
            _ => return Err(format!("`{}` is not a status", excerpt(status))),
        };
        let period = element.effective_period.as_deref();
        let (start, end) = period.map_or((None, None), |period| (period.start.as_deref(), period.end.as_deref()));
        let timing = element.effective_timing.as_ref().and_then(|timing| each(&timing.event).next());
        let effective =
            element.effective_date_time.as_deref().or(element.effective_instant.as_deref()).or(start).or(end);
        let time =
            effective.or(timing.map(|event| &**event)).or(element.issued.as_deref()).or(element.authored.as_deref());
        let items = match element.resource_type.as_deref() {
            Some("Observation") => self.items(element, end.and_then(|end| self.zone.read(end)))?,
            _ => self.answers(element),
        };
        let at = time.and_then(|time| self.zone.read(time));
        let (open_period, specimen) =
            (start.is_some() && end.is_none(), element.specimen.as_ref().and_then(specimen::key_of));
        let (doubts, has_unknown_modifier) = self.cautions(element);
        let issued_early = self.issued_early(element.issued.as_deref(), time, at);
        let mut evidence = Evidence {
            kind,
            id,
            revision: None,
            maturity,
            at,
            open_period,
            specimen,
            doubts,
            has_unknown_modifier,
            issued_early,
            items,
        };
        if !counts {
            evidence.set_aside(Reason::NotFinal, status);
        }
        Ok(evidence)
    }

    /// When a result was issued, where that is before its own `time`, which reads as `at`.
    pub(super) fn issued_early(
        &self,
        issued: Option<&str>,
        time: Option<&str>,
        at: Option<Moment>,
    ) -> Option<Box<Timestamp>> {
        let issued = self.zone.read(issued.filter(|issued| Some(*issued) != time)?)?;
        (Some(issued) < at).then(|| Box::new(issued.latest_instant()))
    }

    fn items(&self, observation: &Element, until: Option<Moment>) -> Result<Items<'r>, String> {
        let concept = observation.code.as_ref().ok_or("it has no code")?;
        if let Some(addendum) = self.addendum(observation) {
            return addendum.map(Items::One);
        }
        let own = self.identify(Test { concept, element: observation, observation });
        let names_term =
            matches!(&own, Ok(meaning) if !matches!(meaning.target, Target::Analytes { .. } | Target::Pair(_)));
        let (mut statement, mut parts, mut unknown) = (Statement::default(), Vec::new(), Vec::new());
        let mut replies = Gathered::new();
        let is_reply = self.take_reply(&mut replies, concept, observation);
        for component in each(&observation.component) {
            let Some(code) = &component.code else { continue };
            if self.take_reply(&mut replies, code, component) {
                continue;
            }
            match self.identify(Test { concept: code, element: component, observation }) {
                Ok(Meaning { target: target @ (Target::Finding(_) | Target::Severity | Target::Grade), .. }) => {
                    self.add_part(&mut statement, target, component);
                }
                Ok(Meaning { target: target @ Target::Score(_), .. }) if names_term => {
                    self.add_part(&mut statement, target, component)
                }
                Err(item @ Item::Unmapped(_)) => {
                    let ours = each(&code.coding).any(|coding| coding.known_system() == Some(System::Finding));
                    statement.reasons.add_if(ours, Reason::UnusedFinding);
                    unknown.extend(self.describes_unknown_codes.then(|| self.described(item, Some(code), component)));
                }
                meaning => parts.push((meaning, component)),
            }
        }
        // A panel's own code, and a measurement that leaves its value to components, add nothing.
        let empty = |own: &Result<Meaning, Item>| {
            matches!(own, Err(Item::Unmapped(_))) || (!names_term && !observation.has_value())
        };
        let own = match own {
            own if replies.is_empty() => (parts.is_empty() || !empty(&own)).then_some(own),
            Ok(measured) if !names_term && !is_reply && observation.has_value() => Some(Ok(measured)),
            Ok(term) if !is_reply && !observation.has_value() && statement.findings.iter().next().is_some() => {
                Some(Ok(term))
            }
            // Over a patient's answers, a term's code is only a heading, and a value may be their composite score.
            _ if statement.is_empty() && (is_reply || !observation.has_value()) => None,
            _ => Some(Err(Item::ungradable(Reason::PatientReported, About::Unknown, BESIDE_REPLIES))),
        };
        let own = own.map(|own| (own, observation));
        // A panel that is marked critical, with no part saying that it is the one.
        if own.is_none()
            && self.is_marked_critical(observation)
            && !parts.iter().any(|(_, part)| self.is_marked_critical(part))
        {
            self.notice(&mut statement.findings, Noticed::MarkedCritical, Answer::Holds(true));
        }
        let mut items = SmallVec::<[Item; 1]>::new();
        for (meaning, element) in own.into_iter().chain(parts) {
            let mut statement = statement.clone();
            statement
                .reasons
                .add_if(meaning.as_ref().is_ok_and(|one| one.known_by == KnownBy::Text), Reason::MatchedByText);
            match meaning {
                Ok(Meaning { target: Target::Pair(pair), .. }) if element.has_value() => {
                    items.extend(self.halves(element, pair.map(|index| &*self.rules.analytes[index]), statement))
                }
                Ok(meaning) => items.push(self.item(meaning, element, statement, until)),
                Err(item) => items.push(self.unknown_term(item, element.code.as_ref(), element, &statement)),
            }
        }
        Ok(items.into_iter().chain(self.self_reports(replies)).chain(unknown).collect())
    }

    fn item(
        &self,
        meaning: Meaning<'r>,
        element: &Element,
        mut statement: Statement,
        until: Option<Moment>,
    ) -> Item<'r> {
        let term = |index: &usize| &self.rules.terms[*index];
        let removed = || Item::ungradable(Reason::NoTermInVersion, About::Unknown, "");
        match meaning.target {
            Target::Analytes { implies, .. } => {
                for (finding, holds) in implies {
                    statement.findings.set(&self.rules.findings[*finding], Answer::Holds(*holds));
                }
                self.measurement(element, &self.rules.analytes_of(meaning.target), statement)
            }
            Target::Pair(_) => Item::ungradable(Reason::NoValue, About::Unknown, "a panel with no value of its own"),
            Target::Term(index) => self.report(term(index), false, element, statement, until),
            Target::Score(index) => self.report(term(index), true, element, statement, until),
            Target::Symptom { present } => {
                let concept = element.value_codeable_concept.as_deref();
                let named = match (concept, &element.value_string) {
                    (Some(concept), _) => self.meaning(concept),
                    (None, Some(text)) => self.meaning_of_text(text),
                    (None, None) => return Item::ungradable(Reason::NoValue, About::Unknown, "it names no symptom"),
                };
                match named {
                    Ok(Meaning { target: Target::Term(index), known_by }) => {
                        statement.reasons.add_if(known_by == KnownBy::Text, Reason::MatchedByText);
                        if !present || (statement.is_empty() && self.is_denied(element)) {
                            statement.assigned = Some(Grade::NONE);
                        }
                        statement.into_item(term(index), until)
                    }
                    Ok(Meaning { target: Target::Removed, .. }) => {
                        self.unknown_term(removed(), concept, element, &statement)
                    }
                    Ok(_) => Item::ungradable(Reason::UnreadableValue, About::Unknown, "its value is not a symptom"),
                    Err(item) => self.unknown_term(item, concept, element, &statement),
                }
            }
            Target::ProItem(_) => Item::ungradable(Reason::PatientReported, About::Unknown, ""),
            Target::Removed => self.unknown_term(removed(), element.code.as_ref(), element, &statement),
            Target::Finding(_) | Target::Severity | Target::Grade => Item::ungradable(
                Reason::UnusedFinding,
                About::Unknown,
                "a finding belongs in a component of its term's Observation",
            ),
        }
    }
}
