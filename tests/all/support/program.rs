//! Runs the `toxgrade` program and other processes.

use std::io::Write;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::Folder;

/// It only ends a test that would hang.
pub const PATIENCE: Duration = Duration::from_secs(if option_env!("CI").is_some() { 180 } else { 40 });

pub struct Output {
    pub ok: bool,
    pub out: String,
    pub err: String,
}

impl Output {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert!(self.ok, "it failed:\n{}\n{}", self.out, self.err);
        self
    }

    /// The one message with which it failed.
    #[track_caller]
    pub fn message(self) -> String {
        assert!(!self.ok, "it succeeded:\n{}", self.out);
        assert_eq!(self.err.lines().count(), 1, "{}", self.err);
        self.err
    }

    pub fn rows(&self) -> Vec<Value> {
        self.out.lines().map(|line| line.parse().unwrap()).collect()
    }
}

pub fn finish(command: &mut Command, input: &[u8]) -> Output {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_vec());
    let feeder = std::thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    drop(feeder.join());
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Output { ok: output.status.success(), out: text(&output.stdout), err: text(&output.stderr) }
}

impl Folder {
    /// The program in this folder. The arguments are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_toxgrade"));
        command.args(arguments.split_whitespace()).current_dir(self.path("")).env("TZ", "UTC");
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        finish(&mut self.command(arguments), b"")
    }

    /// Starts a process whose output is added to a file of this folder.
    pub fn spawn(&self, command: &mut Command, log: &str) -> Process {
        let log = std::fs::File::options().create(true).append(true).open(self.path(log)).unwrap();
        Process(command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap())
    }

    /// The audit log's lines, less any that a full disk or a kill cut short.
    pub fn audit(&self, name: &str) -> Vec<Value> {
        self.read(name).lines().filter_map(|line| line.parse().ok()).collect()
    }
}

/// It is ended when it is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("bash").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap().success()
        );
    }

    pub fn stop(&mut self, signal: &str) -> ExitStatus {
        self.signal(signal);
        until("the process ends", || self.0.try_wait().unwrap())
    }
}

/// A failing test shows what its processes said.
impl Drop for Folder {
    #[expect(clippy::print_stderr)]
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.read("log"));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

/// Waits for something that must come.
#[track_caller]
pub fn until<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Waits until something has the value expected, and shows the last one otherwise.
#[track_caller]
pub fn becomes<T: PartialEq<U> + std::fmt::Debug, U: std::fmt::Debug>(mut value: impl FnMut() -> T, expected: U) {
    let started = Instant::now();
    while value() != expected && started.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_millis(50));
    }
    assert_eq!(value(), expected);
}

/// One that stays free until its server starts: no other test is given it, and the system hands out only higher ones.
pub fn free_port() -> u16 {
    const PORTS: std::ops::Range<u32> = 20_000..32_000;
    static GIVEN: AtomicU32 = AtomicU32::new(0);
    // Two runs on one machine start far apart.
    let first = std::process::id().wrapping_mul(997) % PORTS.len() as u32;
    let next = |_| (PORTS.start + (first + GIVEN.fetch_add(1, Ordering::Relaxed)) % PORTS.len() as u32) as u16;
    PORTS.map(next).find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// Where `.ci/install` has put a tool, after installing it if need be.
pub fn tool(steps: &[&str], path: &str) -> std::path::PathBuf {
    let install =
        |arguments: &[&str]| finish(Command::new(super::repository(".ci/install")).args(arguments), b"").succeeded();
    install(steps);
    std::path::Path::new(install(&["where"]).out.trim()).join(path)
}

/// Runs a script that works these files in Chromium.
pub fn in_browser(script: &str, files: &[std::path::PathBuf]) {
    let modules = tool(&["system", "node"], "node/node_modules");
    finish(Command::new("node").arg(super::repository(script)).args(files).env("NODE_PATH", modules), b"").succeeded();
}

/// Uses a link to the review screen. Returns the screen's URL, and the cookie of that sign-in.
pub fn signed_in(link: &str) -> (String, String) {
    let agent: ureq::Agent = ureq::Agent::config_builder().max_redirects(0).proxy(None).build().into();
    let answer = agent.get(link).call().unwrap();
    let cookie = answer.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
    (link.split("/link/").next().unwrap().to_owned(), cookie.to_owned())
}
