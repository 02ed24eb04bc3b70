//! The terms that are not measured, held against NCI's text clause by clause.

use std::collections::BTreeSet;

use serde_json::Value;
use toxgrade::Version;

use crate::reference::nci;
use crate::support::attention::{alerts, alerts_by, graded};
use crate::support::*;

/// A grade of a term that no analyte measures.
struct Cell {
    key: String,
    meddra: String,
    grade: u8,
    /// NCI's, in lower case.
    clauses: Vec<String>,
    ours: Vec<String>,
}

/// A semicolon within brackets ends no clause.
fn clauses(text: &str) -> Vec<String> {
    let mut depth = 0;
    let ends_one = |letter| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        letter == ';' && depth <= 0
    };
    let tidy = |clause: &str| clause.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
    let all = text.split(ends_one).map(|clause| tidy(clause).trim_end_matches('.').to_owned());
    all.filter(|clause| !["", "-"].contains(&clause.as_str())).collect()
}

/// A measured term has an entry for each analyte and baseline, and not for each unit that NCI prints, so
/// `readings` holds those against their cuts.
fn cells(version: Version) -> Vec<Cell> {
    let (nci, mut cells) = (nci(&version.to_string()), Vec::new());
    let terms = Folder::new().run(&format!("terms --format ndjson --ctcae {version}")).succeeded().rows();
    for term in terms.iter().filter(|term| term["measures"].is_null() || term["key"] == "diarrhea") {
        let text = |key: &str| term[key].as_str().unwrap_or_default().to_owned();
        for grade in 1..=5 {
            let ours = text(&format!("grade_{grade}"));
            let ours = ours.split("; ").filter(|one| !one.is_empty() && !one.ends_with("(ceiling only)"));
            let (ours, clauses) =
                (ours.map(str::to_owned).collect(), clauses(&nci[&text("meddra")][&format!("grade{grade}")]));
            cells.push(Cell { key: text("key"), meddra: text("meddra"), grade, clauses, ours });
        }
    }
    cells
}

/// The lines of a fixture, without its comments.
fn lines(name: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository(&format!("fixtures/terms/{name}"))).unwrap();
    text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(str::to_owned).collect()
}

fn assert_listed(name: &str, found: &BTreeSet<String>) {
    let listed = BTreeSet::from_iter(lines(name));
    assert!(listed == *found, "{name} differs by {:#?}", Vec::from_iter(listed.symmetric_difference(found)));
}

fn grade_of(version: Version, meddra: &str, findings: &str) -> u8 {
    row_by(grader(version), "", &[coded(concept(MEDDRA, meddra)).findings(findings)]).grade.unwrap_or_default()
}

#[test]
#[ignore = "needs the reference data"]
fn each_clause_has_one_criterion() {
    let mut differing = BTreeSet::new();
    for version in [Version::V5, Version::V6] {
        let cells = cells(version);
        assert!(cells.len() > 5 * 770);
        for (at, cell) in cells.iter().enumerate() {
            // Symptoms give the grade after one that is for the asymptomatic, whether or not NCI says so there.
            let mut below = cells[..at].iter().rev().take_while(|other| other.key == cell.key);
            let follows =
                below.any(|other| other.clauses.iter().any(|one| one.contains("asymptomatic") || one.contains("only")));
            let has_extra = follows && cell.ours.last().is_some_and(|last| last == "symptomatic");
            if cell.ours.len() != cell.clauses.len() && !(has_extra && cell.ours.len() == cell.clauses.len() + 1) {
                differing.insert(format!("{version} {} {}", cell.key, cell.grade));
            }
        }
    }
    assert_listed("other-counts.txt", &differing);
}

/// What a clinician would record for each of NCI's commonest clauses. A final `*` stands for any ending.
const STOCK: &[(&str, &str)] = &[
    ("death", "death"),
    ("life-threatening*", "life-threatening"),
    ("urgent intervention indicated*", "urgent-intervention"),
    ("urgent operative intervention indicated", "urgent-intervention surgery"),
    ("intubation or urgent intervention indicated", "intubation"),
    ("invasive intervention indicated", "invasive-intervention"),
    ("elective operative intervention indicated", "surgery"),
    ("operative intervention indicated", "surgery"),
    ("medical intervention indicated", "intervention"),
    ("iv antibiotic, antifungal, or antiviral intervention indicated", "iv-treatment"),
    ("iv intervention indicated", "iv-treatment"),
    ("oral intervention indicated*", "oral-treatment"),
    ("local intervention indicated*", "topical-treatment"),
    ("hospitalization", "hospitalization"),
    ("hospitalization indicated", "hospitalization"),
    ("hospitalization or prolongation of existing hospitalization indicated", "hospitalization"),
    ("tube feeding or hospitalization indicated", "tube-feeding"),
    ("tpn indicated", "tube-feeding"),
    ("transfusion indicated", "transfusion"),
    ("limiting self care adl*", "limits-self-care-adl"),
    ("limiting self-care adl*", "limits-self-care-adl"),
    ("limiting instrumental adl*", "limits-instrumental-adl"),
    ("limiting age-appropriate instrumental adl", "limits-instrumental-adl"),
    ("altered gi function", "function-altered"),
    ("severely altered gi function", "function-severely-altered"),
    ("primary repair of injured organ/structure indicated", "primary-repair"),
    ("partial resection of injured organ/structure indicated", "partial-resection"),
    ("complete resection or reconstruction of injured organ/structure indicated", "complete-resection"),
    ("best corrected visual acuity of 20/200 or worse in the affected eye", "visual-acuity=0.1"),
    ("associated with psychosocial impact", "psychosocial-impact"),
    ("asymptomatic", "!symptomatic"),
    ("intervention not indicated", "!intervention"),
    ("clinical or diagnostic observations only", "!symptomatic !intervention"),
    ("symptomatic", "symptomatic"),
    ("mild symptoms", "severity=mild"),
    ("mild pain", "severity=mild"),
    ("moderate symptoms", "severity=moderate"),
    ("moderate pain", "severity=moderate"),
    ("severe symptoms", "severity=severe"),
    ("severe pain", "severity=severe"),
];

