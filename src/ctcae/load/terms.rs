//! Builds each term's criteria, codes and names.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::CatalogEntry;
use super::format::{GroupEntry, TermEntry, Threshold};
use super::overlay::Mappings;
use crate::ctcae::criterion::{JUDGED, alternatives};
use crate::ctcae::parse::Names;
use crate::ctcae::{Criterion, Finding, FindingKind, Grade, Nature, Rules, System, Target, Term, Thresholds};
use crate::text::{Label, Mistake, fold, is_key, slug};

impl Rules {
    pub(super) fn add_terms(&mut self, mappings: &Mappings, catalog: &[CatalogEntry]) -> Result<(), Mistake> {
        for (key, group) in &mappings.groups {
            let name = group.name.clone().unwrap_or_else(|| key.clone());
            self.groups.insert(key.clone(), Label { name, ja: group.ja.clone() });
        }
        let in_force = |entry: &TermEntry| entry.removed != Some(true) && entry.merged_into.is_none();
        for (key, entry) in mappings.terms.iter().filter(|(_, entry)| in_force(entry)) {
            let term = self.build_term(key, entry, mappings, catalog)?;
            self.terms.push(term);
        }
        let (yielding, firm): (Vec<_>, Vec<_>) =
            mappings.terms.iter().partition(|(key, entry)| mappings.gives_way(key, entry));
        // A term that is in force has its names before one that is merged or removed does.
        let (yielding, gone): (Vec<_>, Vec<_>) = yielding.into_iter().partition(|(_, entry)| in_force(entry));
        for (key, entry) in firm.into_iter().chain(yielding).chain(gone) {
            let successor = entry.merged_into.as_ref().unwrap_or(key);
            let term = self.term(successor).map(|term| term.index);
            if term.is_none() && entry.merged_into.is_some() {
                return Err(Mistake::new(&entry.place, format!("term {key}: `{successor}` is not a term")));
            }
            if entry.local && entry.merged_into.is_some() {
                let cause =
                    format!("term {key}: this version merges it into `{successor}`, so its grades would not be used");
                return Err(Mistake::new(&entry.place, cause));
            }
            let clashes = self.add_term_codes(key, entry, term);
            if let Some(clash) = clashes.into_iter().next().filter(|_| !mappings.gives_way(key, entry)) {
                return Err(clash);
            }
        }
        for entry in catalog {
            self.add_from_catalog(entry, mappings);
        }
        let graded_by = |analyte| self.terms.iter().filter(move |term| term.criteria_on(analyte).next().is_some());
        self.graded_by =
            self.analytes.iter().map(|analyte| graded_by(analyte).map(|term| term.index).collect()).collect();
        self.mark_unrivalled_criteria();
        self.set_natures(&mappings.policy.terms.no_baseline, Nature::Acute)?;
        self.set_natures(&mappings.policy.terms.single, Nature::Single)
    }

