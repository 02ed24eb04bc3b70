//! What a rule set is loaded from.

use std::collections::BTreeMap;

use crate::ctcae::Grade;
use crate::text::Label;

/// A mapping file.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

/// A row of NCI's or JCOG's table.
#[derive(Debug)]
pub struct CatalogEntry {
    pub meddra: String,
    pub label: Label,
    pub class: String,
    /// Empty for a grade that the term has but the table leaves out.
    pub wording: BTreeMap<Grade, String>,
}
