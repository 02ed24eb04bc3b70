//! How one mapping file is laid over those before it.

use std::collections::BTreeMap;

use indexmap::IndexMap;

use super::Source;
use super::format::{
    AnalyteEntry, Answers, Criteria, DoubtEntry, DrugClassEntry, DrugEntry, File, FindingEntry, GroupEntry, NameWords,
    PairEntry, PolicyEntry, TermEntry, Treatment, UnitEntry, WatchEntry,
};
use super::pro::ProEntry;
use crate::ctcae::Remarks;
use crate::ctcae::spelling::Words;
use crate::text::{Label, Mistake, place_in};

/// Every file so far, laid over one another.
#[derive(Default)]
pub struct Mappings {
    pub dimensions: IndexMap<String, IndexMap<String, UnitEntry>>,
    pub spellings: Vec<Words>,
    pub specimens: BTreeMap<String, Vec<String>>,
    pub analytes: IndexMap<String, AnalyteEntry>,
    pub pairs: IndexMap<String, PairEntry>,
    pub name_words: Vec<NameWords>,
    pub findings: IndexMap<String, FindingEntry>,
    pub answers: Vec<Answers>,
    pub policy: PolicyEntry,
    pub treatment: Treatment,
    pub drugs: IndexMap<String, DrugEntry>,
    pub drug_classes: IndexMap<String, DrugClassEntry>,
    pub groups: IndexMap<String, GroupEntry>,
    pub classes: BTreeMap<String, Label>,
    pub terms: IndexMap<String, TermEntry>,
    pub watches: IndexMap<String, WatchEntry>,
    pub doubts: IndexMap<String, DoubtEntry>,
    pub remarks: Vec<Remarks>,
    pub pro_ctcae: ProEntry,
    pub notes: Vec<String>,
}

