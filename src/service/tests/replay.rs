//! `grade --emit alerts` says what the service sends. The seeds are fixed, so a failure repeats.

use fastrand::Rng;

use super::*;
use crate::ctcae::Policy;
use crate::resources::{Alert, Alerter, Plan};

/// Each with its unit, its upper limit and values on both sides of its cuts.
const ANALYTES: [(&str, &str, u32, &[u32]); 13] = [
    ("777-3", "10*9/L", 400, &[5, 20, 40, 200, 8000]),
    ("751-8", "/uL", 7000, &[200, 800, 3000]),
    ("6690-2", "/uL", 9000, &[500, 5000]),
    ("8310-5", "Cel", 38, &[37, 38, 39, 41]),
    ("718-7", "g/dL", 16, &[4, 7, 13]),
    ("2823-3", "mmol/L", 5, &[2, 4, 6, 8]),
    ("3084-1", "mg/dL", 7, &[4, 9]),
    ("17861-6", "mg/dL", 10, &[5, 6, 9]),
    ("1751-7", "g/dL", 5, &[1, 4]),
    ("1742-6", "U/L", 40, &[20, 150, 900]),
    ("1975-2", "mg/dL", 1, &[1, 3]),
    ("2160-0", "mg/dL", 1, &[1, 4]),
    ("8480-6", "mmHg", 130, &[70, 120, 190]),
];

/// A patient's results in order of time, from before the start of treatment. Half are reports, of any term.
pub(super) fn course(site: &Site, patient: &str, random: &mut Rng, length: usize, periods: bool) -> Vec<Value> {
    let first = random.usize(..ANALYTES.len());
    let analytes: Vec<_> = ANALYTES.iter().cycle().skip(first).take(4).collect();
    let some: Vec<_> = site.rules.terms.iter().filter(|term| term.is_common || term.index % 20 == 0).collect();
    let mut terms = vec![&some[random.usize(..some.len())].key[..]];
    terms.extend(random.choice(["syncope", "hypokalemia", "fever", "diarrhea", "anemia"]));
    let mut hours = 1100;
    let one = |number| {
        hours -= random.choice([0, 1, 5, 20, 30, 70, 170]).unwrap().min(hours * 6 / length as i64);
        let (loinc, unit, limit, values) = random.choice(&analytes).unwrap();
        let mut one =
            result(&format!("{patient}{number}"), patient, loinc, *random.choice(*values).unwrap(), unit, hours);
        one["referenceRange"] = json!([{"high": {"value": limit}}]);
        if random.u8(0..3) == 0 {
            one["code"] = json!({"coding": [{"system": "urn:toxgrade:term", "code": random.choice(&terms)}]});
            one["valueQuantity"] = if random.bool() { json!({"value": random.u8(0..6)}) } else { Value::Null };
            if periods && random.u8(0..3) == 0 {
                let end = random.bool().then(|| hours_ago(hours - random.i64(1..200)));
                one["effectivePeriod"] = json!({"start": one["effectiveDateTime"].take(), "end": end});
            }
        }
        match random.u8(0..12) {
            0 => one["note"] = json!([{"text": "Hemolyzed, with clumps"}]),
            1 => one["interpretation"] = json!([{"coding": [{"code": "HH"}]}]),
            2 | 3 => {
                let finding = random.choice(["symptomatic", "hospitalization", "life-threatening"]);
                one["component"] = json!([{"code": {"coding": [{"system": "urn:toxgrade:finding", "code": finding}]}, "valueBoolean": true}]);
            }
            _ => {}
        }
        one
    };
    (0..length).map(one).collect()
}

