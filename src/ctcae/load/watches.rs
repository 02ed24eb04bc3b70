//! Builds the watches, and the doubts about a specimen.

use super::overlay::Mappings;
use crate::ctcae::parse::{Names, pairs};
use crate::ctcae::remarks::plain;
use crate::ctcae::{Criterion, Direction, Doubt, Doubts, Grade, Rules, Watch};
use crate::text::{Label, Mistake, is_key};

impl Rules {
    pub(super) fn add_watches(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        let names = Names { analytes: &self.analytes, findings: &self.findings, terms: &self.terms, measure: None };
        for (key, entry) in mappings.watches.iter().filter(|(_, entry)| entry.removed != Some(true)) {
            let mistake = |cause: &str| Mistake::new(&entry.place, format!("watch {key}: {cause}"));
            if !is_key(key) {
                return Err(mistake("a key is made of lower-case ASCII letters, digits and hyphens"));
            }
            let name = entry
                .name
                .clone()
                .ok_or_else(|| mistake("there is no such built-in watch, and a new one needs a `name`"))?;
            let texts = entry.when.iter().flatten().map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "));
            let (texts, mut criteria): (Vec<_>, _) = (texts.collect(), Vec::new());
            for text in &texts {
                let within = |cause: String| mistake(&format!("in \"{text}\": {cause}"));
                for plain in pairs(text).map_err(within)? {
                    criteria.push(Criterion::parse(&plain, Grade::NONE, false, &names).map_err(within)?);
                }
            }
            if criteria.is_empty() {
                return Err(mistake("`when` needs a criterion; `removed = true` turns a watch off"));
            }
            let class = |key: &String| {
                mappings
                    .drug_classes
                    .get_index_of(key)
                    .ok_or_else(|| mistake(&format!("`{key}` is not a class of drugs")))
            };
            let on = entry.on.as_ref().filter(|keys| !keys.is_empty()).map(|keys| keys.iter().map(class).collect());
            let (index, label) = (self.watches.len(), Label { name, ja: entry.ja.clone() });
            self.watches.push(Watch {
                index,
                key: key.clone(),
                label,
                texts,
                criteria,
                on: on.transpose()?,
                review: entry.review == Some(true),
            });
        }
        let watching =
            |analyte| self.watches.iter().filter(move |watch| watch.looks_at(analyte)).map(|watch| watch.index);
        self.watched_by = self.analytes.iter().map(|analyte| watching(analyte).collect()).collect();
        Ok(())
    }

    pub(super) fn add_remarks(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        let words =
            |list: &[String]| list.iter().map(|word| plain(word)).filter(|word| !word.is_empty()).collect::<Vec<_>>();
        let all = &mut self.remarks;
        for more in &mappings.remarks {
            all.denials_before.extend(words(&more.denials_before));
            all.denials_after.extend(words(&more.denials_after));
            all.fillers.extend(words(&more.fillers));
            all.critical.extend(words(&more.critical));
            all.low.extend(words(&more.low));
            all.normal.extend(words(&more.normal));
            all.high.extend(words(&more.high));
            all.off_scale.extend(words(&more.off_scale));
            all.harmless_modifiers.extend_from_slice(&more.harmless_modifiers);
            all.other_grades.extend_from_slice(&more.other_grades);
        }
        for (key, entry) in &mappings.doubts {
            let mistake = |cause: String| Mistake::new(&entry.place, format!("doubt {key}: {cause}"));
            if all.doubts.len() == Doubts::MOST {
                return Err(mistake(format!("there can be no more than {}", Doubts::MOST)));
            }
            let raised = entry.raises.iter().map(|analyte| (analyte, Direction::High));
            let biases =
                raised.chain(entry.lowers.iter().map(|analyte| (analyte, Direction::Low))).map(|(analyte, way)| {
                    let index = mappings.analytes.get_index_of(analyte);
                    index.map(|index| (index, way)).ok_or_else(|| mistake(format!("`{analyte}` is not an analyte")))
                });
            all.doubts.push(Doubt {
                label: Label { name: entry.name.clone().unwrap_or_else(|| key.clone()), ja: entry.ja.clone() },
                biases: biases.collect::<Result<_, _>>()?,
                phrases: words(&entry.phrases),
                codes: entry.codes.clone(),
            });
        }
        Ok(())
    }
}
