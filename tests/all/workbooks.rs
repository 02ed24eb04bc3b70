//! The limits on what a table expands to, as `docs/files.md` states them.

use crate::support::Folder;
use crate::support::program::Output;
use crate::support::workbook::{Pieces, cells, with_long_cell, with_shared_comment, workbook};

const MIB: usize = 1 << 20;
const HEADER: &str = "patient,date,test,value,unit,comment\n";

fn grade(content: impl AsRef<[u8]>) -> Output {
    let folder = Folder::new();
    folder.write("table", content);
    folder.run("grade table --format ndjson")
}

#[track_caller]
fn assert_refused(content: impl AsRef<[u8]>, cause: &str) {
    let message = grade(content).message();
    assert!(message.starts_with("toxgrade: table") && message.contains(cause), "{message}");
}

/// Platelets of 20 10*9/L are grade 4.
#[track_caller]
fn assert_read(content: impl AsRef<[u8]>, results: usize) {
    assert_eq!(grade(content).succeeded().rows().iter().filter(|row| row["grade"] == 4).count(), results);
}

fn with_part(name: &str, pieces: &Pieces) -> Vec<u8> {
    workbook(&[(&format!("<row>{}</row>", cells("a,2026-01-15,PLT,20,10*9/L")), 1)], &[(name, pieces)])
}

#[test]
fn a_cell_over_a_mebibyte_is_refused_however_it_is_written() {
    let cause = "a cell is over 1 MiB";
    assert_refused(with_long_cell(MIB + 1), cause);
    assert_refused(with_shared_comment(MIB + 1, 1), cause);
    let run = format!("<r><t>{}</t></r>", "x".repeat(1024));
    assert_refused(workbook(&[("<row><c><is>", 1), (&run, 1025), ("</is></c></row>", 1)], &[]), cause);
    assert_refused(workbook(&[("<row><c><is></c></c>", 1), (&run, 1025), ("</is></c></row>", 1)], &[]), "do not match");
    assert_refused(
        format!("{HEADER}a,2026-01-15,PLT,20,10*9/L,{}", "x".repeat(MIB + 1)),
        "table:2: a cell is over 1 MiB",
    );
    assert_read(format!("{HEADER}a,2026-01-15,PLT,20,10*9/L,{}", "x".repeat(MIB)), 1);
}

#[test]
fn the_longest_cell_that_excel_allows_is_read() {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet().write_row(0, 0, HEADER.trim().split(',')).unwrap();
    sheet.write_row(1, 0, ["a", "2026-01-15", "PLT", "20", "10*9/L", &"あ".repeat(32_767)]).unwrap();
    sheet.write(1_048_575, 16_383, "the last cell").unwrap();
    assert_read(workbook.save_to_buffer().unwrap(), 1);
}

#[test]
fn each_of_the_sites_tables_has_the_same_limits() {
    let folder = Folder::new();
    folder.write("big.xlsx", with_long_cell(MIB + 1));
    folder.write("in.csv", HEADER);
    for option in ["roster", "ranges", "codes", "regimens", "catalog"] {
        let message = folder.run(&format!("grade in.csv --{option} big.xlsx")).message();
        assert!(message.contains("big.xlsx: a cell is over 1 MiB"), "{option}: {message}");
    }
}

#[test]
fn a_shared_or_merged_text_counts_for_each_cell_that_has_it() {
    let cause = "more than 256 MiB of text";
    assert_refused(with_shared_comment(MIB / 2, 513), cause);
    assert_read(with_shared_comment(30_000, 3), 3);
    let first = format!("<row>{}</row>", cells(&"x".repeat(MIB / 2)));
    let merged = r#"</sheetData><mergeCells><mergeCell ref="A1:A513"/></mergeCells></worksheet>"#;
    let sheet = [("<worksheet><sheetData>", 1), (&*first, 1), ("<row><c/><c><v>1</v></c></row>", 512), (merged, 1)];
    assert_refused(with_part("xl/sheet.xml", &sheet), cause);
}

#[test]
fn a_workbook_that_unpacks_too_far_is_refused_whatever_its_headers_claim() {
    let mut file = with_long_cell(64 * MIB);
    assert_refused(&file, "it unpacks to over 64 MiB");
    // The sheet is the last part, and its size is in its own header and in the directory.
    for (signature, offset) in [(b"PK\x03\x04", 22), (b"PK\x01\x02", 24)] {
        let at = file.windows(4).rposition(|bytes| bytes == signature).unwrap() + offset;
        file[at..at + 4].copy_from_slice(&100_000_u32.to_le_bytes());
    }
    assert_refused(&file, "larger than its declared");
}

