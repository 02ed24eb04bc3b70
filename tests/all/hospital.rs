//! Every row of the first users' four tables, under the worked example in `config/japan`. A row goes by the name
//! that its table gives it. Where a table departs from NCI by mistake, the grade here is NCI's.

use std::sync::LazyLock;

use serde_json::json;
use toxgrade::{Grader, Version};

use crate::support::*;

static JAPAN: LazyLock<Grader> = LazyLock::new(|| {
    let file = |name| repository(&format!("config/japan/{name}"));
    grader_with(Version::V5Jcog, |builder, _| {
        builder.ranges("jccls").ranges(file("ranges.csv")).codes(file("codes.csv")).mappings(file("mappings.toml"))
    })
    .unwrap()
});

const ADL: &str = "severity=軽度 / limits-instrumental-adl, severity=中等度 / limits-self-care-adl, severity=高度";
const THYROID: &str = "!symptomatic / symptomatic, intervention, limits-instrumental-adl / limits-self-care-adl, hospitalization / life-threatening / death";
const NEUROPATHY: &str = "!symptomatic / limits-instrumental-adl / limits-self-care-adl / urgent-intervention";
const STOOLS: &str = "stools-over-baseline=3, ostomy-increase=1 / stools-over-baseline=4, stools-over-baseline=6, ostomy-increase=2, limits-instrumental-adl \
    / stools-over-baseline=7, ostomy-increase=3, hospitalization, limits-self-care-adl / life-threatening / death";
const PAINFUL_SKIN: &str = "!painful / painful, limits-instrumental-adl / painful severity=高度, limits-self-care-adl";

