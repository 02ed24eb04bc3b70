//! Builds PRO-CTCAE's symptoms, answers and scores.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::ctcae::pro::{ANSWERS, MOST_ITEMS};
use crate::ctcae::{Asks, ProItem, ProSymptom, Rules, System, Target};
use crate::text::{Label, Mistake, fold};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProEntry {
    declined: Vec<String>,
    answers: BTreeMap<char, [Vec<String>; ANSWERS as usize]>,
    composite: BTreeMap<String, [String; ANSWERS as usize - 1]>,
    symptom: BTreeMap<String, SymptomEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SymptomEntry {
    name: String,
    ja: Option<String>,
    meddra: u32,
    asks: String,
    ncit: String,
}

impl ProEntry {
    /// Words are added; a symptom or a table of scores replaces the one before.
    pub fn take_from(&mut self, mut later: Self) {
        self.declined.append(&mut later.declined);
        for (letter, words) in later.answers {
            self.answers.entry(letter).or_default().iter_mut().zip(words).for_each(|(own, more)| own.extend(more));
        }
        self.composite.append(&mut later.composite);
        self.symptom.append(&mut later.symptom);
    }

    fn scores(&self, asks: &str) -> Result<Vec<Vec<u8>>, String> {
        let texts = self.composite.get(asks).ok_or_else(|| format!("there is no composite for `{asks}`"))?;
        let count: usize = asks.chars().skip(1).map(|_| usize::from(ANSWERS)).product();
        let digits = |text: &String| {
            let digits = text.split_whitespace().flat_map(str::chars).map(|one| one.to_digit(10)?.try_into().ok());
            digits.collect::<Option<Vec<u8>>>().filter(|digits| digits.len() == count)
        };
        let scores: Option<_> = texts.iter().map(digits).collect();
        scores.ok_or_else(|| format!("each text of the composite `{asks}` needs {count} digits"))
    }
}

fn asks(letter: char) -> Result<Asks, String> {
    Ok(match letter {
        'F' => Asks::Frequency,
        'S' => Asks::Severity,
        'I' => Asks::Interference,
        'A' => Asks::Amount,
        'P' => Asks::Presence,
        _ => return Err(format!("`{letter}` is not one of F, S, I, A and P")),
    })
}

impl Rules {
    /// It needs the terms.
    pub(super) fn add_pro_ctcae(&mut self, entry: &ProEntry) -> Result<(), Mistake> {
        self.pro.declined = entry.declined.iter().map(|word| fold(word)).collect();
        for (letter, words) in &entry.answers {
            let asks = asks(*letter).map_err(|cause| Mistake::new("pro_ctcae.answers", cause))?;
            for (score, words) in (0..ANSWERS).zip(words) {
                self.pro.answers.extend(words.iter().map(|word| ((asks, fold(word)), score)));
            }
        }
        for (key, symptom) in &entry.symptom {
            self.add_pro_symptom(key, symptom, entry)
                .map_err(|cause| Mistake::new(format!("pro_ctcae.symptom.{key}"), cause))?;
        }
        Ok(())
    }

    fn add_pro_symptom(&mut self, key: &str, own: &SymptomEntry, entry: &ProEntry) -> Result<(), String> {
        let asks = own.asks.chars().map(asks).collect::<Result<Vec<_>, _>>()?;
        if !(1..=MOST_ITEMS).contains(&asks.len()) || own.ncit.split_whitespace().count() != asks.len() {
            return Err(format!("it needs 1 to {MOST_ITEMS} letters in `asks`, and a code in `ncit` for each"));
        }
        for (place, (letter, ncit)) in ('A'..='Z').zip(own.ncit.split_whitespace()).enumerate() {
            let item = ProItem { symptom: self.pro.symptoms.len(), place };
            self.pro.by_cdisc.insert(format!("{key}{letter}"), item);
            if self.pro.by_ncit.insert(ncit.to_owned(), item).is_some() {
                return Err(format!("the code {ncit} already means something else"));
            }
        }
        let term = match self.code(System::Meddra, &own.meddra.to_string()) {
            Some(Target::Term(index)) => Some(*index),
            _ => None,
        };
        let scores = if asks == [Asks::Presence] { Vec::new() } else { entry.scores(&own.asks)? };
        let label = Label { name: own.name.clone(), ja: own.ja.clone() };
        self.pro.symptoms.push(ProSymptom { key: key.to_owned(), label, term, asks, scores });
        Ok(())
    }
}
