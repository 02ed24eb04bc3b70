//! Patient records that were merged into others.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

/// That one record has been replaced by another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Merge {
    pub replaced: String,
    pub survivor: String,
    /// The one of the two whose `link` says so.
    pub told_by: String,
}

/// What a Patient's `link` says of merges.
#[derive(Debug, Default)]
pub struct Links {
    pub merges: BTreeSet<Merge>,
    /// It has been replaced, but not by one record that can be found.
    pub leads_nowhere: bool,
}

impl Links {
    /// `resolve` gives the `Patient/id` of a reference that can be followed.
    pub fn read(own: &str, patient: &Value, resolve: impl Fn(&str) -> Option<String>) -> Self {
        let mut links = Self::default();
        for link in patient["link"].as_array().into_iter().flatten() {
            let other = link["other"]["reference"].as_str().and_then(&resolve);
            let (replaced, survivor) =
                match (link["type"].as_str(), other.filter(|other| other.starts_with("Patient/"))) {
                    (_, Some(other)) if other == own => continue,
                    (Some("replaced-by"), Some(other)) => (own.to_owned(), other),
                    (Some("replaces"), Some(other)) => (other, own.to_owned()),
                    (kind, _) => {
                        links.leads_nowhere |= kind == Some("replaced-by");
                        continue;
                    }
                };
            links.merges.insert(Merge { replaced, survivor, told_by: own.to_owned() });
        }
        let survivors = links.merges.iter().filter(|merge| merge.replaced == own).count();
        links.leads_nowhere = survivors > 1 || (links.leads_nowhere && survivors == 0);
        links
    }
}

/// Merges, by the record that was replaced.
#[derive(Debug, Default)]
pub struct Merges(BTreeMap<String, Vec<Merge>>);

impl Merges {
    pub fn add(&mut self, merge: Merge) {
        self.0.entry(merge.replaced.clone()).or_default().push(merge);
    }

    pub fn replaced(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    /// The record at the end of the links. Of records that replace one another in a circle, the first by name.
    pub fn survivor<'m>(&'m self, record: &'m str) -> &'m str {
        let (mut path, mut last) = (vec![record], record);
        while let Some(next) = self.next(last) {
            if let Some(circle) = path.iter().position(|seen| *seen == next) {
                return path[circle..].iter().copied().min().unwrap_or(next);
            }
            path.push(next);
            last = next;
        }
        last
    }

    /// A record's own word goes before another's claim to it. Two survivors would mix two people, so neither counts.
    fn next(&self, record: &str) -> Option<&str> {
        let merges = self.0.get(record)?;
        let has_own_word = merges.iter().any(|merge| merge.told_by == record);
        let mut survivors =
            merges.iter().filter(|merge| !has_own_word || merge.told_by == record).map(|merge| &*merge.survivor);
        let first = survivors.next()?;
        survivors.all(|other| other == first).then_some(first)
    }
}
