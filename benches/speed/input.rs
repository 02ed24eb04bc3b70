//! The Observations that every scenario copies from.

use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::server::Server;
use crate::support::{Folder, Observation, lab};

pub struct Input {
    lines: Vec<String>,
    /// Without its header. Each line begins with `Patient/`.
    roster: String,
}

/// A code, a unit and a normal range.
const PANEL: [(&str, &str, u32, u32); 6] = [
    ("777-3", "K/uL", 150, 440),
    ("718-7", "g/L", 120, 160),
    ("1742-6", "IU/L", 10, 40),
    ("2951-2", "mEq/L", 133, 145),
    ("14682-9", "umol/L", 50, 100),
    ("4544-3", "%", 36, 48),
];

/// A result of one of the panel's analytes. One in ten may lie up to a fifth outside its range.
pub fn panel_result(analyte: usize, random: &mut fastrand::Rng) -> Observation {
    let (loinc, unit, low, high) = PANEL[analyte];
    let value = if random.u8(0..10) == 0 { random.u32(low * 4 / 5..high * 6 / 5) } else { random.u32(low..high) };
    lab(loinc, &value.to_string(), unit).range(&low.to_string(), &high.to_string())
}

impl Input {
    pub fn new() -> Self {
        std::env::var_os("TOXGRADE_BENCH_INPUT").map_or_else(Self::generate, |folder| Self::read(Path::new(&folder)))
    }

    fn read(folder: &Path) -> Self {
        let (file, mut text) = (std::fs::File::open(folder.join("Observation.ndjson.gz")).unwrap(), String::new());
        flate2::read::MultiGzDecoder::new(file).read_to_string(&mut text).unwrap();
        let roster = std::fs::read_to_string(folder.join("roster.csv")).unwrap();
        Self { lines: text.lines().map(str::to_owned).collect(), roster: roster.split_once('\n').unwrap().1.to_owned() }
    }

    fn generate() -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let mut line = |number: usize| {
            let draw = number / 6;
            let at = jiff::Timestamp::from_second(1_735_689_600 + 86_400 * (draw / 20) as i64).unwrap();
            let result = panel_result(number % 6, &mut random);
            result.id(&format!("r{number}")).of(&format!("p{}", draw % 20)).with("effectiveDateTime", json!(at)).0
        };
        Self {
            lines: (0..36_000).map(|number| line(number).to_string()).collect(),
            roster: (0..20).map(|patient| format!("Patient/p{patient},2025-01-10\n")).collect(),
        }
    }

    /// The results that have a number and one of these codes.
    pub fn only(&self, codes: &[&str]) -> Self {
        let has_code = |line: &str| codes.iter().any(|code| line.contains(&format!(r#""code":"{code}""#)));
        let lines = self.lines.iter().filter(|line| has_code(line) && line.contains("valueQuantity"));
        Self { lines: lines.cloned().collect(), roster: self.roster.clone() }
    }

    /// The first so many.
    pub fn first(&self, count: usize) -> Self {
        Self { lines: self.lines[..count].to_vec(), roster: self.roster.clone() }
    }

    /// So many Observations: the input over and over, each time with new ids, and new patients unless `one_patient`.
    pub fn lines(&self, count: usize, one_patient: bool) -> impl Iterator<Item = String> {
        let copies = (0..).flat_map(|copy| self.lines.iter().map(move |line| (copy, line)));
        copies.take(count).map(move |(copy, line)| {
            let line = line.replacen(r#""id":""#, &format!(r#""id":"{copy}-"#), 1);
            let (before, after) = line.split_once("Patient/").unwrap();
            match one_patient {
                true => format!("{before}Patient/one{}", &after[after.find('"').unwrap()..]),
                false => format!("{before}Patient/{copy}-{after}"),
            }
        })
    }

    /// A few at a time, because Linux counts this process's peak of memory in that of each child.
    pub fn put(&self, server: &Server, count: usize, one_patient: bool) {
        let mut resources = self.lines(count, one_patient).map(|line| line.parse::<Value>().unwrap()).peekable();
        while resources.peek().is_some() {
            server.put_all(&resources.by_ref().take(300).collect::<Vec<_>>());
        }
    }

    /// A folder with the roster for so many Observations.
    pub fn folder(&self, count: usize) -> Folder {
        let copy = |copy| self.roster.replace("Patient/", &format!("Patient/{copy}-"));
        let (folder, rows) = (Folder::new(), (0..count.div_ceil(self.lines.len())).map(copy).collect::<String>());
        folder.write("roster.csv", format!("patient,start\n{rows}"));
        folder
    }
}

pub fn write(path: PathBuf, parts: impl Iterator<Item = String>) -> PathBuf {
    let mut file = BufWriter::new(std::fs::File::create(&path).unwrap());
    parts.for_each(|part| file.write_all(part.as_bytes()).unwrap());
    file.flush().unwrap();
    path
}
