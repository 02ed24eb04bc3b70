//! Which limits of normal a result is held against.

use std::collections::BTreeMap;

use rust_decimal::Decimal;

use crate::assess::patient::Patient;
use crate::ctcae::{Analyte, Direction, Interval, Limit, Standing, Truth, Unit, widened};
use crate::intake::{Moment, Range};

/// A site's table of ranges.
#[derive(Debug, Default)]
pub struct SiteRanges {
    /// By the analyte's index, each range with its unit's symbol.
    pub table: BTreeMap<usize, Vec<(String, Range)>>,
    /// The table outranks a result's own range.
    pub first: bool,
}

/// A limit that a range offers.
struct Offer {
    value: Decimal,
    applies: Truth,
    specific: bool,
}

impl SiteRanges {
    pub(super) fn limits(
        &self,
        adult_age: i16,
        own: &[Range],
        analyte: &Analyte,
        unit: &Unit,
        patient: &Patient,
        at: Option<Moment>,
    ) -> [Limit; 2] {
        [Direction::Low, Direction::High].map(|side| {
            let offer = |range: &Range, from: &Unit| {
                let value = from.convert(if side == Direction::Low { range.low } else { range.high }?, unit)?;
                let day = range.population.as_ref().and(at).map(Moment::day);
                let applies = range.applies(&patient.demographics, day, adult_age);
                (applies != Truth::False).then_some(Offer { value, applies, specific: range.population.is_some() })
            };
            // A laboratory that sends one range chose it for this patient. A table's one row for men was not chosen.
            let own = || choose(own.iter().filter_map(|range| offer(range, unit)), true);
            let rows = self.table.get(&analyte.index).into_iter().flatten();
            let site = || choose(rows.clone().filter_map(|(symbol, range)| offer(range, analyte.unit(symbol)?)), false);
            let found = if self.first { better(site(), own) } else { better(own(), site) };
            found.unwrap_or_else(|| {
                let usual = match patient.demographics.born.zip(at).filter(|_| patient.is_under(adult_age, at)) {
                    Some((born, at)) => analyte.usual_for_child(side, unit, born, at.day()),
                    None if side == Direction::Low => unit.usual_low,
                    None => unit.usual_high,
                };
                Limit::Assumed(usual.unwrap_or(unit.plausible))
            })
        })
    }
}

/// The first source, unless it leaves the limit open and the second settles it.
fn better(first: Option<Limit>, second: impl Fn() -> Option<Limit>) -> Option<Limit> {
    match first {
        Some(Limit::Known(_)) => first,
        Some(Limit::Assumed(_)) => second().filter(|limit| matches!(limit, Limit::Known(_))).or(first),
        None => second(),
    }
}

/// The limit of the ranges that fit best. Where several fit as well, it lies somewhere among theirs.
fn choose(offers: impl Iterator<Item = Offer> + Clone, trust_one: bool) -> Option<Limit> {
    let fit = |offer: &Offer| (offer.applies, offer.specific);
    let best = offers.clone().map(|offer| fit(&offer)).max()?;
    let spans = offers.filter(|offer| fit(offer) == best).map(|offer| (Interval::point(offer.value), 1));
    let (span, count) = spans.reduce(|(a, count), (b, _)| (a.hull(&b), count + 1))?;
    if best.0 == Truth::Unknown && count == 1 && !trust_one {
        return None;
    }
    Some(span.as_point().map_or(Limit::Assumed(span), Limit::Known))
}

/// A limit that no range gave, narrowed by what the laboratory calls the value. None where that tells nothing new, or
/// is past belief, as `N` is on a value far outside every laboratory's range.
pub(super) fn narrowed(
    limit: Limit,
    side: Direction,
    standing: Standing,
    value: Interval,
    unit: &Unit,
) -> Option<Limit> {
    /// How many times an adult's limit a child's may be, for a value that is called normal.
    const CHILD: Decimal = Decimal::from_parts(3, 0, 0, false, 0);
    let Limit::Assumed(span) = limit else { return None };
    let told = match (standing, side) {
        (Standing::Low, _) => Interval::compared(">", value.high()?),
        (Standing::High, _) => Interval::compared("<", value.low()?),
        (Standing::Normal, Direction::Low) => Interval::compared("<=", value.low()?),
        (Standing::Normal, Direction::High) => Interval::compared(">=", value.high()?),
    }?;
    let usual = if side == Direction::Low { unit.usual_low } else { unit.usual_high };
    if let Some(usual) = usual.filter(|_| span == unit.plausible && standing == Standing::Normal) {
        told.intersect(&Interval::between(Some(usual.low()? / CHILD), usual.high()?.checked_mul(CHILD))?)?;
    }
    let narrower = span.intersect(&told).or_else(|| widened(span)?.intersect(&told)?.intersect(&unit.plausible))?;
    let was_settled = span.intersect(&told) == Some(span);
    (!was_settled).then_some(Limit::Assumed(narrower))
}
