//! What a patient is treated with, and when: lines of treatment, and doses.

mod doses;
mod in_force;
mod line;

pub(super) use doses::doses;
pub use in_force::InForce;
pub use line::Line;