#[test]
fn styles_that_would_each_get_a_copy_of_a_long_format_are_refused() {
    let format = format!(
        r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="{}"/></numFmts><cellXfs>"#,
        "0".repeat(30_000)
    );
    let styles = [(&*format, 1), (r#"<xf numFmtId="164"/>"#, 10_000), ("</cellXfs></styleSheet>", 1)];
    assert_refused(with_part("xl/styles.xml", &styles), "take over 256 MiB");
}

#[test]
fn false_counts_and_parts_that_are_not_read_do_no_harm() {
    assert_read(with_part("xl/sharedStrings.xml", &[(r#"<sst uniqueCount="4000000000"></sst>"#, 1)]), 1);
    assert_read(with_part("xl/media/image1.bmp", &[("BM", 1), ("\0", 2 * MIB)]), 1);
    assert_read(with_part("xl/drawings/vmlDrawing1.vml", &[("<xml><div>a<br>b</div></xml>", 1)]), 1);
    let rows = [HEADER.trim(), "a,2026-01-15,PLT,20,10*9/L"].map(|row| format!("<row>{}</row>", cells(row))).concat();
    let sheet = format!(r#"<worksheet><dimension ref="A1:XFD1048576"/><sheetData>{rows}</sheetData></worksheet>"#);
    assert_read(with_part("xl/sheet.xml", &[(&sheet, 1)]), 1);
}

#[test]
fn xml_that_is_nested_without_end_is_refused() {
    assert_refused(workbook(&[("<a>", 10_000)], &[]), "nested too deep");
}

#[test]
fn sheets_are_not_too_many_and_each_has_its_own_name_and_cells() {
    let book = |sheets: &[(String, usize)]| {
        let link = |at| format!(r#"<Relationship Id="{at}" Type="/worksheet" Target="{at}.xml"/>"#);
        let links = format!("<Relationships>{}</Relationships>", (0..sheets.len()).map(link).collect::<String>());
        let named: String = sheets.iter().map(|(name, id)| format!(r#"<sheet name="{name}" r:id="{id}"/>"#)).collect();
        let book = format!("<workbook><sheets>{named}</sheets></workbook>");
        workbook(&[], &[("xl/_rels/workbook.xml.rels", &[(&links, 1)]), ("xl/workbook.xml", &[(&book, 1)])])
    };
    assert_refused(book(&Vec::from_iter((0..10_001).map(|at| (at.to_string(), at)))), "more than 10000 sheets");
    assert_refused(book(&[("A".into(), 0), ("A".into(), 1)]), "two sheets have one name");
    assert_refused(book(&[("A".into(), 0), ("B".into(), 0)]), "two sheets share their cells");
}

#[test]
fn cells_far_apart_count_with_the_empty_ones_between() {
    let far: String = (2..700).map(|row| format!(r#"<row><c r="XFD{row}"><v>1</v></c></row>"#)).collect();
    assert_refused(workbook(&[(&far, 1)], &[]), "more than 10 million cells");
    assert_refused(
        workbook(&[("<row>", 1), ("<c/>", 16_384), ("<c><v>1</v></c></row>", 1)], &[]),
        "more than 16384 cells",
    );
}

#[test]
fn a_text_has_limits_on_its_columns_rows_and_cells() {
    assert_refused(format!("{HEADER}a{}", ",".repeat(16_384)), "table:2: a row has more than 16384 cells");
    assert_refused(format!("{HEADER}{}", "a\n".repeat(4_000_000)), "more than 4 million rows");
    assert_refused(
        format!("{HEADER}{}", format!("a{}\n", ",".repeat(9999)).repeat(3000)),
        "more than 30 million cells",
    );
}

#[test]
fn a_long_cell_counts_for_each_result_that_it_holds_for() {
    let (long, cause) = ("x".repeat(MIB / 2), "counted once for each result");
    let (tests, values) = (",PLT (10*9/L)".repeat(513), ",20".repeat(513));
    assert_refused(format!("patient,date,comment{tests}\na,2026-01-15,{long}{values}"), cause);
    let rows = "a,2026-01-15,20\n".repeat(513);
    assert_refused(format!("patient,date,PLT (10*9/L)\nrange,,{long}\n{rows}"), cause);
    let rows = "a,2026-01-15,Glucose,20\n".repeat(513);
    assert_refused(format!("Urine {long}\npatient,date,test,value\n{rows}"), cause);
}

#[test]
fn a_thousand_mistakes_of_a_table_are_listed_and_no_more() {
    let folder = Folder::new();
    folder.write("in.csv", HEADER);
    folder.write("roster.csv", format!("patient,start\n{}", "a,never\n".repeat(2000)));
    let output = folder.run("grade in.csv --roster roster.csv");
    assert!(!output.ok && output.err.contains("roster.csv:1002: after 1000 mistakes"));
    assert_eq!(output.err.matches("is not a date").count(), 1000);
}
