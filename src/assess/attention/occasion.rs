//! How a Flag stood when someone looked at it.

use std::collections::BTreeMap;
use std::fmt;

use jiff::SignedDuration;
use rust_decimal::Decimal;

use super::{Flag, Sign};
use crate::clock::later;
use crate::text::digest;

/// How long a worse value that has passed still waits to be seen. An excerpt has every result for longer than this.
const PEAK_LASTS: SignedDuration = SignedDuration::from_hours(48);

#[derive(Debug)]
pub struct Occasion {
    /// A digest of all that has been news since the Flag was last raised.
    news: String,
    /// How far out each analyte that keeps it up has lately been: the greater, the worse.
    extents: BTreeMap<String, Decimal>,
}

/// The worst of each analyte.
fn extents<'f, 's: 'f, 'a: 's>(signs: impl Iterator<Item = &'f Sign<'s, 'a>>) -> BTreeMap<String, Decimal> {
    let mut extents = BTreeMap::new();
    for (analyte, extent) in signs.filter_map(Sign::extent) {
        extents
            .entry(analyte.to_owned())
            .and_modify(|worst: &mut Decimal| *worst = extent.max(*worst))
            .or_insert(extent);
    }
    extents
}

impl<'s, 'a> Flag<'s, 'a> {
    /// For each analyte, the recent value that was worse than those that keep the Flag up.
    pub fn peaks(&self) -> Vec<&Sign<'s, 'a>> {
        let (since, period) = (later(self.now, -PEAK_LASTS), self.latest().period);
        let recent = self.signs.iter().filter(|sign| sign.period == period && sign.point.from >= since);
        let (standing, mut peaks) = (extents(self.standing()), extents(recent.clone()));
        peaks.retain(|analyte, peak| standing.get(analyte).is_some_and(|own| own < peak));
        let mut take_peak =
            |(analyte, extent): (&str, _)| peaks.get(analyte) == Some(&extent) && peaks.remove(analyte).is_some();
        recent.filter(|sign| sign.extent().is_some_and(&mut take_peak)).collect()
    }

    pub fn occasion(&self) -> Occasion {
        let news = self.signs.iter().filter(|sign| sign.period == self.latest().period && sign.repeats.is_none());
        let name = |sign: &Sign| format!("{} {:?}", sign.point.row.evidence.reference(), sign.level);
        let extents = extents(self.standing().chain(self.peaks()));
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