/// The row's names, its MedDRA code, and for each grade from 1 the findings that reach it, each set enough alone.
const REPORTED: &[(&str, &str, &str)] = &[
    ("味覚障害|味覚異常", "10013911", "!diet-changed / diet-changed, taste-lost"),
    ("下痢", "10012727", STOOLS),
    ("下痢 (大腸炎)", "10009887", STOOLS),
    (
        "口腔粘膜炎|口内炎",
        "10028130",
        "!symptomatic / ulcer, diet-changed / inadequate-intake, severity=高度 / life-threatening / death",
    ),
    ("末梢神経障害", "", "!symptomatic / limits-instrumental-adl / limits-self-care-adl / life-threatening / death"),
    ("末梢性運動ニューロパチー", "10034580", NEUROPATHY),
    ("末梢性感覚ニューロパチー", "10034620", NEUROPATHY),
    ("悪心", "10028813", "!diet-changed / diet-changed / inadequate-intake, tube-feeding, hospitalization"),
    (
        "嘔吐",
        "10047700",
        "!intervention / iv-treatment, intervention / tube-feeding, hospitalization / life-threatening / death",
    ),
    (
        "食欲不振",
        "10002646",
        "!diet-changed / diet-changed, nutritional-support / inadequate-intake, tube-feeding / life-threatening / death",
    ),
    (
        "便秘",
        "10010774",
        "!regular-laxatives / regular-laxatives, limits-instrumental-adl / manual-evacuation, limits-self-care-adl / life-threatening / death",
    ),
    ("倦怠感", "10025482", "!limits-instrumental-adl / limits-instrumental-adl / limits-self-care-adl"),
    ("疲労", "10016256", "!at-rest / at-rest, limits-instrumental-adl / at-rest limits-self-care-adl"),
    (
        "流涙",
        "10047848",
        "!intervention / visual-acuity=0.5 visual-acuity-lines-lost=3 / visual-acuity=0.4, visual-acuity-lines-lost=4 / visual-acuity=0.1",
    ),
    (
        "心不全",
        "10019279",
        "!symptomatic / on-exertion / at-rest, on-minimal-exertion, hospitalization, new-symptoms / life-threatening",
    ),
    (
        "手足症候群(Blum分類)|手掌・足底発赤知覚不全症候群(HFS)|手掌・足底発赤知覚不全症候群",
        "10054524",
        "!painful / painful, nail-deformed / blisters, ulcer, limits-self-care-adl",
    ),
    (
        "ざ瘡様皮疹|ざ瘡様皮膚炎",
        "10037847",
        "bsa-percent=9, lesion-count=20 / bsa-percent=10, bsa-percent=40 severity=軽度, lesion-count=50, psychosocial-impact \
         / bsa-percent=31 severity=中等度, lesion-count=100, superinfection oral-treatment / superinfection iv-treatment, life-threatening",
    ),
    (
        "皮膚乾燥",
        "10013786",
        "bsa-percent=9 / bsa-percent=10 erythema, bsa-percent=30 pruritus, limits-instrumental-adl / bsa-percent=31 pruritus, limits-self-care-adl",
    ),
    (
        "爪囲炎",
        "10034016",
        "erythema / topical-treatment, oral-treatment, painful, discharge / invasive-intervention, iv-treatment, limits-self-care-adl",
    ),
    ("筋肉痛", "10028411", ADL),
    ("関節痛|疼痛(関節痛)", "10003239", ADL),
    ("ほてり(ホットフラッシュ)", "10020407", ADL),
    ("脱毛", "10001760", "hair-loss-percent=49 / hair-loss-percent=50, psychosocial-impact"),
    (
        "掻痒症|そう痒症",
        "10037087",
        "topical-treatment / widespread, scratch-marks, oral-treatment / widespread constant, disturbs-sleep, systemic-steroids",
    ),
    ("角化・亀裂", "", PAINFUL_SKIN),
    (
        "呼吸困難",
        "10013963",
        "on-exertion / on-minimal-exertion, limits-instrumental-adl / at-rest, limits-self-care-adl / life-threatening",
    ),
    ("鼻出血", "10015090", "!intervention / intervention / transfusion, invasive-intervention / life-threatening"),
    (
        "しゃっくり",
        "10020039",
        "!intervention / intervention, limits-instrumental-adl / disturbs-sleep, limits-self-care-adl",
    ),
    ("湿疹", "10014184", "!symptomatic / topical-treatment, oral-treatment / iv-treatment"),
    (
        "蕁麻疹",
        "10046735",
        "bsa-percent=9, topical-treatment / bsa-percent=10, oral-treatment / bsa-percent=31, iv-treatment",
    ),
    (
        "肺臓炎 (間質性肺疾患)",
        "10035742",
        "!symptomatic / symptomatic, intervention / oxygen, limits-self-care-adl / life-threatening / death",
    ),
    ("甲状腺機能亢進症", "10020850", THYROID),
    ("甲状腺機能低下症", "10021114", THYROID),
    ("副腎機能不全", "10001367", "!symptomatic / intervention / hospitalization / life-threatening / death"),
    (
        "高血糖 (I型糖尿病)",
        "10020639",
        "severity=軽度 / intervention, oral-treatment / insulin, hospitalization / life-threatening / death",
    ),
    (
        "皮膚障害",
        "10040785",
        "!symptomatic / intervention, limits-instrumental-adl / hospitalization, limits-self-care-adl / life-threatening / death",
    ),
];

