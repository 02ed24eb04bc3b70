//! The two limits that a reference range states, as bounds or as text.

use rust_decimal::Decimal;
use smallvec::{SmallVec, smallvec};

use super::Sex;
use super::json::ReferenceRange;
use super::value::Number;
use crate::ctcae::{Analyte, Interval, Measure, Unit, Unreadable};

/// In bytes. A longer text is prose.
const LONGEST_TEXT: usize = 200;
const BRACKETS: [char; 6] = ['(', ')', '[', ']', '（', '）'];

pub struct Limits<'a> {
    low: Option<Number<'a>>,
    high: Option<Number<'a>>,
    /// Where the text gives a range for each.
    pub sex: Option<Sex>,
}

impl Limits<'_> {
    pub fn numbers(&self) -> impl Iterator<Item = &Number<'_>> {
        self.low.iter().chain(&self.high)
    }

    /// The lower and the upper limit, each as `convert` gives it.
    pub fn each(&self, convert: impl Fn(&Number, Decimal) -> Option<Decimal>) -> [Option<Decimal>; 2] {
        [
            self.low.as_ref().and_then(|low| convert(low, low.value.low()?)),
            self.high.as_ref().and_then(|high| convert(high, high.value.high().filter(|high| !is_all_nines(*high))?)),
        ]
    }

    /// Some systems send 0 to 0, or 0 to 999, for no range.
    pub fn is_placeholder(&self) -> bool {
        self.each(|_, value| Some(value)).into_iter().flatten().all(|limit| limit.is_zero())
    }

    /// A limit without a unit is in the other limit's, else in the value's.
    pub fn in_unit(&self, analyte: &Analyte, unit: &Unit) -> [Option<Decimal>; 2] {
        self.each(|limit, value| {
            let from = match limit.spellings().next() {
                Some(_) => limit.unit_of(analyte)?,
                None => self.numbers().find_map(|other| other.unit_of(analyte)).unwrap_or(unit),
            };
            from.convert(value, unit)
        })
    }
}

impl ReferenceRange<'_> {
    /// Its bounds, else what its text can mean.
    pub(super) fn limits(&self) -> SmallVec<[Limits<'_>; 1]> {
        let [low, high] = [&self.low, &self.high].map(|bound| bound.as_ref().and_then(|bound| bound.number().ok()));
        if low.is_some() || high.is_some() {
            return smallvec![Limits { low, high, sex: None }];
        }
        let text = self.text.as_deref().filter(|text| text.len() <= LONGEST_TEXT).unwrap_or_default();
        let mut all = SmallVec::new();
        for (sex, part) in by_sex(without_label(text)) {
            // Of the two readings of `4,000-11,000`, one is absurd, and is dropped later.
            let readings = match Measure::parse(part.trim_matches(BRACKETS)) {
                Err(Unreadable::AmbiguousComma) => vec![part.replace([',', '，'], ""), part.replace([',', '，'], ".")],
                _ => vec![part.to_owned()],
            };
            all.extend(readings.iter().filter_map(|text| from_text(text)).map(|limits| Limits { sex, ..limits }));
        }
        all
    }
}

/// 999 and up, which stands for no upper limit.
fn is_all_nines(limit: Decimal) -> bool {
    limit >= Decimal::from(999) && limit.normalize().to_string().bytes().all(|digit| matches!(digit, b'9' | b'.'))
}

pub(super) fn says_normal(word: &str) -> bool {
    ["normal", "ref", "基準", "正常"].iter().any(|start| word.trim().to_lowercase().starts_with(start))
}

/// `Normal: 7-40` as `7-40`.
fn without_label(text: &str) -> &str {
    let (label, rest) = text.split_once([':', '：']).unwrap_or_default();
    if says_normal(label) && !label.contains(char::is_numeric) { rest } else { text }
}

/// `M: 13-17, F: 12-15` as its two parts; any other text whole.
fn by_sex(text: &str) -> Vec<(Option<Sex>, &str)> {
    let (mut labels, mut start) = (Vec::new(), 0);
    for piece in text.split_inclusive(|letter: char| !letter.is_alphabetic()) {
        let word = piece.trim_end_matches(|letter: char| !letter.is_alphabetic());
        labels.extend(Sex::parse(word).map(|sex| (sex, start, start + word.len())));
        start += piece.len();
    }
    let trimmed =
        |part: std::ops::Range<usize>| text[part].trim_matches([' ', ':', '：', ',', ';', '/', '、', '\n', '\r', '　']);
    if labels.first().is_none_or(|(_, start, _)| !trimmed(0..*start).is_empty()) {
        return vec![(None, text)];
    }
    let ends = labels.iter().skip(1).map(|(_, start, _)| *start).chain([text.len()]);
    labels.iter().zip(ends).map(|((sex, _, from), end)| (Some(*sex), trimmed(*from..end))).collect()
}

fn from_text(text: &str) -> Option<Limits<'static>> {
    let text = text.trim().trim_matches(BRACKETS).trim();
    let whole = super::value::from_text(text).ok();
    let is_bounded = |value: Interval| value.low().is_some() && value.high().is_some();
    let (low, high) = match whole {
        // A bare number does not say which limit it is.
        Some(range) if is_bounded(range.value) && range.value.as_point().is_none() => {
            (Some(range.clone()), Some(range))
        }
        bound => halves(text)
            .or_else(|| bound.filter(|bound| !is_bounded(bound.value)).map(|b| (Some(b.clone()), Some(b))))?,
    };
    Some(Limits { low, high, sex: None })
}

/// Two limits that each have a unit or a comparator, as in `7 U/L - 40 U/L`; or one, as in `60-`.
fn halves(text: &str) -> Option<(Option<Number<'static>>, Option<Number<'static>>)> {
    let half = |text: &str| match text.trim() {
        "" => Some(None),
        text => super::value::from_text(text)
            .ok()
            .filter(|half| half.value.as_point().is_some() || half.value.low().is_none() || half.value.high().is_none())
            .map(Some),
    };
    let mut joints =
        Measure::BETWEEN.iter().chain(&["～", "－", "and", ";", "以上"]).flat_map(|joint| text.match_indices(joint));
    joints.find_map(|(at, joint)| {
        let (low, high) = (half(&text[..at])?, half(&text[at + joint.len()..])?);
        let least = low.as_ref().map_or(Some(Decimal::MIN), |low| low.value.low())?;
        let most = high.as_ref().map_or(Some(Decimal::MAX), |high| high.value.high())?;
        (least < most && (low.is_some() || high.is_some())).then_some((low, high))
    })
}
