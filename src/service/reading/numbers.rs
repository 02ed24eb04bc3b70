//! Finds the Patients that the roster's record numbers belong to.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Reader;
use crate::assess::{Roster, Unmatched};
use crate::fhir::{self, Query};
use crate::intake::{Links, Merges, RecordNumber, relative};
use crate::service::Result;
use crate::service::server::Server;
use crate::store::{self, Store, Trouble};
use crate::text::digest;

const SETTING: &str = "record numbers";
/// How many settled numbers are asked for again in one round.
const RECHECKS: usize = 100;
/// More Patients than this with one number are as ambiguous as two.
const PAGE: u16 = 20;

/// What was last found for each number. It is in the store, so that replicas agree, and by digest, so that the store
/// holds no record number.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct Matches(BTreeMap<String, Match>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Match {
    patient: Option<String>,
    /// Why the number is not one patient's. A patient who was found earlier stays monitored meanwhile.
    doubt: Option<String>,
    checked: Timestamp,
}

fn key(number: &RecordNumber) -> String {
    digest([&number.system, &number.value])
}

impl Matches {
    pub async fn stored(store: &Store) -> std::result::Result<Self, store::Error> {
        Ok(store.setting(SETTING).await?.and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default())
    }

    pub fn applied_to(&self, roster: &Roster) -> Roster {
        roster.with_numbers_matched(|number, _| {
            Vec::from_iter(self.0.get(&key(number)).and_then(|found| found.patient.clone()))
        })
    }
}

/// The Patients that have a number, and those that they have been merged into.
#[derive(Default)]
pub struct Holders {
    records: BTreeSet<String>,
    pub survivors: BTreeSet<String>,
}

impl Server {
    /// A number without a system is not searched for: it could be someone else's insurance number.
    pub async fn holders(&self, number: &RecordNumber) -> std::result::Result<Holders, fhir::Error> {
        if number.system.is_empty() {
            return Ok(Holders::default());
        }
        let escaped = |text: &str| {
            ["\\", "|", ",", "$"].iter().fold(text.to_owned(), |text, sign| text.replace(sign, &format!("\\{sign}")))
        };
        let query =
            Query::of("Patient").with("identifier", format!("{}|{}", escaped(&number.system), escaped(&number.value)));
        let (mut records, mut merges) = (BTreeSet::new(), Merges::default());
        for found in self.client.sample(&query, PAGE).await? {
            let (Some(record), patient) = (found.header.reference(), found.value()) else { continue };
            if RecordNumber::all_of(&patient).any(|own| own == *number) {
                let links = Links::read(&record, &patient, |other| {
                    relative(other).filter(|own| *own == other).map(str::to_owned)
                });
                links.merges.into_iter().for_each(|merge| merges.add(merge));
                records.insert(record);
            } else if !RecordNumber::all_of(&patient).any(|own| own.value.eq_ignore_ascii_case(&number.value)) {
                return Err(fhir::Error::Unusable {
                    request: "a search of Patient".to_owned(),
                    cause: "it ignores `identifier`".to_owned(),
                });
            }
        }
        Ok(Holders { survivors: records.iter().map(|record| merges.survivor(record).to_owned()).collect(), records })
    }
}

impl Reader {
    /// Asks for the numbers that are new or in doubt, and for some that were settled long ago.
    pub(super) async fn look_up_numbers(&self, roster: &Roster) -> Result<()> {
        let before = Matches::stored(&self.store).await?;
        if before.0.is_empty() && roster.numbered.is_empty() {
            return Ok(());
        }
        let (mut matches, mut outcome, mut rechecks) = (Matches::default(), Ok(()), RECHECKS);
        for (number, (line, _)) in &roster.numbered {
            let mut known = before.0.get(&key(number)).cloned();
            let settled = known.as_ref().filter(|known| known.doubt.is_none());
            let is_old =
                |known: &Match| self.clock.now().duration_since(known.checked).abs() > self.settings.reread_interval;
            if outcome.is_ok() && settled.is_none_or(|settled| rechecks > 0 && is_old(settled)) {
                rechecks -= usize::from(settled.is_some());
                match self.look_up(number, *line, known.as_ref().and_then(|known| known.patient.clone())).await {
                    Ok(found) => known = Some(found),
                    Err(error) => outcome = Err(error),
                }
            }
            matches.0.extend(known.map(|known| (key(number), known)));
        }
        if matches != before {
            self.store.set(SETTING, &serde_json::json!(matches).to_string()).await?;
        }
        self.tell_of_unmatched(roster, &matches).await?;
        Ok(outcome?)
    }

    async fn look_up(
        &self,
        number: &RecordNumber,
        line: u64,
        before: Option<String>,
    ) -> std::result::Result<Match, fhir::Error> {
        let checked = self.clock.now();
        let Holders { records, mut survivors } = match self.server.holders(number).await {
            Err(error) if error.is_declined() || matches!(error, fhir::Error::Unusable { .. }) => {
                return Ok(Match { patient: before, doubt: Some(format!("cannot be looked up: {error}")), checked });
            }
            holders => holders?,
        };
        if survivors.len() != 1 {
            return Ok(Match {
                patient: before,
                doubt: Some(Unmatched { number, line, holders: survivors.len() }.cause()),
                checked,
            });
        }
        // Our ids derive from the record that was monitored first, and merges are followed from there.
        Ok(Match {
            patient: before.filter(|record| records.contains(record)).or(survivors.pop_first()),
            doubt: None,
            checked,
        })
    }

    async fn tell_of_unmatched(&self, roster: &Roster, matches: &Matches) -> Result<()> {
        let doubt = |(number, (line, _)): (&RecordNumber, &(u64, _))| {
            Some((format!("line {line} of the roster"), matches.0.get(&key(number))?.doubt.as_ref()?))
        };
        let doubts: BTreeMap<_, _> = roster.numbered.iter().filter_map(doubt).collect();
        for old in self.store.troubles().await? {
            if old.trouble == Trouble::UnmatchedNumber && !doubts.contains_key(&old.name) {
                self.store.clear(Trouble::UnmatchedNumber, &old.name).await?;
            }
        }
        for (place, doubt) in doubts {
            if self.store.raise(Trouble::UnmatchedNumber, &place, &format!("its record number {doubt}")).await? {
                tracing::error!("{place}: its record number {doubt}");
            }
        }
        Ok(())
    }
}
