//! The walk-throughs, followed from their own Markdown.
//!
//! Each `sh` block is run by bash, and a `text` block after it is what its last command prints, with `...` for
//! anything. In a step in the browser, the words in bold are what the reader sees and presses, in that order.

use std::collections::VecDeque;
use std::os::unix::fs::symlink;
use std::process::Command;

use serde_json::Value;

use crate::support::program::{Process, finish, free_port, until};
use crate::support::server::{Server, http};
use crate::support::{Folder, lab, repository};

/// The sandbox's URL and the service's address, as the pages give them.
const SANDBOX: &str = "http://127.0.0.1:40123/fhir";
const LISTENER: &str = "127.0.0.1:8780";
/// Where the Japanese guide's walk-through ends.
const OWN_SITE: &str = "\n## 自施設で使う\n";

#[test]
fn a_pharmacist_gets_from_excel_to_a_report_and_through_a_morning() {
    pharmacist(&mut Terminal::new(), &page("docs/pharmacist.md"));
}

#[test]
fn so_does_one_in_japanese_who_then_sets_up_a_site() {
    let (page, mut terminal) = (page("docs/ja.md"), Terminal::new());
    pharmacist(&mut terminal, &page);

    let server = Server::sandbox();
    server.put_patients(&["demo-jlac10"]);
    server.put(&lab("777-3", "20", "10*9/L").of("demo-jlac10").id("ID"));
    terminal.hospital = Some(server.url.clone());
    terminal.follow(page.split_once(OWN_SITE).unwrap().1);
    assert!(terminal.folder.read("toxgrade-sheet.html").contains("治療経過のお知らせ"));
    assert!(terminal.folder.read("toxgrade-report.html").contains("血小板数減少"));
}

#[test]
fn an_engineer_gets_from_a_base_url_to_an_alert() {
    let (page, mut terminal) = (page("docs/engineer.md"), Terminal::new());
    terminal.follow(&page);
    let audit = terminal.folder.audit("toxgrade-pilot/toxgrade.db.audit.jsonl");
    let alerts: Vec<_> = audit.iter().filter(|line| line["event"] == "alert").collect();
    assert_eq!(alerts.iter().map(|line| &line["alert"]["observation"]).collect::<Vec<_>>(), ["Observation/plt-3"]);
}

fn pharmacist(terminal: &mut Terminal, page: &str) {
    terminal.follow(page.split_once(OWN_SITE).map_or(page, |(practice, _)| practice));
    let report = words_of(&terminal.folder.read("toxgrade-practice/report.html"));
    for words in bold(step(page, 5)) {
        assert!(report.contains(&words), "the report does not say `{words}`");
    }

    let mut browser = Browser::sign_in(terminal.printed.lines().last().unwrap());
    let (ann, taro) = ("/patients/demo-chemo", "/patients/demo-jlac10");
    browser.step(step(page, 6), |_| {});
    browser.step(step(page, 7), |browser| {
        browser.press(&format!("{ann}/acknowledge"), "", &[("comment", "Told her oncologist")]);
        assert!(browser.html.contains("Told her oncologist"));
    });
    browser.step(step(page, 8), |browser| browser.press(&format!("{ann}/answer"), "symptomatic", &[]));
    browser.wait_until("the question goes", |html| !html.contains(&format!("{ann}/answer")));
    browser.step(step(page, 9), |browser| {
        browser.click(taro);
        browser.press("value=\"Observation/demo-jlac10-k-43\"", "", &[("reason", "Hemolyzed")]);
    });
    browser
        .wait_until("the potassium's Flag goes", |html| !between(html, "id=\"flags\"", "</section>").contains("6.4 "));
    browser.step(step(page, 10), |browser| {
        browser.click("href=\"/review\"");
        browser.click(ann);
        browser.click("/symptoms");
        browser.press("id=\"symptoms\"", "primary", &[("grade:diarrhea", "1")]);
    });
    browser.step(step(page, 11), |browser| {
        browser.click("/events/");
        let drug = format!("drug:{}", between(&browser.html, "name=\"drug:", "\""));
        let choices = [("verdict", "confirm"), (&drug, "probable"), ("serious", "no"), ("action", "drug-interrupted")];
        browser.press("class=\"judgement\"", "", &choices);
    });
    browser.step(step(page, 12), |browser| browser.click("/sheet"));
}

