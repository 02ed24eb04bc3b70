//! Held against other people's tables and data, which `TOXGRADE_REFERENCE_DATA` names.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use serde_json::{Value, json};
use toxgrade::Version;

use crate::support::*;

type Row = BTreeMap<String, String>;

pub fn text(path: &str) -> String {
    let (file, mut text) = (std::fs::File::open(reference(path)).unwrap(), String::new());
    if path.ends_with(".gz") {
        flate2::read::GzDecoder::new(file).read_to_string(&mut text)
    } else {
        (&file).read_to_string(&mut text)
    }
    .unwrap();
    text
}

pub fn table(path: &str) -> Vec<Row> {
    let separator = if path.contains(".tsv") { b'\t' } else { b',' };
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .from_reader(text(path).as_bytes())
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

pub fn version(name: &str) -> Version {
    VERSIONS.into_iter().find(|version| version.to_string() == name).unwrap()
}

fn cases(path: &str) -> usize {
    let cases = table(path);
    for case in &cases {
        let result = |value: &str, low: &str, high: &str| {
            lab(&case["loinc"], &case[value], &case["unit"]).range(&case[low], &case[high])
        };
        let baseline =
            (!case["baseline"].is_empty()).then(|| result("baseline", "baseline_low", "baseline_high").on(9));
        let course: Vec<_> = baseline.into_iter().chain([result("value", "low", "high")]).collect();
        let row = row_by(grader(version(&case["ctcae"])), &case["term"], &course);
        assert_eq!(
            (row.meddra.as_ref(), row.grade, row.ceiling),
            (Some(&case["meddra"]), case["grade"].parse().ok(), case["ceiling"].parse().ok()),
            "{case:?}"
        );
    }
    cases.len()
}

#[test]
#[ignore = "needs the reference data"]
fn admirals_cases() {
    assert_eq!(cases("cases/admiral.csv"), 1114);
}

#[test]
#[ignore = "needs the reference data"]
fn the_hospitals_cases() {
    assert!(cases("cases/hospital.csv") > 100);
}

fn graded(folder: &str, more: &str) -> Vec<Value> {
    Folder::new().run(&format!("grade {} --format ndjson {more}", reference(folder).display())).succeeded().rows()
}

fn with_reason<'a>(rows: &'a [Value], reason: &'a str) -> impl Iterator<Item = &'a Value> {
    rows.iter().filter(move |row| server::list(&row["reasons"]).any(|own| own == reason))
}

fn distinct<'a>(rows: impl IntoIterator<Item = &'a Value>, key: &str) -> BTreeSet<&'a str> {
    rows.into_iter().map(|row| row[key].as_str().unwrap_or_default()).collect()
}

/// The ids of the Observations anywhere in some JSON.
fn observations(json: &Value, ids: &mut Vec<String>) {
    ids.extend((json["resourceType"] == "Observation").then(|| json["id"].as_str().unwrap_or_default().to_owned()));
    json.as_object()
        .into_iter()
        .flat_map(|object| object.values())
        .chain(server::list(json))
        .for_each(|inner| observations(inner, ids));
}

#[test]
#[ignore = "needs the reference data"]
fn every_observation_gets_a_grade_or_a_reason() {
    for set in
        ["mimic-labs", "mimic-vitals", "synthea-cancer", "hl7-r4", "us-core", "mcode-ig", "hl7-symptoms", "jp-clins"]
    {
        let (folder, mut ids) = (format!("data/{set}"), Vec::new());
        for name in reference(&folder)
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .filter(|name| name.contains("json"))
        {
            serde_json::Deserializer::from_str(&text(&format!("{folder}/{name}")))
                .into_iter()
                .for_each(|json| observations(&json.unwrap(), &mut ids));
        }
        let rows = graded(&folder, "");
        let seen: BTreeSet<_> = distinct(&rows, "observation")
            .into_iter()
            .filter_map(|reference| reference.rsplit(['/', '#']).next())
            .collect();
        assert!(ids.iter().all(|id| id.is_empty() || seen.contains(id.as_str())), "{set}");
        assert!(rows.iter().all(|row| row["grade"].is_number() || row["reasons"] != json!([])), "{set}");
        assert_eq!(with_reason(&rows, "malformed").count(), 0, "{set}");
        assert!(set != "mimic-labs" || (ids.len(), seen.len()) == (37_825, 37_825));
    }
}

