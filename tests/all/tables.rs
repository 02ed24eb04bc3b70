//! Results as CSV and xlsx.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::support::program::{Output, finish};
use crate::support::*;

fn grade(name: &str, content: impl AsRef<[u8]>, options: &str) -> Output {
    let folder = Folder::new();
    folder.write(name, content);
    folder.write("codes.csv", "system,code,target\nurn:lab,0042,potassium\ntext,Glucose,glucose");
    folder.run(&format!("grade {name} --format ndjson {options}"))
}

/// For each line and time, the worst grade and its term; or the reason for none.
fn worst(output: &Output) -> Vec<String> {
    assert!(output.ok, "{}", output.err);
    let mut rows = output.rows();
    rows.retain(|row| row["grade"] != 0);
    let row = |row: &Value| {
        let line = row["observation"].as_str().unwrap().rsplit(':').next().unwrap();
        match row["grade"].as_u64() {
            Some(grade) => format!("{line} {} {grade}", row["term"].as_str().unwrap().split(' ').next().unwrap()),
            None => format!("{line} {}", row["reasons"][0].as_str().unwrap()),
        }
    };
    let mut found: Vec<_> = rows.iter().map(row).collect();
    found.sort();
    found.dedup();
    found
}

fn csv(content: &str) -> Vec<String> {
    worst(&grade("in.csv", content, ""))
}

#[test]
fn a_result_a_row_is_known_by_a_code_or_a_name() {
    let table = "Patient ID,Collection date,Test,Result,Units,Reference range,Flag,Comment,Ward
007,2026-01-15,777-3,20,10*9/L,150-400,,,7
007,2026-01-15,2A030000001930101,7.9,g/dL,,,,7
007,2026-01-15,ANC,\"1,200\",/uL,,,,7
007,2026-01-16,Hb,12.5 L,g/dL,,,,7
007,2026-01-17,Hb,12.5,g/dL,,L,,7
007,2026-01-15,0042,2.4,mmol/L,,,,7
007,2026-01-16,Potassium,6.8,mmol/L,3.5-5.1,H,hemolyzed,7
007,2026-01-15,Sodium,118,mmol/L,,,,7
007,2026-01-15,ALT,,U/L,,,,7
007,2026-01-15,Nausea,Grade 2,,,,,7
007,2026-01-15,Nausea,,,,,,7
007,2026-01-15,Urine protein,4+,,,,,7
007,2026-01-15,BP,172/104,mmHg,,,,7
007,2026-01-15,CRP,12,mg/dL,,,,7";
    let output = grade("in.csv", table, "--codes codes.csv");
    let expected = "10 no-value,11 Nausea 2,12 no-value,13 Proteinuria 3,14 Hypertension 3,15 unmapped-code,2 Platelet 4,3 Anemia 3,\
        4 Neutrophil 2,5 Anemia 1,6 Anemia 1,7 Hypokalemia 4,9 unknown-specimen";
    assert_eq!(worst(&output).join(","), expected);
    assert!(output.rows().iter().all(|row| row["patient"] == "Patient/007"));
    assert!(output.out.contains("\"in.csv:2\"") && output.out.contains("doubtful-specimen"));
    assert_eq!(output.err.matches("`Ward`").count(), 1, "{}", output.err);
}

#[test]
fn a_japanese_export_is_read_with_its_time_sex_and_age() {
    let table = "検査結果一覧\r\n患者ID,性別,生年月日,採取日,採取時刻,検査項目,結果値,単位,基準値\r\n\
        0012,女,2020/4/1,2026/1/15,8:30,血小板数,４．５,万/μL,15.8～34.8\r\n0012,女,2020/4/1,2026/1/15,8:30,収縮期血圧,170,mmHg,\r\n";
    let output = grade("in.csv", encoding_rs::SHIFT_JIS.encode(table).0, "--time-zone Asia/Tokyo");
    assert_eq!(worst(&output), ["3 Platelet 3", "4 Hypertension 3"]);
    assert_eq!(output.rows()[0]["time"], "2026-01-15T08:30:00+09:00");
}