fn page(name: &str) -> String {
    std::fs::read_to_string(repository(name)).unwrap()
}

#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let rest = text.split_once(start).unwrap_or_else(|| panic!("no `{start}` in {text}")).1;
    rest.split_once(end).map_or(rest, |(inside, _)| inside)
}

fn step(page: &str, number: u8) -> &str {
    between(page, &format!("\n### {number}. "), "\n##")
}

fn bold(text: &str) -> VecDeque<String> {
    let words: VecDeque<_> = text.split("**").skip(1).step_by(2).map(str::to_owned).collect();
    assert!(!words.is_empty(), "nothing is in bold in {text}");
    words
}

/// Whether this is the text shown, where `...` stands for anything.
fn matches(shown: &str, text: &str) -> bool {
    let Some((first, rest)) = shown.split_once("...") else { return shown == text };
    let (middle, last) = rest.rsplit_once("...").unwrap_or(("", rest));
    let inside = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
    inside.and_then(|text| middle.split("...").try_fold(text, |text, part| Some(text.split_once(part)?.1))).is_some()
}

/// The reader's terminals, in a folder that stands for a clone. A command that stays up keeps its terminal, and the
/// next command is typed in a new one.
struct Terminal {
    running: Vec<Process>,
    folder: Folder,
    /// The `cd` and `export` lines that were typed in this terminal.
    setting: String,
    sandbox: String,
    listener: String,
    /// The server whose URL the reader has put in the settings.
    hospital: Option<String>,
    /// By the last command.
    printed: String,
}

impl Terminal {
    fn new() -> Self {
        let folder = Folder::new();
        std::fs::create_dir(folder.path("bin")).unwrap();
        ["fixtures", "config"].iter().for_each(|name| symlink(repository(name), folder.path(name)).unwrap());
        Self {
            running: Vec::new(),
            folder,
            setting: String::new(),
            sandbox: SANDBOX.to_owned(),
            listener: format!("127.0.0.1:{}", free_port()),
            hospital: None,
            printed: String::new(),
        }
    }

    fn follow(&mut self, text: &str) {
        let mut blocks = text.split("```").skip(1).step_by(2).peekable();
        while let Some(block) = blocks.next() {
            assert!(!block.starts_with("text\n"), "no command prints {block}");
            let Some(script) = block.strip_prefix("sh\n") else { continue };
            let shown = blocks.next_if(|block| block.starts_with("text\n")).map(|block| block["text\n".len()..].trim());
            let mut commands = commands(script);
            let last = commands.pop().unwrap();
            commands.iter().for_each(|command| self.enter(command, None));
            self.enter(&last, shown);
        }
    }

    fn enter(&mut self, command: &str, shown: Option<&str>) {
        let command = command.replace(SANDBOX, &self.sandbox).replace(LISTENER, &self.listener);
        match command.split_whitespace().collect::<Vec<_>>()[..] {
            // `.ci/run` tries the real thing.
            ["cargo", "install", "--locked", "--path", "."] => {
                symlink(env!("CARGO_BIN_EXE_toxgrade"), self.folder.path("bin/toxgrade")).unwrap();
            }
            ["cd" | "export", ..] => self.setting += &format!("{command}\n"),
            ["toxgrade", "sandbox"] => {
                self.leave_running(&command, &[shown.unwrap().replace("40123", "...")]);
                self.sandbox = self.printed.trim().to_owned();
            }
            ["toxgrade", "serve", ..] => {
                // Its parts log in any order.
                self.leave_running(&command, &Vec::from_iter(shown.unwrap().lines().map(|line| format!("{line}..."))));
            }
            ["toxgrade", "demo", "--review", ..] => self.leave_running(&command, &[shown.unwrap().to_owned()]),
            // These only look, and a reader is slower than the service.
            ["grep", ..] | ["curl", "-sS", _] => {
                until(&format!("`{command}` prints {shown:?}"), || self.run(&command, shown).then_some(()));
            }
            _ => assert!(self.run(&command, shown), "`{command}` failed, or did not print {shown:?}"),
        }
    }

