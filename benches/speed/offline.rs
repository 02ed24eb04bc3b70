//! `grade` on large files.

use std::io::BufRead;
use std::path::Path;
use std::process::Command;

use crate::input::{Input, write};
use crate::support::Folder;
use crate::usage::{Usage, cpu_of, measure};

const MILLION: usize = 1_021_275;
const GRADE: &str = "grade input.json --roster roster.csv --format csv";
/// Blood counts, liver tests, creatinine, sodium and potassium, by LOINC.
const ALWAYS_GRADED: [&str; 13] = [
    "777-3", "718-7", "6690-2", "804-5", "751-8", "731-0", "1742-6", "1920-8", "6768-6", "1975-2", "2160-0", "2951-2",
    "2823-3",
];

fn ndjson(input: &Input, count: usize, one_patient: bool) -> Folder {
    let folder = input.folder(count);
    write(folder.path("input.json"), input.lines(count, one_patient).map(|line| line + "\n"));
    folder
}

fn grade(folder: &Folder) -> Usage {
    measure(&mut folder.command(GRADE))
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
    beside_the_scan(&ndjson(input, MILLION, false));
}

pub fn gradable(input: &Input) {
    beside_the_scan(&ndjson(&input.only(&ALWAYS_GRADED), MILLION, false));
}

/// No result repeats another, as where each has a comment of its own.
pub fn unlike(input: &Input) {
    let folder = input.folder(MILLION);
    let own = |(number, line): (usize, String)| format!("{{\"method\":{{\"text\":\"{number}\"}},{}\n", &line[1..]);
    write(folder.path("input.json"), input.lines(MILLION, false).enumerate().map(own));
    beside_the_scan(&folder);
}

/// Each figure is the median of its own runs, which take turns.
fn beside_the_scan(folder: &Folder) {
    let earlier_build = std::env::var_os("TOXGRADE_BENCH_BEFORE").map(|path| std::path::absolute(path).unwrap());
    let (mut scans, mut ours, mut before) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..5 {
        scans.push(bare_scan(&folder.path("input.json")));
        ours.push(grade(folder));
        before.extend(earlier_build.iter().map(|program| {
            measure(Command::new(program).args(GRADE.split(' ')).current_dir(folder.path("")).env("TZ", "UTC"))
        }));
    }
    scans.sort_by(f64::total_cmp);
    [&mut ours, &mut before].into_iter().for_each(|runs| runs.sort_by(|a, b| a.cpu.total_cmp(&b.cpu)));
    let (scan, used) = (scans[2], ours[2]);
    println!("  {MILLION} Observations: {used}; the bare scan {scan:.2} s CPU; ratio {:.1}", used.cpu / scan);
    if let Some(before) = before.get(2) {
        println!("  the earlier build: {before}; this one takes {:.2} of its CPU", used.cpu / before.cpu);
    }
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
