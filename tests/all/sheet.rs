//! The progress sheet. `tests/sheet.mjs` prints it.

use serde_json::json;

use crate::support::program::in_browser;
use crate::support::scenario::site_on;
use crate::support::server::Server;
use crate::support::treatment::*;
use crate::support::*;

/// The text of each cell of the row with this heading.
fn row(html: &str, heading: &str) -> Vec<String> {
    let (_, rest) =
        html.split_once(&format!(">{heading}</th>")).unwrap_or_else(|| panic!("no row {heading} in {html}"));
    let text = |cell: &str| {
        let pieces = cell.split('<').filter_map(|piece| Some(piece.split_once('>')?.1.trim()));
        pieces.filter(|piece| !piece.is_empty()).collect::<Vec<_>>().join(" ").replace("&#x2f;", "/")
    };
    rest.split_once("</tr>").unwrap().0.split("<td").skip(1).map(text).collect()
}

fn in_milligrams(dose: Observation, amount: u32) -> Observation {
    dose.with("dosage", json!({"dose": {"value": amount, "unit": "mg"}}))
}

#[test]
fn it_has_the_regimen_its_progress_the_doses_and_each_cycles_worst_result() {
    let counts = [(4, "200"), (12, "70"), (15, "60"), (30, "20"), (32, "90"), (40, "10")]
        .map(|(day, value)| taken(day, platelets(value)));
    let doses = [(5, 1600), (12, 1600), (26, 1300), (47, 1300)]
        .map(|(day, amount)| in_milligrams(given(day, "L01BC05"), amount));
    let others = [injected(5, "4291403A1088"), taken(27, report("nausea").with("valueInteger", 2))];
    let ward = Ward::new(&[], &[&counts[..], &doses, &others].concat());
    let html = ward.run("sheet p --as-of 2026-02-02 --out -").succeeded().out;
    assert!(html.contains("<td>GC</td>") && html.contains(">Cycle 2, day 8<") && html.contains("* Not confirmed"));
    assert_eq!(row(&html, "Gemcitabine"), ["", "1600 mg Day 1, 8", "1300 mg Day 1", ""]);
    assert_eq!(row(&html, "Carboplatin"), ["", "240 mg Day 1", "", ""]);
    assert_eq!(
        row(&html, "Platelet count decreased"),
        ["0* 200 ×10⁹/L", "2* 60 ×10⁹/L", "4* 20 ×10⁹/L", "1* 90 ×10⁹/L 2026-02-01"]
    );
    assert_eq!(row(&html, "Nausea"), ["–", "–", "2*", "2* 2026-01-27"]);
    let japanese = ward.run("sheet Patient/p --lang ja --ctcae 5.0-jcog --as-of 2026-02-02 --out -").succeeded().out;
    assert!(
        japanese.contains("CTCAE v5.0 JCOG")
            && row(&japanese, "血小板数減少").len() == 4
            && japanese.contains("ゲムシタビン")
    );
}

#[test]
fn it_names_what_it_cannot_do_and_a_regimens_name_stays_text() {
    let ward = Ward::new(&["2026-01-05,2026-01-20,<img src=x>"], &[taken(25, platelets("20"))]);
    assert!(ward.run("sheet nobody --out -").err.contains("the input has no patient `nobody`"));
    assert!(
        ward.run("sheet p --as-of 2026-01-01 --out -")
            .err
            .contains("no treatment is known to have begun by 2026-01-01")
    );
    let html = ward.run("sheet p --out -").succeeded().out;
    assert!(!html.contains("<img") && html.contains("Ended on 2026-01-20"));
    assert_eq!(row(&html, "Platelet count decreased")[..3], ["–", "–", "4* 20 ×10⁹/L"]);
}

#[test]
fn from_the_store_it_has_the_grade_that_a_person_set_and_not_what_they_rejected() {
    let (server, folder) = site_on(Server::sandbox());
    server.put(&platelets("60").id("low"));
    server.put(&lab("2951-2", "122", "mmol/L").id("sodium"));
    let sync = || folder.run(&format!("sync --reread --fhir {} --roster roster.csv", server.url)).succeeded();
    sync();
    for mut event in server.all("AdverseEvent") {
        if event["event"]["text"] == "Hyponatremia" {
            let url = "http://hl7.org/fhir/uv/ae-research-backport-ig/StructureDefinition/status";
            event["modifierExtension"] = json!([{"url": url, "valueCode": "entered-in-error"}]);
        } else {
            event["extension"][0]["valueCodeableConcept"] = json!({"coding": [{"code": "1"}]});
        }
        server.put_resource(&event);
    }
    sync();
    let html = folder.run("sheet p --out -").succeeded().out;
    assert_eq!(row(&html, "Platelet count decreased")[..2], ["–", "1 60 ×10⁹/L"]);
    assert!(html.contains("Ruled out by a clinician: Hyponatremia"));

    // Nobody has seen these.
    server.put(&platelets("12").id("lower").on(18));
    server.put(&lab("2951-2", "115", "mmol/L").id("lower-sodium").on(18));
    sync();
    let html = folder.run("sheet p --out -").succeeded().out;
    assert_eq!(
        ["Platelet count decreased", "Hyponatremia"].map(|term| row(&html, term).remove(1)),
        ["4* 12 ×10⁹/L", "4* 115 mmol/L"]
    );
}

