//! What a patient is treated with, and when: lines, regimens, doses and cycles.

mod cycles;
mod doses;
mod in_force;
mod line;
mod regimen;

pub use cycles::{Cycle, Place};
pub(super) use cycles::{Schedule, doses_of};
pub(super) use doses::{doses, missed};
pub use in_force::InForce;
pub use line::Line;
pub use regimen::{Demand, Regimen, Regimens, Rule, Subject};
