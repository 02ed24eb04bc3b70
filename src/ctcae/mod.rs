//! Terms, criteria and their evaluator. What is graded, and by which cuts, is data in `mappings/`.

mod analyte;
mod criterion;
mod evaluate;
mod finding;
mod grade;
mod interval;
mod load;
mod parse;
mod reading;
mod reason;
mod rules;
mod term;
mod unit;

pub use analyte::{Analyte, Gives};
pub use criterion::{Criterion, Direction};
pub use evaluate::{Case, Verdict};
pub use finding::{Answer, Finding, FindingKind, Findings};
pub use grade::{Grade, Grades};
pub use interval::{Interval, Measure, Truth, Unreadable, number};
pub use load::{CatalogEntry, Source};
#[cfg(fuzzing)]
pub use parse::Names;
pub use reading::{Baseline, History, Limit, Reading};
pub use reason::{Reason, Reasons};
pub use rules::{Rules, System, Target, Version};
pub use term::Term;
pub use unit::Unit;
