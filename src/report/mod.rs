//! What people read: tables, the summary of a run, explanations, the HTML page and the progress sheet.

mod agenda;
mod explain;
mod headline;
pub mod judged;
pub mod page;
mod question;
pub mod rows;
mod sheet;
mod summary;
mod table;
mod terms;
pub mod treatment;
mod unmapped;

pub use agenda::{Agenda, Flagged, Progress};
pub use explain::explain;
pub use headline::Headline;
pub use page::Page;
pub use question::{Question, seen_of};
pub use sheet::Sheet;
pub use summary::Summary;
pub use table::{Format, Table};
pub use terms::{terms, terms_in_full, terms_markdown, watches};
pub use unmapped::unmapped;
