//! Measures the program from outside, on Linux: `cargo bench --bench speed [-- SCENARIO...]`.
//!
//! `TOXGRADE_BENCH_INPUT` may name a folder with an `Observation.ndjson.gz` and a `roster.csv` to copy from;
//! otherwise the results are generated. `TOXGRADE_BENCH_BEFORE` may name another build of the program, to set beside
//! this one. `docs/performance.md` has the figures.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::print_stdout, clippy::float_arithmetic)]

mod growth;
mod input;
mod offline;
mod review;
mod service;
#[allow(dead_code, unused_imports)]
#[path = "../../tests/all/support/mod.rs"]
mod support;
mod usage;
mod workbook;

type Scenario = fn(&input::Input);

const SCENARIOS: [(&str, Scenario); 15] = [
    ("one", offline::one),
    ("million", offline::million),
    ("gradable", offline::gradable),
    ("unlike", offline::unlike),
    ("scaling", offline::scaling),
    ("growth", growth::shapes),
    ("workbook", workbook::refusals),
    ("load", service::first_load),
    ("live", service::live),
    ("history", service::long_history),
    ("worklist", review::worklist),
    ("sekmet", service::first_load_on_sekmet),
    ("hapi", service::first_load_on_hapi),
    ("postgres", service::replicas),
    ("idle", service::idle),
];

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let names = SCENARIOS.map(|(name, _)| name);
    assert!(wanted.iter().all(|name| names.contains(&name.as_str())), "the scenarios are {names:?}");
    let input = input::Input::new();
    for (name, run) in SCENARIOS.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|one| one == name)) {
        println!("{name}");
        run(&input);
    }
}
