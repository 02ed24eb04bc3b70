//! Cuts and uses excerpts, so that a live result costs the same however long the history is.

use std::collections::BTreeSet;

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::memory::{Fingerprints, Memory};
use super::planner::{Course, Planned, Planner, Sources};
use crate::assess::{Assessment, Assessor, Chart, Cut, Excerpt, Shown};
use crate::resources::Raised;
use crate::store::{NewExcerpt, Part};
use crate::text::digest;

/// A history is graded whole until it is this many times as long as what a cut saves.
const FIRST_CUT: usize = 4;
const AFTER_FAILURE: SignedDuration = SignedDuration::from_hours(1);

#[derive(Deserialize, Serialize)]
struct Body {
    /// A digest of all else that it was cut by.
    basis: String,
    excerpt: Excerpt,
}

impl Planner {
    fn basis(&self, assessment: &Assessment) -> String {
        digest([env!("CARGO_PKG_VERSION"), &self.site.digest, &format!("{:?} {}", assessment.patient, self.max_age)])
    }

    /// None if it no longer holds.
    pub(super) fn assess_excerpt<'a>(
        &self,
        assessor: Assessor<'a>,
        chart: &'a Chart<'a>,
        course: &Course,
        stored: &str,
    ) -> Option<(Assessment<'a>, Excerpt)> {
        let Body { basis, excerpt } = serde_json::from_str(stored).ok()?;
        let open =
            course.evidence.iter().filter(|one| one.part == Part::Open).map(|one| one.reference.as_str()).collect();
        let assessment =
            self.completed(assessor.assess_excerpt(chart, &excerpt, &open, self.clock.now())?, &course.state.person);
        (self.basis(&assessment) == basis).then_some((assessment, excerpt))
    }

    pub(super) fn is_worth_cutting(&self, sources: &Sources) -> bool {
        let least = self.cut_every * if sources.excerpt.is_some() { 1 } else { FIRST_CUT };
        sources.course.state.person.records.len() == 1
            && sources.chart.demographics.death.is_none()
            && sources.assessor.grown_old(sources.chart, sources.excerpt.as_ref(), self.clock.now()) >= least
    }

    /// A new excerpt, if one is due and all that it leaves out has been audited, alerted and written.
    pub(super) fn cut_if_due<'a>(
        &self,
        planned: &Planned<'_, 'a>,
        sources: &Sources<'_, 'a>,
        memory: &mut Memory,
        audited: &Fingerprints,
    ) -> Option<NewExcerpt> {
        let (state, now) = (&sources.course.state, self.clock.now());
        let is_settled = state.trusted && state.loaded.is_some() && planned.plan.changes.is_empty();
        let failed_lately = memory.uncut_at.is_some_and(|at| now.duration_since(at).abs() < AFTER_FAILURE);
        if !is_settled || failed_lately || !self.is_worth_cutting(sources) {
            return None;
        }
        let new = self.cut(planned, sources, Memory { audited: audited.clone(), uncut_at: None, ..memory.clone() });
        memory.uncut_at = new.is_none().then_some(now);
        new
    }

    fn cut<'a>(&self, whole: &Planned<'_, 'a>, sources: &Sources<'_, 'a>, mut memory: Memory) -> Option<NewExcerpt> {
        let Sources { course, assessor, chart, .. } = sources;
        let told: Vec<_> = memory.raised.iter().map(Raised::told).collect();
        let cut = assessor.cut(chart, whole.assessment, &told)?;
        let past: BTreeSet<_> = whole.plan.events_over_by(cut.assessment.settled_before).map(str::to_owned).collect();
        let held: Vec<_> = course.state.held.iter().filter(|held| !past.contains(&held.reference())).cloned().collect();
        let planned = self.plan(&cut.assessment, &held).ok()?;
        let shown = Shown::by(&planned.flags);
        let raised = memory.raised.extract_if(.., |one| !shown.bears_out(&one.told())).collect();

        // The last check: graded from the excerpt, the patient calls for nothing, and has the same agenda.
        let agenda = memory.agenda;
        let trial = self.conclude(&planned, memory, true);
        if trial.has_changes || trial.memory.agenda != agenda || !trial.alerts.is_empty() || !trial.lines.is_empty() {
            return None;
        }
        let audited = Fingerprints(&trial.memory.audited.0 - &trial.audited.0);
        Some(NewExcerpt {
            parts: changed_parts(course, chart, &cut)?,
            body: json!(Body { basis: self.basis(whole.assessment), excerpt: cut.excerpt.clone() }).to_string(),
            past,
            memory: Memory { audited: trial.audited, is_split: true, ..trial.memory }.to_string(),
            archive: Memory { audited, raised, ..Memory::default() }.to_string(),
        })
    }
}

/// None if some evidence is no resource of its own, as a contained one is not.
fn changed_parts(course: &Course, chart: &Chart, cut: &Cut) -> Option<Vec<(String, Part)>> {
    let mut evidence: BTreeSet<_> = chart.evidence.iter().map(|one| one.reference()).collect();
    let mut parts = Vec::new();
    for stored in &course.evidence {
        let is_evidence = evidence.remove(&stored.reference);
        let part = match &stored.reference {
            reference if cut.open.contains(reference) => Part::Open,
            // A Patient, a Specimen or a treatment may bear on any result.
            reference if cut.fixed.contains(reference) || !is_evidence => Part::Fixed,
            _ => Part::LeftOut,
        };
        parts.extend((part != stored.part).then(|| (stored.reference.clone(), part)));
    }
    evidence.is_empty().then_some(parts)
}
