//! Workbooks that no spreadsheet program would write, from their XML.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;

/// A part's text, as pieces that are each repeated so many times.
pub type Pieces<'a> = [(&'a str, usize)];

const BATCH: usize = 10_000;
const SHARED_CELL: &str = r#"<c t="s"><v>0</v></c>"#;

pub fn cells(texts: &str) -> String {
    texts.split(',').map(|text| format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#)).collect()
}

/// Its one sheet has a header of results and then `rows`. A part in `others` takes the place of the usual one.
pub fn workbook(rows: &Pieces, others: &[(&str, &Pieces)]) -> Vec<u8> {
    let start = format!("<worksheet><sheetData><row>{}</row>", cells("patient,date,test,value,unit,comment"));
    let sheet = [&[(start.as_str(), 1)], rows, &[("</sheetData></worksheet>", 1)]].concat();
    let root = r#"<Relationships><Relationship Type="/relationships/officeDocument" Target="xl/workbook.xml"/></Relationships>"#;
    let links = r#"<Relationships><Relationship Id="a" Type="/worksheet" Target="sheet.xml"/></Relationships>"#;
    let usual: [(&str, &Pieces); 4] = [
        ("_rels/.rels", &[(root, 1)]),
        ("xl/_rels/workbook.xml.rels", &[(links, 1)]),
        ("xl/workbook.xml", &[(r#"<workbook><sheets><sheet name="Labs" r:id="a"/></sheets></workbook>"#, 1)]),
        ("xl/sheet.xml", &sheet),
    ];
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, pieces) in usual.iter().filter(|(name, _)| others.iter().all(|(other, _)| other != name)).chain(others) {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        for (piece, times) in *pieces {
            // A batch at a time: a benchmark's child starts with its parent's peak of memory.
            for done in (0..*times).step_by(BATCH) {
                archive.write_all(piece.repeat(BATCH.min(times - done)).as_bytes()).unwrap();
            }
        }
    }
    archive.finish().unwrap().into_inner()
}

/// Results whose comments share one string of so many bytes.
pub fn with_shared_comment(bytes: usize, results: usize) -> Vec<u8> {
    let row = format!("<row>{}{SHARED_CELL}</row>", cells("a,2026-01-15,PLT,20,10*9/L"));
    let strings = [(r#"<sst><si><t xml:space="preserve">"#, 1), ("x", bytes), ("</t></si></sst>", 1)];
    workbook(&[(&row, results)], &[("xl/sharedStrings.xml", &strings)])
}

/// One cell of so many bytes.
pub fn with_long_cell(bytes: usize) -> Vec<u8> {
    workbook(&[(r#"<row><c t="inlineStr"><is><t>"#, 1), ("x", bytes), ("</t></is></c></row>", 1)], &[])
}
