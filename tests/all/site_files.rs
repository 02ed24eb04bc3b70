//! Rosters, ranges, codes and mappings, as people and Excel save them.

use serde_json::json;
use toxgrade::{Builder, Grader, Version};

use crate::support::*;

type Flag = fn(Builder, std::path::PathBuf) -> Builder;
const ROSTER: Flag = |builder, file| builder.roster(file);
const RANGES: Flag = |builder, file| builder.ranges(file);
const CODES: Flag = |builder, file| builder.codes(file);
const MAPPINGS: Flag = |builder, file| builder.mappings(file);

fn with_file(option: Flag, content: impl AsRef<[u8]>) -> Result<Grader, String> {
    let built = grader_with(Version::V5, |builder, folder| option(builder, folder.write("file", content)));
    built.map_err(|error| {
        error
            .to_string()
            .lines()
            .map(|line| line.rsplit_once("/file").map_or(line, |(_, rest)| rest))
            .collect::<Vec<_>>()
            .join("\n")
    })
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn shift_jis(text: &str) -> Vec<u8> {
    encoding_rs::SHIFT_JIS.encode(text).0.into_owned()
}

/// The same table in each encoding and layout. Its cells have no comma.
fn as_people_save(clean: &str) -> Vec<Vec<u8>> {
    let tabs = clean.replace(',', "\t").replace('\n', "\r\n");
    vec![
        clean.into(),
        format!("\u{feff}{clean}").into(),
        clean.replace('\n', "\r").into(),
        utf16(&format!("\u{feff}{tabs}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{tabs}"), u16::to_be_bytes),
        utf16(&tabs, u16::to_le_bytes),
        shift_jis(&format!("化学療法室 一覧,,\r\n,,\r\n{clean}")),
        format!("sep=;\n{}", clean.replace(',', ";").replace('.', ",")).into(),
        format!("Exported 2026-01-31\n\n{},,,\n\n", clean.replace(',', " , ").replace('\n', "\n\n")).into(),
        format!("\"{}\"", clean.trim().replace(',', "\",\"").replace('\n', "\"\n\"")).into(),
        clean.split_once('\n').map(|(header, rows)| format!("{}\n{rows}", header.to_uppercase())).unwrap().into(),
    ]
}

/// A man whose baseline on day 5 is grade 1, so that only day 7 begins an episode.
fn assert_roster(content: &[u8]) {
    let roster =
        grader_with(Version::V5, |builder, folder| builder.ranges("jccls").roster(folder.write("file", content)));
    let course = [("12.5", 5), ("12.4", 6), ("9", 7)].map(|(value, day)| lab("718-7", value, "g/dL").of("007").on(day));
    let grading =
        grade_by(&roster.unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(content))), &course);
    assert_eq!(
        (grading.results[0].grade, &grading.episodes[0].onset[..10], grading.episodes.len()),
        (Some(1), "2026-01-07", 1)
    );
}

#[test]
fn a_roster_reads_the_same_however_it_was_saved() {
    as_people_save("patient,start,sex\n007,2026-01-05,男\n").iter().for_each(|content| assert_roster(content));
    for date in [
        "2026/1/5",
        "2026.01.05",
        "20260105",
        "2026年1月5日",
        "２０２６／１／５",
        "令和8年1月5日",
        "R8.1.5",
        "5-Jan-2026",
        "2026/1/5 0:00",
        "2026/1/5(月)",
        "2026-01-05T09:00:00Z",
    ] {
        assert_roster(format!("患者ID,治療開始日,性別,氏名\nPatient/007,{date},M,山田\n").as_bytes());
    }
    let mut workbook = rust_xlsxwriter::Workbook::new();
    workbook.add_worksheet().write(0, 0, "Notes").unwrap();
    let (sheet, as_date) = (workbook.add_worksheet(), rust_xlsxwriter::Format::new().set_num_format("yyyy/m/d"));
    sheet
        .write(0, 1, "名簿")
        .unwrap()
        .write_row(2, 1, ["Patient", "Start", "Sex"])
        .unwrap()
        .write(3, 1, "007")
        .unwrap()
        .write(3, 3, "male")
        .unwrap();
    sheet.write_with_format(3, 2, rust_xlsxwriter::ExcelDateTime::from_ymd(2026, 1, 5).unwrap(), &as_date).unwrap();
    assert_roster(&workbook.save_to_buffer().unwrap());
}

#[test]
fn one_date_that_settles_the_order_settles_its_column() {
    assert_roster(b"patient,start,sex\n007,05/01/2026,m\nother,13/01/2026,m");
    assert_roster(b"patient,start,sex\nother,1/13/2026 8:30 AM,m\n007,1/5/2026,m");
    for others in ["b,13/01/2026,\nc,01/13/2026,", "b,2026-01-13,13/01/1960", "b,31/02/2026,"] {
        let message = with_file(ROSTER, format!("patient,start,birth_date\na,05/01/2026,\n{others}")).unwrap_err();
        assert!(message.starts_with(":2: start `05/01/2026` could be"), "{message}");
    }
}

