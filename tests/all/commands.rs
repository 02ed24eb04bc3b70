//! The commands' contract: what they print, and how they fail.

use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::program::{becomes, finish, free_port, until};
use crate::support::server::{Server, http};
use crate::support::*;

fn with_course(course: &[Observation]) -> Folder {
    let folder = Folder::new();
    folder.write("in.ndjson", course.iter().map(|one| format!("{}\n", one.0)).collect::<String>());
    folder.write("roster.csv", "patient,start,study\np,2026-01-10,trial\n");
    folder
}

fn a_course() -> Folder {
    with_course(&[
        platelets("60").id("a").on(12),
        platelets("200").id("b").on(20),
        lab("4544-3", "40", "%").id("c").on(21),
    ])
}

#[test]
fn the_demo_shows_events_appear_worsen_and_resolve_and_writes_its_report() {
    let folder = Folder::new();
    // The repository has a file of the name that the demo gives its own roster.
    std::fs::create_dir_all(folder.path("fixtures/demo")).unwrap();
    folder.write("fixtures/demo/roster.csv", "patient,start\nsomeone-else,2020-01-01\n");
    let output = folder.run("demo").succeeded();
    assert!(output.err.contains("for this demo and for tests only") && !output.err.contains("WARN"));
    for line in [
        "appears     Platelet count decreased, grade 2",
        "worsens     Platelet count decreased, grade 4",
        "resolved    Diarrhea, grade 3",
        "appears     Neutrophil count decreased, grade 3",
        "retracted   Hyperkalemia",
        "2026-03-02  Dose          given       Pembrolizumab",
        "2026-03-16  Flag          raised      Alanine aminotransferase increased: grade 2",
    ] {
        assert!(output.out.contains(line), "{line}");
    }
    assert!(folder.read("toxgrade-demo.html").contains("line 2, EXAMPLE-PEMBRO"));
    for file in ["toxgrade-demo.html", "toxgrade-demo.audit.jsonl"] {
        assert_eq!(folder.path(file).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    assert!(folder.run("demo --lang ja").succeeded().out.contains("発現  好中球数減少, Grade 3"));
}

#[test]
fn grade_has_the_columns_and_types_of_its_contract() {
    let folder = a_course();
    let output = folder.run("grade in.ndjson --format csv").succeeded();
    let lines: Vec<_> = output.out.lines().collect();
    assert_eq!(lines[0], "patient,observation,time,meddra,term,grade,ceiling,reasons,value,unit,rule");
    assert_eq!(
        lines[1],
        "Patient/p,Observation/a,2026-01-12T08:00:00Z,10035528,Platelet count decreased,2,2,,60,10*9/L,< 75 10*9/L"
    );
    assert!(output.err.contains("3 results of 1 patient: 2 graded, 1 not") && output.err.contains("1  loinc|4544-3"));

    let unmapped = json!({
        "patient": "Patient/p", "observation": "Observation/c", "time": "2026-01-21T08:00:00Z", "meddra": null, "term": null, "grade": null,
        "ceiling": null, "reasons": ["unmapped-code"], "value": null, "unit": null, "rule": "loinc|4544-3",
    });
    let rows = folder.run("grade in.ndjson --format ndjson").succeeded().rows();
    assert_eq!(rows[2], unmapped);
    let library = toxgrade::Grader::builder().build().unwrap().grade([folder.read("in.ndjson")]);
    assert_eq!(json!(library.results), json!(rows));

    let episode = json!({
        "patient": "Patient/p", "meddra": "10035528", "term": "Platelet count decreased", "onset": "2026-01-12T08:00:00Z",
        "end": "2026-01-20T08:00:00Z", "worst_grade": 2, "current_grade": 0, "outcome": "resolved",
    });
    assert_eq!(json!(folder.run("grade . --emit episodes --format ndjson").succeeded().rows()), json!([episode]));
    assert_eq!(json!(library.episodes), json!([episode]));
    assert!(
        folder
            .run("grade in.ndjson --emit episodes --lang ja")
            .succeeded()
            .out
            .contains("10035528  血小板数減少  2026-01-12")
    );
    assert_eq!(
        folder.run("grade in.ndjson --roster roster.csv --emit sdtm").succeeded().out,
        "STUDYID,DOMAIN,USUBJID,AESEQ,AETERM,AELLT,AELLTCD,AECAT,AESOC,AEOUT,AETOXGR,AESTDTC,AEENDTC,AESTDY,AEENDY\n\
         trial,AE,p,1,Platelet count decreased,Platelet count decreased,10035528,CTCAE 5.0,Investigations,RECOVERED/RESOLVED,2,2026-01-12T08:00,2026-01-20T08:00,3,11\n"
    );
}

#[test]
fn a_malformed_line_is_one_row_with_its_file_and_line() {
    let folder = a_course();
    let many: String = (0..3000).map(|number| format!("{}\n", platelets("200").id(&format!("n{number}")).0)).collect();
    folder.write("in.ndjson", format!("{{\"resourceType\":\n{many}{{oops}}\n{}", folder.read("in.ndjson")));
    let rows = folder.run("grade in.ndjson --format ndjson").succeeded().rows();
    let malformed: Vec<_> =
        rows.iter().filter(|row| row["reasons"][0] == "malformed").map(|row| &row["observation"]).collect();
    assert_eq!((malformed, rows.len()), (vec![&json!("in.ndjson:1"), &json!("in.ndjson:3002")], 3005));
}

#[test]
fn what_cannot_work_gives_one_clear_message() {
    let folder = a_course();
    folder.write("bad.toml", "[service]\n\npol_interval = '5s'");
    folder.write("zero.toml", "[service]\npoll_interval = '0s'");
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packed, folder.read("in.ndjson").as_bytes()).unwrap();
    folder.write("cut.gz", &packed.finish().unwrap()[..100]);
    let (server, nobody) = (Server::sandbox(), format!("http://127.0.0.1:{}/fhir", free_port()));
    for (arguments, expected) in [
        ("grade missing.json".to_owned(), "missing.json: No such file"),
        ("grade cut.gz".to_owned(), "cut.gz: "),
        ("grade in.ndjson --roster missing.csv".to_owned(), "missing.csv: No such file"),
        ("grade in.ndjson --time-zone Mars/Olympus".to_owned(), "Mars/Olympus"),
        ("sync --config bad.toml".to_owned(), "bad.toml:3: unknown field `pol_interval`"),
        ("sync --config zero.toml".to_owned(), "`poll_interval` must be a duration above zero"),
        (format!("sync --fhir {nobody} --cohort all"), "cannot reach http://127.0.0.1:"),
        (format!("serve --fhir {nobody} --cohort all"), "Connection refused"),
        (format!("sync --fhir {}", server.url), "no patients are named"),
        (format!("sync --fhir {}/Patient --cohort all", server.url), "404"),
        (format!("sync --fhir {} --cohort all --state in.ndjson", server.url), "in.ndjson: "),
        ("sync --cohort all".to_owned(), "--fhir"),
        ("explain Observation/a".to_owned(), "there is no store"),
        ("terms zebra".to_owned(), "no term of CTCAE 5.0 matches `zebra`"),
    ] {
        let message = folder.run(&arguments).message();
        assert!(message.contains(expected), "{arguments}: {message}");
    }
}

#[test]
fn a_flag_beats_its_variable_which_beats_the_file() {
    let folder = a_course();
    std::fs::create_dir(folder.path("site")).unwrap();
    folder.write("site/toxgrade.toml", "\u{feff}[grading]\r\nctcae = '6.0'\r\nroster = '../roster.csv'\r\n");
    let version = |flag: &str, variable: Option<&str>| {
        let output = finish(
            folder
                .command(&format!("check --config site/toxgrade.toml {flag}"))
                .envs(variable.map(|value| ("TOXGRADE_CTCAE", value))),
            b"",
        )
        .succeeded();
        assert!(output.out.contains("1 patient in the roster"));
        output.out.split([' ', ':']).find(|word| word.contains(".0")).unwrap().to_owned()
    };
    assert_eq!(
        [version("", None), version("", Some("5.0-jcog")), version("--ctcae 5.0", Some("5.0-jcog"))],
        ["6.0", "5.0-jcog", "5.0"]
    );
}

#[test]
fn text_from_the_data_stays_text() {
    let hostile = "=1+1\u{1b}[2J\n{\"event\":\"written\"}\u{2028}\u{202e}";
    let folder = with_course(&[
        platelets("0").without("valueQuantity").with("valueString", hostile).id("a"),
        coded(json!({"text": "x"})).id("b").with("code", concept("@SUM(1)", hostile)),
    ]);
    for arguments in
        ["grade in.ndjson --audit-log audit.jsonl", "grade in.ndjson --format csv", "explain Observation/b in.ndjson"]
    {
        let output = folder.run(arguments).succeeded();
        assert!(!(output.out.clone() + &output.err).contains(['\u{1b}', '\u{202e}']), "{arguments}");
        assert!(!output.out.contains("\n{"), "{arguments}");
    }
    let csv = folder.run("grade in.ndjson --format csv").succeeded().out;
    let cells: Vec<String> =
        csv::Reader::from_reader(csv.as_bytes()).deserialize::<Vec<String>>().flat_map(Result::unwrap).collect();
    assert!(
        cells.iter().any(|cell| cell.starts_with("'@SUM"))
            && !cells.iter().any(|cell| cell.starts_with(['=', '@', '+', '-'])),
        "{cells:?}"
    );
    let log = folder.read("audit.jsonl");
    assert_eq!(
        log.split(['\n', '\u{2028}'])
            .filter(|line| !line.is_empty())
            .map(|line| line.parse::<Value>().unwrap()["event"].clone())
            .collect::<Vec<_>>(),
        ["graded"; 2]
    );
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = a_course();
    for arguments in [
        "grade in.ndjson",
        "grade in.ndjson --format csv",
        "grade in.ndjson --emit fhir",
        "terms",
        "questionnaire",
        "completions bash",
        "check",
        "report in.ndjson --out -",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = folder.command(arguments).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!(
            (output.status.code(), String::from_utf8_lossy(&output.stderr)),
            (Some(0), "".into()),
            "{arguments}"
        );
    }
}

#[test]
fn a_gzip_bomb_is_refused() {
    let (folder, mut packed) = (Folder::new(), flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best()));
    std::io::Write::write_all(&mut packed, &vec![b' '; 4 << 20]).unwrap();
    folder.write("bomb.json.gz", packed.finish().unwrap().repeat(1000));
    assert!(folder.run("grade bomb.json.gz").message().contains("it unpacks to over 400 times its size"));
}

