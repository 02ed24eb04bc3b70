//! Where a ResearchSubject stands in their study.

use jiff::Timestamp;
use serde_json::Value;

use super::Zone;

/// The subject's state at a time. R4 has it in `status`. In R5 that is the record's, and the state is the latest of
/// `progress` that has begun; where their dates do not tell, the last listed.
pub fn subject_state<'v>(subject: &'v Value, zone: &Zone, now: Timestamp) -> Option<&'v str> {
    let state = |step: &'v Value| {
        let time = |key: &str| zone.read(step[key].as_str()?);
        let (start, end) = (time("startDate").map(|start| start.instant()), time("endDate"));
        let is_current = end.is_none_or(|end| end.latest_instant() >= now);
        let codings = step["subjectState"]["coding"].as_array()?;
        let is_hl7s =
            |coding: &&Value| coding["system"].as_str().is_some_and(|system| system.contains("/research-subject-stat"));
        let code = codings.iter().find(is_hl7s).or(codings.first())?["code"].as_str()?;
        start.is_none_or(|start| start <= now).then_some(((is_current, start), code))
    };
    let states = subject["progress"].as_array().into_iter().flatten().filter_map(state);
    states.max_by_key(|(order, _)| *order).map(|(_, code)| code).or(subject["status"].as_str())
}
