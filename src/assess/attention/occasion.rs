//! How a Flag stood when someone looked at it.

use std::collections::BTreeMap;
use std::fmt;

use rust_decimal::Decimal;

use super::{Flag, Sign};
use crate::ctcae::Direction;
use crate::text::digest;

#[derive(Debug)]
pub struct Occasion {
    /// A digest of all that has been news since the Flag was last raised.
    news: String,
    /// How far out each analyte is that keeps it up: the greater, the worse.
    extents: BTreeMap<String, Decimal>,
}

fn extent(sign: &Sign) -> Option<(String, Decimal)> {
    let reading = &sign.point.row.measurement()?.sample.reading;
    let side = match sign.hit {
        Some(hit) => hit.criterion.direction(),
        None => sign.point.row.term?.side(reading.analyte),
    };
    let value = reading.unit.convert(reading.value.high().or(reading.value.low())?, reading.analyte.main_unit())?;
    let value = value.round_dp(4).normalize();
    Some((reading.analyte.key().to_owned(), if side? == Direction::Low { -value } else { value }))
}

impl Flag<'_, '_> {
    pub fn occasion(&self) -> Occasion {
        let news = self.signs.iter().filter(|sign| sign.period == self.latest().period && sign.repeats.is_none());
        let name = |sign: &Sign| format!("{} {:?}", sign.point.row.evidence.reference(), sign.level);
        let mut extents = BTreeMap::new();
        for (analyte, extent) in self.standing().filter_map(extent) {
            extents.entry(analyte).and_modify(|worst: &mut Decimal| *worst = extent.max(*worst)).or_insert(extent);
        }
        Occasion { news: digest([self.raised()].into_iter().chain(news).map(name)), extents }
    }
}

impl Occasion {
    /// As `Display` has written it.
    pub fn read(text: &str) -> Self {
        let mut parts = text.split(';');
        let news = parts.next().unwrap_or_default().to_owned();
        let extent =
            |part: &str| part.split_once('=').and_then(|(key, value)| Some((key.to_owned(), value.parse().ok()?)));
        Self { news, extents: parts.filter_map(extent).collect() }
    }

    pub fn has_the_news_of(&self, other: &Self) -> bool {
        self.news == other.news
    }

    /// Whether someone who saw this has seen all that matters of a later one: no more news, and no worse value.
    pub fn covers(&self, later: &Self) -> bool {
        self.has_the_news_of(later)
            && later.extents.iter().all(|(analyte, extent)| self.extents.get(analyte) >= Some(extent))
    }
}

impl fmt::Display for Occasion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.news)?;
        self.extents.iter().try_for_each(|(analyte, extent)| write!(f, ";{analyte}={extent}"))
    }
}