#[test]
fn ranges_and_codes_read_the_same_however_they_were_saved() {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet().write_row(0, 0, ["analyte", "low", "high", "unit"]).unwrap();
    sheet.write(1, 0, "777-3").unwrap().write(1, 1, 15.7 + 0.1).unwrap().write(1, 3, "万/μL").unwrap();
    let others = [workbook.save_to_buffer().unwrap(), b"analyte,low,high,unit\nPlatelets,\"158,000\",,/\xb5L".to_vec()];
    for content in as_people_save("analyte,sex,low,high,unit\nplatelets,,15.8,34.8,万/μL\n").into_iter().chain(others)
    {
        let grader = with_file(RANGES, content).unwrap();
        assert_eq!(
            ["158", "157.9"].map(|value| brief(&row_by(&grader, "Platelet", &[lab("777-3", value, "10*9/L")]))),
            ["0/0", "1/1"]
        );
    }
    let element = json!({"code": "0012", "target": [{"code": "777-3", "equivalence": "equivalent"}]});
    let concept_map =
        json!({"resourceType": "ConceptMap", "group": [{"source": "urn:lab", "target": LOINC, "element": [element]}]})
            .to_string();
    for content in as_people_save("system,code,target\nurn:lab,0012,血小板数\n")
        .into_iter()
        .chain([format!("\u{feff}{concept_map}").into()])
    {
        assert_eq!(
            brief(&row_by(
                &with_file(CODES, content).unwrap(),
                "Platelet",
                &[platelets("60").with("code", concept("urn:lab", "0012"))]
            )),
            "2/2"
        );
    }
}

#[test]
fn a_sites_codes_name_terms_and_findings_and_outrank_ours() {
    let grader = with_file(CODES, "system,code,target\nurn:ward,D,10012727\nurn:ward,N,stools-over-baseline\nhttp://loinc.org,777-3,leukocytes\ntext,PLT,777-3").unwrap();
    let stools = json!({"code": concept("urn:ward", "N"), "valueInteger": 7});
    assert_eq!(brief(&row_by(&grader, "Diarrhea", &[coded(concept("urn:ward", "D")).component(stools)])), "3/3");
    assert_eq!(brief(&row_by(&grader, "Leukocytosis", &[lab("777-3", "160", "10*9/L")])), "3/3");
    assert_eq!(
        brief(&row_by(&grader, "Platelet", &[platelets("60").with("code", json!({"text": "PLT"}))])),
        "2/2 matched-by-text"
    );
}

#[test]
fn a_mistake_is_refused_with_its_line_and_cause() {
    let ranges = |row: &str| format!("analyte,sex,low,high,unit\n{row}");
    for (option, content, expected) in [
        (
            ROSTER,
            "patient,start\n\na,01/02/2026".to_owned(),
            ":3: start `01/02/2026` could be 2026-01-02 or 2026-02-01",
        ),
        (ROSTER, "patient,start\na,46027".into(), ":2: start `46027` looks like Excel's number for a date"),
        (ROSTER, "patient,start\na,26/1/5".into(), ":2: start `26/1/5` has a two-digit year"),
        (ROSTER, "patient,start\na,2026-02-30".into(), ":2: start `2026-02-30` is not a date"),
        (
            ROSTER,
            "patient,start\n1.23E+11,2026-01-05".into(),
            ":2: patient `1.23E+11` looks like a long number that Excel rounded",
        ),
        (ROSTER, "patient,start\n../x,2026-01-05".into(), ":2: patient `../x` is neither an id nor Patient/ID"),
        (ROSTER, "patient,start\na,2026-01-05\nPatient/a,2026-01-06".into(), ":3: Patient/a is on an earlier line"),
        (ROSTER, "patient,start,end\na,2026-01-05,2025-01-06".into(), ":2: `end` is before `start`"),
        (ROSTER, "patient,start,sex\na,2026-01-05,1".into(), ":2: sex `1` is not male, female or unknown"),
        (ROSTER, "id,first dose\na,2026-01-05".into(), ": no header row with the columns patient, start"),
        (RANGES, ranges("potassium,,3,5,5,1,mmol/L"), ":2: the row has more cells than the header"),
        (
            RANGES,
            "analyte;low;high;unit\nleukocytes;3,300;8,600;/uL".into(),
            ":2: low `3,300` could have a decimal comma or a thousands separator",
        ),
        (RANGES, ranges("potassium,,5.1,3.5,mmol/L"), ":2: its lower bound is not below its upper one"),
        (
            RANGES,
            ranges("platelets,,15.8,34.8,/μl"),
            ":2: the lower limit of platelets, 15.8 /uL, is far from the usual",
        ),
        (RANGES, ranges("potassium,,3.5,5.1,U/L"), ":2: `U/L` is not a unit of potassium"),
        (RANGES, ranges("plates,,1,2,/uL"), ":2: `plates` is neither an analyte nor a LOINC code"),
        (CODES, "system,code,target\nurn:x,1,platelet".into(), ":2: the target `platelet` is no analyte"),
        (CODES, "system,code,target\nurn:x,1,platelets\nurn:x,1,sodium".into(), ":3: the code `1` is already mapped"),
        (
            MAPPINGS,
            "[term.anemia]\n\ngrade.2 = ['< 10 furlongs']".into(),
            ":3: term anemia: in \"< 10 furlongs\": `furlongs` is not a unit of hemoglobin",
        ),
        (
            MAPPINGS,
            "[term.nausea]\ngrade.2 = ['dizzy']".into(),
            ":2: term nausea: in \"dizzy\": `dizzy` is neither a finding nor an analyte",
        ),
        (MAPPINGS, "\n[term.anaemia]\nflag_from = 2".into(), ":2: term anaemia: there is no such built-in term"),
        (MAPPINGS, "[term.anemia]\nflagfrom = 2".into(), ":2: unknown field `flagfrom`"),
        (MAPPINGS, "[term.anemia]\nflag_from = 6".into(), ":2: expected a grade from 1 to 5"),
        (MAPPINGS, "[term.anemia]\nsynonyms = ['Nausea']".into(), "term nausea: `Nausea` already names another term"),
    ] {
        let message = with_file(option, &content).unwrap_err();
        assert!(message.contains(expected), "{content}\n{message}");
    }
}

