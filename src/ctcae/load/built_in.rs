//! The mapping files that are built into the program.

use super::Source;
use crate::ctcae::{Policy, Version};

macro_rules! built_in {
    ($($name:literal),* $(,)?) => {
        &[$(Source { name: concat!("mappings/", $name), text: include_str!(concat!("../../../mappings/", $name)) }),*]
    };
}

const OF_EVERY_VERSION: &[Source] = built_in!(
    "units.toml",
    "analytes.toml",
    "children.toml",
    "percentiles.toml",
    "snomed-npu.toml",
    "lookalikes.toml",
    "names.toml",
    "findings.toml",
    "findings-other.toml",
    "policy.toml",
    "drugs.toml",
    "remarks.toml",
    "watches.toml",
    "pro-ctcae.toml",
);

const CTCAE_5: &[Source] = built_in!(
    "ctcae-5.0/laboratory.toml",
    "ctcae-5.0/bedside.toml",
    "ctcae-5.0/gastrointestinal.toml",
    "ctcae-5.0/blood.toml",
    "ctcae-5.0/cardiac.toml",
    "ctcae-5.0/congenital.toml",
    "ctcae-5.0/ear.toml",
    "ctcae-5.0/endocrine.toml",
    "ctcae-5.0/eye.toml",
    "ctcae-5.0/general.toml",
    "ctcae-5.0/hepatobiliary.toml",
    "ctcae-5.0/immune.toml",
    "ctcae-5.0/infections.toml",
    "ctcae-5.0/injury.toml",
    "ctcae-5.0/investigations.toml",
    "ctcae-5.0/metabolism.toml",
    "ctcae-5.0/musculoskeletal.toml",
    "ctcae-5.0/neoplasms.toml",
    "ctcae-5.0/nervous.toml",
    "ctcae-5.0/pregnancy.toml",
    "ctcae-5.0/psychiatric.toml",
    "ctcae-5.0/renal.toml",
    "ctcae-5.0/reproductive.toml",
    "ctcae-5.0/respiratory.toml",
    "ctcae-5.0/skin.toml",
    "ctcae-5.0/social.toml",
    "ctcae-5.0/surgical.toml",
    "ctcae-5.0/vascular.toml",
);

const CTCAE_6: &[Source] = built_in!(
    "ctcae-6.0/common.toml",
    "ctcae-6.0/blood.toml",
    "ctcae-6.0/cardiac.toml",
    "ctcae-6.0/endocrine.toml",
    "ctcae-6.0/eye.toml",
    "ctcae-6.0/gastrointestinal.toml",
    "ctcae-6.0/general.toml",
    "ctcae-6.0/hepatobiliary.toml",
    "ctcae-6.0/immune.toml",
    "ctcae-6.0/infections.toml",
    "ctcae-6.0/injury.toml",
    "ctcae-6.0/investigations.toml",
    "ctcae-6.0/metabolism.toml",
    "ctcae-6.0/musculoskeletal.toml",
    "ctcae-6.0/neoplasms.toml",
    "ctcae-6.0/nervous.toml",
    "ctcae-6.0/psychiatric.toml",
    "ctcae-6.0/renal.toml",
    "ctcae-6.0/reproductive.toml",
    "ctcae-6.0/respiratory.toml",
    "ctcae-6.0/skin.toml",
    "ctcae-6.0/vascular.toml",
);

/// In the order in which they are laid over one another.
pub fn files(version: Version, policy: Policy) -> impl Iterator<Item = &'static Source<'static>> + Clone {
    let of_version: &[Source] = match version {
        Version::V4 => built_in!("ctcae-4.03/common.toml", "ctcae-4.03/other.toml"),
        Version::V5 => &[],
        Version::V5Jcog => built_in!("ctcae-5.0-jcog.toml"),
        Version::V6 => CTCAE_6,
    };
    let of_policy: &[Source] = match policy {
        Policy::Trial => &[],
        Policy::Care => built_in!("care.toml"),
    };
    [OF_EVERY_VERSION, CTCAE_5, of_version, of_policy].into_iter().flatten()
}
