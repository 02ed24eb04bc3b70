//! Tables as Excel and people save them: results, the roster, regimens, ranges, codes and CTCAE's own catalog.

mod catalog;
mod cell;
mod codes;
mod date;
mod encoding;
mod grid;
mod limits;
mod ranges;
mod regimens;
mod results;
mod roster;
mod separated;
mod sheet;
mod workbook;

pub use catalog::{catalog, check_catalog_version};
pub use codes::codes;
pub use date::moment;
pub use encoding::{decode, utf16_without_mark};
pub use grid::is_workbook;
pub use limits::LARGEST_FILE;
pub use ranges::{JCCLS, ranges};
pub use regimens::regimens;
pub use results::results;
pub use roster::roster;

use crate::text::Mistake;

/// A file's name and content.
#[derive(Clone, Copy)]
pub struct File<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

impl File<'_> {
    pub fn text(&self) -> String {
        encoding::decode(self.bytes)
    }
}

/// What reading found wrong, and what it passed over. Reading goes on, so that all of it is told at once.
#[derive(Debug, Default)]
pub struct Remarks {
    pub mistakes: Vec<Mistake>,
    pub notes: Vec<String>,
}
