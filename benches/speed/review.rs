//! The review screen's worklist, on a ward where every patient has something on it.

use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::input::Input;
use crate::service::{requests, roster, serve};
use crate::support::program::signed_in;
use crate::support::server::{Server, http};
use crate::support::{lab, platelets};

const PATIENTS: usize = 1000;
const VIEWS: usize = 200;

/// A name, a Flag, a question, and five events to confirm.
fn patient(number: usize) -> Vec<Value> {
    let (id, now) = (format!("p{number}"), Timestamp::now());
    let counts = ["60", "200", "40", "200", "60", "200", "20"].map(platelets);
    let results = counts.into_iter().chain([lab("2823-3", "3.2", "mmol/L").range("3.5", "5.1")]).zip((1..=8).rev());
    let results = results.map(|(result, days)| {
        result.id(&format!("{id}-{days}")).of(&id).at(&(now - SignedDuration::from_hours(24 * days)).to_string()).0
    });
    let name = json!([{"text": format!("Sample {number}")}]);
    results.chain([json!({"resourceType": "Patient", "id": id, "name": name})]).collect()
}

pub fn worklist(_: &Input) {
    let (server, folder) = (Server::sandbox(), roster(PATIENTS));
    server.put_all(&(0..PATIENTS).flat_map(patient).collect::<Vec<_>>());
    let _running = serve(&folder, &server, 1, "--roster roster.csv --review --poll-interval 1h");
    let (screen, cookie) = signed_in(folder.run("login bench").succeeded().out.trim());
    for (name, query, expected) in
        [("the worklist", "", "(1000) Worklist"), ("a search", "?q=sample+999", "(1) Worklist")]
    {
        let mut times = Vec::new();
        let made = requests(&server, || {
            for _ in 0..VIEWS {
                let started = Instant::now();
                let (_, page) = http("GET", &format!("{screen}{query}"), &[("cookie", &cookie)], &Value::Null).unwrap();
                times.push(started.elapsed());
                assert!(page.as_str().unwrap().contains(expected));
            }
        });
        let first = times[0];
        times.sort();
        let [median, high] = [50, 95].map(|percent| times[VIEWS * percent / 100]);
        println!(
            "  {name}, {VIEWS} times with {PATIENTS} patients: first {first:.0?}, median {median:.0?}, 95th percentile {high:.0?}; {made:?}"
        );
    }
}
