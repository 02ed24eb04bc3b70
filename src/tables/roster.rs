use super::cell::{is_failed_formula, is_rounded};
use super::sheet::{self, Column, Row};
use super::{File, Remarks};
use crate::assess::{Line, Listed, Roster};
use crate::intake::{Demographics, RecordNumber, Sex, Zone, is_id, relative};
use crate::text::fold;

const ROUNDED: &str = "looks like a long number that Excel rounded; format the column as text and enter it again";

#[rustfmt::skip]
mod columns {
    use super::Column;

    const PATIENT: Column = Column { name: "patient", required: true, heads: |h| matches!(h, "patient" | "patientid" | "患者" | "患者id") };
    const START: Column = Column { name: "start", required: true, heads: |h| matches!(h, "start" | "startdate" | "開始日" | "治療開始日") };
    const END: Column = Column { name: "end", required: false, heads: |h| matches!(h, "end" | "enddate" | "終了日" | "治療終了日") };
    const SEX: Column = Column { name: "sex", required: false, heads: |h| matches!(h, "sex" | "gender" | "性別") };
    const BORN: Column = Column { name: "birth_date", required: false, heads: |h| matches!(h, "birthdate" | "dateofbirth" | "dob" | "生年月日") };
    const STUDY: Column = Column { name: "study", required: false, heads: |h| matches!(h, "study" | "studyid" | "試験") };
    const REGIMEN: Column = Column { name: "regimen", required: false, heads: |h| matches!(h, "regimen" | "regimenname" | "レジメン" | "レジメン名") };
    const NUMBER: Column = Column { name: "identifier", required: true, heads: |h| matches!(h,
        "identifier" | "mrn" | "recordnumber" | "medicalrecordnumber" | "hospitalnumber" | "患者番号" | "カルテ番号") };

    pub const BY_ID: &[Column] = &[PATIENT, START, END, REGIMEN, SEX, BORN, STUDY, Column { required: false, heads: |h| h == "identifier", ..NUMBER }];
    pub const BY_NUMBER: &[Column] = &[NUMBER, Column { required: false, ..START }, END, REGIMEN, SEX, BORN, STUDY];
}

/// `system` is that of its bare record numbers.
pub fn roster(file: File, zone: &Zone, system: &str, remarks: &mut Remarks) -> Roster {
    let mut roster = Roster::default();
    sheet::read_any(file, &[columns::BY_ID, columns::BY_NUMBER], remarks, |row| {
        let reference = row.parse("patient", |cell| reference("Patient", cell))?;
        let (demographics, line) = details(row, zone)?;
        let (name, known) = match reference {
            Some(reference) => (reference.clone(), roster.patients.entry(reference).or_default()),
            None => {
                let key = if row.position("patient").is_some() { "patient" } else { "identifier" };
                let number =
                    row.parse("identifier", |cell| number(cell, system))?.ok_or_else(|| format!("`{key}` is empty"))?;
                (number.to_string(), &mut roster.numbered.entry(number).or_insert((row.line, Listed::default())).1)
            }
        };
        known.add_row(demographics, line).map_err(|cause| format!("{name} is on an earlier line {cause}"))
    });
    roster
}

fn number(cell: &str, system: &str) -> Result<RecordNumber, String> {
    match RecordNumber::parse(cell, system) {
        number if number.value.is_empty() => Err("has no number after its system".to_owned()),
        _ if is_failed_formula(cell) => Err("is a formula that failed".to_owned()),
        number if is_rounded(&number.value) => Err(ROUNDED.to_owned()),
        number => Ok(number),
    }
}

fn details(row: &Row, zone: &Zone) -> Result<(Demographics, Line), String> {
    let moment = |name| row.moment(name, zone);
    let (start, end, born) = (moment("start")?, moment("end")?, moment("birth_date")?);
    for (earlier, later, cause) in
        [(start, end, "`end` is before `start`"), (born, start, "`start` is before `birth_date`")]
    {
        if earlier.zip(later).is_some_and(|(earlier, later)| !earlier.is_by(later)) {
            return Err(cause.to_owned());
        }
    }
    let demographics =
        Demographics { sex: row.parse("sex", sex)?.flatten(), born: born.map(|born| born.day()), death: None };
    let study = row.parse("study", |cell| reference("ResearchStudy", cell))?;
    let regimen_name = row.parse("regimen", |cell| Ok(cell.to_owned()))?;
    Ok((demographics, Line { start, end, regimen_name, study, ..Line::default() }))
}

/// None for a word that says it is neither, or not known.
pub(super) fn sex(cell: &str) -> Result<Option<Sex>, String> {
    let neither =
        ["unknown", "other", "u", "any", "all", "both", "不明", "その他", "共通", "男女"].contains(&&*fold(cell));
    Sex::parse(cell).map(Some).or(neither.then_some(None)).ok_or_else(|| "is not male, female or unknown".to_owned())
}

fn reference(kind: &str, cell: &str) -> Result<String, String> {
    let (own_kind, id) = relative(cell).unwrap_or(cell).split_once('/').unwrap_or((kind, cell));
    if is_rounded(cell) {
        Err(ROUNDED.to_owned())
    } else if own_kind.eq_ignore_ascii_case(kind) && is_id(id) {
        Ok(format!("{kind}/{id}"))
    } else {
        Err(format!("is neither an id nor {kind}/ID"))
    }
}