#[test]
fn explain_report_and_forget_work_beside_a_running_service_and_a_second_service_is_refused() {
    let (server, folder, port) = (Server::sandbox(), a_course(), free_port());
    let alt = |value, id, day| lab("1742-6", value, "U/L").range("", "40").id(id).on(day);
    [alt("100", "baseline", 9), alt("320", "later", 15)].iter().for_each(|one| server.put(one));
    let connection = format!("--fhir {} --roster roster.csv", server.url);
    let dry = folder.run(&format!("sync {connection} --dry-run")).succeeded().rows();
    assert_eq!(
        dry.iter().map(|entry| &entry["resource"]["resourceType"]).collect::<Vec<_>>(),
        ["AdverseEvent", "Provenance", "Flag"]
    );
    assert!(server.versions().is_empty());

    let mut service = folder.spawn(
        folder.command(&format!("serve {connection} --listen 127.0.0.1:{port}")).env("TOXGRADE_LOG", "off"),
        "log",
    );
    becomes(|| server.events(), ["2 ongoing"]);
    assert!(folder.run(&format!("sync {connection}")).message().contains("another toxgrade is running on this store"));
    let event = format!("AdverseEvent/{}", server.all("AdverseEvent")[0]["id"].as_str().unwrap());
    for reference in [&event, "Observation/later"] {
        let text = until("it is in the store", || {
            Some(folder.run(&format!("explain {reference}"))).filter(|output| output.ok)
        })
        .out;
        for line in [
            "(CTCAE 5.0): grade 2",
            "ALT 320 U/L",
            "ULN 40 U/L",
            "ALT 100 U/L, 2026-01-09 08:00 (Observation/baseline)",
            "> 3.0 x baseline if baseline high (the cut is 300 U/L)",
        ] {
            assert!(text.contains(line), "{line} in {text}");
        }
    }
    assert!(folder.run("report --out - --lang ja").succeeded().out.contains("アラニンアミノトランスフェラーゼ増加"));
    folder.run("forget p").succeeded();
    assert!(folder.run("explain Observation/later").message().contains("has no Observation/later"));

    assert!(service.stop("TERM").success());
    let events: Vec<_> =
        folder.audit("toxgrade.db.audit.jsonl").iter().map(|line| line["event"].as_str().unwrap().to_owned()).collect();
    assert!(
        folder.read("log").is_empty()
            && ["started", "graded", "written", "forgotten", "stopped"]
                .iter()
                .all(|event| events.iter().any(|own| own == event))
    );
    assert!(http("GET", &format!("http://127.0.0.1:{port}/healthz"), &[], &Value::Null).is_none());
}