impl Mappings {
    /// Lists of codes and spellings grow; anything else that the file sets replaces what was there.
    pub fn overlay(&mut self, source: &Source, from_site: bool) -> Result<(), Mistake> {
        let mut file: File =
            toml::from_str(source.text).map_err(|error| Mistake::in_toml(source.name, source.text, &error))?;
        // Counting lines is slow, and the tests have checked the built-in files.
        let place =
            |offset| if from_site { place_in(source.name, source.text, offset) } else { source.name.to_owned() };
        for (dimension, units) in file.dimension {
            for (symbol, mut later) in units {
                let unit = self.dimensions.entry(dimension.clone()).or_default().entry(symbol).or_default();
                unit.take_from(&mut later);
                unit.also.append(&mut later.also);
            }
        }
        for (key, mut later) in file.analyte {
            let analyte = self.analytes.entry(key.get_ref().clone()).or_default();
            analyte.take_from(&mut later);
            analyte.correction.take_from(&mut later.correction);
            analyte.loinc.append(&mut later.loinc);
            analyte.jlac10.append(&mut later.jlac10);
            analyte.jlac11.append(&mut later.jlac11);
            analyte.snomed.append(&mut later.snomed);
            analyte.general_snomed.append(&mut later.general_snomed);
            analyte.npu.append(&mut later.npu);
            analyte.lookalikes.append(&mut later.lookalikes);
            analyte.lookalike_words.append(&mut later.lookalike_words);
            analyte.names.append(&mut later.names);
            analyte.open_names.append(&mut later.open_names);
            analyte.telling_units.append(&mut later.telling_units);
            append_all(&mut analyte.implies, later.implies);
            append_all(&mut analyte.answers, later.answers);
            analyte.place = place(key.span().start);
        }
        for (key, mut later) in file.pair {
            let pair = self.pairs.entry(key.get_ref().clone()).or_default();
            pair.take_from(&mut later);
            pair.loinc.append(&mut later.loinc);
            pair.snomed.append(&mut later.snomed);
            pair.names.append(&mut later.names);
            pair.place = place(key.span().start);
        }
        for (key, finding) in file.finding {
            let finding = FindingEntry { place: place(key.span().start), from_site, ..finding };
            if from_site {
                self.make_way_for_finding(key.get_ref(), &finding);
            }
            self.findings.insert(key.into_inner(), finding);
        }
        for (key, mut later) in file.group {
            self.groups.entry(key).or_default().take_from(&mut later);
        }
        for (key, mut later) in file.term {
            if from_site {
                self.make_way_for(key.get_ref(), &later);
            }
            let term = self.terms.entry(key.get_ref().clone()).or_default();
            term.named_by_site |= from_site;
            // What a term was called or coded before still names it.
            term.synonyms.extend(later.name.as_ref().and(term.name.clone()));
            term.synonyms.extend(later.ja.as_ref().and(term.ja.clone()));
            term.earlier_meddra.extend(later.meddra.and(term.meddra));
            term.local |= from_site && !later.grade.is_empty();
            term.take_from(&mut later);
            term.synonyms.append(&mut later.synonyms);
            term.snomed.append(&mut later.snomed);
            term.scores.append(&mut later.scores);
            for (own, later) in [(&mut term.grade, later.grade), (&mut term.ceiling, later.ceiling)] {
                own.extend(later.into_iter().map(|(grade, c)| (grade, Criteria { place: place(c.offset), ..c })));
            }
            term.place = place(key.span().start);
        }
        for (key, mut later) in file.watch {
            let watch = self.watches.entry(key.get_ref().clone()).or_default();
            watch.take_from(&mut later);
            watch.place = place(key.span().start);
        }
        for (key, mut later) in file.doubt {
            let doubt = self.doubts.entry(key.get_ref().clone()).or_default();
            doubt.take_from(&mut later);
            doubt.raises.append(&mut later.raises);
            doubt.lowers.append(&mut later.lowers);
            doubt.phrases.append(&mut later.phrases);
            doubt.codes.append(&mut later.codes);
            doubt.place = place(key.span().start);
        }
        for (key, mut later) in file.drug {
            let drug = self.drugs.entry(key).or_default();
            drug.take_from(&mut later);
            drug.atc.append(&mut later.atc);
            drug.yj.append(&mut later.yj);
            drug.rxnorm.append(&mut later.rxnorm);
            drug.names.append(&mut later.names);
        }
        for (key, mut later) in file.drug_class {
            let class = self.drug_classes.entry(key.get_ref().clone()).or_default();
            class.take_from(&mut later);
            class.codes.append(&mut later.codes);
            for (name, mut later) in later.thresholds {
                let thresholds = class.thresholds.entry(name).or_default();
                thresholds.take_from(&mut later);
                thresholds.local |= from_site;
            }
            class.place = place(key.span().start);
        }
        self.spellings.push(file.spelling);
        self.name_words.push(file.name_words);
        self.remarks.push(file.remarks);
        self.pro_ctcae.take_from(file.pro_ctcae);
        append_all(&mut self.specimens, file.specimen);
        self.answers.push(file.answers);
        self.policy.take_from(&mut file.policy);
        self.policy.terms.single.append(&mut file.policy.terms.single);
        self.policy.terms.no_baseline.append(&mut file.policy.terms.no_baseline);
        self.policy.terms.common.append(&mut file.policy.terms.common);
        self.treatment.codes.append(&mut file.treatment.codes);
        self.treatment.profiles.append(&mut file.treatment.profiles);
        self.treatment.excepted.append(&mut file.treatment.excepted);
        self.treatment.oral.append(&mut file.treatment.oral);
        self.treatment.supportive.append(&mut file.treatment.supportive);
        self.treatment.other_uses.append(&mut file.treatment.other_uses);
        self.classes.append(&mut file.class);
        Ok(())
    }
}

fn append_all<K: Ord>(lists: &mut BTreeMap<K, Vec<String>>, later: BTreeMap<K, Vec<String>>) {
    for (key, list) in later {
        lists.entry(key).or_default().extend(list);
    }
}
