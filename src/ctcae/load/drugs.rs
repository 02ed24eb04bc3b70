//! Builds the drugs and their classes.

use jiff::SignedDuration;

use super::format::Mappings;
use crate::ctcae::drug::{DrugClass, ListedDrug, drug_code, is_among};
use crate::ctcae::{Classes, Drug, Drugs};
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
        let drug = Drug { key: key.clone(), label, classes: drugs.classes_of(&codes), is_oral };
        drugs.listed.push(ListedDrug { drug, codes, names });
    }
    Ok(drugs)
}
