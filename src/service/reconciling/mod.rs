//! Reconciling: from a patient's evidence to what is audited, alerted and written.

mod adopt;
mod conclusion;
mod destination;
mod excerpt;
mod grade;
mod guard;
mod memory;
mod planner;
mod send;
mod write;

pub use destination::{inherited, prepare_destination, writable_kinds};
pub use grade::Reconciler;
pub use guard::RulesGuard;
pub use planner::Planner;
pub use write::Writer;