#[test]
#[ignore = "needs the reference data"]
fn no_analyte_that_ctcae_grades_is_left_unmapped_or_in_an_unknown_unit() {
    // Spot urine protein in mg/dL has no cut in CTCAE.
    let candidates = table("terminology/loinc_candidates.tsv")
        .into_iter()
        .filter(|row| row["loinc"] != "2888-6" && row["analyte"] != "heart_rate");
    let candidates: BTreeSet<_> = candidates.map(|row| format!("loinc|{}", row["loinc"])).collect();
    for set in ["mimic-labs", "mimic-vitals", "synthea-cancer", "jp-clins"] {
        let rows = graded(&format!("data/{set}"), "");
        let unmapped = distinct(with_reason(&rows, "unmapped-code"), "rule");
        assert_eq!(unmapped.iter().find(|code| candidates.contains(**code) || code.starts_with("jlac")), None, "{set}");
        // MIMIC's temperatures have no unit at all.
        let expected =
            if set == "mimic-labs" { vec!["Febrile neutropenia", "Fever", "Hypothermia"] } else { Vec::new() };
        assert_eq!(Vec::from_iter(distinct(with_reason(&rows, "unknown-unit"), "term")), expected, "{set}");
    }
}

#[test]
#[ignore = "needs the reference data"]
fn values_in_the_wrong_unit_are_implausible() {
    let vitals = graded("data/mimic-vitals", "");
    let temperatures = text("data/mimic-vitals/MimicObservationVitalSignsED.ndjson");
    let temperatures =
        temperatures.lines().filter(|line| line.contains("8310-5")).map(|line| line.parse::<Value>().unwrap());
    let in_celsius =
        temperatures.filter(|one| one["valueQuantity"]["value"].as_f64().is_some_and(|value| value < 45.0));
    let in_celsius: BTreeSet<_> =
        in_celsius.map(|one| format!("Observation/{}", one["id"].as_str().unwrap())).collect();
    assert!(!in_celsius.is_empty());
    assert!(distinct(with_reason(&vitals, "implausible-value"), "observation").into_iter().eq(&in_celsius));
    assert_eq!(
        Vec::from_iter(distinct(with_reason(&graded("data/mcode-ig", ""), "implausible-value"), "rule")),
        ["3000 10*3/uL"]
    );
}

#[test]
#[ignore = "needs the reference data"]
fn hl7s_symptoms_grade_as_a_clinician_reads_them() {
    let rows = graded("data/hl7-symptoms", "");
    let graded_rows = rows.iter().filter(|row| row["grade"].is_number());
    let mut found: Vec<_> = graded_rows
        .map(|row| format!("{} {}/{}", row["term"].as_str().unwrap(), row["grade"], row["ceiling"]))
        .collect();
    found.sort();
    found.dedup();
    // A life-threatening cough is grade 3, as cough has no grade 4.
    let expected = "Abdominal pain 3/3,Anorexia 1/4,Chills 0/0,Constipation 4/4,Cough 3/3,Dizziness 1/2,Dyspnea 2/2,Fatigue 1/2,Fever 0/0,Fever 4/4,\
        Hearing impaired 1/2,Nausea 0/0,Pain 2/2,Syncope 0/0,Weight loss 1/3";
    assert_eq!(found.join(","), expected);
    let episodes = graded("data/hl7-symptoms", "--emit episodes");
    assert!(distinct(&episodes, "term").is_disjoint(&["Chills", "Nausea", "Syncope"].into()));
    assert_eq!(episodes.iter().filter(|episode| episode["term"] == "Fever").count(), 1);
}

pub fn mapping(file: &str) -> toml::Table {
    std::fs::read_to_string(repository(&format!("mappings/{file}"))).unwrap().parse().unwrap()
}