#[test]
fn check_catches_swapped_limits_and_tells_every_mistake_at_once() {
    let folder = Folder::new();
    folder.write("ranges.csv", "analyte,sex,low,high,unit\nneutrophils,,\"158,000\",,/mm3\nleukocytes,,3300,,/mm3\nplatelets,,\"1,640\",,/mm3\n");
    let output = folder.run("check --ranges ranges.csv");
    assert!(!output.ok);
    let expected = [
        "ranges.csv:2: the lower limit of neutrophils, 158000 /uL, is far from",
        "ranges.csv:4: the lower limit of platelets, 1640 /uL, is far from",
    ];
    assert!(
        output.err.lines().count() == 2 && output.err.lines().zip(expected).all(|(line, start)| line.contains(start)),
        "{}",
        output.err
    );

    folder
        .write("ranges.csv", "analyte,sex,low,high,unit,age_form\nneutrophils,,1640,,/mm3\nplatelets,,158000,,/mm3\n");
    assert!(
        folder
            .run("check --ranges ranges.csv")
            .succeeded()
            .err
            .contains("ranges.csv:1: the column `age_form` is not used")
    );
}

#[test]
fn json_reads_the_same_with_a_mark_in_utf16_gzipped_or_piped() {
    use std::io::Write;
    let (folder, ndjson) =
        (Folder::new(), ["a", "b"].map(|id| lab("777-3", "6", "万/μL").id(id).0.to_string()).join("\r\n"));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&utf16(&format!("\u{feff}{ndjson}"), u16::to_le_bytes)).unwrap();
    let array = format!("\u{feff}[\n{}\n]", ndjson.replace("\r\n", ",\n"));
    for content in [
        ndjson.clone().into(),
        array.clone().into(),
        utf16(&array, u16::to_be_bytes),
        utf16(&ndjson, u16::to_le_bytes),
        gzip.finish().unwrap(),
    ] {
        let rows = program::finish(&mut folder.command("grade - --format ndjson"), &content).succeeded().rows();
        assert_eq!(rows.iter().map(|row| &row["grade"]).collect::<Vec<_>>(), [2, 2]);
    }
}

#[test]
fn a_roster_of_record_numbers_is_matched_to_patients_tables_and_logical_references() {
    let folder = Folder::new();
    let patient = |id: &str, number: &str| json!({"resourceType": "Patient", "id": id, "identifier": [{"system": "urn:mrn", "value": number}]});
    let low = |id: &str| platelets("20").id(id).of(id).0;
    let logical =
        platelets("20").id("logical").with("subject", json!({"identifier": {"system": "urn:mrn", "value": "03"}})).0;
    folder.write(
        "in.json",
        json!([patient("a", "01"), patient("b", "02"), patient("c", "02"), low("a"), low("b"), low("06"), logical])
            .to_string(),
    );
    folder.write("in.csv", "patient,date,PLT (K/uL)\n04,2026-01-15,20\nA/5,2026-01-15,20");
    folder.write(
        "roster.csv",
        ["01", "02", "03", "04", "A/5", "06"]
            .iter()
            .fold("MRN,start\n".to_owned(), |text, number| text + number + ",2026-01-20\n"),
    );
    let output = folder
        .run("grade in.json in.csv --roster roster.csv --identifier-system urn:mrn --emit episodes --format ndjson")
        .succeeded();
    // A result from before the start of treatment opens no episode.
    assert_eq!(Vec::from_iter(output.rows().iter().map(|row| row["patient"].clone())), ["Patient/06", "Patient/b"]);
    for note in
        ["line 3 of the roster: the record number urn:mrn|02 matches 2 patients", "urn:mrn|06 matches no patient"]
    {
        assert!(output.err.contains(note), "{}", output.err);
    }
    assert_eq!(output.err.matches("the record number").count(), 2);
}
