//! The names by which tests are known, and the words that say their specimen. A name matches exactly or not at all.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Deserialize;

use super::Target;
use crate::text::nfkc;

/// In bytes. A longer text is no name.
const LONGEST_NAME: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Specimen {
    Blood,
    Arterial,
    Venous,
    Urine,
    Other,
}

impl Specimen {
    pub fn is_blood(self) -> bool {
        matches!(self, Self::Blood | Self::Arterial | Self::Venous)
    }

    /// Whether a specimen that is called so is one of this kind.
    pub fn includes(self, said: Self) -> bool {
        self == said || (self == Self::Blood && said.is_blood())
    }

    /// Whether a text that names these specimens is of another kind. `serum or urine` is not, but `cord blood` is.
    pub fn is_ruled_out_by(self, said: &[Self]) -> bool {
        let is_other = |one: &Self| !self.includes(*one) && !one.includes(self);
        said.contains(&Self::Other) || (said.iter().any(is_other) && !said.iter().any(|one| self.includes(*one)))
    }
}

#[derive(Clone, Debug)]
pub struct Name {
    pub target: Target,
    /// The same name is used for a test of urine or another fluid.
    pub is_open: bool,
}

#[derive(Debug, Default)]
pub struct TestNames {
    /// By their letters alone.
    names: HashMap<String, Name>,
    fillers: Vec<String>,
    specimens: Vec<(String, Specimen)>,
    /// Words that hold a specimen's name, and are none.
    no_specimen: Vec<String>,
}

fn lower(text: &str) -> String {
    nfkc(text).to_lowercase()
}

fn words(lower: &str) -> impl Iterator<Item = &str> + Clone {
    lower.split(|letter: char| !letter.is_alphanumeric() && !"%#+".contains(letter)).filter(|word| !word.is_empty())
}

/// Whether a text has one of these words. Japanese has no spaces, so any part of it counts.
pub(super) fn has_word_of(text: &str, known: &[String]) -> bool {
    let text = lower(text);
    known
        .iter()
        .any(|known| if known.is_ascii() { words(&text).any(|word| word == known) } else { text.contains(known) })
}

impl TestNames {
    pub(super) fn add_words(
        &mut self,
        fillers: &[String],
        none: &[String],
        specimens: &BTreeMap<Specimen, Vec<String>>,
    ) {
        let lowered = |words: &[String]| Vec::from_iter(words.iter().map(|word| lower(word)).filter(|w| !w.is_empty()));
        self.fillers.extend(lowered(fillers));
        self.no_specimen.extend(lowered(none));
        for (specimen, words) in specimens {
            self.specimens.extend(lowered(words).into_iter().map(|word| (word, *specimen)));
        }
    }

    /// A name may serve several analytes, as for a count and its percentage. The unit then tells which.
    pub(super) fn add(&mut self, text: &str, name: Name) -> Result<(), String> {
        let key: String = words(&lower(text)).collect();
        if key.is_empty() {
            return Err(format!("`{text}` is not a name"));
        }
        let known = self.names.entry(key).or_insert_with(|| name.clone());
        known.is_open |= name.is_open;
        match (&mut known.target, name.target) {
            (known, target) if *known == target => {}
            (Target::Analytes { analytes, .. }, Target::Analytes { analytes: more, .. }) => {
                analytes.extend(more);
                analytes.dedup();
            }
            _ => return Err(format!("`{text}` already names something else")),
        }
        Ok(())
    }

    /// Also finds `Sodium, serum`, and `AST (GOT)` where both parts name one thing.
    pub fn look_up(&self, text: &str) -> Option<&Name> {
        let text = lower(Some(text).filter(|text| text.len() <= LONGEST_NAME)?);
        self.whole(&text).or_else(|| {
            let parts = text.split(['(', ')', '[', ']', '/']).filter(|part| !self.bare(part).is_empty());
            Self::narrowest(&parts.map(|part| self.whole(part)).collect::<Option<Vec<_>>>()?)
        })
    }

    /// The names among a text's words. That is no match, but it can be suggested.
    pub fn among_words(&self, text: &str) -> Vec<&Name> {
        words(&lower(text)).filter_map(|word| self.names.get(word)).collect()
    }

    /// The one thing that all of them can mean.
    pub fn narrowest<'n>(names: &[&'n Name]) -> Option<&'n Name> {
        let best = *names.iter().min_by_key(|name| (name.target.analytes().len(), name.is_open))?;
        let agrees = |other: &&Name| match best.target.analytes() {
            [] => other.target == best.target,
            analytes => analytes.iter().all(|analyte| other.target.analytes().contains(analyte)),
        };
        names.iter().all(agrees).then_some(best)
    }

    fn whole(&self, lower: &str) -> Option<&Name> {
        self.names.get(&words(lower).collect::<String>()).or_else(|| self.names.get(&self.bare(lower)))
    }

    /// Its letters, without fillers and the words for blood.
    fn bare(&self, lower: &str) -> String {
        let blood = self.specimens.iter().filter(|(_, specimen)| specimen.is_blood()).map(|(word, _)| word);
        let extras = self.fillers.iter().chain(blood);
        let bare = |word| {
            // Japanese has no spaces.
            let joined = extras.clone().filter(|extra| !extra.is_ascii());
            joined.fold(word, |word: &str, extra| {
                word.strip_prefix(&**extra).or(word.strip_suffix(&**extra)).unwrap_or(word)
            })
        };
        words(lower).filter(|word| !extras.clone().any(|extra| extra == word)).map(bare).collect()
    }

    pub fn specimens_in(&self, text: &str) -> Vec<Specimen> {
        if text.is_ascii() {
            let named = |word| self.specimens.iter().find(|(known, _)| known.eq_ignore_ascii_case(word));
            return words(text).filter_map(named).map(|(_, specimen)| *specimen).collect();
        }
        let text = self.no_specimen.iter().fold(lower(text), |text, word| text.replace(word, " "));
        let is_named =
            |known: &str| if known.is_ascii() { words(&text).any(|word| word == known) } else { text.contains(known) };
        self.specimens.iter().filter(|(known, _)| is_named(known)).map(|(_, specimen)| *specimen).collect()
    }
}
