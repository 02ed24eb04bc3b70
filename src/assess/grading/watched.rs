//! The watches that a result sets off.

use super::course::Course;
use super::row::{Hit, Row};
use super::sample::{Sample, Unusable};
use crate::ctcae::{
    Analyte, Answer, Case, Classes, Findings, Interval, Noticed, Purpose, Reason, Reported, Truth, Unit,
};
use crate::intake::{Item, Moment};

impl<'a> Course<'_, 'a> {
    /// `sample` is what became of it, if it is a measurement.
    pub fn hits(&self, row: &Row<'a>, sample: Option<Result<&Sample<'a>, &Unusable<'a>>>) -> Vec<Hit<'a>> {
        let (evidence, item) = (row.evidence, row.item);
        let values = match (item, sample) {
            (_, Some(Ok(sample))) => return self.hits_of(self.case(sample), row.classes),
            (Item::Measurement(one), Some(Err((Reason::ImplausibleValue, _)))) => {
                one.analyte.in_each_unit(one.value).collect()
            }
            (Item::Ungradable(ungradable), _) => ungradable.remains.values.clone(),
            (Item::Unmapped(_), _) => return Vec::new(),
            _ => Vec::new(),
        };
        let mut findings = item.findings().clone();
        if let Some(finding) = self.rules.noticed(Noticed::FlaggedInAnotherUnit)
            && values.into_iter().any(|value| self.would_be_flagged(value, evidence.at))
        {
            findings.set(finding, Answer::Holds(true));
        }
        if let Some(composite) = row.scored().and_then(|scored| scored.composite)
            && let Some(finding) = self.rules.noticed(Noticed::ProCtcaeComposite)
        {
            findings.set(finding, Answer::Number(Interval::point(composite.most.into())));
        }
        let at = evidence.at.filter(|_| !self.dating.is_wrong(evidence)).map(Moment::instant);
        let report =
            row.term.zip(row.grades).map(|(term, grades)| Reported { term: term.index, grade: grades.grade, at });
        self.hits_of(
            Case { report, history: Some(&self.history), ..Case::reported(&findings, self.is_child(evidence.at)) },
            row.classes,
        )
    }

    fn hits_of(&self, case: Case<'_, 'a>, classes: Classes) -> Vec<Hit<'a>> {
        let (case, mut hits) = (Case { purpose: Purpose::Watch, ..case }, Vec::new());
        let all: &'a [_] = &self.rules.watches;
        // A value alone can set off only the watches that look at it.
        let is_value_alone = case.report.is_none() && case.findings.is_empty();
        let by_value =
            case.reading.filter(|_| is_value_alone).map_or(&[][..], |one| self.rules.watches_of(one.analyte));
        let watches = by_value.iter().map(|index| &all[*index]).chain(if is_value_alone { &[] } else { all });
        for watch in watches.filter(|watch| watch.holds_on(classes)) {
            for (criterion, truth) in case.sets_off(watch) {
                let partner = case.partner_of(criterion).and_then(|partner| self.sample_of(partner)).cloned();
                hits.push(Hit { watch, criterion, truth, partner });
            }
        }
        hits
    }

    fn would_be_flagged(&self, value: (&'a Analyte, &'a Unit, Interval), at: Option<Moment>) -> bool {
        let Some(reading) = self.sampler.reading_alone(value, self.patient, at) else { return false };
        let case = Case {
            reading: Some(&reading),
            history: Some(&self.history),
            ..Case::reported(Findings::NONE, self.is_child(at))
        };
        let classes = self.patient.in_force.at(at);
        let by_grade = self.rules.terms_of(reading.analyte).any(|term| {
            let (grades, thresholds) = (case.verdict(term).grades, term.thresholds_on(classes));
            thresholds.flag_from.is_some_and(|from| {
                grades.grade >= from || thresholds.review_from.is_some_and(|from| grades.ceiling >= from)
            })
        });
        by_grade || self.hits_of(case, classes).iter().any(|hit| hit.truth == Truth::True)
    }
}
