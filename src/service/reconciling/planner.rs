//! Works out what a patient's course calls for. It touches neither the store nor a server.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use crate::assess::{Assessment, Assessor, Flag};
use crate::clock::Clock;
use crate::resources::{Author, Destination, Held, Plan};
use crate::service::reading::CurrentRoster;
use crate::service::{Cohort, Error, Result};
use crate::site::Site;
use crate::store::Person;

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
    pub clock: Clock,
}

/// A course, with what it calls for.
pub(super) struct Planned<'s, 'a> {
    pub assessment: &'s Assessment<'a>,
    pub flags: Vec<Flag<'s, 'a>>,
    pub plan: Plan,
}

impl Planner {
    pub(super) fn author(&self) -> Author<'_> {
        self.site.author(&self.destination)
    }

    /// Assesses a patient and plans against `held`, off the threads that serve requests.
    pub(super) async fn with_plan<T: Send + 'static>(
        self: &Arc<Self>,
        person: &Person,
        evidence: Vec<(String, String)>,
        held: Vec<Held>,
        then: impl FnOnce(&Self, Planned) -> T + Send + 'static,
    ) -> Result<T> {
        let (planner, person) = (self.clone(), person.clone());
        let work = tokio::task::spawn_blocking(move || {
            let chart = planner.site.chart(&person.survivor, &person.records, &evidence);
            let roster = planner.roster.get();
            let mut assessment =
                Assessor { roster: &roster, ..planner.site.assessor() }.assess(&chart, planner.clock.now());
            assessment.patient.filed_under = Some(person.filed_under);
            if let Some(Cohort::Study(study)) = &planner.cohort {
                assessment.patient.study.get_or_insert_with(|| study.clone());
            }
            let flags = assessment.flags();
            let mut plan = planner.author().plan(&assessment, &flags, &held)?;
            plan.changes.retain(|change| planner.writable.contains(&change.resource.kind()));
            Ok(then(&planner, Planned { assessment: &assessment, flags, plan }))
        });
        work.await.map_err(|_| Error::Other("grading was interrupted".to_owned()))?
    }
}
