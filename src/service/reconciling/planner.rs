//! Works out what a patient's course calls for. It touches neither the store nor a server.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use crate::assess::{Assessment, Assessor, Chart, Excerpt, Flag};
use crate::clock::Clock;
use crate::resources::{Author, Destination, Held, Plan, Tag};
use crate::service::reading::CurrentRoster;
use crate::service::{Cohort, Error, Result};
use crate::site::Site;
use crate::store::{PatientState, Person, Stored};

pub struct Planner {
    pub site: Arc<Site>,
    pub roster: CurrentRoster,
    pub cohort: Option<Cohort>,
    pub destination: Destination,
    /// Those of our types that the destination takes.
    pub writable: Vec<&'static str>,
    /// When this store took the place of one that was lost, if it did.
    pub inherited: Option<Timestamp>,
    /// A result that is older than this alerts nobody.
    pub max_age: SignedDuration,
    /// How long an alert waits for an acknowledgement.
    pub escalate_after: Option<SignedDuration>,
    /// How many results grow old before an excerpt is cut again.
    pub cut_every: usize,
    pub clock: Clock,
}

/// What the store has of a patient, to be graded.
pub(super) struct Course {
    pub state: PatientState,
    pub evidence: Vec<Stored>,
}

/// A course, with what it calls for.
pub(super) struct Planned<'s, 'a> {
    pub assessment: &'s Assessment<'a>,
    pub flags: Vec<Flag<'s, 'a>>,
    pub plan: Plan,
}

impl Planned<'_, '_> {
    /// Whether it retracts an event, or ends a Flag that no recent result cleared. What is left then depends on the
    /// whole history.
    fn takes_something_back(&self) -> bool {
        let is_cleared = |held: &Held| {
            let own = self.flags.iter().find(|flag| held.tag(Tag::Term) == Some(&flag.concern.key()));
            own.and_then(|flag| flag.cleared).is_some_and(|cleared| cleared.instant() >= self.assessment.settled_before)
        };
        let mut resources = self.plan.changes.iter().map(|change| &change.resource);
        resources.any(|one| one.is_retracted() || (one.state() == "inactive" && !is_cleared(one)))
    }
}

/// What a plan was made from.
pub(super) struct Sources<'g, 'a> {
    pub course: &'g Course,
    pub assessor: Assessor<'a>,
    pub chart: &'a Chart<'a>,
    pub excerpt: Option<Excerpt>,
}

impl Planner {
    pub fn author(&self) -> Author<'_> {
        self.site.author(&self.destination)
    }

    /// Assesses and plans off the threads that serve requests. It gives no answer where the course is an excerpt that
    /// no longer holds.
    pub(super) async fn with_plan<T: Send + 'static>(
        self: &Arc<Self>,
        course: Course,
        then: impl for<'s, 'a> FnOnce(&Self, Planned<'s, 'a>, Sources<'s, 'a>) -> T + Send + 'static,
    ) -> Result<Option<(PatientState, T)>> {
        let planner = self.clone();
        let work = tokio::task::spawn_blocking(move || {
            let answer = planner.plan_course(&course, then)?;
            Ok(answer.map(|answer| (course.state, answer)))
        });
        work.await.map_err(|_| Error::Other("grading was interrupted".to_owned()))?
    }

    fn plan_course<T>(
        &self,
        course: &Course,
        then: impl for<'s, 'a> FnOnce(&Self, Planned<'s, 'a>, Sources<'s, 'a>) -> T,
    ) -> Result<Option<T>> {
        let (person, roster) = (&course.state.person, self.roster.get());
        let resources = course.evidence.iter().map(|one| (&one.reference, &one.body));
        let chart = self.site.chart(&person.survivor, &person.records, resources);
        let assessor = Assessor { roster: &roster, ..self.site.assessor() };
        let assessed = match &course.state.excerpt {
            None => Some((self.completed(assessor.assess(&chart, self.clock.now()), person), None)),
            Some(stored) => self
                .assess_excerpt(assessor, &chart, course, stored)
                .map(|(assessment, excerpt)| (assessment, Some(excerpt))),
        };
        let Some((assessment, excerpt)) = assessed else { return Ok(None) };
        let planned = self.plan(&assessment, &course.state.held)?;
        if excerpt.is_some() && planned.takes_something_back() {
            return Ok(None);
        }
        Ok(Some(then(self, planned, Sources { course, assessor, chart: &chart, excerpt })))
    }

    /// With what only the service knows of the patient.
    pub fn completed<'a>(&self, mut assessment: Assessment<'a>, person: &Person) -> Assessment<'a> {
        assessment.patient.filed_under = Some(person.filed_under.clone());
        if let Some(Cohort::Study(study)) = &self.cohort {
            for line in &mut assessment.patient.lines {
                line.study.get_or_insert_with(|| study.clone());
            }
        }
        assessment
    }

    pub(super) fn plan<'s, 'a>(&self, assessment: &'s Assessment<'a>, held: &[Held]) -> Result<Planned<'s, 'a>> {
        let flags = assessment.flags();
        let mut plan = self.author().plan(assessment, &flags, held)?;
        plan.changes.retain(|change| self.writable.contains(&change.resource.kind()));
        Ok(Planned { assessment, flags, plan })
    }
}
