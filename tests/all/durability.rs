//! Real processes, killed, stalled and starved of disk.

use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::program::{PATIENCE, Process, becomes, free_port, until};
use crate::support::server::*;
use crate::support::*;

const PATIENTS: [&str; 4] = ["a", "b", "c", "d"];
const KILLS: usize = 50;

struct Ward {
    server: Server,
    folder: Folder,
    state: String,
}

impl Ward {
    fn new(server: Server, state: &str) -> Self {
        let folder = Folder::new();
        server.put_patients(&PATIENTS);
        folder.write(
            "roster.csv",
            PATIENTS.iter().fold("patient,start\n".to_owned(), |roster, id| roster + id + ",2026-01-10\n"),
        );
        folder.write("toxgrade.toml", "[grading]\nroster = 'roster.csv'\n[service]\npoll_interval = '300ms'\nupkeep_interval = '2s'\nlease = '2s'\nretry_pause = '200ms'\noverlap = '20s'");
        Self { server, folder, state: state.to_owned() }
    }

    fn arguments(&self, command: &str, state: &str) -> String {
        format!("{command} --fhir {} --config toxgrade.toml --state {state}", self.server.url)
    }

    /// The first replica's port is the one that the server notifies.
    fn serve(&self, ports: &[u16], replica: usize) -> Process {
        let more = format!("--listen 127.0.0.1:{} --public-url http://127.0.0.1:{}", ports[replica], ports[0]);
        self.folder.spawn(&mut self.folder.command(&format!("{} {more}", self.arguments("serve", &self.state))), "log")
    }

    /// Changes results all the while, and kills a replica at a random moment after each change.
    fn run_with_kills(&self, replicas: usize, mut midway: impl FnMut()) {
        let (mut random, ports) = (fastrand::Rng::with_seed(7), Vec::from_iter((0..replicas).map(|_| free_port())));
        let mut running: Vec<_> = (0..replicas).map(|replica| self.serve(&ports, replica)).collect();
        for kill in 0..KILLS {
            let (victim, starts) = (random.usize(..replicas), self.folder.read("log").matches("listening on").count());
            for _ in 0..3 {
                let count = platelets(random.choice(["10", "40", "60", "100", "250", "250"]).unwrap())
                    .of(random.choice(PATIENTS).unwrap());
                self.server.put(
                    &count
                        .id(&format!("r{}", random.u8(..40)))
                        .on(random.u8(11..28))
                        .with("status", if random.u8(..9) == 0 { "entered-in-error" } else { "final" }),
                );
            }
            std::thread::sleep(Duration::from_millis(random.u64(..400)));
            running[victim].stop("KILL");
            if kill == KILLS / 2 {
                midway();
            }
            running[victim] = self.serve(&ports, victim);
            // Most kills wait until it is up, so that they land in its work and not in its start.
            if kill % 5 != 0 {
                until("it is up again", || {
                    (self.folder.read("log").matches("listening on").count() > starts).then_some(())
                });
            }
        }
        self.folder.write("all.json", json!(self.server.all("Observation")).to_string());
        let offline = offline_episodes(
            &self
                .folder
                .run("grade all.json --config toxgrade.toml --emit episodes --format ndjson")
                .succeeded()
                .rows(),
        );
        assert!(offline.len() > 4);
        becomes(|| self.server.episodes(), offline.clone());
        // The server puts a Subscription in error while we are down, so this is asked while we are up.
        becomes(|| self.server.all("Subscription").iter().filter(|one| one["status"] == "active").count(), 1);
        drop(running);

        self.folder.run(&self.arguments("sync", &self.state)).succeeded();
        assert_eq!(self.server.episodes(), offline);
        let before = self.server.versions();
        self.folder.run(&self.arguments("sync", "a-new-store.db")).succeeded();
        assert_eq!(self.server.versions(), before);
    }
}

#[test]
#[ignore = "needs sekmet"]
fn fifty_kills_on_sqlite_lose_nothing_and_double_nothing() {
    Ward::new(Server::sekmet(""), "store.db").run_with_kills(1, || ());
}

