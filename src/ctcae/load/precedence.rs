//! A site's own terms and findings take the place of built-in ones that are not common.

use super::format::{FindingEntry, TermEntry};
use super::overlay::Mappings;
use crate::ctcae::criterion::{JUDGED, alternatives};

impl Mappings {
    /// Whether a term's key, codes and names go to any term of the site's that claims them.
    pub fn gives_way(&self, key: &str, term: &TermEntry) -> bool {
        !term.named_by_site && !self.is_common(key)
    }

    pub fn is_common(&self, key: &str) -> bool {
        self.policy.terms.common.iter().any(|common| common == key)
    }

    /// Where a site's finding is a number and ours of that key is yes or no, or the reverse, what went by ours cannot go
    /// by it. A rare term's criterion is then left to a clinician's judgement, and a note says so.
    pub(super) fn make_way_for_finding(&mut self, key: &str, own: &FindingEntry) {
        if self.findings.get(key).is_none_or(|ours| ours.range.is_some() == own.range.is_some()) {
            return;
        }
        for finding in self.findings.values_mut().filter(|finding| !finding.from_site) {
            finding.implies.retain(|other| other != key);
        }
        let common = &self.policy.terms.common;
        let names_it = |criterion: &str| criterion.split(' ').any(|word| word == key);
        for (name, term) in self.terms.iter_mut().filter(|(name, term)| !term.local && !common.contains(name)) {
            let criteria = term.grade.values_mut().chain(term.ceiling.values_mut());
            let entries = criteria.flat_map(|criteria| criteria.texts.iter_mut().flatten());
            for entry in entries.filter(|entry| names_it(entry)) {
                self.notes.push(format!(
                    "{}: `{key}` is another kind of finding than the built-in one, so \"{entry}\" of {name} needs an assigned grade",
                    own.place
                ));
                let left = alternatives(entry).map(|criterion| if names_it(criterion) { JUDGED } else { criterion });
                *entry = left.collect::<Vec<_>>().join(" or ");
            }
        }
    }

    /// Empties the terms that have the key or the MedDRA code of one that the site defines in full.
    pub(super) fn make_way_for(&mut self, key: &str, own: &TermEntry) {
        if own.name.is_none() || own.grade.is_empty() {
            return;
        }
        let has_its_code = |term: &TermEntry| own.meddra.is_some() && term.meddra == own.meddra;
        let rivals = self.terms.iter().filter(|(other, term)| *other == key || has_its_code(term));
        let rivals = rivals.filter(|(other, term)| self.gives_way(other, term)).map(|(other, _)| other.clone());
        for rival in rivals.collect::<Vec<_>>() {
            for term in self.terms.values_mut().filter(|term| term.merged_into.as_ref() == Some(&rival)) {
                term.merged_into = Some(key.to_owned());
            }
            let merged_into = (rival != key).then(|| key.to_owned());
            self.terms.insert(rival, TermEntry { merged_into, ..TermEntry::default() });
        }
    }
}