#[test]
#[ignore = "needs the reference data"]
fn each_stock_clause_gives_its_grade() {
    let mut differing = BTreeSet::new();
    for version in [Version::V5, Version::V6] {
        let cells = cells(version);
        for (stock, findings) in STOCK {
            let is_it =
                |clause: &String| stock.strip_suffix('*').map_or(clause == stock, |start| clause.starts_with(start));
            let having: Vec<_> = cells.iter().filter(|cell| cell.clauses.iter().any(is_it)).collect();
            assert!(version == Version::V6 || stock.contains("self-care") || !having.is_empty(), "{stock}");
            // A clause that several grades have gives one of them.
            for term in having.chunk_by(|one, other| one.key == other.key) {
                let grade = grade_of(version, &term[0].meddra, findings);
                if term.iter().all(|cell| cell.grade != grade) {
                    differing.insert(format!("{version} {} {findings} {grade}", term[0].key));
                }
            }
        }
    }
    assert_listed("other-stock-grades.txt", &differing);
}

#[test]
fn a_second_reading_agrees() {
    let (cases, mut differing) = (lines("second-reading.txt"), Vec::new());
    for case in &cases {
        let [version, meddra, grade, findings] = case.splitn(4, ' ').collect::<Vec<_>>()[..] else { panic!("{case}") };
        let ours = grade_of(crate::reference::version(version), meddra, findings);
        differing.extend((ours.to_string() != grade).then(|| format!("{case}: {ours}")));
    }
    assert!(cases.len() > 400 && differing.len() * 50 < cases.len(), "{differing:#?}");
}

#[test]
fn the_emergencies_are_graded_from_findings() {
    for (term, findings, grade) in [
        ("anaphylaxis", "has-bronchospasm", 3),
        ("anaphylaxis", "life-threatening", 4),
        ("sepsis", "blood-culture-positive symptomatic", 3),
        ("sepsis", "urgent-intervention", 4),
        ("cytokine-release-syndrome", "febrile vasopressors=0", 1),
        ("cytokine-release-syndrome", "febrile low-blood-pressure iv-treatment", 2),
        ("cytokine-release-syndrome", "oxygen-percent=39", 2),
        ("cytokine-release-syndrome", "oxygen-percent=40", 3),
        ("cytokine-release-syndrome", "vasopressors=1", 3),
    ] {
        assert_eq!(
            row_by(grader(Version::V5), "", &[report(term).findings(findings)]).grade,
            Some(grade),
            "{term} {findings}"
        );
    }
}

#[test]
fn a_normal_number_does_not_deny_a_term_that_it_cannot_rule_out() {
    assert!(v5("", &[report("cytokine-release-syndrome").findings("vasopressors=0")]).starts_with("1/"));
    assert!(v5("", &[report("keratitis").findings("visual-acuity=1.2")]).starts_with("1/"));
    assert!(v5("", &[report("toxic-epidermal-necrolysis").findings("sloughing-percent=25")]).starts_with("4/"));
}

#[test]
fn an_emergency_alerts_however_little_is_said_of_it() {
    let pulmonary_embolism = coded(concept(SNOMED, "59282003"));
    let reports = ["stroke", "colonic-perforation", "cytokine-release-syndrome", "myocarditis", "asystole"].map(report);
    let failing = report("gastric-hemorrhage").findings("hemodynamic-compromise");
    for version in ["4.03", "5.0", "6.0"] {
        for one in reports.iter().chain([&pulmonary_embolism, &failing]) {
            assert_eq!(
                alerts_by(&format!("--ctcae {version}"), std::slice::from_ref(one)).len(),
                1,
                "{version} {one:?}"
            );
        }
    }
    assert!(v5("", &[report("asystole").findings("grade=3")]).starts_with("1/4"));
}

