//! A watch's criteria against what is known.

use super::Case;
use crate::ctcae::{Criterion, Reason, Truth, Watch};

impl<'r> Case<'_, 'r> {
    /// The criteria that are met, or may be because a value is in doubt. What nobody measured or reported meets none.
    pub fn sets_off(&self, watch: &'r Watch) -> impl Iterator<Item = (&'r Criterion, Truth)> {
        let unasked = [Reason::NoPartner, Reason::NeedsClinicalFinding, Reason::UnprovenDuration];
        watch.criteria.iter().filter_map(move |criterion| {
            let judged = self.standings().filter_map(|standing| self.judge_clauses(criterion, standing));
            let judgement = judged.max_by_key(|judgement| judgement.truth)?;
            unasked.iter().all(|reason| !judgement.reasons.contains(*reason)).then_some((criterion, judgement.truth))
        })
    }

    /// Whether the reading's own value is on the safe side of all that a watch asks of its analyte.
    pub fn is_clear_of(&self, watch: &Watch) -> bool {
        let Some(reading) = self.reading else { return false };
        let on_it = |criterion: &&Criterion| {
            criterion.analyte.as_deref() == Some(reading.analyte)
                && self.standings().any(|standing| self.applies(criterion, standing))
        };
        let fails =
            |criterion: &Criterion| criterion.comparisons().any(|one| self.compare(one, reading).truth == Truth::False);
        watch.criteria.iter().filter(on_it).all(fails)
    }
}
