//! What the manual shows is what the program does.

use toxgrade::Grader;

use crate::support::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(repository(name)).unwrap()
}

#[test]
fn the_table_of_terms_is_current() {
    let generated = Folder::new().run("terms --markdown").succeeded().out;
    assert!(generated == page("docs/terms.md"), "run `toxgrade terms --markdown > docs/terms.md`");
}

#[test]
fn each_example_of_a_symptom_gives_the_result_that_follows_it() {
    let (text, grader) = (page("docs/symptoms.md"), Grader::builder().build().unwrap());
    let examples: Vec<_> = text.split("```json").skip(1).map(|rest| rest.split_once("```").unwrap()).collect();
    assert!(examples.len() >= 10);
    for (json, after) in examples {
        let row = grader.grade([json]).results.remove(0);
        let (term, grade, ceiling) = (row.term.as_ref().unwrap(), row.grade.unwrap(), row.ceiling.unwrap());
        let result = format!("Result: {term}, grade {grade}, ceiling {ceiling}.");
        assert!(after.trim_start().starts_with(&result), "{result} for {json}");
    }
}

#[test]
fn the_commented_config_is_valid_and_so_is_each_key_in_it() {
    let (text, folder) = (page("config/toxgrade.toml"), Folder::new());
    folder.write("shipped.toml", &text);
    folder.run("check --config shipped.toml").succeeded();
    let is_setting = |rest: &&str| rest.starts_with(|first: char| first.is_ascii_lowercase() || first == '[');
    let lines: Vec<_> = text.lines().map(|line| line.strip_prefix('#').filter(is_setting).unwrap_or(line)).collect();
    folder.write("all.toml", lines.join("\n"));
    // The config is read whole before the first of its example files is missed.
    let message = folder.run("terms --config all.toml").message();
    assert!(message.contains("No such file") && !message.contains("all.toml"), "{message}");
}

#[test]
fn every_link_leads_to_a_file() {
    let docs = std::fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let top = ["README.md", "CONTRIBUTING.md"].map(repository);
    for path in docs.chain(top).filter(|path| path.extension().unwrap() == "md") {
        let text = std::fs::read_to_string(&path).unwrap();
        let links = text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap());
        for link in links.filter(|link| !link.is_empty() && !link.starts_with("http")) {
            assert!(path.with_file_name(link).exists(), "{}: {link}", path.display());
        }
    }
}
