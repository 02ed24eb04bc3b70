//! The audit log's chain of hashes.

use std::io::Write;

use sha2::{Digest, Sha256};

use crate::support::*;

const OLD_LINE: &str =
    r#"{"timestamp":"2026-01-19T08:12:36.138212Z","target":"audit","format":1,"event":"stopped","correlation":"c"}"#;

/// Each call is a new process, and adds three lines.
fn write_lines(folder: &Folder) {
    let results = [12, 13, 14].map(|day| platelets("42").id(&format!("r{day}")).on(day).0.to_string());
    folder.write("results.ndjson", results.join("\n"));
    folder.run("grade results.ndjson --audit-log log").succeeded();
}

/// With the hash that the manual describes.
fn sealed_again(line: &str) -> String {
    let text = line.rsplit_once(r#","hash":"#).unwrap().0;
    format!(r#"{text},"hash":"{}"}}"#, hex::encode(Sha256::digest(text)))
}

#[test]
fn verify_names_the_first_line_that_was_changed_removed_or_put_in() {
    let (folder, other) = (Folder::new(), Folder::new());
    [&folder, &folder, &other].into_iter().for_each(write_lines);
    assert!(folder.run("audit verify log").succeeded().out.contains("whole from its line 1 to 6"));
    let whole: Vec<String> = folder.read("log").lines().map(str::to_owned).collect();
    let lowered = |at: usize| whole[at].replace(r#""grade":3"#, r#""grade":1"#);
    let stranger = other.read("log").lines().next().unwrap().to_owned();
    for (range, new, expected) in [
        (2..3, vec![lowered(2)], "log:3: this line was changed"),
        (2..3, vec![sealed_again(&lowered(2))], "log:4: the line before this one was changed"),
        (5..6, vec![sealed_again(&lowered(5))], "log:6: this line was changed"),
        (2..3, vec![whole[2][..80].to_owned()], "log:3: this line is not whole"),
        (5..6, vec![whole[5].replace("\"}", "\",}")], "log:6: this line was changed"),
        (2..3, vec![], "log:3: the line before this one was removed"),
        (1..4, vec![], "log:2: 3 lines before this one were removed"),
        (0..1, vec![], "log:1: lines before this one were removed"),
        (4..6, vec![], "log:5: lines were removed from here to the end"),
        (0..6, vec![OLD_LINE.to_owned()], "log:2: lines were removed from here to the end"),
        (3..3, vec![whole[1].clone()], "log:4: this line is a repeat"),
        (3..3, vec![OLD_LINE.to_owned()], "log:4: this line is in no chain"),
        (0..0, vec![OLD_LINE.to_owned()], "log:1: this line was put in"),
        (3..3, vec![stranger], "log:4: this line is of another chain"),
    ] {
        let mut lines = whole.clone();
        lines.splice(range, new);
        folder.write("log", lines.join("\n") + "\n");
        let message = folder.run("audit verify log").message();
        assert!(message.contains(expected), "{message} is not {expected}");
    }
}

#[test]
fn a_chain_goes_on_from_an_old_log_through_rotation_a_torn_line_and_a_lost_head() {
    let folder = Folder::new();
    folder.write("log", format!("{OLD_LINE}\n"));
    assert!(folder.run("audit verify log").succeeded().out.contains("1 line without a chain"));
    write_lines(&folder);
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(folder.read("log").as_bytes()).unwrap();
    folder.write("log.2.gz", packed.finish().unwrap());
    std::fs::remove_file(folder.path("log")).unwrap();
    write_lines(&folder);
    std::fs::rename(folder.path("log"), folder.path("log.1")).unwrap();
    write_lines(&folder);
    folder.write("log", folder.read("log") + &OLD_LINE[..50]);
    write_lines(&folder);
    std::fs::remove_file(folder.path(".log.head")).unwrap();
    write_lines(&folder);

    let out = folder.run("audit verify log log.1 log.2.gz").succeeded().out;
    assert!(out.contains("whole from its line 1 to 15") && out.contains("log:4 was cut short"), "{out}");
    assert!(folder.run("audit verify log").succeeded().out.contains("a file that was not given"));
    assert!(folder.run("audit verify log log.2.gz").message().contains("log:1: 3 lines before this one were removed"));
}

#[test]
fn processes_that_share_a_log_share_its_chain() {
    let folder = Folder::new();
    let results: Vec<_> = (0..300).map(|number| platelets("42").id(&format!("r{number}")).0.to_string()).collect();
    folder.write("results.ndjson", results.join("\n"));
    std::thread::scope(|scope| {
        (0..3).for_each(|_| drop(scope.spawn(|| folder.run("grade results.ndjson --audit-log log").succeeded())));
    });
    assert!(folder.run("audit verify log").succeeded().out.contains("whole from its line 1 to 900"));
}

#[test]
fn a_log_that_was_emptied_or_removed_after_a_rotation_is_told_of() {
    let folder = Folder::new();
    write_lines(&folder);
    std::fs::rename(folder.path("log"), folder.path("log.1")).unwrap();
    folder.write("log", "");
    assert!(!folder.run("audit verify log log.1").succeeded().out.contains("note"));
    write_lines(&folder);
    folder.write("log", "");
    assert!(folder.run("audit verify log log.1").message().contains("log: its lines were removed"));
    std::fs::remove_file(folder.path("log")).unwrap();
    assert!(folder.run("audit verify log.1").succeeded().out.contains("it goes on to line 6"));
}
