//! `grade` on large files.

use std::io::BufRead;
use std::path::Path;

use crate::input::{Input, write};
use crate::support::Folder;
use crate::usage::{Usage, cpu_of, measure};

const MILLION: usize = 1_021_275;

fn ndjson(input: &Input, count: usize, one_patient: bool) -> Folder {
    let folder = input.folder(count);
    write(folder.path("input.json"), input.lines(count, one_patient).map(|line| line + "\n"));
    folder
}

fn grade(folder: &Folder) -> Usage {
    measure(&mut folder.command("grade input.json --roster roster.csv --format csv"))
}

/// The CPU seconds in which `serde_json` checks each line and keeps nothing.
fn bare_scan(path: &Path) -> f64 {
    let (before, mut line) = (cpu_of(std::process::id()), String::new());
    let mut file = std::io::BufReader::with_capacity(1 << 16, std::fs::File::open(path).unwrap());
    while file.read_line(&mut line).unwrap() > 0 {
        serde_json::from_str::<serde::de::IgnoredAny>(&line).unwrap();
        line.clear();
    }
    cpu_of(std::process::id()) - before
}

/// Nearly all of it is loading the mappings.
pub fn one(input: &Input) {
    let folder = ndjson(input, 1, false);
    let mut runs: Vec<_> = (0..21).map(|_| grade(&folder)).collect();
    runs.sort_by(|a, b| a.wall.total_cmp(&b.wall));
    println!("  one Observation: {:.0} ms (median of 21); {}", 1000.0 * runs[10].wall, runs[10]);
}

pub fn million(input: &Input) {
    let folder = ndjson(input, MILLION, false);
    let mut runs: Vec<_> = (0..3).map(|_| (bare_scan(&folder.path("input.json")), grade(&folder))).collect();
    runs.sort_by(|a, b| (a.1.cpu / a.0).total_cmp(&(b.1.cpu / b.0)));
    let (scan, used) = runs[1];
    println!(
        "  {MILLION} Observations: {used}; the bare scan {scan:.2} s CPU; ratio {:.1} (median of 3)",
        used.cpu / scan
    );
}

pub fn scaling(input: &Input) {
    for count in [MILLION, 10 * MILLION] {
        println!("  {count} Observations: {}", grade(&ndjson(input, count, false)));
    }
    for count in [10_000, 100_000] {
        println!("  one patient with {count}: {}", grade(&ndjson(input, count, true)));
    }
    for count in [85_000, 850_000] {
        let folder = input.folder(count);
        let entry = |(at, line)| format!(r#"{}{{"resource":{line}}}"#, if at == 0 { "" } else { "," });
        let start = r#"{"resourceType":"Bundle","type":"collection","entry":["#.to_owned();
        let parts = [start].into_iter().chain(input.lines(count, false).enumerate().map(entry)).chain(["]}".into()]);
        let size = write(folder.path("input.json"), parts).metadata().unwrap().len() / 1_000_000;
        println!("  one Bundle of {size} MB: {}", grade(&folder));
    }
}
