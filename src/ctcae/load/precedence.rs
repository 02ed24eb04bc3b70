//! A site's own terms and findings take the place of built-in ones that are not common.

use super::format::TermEntry;
use super::overlay::Mappings;

impl Mappings {
    /// Whether a term's key, codes and names go to any term of the site's that claims them.
    pub fn gives_way(&self, key: &str, term: &TermEntry) -> bool {
        !term.named_by_site && !self.is_common(key)
    }

    pub fn is_common(&self, key: &str) -> bool {
        self.policy.terms.common.iter().any(|common| common == key)
    }

    /// Whether a rare term's built-in criterion names a finding that the site has made something else, such as a
    /// yes or no where ours is a number. An assigned grade still reaches it.
    pub fn has_lost_a_finding(&self, key: &str, term: &TermEntry, criterion: &str) -> bool {
        let is_the_sites = |word: &str| self.findings.get(word).is_some_and(|finding| finding.from_site);
        !term.local && !self.is_common(key) && criterion.split(' ').any(is_the_sites)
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
