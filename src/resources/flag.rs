//! A concern's latest period of being flagged, as FHIR's Flag.

use fhir_sdk::r4b::codes::FlagStatus;
use fhir_sdk::r4b::resources::Flag;
use fhir_sdk::r4b::types::{ExtensionValue, Period};
use serde_json::Value;

use super::Author;
use super::elements::{
    Built, SIGNATURE, Tag, coding, concept, date_time, extension, identifier, listed, literal, tags,
};
use crate::assess::{self, Concern, Patient};

const DETAIL: &str = "http://hl7.org/fhir/StructureDefinition/flag-detail";
const WATCH: &str = "urn:toxgrade:watch";

impl Author<'_> {
    pub(super) fn flag(&self, id: &str, flag: &assess::Flag, patient: &Patient, event: Option<&str>) -> Built<Value> {
        let sign = flag.shown();
        let partner = sign.hit.and_then(|hit| hit.partner.as_ref()).map(|partner| partner.evidence);
        let evidence = [sign.point.row.evidence].into_iter().chain(partner);
        let mut details = evidence.map(|evidence| self.evidence(evidence)).collect::<Built<Vec<_>>>()?;
        if let Some(event) = event {
            let mut link = literal(event)?;
            link.display = Some(format!("{SIGNATURE}: {event}"));
            details.push(link);
        }
        let details = details.into_iter().map(|link| extension(DETAIL, ExtensionValue::Reference(link)));
        let mut period = Period::builder().start(date_time(flag.raised().point.at)?).build()?;
        period.end = flag.cleared.map(date_time).transpose()?;
        let text = self.wording.flag(flag.concern, sign);
        let code = match flag.concern {
            Concern::Term(term) => self.term(term, text)?,
            Concern::Watch(watch, _) => concept([coding(WATCH, &watch.key)?], Some(text))?,
        };
        let flag = Flag::builder()
            .id(id.to_owned())
            .meta(tags(id, patient.filed_under(), &flag.concern.key())?)
            .extension(details.collect::<Built<_>>()?)
            .identifier(listed([identifier(Tag::Id.system(), id)?]))
            .status(if flag.cleared.is_some() { FlagStatus::Inactive } else { FlagStatus::Active })
            .category(listed([concept(
                [coding("http://terminology.hl7.org/CodeSystem/flag-category", "clinical")?],
                None,
            )?]))
            .code(code)
            .subject(self.link(patient.reference.as_deref().unwrap_or_default())?)
            .period(period)
            .author(literal(&self.destination.device)?)
            .build()?;
        Ok(serde_json::to_value(flag)?)
    }
}
