use std::sync::Arc;

use compact_str::CompactString;
use jiff::Timestamp;
use smallvec::SmallVec;

use super::{Addendum, Moment, Range, Revision, SelfReport, UnknownCode};
use crate::ctcae::{Analyte, Doubts, Findings, Grade, Interval, Reason, Reasons, Standing, Term, Unit};

/// One Observation or QuestionnaireResponse. A run holds millions, so what is rare is boxed.
#[derive(Debug, PartialEq)]
pub struct Evidence<'r> {
    pub(super) kind: Kind,
    pub(super) id: CompactString,
    pub revision: Option<Box<Revision>>,
    /// How far its status has come, to choose between copies that have no revision.
    pub maturity: u8,
    pub at: Option<Moment>,
    /// Its time is a period that has not ended.
    pub open_period: bool,
    /// A hash of what identifies its specimen.
    pub specimen: Option<std::num::NonZeroU64>,
    /// What it or its Specimen says is wrong with the specimen.
    pub doubts: Doubts,
    pub has_unknown_modifier: bool,
    /// When it was issued, where that is before its own time.
    pub(super) issued_early: Option<Box<Timestamp>>,
    pub items: Items<'r>,
}

/// What one resource carries: nearly always one thing, which then takes no allocation.
#[derive(Clone, Debug, PartialEq)]
pub enum Items<'r> {
    One(Item<'r>),
    Several(Box<[Item<'r>]>),
}

impl<'r> std::ops::Deref for Items<'r> {
    type Target = [Item<'r>];

    fn deref(&self) -> &Self::Target {
        match self {
            Self::One(item) => std::slice::from_ref(item),
            Self::Several(items) => items,
        }
    }
}

impl std::ops::DerefMut for Items<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Self::One(item) => std::slice::from_mut(item),
            Self::Several(items) => items,
        }
    }
}