#[test]
#[ignore = "needs sekmet and PostgreSQL"]
fn fifty_kills_among_three_replicas_and_a_restart_of_postgres_lose_nothing_and_double_nothing() {
    let mut postgres = Postgres::start();
    Ward::new(Server::sekmet(""), &postgres.url()).run_with_kills(3, || postgres.restart());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_stalled_replica_is_taken_over_and_on_waking_undoes_nothing() {
    let postgres = Postgres::start();
    let (ward, ports) = (Ward::new(Server::sandbox(), &postgres.url()), [free_port(), free_port()]);
    let stalled = ward.serve(&ports, 0);
    ward.server.put(&platelets("60").of("a"));
    // It is stopped as soon as it has graded the result, which is about when it writes.
    let started = std::time::Instant::now();
    while !ward.folder.read("toxgrade.audit.jsonl").contains("\"graded\"") {
        assert!(started.elapsed() < PATIENCE, "it graded nothing");
    }
    stalled.signal("STOP");
    let _other = ward.serve(&ports, 1);
    ward.server.put(&platelets("10").of("a"));
    becomes(|| ward.server.events(), ["4 ongoing"]);
    stalled.signal("CONT");
    ward.folder.run(&ward.arguments("sync", &ward.state)).succeeded();
    becomes(|| ward.server.events(), ["4 ongoing"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn while_postgres_is_down_the_service_is_never_ready() {
    let (postgres, port) = (Postgres::start(), free_port());
    let ward = Ward::new(Server::sandbox(), &postgres.url());
    let _service = ward.serve(&[port], 0);
    // A prober gives up too, and would then take us for hung.
    let prober = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
    let prober: ureq::Agent = prober.timeout_global(Some(Duration::from_secs(4))).build().into();
    let readiness = || Some(prober.get(format!("http://127.0.0.1:{port}/readyz")).call().ok()?.status().as_u16());
    becomes(readiness, Some(200));
    drop(postgres);
    assert_eq!([(); 8].map(|()| readiness()), [Some(503); 8]);
}

/// The store, or else the audit log, lies on a small disk of its own, which is filled and then freed.
fn full_disk(flag: &str, complaint: &str) {
    let (server, folder, port) = (Server::sandbox(), Folder::new(), free_port());
    std::fs::create_dir(folder.path("disk")).unwrap();
    let program = env!("CARGO_BIN_EXE_toxgrade");
    let serve = format!(
        "mount -t tmpfs -o size=8m none disk && exec {program} serve --fhir {} --cohort all --listen 127.0.0.1:{port} --config c.toml {flag}",
        server.url
    );
    // With no Subscription and no polling, only what the listener acknowledged can reach the server.
    folder.write("c.toml", "[service]\nsubscribe = false\npoll_interval = '1h'\nretry_pause = '50ms'\nlease = '2s'");
    let service = folder.spawn(
        Command::new("unshare")
            .args(["-rm", "sh", "-c", &serve])
            .env("TOXGRADE_NOTIFY_SECRET", "s")
            .current_dir(folder.path("")),
        "log",
    );
    until("it has caught up", || folder.read("log").contains("caught up").then_some(()));
    let filler = format!("/proc/{}/cwd/disk/filler", service.0.id());
    assert_eq!(std::fs::write(&filler, vec![0; 9 << 20]).unwrap_err().kind(), std::io::ErrorKind::StorageFull);

    let request = |method, path: &str| {
        http(method, &format!("http://127.0.0.1:{port}/{path}"), &[("authorization", "Bearer s")], &Value::Null)
            .unwrap()
    };
    let mut acknowledged = 0;
    for number in 0..40 {
        server.put(&platelets("10").id(&format!("r{number}")).of(&format!("p{number}")));
        let status = request("PUT", &format!("notify/Observation/r{number}")).0;
        assert!([200, 503].contains(&status));
        acknowledged += usize::from(status == 200);
    }
    assert_eq!(acknowledged == 40, flag.contains("disk/audit"), "{acknowledged} were acknowledged");
    becomes(|| request("GET", "readyz"), (503, json!(complaint)));
    assert!(server.events().len() < 40);
    let log = folder.read("log");
    assert!((log.contains("disk is full") || log.contains("No space left")) && !log.contains("taken over"), "{log}");

    std::fs::remove_file(filler).unwrap();
    becomes(|| (server.events().len(), request("GET", "readyz").0), (acknowledged, 200));
}

#[test]
#[ignore = "needs unshare and mount"]
fn a_full_disk_under_the_store_loses_nothing_that_was_acknowledged() {
    full_disk("--state disk/store.db --audit-log audit.jsonl", "the store cannot be written\n");
}

#[test]
#[ignore = "needs unshare and mount"]
fn a_full_disk_under_the_audit_log_stops_the_writes_and_loses_nothing() {
    full_disk("--audit-log disk/audit.jsonl", "the audit log cannot be written\n");
}
