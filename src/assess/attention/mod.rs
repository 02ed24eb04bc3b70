//! The third step: danger now, whether or not treatment caused it.

mod flag;

pub use flag::{FlagPeriod, Level, flag_periods};
