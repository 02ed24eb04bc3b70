//! What a patient is treated with, and when: lines, regimens, doses and cycles.

mod cycles;
mod doses;
mod in_force;
mod line;
mod regimen;

pub(super) use cycles::doses_of;
pub use cycles::{Cycle, Place};
pub(super) use doses::{doses, missed};
pub use in_force::InForce;
pub use line::Line;
pub(super) use line::Schedule;
pub use regimen::{Demand, Regimen, Regimens, Rule, Subject};