/// The row's names, its term, its LOINC code and unit, and for each grade from 1 a man's values that reach it.
const MEASURED: &[(&str, &str, &str, &str, &str)] = &[
    ("白血球 (/μl)|白血球減少", "White blood", "6690-2", "/μl", "3200 3000 / 2900 2000 / 1900 1000 / 999"),
    ("好中球 (/μl)|好中球数減少", "Neutrophil", "751-8", "/μl", "1517 1500 / 1499 1000 / 999 500 / 499"),
    ("Hb (g/dl)|貧血", "Anemia", "718-7", "g/dl", "13.6 10 / 9.9 8.0 / 7.9 9+transfusion / 5+life-threatening"),
    ("血小板 (/μl)|血小板数減少", "Platelet", "777-3", "万/μl", "15.7 7.5 / 7.4 5.0 / 4.9 2.5 / 2.4"),
    ("AST (U/L) 開始正常", "Aspartate", "1920-8", "U/L", "31 90 / 91 150 / 151 600 / 601"),
    ("AST 開始異常", "Aspartate", "1920-8", "U/L", "100>151 100>300 / 100>301 / 100>501 / 100>2001"),
    ("ALT (U/L) 開始正常", "Alanine", "1742-6", "U/L", "43 126 / 127 210 / 211 840 / 841"),
    ("ALT 開始異常", "Alanine", "1742-6", "U/L", "100>151 100>300 / 100>301 / 100>501 / 100>2001"),
    ("T-bil (mg/dl) 開始正常", "Blood bilirubin", "1975-2", "mg/dl", "1.6 2.25 / 2.26 4.5 / 4.51 15 / 15.1"),
    ("T-bil (mg/dl) 開始異常", "Blood bilirubin", "1975-2", "mg/dl", "2>2.1 2>3 / 2>3.1 / 2>6.1 / 2>20.1"),
    ("cre (mg/dl)", "Creatinine", "2160-0", "mg/dl", "1.08 1.6 / 1.61 3.21 / 3.22 6.42 / 6.43"),
    ("低Mg血症 (mg/dl)", "Hypomagnesemia", "19123-9", "mg/dl", "1.7 1.2 / 1.1 0.9 / 0.8 0.7 / 0.6"),
    ("低Ca血症 (mg/dl)", "Hypocalcemia", "17861-6", "mg/dl", "8.7 8.0 / 7.9 7.0 8.5+symptomatic / 6.9 6.0 / 5.9"),
    ("低K血症 (mmol/L)", "Hypokalemia", "2823-3", "mmol/L", "3.5 3.0 / 3.5+symptomatic / 2.9 2.5 / 2.4"),
    ("発熱|発熱(°C)", "Fever", "8310-5", "℃", "38.0 39.0 / 39.05 40.0 / 40.1 / 40.1~40.1"),
    (
        "高血圧",
        "Hypertension",
        "8480-6",
        "mmHg",
        "120 139 / 140 159 130+intervention / 160 150+intensified-treatment / 200+life-threatening",
    ),
    ("体重減少", "Weight loss", "29463-7", "kg", "60>57 / 60>54 60>56+nutritional-support / 60>48 60>56+tube-feeding"),
];

fn grades(row: &str) -> impl Iterator<Item = (u8, &str)> {
    (1..).zip(row.split('/'))
}

#[test]
fn findings_reach_each_grade_of_each_symptom() {
    for (names, meddra, row) in REPORTED {
        for (name, (grade, sets)) in names.split('|').flat_map(|name| grades(row).map(move |grade| (name, grade))) {
            for findings in sets.split(',') {
                let result = row_by(&JAPAN, "", &[coded(json!({"text": name})).findings(findings)]);
                assert_eq!(
                    (result.meddra.as_deref().unwrap_or_default(), result.grade),
                    (*meddra, Some(grade)),
                    "{name}: {findings}"
                );
            }
        }
    }
}

#[test]
fn values_reach_each_grade_of_each_measurement() {
    for (name, term, loinc, unit, row) in MEASURED {
        let result = |value: &str| lab(loinc, value, unit).of("man");
        for (grade, case) in
            grades(row).flat_map(|(grade, cases)| cases.split_whitespace().map(move |case| (grade, case)))
        {
            // `a>b` has the baseline a, `a~b` a reading a 25 hours before, and `b+f` the finding f.
            let (values, finding) = case.split_once('+').unwrap_or((case, ""));
            let course = match (values.split_once('>'), values.split_once('~')) {
                (Some((baseline, value)), _) => vec![result(baseline).on(9), result(value).findings(finding)],
                (_, Some((earlier, value))) => vec![result(earlier).at("2026-01-14T07:00:00Z"), result(value)],
                _ => vec![result(values).findings(finding)],
            };
            assert_eq!(row_by(&JAPAN, term, &course).grade, Some(grade), "{name}: {case}");
        }
    }
}

