//! Keeps the set of monitored patients current.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde_json::Value;

use super::{EVIDENCE, Reader};
use crate::audit::{Event, new_correlation};
use crate::fhir::Query;
use crate::intake::{Zone, relative, subject_state};
use crate::service::server::Server;
use crate::service::{Cohort, Error, Result};
use crate::store::{Job, Kind, Trouble};
use crate::text::counted;

/// The setting that names the cohort whose first load is done.
const FIRST_LOAD_OF: &str = "first load of";

/// A ResearchSubject's statuses, in R4 and R5, of someone who is not, or no longer, in the study.
const NOT_ENROLLED: [&str; 10] = [
    "candidate",
    "potential-candidate",
    "screening",
    "ineligible",
    "not-registered",
    "withdrawn",
    "off-study",
    "draft",
    "retired",
    "entered-in-error",
];

/// Whom a cohort names.
#[derive(Default)]
pub struct Members {
    pub patients: BTreeSet<String>,
    /// How many may be patients, but are not named by a reference that we can follow.
    pub unplaced: usize,
    /// The references with a base URL. Behind a proxy, the server's own may not be the one that we know.
    absolute: Vec<String>,
}

impl Members {
    /// Returns the member's reference if it is a Group.
    fn add<'v>(&mut self, member: &'v Value) -> Option<&'v str> {
        let reference = member["reference"].as_str().and_then(relative);
        let is_absolute =
            |whole: &&str| whole.contains("://") && reference.is_some_and(|own| own.starts_with("Patient/"));
        self.absolute.extend(member["reference"].as_str().filter(is_absolute).map(str::to_owned));
        match reference.and_then(|reference| reference.split('/').next()).or(member["type"].as_str()) {
            Some("Patient") if reference.is_some() => self.patients.extend(reference.map(str::to_owned)),
            Some("Group") if reference.is_some() => return reference,
            None | Some("Patient" | "Group") => self.unplaced += 1,
            // A Group may also hold practitioners and devices.
            Some(_) => {}
        }
        None
    }

    pub fn trouble(&self, cohort: &Cohort) -> Option<String> {
        let count = counted(self.unplaced, "member");
        (self.unplaced > 0)
            .then(|| format!("{cohort} has {count} with no reference to a Patient or a Group of this server"))
    }
}

impl Server {
    /// The members of a study, or of a Group and the Groups in it.
    pub async fn members(&self, cohort: &Cohort, zone: &Zone, now: Timestamp) -> Result<Members> {
        let missing = || Error::Other(format!("the server has no {cohort}"));
        let mut members = Members::default();
        match cohort {
            Cohort::All => {}
            Cohort::Group(outermost) => {
                let has_ended = |member: &Value| {
                    let end = member["period"]["end"].as_str().and_then(|end| zone.read(end));
                    member["inactive"] == true || end.is_some_and(|end| end.latest_instant() < now)
                };
                let (mut pending, mut seen) = (vec![outermost.clone()], BTreeSet::from([outermost.clone()]));
                while let Some(reference) = pending.pop() {
                    let group = self.client.read(&reference).await?;
                    let group = group.ok_or_else(|| Error::Other(format!("the server has no {reference}")))?.value();
                    for member in group["member"].as_array().into_iter().flatten().filter(|member| !has_ended(member)) {
                        let inner = members.add(&member["entity"]).map(str::to_owned);
                        pending.extend(inner.filter(|inner| seen.insert(inner.clone())));
                    }
                }
            }
            Cohort::Study(reference) => {
                let subjects = self.client.search(Query::of("ResearchSubject").with("study", reference)).await?;
                let subjects = subjects.iter().map(|found| found.value());
                let own: Vec<_> = subjects
                    .filter(|subject| subject["study"]["reference"].as_str().and_then(relative) == Some(reference))
                    .collect();
                if own.is_empty() && self.client.read(reference).await?.is_none() {
                    return Err(missing());
                }
                let enrolled = own.iter().filter(|subject| {
                    let states = [subject["status"].as_str(), subject_state(subject, zone, now)];
                    !states.iter().flatten().any(|state| NOT_ENROLLED.contains(state))
                });
                for subject in enrolled {
                    let group = members.add(subject.get("individual").unwrap_or(&subject["subject"]));
                    members.unplaced += usize::from(group.is_some());
                }
            }
        }
        Ok(members)
    }
}