#[test]
fn a_test_a_column_takes_its_unit_from_the_heading() {
    let table = "patient,date,Hemoglobin (g/L),Platelets [x10(9)/L],AST(GOT) (U/L),\"Sodium, mmol/L\",INR,Hemoglobin A1c (%),Urine sodium (mmol/L),Age
a,2026-01-15,79,,2000,118,3.1,7,90,61
a,2026-01-16,,20 L,,,,,,61";
    let output = grade("in.csv", table, "");
    assert_eq!(worst(&output), ["2 Anemia 3", "2 Aspartate 4", "2 Hyponatremia 4", "2 INR 3", "3 Platelet 4"]);
    assert!(output.err.contains("ignored: `Hemoglobin A1c (%)`, `Urine sodium (mmol/L)`, `Age`"), "{}", output.err);
    assert!(output.err.contains("taken to be of blood: `Sodium, mmol/L`"), "{}", output.err);
    assert_eq!(csv("patient,date,WBC,好中球\n,,/μL,%\na,2026-01-15,2000,20"), ["3 Neutrophil 4", "3 White 2"]);
    assert_eq!(csv("patient,date,Platelets (furlongs)\na,2026-01-15,20"), ["2 unknown-unit"]);
}

#[test]
fn cdiscs_lb_is_read_by_its_specimen_or_category() {
    let table = "STUDYID,USUBJID,LBTESTCD,LBTEST,LBCAT,LBORRES,LBORRESU,LBORNRLO,LBORNRHI,LBDTC
S,01-701-1015,PLAT,Platelet,HEMATOLOGY,8,GI/L,130,394,2026-01-15T10:30
S,01-701-1015,GLUC,Glucose,CHEMISTRY,25,mg/dL,,,2026-01-15T10:30
S,01-701-1015,GLUC,Glucose,URINALYSIS,25,mg/dL,,,2026-01-15T10:30
S,01-701-1015,PH,pH,URINALYSIS,6.0,,5,8,2026-01-15T10:30
S,01-701-1015,PROT,Protein,URINALYSIS,4+,,,,2026-01-15T10:30
S,01-701-1015,PROT,Protein,CHEMISTRY,2,g/dL,6,8,2026-01-15T10:30
S,01-701-1015,K,Kal.,OTHER,2.4,mEq/L,3.4,5.4,2026-01-15T10:30";
    let expected = [
        "2 Platelet 4",
        "3 Hypoglycemia 4",
        "4 unmapped-code",
        "5 unmapped-code",
        "6 Proteinuria 3",
        "7 unmapped-code",
        "8 Hypokalemia 4",
    ];
    assert_eq!(csv(table), expected);
    // A site's mapping of the name does not reach its urine.
    assert_eq!(worst(&grade("in.csv", table, "--codes codes.csv")), expected);
}

#[test]
fn the_tables_other_numbers_tell_a_decimal_mark_from_a_thousands_mark() {
    let with = |separator: &str, count: &str, other: &str| {
        let table = format!("patient;time;test;value;unit\na;2026-01-15;ANC;{count};/uL\na;2026-01-15;Hb;{other};g/dL");
        csv(&table.replace(';', separator))
    };
    assert_eq!(with(";", "1.200", "15,1"), ["2 Neutrophil 2"]);
    assert_eq!(with("\t", "1,200", "15.1"), ["2 Neutrophil 2"]);
    assert_eq!(with(";", "1 200", "15"), ["2 Neutrophil 2"]);
    assert_eq!(with(";", "1.200", "15"), ["2 unreadable-value"]);
    assert_eq!(with("\t", "1,200", "15"), ["2 unreadable-value"]);
    assert_eq!(
        csv("patient;time;test;value;unit\na;2026-01-15;ANC;1,200;10^9/L\na;2026-01-15;Hb;15,1;g/dL"),
        ["2 Neutrophil 2"]
    );
}