/// For each analyte: a word of LOINC's component or method, its properties, and its specimens.
const FITS: &str = "hemoglobin: hemoglobin MCnc,SCnc blood; leukocytes: leukocytes NCnc blood; platelets: platelets NCnc blood
    neutrophils: neutrophils NCnc blood; lymphocytes: lymphocytes NCnc blood; eosinophils: eosinophils NCnc blood
    segmented-neutrophils: segmented NCnc blood; segmented-neutrophils-percent: segmented/leuk NFr blood; neutrophils-percent: neutrophils/leuk NFr blood
    band-neutrophils: band NCnc blood; band-neutrophils-percent: form/leuk NFr blood; lymphocytes-percent: lymphocytes/leuk NFr blood
    eosinophils-percent: eosinophils/leuk NFr blood; methemoglobin: methemoglobin MFr blood; haptoglobin: haptoglobin MCnc blood
    aptt: surface Time blood; inr: inr RelTime blood; fibrinogen: fibrinogen MCnc blood; alt: alanine CCnc blood; ast: aspartate CCnc blood
    alp: alkaline CCnc blood; ggt: glutamyl CCnc blood; bilirubin: bilirubin MCnc,SCnc blood; ldh: lactate CCnc blood; ck: kinase CCnc blood
    amylase: amylase CCnc blood; lipase: lipase CCnc blood; troponin-i: i.cardiac MCnc blood; troponin-t: t.cardiac MCnc blood
    creatinine: creatinine MCnc,SCnc blood; egfr: glomerular ArVRat clearance; creatinine-clearance: clearance VRat,ArVRat clearance
    urine-protein-dipstick: protein PrThr,MCnc Urine; urine-protein-24h: protein MRat Urine; urine-protein-ratio: protein/creatinine MRto,Ratio Urine
    sodium: sodium SCnc blood; potassium: potassium MCnc,SCnc blood; magnesium: magnesium MCnc,SCnc blood; phosphate: phosphate MCnc,SCnc blood
    calcium: calcium MCnc,SCnc blood; corrected-calcium: corrected MCnc,SCnc blood; ionized-calcium: ionized MCnc,SCnc blood
    bicarbonate: carbon SCnc blood; ph: ph LsCnc blood; pao2: oxygen PPres BldA; oxygen-saturation: saturation MFr BldA,Bld.p
    glucose: glucose MCnc,SCnc blood; albumin: albumin MCnc,SCnc blood; urate: urate MCnc,SCnc blood; cholesterol: cholesterol MCnc,SCnc blood
    hdl: hdl MCnc,SCnc blood; ldl: ldl MCnc,SCnc blood; triglyceride: triglyceride MCnc,SCnc blood; tsh: thyrotropin ACnc blood
    vitamin-d: calcidiol MCnc,SCnc blood; temperature: body Temp any; systolic: systolic Pres Arterial,Brachial,Radial; diastolic: diastolic Pres Arterial,Brachial,Radial
    weight: weight Mass ^Patient; height: height Len ^Patient; bmi: mass Ratio ^Patient; stools: bowel Find ^Patient; qtc: qtc Time Heart
    ejection-fraction: ejection VFr Heart.ventricle.left; fev1: 1.0 RelVol Respiratory; vital-capacity: capacity RelVol Respiratory
    dlco: monoxide FldConduct Respiratory";

