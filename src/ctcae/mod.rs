//! Terms, criteria and their evaluator. What is graded, and by which cuts, is data in `mappings/`.

mod analyte;
mod criterion;
mod evaluate;
mod finding;
mod grade;
mod interval;
mod load;
mod reason;
mod rules;
mod term;
mod unit;

pub use analyte::{Analyte, Gives};
#[cfg(fuzzing)]
pub use criterion::Names;
pub use criterion::{Criterion, Direction};
pub use evaluate::{Baseline, Case, Limit, Reading, Verdict};
pub use finding::{Answer, Finding, Findings};
pub use grade::{Grade, Grades};
pub use interval::{Interval, Measure, Truth, Unreadable, number};
pub use load::{CatalogEntry, Source};
pub use reason::{Reason, Reasons};
pub use rules::{Rules, System, Target, Version};
pub use term::Term;
pub use unit::Unit;
