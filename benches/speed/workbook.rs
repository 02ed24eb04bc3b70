//! Small workbooks that would expand to gigabytes.

use crate::input::Input;
use crate::support::Folder;
use crate::support::workbook::{with_long_cell, with_shared_comment};
use crate::usage::measure_refusal;

pub fn refusals(_: &Input) {
    for results in [20_000, 200_000] {
        refuse(&format!("{results} cells that share 32,000 bytes"), &with_shared_comment(32_000, results));
    }
    // The first is found by reading it, and the second by what the archive says of its size.
    for mib in [50, 1000] {
        refuse(&format!("one cell of {mib} MiB"), &with_long_cell(mib << 20));
    }
}

fn refuse(shape: &str, workbook: &[u8]) {
    let folder = Folder::new();
    folder.write("input.xlsx", workbook);
    let used = measure_refusal(&mut folder.command("grade input.xlsx --format csv"));
    println!("  {shape}, in {} kB: refused after {used}", workbook.len() / 1000);
}