    /// A MedDRA code may be of a term that this version lacks.
    fn set_natures(&mut self, names: &[String], nature: Nature) -> Result<(), Mistake> {
        for name in names {
            match self.code(System::Term, name).or(self.code(System::Meddra, name)).cloned() {
                Some(Target::Term(index)) => self.terms[index].nature = nature,
                None if name.parse::<u32>().is_err() => {
                    return Err(Mistake::new(
                        "policy.terms",
                        format!("`{name}` is neither a term's key nor a MedDRA code"),
                    ));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A finding on a result can mean only one term where the analyte has no other, or no other uses the finding.
    fn mark_unrivalled_criteria(&mut self) {
        for (analyte, terms) in self.graded_by.iter().enumerate() {
            for own in terms {
                let rivals = terms.iter().filter(|other| *other != own).map(|other| &self.terms[*other]);
                let shared: Vec<usize> = rivals.flat_map(Term::findings).map(|finding| finding.index).collect();
                let is_its_own =
                    |finding: &Arc<Finding>| finding.kind != FindingKind::General && !shared.contains(&finding.index);
                for criterion in self.terms[*own].criteria.iter_mut().filter(|criterion| criterion.analyte.is_none()) {
                    if terms.len() == 1 || criterion.findings().any(is_its_own) {
                        criterion.unrivalled_on.push(analyte);
                    }
                }
            }
        }
    }

    fn build_term(
        &self,
        key: &str,
        entry: &TermEntry,
        mappings: &Mappings,
        catalog: &[CatalogEntry],
    ) -> Result<Term, Mistake> {
        let mistake = |cause: String| Mistake::new(&entry.place, format!("term {key}: {cause}"));
        if !is_key(key) {
            return Err(mistake("a key is made of lower-case ASCII letters, digits and hyphens".into()));
        }
        let groups = entry.groups.clone().unwrap_or_default();
        if let Some(unknown) = groups.iter().find(|group| !mappings.groups.contains_key(*group)) {
            return Err(mistake(format!("`{unknown}` is not a group")));
        }
        // A site may name a catalog's term just to give it codes or thresholds.
        let listed = catalog.iter().find(|listed| slug(&listed.label.name) == key).filter(|_| entry.grade.is_empty());
        let name = entry.name.clone().or(listed.map(|listed| listed.label.name.clone()));
        let name =
            name.ok_or_else(|| mistake("there is no such built-in term, and a new one needs a `name`".into()))?;
        let class = entry.class.as_ref().map(|class| {
            mappings.classes.get(class).cloned().ok_or_else(|| mistake(format!("`{class}` is not an organ class")))
        });
        let mut grades: Vec<_> =
            entry.grade.iter().filter(|(_, c)| c.texts.is_some()).map(|(grade, _)| grade.0).collect();
        grades.extend(listed.iter().flat_map(|listed| listed.wording.keys()));
        if grades.first().is_none_or(|lowest| *lowest == Grade::NONE) {
            return Err(mistake("it needs at least one grade, from 1 to 5".into()));
        }
        let threshold = |own: Option<Threshold>, of_group: fn(&GroupEntry) -> Option<Threshold>, general| {
            let of_groups = groups.iter().filter_map(|group| of_group(mappings.groups.get(group)?));
            // Of several groups' thresholds the most cautious counts.
            own.or(of_groups.min_by_key(|t| (t.0.is_none(), t.0))).or(general).and_then(|t: Threshold| t.0)
        };
        let as_ctcae = entry.as_ctcae.unwrap_or_default();
        if as_ctcae && entry.meddra.is_none() {
            return Err(mistake("only a term with a `meddra` code can be graded `as_ctcae`".into()));
        }
        let written = entry.grade.iter().filter_map(|(grade, criteria)| Some((grade.0, criteria.texts.clone()?)));
        Ok(Term {
            index: self.terms.len(),
            key: key.to_owned(),
            label: Label { name, ja: entry.ja.clone() },
            synonyms: entry.synonyms.clone(),
            meddra: entry.meddra.map(|code| code.to_string()).or(listed.map(|listed| listed.meddra.clone())),
            class: class.transpose()?,
            grades,
            criteria: self.criteria(key, entry)?,
            written: written.collect(),
            is_common: entry.local || mappings.is_common(key),
            has_official_ja: false,
            scale: entry.scale.clone().or_else(|| entry.local.then(|| "local".to_owned())).filter(|_| !as_ctcae),
            wording: BTreeMap::new(),
            paired: entry.paired.unwrap_or_default(),
            nature: Nature::Lasting,
            adults_only: entry.adults_only.unwrap_or_default(),
            by_class: Vec::new(),
            thresholds: Thresholds {
                write_from: threshold(entry.write_from, |group| group.write_from, mappings.policy.write_from),
                flag_from: threshold(entry.flag_from, |group| group.flag_from, mappings.policy.flag_from),
                review_from: threshold(entry.review_from, |group| group.review_from, mappings.policy.review_from),
            },
            groups,
        })
    }

    fn criteria(&self, key: &str, entry: &TermEntry) -> Result<Vec<Criterion>, Mistake> {
        let measure = entry.measure.as_ref().map(|measure| {
            let analyte = self.analytes.iter().find(|analyte| analyte.key() == measure);
            analyte.ok_or_else(|| Mistake::new(&entry.place, format!("term {key}: `{measure}` is not an analyte")))
        });
        let names =
            Names { analytes: &self.analytes, findings: &self.findings, terms: &[], measure: measure.transpose()? };
        let mut all = Vec::new();
        for (grades, ceiling_only) in [(&entry.grade, false), (&entry.ceiling, true)] {
            for (grade, criteria) in grades {
                let alternatives = criteria.texts.iter().flatten().flat_map(|text| alternatives(text));
                for text in alternatives.filter(|text| *text != JUDGED) {
                    let mistake = |cause| Mistake::new(&criteria.place, format!("term {key}: in \"{text}\": {cause}"));
                    all.push(Criterion::parse(text, grade.0, ceiling_only, &names).map_err(mistake)?);
                }
            }
        }
        Ok(all)
    }

    /// Adds the codes and names that mean nothing yet, and returns a mistake for each of the others.
    fn add_term_codes(&mut self, key: &str, entry: &TermEntry, term: Option<usize>) -> Vec<Mistake> {
        let (target, mut clashes) = (term.map_or(Target::Removed, Target::Term), Vec::new());
        let meddra = entry.meddra.iter().chain(&entry.earlier_meddra).map(|code| (System::Meddra, code.to_string()));
        let ncit = entry.ncit.iter().map(|code| (System::Ncit, code.clone()));
        let snomed = entry.snomed.iter().map(|code| (System::Sct, code.clone()));
        for (system, code) in meddra.chain(ncit).chain(snomed).chain([(System::Term, key.to_owned())]) {
            clashes.extend(self.add_code(system, &code, target.clone(), &entry.place).err());
        }
        for code in &entry.scores {
            let score = term.map_or(Target::Removed, Target::Score);
            clashes.extend(self.add_code(System::Loinc, code, score, &entry.place).err());
        }
        let names = entry.name.iter().chain(&entry.ja).filter(|_| entry.by_name != Some(false));
        for name in names.chain(&entry.synonyms) {
            if *self.names.entry(fold(name)).or_insert_with(|| target.clone()) != target {
                clashes.push(Mistake::new(&entry.place, format!("term {key}: `{name}` already names another term")));
            }
        }
        clashes
    }

    /// A term that we have gains the official wording and Japanese name; any other becomes one that takes a grade or a severity.
    fn add_from_catalog(&mut self, entry: &CatalogEntry, mappings: &Mappings) {
        let known = self.terms.iter().position(|term| term.meddra.as_ref() == Some(&entry.meddra));
        let index = known.unwrap_or(self.terms.len());
        if known.is_none() {
            let key = Some(slug(&entry.label.name)).filter(|key| key.is_ascii() && self.term(key).is_none());
            let policy = &mappings.policy;
            self.terms.push(Term {
                index,
                key: key.unwrap_or_else(|| format!("meddra-{}", entry.meddra)),
                label: entry.label.clone(),
                meddra: Some(entry.meddra.clone()),
                grades: entry.wording.keys().copied().collect(),
                thresholds: Thresholds {
                    write_from: policy.write_from.and_then(|threshold| threshold.0),
                    flag_from: policy.flag_from.and_then(|threshold| threshold.0),
                    review_from: None,
                },
                ..Term::default()
            });
        }
        let term = &mut self.terms[index];
        term.wording.clone_from(&entry.wording);
        term.has_official_ja |= entry.label.ja.is_some();
        term.label.ja = entry.label.ja.clone().or(term.label.ja.take());
        if term.class.is_none() {
            let named = |class: &&Label| {
                [Some(&class.name), class.ja.as_ref()]
                    .into_iter()
                    .flatten()
                    .any(|name| fold(name) == fold(&entry.class))
            };
            let class = mappings.classes.values().find(named).cloned();
            term.class = class.or_else(|| Some(Label { name: entry.class.clone(), ja: None }));
        }
        for (system, code) in [(System::Meddra, &entry.meddra), (System::Term, &term.key)] {
            self.codes.entry(system).or_default().insert(code.clone(), Target::Term(index));
        }
        // The table's own name for a term outranks a synonym of ours for another.
        let names = [Some(&entry.label.name), entry.label.ja.as_ref()].into_iter().flatten();
        self.names.extend(names.map(|name| (fold(name), Target::Term(index))));
    }
}
