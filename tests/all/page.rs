//! The HTML report. Scripts in `tests/` work it in a browser.

use serde_json::json;

use crate::support::program::in_browser;
use crate::support::treatment::*;
use crate::support::*;

const MARKUP: &str = "</script><img src=x onerror=\"document.title='hacked'\">";

fn report_of(folder: &Folder) -> String {
    let hostile =
        platelets("60").id(MARKUP).with("subject", json!({"identifier": {"system": "urn:x", "value": MARKUP}}));
    let course = [
        platelets("200").id("a").on(9),
        platelets("20").id("b").on(12),
        platelets("40").id("c"),
        lab("2823-3", "3.2", "mmol/L").range("3.5", "5.1").id("d").of("man"),
        lab("751-8", "0.2", "10*9/L").id("e").of("woman"),
        coded(json!({"text": MARKUP})).id("f"),
        hostile,
    ];
    folder.write("in.json", json!(course.map(|one| one.0)).to_string());
    folder.write("roster.csv", ROSTER);
    folder.run("report in.json --roster roster.csv --out report.html").succeeded();
    folder.read("report.html")
}

#[test]
fn it_is_self_contained_and_markup_in_the_data_stays_text() {
    let html = report_of(&Folder::new());
    assert!(!html.contains("<img") && html.contains("&lt;img src=x"));
    assert!(html.contains("default-src 'none'") && !html.contains(" src=\"") && !html.contains("href=\"http"));
}

#[test]
#[ignore = "needs Chromium and node"]
fn in_a_browser_it_filters_draws_and_explains() {
    let folder = Folder::new();
    report_of(&folder);
    in_browser("tests/page.mjs", &[folder.path("report.html")]);
}

#[test]
#[ignore = "needs Chromium and node"]
fn in_a_browser_it_shows_readiness_regimens_cycles_and_doses() {
    // The count is grade 2 when the second line begins, so only its fall to grade 3 is that line's.
    let counts = [(4, "200"), (12, "20"), (30, "60"), (70, "40")].map(|(day, value)| taken(day, platelets(value)));
    let doses = [given(5, NIVOLUMAB), given(19, NIVOLUMAB), given(60, CARBOPLATIN)];
    let ward = Ward::new(&["2026-01-05,2026-02-15,", "2026-03-01,,"], &[&counts[..], &doses].concat());
    ward.run("report --as-of 2026-03-25 --out report.html").succeeded();
    in_browser("tests/treatment.mjs", &[ward.0.path("report.html")]);
}