impl Reader {
    /// With a Group or a study, the roster only adds details to its members.
    pub async fn monitor_members(&self) -> Result<BTreeSet<String>> {
        let listed = self.roster.get().patients.keys().cloned().collect::<BTreeSet<_>>();
        let members = match &self.settings.cohort {
            None | Some(Cohort::All) => self.tell_of_unplaced(None).await.map(|()| listed)?,
            Some(cohort) => {
                let members = self.server.members(cohort, &self.site.zone, self.clock.now()).await?;
                self.tell_of_unplaced(members.trouble(cohort)).await?;
                self.tell_of_other_servers(&members);
                let members = members.patients;
                let outside = listed.difference(&members).count();
                if outside > 0 && self.journal.is_news(("outside", outside)) {
                    tracing::warn!("{outside} patients of the roster are not in the cohort, and are not monitored");
                }
                members
            }
        };
        let (joined, left) = self.store.monitor(&members, self.settings.cohort != Some(Cohort::All)).await?;
        if joined + left > 0 {
            tracing::info!(joined, left, "the cohort changed");
        }
        if left > 0 && members.is_empty() {
            tracing::warn!("the cohort has no patient left, so nobody is monitored");
        }
        Ok(members)
    }

    fn tell_of_other_servers(&self, members: &Members) {
        let base = format!("{}/", self.server.client.name());
        let count = members.absolute.iter().filter(|reference| !reference.starts_with(&base)).count();
        if count > 0 && self.journal.is_news(("other servers", count)) {
            tracing::warn!(
                "the cohort names {} by another base URL than {base}; the Patient of the same id here is monitored, \
                 which is right only if that URL is this server's too",
                counted(count, "member")
            );
        }
    }

    async fn tell_of_unplaced(&self, trouble: Option<String>) -> Result<()> {
        match trouble {
            Some(detail) if self.store.raise(Trouble::UnplacedMember, "", &detail).await? => {
                tracing::error!("{detail}")
            }
            Some(_) => {}
            None => self.store.clear(Trouble::UnplacedMember, "").await?,
        }
        Ok(())
    }

    pub async fn keep_cohort(&self, job: &Job) -> Result<Timestamp> {
        let cohort = self.settings.cohort.as_ref();
        // A search for a number that fails must not hold up the other patients.
        let matched = self.keep_numbers_matched().await;
        let members = self.monitor_members().await?;
        if !self.is_first_load_done().await? {
            if !self.load_by_export(job, &members).await? && cohort == Some(&Cohort::All) {
                self.discover_everyone().await?;
            }
            self.store.set_for(job, FIRST_LOAD_OF, &self.cohort_name()).await?;
        }
        self.queue_newcomers(&job.correlation).await?;
        self.forget_what_is_past(job).await?;
        matched.map(|()| self.clock.after(self.settings.upkeep_interval))
    }

    fn cohort_name(&self) -> String {
        self.settings.cohort.as_ref().map(Cohort::to_string).unwrap_or_default()
    }

    pub(super) async fn is_first_load_done(&self) -> Result<bool> {
        Ok(self.store.setting(FIRST_LOAD_OF).await? == Some(self.cohort_name()))
    }

    async fn forget_what_is_past(&self, job: &Job) -> Result<()> {
        let long_ago = self.settings.forget_after.map(|kept_for| self.clock.after(-kept_for));
        for patient in self.store.left_before(long_ago).await? {
            self.journal.record(&job.correlation, Event::Forgotten { patient: patient.clone() })?;
            self.store.forget(&patient).await?;
        }
        Ok(self.store.clear_expired().await?)
    }

    async fn queue_newcomers(&self, correlation: &str) -> Result<()> {
        self.store.review(false, correlation).await?;
        self.bells.wake(Kind::Patient, true);
        Ok(())
    }

    /// Finds everyone who has a result. Their histories are then loaded patient by patient, like any cohort's.
    async fn discover_everyone(&self) -> Result<()> {
        let mut known = self.store.monitored().await?;
        for kind in self.polled().into_iter().filter(|kind| EVIDENCE.contains(kind)) {
            let mut scan = self.server.client.scan(Query::of(kind).with("_elements", "subject").updated_since(None));
            while let Some(found) = scan.next().await? {
                let patients = found
                    .iter()
                    .filter_map(|found| found.header.patient.clone())
                    .filter(|patient| relative(patient) == Some(patient));
                let new: BTreeSet<_> = patients.filter(|patient| known.insert(patient.clone())).collect();
                if !new.is_empty() {
                    self.store.monitor(&new, false).await?;
                    self.queue_newcomers(&new_correlation()).await?;
                }
            }
        }
        Ok(())
    }
}
