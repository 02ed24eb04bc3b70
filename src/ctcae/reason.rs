use serde::{Serialize, Serializer};
use strum::{EnumIter, IntoStaticStr, VariantArray};

use crate::text::Lang;

/// Why a result has no grade, has a ceiling over its grade, or rests on an assumption.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, EnumIter, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Reason {
    Malformed,
    NotFinal,
    Superseded,
    UnmappedCode,
    ConflictingCodes,
    UnknownSpecimen,
    NoTermInVersion,
    NoValue,
    UnreadableValue,
    UnknownUnit,
    ImplausibleValue,
    NoBaseline,
    Pediatric,
    PartOfAnotherResult,
    NoPartner,
    NeedsClinicalFinding,
    CensoredValue,
    NoReferenceRange,
    UnreadableRange,
    UnknownPercentile,
    UnprovenDuration,
    NoSeverity,
    ConflictingEvidence,
    FromSeverity,
    UndefinedGrade,
    UnusedFinding,
    DerivedValue,
    UncorrectedCalcium,
    UnitFromRange,
    OnlyPossibleUnit,
    LimitFromFlag,
    MatchedByText,
    LocalScale,
    NoPatient,
    NoTime,
    DoubtfulSpecimen,
    UnknownModifier,
    DoubtfulDeath,
    FutureDated,
    Spurious,
    Addendum,
    Answered,
    PatientReported,
}

impl Reason {
    pub fn code(self) -> &'static str {
        self.into()
    }

    /// What it means, in a line.
    pub fn meaning(self, lang: Lang) -> &'static str {
        lang.say(&format!("reason.{}", self.code()))
    }
}

/// A set of reasons.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reasons(u64);

impl Reasons {
    pub fn contains(self, reason: Reason) -> bool {
        self.0 & Self::from(reason).0 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Reason> {
        let without_lowest = |bits: &u64| Some(bits & bits.wrapping_sub(1));
        let rests = std::iter::successors(Some(self.0), without_lowest);
        rests.map_while(|bits| Reason::VARIANTS.get(bits.trailing_zeros() as usize).copied())
    }

    pub fn add_if(&mut self, condition: bool, reason: Reason) {
        if condition {
            *self |= reason;
        }
    }
}

impl From<Reason> for Reasons {
    fn from(reason: Reason) -> Self {
        Self(1 << reason as u8)
    }
}

impl<T: Into<Reasons>> std::ops::BitOrAssign<T> for Reasons {
    fn bitor_assign(&mut self, other: T) {
        self.0 |= other.into().0;
    }
}

impl Serialize for Reasons {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter().map(Reason::code))
    }
}
