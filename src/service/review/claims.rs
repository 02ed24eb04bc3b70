//! Who an ID token's claims say that a person is, and which role that gives them.

use serde_json::Value;

use super::refusal::Refusal;
use super::settings::ProviderSettings;
use super::visitor::Role;
use crate::intake::relative;
use crate::resources::Clinician;
use crate::text::{excerpt, printable};

/// `fhir_base` is that of the server with the patients.
pub fn clinician(claims: &Value, fhir_base: &str) -> Clinician {
    let text = |name: &str| claims[name].as_str().map(str::trim).filter(|text| !text.is_empty());
    let name = ["name", "preferred_username", "email", "fhirUser", "sub"].into_iter().find_map(text);
    // The same id on another server is someone else.
    let local = text("fhirUser").map(|user| user.strip_prefix(fhir_base).unwrap_or(user).trim_start_matches('/'));
    let is_staff = |user: &&str| ["Practitioner/", "PractitionerRole/"].iter().any(|kind| user.starts_with(kind));
    Clinician {
        id: format!("{}|{}", text("iss").unwrap_or_default(), printable(text("sub").unwrap_or_default())),
        name: printable(&excerpt(name.unwrap_or_default())).into_owned(),
        resource: local.filter(is_staff).and_then(relative).map(str::to_owned),
    }
}

pub fn role(claims: &Value, settings: &ProviderSettings) -> Result<Role, Refusal> {
    // SMART's first version had the user in `profile`.
    let mut users = ["fhirUser", "profile"].into_iter().flat_map(|name| texts(&claims[name]));
    if users.any(|user| user.split(['/', '?']).any(|part| ["Patient", "RelatedPerson"].contains(&part))) {
        return Err(Refusal::NotAClinician);
    }
    let email = claims["email"].as_str().filter(|_| claims["email_verified"] == true);
    let is_listed = |entry: &String| {
        claims["sub"] == **entry
            || claims["fhirUser"] == **entry
            || email.is_some_and(|own| own.eq_ignore_ascii_case(entry))
    };
    let claimed = settings.role_claim.as_deref().map(|name| match claims.get(name) {
        Some(claim) => claim,
        None => name.split('.').fold(claims, |claim, key| &claim[key]),
    });
    let has = |role: Role, list: &[String], name: &Option<String>| {
        let name = name.as_deref().unwrap_or(role.into());
        (list.iter().any(is_listed) || claimed.into_iter().flat_map(texts).any(|own| own == name)).then_some(role)
    };
    has(Role::Reviewer, &settings.reviewers, &settings.reviewer_role)
        .or_else(|| has(Role::Viewer, &settings.viewers, &settings.viewer_role))
        .ok_or(Refusal::NoRole)
}

/// A claim's one text, or those of its list.
fn texts(claim: &Value) -> impl Iterator<Item = &str> {
    claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice).iter().filter_map(Value::as_str)
}
