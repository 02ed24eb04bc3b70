//! The form on which an event is judged: what it starts with, and what it says when it comes back.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::case::Case;
use super::request::{Fields, Visit};
use super::unsaved::Unsaved;
use crate::ctcae::{Grade, Term};
use crate::resources::{Appraisal, Held, Judgement, SeriousBy, Seriousness, Standing, Suspect, Verdict};
use crate::text::Lang;

/// In place of a drug, for a patient of whom none is known.
const TREATMENT: &str = "treatment";

/// By key, the names of the drugs that may have caused an event: all that were given or planned before it ended.
pub fn drugs(case: &Case, event: &Held, lang: Lang) -> IndexMap<String, String> {
    let (patient, end) = (&case.assessment.patient, event.end().and_then(|end| case.site.zone.read(end)));
    let is_in_time = |at| end.is_none_or(|end| !end.is_before(at));
    let given = patient.doses.iter().rev().filter(|dose| is_in_time(dose.at)).map(|dose| &dose.drug);
    let lines = patient
        .lines
        .iter()
        .rev()
        .filter(|line| line.start.is_some_and(|start| is_in_time(start) && start.instant() <= case.now));
    let planned = lines.filter_map(|line| line.schedule.regimen.as_ref()).flat_map(|regimen| &regimen.drugs);
    let mut drugs: IndexMap<_, _> =
        given.chain(planned).map(|drug| (drug.key.clone(), drug.label.get(lang).to_owned())).collect();
    if drugs.is_empty() {
        drugs.insert(TREATMENT.to_owned(), lang.say("event.the-treatment").to_owned());
    }
    for suspect in event.appraisal().suspects {
        drugs.entry(suspect.drug).or_insert(suspect.name);
    }
    drugs
}

/// What the event says already. Its verdict is left open unless that still stands.
pub fn fields_of(event: &Held) -> Fields {
    let (mut fields, Appraisal { suspects, seriousness, action }) = (Fields::default(), event.appraisal());
    let theirs = event.grade().filter(|shown| event.mark().is_some_and(|mark| mark.grade != *shown));
    match (event.standing(), theirs) {
        (Standing::Confirmed, Some(grade)) => fields.add("verdict", grade.to_string()),
        (Standing::Confirmed, None) => fields.add("verdict", "confirm"),
        _ => {}
    }
    suspects
        .iter()
        .for_each(|suspect| fields.add(&format!("drug:{}", suspect.drug), <&str>::from(suspect.relatedness)));
    action.into_iter().for_each(|action| fields.add("action", <&str>::from(action)));
    match seriousness {
        None => {}
        Some(Seriousness::NonSerious) => fields.add("serious", "no"),
        Some(Seriousness::Serious(criteria)) => {
            fields.add("serious", "yes");
            criteria.into_iter().for_each(|criterion| fields.add("criterion", <&str>::from(criterion)));
        }
    }
    fields
}

/// After the event has changed under a person: what they themselves set, over what it says now. They choose the
/// verdict again.
pub fn carried_over(typed: &Fields, seen: Option<&Held>, now: &Held) -> Fields {
    let (mut fields, untouched) = (fields_of(now), seen.map(fields_of).unwrap_or_default());
    let is_theirs = |(name, values): &(&String, &Vec<String>)| values.concat() != untouched.all(name).concat();
    fields.0.extend(typed.0.iter().filter(is_theirs).map(|(name, values)| (name.clone(), values.clone())));
    fields.0.remove("verdict");
    fields
}

/// `drugs` has the names to write.
pub fn judgement(
    visit: &Visit,
    event: &Held,
    term: &Term,
    drugs: &IndexMap<String, String>,
) -> Result<Judgement, Unsaved> {
    let (form, reason) = (&visit.request.form, visit.text("reason")?);
    let verdict = match form.get("verdict") {
        "confirm" => Verdict::Confirm,
        "reject" => Verdict::Reject,
        other => {
            let grade = other.parse::<Grade>().ok().filter(|grade| term.grades.contains(grade));
            Verdict::Regrade(grade.ok_or_else(|| visit.invalid("unsaved.no-verdict"))?)
        }
    };
    // A grade that stands already has its reason.
    let is_as_before = fields_of(event).get("verdict") == form.get("verdict");
    if verdict != Verdict::Confirm && reason.is_empty() && !is_as_before {
        return Err(visit.invalid("unsaved.no-reason"));
    }
    let known = event.appraisal().suspects;
    let suspect = |(drug, name): (&String, &String)| {
        let relatedness = form.get(&format!("drug:{drug}")).parse().ok()?;
        let name = known.iter().find(|one| one.drug == *drug).map_or(name, |one| &one.name);
        Some(Suspect { drug: drug.clone(), name: name.clone(), relatedness })
    };
    let criteria: BTreeSet<SeriousBy> = form.all("criterion").iter().filter_map(|one| one.parse().ok()).collect();
    let seriousness = match (form.get("serious"), criteria.is_empty()) {
        ("yes", false) => Some(Seriousness::Serious(criteria)),
        ("yes", true) | (_, false) => return Err(visit.invalid("unsaved.criteria")),
        (serious, true) => (serious == "no").then_some(Seriousness::NonSerious),
    };
    let appraisal = Appraisal {
        suspects: drugs.iter().filter_map(suspect).collect(),
        seriousness,
        action: form.get("action").parse().ok(),
    };
    Ok(Judgement { verdict, reason: reason.to_owned(), appraisal: Some(appraisal) })
}