/// Every other patient has a second line, of a checkpoint inhibitor, with tests to monitor.
pub(super) fn site(policy: Policy) -> Arc<Site> {
    const REGIMENS: &str =
        "regimen,kind,value,days\nB,cycle,,7\nB,drug,nivolumab,\nB,monitor,platelets,5\nB,monitor,alt,9";
    let (roster, regimens) = (Some("roster".into()), Some("regimens".into()));
    let settings = crate::site::Settings { roster, regimens, policy, ..Default::default() };
    let lines = |patient: i64| match patient % 4 {
        0 => format!("p{patient}-,{},,A\np{patient}-,{},,B\n", hours_ago(1050), hours_ago(700)),
        2 => format!("p{patient}-,{},{},\np{patient}-,{},,B\n", hours_ago(1050), hours_ago(500), hours_ago(150)),
        _ => format!("p{patient}-,{},,\n", hours_ago(1050)),
    };
    let roster = format!("patient,start,end,regimen\n{}", (0..30).map(lines).collect::<String>());
    let read = |path: &std::path::Path| Ok(if path == "regimens" { REGIMENS.into() } else { roster.clone().into() });
    Arc::new(Site::load_with(&settings, read).unwrap())
}

fn chart<'s>(site: &'s Site, patient: &str, course: &[Value]) -> crate::assess::Chart<'s> {
    let (name, texts) = (String::new(), course.iter().map(Value::to_string).collect::<Vec<_>>());
    site.chart(patient, [], texts.iter().map(|text| (&name, text)))
}

fn replayed(site: &Site, patient: &str, course: &[Value], max_age: SignedDuration) -> Vec<Alert> {
    let alerter =
        Alerter { withdrawn: &Default::default(), wording: site.wording(), patient, plan: &Plan::default(), max_age };
    alerter.replay(site.assessor(), &chart(site, patient, course), Timestamp::now())
}

/// When it arrives.
fn time(result: &Value) -> Timestamp {
    let times = [&result["issued"], &result["effectiveDateTime"], &result["effectivePeriod"]["start"]];
    times.iter().find_map(|time| time.as_str()).unwrap().parse().unwrap()
}

/// Of the results in treatment, some get the wrong year, and some periods last for weeks and are recorded late.
fn untidy(mut course: Vec<Value>, random: &mut Rng) -> Vec<Value> {
    for one in course.iter_mut().filter(|one| time(one).to_string() > hours_ago(1000)) {
        let hours_later = |hours| json!(time(one) + SignedDuration::from_hours(hours));
        let (at, in_weeks, next_year) = (hours_later(0), hours_later(500), hours_later(8760));
        if one["effectivePeriod"].is_object() && random.bool() {
            (one["effectivePeriod"]["end"], one["meta"]) = (in_weeks.clone(), json!({"lastUpdated": in_weeks}));
        } else if one["effectivePeriod"].is_null() && random.u8(0..8) == 0 {
            (one["issued"], one["effectiveDateTime"]) = (at, next_year);
        }
    }
    course
}

/// Holds a replay against grading the whole course again at each arrival, and returns how many alerts it compared.
#[track_caller]
fn compare_with_regrading(site: &Site, course: &[Value], seed: u64) -> usize {
    let (max_age, patient) = (SignedDuration::from_hours(72), "Patient/p0-");
    let alerter =
        Alerter { withdrawn: &Default::default(), wording: site.wording(), patient, plan: &Plan::default(), max_age };
    let (mut raised, mut sent) = (Vec::new(), Vec::new());
    for now in course.iter().map(time).collect::<std::collections::BTreeSet<_>>() {
        let chart = chart(site, patient, &course[..course.partition_point(|one| time(one) <= now)]);
        let assessment = site.assessor().assess(&chart, now);
        sent.extend(alerter.alerts_since(Timestamp::MIN, &assessment.flags(), &mut raised, now));
    }
    let listed = replayed(site, patient, course, max_age);
    let differs = (0..listed.len().max(sent.len())).find(|at| listed.get(*at) != sent.get(*at));
    assert_eq!(differs.map(|at| (listed.get(at), sent.get(at))), None, "seed {seed}");
    sent.len()
}

