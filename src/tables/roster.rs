use super::sheet::{self, Column, Row};
use super::{File, Remarks};
use crate::assess::{Patient, Roster};
use crate::intake::{Demographics, Sex, Zone, is_id, relative};
use crate::text::fold;

#[rustfmt::skip]
const COLUMNS: &[Column] = &[
    Column { name: "patient", required: true, heads: |h| matches!(h, "patient" | "patientid" | "患者" | "患者id") },
    Column { name: "start", required: true, heads: |h| matches!(h, "start" | "startdate" | "開始日" | "治療開始日") },
    Column { name: "end", required: false, heads: |h| matches!(h, "end" | "enddate" | "終了日" | "治療終了日") },
    Column { name: "sex", required: false, heads: |h| matches!(h, "sex" | "gender" | "性別") },
    Column { name: "birth_date", required: false, heads: |h| matches!(h, "birthdate" | "dateofbirth" | "dob" | "生年月日") },
    Column { name: "study", required: false, heads: |h| matches!(h, "study" | "studyid" | "試験") },
];

pub fn roster(file: File, zone: &Zone, remarks: &mut Remarks) -> Roster {
    let mut roster = Roster::default();
    sheet::read(file, COLUMNS, remarks, |row| {
        let reference = row.parse("patient", |cell| reference("Patient", cell))?.ok_or("`patient` is empty")?;
        let patient = patient(row, zone)?;
        match *roster.patients.entry(reference.clone()).or_insert_with(|| patient.clone()) == patient {
            true => Ok(()),
            false => Err(format!("{reference} is on an earlier line with other details")),
        }
    });
    roster
}

fn patient(row: &Row, zone: &Zone) -> Result<Patient, String> {
    let moment = |name| row.moment(name, zone);
    let (start, end, born) = (moment("start")?, moment("end")?, moment("birth_date")?);
    for (earlier, later, cause) in
        [(start, end, "`end` is before `start`"), (born, start, "`start` is before `birth_date`")]
    {
        if earlier.zip(later).is_some_and(|(earlier, later)| !earlier.is_by(later)) {
            return Err(cause.to_owned());
        }
    }
    Ok(Patient {
        reference: None,
        filed_under: None,
        demographics: Demographics {
            sex: row.parse("sex", sex)?.flatten(),
            born: born.map(|born| born.day()),
            death: None,
        },
        start,
        end,
        study: row.parse("study", |cell| reference("ResearchStudy", cell))?,
    })
}

/// None for a word that says it is neither, or not known.
pub(super) fn sex(cell: &str) -> Result<Option<Sex>, String> {
    let neither =
        ["unknown", "other", "u", "any", "all", "both", "不明", "その他", "共通", "男女"].contains(&&*fold(cell));
    Sex::parse(cell).map(Some).or(neither.then_some(None)).ok_or_else(|| "is not male, female or unknown".to_owned())
}

/// Whether it is a long number as Excel shows it, without its last digits.
pub(super) fn is_rounded(cell: &str) -> bool {
    cell.to_uppercase().contains("E+")
}

fn reference(kind: &str, cell: &str) -> Result<String, String> {
    let (own_kind, id) = relative(cell).unwrap_or(cell).split_once('/').unwrap_or((kind, cell));
    if is_rounded(cell) {
        Err("looks like a long number that Excel rounded; format the column as text and enter it again".to_owned())
    } else if own_kind.eq_ignore_ascii_case(kind) && is_id(id) {
        Ok(format!("{kind}/{id}"))
    } else {
        Err(format!("is neither an id nor {kind}/ID"))
    }
}
