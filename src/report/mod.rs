//! What people read: tables, the summary of a run, explanations and the HTML page.

mod explain;
mod page;
mod rows;
mod summary;
mod table;
mod terms;

pub use explain::explain;
pub use page::Page;
pub use rows::Listing;
pub use summary::Summary;
pub use table::Format;
pub use terms::{terms, terms_in_full, terms_markdown};
