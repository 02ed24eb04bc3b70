//! From measurements to the readings that are graded: corrected, derived, and with their limits.

use rust_decimal::Decimal;

use super::dating::Dating;
use super::draws::{Draws, Source};
use super::limits::{SiteRanges, narrowed};
use super::percentiles::{Heights, percentiles};
use crate::assess::patient::Patient;
use crate::ctcae::{Analyte, Direction, Gives, Interval, Reading, Reason, Reasons, Rules, Trust, Unit};
use crate::intake::{Evidence, Measurement, Moment, Range};
use crate::memo::{Memo, address};

/// A reading, with where it came from.
#[derive(Clone, Debug)]
pub struct Sample<'a> {
    pub reading: Reading<'a>,
    pub evidence: &'a Evidence<'a>,
    pub measurement: &'a Measurement<'a>,
    /// The other results from which its value or its percentiles were computed.
    pub inputs: Vec<Source<'a>>,
    pub reasons: Reasons,
}

impl Sample<'_> {
    /// The value that was graded, as people should see it.
    pub fn value(&self) -> Interval {
        if self.reasons.contains(Reason::DerivedValue) { self.reading.value.rounded() } else { self.measurement.value }
    }
}

/// Why a measurement gives no reading, and the other analyte that this concerns.
pub type Unusable<'a> = (Reason, Option<&'a Analyte>);

type ByHeight<'a> = (Vec<(u8, Interval)>, Vec<Source<'a>>);

/// A value on its way to being a reading.
struct Draft<'a> {
    analyte: &'a Analyte,
    unit: &'a Unit,
    value: Interval,
    ranges: &'a [Range],
    inputs: Vec<Source<'a>>,
    reasons: Reasons,
}

/// Makes samples from a patient's measurements.
pub struct Sampler<'a> {
    rules: &'a Rules,
    ranges: &'a SiteRanges,
    dating: Dating,
    draws: Draws<'a>,
    heights: Heights<'a>,
    /// What the twins of a draw agree on, by the addresses of the first of them and of the unit.
    spans: Memo<(usize, usize), Option<Interval>>,
    /// For each analyte, the others that can give it, best first.
    givers: Vec<Vec<(&'a Analyte, &'a Gives)>>,
}

impl<'a> Sampler<'a> {
    pub fn new(
        rules: &'a Rules,
        ranges: &'a SiteRanges,
        patient: &Patient,
        dating: Dating,
        evidence: &[&'a Evidence<'a>],
    ) -> Self {
        let (analytes, draws) = (&rules.analytes, Draws::new(rules, evidence));
        let mut givers = vec![Vec::new(); analytes.len()];
        for (analyte, gives) in analytes.iter().filter_map(|analyte| Some((&**analyte, analyte.gives.as_ref()?))) {
            givers[gives.analyte].push((analyte, gives));
        }
        let heights = Heights::new(&draws, rules, patient, dating);
        Self { rules, ranges, dating, draws, heights, spans: Memo::default(), givers }
    }

    pub fn sample(
        &self,
        (evidence, measurement): Source<'a>,
        patient: &Patient,
        source: usize,
    ) -> Result<Sample<'a>, Unusable<'a>> {
        let Measurement { analyte, unit, ref ranges, reasons, .. } = *measurement;
        let value = value_in(measurement, unit)?;
        let mut draft = Draft { analyte, unit, value, ranges, inputs: Vec::new(), reasons };
        match &analyte.gives {
            Some(gives) => self.give(&mut draft, gives, evidence)?,
            None => self.keep(&mut draft, evidence)?,
        }
        let Draft { analyte, unit, value, ranges, mut inputs, mut reasons } = draft;
        let [mut low, mut high] =
            self.ranges.limits(self.rules.policy.adult_age, ranges, analyte, unit, patient, evidence.at);
        // A flag on a percentage says nothing of the count.
        let is_percentage = measurement.analyte.gives.as_ref().is_some_and(|gives| gives.percent_of.is_some());
        if let Some(standing) = measurement.standing.filter(|_| !is_percentage) {
            for (limit, side, usual) in
                [(&mut low, Direction::Low, unit.usual_low), (&mut high, Direction::High, unit.usual_high)]
            {
                let Some(narrower) = narrowed(*limit, side, standing, measurement.value, unit) else { continue };
                *limit = narrower;
                // Where there are no usual limits, no criterion goes by this one.
                reasons.add_if(usual.is_some(), Reason::LimitFromFlag);
            }
        }
        let at = evidence.at.filter(|_| !self.dating.is_wrong(evidence)).map(Moment::instant);
        let trust = match self.rules.remarks.bias(evidence.doubts, measurement.analyte.index) {
            Some((_, direction)) => Trust::Biased(direction),
            None if evidence.has_unknown_modifier => Trust::Qualified,
            None => Trust::Sound,
        };
        let (percentiles, heights) = self.percentiles(analyte, unit, patient, evidence.at).unwrap_or_default();
        inputs.extend(heights);
        let is_adolescent = self.is_adolescent(patient, evidence.at);
        let reading = Reading { analyte, unit, value, low, high, percentiles, is_adolescent, at, trust, source };
        Ok(Sample { reading, evidence, measurement, inputs, reasons })
    }