    fn bash(&self, script: &str) -> Command {
        let mut bash = Command::new("bash");
        bash.args(["-euc", &format!("exec 2>&1\n{}{script}", self.setting)]).current_dir(self.folder.path(""));
        bash.env("PATH", format!("{}:{}", self.folder.path("bin").display(), std::env::var("PATH").unwrap()));
        bash.env("TZ", "UTC").env("TOXGRADE_LISTEN", &self.listener);
        bash.envs(self.hospital.iter().map(|url| ("TOXGRADE_FHIR", url)));
        bash
    }

    /// Keeps what was printed, in the log that a failure shows, and holds it against the page.
    fn shows(&mut self, printed: &str, shown: Option<&str>) -> bool {
        self.folder.write("log", printed);
        printed.clone_into(&mut self.printed);
        let as_on_the_page = self.printed.replace(&self.sandbox, SANDBOX).replace(&self.listener, LISTENER);
        shown.is_none_or(|shown| matches(shown, as_on_the_page.trim()))
    }

    fn run(&mut self, command: &str, shown: Option<&str>) -> bool {
        let (ok, printed) = match command.strip_prefix("curl -sS ") {
            Some(arguments) => self.curl(arguments),
            None => {
                let output = finish(&mut self.bash(command), b"");
                (output.ok, output.out)
            }
        };
        self.shows(&printed, shown) && ok
    }

    fn leave_running(&mut self, command: &str, shown: &[String]) {
        let log = format!("terminal-{}", self.running.len());
        let mut process = self.folder.spawn(&mut self.bash(&format!("exec {command}")), &log);
        until(&format!("`{command}` prints {shown:?}"), || {
            let (has_ended, printed) = (process.0.try_wait().unwrap().is_some(), self.folder.read(&log));
            assert!(!has_ended, "`{command}` ended: {printed}");
            (printed.ends_with('\n') && shown.iter().all(|shown| self.shows(&printed, Some(shown)))).then_some(())
        });
        self.running.push(process);
        self.setting.clear();
    }

    /// Stands in for curl, which need not be installed, with the arguments that bash would give it.
    fn curl(&self, arguments: &str) -> (bool, String) {
        let expanded = finish(&mut self.bash(&format!("printf '%s\\0' {arguments}")), b"").succeeded().out;
        const JSON: &str = "Content-Type: application/fhir+json";
        let (method, url, body) = match expanded.split_terminator('\0').collect::<Vec<_>>()[..] {
            [url] => ("GET", url, "null"),
            [url, "-H", JSON, "-d", body] => ("POST", url, body),
            ["-X", method, url, "-H", JSON, "-d", body] => (method, url, body),
            _ => panic!("the stand-in for curl does not take {arguments}"),
        };
        let body = match body.strip_prefix('@') {
            Some(file) => finish(&mut self.bash(&format!("cat {file}")), b"").succeeded().out,
            None => body.to_owned(),
        };
        match http(method, url, &[], &body.parse().unwrap()).unwrap() {
            (status, Value::String(text)) => (status < 300, text),
            (status, json) => (status < 300, json.to_string()),
        }
    }
}

/// A command goes on past a backslash, and while a quotation is open.
fn commands(script: &str) -> Vec<String> {
    let mut commands = Vec::<String>::new();
    for line in script.lines() {
        match commands.last_mut().filter(|last| last.ends_with('\\') || last.matches('\'').count() % 2 == 1) {
            Some(last) => *last += &format!("\n{line}"),
            None => commands.push(line.to_owned()),
        }
    }
    commands
}

/// Each element of this name, from its attributes to its end.
fn elements<'a>(html: &'a str, name: &str) -> Vec<&'a str> {
    let (start, end) = (format!("<{name}"), if name == "input" { ">".to_owned() } else { format!("</{name}>") });
    let rests = html.split(&start).skip(1).filter(|rest| rest.starts_with([' ', '>']));
    rests.map(|rest| rest.split(&end).next().unwrap()).collect()
}