#[test]
#[ignore = "needs the reference data"]
fn every_loinc_code_exists_and_fits_its_analyte() {
    // Laboratories send these, but the table has only active codes of some classes.
    const NOT_IN_THE_TABLE: [&str; 10] =
        ["24467-3", "2532-0", "2710-2", "33914-3", "35184-1", "35200-5", "35203-9", "35217-9", "5895-7", "76633-7"];
    const BLOOD: [&str; 10] = ["Bld", "BldA", "BldV", "BldC", "BldMV", "BldCV", "Ser", "Plas", "PPP", "Urine+Ser"];
    let loinc: BTreeMap<_, _> =
        table("terminology/loinc_2.83.tsv.gz").into_iter().map(|row| (row["loinc"].clone(), row)).collect();
    let fits: BTreeMap<_, _> = FITS.split([';', '\n']).map(|fit| fit.trim().split_once(": ").unwrap()).collect();
    let (mut absent, mut misfits) = (Vec::new(), Vec::new());
    for (analyte, entry) in mapping("analytes.toml")["analyte"].as_table().unwrap() {
        if entry.get("mean_of").is_some() {
            continue;
        }
        for code in entry["loinc"].as_array().unwrap().iter().map(|code| code.as_str().unwrap()) {
            let Some(row) = loinc.get(code) else {
                absent.push(code.to_owned());
                continue;
            };
            let [word, properties, specimen] = fits[analyte.as_str()].split(' ').collect::<Vec<_>>()[..] else {
                panic!("{analyte}")
            };
            let of_blood = |count| row["system"].split('/').all(|part| BLOOD[..count].contains(&part));
            let specimen_fits = match specimen {
                "blood" => of_blood(9),
                "clearance" => of_blood(10),
                other => other == "any" || other.split(',').any(|one| row["system"].starts_with(one)),
            };
            let named = format!("{} {}", row["component"], row["method"]).to_lowercase().contains(word);
            if !(named && properties.split(',').any(|own| own == row["property"]) && specimen_fits) {
                misfits.push(format!("{analyte}: {row:?}"));
            }
        }
    }
    assert!(misfits.is_empty(), "{}", misfits.join("\n"));
    absent.sort();
    assert_eq!(absent, NOT_IN_THE_TABLE);
}

#[test]
#[ignore = "needs the reference data"]
fn jp_clins_codes_map_to_their_analytes_in_their_units() {
    let expected: BTreeMap<_, _> = "ALB=Hypoalbuminemia CK=CPK AST=Aspartate ALT=Alanine LD=Blood ALP=Alkaline GGT=GGT AMY=Serum Cre=Creatinine UA=Hyperuricemia \
        BG=Hypoglycemia CBG=Hypoglycemia BS=Hypoglycemia TG=Hypertriglyceridemia FTG=Hypertriglyceridemia CTG=Hypertriglyceridemia T-CHO=Cholesterol Na=Hyponatremia \
        K=Hypokalemia Ca=Hypocalcemia T-Bil=Blood WBC=White Hb=Anemia PLT=Platelet PT-INR=INR U-TP=Proteinuria U-P/C=Proteinuria"
        .split_whitespace()
        .map(|pair| pair.split_once('=').unwrap())
        .collect();
    let partly = ["APTT", "U-TP-半定量", "HDL-C", "LDL-C"];
    // Dried blood on filter paper is for screening, and is left out.
    let rows = table("terminology/jp_clins_core_labs.tsv.gz")
        .into_iter()
        .filter(|row| !partly.contains(&&*row["fhir_id"]) && !row["specimen_jlac10"].contains("ろ紙"));
    let codes: BTreeSet<_> = rows
        .flat_map(|row| {
            ["JLAC10", "JLAC11"].map(|system| {
                (row["fhir_id"].clone(), system, row[&system.to_lowercase()].clone(), row["unit"].clone())
            })
        })
        .collect();
    assert!(codes.len() > 2000);
    for (item, system, code, unit) in codes.into_iter().filter(|(_, _, code, _)| code.len() == 17) {
        let code = concept(
            &format!("http://jpfhir.jp/fhir/clins/CodeSystem/{system}/JP_CLINS_ObsLabResult_CoreLabo_CS"),
            &code,
        );
        let value = if item == "U-TP" {
            coded(code).with("valueString", "1+")
        } else {
            coded(code).with("valueQuantity", quantity("3", &unit))
        };
        let rows = grade_by(grader(Version::V5), std::slice::from_ref(&value)).results;
        match expected.get(&*item) {
            Some(term) => assert!(
                rows.iter().any(|row| row.term.as_ref().is_some_and(|own| own.starts_with(term))
                    && !row.reasons.contains(&"unknown-unit")),
                "{item} {value:?} {rows:?}"
            ),
            None => assert_eq!(brief(&rows[0]), "- unmapped-code", "{item} {value:?}"),
        }
    }
}