#[test]
fn a_child_whose_abnormal_result_may_be_grade_3_is_flagged_for_review() {
    let creatinine = |value| [lab("2160-0", value, "mg/dL").of("child")];
    let rows = |value| graded("", &creatinine(value));
    assert!(rows("1.9")[0]["grade"].as_u64() < Some(3) && rows("1.9")[0]["ceiling"] == 3, "{:?}", rows("1.9"));
    assert_eq!([alerts(&creatinine("1.9")).len(), alerts(&creatinine("0.4")).len()], [1, 0]);
}

#[test]
fn a_sites_finding_may_have_the_key_of_one_of_ours() {
    let site = "[finding]\nvasopressors = { en = \"On them\" }\nanalgesics = { en = \"Step\", range = \"0 - 3\" }";
    let grader = grader_with(Version::V5, |builder, folder| builder.mappings(folder.write("site.toml", site))).unwrap();
    assert_eq!(row_by(&grader, "", &[report("sepsis").findings("life-threatening")]).grade, Some(4));

    let folder = Folder::new();
    folder.write("site.toml", site);
    let shown = folder.run("terms --mappings site.toml").succeeded();
    assert!(shown.err.contains("site.toml:3: `analgesics` is another kind of finding"), "{}", shown.err);
    assert!(shown.err.contains("site.toml:2: `vasopressors` is another kind of finding"), "{}", shown.err);
}

#[test]
fn a_grade_that_only_a_person_can_give_stays_open() {
    let site = "[term.own]\nname = \"Own\"\ngrade.1 = [\"painful or ulcer\"]\ngrade.2 = [\"judged\"]";
    let grader = grader_with(Version::V5, |builder, folder| builder.mappings(folder.write("site.toml", site))).unwrap();
    let graded = |findings| brief(&row_by(&grader, "", &[report("own").findings(findings)]));
    assert!(graded("ulcer").starts_with("1/2 needs-clinical-finding"), "{}", graded("ulcer"));
    assert!(graded("grade=2").starts_with("2/2"));
}

#[test]
fn a_sites_own_term_keeps_its_key_its_code_and_its_names() {
    for (key, more, expected) in [
        ("bloating", "", "3/3 local-scale"),
        ("ward-bloating", "", "3/3 local-scale"),
        ("bloating", "as_ctcae = true", "3/3"),
    ] {
        let site = format!(
            "[term.{key}]\nname = \"Bloating\"\nsynonyms = [\"Flatulence\"]\nmeddra = 10005265\ngrade.3 = [\"painful\"]\n{more}"
        );
        let grader =
            grader_with(Version::V5, |builder, folder| builder.mappings(folder.write("site.toml", &site))).unwrap();
        assert_eq!(brief(&row_by(&grader, "", &[coded(concept(MEDDRA, "10005265")).findings("painful")])), expected);
        let by_name = row_by(&grader, "", &[coded(serde_json::json!({"text": "Flatulence"}))]);
        assert_eq!((by_name.term.as_deref(), by_name.grade), (Some("Bloating"), Some(3)));
    }
}

#[test]
fn each_term_is_found_by_its_own_names() {
    for version in [Version::V4, Version::V5, Version::V6] {
        for lang in ["en", "ja"] {
            let terms =
                Folder::new().run(&format!("terms --format ndjson --ctcae {version} --lang {lang}")).succeeded().rows();
            // A laboratory's table has columns with these names too.
            let unnamed = ["hemolysis", "fall", "hematuria", "glucosuria", "hemoglobinuria", "hyperlipidemia"];
            for term in terms {
                let named = coded(serde_json::json!({"text": term["term"]})).findings("grade=0");
                let row = row_by(grader(version), "", &[named]);
                let expected = term["meddra"].as_str().filter(|_| unnamed.iter().all(|key| term["key"] != *key));
                assert_eq!(row.meddra.as_deref(), expected, "{version} {}", term["term"]);
            }
        }
    }
}

#[test]
fn the_questionnaire_has_the_common_symptoms_and_any_term_that_is_named() {
    let items = |names: &str| {
        let questionnaire: Value =
            Folder::new().run(&format!("questionnaire {names}")).succeeded().out.parse().unwrap();
        questionnaire["item"].as_array().unwrap().clone()
    };
    assert_eq!(items("").len(), 60);
    assert!(items("sepsis")[0].to_string().contains("toxgrade/sepsis/grade"));
}

#[test]
fn a_japanese_name_is_the_catalogs_or_is_marked_unofficial() {
    let folder = Folder::new();
    folder.write(
        "table.csv",
        "MedDRA Code,Term,Term 日本語,Grade 1,Grade 2,Grade 3,Grade 4\n10040047,Sepsis,表の敗血症,-,-,a,b\n",
    );
    assert!(folder.run("terms sepsis").succeeded().out.contains("unofficial"));
    let shown = folder.run("terms sepsis --catalog table.csv").succeeded().out;
    assert!(shown.contains("Sepsis / 表の敗血症") && !shown.contains("unofficial"), "{shown}");
}
