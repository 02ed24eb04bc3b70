//! From the mapping files to a checked rule set.

mod analytes;
mod drugs;
mod findings;
mod format;
mod names;
mod terms;
mod watches;

use std::collections::BTreeMap;

use format::{Mappings, PolicyEntry};
use jiff::SignedDuration;

use super::{Grade, Policy, PolicySettings, Rules, System, Target, Version};
use crate::text::{Label, Mistake, digest};

/// A mapping file.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

/// A row of NCI's or JCOG's table.
#[derive(Debug)]
pub struct CatalogEntry {
    pub meddra: String,
    pub label: Label,
    pub class: String,
    /// Empty for a grade that the term has but the table leaves out.
    pub wording: BTreeMap<Grade, String>,
}

macro_rules! built_in {
    ($($name:literal),*) => {
        &[$(Source { name: concat!("mappings/", $name), text: include_str!(concat!("../../../mappings/", $name)) }),*]
    };
}

const CTCAE_5: &[Source] = built_in!(
    "units.toml",
    "analytes.toml",
    "snomed-npu.toml",
    "lookalikes.toml",
    "names.toml",
    "findings.toml",
    "policy.toml",
    "drugs.toml",
    "remarks.toml",
    "watches.toml",
    "ctcae-5.0/laboratory.toml",
    "ctcae-5.0/bedside.toml",
    "ctcae-5.0/symptoms.toml"
);

impl Version {
    fn differences(self) -> &'static [Source<'static>] {
        match self {
            Self::V5 => &[],
            Self::V5Jcog => built_in!("ctcae-5.0-jcog.toml"),
            Self::V6 => built_in!("ctcae-6.0.toml"),
        }
    }
}

impl Policy {
    fn differences(self) -> &'static [Source<'static>] {
        match self {
            Self::Trial => &[],
            Self::Care => built_in!("care.toml"),
        }
    }
}

impl Rules {
    /// The built-in mappings of a version and a policy, with a site's files laid over them in order.
    pub fn load(version: Version, policy: Policy, site: &[Source], catalog: &[CatalogEntry]) -> Result<Self, Mistake> {
        let built_in = CTCAE_5.iter().chain(version.differences()).chain(policy.differences());
        let mut mappings = Mappings::default();
        for source in built_in.clone() {
            mappings.overlay(source, false)?;
        }
        for source in site {
            mappings.overlay(source, true)?;
        }
        let texts = built_in.chain(site).map(|source| source.text.replace('\r', ""));
        let mut rules = Self {
            version,
            digest: digest(texts.chain(catalog.iter().map(|entry| format!("{entry:?}")))),
            policy: settings(policy, &mappings.policy),
            has_catalog: !catalog.is_empty(),
            vocabulary: findings::vocabulary(&mappings),
            drugs: drugs::drugs(&mappings)?,
            ..Self::default()
        };
        rules.add_findings(&mappings)?;
        rules.add_analytes(&mappings)?;
        rules.add_pairs(&mappings)?;
        rules.add_names(&mappings)?;
        rules.add_terms(&mappings, catalog)?;
        rules.add_thresholds_by_class(&mappings)?;
        rules.add_watches(&mappings)?;
        rules.add_remarks(&mappings)?;
        Ok(rules)
    }

    fn add_code(&mut self, system: System, code: &str, target: Target, place: &str) -> Result<(), Mistake> {
        let known = self.codes.entry(system).or_default().entry(code.to_owned()).or_insert_with(|| target.clone());
        match (known, target) {
            (known, target) if *known == target => Ok(()),
            (Target::Analytes { analytes, .. }, Target::Analytes { analytes: more, .. }) if system != System::Loinc => {
                analytes.extend(more);
                Ok(())
            }
            _ => Err(Mistake::new(place, format!("the code {code} already means something else"))),
        }
    }
}

fn settings(name: Policy, entry: &PolicyEntry) -> PolicySettings {
    let hours = |hours: Option<u16>| SignedDuration::from_hours(hours.unwrap_or_default().into());
    let days = |days| hours(days) * 24;
    PolicySettings {
        name,
        partner_hours: entry.partner_hours.unwrap_or_default().into(),
        pair_seconds: entry.pair_seconds.unwrap_or_default().into(),
        gap_hours: entry.gap_hours.unwrap_or_default().into(),
        adult_age: entry.adult_age.unwrap_or_default().into(),
        baseline_age: days(entry.baseline_days),
        future_slack: hours(entry.future_hours),
        alive_after: hours(entry.alive_hours),
        one_draw: hours(entry.draw_hours),
        term_memory: days(entry.term_days),
        watch_memory: days(entry.watch_days),
        rejoin_within: days(entry.rejoin_days),
        quiet_within: days(entry.quiet_days),
        quiet_up_to: entry.quiet_up_to.unwrap_or_default(),
    }
}
