//! Specimens, of which we keep only those that cast doubt on a result or are no blood.

use std::collections::BTreeMap;

use serde_json::Value;

use super::Reader;
use crate::fhir::Found;
use crate::intake::{About, Origin, Record, relative};
use crate::service::Result;
use crate::store::{Arrival, Loading, Update};

pub const SPECIMEN: &str = "Specimen";

impl Reader {
    /// A Specimen's patient if it bears on results, and the part of it that we keep. `patient` is whose result named it.
    pub(super) async fn specimen(&self, found: &Found, patient: Option<&String>) -> Result<(Option<String>, String)> {
        let mut kept = found.value();
        let is_kept = |key: &str| {
            [
                "resourceType",
                "id",
                "identifier",
                "accessionIdentifier",
                "type",
                "condition",
                "note",
                "modifierExtension",
            ]
            .contains(&key)
        };
        kept.as_object_mut().into_iter().for_each(|specimen| specimen.retain(|key, _| is_kept(key)));
        let (body, mut matters) = (kept.to_string(), false);
        self.site
            .intake()
            .read(&body, Origin { name: "", line: 1 }, |record| matters |= matches!(record, Record::Specimen(..)));
        let patient = match (patient.or(found.header.patient.as_ref()), found.header.reference()) {
            _ if !matters => None,
            (None, Some(reference)) => self.store.owner(&reference).await?,
            (patient, _) => patient.cloned(),
        };
        Ok((patient, body))
    }

    /// Reads the Specimens of new results that they could bear on, so that they are stored together and the first
    /// alert is the right one. Where that fails the results go on alone, and the poll brings the Specimens later.
    pub(super) async fn specimens_of(&self, results: &[Found], arrival: Arrival<'_>) -> Result<Vec<Update>> {
        let can_read =
            self.server.capabilities.offers(SPECIMEN, "read") && !self.journal.has_said(("declined", SPECIMEN));
        let mut wanted = BTreeMap::new();
        for found in results.iter().filter(|_| can_read && arrival.loading == Loading::Nobody) {
            if let Some((specimen, patient)) = self.specimen_that_matters(found).zip(found.header.patient.as_ref())
                && self.store.is_news(&found.header, arrival.everyone).await?
            {
                wanted.insert(specimen, patient);
            }
        }
        let mut updates = Vec::new();
        for (reference, patient) in wanted {
            let found = match self.optional(SPECIMEN, self.server.client.read(&reference).await) {
                Ok(Some(Some(found))) => found,
                Ok(Some(None)) => continue,
                Ok(None) => break,
                Err(error) => {
                    tracing::warn!("grading results without their Specimens: {error}");
                    break;
                }
            };
            let (patient, body) = self.specimen(&found, Some(patient)).await?;
            updates.push(Update::Read { reference, patient, revision: found.header.revision.clone(), body });
        }
        Ok(updates)
    }

    fn specimen_that_matters(&self, result: &Found) -> Option<String> {
        let observation: Value = result.json.contains("Specimen/").then(|| result.value())?;
        let specimen =
            relative(observation["specimen"]["reference"].as_str()?).filter(|to| to.starts_with("Specimen/"))?;
        let bears_on = |about: About| matches!(about, About::Analyte(analyte) if analyte.specimen.is_some() || self.site.rules.remarks.can_doubt(analyte.index));
        let mut matters = false;
        self.site.intake().read(&result.json, Origin { name: "", line: 1 }, |record| {
            matters |= matches!(record, Record::Evidence(_, evidence) if evidence.items.iter().any(|item| bears_on(item.about())));
        });
        matters.then(|| specimen.to_owned())
    }
}
