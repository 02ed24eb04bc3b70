//! One patient's whole history, graded for a page.

use std::sync::Arc;

use jiff::Timestamp;
use minijinja::value::Serde;
use minijinja::{Value, context};

use super::Screen;
use super::names::Who;
use super::refusal::Refusal;
use crate::assess::{AsOf, Assessment, Assessor, Flag, Row};
use crate::report::{Agenda, Progress, seen_of};
use crate::resources::{Held, Plan};
use crate::service::Error;
use crate::site::Site;
use crate::store::Person;
use crate::text::Lang;
use crate::wording::Wording;

pub struct Case<'s, 'a> {
    pub site: &'a Site,
    /// In the visitor's language.
    pub wording: Wording<'a>,
    pub assessment: &'s Assessment<'a>,
    pub flags: Vec<Flag<'s, 'a>>,
    pub plan: Plan,
    /// Our events and Flags, as the store has them.
    pub held: &'s [Held],
    /// What was entered on this screen, each with its reference, whether or not it was taken back.
    pub entries: Vec<(&'s str, Held)>,
    pub now: Timestamp,
}

impl<'s, 'a> Case<'s, 'a> {
    pub fn agenda(&self) -> Agenda {
        Agenda::of(self.wording, self.assessment, &self.flags, &self.plan, self.now)
    }

    pub fn today(&self) -> AsOf {
        AsOf::new(None, &self.site.zone, self.now)
    }

    /// The row that a form was about, if it is still as the person saw it.
    pub fn row(&self, result: &str, seen: &str) -> Option<&'s Row<'a>> {
        self.assessment.rows.iter().find(|row| row.evidence.is(result) && seen_of(row) == seen)
    }

    /// What heads each of the patient's pages.
    pub fn banner(&self, who: &Who) -> Value {
        let treatment = Progress::of(&self.assessment.patient, self.now);
        context! {
            who => Serde(who),
            regimen => treatment.as_ref().and_then(|treatment| treatment.regimen.clone()),
            progress => treatment.map(|treatment| treatment.on(self.today().day, self.wording)),
            has_died => self.assessment.patient.demographics.death.is_some(),
        }
    }
}

impl Screen {
    pub(super) async fn with_case<T: Send + 'static>(
        self: &Arc<Self>,
        person: &Person,
        lang: Lang,
        then: impl for<'s, 'a> FnOnce(&Case<'s, 'a>) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        self.with_case_and(Vec::new(), person, lang, then).await
    }

    /// As it would be with more Observations, each a reference and its JSON. It is graded off the threads that serve
    /// requests.
    pub(super) async fn with_case_and<T: Send + 'static>(
        self: &Arc<Self>,
        mut more: Vec<(String, String)>,
        person: &Person,
        lang: Lang,
        then: impl for<'s, 'a> FnOnce(&Case<'s, 'a>) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        // However many pages are open, live results keep most of the threads.
        let _turn = self.grading.acquire().await;
        let (mut evidence, held) =
            (self.store.whole_history(person).await?, self.store.held(&person.filed_under).await?);
        evidence.append(&mut more);
        let (screen, person) = (self.clone(), person.clone());
        let work = tokio::task::spawn_blocking(move || {
            let (site, planner, now) = (&*screen.site, &screen.planner, screen.clock.now());
            let chart = site.chart(&person.survivor, &person.records, evidence.iter().map(|(name, json)| (name, json)));
            let roster = planner.roster.get();
            let assessment = Assessor { roster: &roster, ..site.assessor() }.assess(&chart, now);
            let assessment = planner.completed(assessment, &person);
            let flags = assessment.flags();
            let plan = planner.author().plan(&assessment, &flags, &held)?;
            let entries = evidence
                .iter()
                .filter_map(|(reference, json)| Some((reference.as_str(), Held::entry(json)?)))
                .collect();
            let wording = Wording { lang, ..site.wording() };
            Ok(then(&Case { site, wording, assessment: &assessment, flags, plan, held: &held, entries, now }))
        });
        work.await.map_err(|_| Error::Other("grading was interrupted".to_owned()))?
    }
}
