//! R5's shapes, derived from the R4 resources that we build. What was an extension there is an element here.

use serde_json::{Value, json};

use super::Release;

pub fn adverse_event(mut event: Value) -> Value {
    let mut take = |key: &str| event.as_object_mut().and_then(|event| event.shift_remove(key)).unwrap_or_default();
    let (extensions, outcome, severity, contributors) =
        (take("extension"), take("outcome"), take("severity"), take("contributor"));
    let (identifier, code, date) = (take("identifier"), take("event"), take("date"));
    let named = |name: &str| {
        let url = Release::R4.extension_url(name);
        extensions.as_array().into_iter().flatten().filter(move |extension| extension["url"] == url)
    };
    let end = named("resolve-date").next().map(|extension| &extension["valueDateTime"]);
    let grades =
        named("ae-grade").map(|grade| ("ae-grade", &grade["valueCodeableConcept"])).chain([("ae-severity", &severity)]);
    event["extension"] = grades
        .map(|(name, value)| json!({"url": Release::R5.extension_url(name), "valueCodeableConcept": value}))
        .collect();
    event["identifier"] = json!([identifier]);
    event["status"] = json!(if end.is_some() { "completed" } else { "in-progress" });
    event["code"] = code;
    event["occurrencePeriod"] = end.map_or_else(|| json!({"start": date}), |end| json!({"start": date, "end": end}));
    event["outcome"] = json!([outcome]);
    event["participant"] = json!([{"actor": contributors[0]}]);
    event["supportingInfo"] =
        named("supporting-info").map(|info| json!({"itemReference": info["extension"][0]["valueReference"]})).collect();
    event["note"] = named("note").map(|note| note["valueAnnotation"].clone()).collect();
    event
}

pub fn device(mut device: Value) -> Value {
    let names = device.as_object_mut().and_then(|device| device.shift_remove("deviceName")).unwrap_or_default();
    device["name"] = json!([{"value": names[0]["name"], "type": names[0]["type"]}]);
    device
}
