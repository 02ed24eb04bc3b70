//! Builds the drugs and their classes.

use jiff::SignedDuration;

use super::format::Threshold;
use super::overlay::Mappings;
use crate::ctcae::drug::{DrugClass, ListedDrug, drug_code, is_among};
use crate::ctcae::{Classes, Drug, Drugs, Rules, Term, Thresholds};
use crate::text::{Label, Mistake, is_key, nfkc};

fn codes(list: &[String]) -> Vec<String> {
    let code =
        |text: &String| text.rsplit_once('|').map_or_else(|| text.clone(), |(system, code)| drug_code(system, code));
    list.iter().map(code).collect()
}

fn lower<'t>(words: impl IntoIterator<Item = &'t String>) -> Vec<String> {
    words.into_iter().map(|word| nfkc(word).to_lowercase()).filter(|word| !word.is_empty()).collect()
}

pub(super) fn drugs(mappings: &Mappings) -> Result<Drugs, Mistake> {
    let treatment = &mappings.treatment;
    let mut drugs = Drugs {
        profiles: treatment.profiles.clone(),
        anticancer: codes(&treatment.codes),
        excepted: codes(&treatment.excepted),
        oral: codes(&treatment.oral),
        supportive_names: lower(&treatment.supportive),
        other_uses: lower(&treatment.other_uses),
        ..Drugs::default()
    };
    for (key, entry) in &mappings.drug_classes {
        let mistake = |cause: &str| Mistake::new(&entry.place, format!("drug class {key}: {cause}"));
        if !is_key(key) || drugs.classes.len() == Classes::MOST {
            return Err(mistake(&format!("there can be {}, each with a key such as `taxane`", Classes::MOST)));
        }
        if let Some(code) = entry.codes.iter().find(|code| !code.contains('|')) {
            return Err(mistake(&format!("`{code}` needs its system, as in `atc|L01FF*`")));
        }
        let days = entry.days.ok_or_else(|| mistake("there is no such built-in class, and a new one needs `days`"))?;
        drugs.classes.push(DrugClass {
            key: key.clone(),
            label: Label { name: entry.name.clone().unwrap_or_else(|| key.replace('-', " ")), ja: entry.ja.clone() },
            lasts: SignedDuration::from_hours(i64::from(days) * 24),
            codes: codes(&entry.codes),
        });
    }
    for (key, entry) in &mappings.drugs {
        let systems = [("atc", &entry.atc), ("yj", &entry.yj), ("rxnorm", &entry.rxnorm)];
        let codes: Vec<_> =
            systems.iter().flat_map(|(system, codes)| codes.iter().map(|code| drug_code(system, code))).collect();
        let label = Label { name: key.replace('-', " "), ja: entry.ja.clone() };
        let names = [&label.name].into_iter().chain(&label.ja).chain(&entry.names);
        let names = lower(names.filter(|_| entry.by_name != Some(false)));
        let is_oral = !entry.yj.is_empty() && entry.yj.iter().all(|code| is_among(&drug_code("yj", code), &drugs.oral));
        let drug = Drug {
            key: key.clone(),
            label,
            classes: drugs.classes_of(&codes),
            is_oral,
            goes_by_product: entry.unlike_products == Some(true),
        };
        drugs.listed.push(ListedDrug { drug, codes, names });
    }
    Ok(drugs)
}

impl Rules {
    pub(super) fn add_thresholds_by_class(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        for (class, (key, entry)) in mappings.drug_classes.iter().enumerate() {
            for (name, set) in &entry.thresholds {
                if !mappings.terms.contains_key(name)
                    && !mappings.groups.contains_key(name)
                    && self.term(name).is_none()
                {
                    return Err(Mistake::new(
                        &entry.place,
                        format!("drug class {key}: `{name}` is neither a term nor a group"),
                    ));
                }
                let is_meant = |term: &&mut Term| term.key == *name || term.groups.contains(name);
                for term in self.terms.iter_mut().filter(is_meant) {
                    // A term's own entry comes before its group's.
                    if term.key != *name && entry.thresholds.contains_key(&term.key) {
                        continue;
                    }
                    let (own, or) = (term.thresholds, |set: Option<Threshold>, own| set.map_or(own, |set| set.0));
                    let instead = Thresholds {
                        write_from: or(set.write_from, own.write_from),
                        flag_from: or(set.flag_from, own.flag_from),
                        review_from: or(set.review_from, own.review_from),
                    };
                    // Ours must not raise one that a site has lowered.
                    term.by_class.push((class, if set.local { instead } else { instead.most_cautious(own) }));
                }
            }
        }
        Ok(())
    }
}