#[test]
fn without_the_sites_scales_the_same_terms_go_by_ctcae() {
    let by_nci = [
        ("palmar-plantar-erythrodysesthesia-syndrome", PAINFUL_SKIN),
        ("colitis", "!symptomatic / painful, mucus-or-blood / peritoneal-signs / life-threatening / death"),
    ];
    for (term, row) in by_nci {
        for (grade, findings) in grades(row).flat_map(|(grade, sets)| sets.split(',').map(move |set| (grade, set))) {
            let result = row_by(grader(Version::V5), "", &[report(term).findings(findings)]);
            assert_eq!(
                (result.grade, result.reasons.contains(&"local-scale")),
                (Some(grade), false),
                "{term}: {findings}"
            );
        }
    }
}

#[test]
fn a_local_scale_is_never_passed_off_as_ctcae() {
    let folder = Folder::new();
    let reports = [
        report("palmar-plantar-erythrodysesthesia-syndrome").id("a").findings("blisters"),
        report("keratosis-and-fissures").id("b").findings("painful"),
        report("nausea").id("c"),
    ];
    folder.write("in.json", json!(reports.map(|one| one.0)).to_string());
    let bundle = folder
        .run(&format!(
            "grade in.json --emit fhir --policy trial --config {}",
            repository("config/japan/toxgrade.toml").display()
        ))
        .succeeded()
        .rows()
        .remove(0);
    let event = |name: &str| {
        server::list(&bundle["entry"])
            .map(|entry| &entry["resource"])
            .find(|resource| resource["event"]["text"] == name)
            .unwrap()
    };
    let (blum, local, ctcae) = (event("手掌・足底発赤知覚不全症候群"), event("角化・亀裂"), event("悪心"));
    let systems = |event| {
        server::list(&server::Event(event).extension("ae-grade")["valueCodeableConcept"]["coding"])
            .map(|coding| coding["system"].clone())
            .collect::<Vec<_>>()
    };
    let note = |event| server::Event(event).extension("note")["valueAnnotation"]["text"].as_str().unwrap().to_owned();
    assert_eq!(systems(blum), ["urn:toxgrade:scale:blum"]);
    assert!(note(blum).contains("Blum(施設基準。CTCAEではありません)"));
    assert_eq!(blum["event"]["coding"][0]["code"], "10054524");
    assert_eq!(local["event"]["coding"][0]["system"], "urn:toxgrade:term");
    assert_eq!(systems(ctcae).len(), 2);
    assert!(note(ctcae).starts_with("悪心: CTCAE 5.0-jcogで最悪値 Grade 1、未回復。"));
}

#[test]
#[ignore = "needs the reference data"]
fn every_row_of_the_four_tables_is_above() {
    let squeezed = |name: &str| name.replace("<br>", "").split("<sup>").next().unwrap().replace(' ', "");
    let covered: Vec<_> = REPORTED
        .iter()
        .map(|row| row.0)
        .chain(MEASURED.iter().map(|row| row.0))
        .flat_map(|names| names.split('|'))
        .map(squeezed)
        .collect();
    let mut rows = 0;
    for (table, column) in [("a-symptoms", 1), ("b-labs-and-skin", 0), ("c-meddra-terms", 3), ("d-immune-related", 1)] {
        let text = std::fs::read_to_string(reference(&format!("hospital-tables/{table}.txt"))).unwrap();
        let is_heading = |line: &&str| ["Grade1", "Grade 1", "G1", "---"].iter().any(|word| line.contains(word));
        for name in text
            .lines()
            .filter(|line| !is_heading(line) && line.contains(['|', '\t']))
            .filter_map(|line| line.split(['|', '\t']).nth(column))
            .map(squeezed)
        {
            rows += usize::from(!name.is_empty());
            assert!(name.is_empty() || covered.contains(&name), "{table}: {name}");
        }
    }
    assert_eq!(rows, 20 + 35 + 28 + 15);
}
