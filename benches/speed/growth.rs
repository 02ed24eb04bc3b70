//! One patient's results in shapes that could cost the square of their number, each at two sizes.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::input::{Input, write};
use crate::support::{Folder, Observation, coded, concept, lab, pressure, report};
use crate::usage::measure;

const SIZES: [usize; 2] = [10_000, 100_000];
const OUTPUTS: [(&str, &str); 5] = [
    ("results", "grade --format csv"),
    ("fhir", "grade --emit fhir"),
    ("alerts", "grade --emit alerts --format csv"),
    ("grades", "grade --emit grades --format csv --policy care"),
    ("report", "report --out -"),
];

/// It gives the result with a number.
type Shape = fn(usize) -> Observation;

const SHAPES: [(&str, Shape); 12] = [
    ("a temperature each minute", |n| temperature(n).at(&minute(n))),
    ("the same, with neutrophils each day", |n| {
        if n % 1440 == 0 { neutrophils(n / 1440) } else { temperature(n) }.at(&minute(n))
    }),
    ("a blood pressure each minute", |n| pressure(&(145 + n * 7 % 30).to_string(), "85").at(&minute(n))),
    ("overlapping periods", |n| {
        let period = json!({"start": minute(n * 60), "end": minute(n * 60 + (1 + n * 7919 % 50_000) * 60)});
        report("nausea").with("valueInteger", 1 + n % 3).without("effectiveDateTime").with("effectivePeriod", period)
    }),
    ("fevers and neutrophils at one instant", |n| if n % 2 == 0 { temperature(n / 2) } else { neutrophils(n / 2) }),
    ("calcium and albumin at one instant", calcium_or_albumin),
    ("calcium, and its albumin half an hour later", |n| calcium_or_albumin(n).at(&minute(n / 2 * 360 + n % 2 * 30))),
    ("white counts and percentages at one instant", |n| match n % 2 {
        0 => lab("6690-2", &format!("{}.{}", n % 5, n % 9 + 1), "10*9/L").range("4", "11"),
        _ => lab("770-8", &(10 + n % 60).to_string(), "%"),
    }),
    ("potassium and its reports at one instant", |n| match n % 2 {
        0 => lab("2823-3", &format!("{}.{}", 2 + n % 3, n % 10), "mmol/L").range("3.5", "5.1"),
        _ => report("hypokalemia").findings("symptomatic"),
    }),
    ("a patient's answers at one instant", |n| {
        coded(concept("urn:cdisc", ["PT01009A", "PT01009B"][n % 2])).with("valueInteger", 4)
    }),
    ("an episode every other hour", |n| {
        lab("777-3", ["200", "40"][n % 2], "10*9/L").range("150", "400").at(&minute(n * 60))
    }),
    ("a severe unknown term each time", |n| {
        coded(concept("https://www.meddra.org", &(19_000_000 + n).to_string())).with("valueInteger", 3).at(&minute(n))
    }),
];

/// After the start of treatment, and with all of them before now.
fn minute(number: usize) -> String {
    ("1985-01-15T00:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_mins(number as i64)).to_string()
}

/// Always over 40, so that how long it has lasted matters.
fn temperature(number: usize) -> Observation {
    lab("8310-5", &format!("40.{}", 1 + number % 9), "Cel")
}

fn neutrophils(number: usize) -> Observation {
    lab("751-8", &format!("{}.{}", number % 2, 1 + number % 9), "10*9/L").range("1.8", "7.5")
}

fn calcium_or_albumin(number: usize) -> Observation {
    match number % 2 {
        0 => lab("17861-6", &format!("{}.{}", 5 + number % 7, number % 10), "mg/dL").range("8.5", "10.2"),
        _ => lab("1751-7", &format!("{}.{}", 2 + number % 3, number % 10), "g/dL").range("3.5", "5.2"),
    }
}

fn folder(shape: Shape, size: usize) -> Folder {
    let folder = Folder::new();
    folder.write("roster.csv", "patient,start\np,1985-01-10\n");
    write(folder.path("input.json"), (0..size).map(|n| format!("{}\n", shape(n).id(&format!("r{n}")).0)));
    folder
}

/// Loading the mappings is taken off, since it would hide the growth.
pub fn shapes(_: &Input) {
    let cpu = |folder: &Folder, command: &str| {
        let run = |_| measure(&mut folder.command(&format!("{command} input.json --roster roster.csv"))).cpu;
        (0..2).map(run).fold(f64::MAX, f64::min)
    };
    let loading = OUTPUTS.map(|(_, command)| cpu(&folder(SHAPES[0].1, 1), command));
    for (name, shape) in SHAPES {
        let folders = SIZES.map(|size| folder(shape, size));
        println!("  {name}: ms of CPU for {} and for {}", SIZES[0], SIZES[1]);
        for ((output, command), loading) in OUTPUTS.into_iter().zip(loading) {
            let [small, large] = folders.each_ref().map(|folder| 1000.0 * (cpu(folder, command) - loading));
            println!("    {output:8} {small:6.0} {large:6.0}  {:.1} times", large / small);
        }
        println!("    the largest event has {} bytes", largest_event(&folders[1]));
    }
}

/// The Bundle is read a piece at a time, because Linux counts this process's peak of memory in that of each child.
fn largest_event(folder: &Folder) -> usize {
    #[derive(serde::Deserialize)]
    struct Bundle {
        entry: Vec<Size>,
    }
    #[derive(serde::Deserialize)]
    #[serde(from = "serde_json::Value")]
    struct Size(usize);
    impl From<serde_json::Value> for Size {
        fn from(entry: serde_json::Value) -> Self {
            let resource = &entry["resource"];
            Self(if resource["resourceType"] == "AdverseEvent" { resource.to_string().len() } else { 0 })
        }
    }
    let mut command = folder.command("grade input.json --roster roster.csv --emit fhir");
    let status = command.stdout(std::fs::File::create(folder.path("out.json")).unwrap()).output().unwrap().status;
    assert!(status.success());
    let file = std::io::BufReader::new(std::fs::File::open(folder.path("out.json")).unwrap());
    serde_json::from_reader::<_, Bundle>(file).unwrap().entry.iter().map(|size| size.0).max().unwrap()
}