#[test]
fn a_bad_row_costs_only_itself_and_says_why() {
    let table = "patient,date,ANC (/uL),PLT (10^9/L),Hb (g/dL)
a,15/01/2026,1,200,20,
1.2E+11,05/01/2026,400,,
a,someday,400,,
,05/01/2026,400,,
#9,05/01/2026,400,,
Total,,,,";
    let output = grade("in.csv", table, "");
    assert_eq!(worst(&output), ["2 malformed", "3 malformed", "4 Neutrophil 4", "5 Neutrophil 4", "6 Neutrophil 4"]);
    for said in [
        "in.csv:2: the row has more cells",
        "in.csv:4 (the date `someday` is not a date",
        "in.csv:5 names no patient",
        "in.csv:7 holds no result",
    ] {
        assert!(output.err.contains(said), "{said}: {}", output.err);
    }
    assert!(output.out.contains("\"2026-01-05\""));
}

#[test]
fn a_table_that_cannot_be_read_is_refused_with_its_place_and_cause() {
    for (table, expected) in [
        ("name,when,PLT\na,2026-01-15,20", "in.csv: no header row"),
        ("patient,date,PLT\na,2026-01-15,20\na,05/01/2026,20", "in.csv:3: the date `05/01/2026` could be"),
        ("patient,date,PLT\na,46037,20", "in.csv:2: the date `46037` looks like Excel's number"),
        ("patient,date,test,value,Value\na,2026-01-15,PLT,20,30", "in.csv:1: two columns are headed `value`"),
        ("patient,date,PLT,note\na,2026-01-15,20,\"5\na,2026-01-16,8,", "in.csv:2: a quote is opened and not closed"),
    ] {
        let message = grade("in.csv", table, "").message();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn every_sheet_of_a_workbook_is_read_or_named() {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    workbook.add_worksheet().set_name("About").unwrap().write(0, 0, "Exported today").unwrap();
    let as_time = rust_xlsxwriter::Format::new().set_num_format("d/m/yyyy h:mm");
    for (name, day, count) in [("Jan", 15, 0.1 + 0.2), ("Feb", 16, 1.234)] {
        let sheet = workbook.add_worksheet().set_name(name).unwrap();
        sheet
            .write_row(1, 1, ["Patient", "Date", "ANC (10^9/L)"])
            .unwrap()
            .write(2, 1, 12345)
            .unwrap()
            .write(2, 3, count)
            .unwrap();
        let time = rust_xlsxwriter::ExcelDateTime::from_ymd(2026, 1, day).unwrap().and_hms(8, 30, 0).unwrap();
        sheet.write_with_format(2, 2, time, &as_time).unwrap();
    }
    let output = grade("in.xlsx", workbook.save_to_buffer().unwrap(), "").succeeded();
    let shown = |row: &Value| {
        ["patient", "observation", "time", "value", "grade"].map(|key| row[key].to_string()).join(" ").replace('"', "")
    };
    let expected = [
        "Patient/12345 in.xlsx[Jan]:3 2026-01-15T08:30:00Z 0.3 4",
        "Patient/12345 in.xlsx[Feb]:3 2026-01-16T08:30:00Z 1.234 2",
    ];
    assert_eq!(Vec::from_iter(output.rows().iter().map(shown)), expected);
    assert!(output.err.contains("the sheet `About` has no table of results"), "{}", output.err);
}

#[test]
fn a_table_is_read_where_it_is_named_or_piped_and_not_in_a_folder() {
    let (folder, table) = (Folder::new(), "patient\tdate\tPLT (K/uL)\na\t2026-01-15\t20\n");
    assert_eq!(worst(&finish(&mut folder.command("grade - --format ndjson"), table.as_bytes())), ["2 Platelet 4"]);
    folder.write("results.txt", table);
    folder.write("fhir.csv", platelets("60").0.to_string());
    folder.write("one.json", platelets("200").0.to_string());
    assert_eq!(folder.run("grade results.txt fhir.csv --format ndjson").succeeded().rows().len(), 2);
    assert_eq!(folder.run("grade . --format ndjson").succeeded().rows().len(), 1);
    assert!(folder.run("explain results.txt:2 results.txt").succeeded().out.contains("grade 4"));
}

#[test]
fn an_empty_file_and_a_roster_without_rows_get_a_note() {
    let folder = Folder::new();
    for (name, content) in [
        ("a.json", "\n"),
        ("b.csv", ""),
        ("c.json", "[]"),
        ("d.csv", "patient,time,test,value\n"),
        ("roster.csv", "patient,start\n"),
    ] {
        folder.write(name, content);
    }
    let said = folder.run("grade a.json b.csv c.json d.csv --roster roster.csv").succeeded().err;
    for note in [
        "a.json is empty",
        "b.csv is empty",
        "c.json holds no results",
        "d.csv holds no results",
        "the roster has no rows",
    ] {
        assert!(said.contains(note), "{note}: {said}");
    }
}

/// MIMIC's results in each form, graded.
struct Mimic {
    folder: Folder,
    results: Vec<Value>,
}

impl Mimic {
    fn new() -> Self {
        let results = crate::reference::text("data/mimic-labs/Observation.ndjson.gz");
        Self { folder: Folder::new(), results: results.lines().map(|line| line.parse().unwrap()).collect() }
    }

    /// How often each patient, time, term, grade and ceiling comes.
    fn grades(&self, name: &str, content: impl AsRef<[u8]>) -> BTreeMap<String, usize> {
        self.folder.write(name, content);
        let [patients, roster] =
            ["Patient.ndjson", "roster.csv"].map(|name| reference(&format!("data/mimic-labs/{name}")));
        let output = self.folder.run(&format!(
            "grade {name} {} --roster {} --format ndjson",
            patients.display(),
            roster.display()
        ));
        let mut counts = BTreeMap::new();
        for row in output.succeeded().rows().iter().filter(|row| row["grade"].is_number()) {
            *counts
                .entry(["patient", "time", "term", "grade", "ceiling"].map(|key| row[key].to_string()).join(" "))
                .or_default() += 1;
        }
        assert!(counts.len() > 15_000, "{name}");
        counts
    }

    #[track_caller]
    fn assert_alike(&self, name: &str, content: impl AsRef<[u8]>, json: &[Value]) {
        let ndjson: String = json.iter().map(|one| format!("{one}\n")).collect();
        let (found, expected) = (self.grades(name, content), self.grades("in.ndjson", ndjson));
        let differences = found.iter().chain(&expected).filter(|(key, _)| found.get(*key) != expected.get(*key));
        assert_eq!(differences.take(10).collect::<Vec<_>>(), [], "{name}");
    }
}

fn text(resource: &Value, pointers: &[&str]) -> String {
    let value = pointers.iter().find_map(|pointer| resource.pointer(pointer));
    value.map_or_else(String::new, |value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
}

fn value(result: &Value) -> String {
    text(result, &["/valueQuantity/comparator"]) + &text(result, &["/valueQuantity/value", "/valueString"])
}

fn to_csv(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.into_iter().for_each(|row| writer.write_record(row).unwrap());
    writer.into_inner().unwrap()
}

fn split(header: &str) -> Vec<String> {
    header.split(',').map(str::to_owned).collect()
}

#[test]
#[ignore = "needs the reference data"]
fn mimic_grades_alike_as_xml_and_as_a_result_a_row() {
    let mimic = Mimic::new();
    mimic.assert_alike("in.xml", crate::xml::xml(&crate::xml::bundle(mimic.results.clone())), &mimic.results);
    let row = |one: &Value| {
        let cells: [&[&str]; 9] = [
            &["/subject/reference"],
            &["/effectiveDateTime"],
            &["/code/coding/1/code", "/code/text"],
            &["/valueQuantity/unit"],
            &["/referenceRange/0/low/value"],
            &["/referenceRange/0/high/value"],
            &["/interpretation/0/coding/0/code"],
            &["/note/0/text"],
            &["/specimen/identifier/value"],
        ];
        let mut cells = cells.map(|pointers| text(one, pointers)).to_vec();
        if cells[3].is_empty() {
            cells[3] = text(one, &["/referenceRange/0/low/unit", "/referenceRange/0/high/unit"]);
        }
        [cells, vec![value(one)]].concat()
    };
    let rows: Vec<_> = mimic.results.iter().map(row).collect();
    for header in [
        "patient,time,test,unit,low,high,flag,comment,specimen id,value",
        "USUBJID,LBDTC,LBLOINC,LBORRESU,LBORNRLO,LBORNRHI,LBNRIND,LBSPCCND,LBREFID,LBORRES",
    ] {
        mimic.assert_alike("in.csv", to_csv([split(header)].into_iter().chain(rows.clone())), &mimic.results);
    }
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook
        .add_worksheet()
        .write_row(0, 0, split("患者ID,採取日時,検査項目,単位,下限,上限,フラグ,コメント,検体番号,結果値"))
        .unwrap();
    for (line, cells) in (1..).zip(&rows) {
        for (column, cell) in (0..).zip(cells) {
            match cell.parse::<f64>() {
                Ok(number) if number.is_finite() && !cell.starts_with('+') => {
                    sheet.write(line, column, number).unwrap()
                }
                _ => sheet.write(line, column, cell).unwrap(),
            };
        }
    }
    mimic.assert_alike("in.xlsx", workbook.save_to_buffer().unwrap(), &mimic.results);
}

#[test]
#[ignore = "needs the reference data"]
fn mimic_grades_alike_as_a_test_a_column_but_for_what_that_cannot_carry() {
    let mimic = Mimic::new();
    let mut carried: Vec<_> = mimic
        .results
        .iter()
        .filter(|one| one.pointer("/code/coding/1").is_some() && !value(one).is_empty())
        .cloned()
        .collect();
    for one in &mut carried {
        one.as_object_mut()
            .unwrap()
            .retain(|key, _| !["referenceRange", "interpretation", "note"].contains(&key.as_str()));
    }
    let heading = |one: &Value| {
        format!("{} ({})", text(one, &["/code/coding/1/code"]), text(one, &["/valueQuantity/unit"])).replace(" ()", "")
    };
    let headings = Vec::from_iter(std::collections::BTreeSet::from_iter(carried.iter().map(heading)));
    let mut draws = BTreeMap::<[String; 3], Vec<Vec<String>>>::new();
    for one in &carried {
        let draw = ["/subject/reference", "/effectiveDateTime", "/specimen/identifier/value"]
            .map(|pointer| text(one, &[pointer]));
        let (rows, at) = (draws.entry(draw).or_default(), headings.binary_search(&heading(one)).unwrap());
        if rows.last().is_none_or(|row| !row[at].is_empty()) {
            rows.push(vec![String::new(); headings.len()]);
        }
        rows.last_mut().unwrap()[at] = value(one);
    }
    let rows = draws.iter().flat_map(|(draw, rows)| rows.iter().map(move |row| [&draw[..], row].concat()));
    mimic.assert_alike(
        "in.csv",
        to_csv([[split("patient,time,specimen id"), headings].concat()].into_iter().chain(rows)),
        &carried,
    );
}

#[test]
#[ignore = "needs the reference data"]
fn mimic_as_cdiscs_lb_with_names_alone_gets_no_other_grade() {
    let mimic = Mimic::new();
    let loinc = crate::reference::text("terminology/loinc_2.83.tsv.gz");
    let specimens: BTreeMap<_, _> =
        loinc.lines().map(|line| line.split('\t').collect::<Vec<_>>()).map(|row| (row[0], row[5])).collect();
    let row = |one: &Value| {
        let system = specimens.get(&*text(one, &["/code/coding/1/code"])).copied().unwrap_or("Bld");
        let specimen =
            if ["Bld", "Ser", "Plas", "PPP"].iter().any(|start| system.starts_with(start)) { "BLOOD" } else { system };
        let pointers = [
            "/subject/reference",
            "/effectiveDateTime",
            "/code/text",
            "/valueQuantity/unit",
            "/referenceRange/0/low/value",
            "/referenceRange/0/high/value",
            "/note/0/text",
            "/specimen/identifier/value",
        ];
        [pointers.map(|pointer| text(one, &[pointer])).to_vec(), vec![specimen.to_owned(), value(one)]].concat()
    };
    let header = split("USUBJID,LBDTC,LBTEST,LBORRESU,LBORNRLO,LBORNRHI,LBSPCCND,LBREFID,LBSPEC,LBORRES");
    let by_name = mimic.grades("in.csv", to_csv([header].into_iter().chain(mimic.results.iter().map(row))));
    let by_code = mimic.grades("in.ndjson", mimic.results.iter().map(|one| format!("{one}\n")).collect::<String>());
    assert_eq!(by_name.keys().filter(|key| !by_code.contains_key(*key)).take(10).collect::<Vec<_>>(), [""; 0]);
    // MIMIC misspells aspartate, and its urine protein in mg/dL is known for a dipstick's only by its code.
    let mut lost = by_code.keys().filter(|key| !by_name.contains_key(*key));
    assert_eq!(lost.find(|key| !key.contains("Aspartate") && !key.contains("Proteinuria")), None);
}

fn workbook(sheet: &str, rows: &[&str], change: impl FnOnce(&mut rust_xlsxwriter::Worksheet)) -> Vec<u8> {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet().set_name(sheet).unwrap();
    for (line, row) in (0..).zip(rows) {
        sheet.write_row(line, 0, row.split(',')).unwrap();
    }
    change(sheet);
    workbook.save_to_buffer().unwrap()
}

#[test]
fn a_patient_and_a_date_that_are_merged_downwards_hold_for_each_row() {
    let rows = ["patient,date,test,value,unit", ",,Hb,13.9,g/dL", ",,PLT,20,10*9/L", ",,PLT,60,10*9/L"];
    let file = workbook("Results", &rows, |sheet| {
        for (column, text) in [(0, "a"), (1, "2026-01-15")] {
            sheet.merge_range(1, column, 2, column, text, &Default::default()).unwrap();
        }
    });
    let rows = grade("in.xlsx", file, "").rows();
    let of = |grade: u8| {
        rows.iter().find(|row| row["grade"] == grade).map(|row| (row["patient"].as_str(), row["time"].as_str()))
    };
    assert_eq!((of(4), of(2)), (Some((Some("Patient/a"), Some("2026-01-15"))), Some((None, None))));
}

#[test]
fn a_time_of_day_in_another_form_does_not_cost_the_date() {
    let time = |cell| grade("in.csv", format!("patient;time;PLT (10*9/L)\na;{cell};20"), "").rows()[0]["time"].clone();
    for cell in ["15.01.2026 08.30", "15.01.2026 kl. 08:30", "1/15/2026 0830", "15/01/2026 8h30"] {
        assert_eq!(time(cell), time("2026-01-15 08:30"), "{cell}");
    }
    assert_eq!(time("2026-01-15T08"), time("2026-01-15 08:00"));
    assert!(grade("in.csv", "patient,time,PLT\na,46037.4375,20", "").err.contains("Excel's number for a date"));
}

#[test]
fn a_column_that_changes_a_result_is_not_ignored() {
    let bounded = "patient,time,test,operator,value,unit\na,2026-01-15,PLT,<,25,10*9/L\na,2026-01-16,PLT,=,25,10*9/L";
    assert_eq!(csv(bounded), ["2 Platelet 4", "3 Platelet 3"]);
    assert_eq!(csv("patient,time,test,value,result,unit\na,2026-01-15,PLT,,<5,10*9/L"), ["2 Platelet 4"]);
    // 35 U/L is over this laboratory's limit, and within most others'.
    let standard = "USUBJID,LBDTC,LBTESTCD,LBORRES,LBORRESU,LBSTRESC,LBSTRESU,LBSTNRLO,LBSTNRHI
a,2026-01-15,PLAT,,,20,GI/L,,\na,2026-01-15,ALT,35,U/L,35,U/L,5,20";
    assert_eq!(csv(standard), ["2 Platelet 4", "3 Alanine 1"]);
    assert_eq!(
        csv("patient,date,PLT,PLT unit,ALT (U/L),ALT ULN\na,2026-01-15,2,万/μL,70,20"),
        ["2 Alanine 2", "2 Platelet 4"]
    );
    assert_eq!(csv("患者ID,採取日,ALT\n単位,,U/L\n基準値,,7-23\na,2026-01-15,70"), ["4 Alanine 2"]);
}

#[test]
fn a_specimen_is_told_by_its_column_by_a_heading_over_the_tests_or_by_the_sheet() {
    let of = |specimen| {
        csv(&format!("patient,time,test,value,unit,Specimen Source\na,2026-01-15,ANC,0.1,10*9/L,{specimen}"))
    };
    assert_eq!(
        [of("EDTA"), of("BAL"), of("Aspirate")].concat(),
        ["2 Neutrophil 4", "2 unmapped-code", "2 unknown-specimen"]
    );
    let grouped = ",,Blood,Urine,\npatient,date,K (mmol/L),Glucose (mg/dL),Na (mmol/L)\na,2026-01-15,2.4,20,110";
    assert_eq!(csv(grouped), ["3 Hypokalemia 4", "3 unmapped-code"]);
    let sheet =
        |name| grade("in.xlsx", workbook(name, &["patient,date,Glucose (mg/dL)", "a,2026-01-15,25"], |_| ()), "");
    assert_eq!([worst(&sheet("CSF")), worst(&sheet("Labs"))].concat(), ["2 unmapped-code", "2 Hypoglycemia 4"]);
    assert!(sheet("尿検査").err.contains("not of blood: `Glucose (mg/dL)`"));
}

#[test]
fn a_row_of_a_sites_table_that_begins_with_a_failed_formula_is_no_comment() {
    let folder = Folder::new();
    folder.write("in.csv", "patient,date,PLT (10*9/L)\na,2026-01-15,20");
    for key in ["patient", "identifier"] {
        folder.write("roster.csv", format!("{key},start\n# a comment\n#N/A,2026-01-05"));
        let message = folder.run("grade in.csv --roster roster.csv").message();
        assert!(message.contains(&format!("roster.csv:3: {key} `#N/A`")), "{message}");
    }
}

#[test]
fn rows_whose_patient_is_a_failed_formula_are_not_one_patients() {
    let rows = "patient,date,PLT (10*9/L)\n#N/A,2026-01-15,20\n#N/A,2026-01-16,200\na,2026-01-15,20";
    assert_eq!(csv(rows), ["2 malformed", "3 malformed", "4 Platelet 4"]);
}

#[test]
fn a_first_patient_whose_name_is_also_a_heading_keeps_their_results() {
    for patient in ["HL", "Low"] {
        assert_eq!(csv(&format!("patient,date,PLT (10*9/L)\n{patient},2026-01-15,20")), ["2 Platelet 4"]);
    }
}
