//! A concern's latest period of being flagged, or an overdue test, as FHIR's Flag.

use fhir_sdk::r4b::codes::FlagStatus;
use fhir_sdk::r4b::resources::Flag;
use fhir_sdk::r4b::types::{CodeableConcept, ExtensionValue, Period, Reference};
use serde_json::Value;

use super::Author;
use super::elements::{
    Built, SIGNATURE, Tag, coding, concept, date_time, extension, identifier, listed, literal, tags,
};
use crate::assess::{self, Check, Concern, Patient, Subject};
use crate::intake::Moment;

pub(super) const DETAIL: &str = "http://hl7.org/fhir/StructureDefinition/flag-detail";
const WATCH: &str = "urn:toxgrade:watch";

/// What differs from one Flag to another.
struct Content {
    key: String,
    code: CodeableConcept,
    details: Vec<Reference>,
    raised: Moment,
    cleared: Option<Moment>,
}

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
        let text = self.wording.flag(flag.concern, sign);
        let code = match flag.concern {
            Concern::Term(term) => self.term(term, text)?,
            Concern::Watch(watch, _) => concept([coding(WATCH, &watch.key)?], Some(text))?,
        };
        let (raised, cleared) = (flag.raised().point.at, flag.cleared);
        self.build_flag(id, patient, Content { key: flag.concern.key(), code, details, raised, cleared })
    }

    /// It is coded and tagged as a watch's would be.
    pub(super) fn overdue_key(&self, check: &Check) -> String {
        match check.rule.subject {
            Subject::Analyte(analyte) => format!("watch:overdue-{}", self.wording.rules.analytes[analyte].key()),
            Subject::Term(term) => format!("watch:overdue-{}", self.wording.rules.terms[term].key),
        }
    }

    pub(super) fn overdue_flag(&self, id: &str, check: &Check, since: Moment, patient: &Patient) -> Built<Value> {
        let key = self.overdue_key(check);
        let code = concept([coding(WATCH, key.trim_start_matches("watch:"))?], Some(self.wording.overdue(check)))?;
        let details = check.row.iter().map(|row| self.evidence(row.evidence)).collect::<Built<_>>()?;
        self.build_flag(id, patient, Content { key, code, details, raised: since, cleared: None })
    }

    fn build_flag(&self, id: &str, patient: &Patient, content: Content) -> Built<Value> {
        let Content { key, code, details, raised, cleared } = content;
        let details = details.into_iter().map(|link| extension(DETAIL, ExtensionValue::Reference(link)));
        let mut period = Period::builder().start(date_time(raised)?).build()?;
        period.end = cleared.map(date_time).transpose()?;
        let flag = Flag::builder()
            .id(id.to_owned())
            .meta(tags(id, patient.filed_under(), &key)?)
            .extension(details.collect::<Built<_>>()?)
            .identifier(listed([identifier(Tag::Id.system(), id)?]))
            .status(if cleared.is_some() { FlagStatus::Inactive } else { FlagStatus::Active })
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
