//! The store, opened beside a running service, with the site that the service grades by.

use anyhow::Result;

use super::options::load_site;
use super::terminal;
use crate::assess::Chart;
use crate::service::{Config, Matches, STORED_DIGEST, STORED_SITE};
use crate::site::{Settings, Site};
use crate::store::{Access, Person, Store};

/// With the roster's record numbers matched as the service last matched them.
pub async fn open(config: Config) -> Result<(Store, Site)> {
    let (store, mut site) = open_unmatched(config).await?;
    site.roster = Matches::stored(&store).await?.applied_to(&site.roster).into();
    Ok((store, site))
}

/// Takes the service's own settings where none are given but a language.
pub async fn open_unmatched(mut config: Config) -> Result<(Store, Site)> {
    let store = Store::open(&config.service.state, Access::Read).await?;
    let theirs = store
        .setting(STORED_SITE)
        .await?
        .and_then(|text| serde_json::from_str::<Settings>(&text).ok())
        .unwrap_or_default();
    let lang = config.grading.lang;
    if config.grading == (Settings { lang, ..Settings::default() }) {
        config.grading = theirs.clone();
    }
    let wanted = if lang == Default::default() { config.grading.lang } else { lang };
    config.grading.lang = theirs.lang;
    let mut site = load_site(&config)?;
    if store.setting(STORED_DIGEST).await? != Some(site.digest_with(&site.roster)) {
        terminal::say(format_args!(
            "note: the rules, tables or roster are not those that the service last started with, so grades may differ from the server's"
        ));
    }
    site.lang = wanted;
    Ok((store, site))
}

pub async fn chart<'s>(store: &Store, site: &'s Site, person: &Person) -> Result<Chart<'s>> {
    let evidence = store.whole_history(person).await?;
    Ok(site.chart(&person.survivor, &person.records, evidence.iter().map(|(reference, body)| (reference, body))))
}