#[test]
#[ignore = "needs Chromium and node"]
fn the_fullest_sheet_prints_on_one_page_in_both_languages() {
    let drugs = ["L01XA02", "L01BC05", "L01FD04", "L01FX13", "L01BC59", "L01CD01", "L01FF01"];
    let terms = "nausea vomiting diarrhea constipation fatigue anorexia dyspnea cough headache insomnia pruritus mucositis-oral \
        peripheral-sensory-neuropathy peripheral-motor-neuropathy palmar-plantar-erythrodysesthesia-syndrome pneumonitis";
    let mut course = Vec::new();
    for first in (5..200).step_by(21) {
        for (day, amount) in [(0, 1234), (7, 1234), (14, 1000)] {
            course.extend(drugs.map(|drug| in_milligrams(given(first + day, drug), amount)));
        }
        course.extend(terms.split_whitespace().map(|term| taken(first + 3, report(term).with("valueInteger", 2))));
        let tests = [
            ("1742-6", "1300", "U/L"),
            ("1920-8", "1300", "U/L"),
            ("777-3", "12000", "/uL"),
            ("751-8", "0.35", "10*9/L"),
            ("62238-1", "22", "mL/min/{1.73_m2}"),
            ("2951-2", "118", "mmol/L"),
            ("718-7", "6.5", "g/dL"),
            ("3173-2", "120", "s"),
        ];
        course.extend(tests.map(|(code, value, unit)| taken(first + 9, lab(code, value, unit))));
    }
    let ward = Ward::new(
        &[
            "2025-01-05,2025-06-30,",
            "2026-01-05,2026-07-16,A regimen whose name is as long as any can be (AUC 5 + 1000 mg/m2)",
        ],
        &course,
    );
    ward.0.write(
        "regimens.csv",
        "regimen,kind,value,days\nA regimen whose name is as long as any can be (AUC 5 + 1000 mg/m2),cycle,,21",
    );
    for lang in ["en", "ja"] {
        ward.run(&format!("sheet p --lang {lang} --out {lang}.html")).succeeded();
    }
    in_browser("tests/sheet.mjs", &["en.html", "ja.html"].map(|name| ward.0.path(name)));
}

#[test]
fn no_part_of_a_dose_is_left_out_and_an_amount_says_what_it_is_for() {
    let mut two_vials = injected(5, "4291427A3024");
    let ingredients = two_vials.0["contained"][0]["ingredient"].as_array_mut().unwrap();
    ingredients.push(ingredients[1].clone());
    let twice_daily = json!([{"timing": {"repeat": {"frequency": 2, "period": 1, "periodUnit": "d", "boundsDuration": {"value": 14, "code": "d"}}}, "doseAndRate": [{"doseQuantity": {"value": 60, "unit": "mg"}}]}]);
    let s1 = json!({"coding": [{"system": YJ, "code": "4229101F1026"}], "text": "TS-1"});
    let bag = || in_milligrams(given(5, "L01BC02"), 2000);
    let doses = [
        two_vials,
        bag(),
        bag(),
        prescribed(5, YJ, "").with("medicationCodeableConcept", s1).with("dosageInstruction", twice_daily),
        in_milligrams(given(5, "L01XA03"), 140).with("status", "stopped"),
    ];
    let html = Ward::new(&[], &doses).run("sheet p --as-of 2026-02-01 --out -").succeeded().out;
    let cells = ["Nivolumab", "Fluorouracil", "TS-1", "Oxaliplatin"].map(|drug| row(&html, drug).remove(1));
    assert_eq!(
        cells,
        [
            "240 mg + 240 mg Day 1",
            "2000 mg + 2000 mg Day 1",
            "60 mg/dose ×2/day (prescribed) Day 1–14",
            "140 mg (stopped) Day 1"
        ]
    );
    assert!(html.contains("<b>Checkpoint inhibitor</b>"));
}

#[test]
fn neither_a_high_baseline_nor_a_result_without_a_value_passes_for_recovery() {
    let clotted = taken(30, platelets("0").without("valueQuantity").with("valueString", "clotted"));
    let ward = Ward::new(&["2026-01-05,,"], &[alt(4, "130"), alt(20, "300"), taken(20, platelets("90")), clotted]);
    let html = ward.run("sheet p --out -").succeeded().out;
    assert_eq!(row(&html, "Alanine aminotransferase increased")[1], "1–3* 300 U/L");
    assert_eq!(row(&html, "Platelet count decreased")[2], "not graded 2026-01-30");
}
