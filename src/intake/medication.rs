//! What a medicine holds: by its code, its ingredients or its name.

use serde_json::Value;

use super::json::list;
use super::reference::Aliases;
use super::{Intake, UnknownCode};
use crate::ctcae::{Drug, Medicine, drug_code};
use crate::text::excerpt;

/// What is known to be in a Medication, or in what a dose names and contains.
#[derive(Clone, Debug, Default)]
pub struct Contents {
    /// Each anticancer drug, with its amount where that is given for it as an ingredient.
    pub(super) drugs: Vec<(Drug, Option<String>)>,
    pub(super) has_supportive: bool,
    /// It has several ingredients, so its dose is not that of a drug in it.
    pub(super) is_mixture: bool,
    /// The product's name.
    pub(super) text: Option<String>,
    /// What in it is neither known to be anticancer nor known not to be.
    pub(super) unknown: Vec<UnknownCode>,
    /// The references of Medications that hold more.
    pub refers_to: Vec<String>,
}

impl Contents {
    pub(super) fn add(&mut self, other: &Self) {
        for (drug, amount) in &other.drugs {
            self.add_drug(drug.clone(), amount.clone());
        }
        self.has_supportive |= other.has_supportive;
        self.is_mixture |= other.is_mixture;
        self.text = self.text.take().or_else(|| other.text.clone());
        self.unknown.extend_from_slice(&other.unknown);
    }

    /// Vials of two sizes are two ingredients.
    fn add_drug(&mut self, drug: Drug, amount: Option<String>) {
        match self.drugs.iter_mut().find(|(known, _)| known.key == drug.key) {
            Some((_, known)) => *known = known.take().into_iter().chain(amount).reduce(|all, one| all + " + " + &one),
            None => self.drugs.push((drug, amount)),
        }
    }
}

/// As a row of a `--codes` table. None if it has neither a code nor a text.
pub(super) fn unknown(concept: &Value) -> Option<UnknownCode> {
    let display = names(concept).next().unwrap_or_default();
    let coded = list(&concept["coding"])
        .find_map(|one| Some((one["system"].as_str().unwrap_or_default(), one["code"].as_str()?)));
    let (system, code) = coded.or(Some(("text", display)).filter(|_| !display.is_empty()))?;
    let [system, code, display] = [system, code, display].map(str::to_owned);
    Some(UnknownCode { system, code, display, suggestion: None, unit: String::new() })
}

/// As it was recorded, such as `240 mg`.
pub(super) fn amount(quantity: &Value) -> Option<String> {
    let number =
        quantity["value"].as_str().map(str::to_owned).or(quantity["value"].as_number().map(ToString::to_string))?;
    let unit = quantity["unit"].as_str().or(quantity["code"].as_str()).unwrap_or_default();
    Some(excerpt(format!("{number} {unit}").trim_end()))
}

fn names(concept: &Value) -> impl Iterator<Item = &str> {
    let displays = list(&concept["coding"]).map(|coding| &coding["display"]);
    [&concept["text"]].into_iter().chain(displays).filter_map(Value::as_str)
}

pub(super) fn codes(concept: &Value) -> impl Iterator<Item = String> {
    list(&concept["coding"])
        .filter_map(|one| Some(drug_code(one["system"].as_str().unwrap_or_default(), one["code"].as_str()?)))
}

impl Intake<'_> {
    /// Of a Medication, or of a resource that names or contains some, in R4 or R5.
    pub(super) fn contents(&self, resource: &Value, aliases: &Aliases) -> Contents {
        let mut contents = Contents::default();
        let contained = list(&resource["contained"]).filter(|one| one["resourceType"] == "Medication");
        for part in [resource].into_iter().chain(contained) {
            contents.is_mixture |= list(&part["ingredient"]).nth(1).is_some();
            for concept in [&part["code"], &part["medicationCodeableConcept"], &part["medication"]["concept"]] {
                self.add_medicines(&mut contents, concept, None);
            }
            let mut references = vec![&part["medicationReference"], &part["medication"]["reference"]];
            for ingredient in list(&part["ingredient"]) {
                let strengths = [&ingredient["strength"]["numerator"], &ingredient["strengthRatio"]["numerator"]];
                // JP Core gives an injection's amounts so: for one time, and not for a volume.
                let per = ["strength", "strengthRatio"]
                    .iter()
                    .find_map(|key| ingredient[*key]["denominator"]["unit"].as_str());
                let own = strengths.into_iter().find_map(amount).filter(|_| per == Some("回"));
                for concept in [&ingredient["itemCodeableConcept"], &ingredient["item"]["concept"]] {
                    self.add_medicines(&mut contents, concept, own.clone());
                }
                references.extend([&ingredient["itemReference"], &ingredient["item"]["reference"]]);
            }
            // The Medication itself may be out of reach.
            for display in references.iter().filter_map(|reference| reference["display"].as_str()) {
                if let Some(Medicine::Anticancer(drug)) =
                    self.rules.drugs.by_product(display).filter(|_| contents.drugs.is_empty())
                {
                    contents.add_drug(drug, None);
                }
            }
            let references = references.into_iter().filter_map(|reference| reference["reference"].as_str());
            let others = references.filter(|reference| !reference.starts_with('#'));
            contents.refers_to.extend(others.map(|reference| aliases.resolve(reference).to_owned()));
        }
        contents
    }

    fn add_medicines(&self, contents: &mut Contents, concept: &Value, amount: Option<String>) {
        let text = names(concept).next().map(excerpt);
        let medicines = self.medicines(concept);
        contents.unknown.extend(unknown(concept).filter(|_| medicines.is_empty()));
        for medicine in medicines {
            let Medicine::Anticancer(mut drug) = medicine else {
                contents.has_supportive = true;
                continue;
            };
            if let Some(text) = text.as_ref().filter(|_| drug.goes_by_product) {
                drug.label = crate::text::Label { name: text.clone(), ja: None };
            }
            contents.text.clone_from(&text);
            contents.add_drug(drug, amount.clone());
        }
        contents.text = contents.text.take().or(text);
    }

    /// By the site's codes, else by standard ones, else by its name.
    fn medicines(&self, concept: &Value) -> Vec<Medicine> {
        let (drugs, by_text) = (&self.rules.drugs, concept["text"].as_str().map(|text| drug_code("text", text)));
        if let Some(medicine) = codes(concept).chain(by_text).find_map(|code| self.codes.medicine(&code)) {
            return vec![medicine.clone()];
        }
        let tells = |medicine: &Medicine| match medicine {
            Medicine::Anticancer(drug) => {
                Some((drug.classes != Default::default(), drugs.is_listed(drug), drug.is_oral))
            }
            Medicine::Supportive => None,
        };
        // RxNorm sets the ingredients of a product apart so.
        let by_name = || {
            names(concept)
                .flat_map(|name| name.split(" / "))
                .flat_map(|part| part.split(['+', '＋']))
                .filter_map(|part| drugs.by_product(part))
        };
        match codes(concept).filter_map(|code| drugs.by_code(&code)).max_by_key(tells) {
            // A code such as L01 says that it is anticancer, and the name may say which.
            Some(Medicine::Anticancer(drug)) if !drugs.is_listed(&drug) && drug.classes == Default::default() => {
                vec![by_name().find(|named| tells(named).is_some()).unwrap_or(Medicine::Anticancer(drug))]
            }
            Some(medicine) => vec![medicine],
            None => by_name().collect(),
        }
    }
}
