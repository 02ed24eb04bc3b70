//! Doses, procedures and enrolments, of which we keep only those that bear on a patient's treatment.

use foldhash::HashMap;
use serde_json::{Value, json};

use super::Reader;
use crate::intake::{Origin, Record, relative};
use crate::service::Result;
use crate::store::{Arrival, Loading};

/// For one dose.
const MOST_MEDICATIONS: usize = 16;

/// What we keep of each Medication that a page of resources has named, by reference.
pub(super) type Medications = HashMap<String, Value>;

impl Reader {
    /// Its patient, if it is to be kept; and itself, with the Medications that it refers to contained in it.
    pub(super) async fn treatment(
        &self,
        mut body: String,
        arrival: Arrival<'_>,
        medications: &mut Medications,
    ) -> Result<(Option<String>, String)> {
        let mut taken_in = Vec::new();
        loop {
            let (patient, supply) = match self.record_of(&body) {
                Some(Record::Start(patient, _)) => return Ok((Some(patient), body)),
                Some(Record::Supply(patient, supply)) if supply.was_given() => (patient, supply),
                _ => return Ok((None, body)),
            };
            let mut wanted = supply.contents.refers_to.iter().filter_map(|reference| relative(reference));
            let wanted =
                wanted.find(|one| one.starts_with("Medication/") && !taken_in.iter().any(|known| known == one));
            let Some(reference) = wanted.filter(|_| taken_in.len() < MOST_MEDICATIONS) else {
                if matches!(arrival.loading, Loading::Patient(_))
                    && supply.doubt(|_| None).is_some()
                    && self.journal.is_news("missed dose")
                {
                    tracing::warn!(
                        "some medication records have a drug that is not known, or no day, and are not counted as doses; `grade --emit unmapped` on an export lists their codes"
                    );
                }
                return Ok(((!supply.doses(|_| None).is_empty()).then_some(patient), body));
            };
            // A poll lists the whole hospital's drugs.
            if arrival.loading == Loading::Nobody && self.store.person(&patient).await?.is_none() {
                return Ok((None, body));
            }
            let mut resource: Value = serde_json::from_str(&body).unwrap_or_default();
            let mut contained = resource["contained"].as_array().cloned().unwrap_or_default();
            contained.push(self.medication(reference, medications).await?);
            resource["contained"] = contained.into();
            body = resource.to_string();
            taken_in.push(reference.to_owned());
        }
    }

    fn record_of(&self, json: &str) -> Option<Record<'_>> {
        let mut first = None;
        self.site.intake().read(json, Origin { name: "", line: 1 }, |record| first = first.take().or(Some(record)));
        first
    }

    async fn medication(&self, reference: &str, known: &mut Medications) -> Result<Value> {
        if let Some(medication) = known.get(reference) {
            return Ok(medication.clone());
        }
        let found = self.optional("Medication", self.server.client.read(reference).await)?.flatten();
        let found = found.map(|found| found.value()).unwrap_or_default();
        let kept = json!({"resourceType": "Medication", "code": found["code"], "ingredient": found["ingredient"]});
        Ok(known.entry(reference.to_owned()).or_insert(kept).clone())
    }
}