#[test]
#[ignore = "needs openssl, curl and node"]
fn it_trusts_a_private_authority_shows_its_certificate_and_serves_tls() {
    let (server, folder) = (Server::sandbox(), a_course());
    let openssl = |arguments: &str| {
        finish(
            Command::new("openssl")
                .args(format!("req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 {arguments}").split(' '))
                .current_dir(folder.path("")),
            b"",
        )
        .succeeded()
    };
    openssl("-subj /CN=authority -keyout ca.key -out ca.pem");
    openssl(
        "-subj /CN=host -keyout host.key -out host.pem -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1",
    );
    folder.write("identity.pem", folder.read("host.pem") + &folder.read("host.key"));

    // A proxy that insists on a client certificate, before the sandbox.
    let (front, back, port) = (free_port(), server.url.split([':', '/']).nth(4).unwrap(), free_port());
    let proxy = format!(
        "const read = require('fs').readFileSync, quiet = () => {{}};
         require('tls').createServer({{key: read('host.key'), cert: read('host.pem'), ca: read('ca.pem'), requestCert: true}}, (client) =>
           client.on('error', quiet).pipe(require('net').connect({back}, '127.0.0.1').on('error', quiet)).pipe(client)).listen({front}, '127.0.0.1');"
    );
    let _proxy = folder.spawn(Command::new("node").args(["-e", &proxy]).current_dir(folder.path("")), "log");
    until("the proxy is up", || std::net::TcpStream::connect(("127.0.0.1", front)).ok());
    let arguments = format!(
        "serve --fhir https://127.0.0.1:{front}/fhir --roster roster.csv --config toxgrade.toml --listen 127.0.0.1:{port}"
    );
    for settings in ["identity_file = 'identity.pem'", "ca_file = 'ca.pem'"] {
        folder.write("toxgrade.toml", format!("[fhir]\n{settings}"));
        assert!(folder.run(&arguments).message().contains("cannot reach"));
    }
    folder.write("toxgrade.toml", "[fhir]\nca_file = 'ca.pem'\nidentity_file = 'identity.pem'\n[service]\ntls_certificate_file = 'host.pem'\ntls_key_file = 'host.key'");
    server.put(&platelets("60"));
    let _service = folder.spawn(&mut folder.command(&arguments), "log");
    becomes(|| server.events(), ["2 ongoing"]);
    let ready = finish(
        Command::new("curl")
            .args(["--noproxy", "*", "--cacert", "ca.pem", &format!("https://127.0.0.1:{port}/readyz")])
            .current_dir(folder.path("")),
        b"",
    );
    assert_eq!(ready.out, "ready\n");
}

