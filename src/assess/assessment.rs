//! The three steps, taken for one patient.

use jiff::{SignedDuration, Timestamp};

use super::grading::{Course, Dating};
use super::replay::{Audience, Replay};
use super::{Assessment, Assessor, Chart, Episode, Flag, Point, Row, attention, episodes};
use crate::intake::Moment;

impl<'r> Assessor<'r> {
    pub fn assess<'a>(self, chart: &'a Chart<'r>, now: Timestamp) -> Assessment<'a> {
        let patient = self.patient(chart);
        let dating = Dating::new(&self.rules.policy, &patient, &chart.evidence, now);
        let evidence: Vec<_> = chart.evidence.iter().collect();
        let rows = Course::new(self.rules, self.ranges, &patient, dating, &evidence).rows(0);
        let is_merged = !chart.replaced.is_empty();
        Assessment { rules: self.rules, patient, rows, now, is_merged, settled_before: Timestamp::MIN }
    }

    /// Goes through a chart in order of time. A result is news to the audience until it is `max_age` old.
    pub fn replay(self, chart: &Chart<'r>, now: Timestamp, max_age: SignedDuration, audience: &mut impl Audience) {
        let patient = self.patient(chart);
        let dating = Dating::new(&self.rules.policy, &patient, &chart.evidence, now);
        if patient.reference.is_some() {
            Replay::new(self.rules, self.ranges, &patient, dating, &chart.evidence).run(max_age, audience);
        }
    }
}

impl<'a> Assessment<'a> {
    /// The episodes that are to be written, in order of onset.
    pub fn episodes(&self) -> Vec<Episode<'_, 'a>> {
        let mut episodes = episodes::episodes(self.rules, &self.patient, self.course());
        episodes.retain(|episode| episode.resolution.is_none_or(|end| end.point.from >= self.settled_before));
        episodes
    }

    /// One for each term and watch that was or is flagged.
    pub fn flags(&self) -> Vec<Flag<'_, 'a>> {
        let mut flags = attention::flags(self.rules, &attention::concerns(self.course()), self.course(), self.now);
        if let Some(death) = self.patient.demographics.death {
            for flag in &mut flags {
                let last = flag.latest().point.at;
                flag.cleared.get_or_insert(death.at.map_or(last, |died| died.max(last)));
            }
        }
        flags
    }

    /// A result that would be flagged, from so long after the patient's recorded death that one of them is wrong.
    pub fn sign_after_death(&self, flags: &[Flag<'_, 'a>]) -> Option<String> {
        let death = self.patient.demographics.death?;
        let died = death.at.map(Moment::latest_instant).or(death.recorded)?;
        let mut results = flags.iter().flat_map(|flag| &flag.signs).map(|sign| sign.point).filter(Point::is_result);
        // A wrong merge can put a living patient into the record of one who has only just died.
        let slack = if self.is_merged { self.rules.policy.one_draw } else { self.rules.policy.alive_after };
        let late = results.find(|point| point.from.duration_since(died) > slack)?;
        Some(late.row.evidence.reference())
    }

    /// A result that names no patient is part of nobody's course.
    pub(super) fn course(&self) -> &[Row<'a>] {
        if self.patient.reference.is_some() { &self.rows } else { &[] }
    }
}
