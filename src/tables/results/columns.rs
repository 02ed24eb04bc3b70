//! Which column of a table of results holds what.

use crate::tables::cell::Cell;
use crate::tables::grid::heading;
use crate::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    Patient,
    Date,
    Time,
    Test,
    Code,
    /// CDISC's short name for a test.
    ShortName,
    /// A `<` or `>` that belongs before the value.
    Comparator,
    Value,
    Unit,
    Low,
    High,
    Range,
    /// CDISC's value, unit and limits after conversion, for a row that lacks the original.
    StandardValue,
    StandardUnit,
    StandardLow,
    StandardHigh,
    Flag,
    Comment,
    Status,
    Specimen,
    /// CDISC's category, which says the specimen where no column does.
    Category,
    SpecimenId,
    Sex,
    BirthDate,
}

/// Each field's headings, as `heading` leaves them. Of several that a table has, the first here is used.
#[rustfmt::skip]
const HEADINGS: [(Field, &str); 24] = [
    (Field::Patient, "usubjid patientid 患者id patient identifier 患者番号 患者コード 患者no カルテ番号 カルテno mrn recordnumber \
        medicalrecordnumber hospitalnumber nhsnumber patientnumber patientno subjectid subjid subject 患者 id"),
    (Field::Date, "lbdtc 採取日時 採血日時 採取日 採血日 採取年月日 collectiondatetime collectiondate collected datecollected \
        collectedat specimendate sampledate drawdate datetime 検査日時 検査日 検査年月日 測定日時 測定日 testdate labdate date \
        日時 日付 visitdate resultdate"),
    (Field::Time, "collectiontime timecollected 採取時刻 採取時間 採血時刻 採血時間 sampletime time timestamp 検査時刻 時刻"),
    (Field::Test, "lbtest test testname 検査項目 検査項目名 検査項目名称 検査名 検査名称 項目名 項目名称 項目 analyte component \
        componentname labtest labname parameter investigation"),
    (Field::Code, "lbloinc loinc loinccode jlac10 jlac10コード jlac11 jlac11コード jlac testcode 検査項目コード 検査コード 項目コード code コード"),
    (Field::ShortName, "lbtestcd"),
    (Field::Comparator, "comparator operator resultoperator valueoperator sign 不等号 符号"),
    (Field::Value, "lborres value result resultvalue ordvalue testresult 結果値 検査結果値 検査結果 結果 測定値 検査値 値"),
    (Field::Unit, "lborresu unit units resultunit resultunits uom 単位"),
    (Field::Low, "lbornrlo low lln reflow referencelow rangelow normallow lowerlimit 基準値下限 基準下限値 基準下限 下限値 下限"),
    (Field::High, "lbornrhi high uln refhigh referencehigh rangehigh normalhigh upperlimit 基準値上限 基準上限値 基準上限 上限値 上限"),
    (Field::Range, "range referencerange refrange normalrange referenceinterval reference 基準値 基準範囲 正常値 正常範囲"),
    (Field::StandardValue, "lbstresc lbstresn"),
    (Field::StandardUnit, "lbstresu"),
    (Field::StandardLow, "lbstnrlo"),
    (Field::StandardHigh, "lbstnrhi"),
    (Field::Flag, "lbnrind flag flags abnormalflag interpretation hl lh 異常フラグ 異常値フラグ 異常値マーク フラグ 判定"),
    (Field::Comment, "lbspccnd comment comments note notes remark remarks コメント 結果コメント 備考"),
    (Field::Status, "status resultstatus 結果状態 状態"),
    (Field::Specimen, "lbspec specimen specimentype sampletype specimensource samplesource material fluid bodyfluid 材料 \
        材料名 材料名称 検査材料 検体 検体名 検体名称 検体材料 検体種別"),
    (Field::Category, "lbcat"),
    (Field::SpecimenId, "lbrefid specimenid sampleid accession accessionnumber 検体番号"),
    (Field::Sex, "sex gender 性別"),
    (Field::BirthDate, "birthdate dateofbirth dob 生年月日"),
];

impl Field {
    pub fn headed(cell: &str) -> Option<Self> {
        let own = heading(cell);
        HEADINGS.iter().find(|(_, known)| known.split_whitespace().any(|known| known == own)).map(|(field, _)| *field)
    }
}

pub struct Columns {
    positions: Vec<(Field, usize)>,
    /// A heading that two columns have.
    pub twice: Option<String>,
}

impl Columns {
    pub fn of(header: &[Cell]) -> Self {
        let headings: Vec<_> = header.iter().map(|cell| heading(cell)).collect();
        let mut columns = Self { positions: Vec::new(), twice: None };
        for (field, known) in HEADINGS {
            let found = known.split_whitespace().filter_map(|known| headings.iter().position(|own| own == known));
            // Numbers and words often have a column each.
            let most = if matches!(field, Field::Value | Field::StandardValue) { 2 } else { 1 };
            for at in found.take(most) {
                columns.positions.push((field, at));
                if headings[at + 1..].contains(&headings[at]) {
                    columns.twice = Some(excerpt(&header[at]));
                }
            }
        }
        columns
    }

    pub fn has(&self, field: Field) -> bool {
        self.position(field).is_some()
    }

    pub fn position(&self, field: Field) -> Option<usize> {
        self.positions.iter().find(|(own, _)| *own == field).map(|(_, at)| *at)
    }

    pub fn is_used(&self, position: usize) -> bool {
        self.positions.iter().any(|(_, at)| *at == position)
    }

    pub fn has_patient_and_date(&self) -> bool {
        self.has(Field::Patient) && (self.has(Field::Date) || self.has(Field::Time))
    }

    pub fn has_test_and_value(&self) -> bool {
        let has_any = |fields: &[Field]| fields.iter().any(|field| self.has(*field));
        has_any(&[Field::Value, Field::StandardValue]) && has_any(&[Field::Test, Field::Code, Field::ShortName])
    }

    /// Empty where the table has no such column. Of two cells, one with a number comes first.
    pub fn get<'c>(&self, field: Field, cells: &'c [Cell]) -> &'c str {
        let own = self.positions.iter().filter(|(own, _)| *own == field).filter_map(|(_, at)| cells.get(*at));
        own.min_by_key(|cell| (!cell.contains(char::is_numeric), cell.is_empty())).map_or("", Cell::as_str)
    }
}
