//! What a patient is treated with, and when: lines of treatment, and doses.

mod doses;
mod line;

pub(super) use doses::doses;
pub use line::Line;
