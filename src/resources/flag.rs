//! A period of being flagged as a Flag.

use fhir_sdk::r4b::codes::FlagStatus;
use fhir_sdk::r4b::resources::Flag;
use fhir_sdk::r4b::types::{ExtensionValue, Period};
use serde_json::Value;

use super::Author;
use super::elements::{
    Built, SIGNATURE, Tag, coding, concept, date_time, extension, identifier, listed, literal, tags,
};
use crate::assess::FlagPeriod;

const DETAIL: &str = "http://hl7.org/fhir/StructureDefinition/flag-detail";

impl Author<'_> {
    pub(super) fn flag(&self, id: &str, period: &FlagPeriod, patient: &str, event: Option<&str>) -> Built<Value> {
        let (level, point) = period.latest();
        let mut details = vec![self.evidence(point.row.evidence, false)?];
        if let Some(event) = event {
            let mut link = literal(event)?;
            link.display = Some(format!("{SIGNATURE}: {event}"));
            details.push(link);
        }
        let details = details.into_iter().map(|link| extension(DETAIL, ExtensionValue::Reference(link)));
        let mut span = Period::builder().start(date_time(period.raised().at)?).build()?;
        span.end = period.cleared.map(|cleared| date_time(cleared.at)).transpose()?;
        let text = format!(
            "{} ({}, {})",
            self.wording.flag(period.term, *level, point),
            self.wording.evidence(point.row),
            point.at.brief()
        );
        let flag = Flag::builder()
            .id(id.to_owned())
            .meta(tags(id, patient, period.term)?)
            .extension(details.collect::<Built<_>>()?)
            .identifier(listed([identifier(Tag::Id.system(), id)?]))
            .status(if period.cleared.is_some() { FlagStatus::Inactive } else { FlagStatus::Active })
            .category(listed([concept(
                [coding("http://terminology.hl7.org/CodeSystem/flag-category", "clinical")?],
                None,
            )?]))
            .code(self.term(period.term, text)?)
            .subject(self.link(patient)?)
            .period(span)
            .author(literal(&self.destination.device)?)
            .build()?;
        Ok(serde_json::to_value(flag)?)
    }
}
