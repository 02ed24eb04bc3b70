//! Terms, criteria and their evaluator. What is graded, and by which cuts, is data in `mappings/`.

mod age;
mod analyte;
mod criterion;
mod drug;
mod evaluate;
mod finding;
mod grade;
mod interval;
mod load;
mod measure;
mod names;
mod parse;
mod percentile;
mod pro;
mod reading;
mod reason;
mod remarks;
mod rules;
mod spelling;
mod term;
mod unit;
mod usual;
mod watch;

pub use analyte::{Analyte, Gives};
pub use criterion::{Criterion, Direction};
pub use drug::{Classes, Drug, Drugs, Medicine, drug_code};
pub use evaluate::{Case, History, Purpose, Reported, Verdict};
pub use finding::{Answer, Finding, FindingKind, Findings, Noticed};
pub use grade::{Grade, Grades};
pub use interval::{Interval, Truth};
pub use load::{CatalogEntry, Source};
pub use measure::{Measure, Unreadable, number};
pub use names::{Name, Specimen, TestNames};
#[cfg(fuzzing)]
pub use parse::Names;
pub use pro::{ANSWERS, Asks, Composite, ProCtcae, ProItem, ProSymptom, Replies, Reply};
pub use reading::{Baseline, Limit, Reading, Trust};
pub use reason::{Reason, Reasons};
pub use remarks::{Doubt, Doubts, Remarks, Standing};
pub use rules::{Policy, PolicySettings, Reach, Rules, System, Target, Version};
pub use term::{Nature, Term, Thresholds};
pub use unit::Unit;
pub use usual::{Bounds, widened};
pub use watch::Watch;