pub fn nci(version: &str) -> BTreeMap<String, Row> {
    table(&format!("terminology/ctcae_v{}.tsv", version.trim_end_matches("-jcog")))
        .into_iter()
        .map(|row| (row["meddra_code"].clone(), row))
        .collect()
}

fn grades_of(row: &Row) -> Vec<u8> {
    (1..=5).filter(|grade| !["", "-"].contains(&row[&format!("grade{grade}")].trim())).collect()
}

#[test]
#[ignore = "needs the reference data"]
fn every_terms_code_name_class_and_grades_are_ncis() {
    for version in ["4.03", "5.0", "5.0-jcog", "6.0"] {
        let (nci, terms) =
            (nci(version), Folder::new().run(&format!("terms --format ndjson --ctcae {version}")).succeeded().rows());
        assert_eq!((terms.len(), distinct(&terms, "meddra").len()), (nci.len(), nci.len()), "{version}");
        for term in terms {
            let row = &nci[term["meddra"].as_str().unwrap()];
            let grades = grades_of(row).iter().map(u8::to_string).collect::<Vec<_>>().join(" ");
            assert_eq!(
                [&term["term"], &term["class"], &term["grades"]],
                [&row["term"], &row["soc"], &grades],
                "{version}"
            );
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn ncit_codes_are_the_guides_and_snomed_codes_are_well_formed() {
    let ncit: BTreeMap<_, _> = table("terminology/ctcae_v5_ncit.tsv")
        .into_iter()
        .map(|row| (row["ncit_code"].clone(), row["meddra_code"].clone()))
        .collect();
    for file in repository("mappings/ctcae-5.0").read_dir().unwrap().map(|file| file.unwrap().file_name()) {
        for (key, term) in mapping(&format!("ctcae-5.0/{}", file.display()))["term"].as_table().unwrap() {
            let in_guide = term.get("ncit").map(|code| &ncit[code.as_str().unwrap()]);
            assert_eq!(
                in_guide,
                ncit.values().find(|meddra| **meddra == term["meddra"].as_integer().unwrap().to_string()),
                "{key}"
            );
            let snomed = term.get("snomed").and_then(toml::Value::as_array).into_iter().flatten();
            snomed.for_each(|code| assert!(verhoeff(code.as_str().unwrap()), "{key}: {code:?}"));
        }
    }
    assert!(!verhoeff("422587008"));
}

/// Each analyte's or pair's codes under a key of a mapping file.
fn listed(file: &str, table: &str, key: &str) -> Vec<(String, String)> {
    let mut all = Vec::new();
    for (name, entry) in mapping(file)[table].as_table().unwrap() {
        let codes = entry.get(key).and_then(toml::Value::as_array).into_iter().flatten();
        all.extend(codes.map(|code| (name.clone(), code.as_str().unwrap().to_owned())));
    }
    all
}

#[test]
fn every_snomed_code_of_an_analyte_has_its_check_digit() {
    let lookalikes = listed("lookalikes.toml", "analyte", "lookalikes");
    let lookalikes =
        lookalikes.into_iter().filter_map(|(name, code)| Some((name, code.strip_prefix("sct|")?.to_owned())));
    let own = ["snomed", "general_snomed"].into_iter().flat_map(|key| listed("snomed-npu.toml", "analyte", key));
    let all: Vec<_> = own.chain(listed("analytes.toml", "pair", "snomed")).chain(lookalikes).collect();
    assert!(all.len() > 300);
    all.iter().for_each(|(name, code)| assert!(verhoeff(code), "{name}: {code}"));
}

#[test]
#[ignore = "needs the reference data"]
fn the_snomed_and_npu_candidates_name_their_analytes() {
    // A stimulation test, newborn screening, a panel, and values on a scale that is not stated.
    const OTHER_TESTS: [&str; 5] = [" minute ", "Blood spot", "studies", "index", "Corrected"];
    let keys = ["snomed", "general_snomed", "npu"].into_iter();
    let ours: BTreeMap<_, _> =
        keys.flat_map(|key| listed("snomed-npu.toml", "analyte", key)).map(|(analyte, code)| (code, analyte)).collect();
    let candidates = table("terminology/uk_snomed_npu_candidates.tsv");
    assert!(candidates.len() > 100);
    for row in &candidates {
        let is_other = OTHER_TESTS.iter().any(|word| row["display"].contains(word));
        assert_eq!(ours.get(&row["code"]), (!is_other).then_some(&row["analyte"]), "{row:?}");
    }
}

#[test]
#[ignore = "needs the reference data"]
fn a_lookalike_in_loinc_is_the_same_thing_in_another_specimen() {
    let loinc: BTreeMap<_, _> =
        table("terminology/loinc_2.83.tsv.gz").into_iter().map(|row| (row["loinc"].clone(), row)).collect();
    let own = listed("analytes.toml", "analyte", "loinc");
    let lookalikes = listed("lookalikes.toml", "analyte", "lookalikes");
    let lookalikes: Vec<_> =
        lookalikes.iter().filter_map(|(name, code)| Some((name, &loinc[code.strip_prefix("loinc|")?]))).collect();
    assert!(lookalikes.len() > 100);
    for (analyte, other) in lookalikes {
        let mut ours = own.iter().filter(|(name, _)| name == analyte).filter_map(|(_, code)| loinc.get(code));
        assert!(ours.clone().any(|row| row["component"] == other["component"]), "{analyte}: {other:?}");
        assert!(ours.all(|row| row["system"] != other["system"]), "{analyte}: {other:?}");
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_untidy_cases() {
    let cases: Vec<Value> = text("cases/untidy.ndjson").lines().map(|line| line.parse().unwrap()).collect();
    assert!(cases.len() >= 31);
    for case in cases {
        let (field, folder) = (|key: &str| case[key].as_str().unwrap_or_default(), Folder::new());
        let roster = folder.write("roster.csv", format!("patient,start\np,{}\n", field("start")));
        let grader = toxgrade::Grader::builder().ctcae(version(field("ctcae"))).time_zone("UTC").roster(roster);
        let mut rows = grader.build().unwrap().grade(server::list(&case["resources"]).map(Value::to_string)).results;
        rows.retain(|row| row.meddra.as_deref() == Some(field("meddra")));
        let grades: Vec<_> = rows.iter().map(|row| [row.grade, row.ceiling]).collect();
        assert_eq!(json!(grades), json!([[case["grade"], case["ceiling"]]]), "{}: {rows:?}", field("name"));
        assert!(
            field("reason").is_empty() || rows[0].reasons.contains(&field("reason")),
            "{}: {rows:?}",
            field("name")
        );
    }
}

/// SNOMED CT's check digit, in the dihedral group of order 10.
fn verhoeff(code: &str) -> bool {
    let product = |a: usize, b: usize| if a < 5 { (a + b) % 5 + b / 5 * 5 } else { (a + 10 - b) % 5 + (1 - b / 5) * 5 };
    let permuted = |(place, digit): (usize, u8)| {
        (0..place % 8).fold(usize::from(digit - b'0'), |digit, _| [1, 5, 7, 6, 2, 8, 3, 0, 9, 4][digit])
    };
    code.bytes().rev().enumerate().map(permuted).fold(0, product) == 0
}

#[test]
#[ignore = "needs the reference data"]
fn with_ncis_workbook_every_term_takes_each_of_its_grades() {
    for (name, workbook, count) in [("5.0", "CTCAE_v5.0_2017-11-27.xlsx", 837), ("6.0", "ctcae-v6.0.xlsx", 850)] {
        let catalog = reference(&format!("terminology/{workbook}"));
        let (grader, nci) = (grader_with(version(name), |builder, _| builder.catalog(&catalog)).unwrap(), nci(name));
        assert_eq!(nci.len(), count);
        for (meddra, row) in &nci {
            for grade in grades_of(row) {
                let result = row_by(&grader, "", &[coded(concept(MEDDRA, meddra)).with("valueInteger", grade)]);
                assert_eq!((result.term.as_ref(), brief(&result)), (Some(&row["term"]), format!("{grade}/{grade}")));
            }
        }
        assert_eq!(
            brief(&row_by(
                &grader,
                "Atrial fibrillation",
                &[coded(concept(MEDDRA, "10003658")).findings("severity=moderate")]
            )),
            "2/2 from-severity"
        );
        let shown =
            Folder::new().run(&format!("terms anemia --ctcae {name} --catalog {}", catalog.display())).succeeded().out;
        assert!(shown.contains(&nci["10002272"]["grade3"]), "{shown}");
        let other = if name == "5.0" { Version::V6 } else { Version::V5 };
        assert!(
            grader_with(other, |builder, _| builder.catalog(&catalog))
                .unwrap_err()
                .to_string()
                .contains("not a table of CTCAE")
        );
    }
}

#[test]
#[ignore = "needs the reference data"]
fn jcogs_layout_is_read_past_its_sections_repeated_header_and_footnotes() {
    let arguments = format!("--ctcae 5.0-jcog --catalog {}", reference("hospital-tables/c-meddra-terms.txt").display());
    let shown = Folder::new().run(&format!("terms e {arguments}")).succeeded().out
        + &Folder::new().run(&format!("terms a {arguments}")).succeeded().out
        + &Folder::new().run(&format!("terms i {arguments}")).succeeded().out;
    let with_wording: BTreeSet<_> = shown.split("\n\n").filter(|term| term.contains("    catalog ")).collect();
    assert_eq!(with_wording.len(), 28);
    assert!(shown.contains("catalog <LLN -1,500/mm^3") && !shown.contains("<sup>"));
}

#[test]
#[ignore = "needs the reference data"]
fn each_yj_stem_of_the_price_list_has_its_class_its_route_and_its_name() {
    use crate::support::treatment::{Ward, YJ, alt, injected, prescribed};
    let table = std::fs::read_to_string(reference("terminology/yj_anticancer.tsv")).unwrap();
    let stems: Vec<Vec<_>> = table.lines().skip(1).map(|line| line.split('\t').collect()).collect();
    // An ALT of grade 2 alerts after a checkpoint inhibitor, and is no event if it came before an oral drug.
    let of_stem = |stem: &Vec<&str>| {
        let code = format!("{}A1020", stem[0]);
        let given = [injected(10, &code), alt(30, "130")].map(|one| one.of(&format!("given-{}", stem[0])));
        given
            .into_iter()
            .chain([prescribed(10, YJ, &code), alt(9, "130")].map(|one| one.of(&format!("ordered-{}", stem[0]))))
    };
    let ward = Ward::new(&[], &stems.iter().flat_map(of_stem).collect::<Vec<_>>());
    let (alerted, with_event) = (ward.list("--emit alerts", "patient"), ward.list("--emit episodes", "patient"));
    let drugs: toml::Table = std::fs::read_to_string(repository("mappings/drugs.toml")).unwrap().parse().unwrap();
    for stem in &stems {
        assert_eq!(alerted.contains(&format!("Patient/given-{}", stem[0])), stem.get(4) == Some(&"yes"), "{stem:?}");
        assert_eq!(with_event.contains(&format!("Patient/ordered-{}", stem[0])), stem[1] != "内用薬", "{stem:?}");
    }
    for (key, drug) in drugs["drug"].as_table().unwrap() {
        for code in drug.get("yj").into_iter().flat_map(|codes| codes.as_array().unwrap()) {
            let listed = stems.iter().find(|stem| Some(stem[0]) == code.as_str()).unwrap();
            assert!(
                listed[2].starts_with(drug["ja"].as_str().unwrap().trim_end_matches("配合剤")),
                "{key}: {listed:?}"
            );
        }
    }
}
