//! The things that resources carry, one by one.

use crate::intake::{Evidence, Item};

/// One thing that a resource carries.
pub type Part<'a> = (&'a Evidence<'a>, &'a Item<'a>);

pub fn parts<'a>(evidence: &[&'a Evidence<'a>]) -> impl Iterator<Item = Part<'a>> {
    evidence.iter().flat_map(|evidence| evidence.items.iter().map(move |item| (*evidence, item)))
}

/// More results of one kind at one instant than care gives. Past this many, those that add nothing are not gone through
/// again for each other result, nor named as its sources.
pub const CROWD: usize = 8;
