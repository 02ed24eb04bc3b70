use serde::{Serialize, Serializer};
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};

use crate::text::Lang;

/// Why a result has no grade, has a ceiling over its grade, or rests on an assumption.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Reason {
    Malformed,
    NotFinal,
    Superseded,
    UnmappedCode,
    ConflictingCodes,
    UnknownSpecimen,
    NeedsCatalog,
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
}

impl Reason {
    pub fn code(self) -> &'static str {
        self.into()
    }

    /// What it means, in a line.
    #[rustfmt::skip]
    pub fn meaning(self, lang: Lang) -> &'static str {
        let (en, ja) = match self {
            Self::Malformed => ("The input is not a readable Observation", "Observationとして読み取れません"),
            Self::NotFinal => ("Its status is registered, in progress, cancelled or entered in error", "未確定・中止・誤入力のいずれかの状態です"),
            Self::Superseded => ("The input has a later version of it", "より新しい版があります"),
            Self::UnmappedCode => ("No term uses this code; if one should, map it with --codes", "このコードを使う有害事象項目がありません(必要なら --codes で対応付けます)"),
            Self::ConflictingCodes => ("Its codings name different things, or its words another specimen", "複数のコードが別々の項目を指すか、検体の記載と食い違います"),
            Self::UnknownSpecimen => ("Its name is also used for urine or other fluids, and no range shows that it is blood; map it with --codes", "尿などにも使われる名称で、基準範囲から血液と判断できません(--codes で対応付けます)"),
            Self::NeedsCatalog => ("A MedDRA term without built-in criteria; give NCI's or JCOG's table with --catalog", "組み込みの基準がないMedDRA用語です(--catalog でCTCAEの表を指定します)"),
            Self::NoTermInVersion => ("This version of CTCAE has no term for it", "この版のCTCAEには該当する項目がありません"),
            Self::NoValue => ("It has no value", "値がありません"),
            Self::UnreadableValue => ("Its value cannot be read as one number or answer", "値を数値または回答として読み取れません"),
            Self::UnknownUnit => ("Its unit is missing, or not one of this analyte's", "単位がないか、この検査項目の単位ではありません"),
            Self::ImplausibleValue => ("Its value is not physically possible in its unit", "その単位ではあり得ない値です"),
            Self::NoBaseline => ("The term is graded against a baseline, and there is none", "判定に必要なベースライン値がありません"),
            Self::Pediatric => ("The criteria for adults were not applied", "成人用の基準は適用していません"),
            Self::PartOfAnotherResult => ("Another result of the same specimen is graded in its place", "同じ検体の別の結果で判定しています"),
            Self::NoPartner => ("A second measurement that it needs is missing", "判定に必要なもう一つの測定値がありません"),
            Self::NeedsClinicalFinding => ("A clinical finding that nobody reported could raise the grade", "未報告の臨床所見によってはGradeが上がります"),
            Self::CensoredValue => ("The value is a bound or a range that spans grades", "値が不等号や範囲で示され、複数のGradeにまたがります"),
            Self::NoReferenceRange => ("No reference range applies, so the span of usual limits stood in", "基準範囲がないため、一般的な基準値の幅で判定しました"),
            Self::UnreadableRange => ("Its reference range cannot be read, or does not fit its unit, and was not used", "基準範囲を読み取れないか単位と合わないため、使用していません"),
            Self::UnprovenDuration => ("The readings do not show how long it has lasted", "持続時間を測定値から確認できません"),
            Self::NoSeverity => ("Reported as present, with no grade or severity", "症状の存在のみで、程度が報告されていません"),
            Self::ConflictingEvidence => ("Other evidence in the report points to a higher grade", "より高いGradeを示す所見があります"),
            Self::FromSeverity => ("Graded from a severity or a score, not from CTCAE's criteria", "CTCAEの基準ではなく重症度やスコアから判定しました"),
            Self::UndefinedGrade => ("The term lacks the reported grade, so the nearest was taken", "報告されたGradeはこの項目にないため、最も近いGradeとしました"),
            Self::UnusedFinding => ("A reported finding is unknown, unreadable or not in this term's criteria", "不明な所見、またはこの項目の基準にない所見が含まれます"),
            Self::DerivedValue => ("The value was computed from several results", "複数の結果から計算した値です"),
            Self::UncorrectedCalcium => ("No albumin was near enough to correct the value", "補正に使えるアルブミン値がありません"),
            Self::UnitFromRange => ("The value has no unit, so it took the one that its reference range has or fits", "値に単位がないため、基準範囲から単位を判断しました"),
            Self::OnlyPossibleUnit => ("A pressure such as 150/95 has no unit, and is possible in only one", "150/95のような血圧に単位がないため、唯一あり得る単位を用いました"),
            Self::LimitFromFlag => ("It has no reference range, so the laboratory's low, normal or high stood in", "基準範囲がないため、検査室の判定(L・N・H)を用いました"),
            Self::MatchedByText => ("It has no code that is known; its text is exactly the name of a term or a test", "既知のコードがなく、名称の完全一致で項目を特定しました"),
            Self::LocalScale => ("Graded on the site's own scale, not by CTCAE", "CTCAEではなく施設独自の基準で判定しました"),
            Self::NoPatient => ("It names no patient, so it joins no episode", "患者が特定できないため、エピソードに含めません"),
            Self::NoTime => ("It has no readable day, so it joins no episode", "日付を読み取れないため、エピソードに含めません"),
            Self::DoubtfulSpecimen => ("The specimen is marked in a way that distorts this analyte", "検体の溶血や凝集などが、この項目の値に影響します"),
            Self::UnknownModifier => ("It has a modifier extension that is not known, so it clears nothing", "不明なmodifierExtensionがあるため、回復の根拠にはしません"),
            Self::DoubtfulDeath => ("A bare 5 would mean death, but the term has no grade 5 or the patient has later results", "数値の5は死亡を意味しますが、この項目にGrade 5がないか、その後にも結果があります"),
            Self::FutureDated => ("It is dated well after it was recorded, so it joins no episode", "記録された日時より先の日付のため、エピソードに含めません"),
        };
        lang.pick(en, ja)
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
        let count = if self.0 == 0 { 0 } else { usize::MAX };
        Reason::iter().take(count).filter(move |reason| self.contains(*reason))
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