#[test]
fn a_flag_that_grade_writes_can_be_explained_from_the_same_files() {
    let folder = Folder::new();
    folder.write("one.json", platelets("20").0.to_string());
    let bundle = folder.run("grade one.json --emit fhir").succeeded().rows().remove(0);
    let mut urls =
        crate::support::server::list(&bundle["entry"]).map(|entry| entry["request"]["url"].as_str().unwrap());
    let flag = urls.find(|url| url.starts_with("Flag/")).unwrap();
    assert!(folder.run(&format!("explain {flag} one.json")).succeeded().out.contains("grade 4"));
}

#[test]
fn check_takes_days_and_refuses_a_listener_or_a_scale_that_cannot_work() {
    let folder = Folder::new();
    let check = |config: &str| {
        folder.write("config.toml", config);
        folder.run("check --config config.toml")
    };
    check("[alerts]\nmax_age = '3d'").succeeded();
    assert!(check("[alerts]\nmax_age = '3 months'").message().contains("expected a duration"));
    assert!(check("[service]\ntls_key_file = 'key.pem'").out.contains("FAIL  TLS needs both"));
    assert!(check("[service]\npublic_url = 'http://toxgrade.example.org'").out.contains("unencrypted"));
    let japan = format!("check --config {} --ctcae 6.0", repository("config/japan/toxgrade.toml").display());
    assert!(folder.run(&japan).message().contains("its grades would not be used"));
}

#[test]
fn json_in_shift_jis_keeps_its_units_and_a_slip_in_a_type_is_reported() {
    let folder = Folder::new();
    let count = lab("777-3", "4.2", "万/μL");
    folder.write("sjis.json", encoding_rs::SHIFT_JIS.encode(&count.0.to_string()).0);
    assert_eq!(folder.run("grade sjis.json --format ndjson").succeeded().rows()[0]["grade"], 3);
    for kind in ["observation", "Observations", "Observation.", "Ｏｂｓｅｒｖａｔｉｏｎ", "BUNDLE", ""] {
        folder.write("slip.json", count.clone().with("resourceType", kind).0.to_string());
        assert_eq!(folder.run("grade slip.json --format ndjson").succeeded().rows()[0]["reasons"][0], "malformed");
    }
}

#[test]
fn the_summary_of_a_run_is_in_the_sites_language() {
    let folder = Folder::new();
    folder.write("in.json", json!([platelets("20").0, coded(json!({"text": "?"})).id("other").0]).to_string());
    let summary = folder.run("grade in.json --lang ja").succeeded().err;
    assert!(summary.starts_with("患者 1名、結果 2件: 判定 1件、判定なし 1件\n"), "{summary}");
    assert!(summary.contains("unmapped-code: このコードを使う") && summary.contains("治療開始日が不明"), "{summary}");
}
