//! From the mapping files to a checked rule set.

mod analytes;
mod built_in;
mod drugs;
mod findings;
mod format;
mod names;
mod overlay;
mod percentiles;
mod precedence;
mod pro;
mod source;
mod terms;
mod watches;

use format::PolicyEntry;
use jiff::SignedDuration;
use overlay::Mappings;
pub use source::{CatalogEntry, Source};

use super::{Policy, PolicySettings, Rules, System, Target, Version};
use crate::text::{Mistake, digest};

impl Rules {
    /// The built-in mappings of a version and a policy, with a site's files laid over them in order.
    pub fn load(version: Version, policy: Policy, site: &[Source], catalog: &[CatalogEntry]) -> Result<Self, Mistake> {
        let built_in = built_in::files(version, policy);
        let mut mappings = Mappings::default();
        for source in built_in.clone() {
            mappings.overlay(source, false)?;
        }
        for source in site {
            mappings.overlay(source, true)?;
        }
        let texts = built_in.map(|source| source.text).chain(site.iter().map(|source| source.text));
        let texts = texts.map(|text| text.replace('\r', ""));
        let mut rules = Self {
            version,
            digest: digest(texts.chain(catalog.iter().map(|entry| format!("{entry:?}")))),
            policy: settings(policy, &mappings.policy),
            vocabulary: findings::vocabulary(&mappings),
            drugs: drugs::drugs(&mappings)?,
            notes: mappings.notes.clone(),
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
        rules.add_pro_ctcae(&mappings.pro_ctcae)?;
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
        partner_within: hours(entry.partner_hours),
        pair_within: SignedDuration::from_secs(entry.pair_seconds.unwrap_or_default().into()),
        gap_hours: entry.gap_hours.unwrap_or_default().into(),
        adult_age: entry.adult_age.unwrap_or_default().into(),
        adolescent_age: entry.adolescent_age.unwrap_or_default().into(),
        height_age: days(entry.height_days),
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
