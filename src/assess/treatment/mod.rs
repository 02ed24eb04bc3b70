//! What a patient is treated with, and when: lines of treatment.

mod line;

pub use line::Line;
