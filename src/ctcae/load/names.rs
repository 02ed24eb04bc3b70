//! Builds the names by which tests are known.

use super::analytes::{implied, pair};
use super::overlay::Mappings;
use crate::ctcae::{Name, Rules, Target};
use crate::text::Mistake;

impl Rules {
    pub(super) fn add_names(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        let names = &mut self.test_names;
        for words in &mappings.name_words {
            names.add_words(&words.fillers, &words.no_specimen, &words.specimen);
        }
        for (index, (key, entry)) in mappings.analytes.iter().enumerate() {
            let mistake = |cause| Mistake::new(&entry.place, format!("analyte {key}: {cause}"));
            for (list, is_open) in [(&entry.names, false), (&entry.open_names, true)] {
                for text in list {
                    let implies = implied(text, entry, mappings).map_err(mistake)?;
                    let target = Target::Analytes { analytes: vec![index], implies };
                    names.add(text, Name { target, is_open }).map_err(mistake)?;
                }
            }
        }
        for (key, entry) in &mappings.pairs {
            let name = Name { target: pair(key, entry, mappings)?, is_open: false };
            for text in &entry.names {
                names
                    .add(text, name.clone())
                    .map_err(|cause| Mistake::new(&entry.place, format!("pair {key}: {cause}")))?;
            }
        }
        Ok(())
    }
}