    /// A child's percentiles, with the heights that they go by.
    fn percentiles(
        &self,
        analyte: &Analyte,
        unit: &Unit,
        patient: &Patient,
        at: Option<Moment>,
    ) -> Option<ByHeight<'a>> {
        let table = analyte.percentiles.as_ref().filter(|_| patient.is_under(self.rules.policy.adult_age, at))?;
        let heights = self.heights.serving(at?, table.by, &self.rules.policy).to_vec();
        let found = percentiles(analyte, unit, patient, at?, &heights)?;
        (!found.is_empty()).then_some((found, heights))
    }

    fn is_adolescent(&self, patient: &Patient, at: Option<Moment>) -> bool {
        let policy = &self.rules.policy;
        patient.is_under(policy.adult_age, at) && !patient.is_under(policy.adolescent_age, at)
    }

    /// What a value would be graded as, with no range and no correction.
    pub fn reading_alone(
        &self,
        (analyte, unit, value): (&'a Analyte, &'a Unit, Interval),
        patient: &Patient,
        at: Option<Moment>,
    ) -> Option<Reading<'a>> {
        let analyte = self.rules.graded_as(analyte);
        let unit = analyte.unit(&unit.symbol)?;
        let [low, high] = self.ranges.limits(self.rules.policy.adult_age, &[], analyte, unit, patient, at);
        Some(Reading {
            analyte,
            unit,
            value,
            low,
            high,
            percentiles: self.percentiles(analyte, unit, patient, at).unwrap_or_default().0,
            is_adolescent: self.is_adolescent(patient, at),
            at: at.map(Moment::instant),
            trust: Trust::Sound,
            source: usize::MAX,
        })
    }

    /// Whether a part is so far above the whole of the same draw that it cannot be right.
    fn exceeds_whole(&self, draft: &Draft, evidence: &Evidence) -> bool {
        let Some((_, whole)) = draft.analyte.at_most.and_then(|whole| self.draws.same_draw(evidence, whole)) else {
            return false;
        };
        let whole = whole.analyte.unit(&draft.unit.symbol).and_then(|unit| value_in(whole, unit).ok()?.high());
        whole
            .zip(draft.value.low())
            .is_some_and(|(whole, part)| !whole.is_zero() && part > whole.saturating_mul(Decimal::TWO))
    }

    /// A measurement of an analyte that is graded as itself.
    fn keep(&self, draft: &mut Draft<'a>, evidence: &Evidence) -> Result<(), Unusable<'a>> {
        let rules = self.rules;
        let mut replacements = self.givers[draft.analyte.index].iter().filter(|(_, gives)| gives.instead);
        if let Some((other, _)) = replacements.find(|(other, _)| self.draws.same_draw(evidence, other.index).is_some())
        {
            return Err((Reason::PartOfAnotherResult, Some(other)));
        }
        if self.exceeds_whole(draft, evidence) {
            return Err((Reason::ImplausibleValue, None));
        }
        if rules.terms_of(draft.analyte).next().is_none() {
            let adds_to = self.givers.iter().flatten().filter(|(_, gives)| gives.plus == Some(draft.analyte.index));
            return match adds_to
                .map(|(other, _)| (*other, self.draws.same_draw(evidence, other.index).is_some()))
                .max_by_key(|(_, found)| *found)
            {
                Some((other, true)) => Err((Reason::PartOfAnotherResult, Some(other))),
                Some((other, false)) => Err((Reason::NoPartner, Some(other))),
                // No term grades it in this version, but a watch may want it.
                None => Ok(()),
            };
        }
        let Some(correction) = &draft.analyte.correction else { return Ok(()) };
        let Some(partner) =
            self.draws.same_draw(evidence, correction.by).or_else(|| self.draws.nearest(evidence, correction.by))
        else {
            draft.reasons |= Reason::UncorrectedCalcium;
            return Ok(());
        };
        let shortfall = self
            .agreed_value(partner, partner.1.analyte.main_unit(), &mut draft.reasons)?
            .negated()
            .map(|value| value.saturating_add(correction.below));
        let added = shortfall.map(|shortfall| {
            let added = shortfall.max(Decimal::ZERO).saturating_mul(correction.factor);
            draft.analyte.main_unit().convert_difference(added, draft.unit).unwrap_or_default()
        });
        if added.as_point() != Some(Decimal::ZERO) {
            draft.value = draft.value.combine(&added, Decimal::saturating_add);
            draft.reasons |= Reason::DerivedValue;
            draft.inputs.push(partner);
        }
        Ok(())
    }

    /// A measurement that stands in for another analyte's, such as a percentage for a count.
    fn give(&self, draft: &mut Draft<'a>, gives: &Gives, evidence: &Evidence) -> Result<(), Unusable<'a>> {
        let analytes = &self.rules.analytes;
        let (own, target) = (draft.analyte, &*analytes[gives.analyte]);
        let unit_of_target = |unit: &Unit| target.unit(&unit.symbol).ok_or((Reason::UnknownUnit, Some(target)));
        draft.analyte = target;
        if gives.instead {
            draft.unit = unit_of_target(draft.unit)?;
            return Ok(());
        }
        let better = self.givers[target.index].iter().map(|(other, _)| *other).take_while(|other| *other != own);
        // Another specimen's count must not hide this one's, though a date alone gives both one instant.
        let elsewhere = |other: &Evidence| evidence.specimen.zip(other.specimen).is_some_and(|(own, its)| own != its);
        let covers =
            |other: &&Analyte| self.draws.same_draw(evidence, other.index).is_some_and(|found| !elsewhere(found.0));
        if let Some(other) = [target].into_iter().chain(better).find(covers) {
            return Err((Reason::PartOfAnotherResult, Some(other)));
        }
        if gives.percent_of.is_some() {
            // It may have come as a fraction of 1.
            draft.value =
                draft.unit.convert_interval(&draft.value, own.main_unit()).ok_or((Reason::UnknownUnit, None))?;
            draft.unit = own.main_unit();
            // A percentage's range says nothing of the count.
            draft.ranges = &[];
        }
        draft.reasons |= Reason::DerivedValue;
        if let Some(extra) = gives.plus.and_then(|plus| self.draws.same_draw(evidence, plus)) {
            let unit = extra.1.analyte.unit(&draft.unit.symbol).ok_or((Reason::UnknownUnit, Some(extra.1.analyte)))?;
            let most = draft.unit.plausible.high().unwrap_or(Decimal::MAX);
            draft.value = draft.value.combine(&value_in(extra.1, unit)?, |a, b| a.saturating_add(b).min(most));
            draft.inputs.push(extra);
        }
        if let Some(whole) = gives.percent_of {
            let likely = || self.draws.likely_same_draw(evidence, whole, self.rules.policy.one_draw);
            let found = self.draws.same_draw(evidence, whole).or_else(likely);
            let whole = found.ok_or((Reason::NoPartner, Some(&*analytes[whole])))?;
            let count = self.agreed_value(whole, whole.1.unit, &mut draft.reasons)?;
            draft.value =
                draft.value.combine(&count, |percent, count| percent.saturating_mul(count) / Decimal::ONE_HUNDRED);
            draft.unit = whole.1.unit;
            draft.inputs.push(whole);
        }
        draft.unit = unit_of_target(draft.unit)?;
        Ok(())
    }

    /// A second measurement's value. Where its draw was measured twice, it lies somewhere between the two.
    fn agreed_value(
        &self,
        (evidence, measurement): Source<'a>,
        unit: &Unit,
        reasons: &mut Reasons,
    ) -> Result<Interval, Unusable<'a>> {
        let own = value_in(measurement, unit)?;
        let twins = self.draws.twins((evidence, measurement));
        let hull = || twins.iter().filter_map(|(_, twin)| value_in(twin, unit).ok()).reduce(|a, b| a.hull(&b));
        let span = match twins {
            [first, _, ..] => self.spans.get((address(first), address(unit)), hull).unwrap_or(own),
            _ => own,
        };
        reasons.add_if(span != own, Reason::ConflictingEvidence);
        Ok(span)
    }
}

/// The part of a measurement's value that is possible, in one of its analyte's units.
fn value_in<'a>(measurement: &Measurement, unit: &Unit) -> Result<Interval, Unusable<'a>> {
    let possible = measurement.unit.possible(&measurement.value);
    possible.and_then(|value| measurement.unit.convert_interval(&value, unit)).ok_or((Reason::ImplausibleValue, None))
}