impl<'r> FromIterator<Item<'r>> for Items<'r> {
    fn from_iter<I: IntoIterator<Item = Item<'r>>>(items: I) -> Self {
        match SmallVec::<[Item; 1]>::from_iter(items).into_inner() {
            Ok([item]) => Self::One(item),
            Err(items) => Self::Several(items.into_boxed_slice()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Kind {
    Observation,
    Response,
    /// Without an id of its own, it goes by its place in the input.
    Unnamed,
}

impl<'r> Evidence<'r> {
    pub fn reference(&self) -> String {
        self.reference_in_parts().concat()
    }

    pub fn reference_in_parts(&self) -> [&str; 2] {
        [self.prefix(), &self.id]
    }

    /// Whether this is its reference.
    pub fn is(&self, reference: &str) -> bool {
        reference.strip_prefix(self.prefix()) == Some(&self.id)
    }

    fn prefix(&self) -> &'static str {
        match self.kind {
            Kind::Observation => "Observation/",
            Kind::Response => "QuestionnaireResponse/",
            Kind::Unnamed => "",
        }
    }

    pub fn versioned_reference(&self) -> String {
        self.version().map_or_else(|| self.reference(), |version| format!("{}/_history/{version}", self.reference()))
    }

    /// Equal for copies of one resource.
    pub fn identity(&self) -> impl Ord + std::hash::Hash + use<'_, 'r> {
        (self.id.as_str(), self.kind)
    }

    /// Whether a server would know it by its reference.
    pub fn is_addressable(&self) -> bool {
        self.kind != Kind::Unnamed && super::is_id(&self.id)
    }

    pub fn version(&self) -> Option<&str> {
        self.revision.as_ref()?.version.as_deref()
    }

    /// Its place in order of time. The untimed come first.
    pub fn time(&self) -> Timestamp {
        self.at.map_or(Timestamp::MIN, Moment::instant)
    }

    /// By when it had been recorded, where it says.
    pub fn recorded(&self) -> Option<Timestamp> {
        let updated = self.revision.as_ref().and_then(|revision| revision.updated);
        updated.into_iter().chain(self.issued_early.as_deref().copied()).min()
    }

    /// Takes it out of the grading, while its rows still say what it was about.
    pub fn set_aside(&mut self, reason: Reason, detail: &str) {
        let aside = |item: &Item<'r>| match item {
            // That no term wants it is the truer reason, but an old copy must be known for one.
            Item::Unmapped(code) if reason != Reason::Superseded => Item::Unmapped(code.clone()),
            _ => Item::ungradable(reason, item.about(), detail),
        };
        self.items = self.items.iter().map(aside).collect();
    }

    /// Whether it says that it has been changed since it was first issued.
    pub fn is_revised(&self) -> bool {
        const CORRECTED: u8 = 4;
        self.maturity >= CORRECTED || self.revision.as_ref().is_some_and(|revision| revision.number > Some(1))
    }

    /// Whether it is registered or in progress.
    pub fn is_awaited(&self) -> bool {
        self.maturity == 1
    }

    pub fn is_superseded(&self) -> bool {
        matches!(&self.items[..], [Item::Ungradable(first), ..] if first.reason == Reason::Superseded)
    }

    /// Orders copies that differ, so that the order in which they came does not matter.
    pub fn fingerprint(&self) -> String {
        let item = |item: &Item| match item {
            Item::Measurement(m) => {
                format!(
                    "{} {} {} {:?} {:?}",
                    m.analyte.index,
                    m.value,
                    m.unit.symbol,
                    m.ranges,
                    (&m.findings, m.assigned, m.standing, m.has_misfit_range, m.reasons)
                )
            }
            Item::Report(r) => {
                format!("{} {:?} {:?} {:?}", r.term.index, (r.assigned, r.is_bare_number), r.findings, r.until)
            }
            Item::Ungradable(ungradable) => {
                let about = match item.about() {
                    About::Unknown => None,
                    About::Analyte(analyte) => Some(("analyte", analyte.index)),
                    About::Term(term) => Some(("term", term.index)),
                };
                let Ungradable { reason, detail, remains, addendum, .. } = &**ungradable;
                format!("{reason:?} {detail} {about:?} {:?} {addendum:?}", remains.findings)
            }
            Item::SelfReport(report) => report.content(),
            Item::Unmapped(code) => code.to_string(),
        };
        format!(
            "{:?} {:?} {:?} {:?}",
            self.revision,
            (self.at, self.open_period, self.doubts, self.has_unknown_modifier, &self.issued_early),
            self.specimen,
            self.items.iter().map(item).collect::<Vec<_>>()
        )
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Item<'r> {
    /// Results that repeat one another share it.
    Measurement(Arc<Measurement<'r>>),
    Report(Box<Report<'r>>),
    SelfReport(Box<SelfReport<'r>>),
    Ungradable(Box<Ungradable<'r>>),
    /// A code that no term wants, as `system|code`.
    Unmapped(CompactString),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Measurement<'r> {
    pub analyte: &'r Analyte,
    pub unit: &'r Unit,
    /// As reported. Some of it is physically possible.
    pub value: Interval,
    /// Its normal ranges, in its unit.
    pub ranges: SmallVec<[Range; 1]>,
    /// Its range was dropped, since it cannot be in that unit.
    pub has_misfit_range: bool,
    /// What the laboratory calls it.
    pub standing: Option<Standing>,
    pub findings: Option<Box<Findings>>,
    /// A grade that came with it. The value decides, but a higher one must not pass unseen.
    pub assigned: Option<Grade>,
    pub reasons: Reasons,
}

impl Measurement<'_> {
    pub fn findings(&self) -> &Findings {
        self.findings.as_deref().unwrap_or(Findings::NONE)
    }
}

/// What someone said of a term.
#[derive(Clone, Debug, PartialEq)]
pub struct Report<'r> {
    pub term: &'r Term,
    /// Grade 0 where it is absent; none where it is present and nobody graded it.
    pub assigned: Option<Grade>,
    /// That grade came as a number and no more, which may have been meant as a score.
    pub is_bare_number: bool,
    pub findings: Findings,
    /// The end of its period.
    pub until: Option<Moment>,
    /// What it said before a clinician answered its question.
    pub(super) before_answers: Option<Box<str>>,
    pub reasons: Reasons,
}

impl Report<'_> {
    /// Whether it says death only if its number is not a score.
    pub fn is_bare_five(&self) -> bool {
        self.is_bare_number && self.assigned == Some(Grade::FATAL)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Ungradable<'r> {
    pub reason: Reason,
    pub about: About<'r>,
    /// What was found, for the reader to act on.
    pub detail: String,
    pub remains: Remains<'r>,
    /// Only where the intake describes unknown codes.
    pub code: Option<Box<UnknownCode>>,
    pub(super) addendum: Option<Box<Addendum>>,
}

/// What can still be told of something that cannot be graded.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Remains<'r> {
    pub findings: Findings,
    /// Each way in which its number could be read.
    pub values: Vec<(&'r Analyte, &'r Unit, Interval)>,
    /// Its value as it came, or the code of a term that we lack.
    pub found: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum About<'r> {
    Unknown,
    Analyte(&'r Analyte),
    Term(&'r Term),
}

impl<'r> Item<'r> {
    pub(super) fn ungradable(reason: Reason, about: About<'r>, detail: impl Into<String>) -> Self {
        Self::Ungradable(Box::new(Ungradable {
            reason,
            about,
            detail: detail.into(),
            remains: Remains::default(),
            code: None,
            addendum: None,
        }))
    }

    /// The same, if it is ungradable, with what can still be told of it.
    pub(super) fn leaving(self, remains: Remains<'r>) -> Self {
        match self {
            Self::Ungradable(ungradable) => Self::Ungradable(Box::new(Ungradable { remains, ..*ungradable })),
            Self::Unmapped(code) => Self::ungradable(Reason::UnmappedCode, About::Unknown, code).leaving(remains),
            gradable => gradable,
        }
    }

    /// What was reported with it, or noticed of it.
    pub fn findings(&self) -> &Findings {
        match self {
            Self::Measurement(measurement) => measurement.findings(),
            Self::Report(report) => &report.findings,
            Self::Ungradable(ungradable) => &ungradable.remains.findings,
            Self::SelfReport(_) | Self::Unmapped(_) => Findings::NONE,
        }
    }

    pub fn about(&self) -> About<'r> {
        match self {
            Self::Measurement(measurement) => About::Analyte(measurement.analyte),
            Self::Report(report) => About::Term(report.term),
            Self::Ungradable(ungradable) => ungradable.about,
            // Once set aside, a patient's answer must not pass for a result of the term.
            Self::SelfReport(_) | Self::Unmapped(_) => About::Unknown,
        }
    }
}
