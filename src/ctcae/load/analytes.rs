//! Builds each analyte's units and codes.

use std::sync::Arc;

use foldhash::HashMap;
use rust_decimal::Decimal;

use super::format::{AnalyteEntry, PairEntry};
use super::overlay::Mappings;
use super::percentiles;
use crate::ctcae::analyte::Correction;
use crate::ctcae::spelling::Grammar;
use crate::ctcae::spelling::normalise;
use crate::ctcae::{Analyte, Gives, Interval, Rules, System, Target, Unit};
use crate::text::{Label, Mistake, fold};

// The two dimensions that a molar mass joins.
const MASS: &str = "mass";
const MOLAR: &str = "molar";

impl Rules {
    pub(super) fn add_analytes(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        let grammar = Arc::new(Grammar::new(&mappings.spellings).map_err(|cause| Mistake::new("[spelling]", cause))?);
        for (index, (key, entry)) in mappings.analytes.iter().enumerate() {
            let mistake = |cause| Mistake::new(&entry.place, format!("analyte {key}: {cause}"));
            self.analytes.push(Arc::new(analyte(index, key, entry, mappings, &grammar).map_err(mistake)?));
            for code in &entry.general_snomed {
                self.general_codes
                    .insert(code.clone(), Target::Analytes { analytes: vec![index], implies: Vec::new() });
            }
            for (system, patterns) in [
                (System::Loinc, &entry.loinc),
                (System::Jlac10, &entry.jlac10),
                (System::Jlac11, &entry.jlac11),
                (System::Sct, &entry.snomed),
                (System::Npu, &entry.npu),
            ] {
                for pattern in patterns {
                    let implies = implied(pattern, entry, mappings).map_err(mistake)?;
                    for code in expand(system, pattern, mappings).map_err(mistake)? {
                        let target = Target::Analytes { analytes: vec![index], implies: implies.clone() };
                        self.add_code(system, &code, target, &entry.place)?;
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) fn add_pairs(&mut self, mappings: &Mappings) -> Result<(), Mistake> {
        for (key, entry) in &mappings.pairs {
            let target = pair(key, entry, mappings)?;
            for (system, codes) in [(System::Loinc, &entry.loinc), (System::Sct, &entry.snomed)] {
                codes.iter().try_for_each(|code| self.add_code(system, code, target.clone(), &entry.place))?;
            }
        }
        Ok(())
    }
}

pub(super) fn pair(key: &str, entry: &PairEntry, mappings: &Mappings) -> Result<Target, Mistake> {
    match entry.parts.as_ref().map(|parts| parts.each_ref().map(|part| mappings.analytes.get_index_of(part))) {
        Some([Some(first), Some(second)]) => Ok(Target::Pair([first, second])),
        _ => Err(Mistake::new(&entry.place, format!("pair {key}: `parts` must be two analytes"))),
    }
}

fn analyte(
    index: usize,
    key: &str,
    entry: &AnalyteEntry,
    mappings: &Mappings,
    grammar: &Arc<Grammar>,
) -> Result<Analyte, String> {
    let other = |key: &String| mappings.analytes.get_index_of(key).ok_or_else(|| format!("`{key}` is not an analyte"));
    let gives = entry.gives.as_ref().map(|gives| {
        let (plus, percent_of) = (gives.plus.as_ref().map(other), gives.percent_of.as_ref().map(other));
        let analyte = other(&gives.analyte)?;
        Ok::<_, String>(Gives {
            analyte,
            plus: plus.transpose()?,
            percent_of: percent_of.transpose()?,
            instead: gives.instead,
        })
    });
    let correction = match (&entry.correction.by, entry.correction.below, entry.correction.factor) {
        (None, None, None) => None,
        (Some(by), Some(below), Some(factor)) if factor >= Decimal::ZERO => {
            Some(Correction { by: other(by)?, below, factor })
        }
        _ => return Err("a correction needs `by`, `below` and a `factor` of zero or more".into()),
    };
    let parts = entry.mean_of.iter().flatten().map(|(part, weight)| Ok((other(part)?, weight.get().into())));
    let (units, spellings) = units(entry, mappings, grammar)?;
    let answers = entry.answers.iter().flat_map(|(value, words)| words.iter().map(|word| (fold(word), *value)));
    let telling = entry.telling_units.iter().map(|symbol| {
        units
            .iter()
            .position(|unit| unit.symbol == *symbol)
            .ok_or_else(|| format!("`{symbol}` is not one of its units"))
    });
    Ok(Analyte {
        telling_units: telling.collect::<Result<_, _>>()?,
        specimen: entry.specimen,
        lookalikes: entry.lookalikes.clone(),
        lookalike_words: entry.lookalike_words.iter().map(|word| word.to_lowercase()).collect(),
        index,
        key: key.to_owned(),
        label: Label { name: entry.name.clone().unwrap_or_else(|| key.replace('-', " ")), ja: entry.ja.clone() },
        units,
        spellings,
        grammar: grammar.clone(),
        answers: answers.collect(),
        is_never_zero: entry.never_zero == Some(true),
        child_low: entry.child_lln.clone().unwrap_or_default(),
        child_high: entry.child_uln.clone().unwrap_or_default(),
        percentiles: entry.percentiles.as_ref().map(|entry| percentiles::table(entry, mappings)).transpose()?,
        picks_columns: entry.columns.is_some(),
        gives: gives.transpose()?,
        correction,
        at_most: entry.at_most.as_ref().map(other).transpose()?,
        outranks: entry.outranks.iter().flatten().map(other).collect::<Result<_, _>>()?,
        mean_of: parts.collect::<Result<_, String>>()?,
    })
}

fn units(
    entry: &AnalyteEntry,
    mappings: &Mappings,
    grammar: &Grammar,
) -> Result<(Vec<Unit>, HashMap<String, usize>), String> {
    let dimension_of = |symbol: &String| {
        let dimension = mappings.dimensions.iter().find(|(_, units)| units.contains_key(symbol));
        dimension.map(|(name, _)| name.as_str()).ok_or_else(|| format!("`{symbol}` is in no dimension"))
    };
    let main = entry.unit.as_ref().ok_or("`unit` is missing")?;
    let mut dimensions = vec![dimension_of(main)?];
    dimensions.extend(entry.second_unit.as_ref().map(dimension_of).transpose()?);
    dimensions.extend(entry.molar_mass.into_iter().flat_map(|_| [MASS, MOLAR]));
    let all = mappings.dimensions.iter().filter(|(name, _)| dimensions.contains(&name.as_str()));
    let mut all: Vec<_> = all.flat_map(|(name, units)| units.iter().map(move |unit| (name, unit))).collect();
    all.sort_by_key(|(_, (symbol, _))| *symbol != main);

    let (mut units, mut spellings) = (Vec::<Unit>::new(), HashMap::default());
    for (dimension, (symbol, unit)) in all {
        let charge = if unit.per_charge == Some(true) { entry.valence } else { Some(Decimal::ONE) };
        let Some(charge) = charge else { continue };
        let size = unit.size.unwrap_or(Decimal::ONE).checked_div(charge).filter(|size| *size > Decimal::ZERO);
        let weight =
            [(MASS, Some(Decimal::ONE)), (MOLAR, entry.molar_mass)].into_iter().find(|(name, _)| name == dimension);
        let index = units.len();
        let own = [symbol.clone(), normalise(symbol).to_lowercase()];
        let others = unit.also.iter().map(|also| normalise(&grammar.without_annotations(also)));
        spellings.extend(own.into_iter().chain(others).map(|text| (text, index)));
        units.push(Unit {
            symbol: symbol.clone(),
            index,
            spelled: grammar.read(symbol),
            dimension: dimension.clone(),
            size: size.ok_or_else(|| format!("the size of {symbol} and the valence must be above zero"))?,
            zero: unit.zero.unwrap_or_default(),
            weight: weight.and_then(|(_, weight)| weight).filter(|weight| *weight > Decimal::ZERO),
            plausible: Interval::ANY,
            smallest: None,
            usual_low: None,
            usual_high: None,
        });
    }

    let plausible = entry.plausible.filter(|range| range.low().and(range.high()).is_some());
    let plausible = plausible.ok_or("`plausible` must be a range such as \"0 - 100\"")?;
    let main = units.first().filter(|unit| unit.symbol == *main).cloned().ok_or("its `unit` needs a `valence`")?;
    for unit in &mut units {
        let not_negative = Interval::between(Some(Decimal::ZERO), None).unwrap_or(Interval::ANY);
        unit.plausible = main.convert_interval(&plausible, unit).unwrap_or(not_negative);
        unit.smallest = entry.smallest.and_then(|smallest| main.convert(smallest, unit));
        unit.usual_low = entry.lln.and_then(|limit| main.convert_interval(&limit, unit));
        unit.usual_high = entry.uln.and_then(|limit| main.convert_interval(&limit, unit));
    }
    Ok((units, spellings))
}

pub(super) fn implied(
    pattern: &String,
    entry: &AnalyteEntry,
    mappings: &Mappings,
) -> Result<Vec<(usize, bool)>, String> {
    let findings = entry.implies.iter().filter(|(_, patterns)| patterns.contains(pattern)).map(|(finding, _)| {
        let (key, holds) = finding.strip_prefix("not ").map_or((finding.as_str(), true), |key| (key, false));
        Ok((mappings.findings.get_index_of(key).ok_or_else(|| format!("`{key}` is not a finding"))?, holds))
    });
    findings.collect()
}

/// A JLAC pattern as one key for each of its specimens: the code without its method.
fn expand(system: System, pattern: &str, mappings: &Mappings) -> Result<Vec<String>, String> {
    if !matches!(system, System::Jlac10 | System::Jlac11) {
        return Ok(vec![pattern.to_owned()]);
    }
    match pattern.split('.').collect::<Vec<_>>()[..] {
        [analyte, identification, specimen, last] if analyte.len() == 5 && identification.len() == 4 => {
            let codes = mappings.specimens.get(specimen).ok_or_else(|| format!("`{specimen}` is not a specimen"))?;
            Ok(codes.iter().map(|specimen| format!("{analyte}{identification}{specimen}{last}")).collect())
        }
        _ => Err(format!("`{pattern}` is not a pattern such as 3H015.0000.blood.01")),
    }
}
