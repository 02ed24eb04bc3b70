use std::io::Write;

use anyhow::{Result, bail};
use clap::Args;

use super::options::load_site;
use super::terms::named;
use crate::ctcae::Term;
use crate::resources::{Release, questionnaire};
use crate::service::Config;

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade questionnaire diarrhea nausea \"peripheral sensory neuropathy\"
  toxgrade questionnaire irae --lang ja")]
pub struct Arguments {
    /// Each a term's name, key or MedDRA code, or a group such as irae [default: the common symptoms]
    #[arg(value_name = "TERM")]
    terms: Vec<String>,
    /// The version of FHIR
    #[arg(long, default_value = "r4", ignore_case = true, value_name = "VERSION")]
    fhir_version: Release,
}

pub fn run(arguments: Arguments, config: &Config) -> Result<()> {
    let site = load_site(config)?;
    let mut terms: Vec<&Term> = Vec::new();
    for name in &arguments.terms {
        let found = named(&site.rules, name);
        if found.is_empty() {
            bail!("`{name}` is neither a term nor a group; `toxgrade terms` lists the terms");
        }
        terms.extend(found.into_iter().filter(|term| !terms.contains(term)).collect::<Vec<_>>());
    }
    if terms.is_empty() {
        terms.extend(site.rules.terms.iter().filter(|term| term.is_common && term.is_symptom()));
    }
    Ok(writeln!(std::io::stdout(), "{:#}", questionnaire(site.wording(), &terms, arguments.fhir_version))?)
}