fn unescaped(text: &str) -> String {
    let entities = [("&#x2f;", "/"), ("&#x27;", "'"), ("&quot;", "\""), ("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];
    entities.iter().fold(text.to_owned(), |text, (entity, plain)| text.replace(entity, plain))
}

fn attribute(element: &str, name: &str) -> Option<String> {
    Some(unescaped(element.split('>').next()?.split_once(&format!(" {name}=\""))?.1.split('"').next()?))
}

/// Each run of text between two tags, and each field's hint.
fn words_of(html: &str) -> Vec<String> {
    let texts = html.split('<').filter_map(|tag| Some(unescaped(tag.split_once('>')?.1)));
    let hints = elements(html, "input").into_iter().filter_map(|input| attribute(input, "placeholder"));
    let words = texts.chain(hints).map(|text| text.trim_start_matches(['✓', ':']).trim().to_owned());
    words.filter(|text| !text.is_empty()).collect()
}

/// The review screen without its script. The test finds a link or a button by its markup, which is the same in each
/// language, and the page must name it by its label.
struct Browser {
    agent: ureq::Agent,
    cookie: String,
    url: url::Url,
    html: String,
    /// The step's words in bold that the reader has not come to yet.
    ahead: VecDeque<String>,
}

impl Browser {
    fn sign_in(link: &str) -> Self {
        let (url, cookie) = crate::support::program::signed_in(link);
        let config = ureq::Agent::config_builder().max_redirects(0).http_status_as_error(false).proxy(None);
        let (agent, url) = (config.build().into(), url.parse().unwrap());
        let mut browser = Self { agent, cookie, url, html: String::new(), ahead: VecDeque::new() };
        browser.open("");
        browser
    }

    fn open(&mut self, address: &str) {
        self.url = self.url.join(address).unwrap();
        let mut answer = self.agent.get(self.url.as_str()).header("cookie", &self.cookie).call().unwrap();
        self.html = answer.body_mut().read_to_string().unwrap().replace("&#x2f;", "/");
        assert_eq!(answer.status(), 200, "{}", self.url);
    }

    /// Loads the page again meanwhile, as its script would.
    #[track_caller]
    fn wait_until(&mut self, what: &str, holds: impl Fn(&str) -> bool) {
        until(what, || {
            if !holds(&self.html) {
                self.open("");
            }
            holds(&self.html).then_some(())
        });
    }

    fn see(&mut self, words: &String) {
        self.wait_until(&format!("the screen says `{words}`"), |html| words_of(html).contains(words));
    }

    fn step(&mut self, text: &str, act: impl FnOnce(&mut Self)) {
        self.ahead = bold(text);
        act(self);
        std::mem::take(&mut self.ahead).iter().for_each(|words| self.see(words));
    }

    /// Reads on to where the page names this link or button.
    fn come_to(&mut self, element: &str) {
        let label = words_of(element);
        loop {
            let words = self.ahead.pop_front().unwrap_or_else(|| panic!("the page does not say to press {label:?}"));
            if label.contains(&words) {
                return;
            }
            self.see(&words);
        }
    }

    /// Follows the last link that has this markup.
    fn click(&mut self, markup: &str) {
        let html = self.html.clone();
        let link = elements(&html, "a").into_iter().rfind(|link| link.contains(markup)).expect(markup);
        self.come_to(link);
        self.open(&attribute(link, "href").unwrap());
    }

    /// Sends the form that has one piece of markup, by its button that has the other.
    fn press(&mut self, form: &str, button: &str, entered: &[(&str, &str)]) {
        let html = self.html.clone();
        let form = elements(&html, "form").into_iter().rfind(|one| one.contains(form)).expect(form);
        let button = elements(form, "button").into_iter().find(|one| one.contains(button)).expect(button);
        self.come_to(button);
        let hidden = elements(form, "input").into_iter().filter(|input| input.contains("type=\"hidden\""));
        let field = |element| attribute(element, "name").zip(attribute(element, "value"));
        let mut fields: Vec<_> = hidden.chain([button]).filter_map(field).collect();
        for (name, value) in entered {
            assert!(form.contains(&format!(" name=\"{name}\"")), "the form has no `{name}`");
            fields.push((name.to_string(), value.to_string()));
        }
        let action = self.url.join(&attribute(form, "action").unwrap()).unwrap();
        let mut answer = self.agent.post(action.as_str()).header("cookie", &self.cookie).send_form(fields).unwrap();
        assert_eq!(answer.status(), 303, "{:?}", words_of(&answer.body_mut().read_to_string().unwrap()));
        self.open(answer.headers()["location"].to_str().unwrap());
    }
}
