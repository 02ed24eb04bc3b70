//! A dosage's route, amounts and duration.

use serde_json::Value;

use super::json::{list, words};
use super::medication::amount;
use crate::ctcae::number;

/// As recorded. What is taken at home is marked `/dose` or `/day`, lest one be read as the other.
pub(super) fn amounts(dosages: &Value) -> Option<String> {
    let of_one = |dosage: &Value| {
        let mut parts = Vec::from_iter(amount(&dosage["dose"]));
        for rate in list(&dosage["doseAndRate"]) {
            parts.extend(amount(&rate["doseQuantity"]).map(|each| format!("{each}/dose")));
            let is_daily = days(&rate["rateRatio"]["denominator"]) == Some(1);
            parts.extend(
                amount(&rate["rateRatio"]["numerator"]).filter(|_| is_daily).map(|daily| format!("{daily}/day")),
            );
        }
        let repeat = &dosage["timing"]["repeat"];
        let times =
            whole(&repeat["frequency"]).filter(|_| repeat["periodUnit"] == "d" && whole(&repeat["period"]) == Some(1));
        if let (Some(times), [only]) = (times, &mut parts[..]) {
            *only += &if only.ends_with("/dose") { format!(" ×{times}/day") } else { String::new() };
        }
        parts
    };
    list(dosages).flat_map(of_one).reduce(|all, one| all + ", " + &one)
}

pub(super) fn is_by_mouth(dosage: &Value) -> Option<bool> {
    const ORAL: [&str; 6] = ["26643006", "po", "oral", "mouth", "口", "内服"];
    let routes: Vec<_> = words(&dosage["route"]).map(str::to_lowercase).collect();
    let is_oral = |route: &String| {
        ORAL.iter().any(|oral| {
            if oral.is_ascii() { route.split([' ', ',']).any(|word| word == *oral) } else { route.contains(oral) }
        })
    };
    // A local code without words says nothing.
    let has_words = routes.iter().any(|route| route.contains(char::is_alphabetic));
    if routes.iter().any(is_oral) { Some(true) } else { has_words.then_some(false) }
}

/// From XML, a number comes as text.
fn whole(value: &Value) -> Option<i64> {
    let number = number(&value.as_str().map_or_else(|| value.to_string(), str::to_owned)).ok()?;
    number.try_into().ok().filter(|_| number.fract().is_zero())
}

/// A Duration in days.
pub(super) fn days(duration: &Value) -> Option<i64> {
    let each = match duration["code"].as_str().or(duration["unit"].as_str()).unwrap_or("d") {
        "d" | "day" | "days" | "日" | "日分" => 1,
        "wk" | "week" | "weeks" => 7,
        _ => return None,
    };
    whole(&duration["value"]).filter(|count| (1..=1000).contains(count)).map(|count| count * each)
}