#[test]
fn a_replay_equals_grading_the_whole_course_again_at_each_arrival() {
    let mut compared = 0;
    for site in [Policy::Trial, Policy::Care].map(site) {
        for seed in 0..250 {
            let mut random = Rng::with_seed(seed);
            let course = course(&site, "p0-", &mut random, 24, true);
            let course = if seed % 2 == 0 { course } else { untidy(course, &mut random) };
            compared += compare_with_regrading(&site, &course, seed);
        }
    }
    assert!(compared > 2000, "{compared}");
}

/// Each second result changes the one before, so the replay keeps going on from a past that it has thinned out.
#[test]
fn a_replay_forgets_nothing_of_a_long_flag_that_a_later_alert_goes_by() {
    const PAIRS: [[(&str, &str, &[u32]); 2]; 3] = [
        [("17861-6", "mg/dL", &[4, 5, 5, 5, 6, 6, 9]), ("1751-7", "g/dL", &[3, 4, 4])],
        [("8310-5", "Cel", &[37, 39, 39, 39, 39, 41]), ("751-8", "/uL", &[200, 200, 200, 800, 800, 3000])],
        [("8480-6", "mmHg", &[120, 170, 170, 190]), ("8462-4", "mmHg", &[70, 105, 125])],
    ];
    let mut compared = 0;
    for site in [Policy::Trial, Policy::Care].map(site) {
        for (seed, pair) in (0..12).zip(PAIRS.iter().cycle()) {
            let (mut random, mut values) = (Rng::with_seed(seed), [0; 2]);
            let one = |number: i64| {
                let (half, hours) = (number as usize % 2, 1000 - number / 2 * 22);
                let (loinc, unit, choices) = pair[half];
                // A value mostly stays, so that Flags last for weeks.
                if values[half] == 0 || random.u8(0..5) == 0 {
                    values[half] = *random.choice(choices).unwrap();
                }
                let mut one = result(&format!("r{number}"), "p0-", loinc, values[half], unit, hours);
                one["effectiveDateTime"] = json!(time(&one) + SignedDuration::from_secs(30 * half as i64));
                one
            };
            compared += compare_with_regrading(&site, &Vec::from_iter((0..90).map(one)), seed);
        }
    }
    assert!(compared > 100, "{compared}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_service_sends_what_a_replay_lists() {
    for (policy, seed) in [(Policy::Trial, 1), (Policy::Care, 2)] {
        let (mut rig, mut random) = (Rig::new().await, Rng::with_seed(seed));
        // The results are weeks old when they come here, and would not have been.
        (rig.site, rig.config.alerts.max_age) = (site(policy), SignedDuration::from_hours(2000));
        let courses: Vec<_> =
            (0..30).map(|patient| course(&rig.site, &format!("p{patient}-"), &mut random, 12, false)).collect();
        let instants: Vec<Vec<_>> =
            courses.iter().map(|course| course.chunk_by(|a, b| time(a) == time(b)).collect()).collect();
        for step in 0..12 {
            instants
                .iter()
                .filter_map(|course| course.get(step))
                .copied()
                .flatten()
                .for_each(|one| rig.put(one.clone()));
            rig.sync().await;
        }
        let brief = |alert: &Value| {
            ["patient", "time", "kind", "term", "watch", "grade", "ceiling", "review", "observation", "text"]
                .map(|key| alert[key].to_string())
        };
        let mut sent: Vec<_> = rig.received.lock().unwrap().0.iter().map(|body| brief(&body["data"])).collect();
        let listed = courses.iter().enumerate().flat_map(|(patient, course)| {
            replayed(&rig.site, &format!("Patient/p{patient}-"), course, rig.config.alerts.max_age)
        });
        let mut listed: Vec<_> = listed.map(|alert| brief(&json!(alert))).collect();
        sent.sort();
        listed.sort();
        assert!(sent.len() > 80, "{}", sent.len());
        assert_eq!(sent, listed);
    }
}
