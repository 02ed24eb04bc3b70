//! One suite for both databases. PostgreSQL's is named by `TOXGRADE_TEST_POSTGRES`.

use std::time::Duration;

use serde_json::json;

use super::*;
use crate::intake::Revision;
use crate::resources::Held;

const LONG: Duration = Duration::from_secs(3600);
const PATIENTS: Lane = Lane { kind: Kind::Patient, background: false };
const POLLED: Arrival = Arrival { correlation: "c", everyone: false, loading: Loading::Nobody, way: Way::Listed };

macro_rules! on_both {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[tokio::test]
            async fn $test() {
                let folder = tempfile::tempdir().unwrap();
                super::$test(super::Location::File(folder.path().join("a store #1?.db"))).await;
            })*
        }
        mod postgres {
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn $test() {
                super::$test(super::new_schema().await).await;
            })*
        }
    };
}

on_both!(
    only_news_is_stored_and_makes_its_patients_due,
    a_stale_page_does_not_revive_what_was_deleted,
    an_older_version_wins_only_by_a_read_that_nothing_overtook,
    a_job_has_one_holder_and_a_request_while_it_runs_is_kept,
    a_stalled_holder_is_overtaken_and_can_store_nothing,
    a_failing_job_waits_and_holds_up_no_other,
    a_write_is_in_doubt_until_it_is_settled,
    a_reading_that_a_live_result_went_ahead_of_is_still_waited_for,
    a_history_that_is_read_again_puts_our_copies_in_doubt_in_the_same_step,
    a_merged_record_is_monitored_for_as_long_as_the_merge_stands,
    an_excerpt_lasts_until_what_it_fixed_or_left_out_changes,
    what_lies_ahead_of_a_clock_that_went_back_comes_due,
    a_trouble_is_new_once_and_one_replica_tells_of_it,
    a_pass_lasts_while_it_is_used_and_a_link_is_taken_once,
    the_worklist_has_each_person_once_and_counts_those_not_yet_graded,
    a_persons_edit_puts_the_patient_in_doubt_and_to_work,
    a_forgotten_patient_leaves_nothing,
    a_newer_store_is_refused_untouched,
    the_store_of_each_format_opens_whole,
);

async fn raw(location: &Location) -> Connection {
    let database = match location {
        Location::Postgres(url) => Database::postgres(url).await,
        Location::File(path) => {
            drop(std::fs::File::create_new(path));
            sql::Sqlite::open(Some(path), sql::Mode::ReadWrite).await.map(Database::Sqlite)
        }
        Location::Memory => unreachable!(),
    };
    database.unwrap().connect().await.unwrap()
}

async fn new_schema() -> Location {
    let (mut url, schema) = (
        std::env::var("TOXGRADE_TEST_POSTGRES").unwrap().parse::<url::Url>().unwrap(),
        format!("s{}", uuid::Uuid::new_v4().simple()),
    );
    raw(&Location::Postgres(url.clone())).await.run_script(&format!("CREATE SCHEMA {schema}")).await.unwrap();
    url.query_pairs_mut().append_pair("options", &format!("-c search_path={schema}"));
    Location::Postgres(url)
}

async fn open(location: &Location) -> Store {
    let store = Store::open(location, Access::Run).await.unwrap();
    store.monitor(&["Patient/a", "Patient/b"].map(str::to_owned).into(), true).await.unwrap();
    store
}

fn read(id: &str, patient: &str, version: i64) -> Update {
    let revision = Revision { updated: None, number: Some(version), version: Some(version.to_string().into()) };
    Update::Read {
        reference: format!("Observation/{id}"),
        patient: Some(format!("Patient/{patient}")),
        revision,
        body: format!("{id} v{version}"),
    }
}

/// Takes and finishes every patient's job that is due.
async fn due(store: &Store) -> Vec<String> {
    let mut names = Vec::new();
    while let Some(job) = store.claim(PATIENTS, LONG).await.unwrap() {
        store.finish(&job, None).await.unwrap();
        names.push(job.name.replace("Patient/", ""));
    }
    names.sort();
    names
}

async fn bodies(store: &Store, patient: &str) -> Vec<String> {
    let mut bodies: Vec<_> =
        store.evidence(&format!("Patient/{patient}")).await.unwrap().into_iter().map(|(_, body)| body).collect();
    bodies.sort();
    bodies
}

async fn only_news_is_stored_and_makes_its_patients_due(location: Location) {
    let store = open(&location).await;
    for (updates, patients, of_a) in [
        (vec![read("x", "a", 2), read("y", "outsider", 1)], &["a"][..], &["x v2"][..]),
        (vec![read("x", "a", 2), read("x", "a", 1)], &[], &["x v2"]),
        (vec![read("x", "a", 10), read("x", "a", 9)], &["a"], &["x v10"]),
        (vec![read("x", "b", 11)], &["a", "b"], &[]),
        (vec![read("x", "outsider", 12)], &["b"], &[]),
        (vec![read("x", "a", 10)], &[], &[]),
    ] {
        store.ingest(&updates, POLLED).await.unwrap();
        assert_eq!(due(&store).await, patients, "{updates:?}");
        assert_eq!(bodies(&store, "a").await, of_a, "{updates:?}");
    }
    assert_eq!(bodies(&store, "outsider").await, [""; 0]);
    // The outsider joins, and the version that we passed over is now wanted.
    store.monitor(&["Patient/outsider".to_owned()].into(), false).await.unwrap();
    store.ingest(&[read("x", "outsider", 12)], Arrival { loading: Loading::Everyone, ..POLLED }).await.unwrap();
    assert_eq!(bodies(&store, "outsider").await, ["x v12"]);

    // The load of one patient finds that a result is now another's.
    store
        .ingest(&[read("x", "a", 13)], Arrival { loading: Loading::Patient("Patient/outsider"), ..POLLED })
        .await
        .unwrap();
    assert_eq!(due(&store).await, ["a", "outsider"]);

    let many: Vec<_> = (0..250).map(|number| read(&format!("m{number}"), "a", 1)).collect();
    assert_eq!(
        (store.ingest(&many, POLLED).await.unwrap().news.len(), store.ingest(&many, POLLED).await.unwrap().news.len()),
        (250, 0)
    );
}

async fn a_stale_page_does_not_revive_what_was_deleted(location: Location) {
    let store = open(&location).await;
    store
        .ingest(&[read("x", "a", 1), Update::Deleted { reference: "Observation/x".to_owned() }], POLLED)
        .await
        .unwrap();
    store.ingest(&[read("x", "a", 1)], POLLED).await.unwrap();
    assert_eq!(bodies(&store, "a").await, [""; 0]);
    // It may have been made again, so the server is asked.
    assert!(store.has_job(Kind::Read, "Observation/x").await.unwrap());
    store.ingest(&[read("x", "a", 3)], Arrival { way: Way::Read { having: None }, ..POLLED }).await.unwrap();
    assert_eq!(bodies(&store, "a").await, ["x v3"]);
}

async fn an_older_version_wins_only_by_a_read_that_nothing_overtook(location: Location) {
    let store = open(&location).await;
    store.ingest(&[read("x", "a", 3)], POLLED).await.unwrap();
    let having = store.revision("Observation/x").await.unwrap();
    for (way, expected) in
        [(Way::Listed, "x v3"), (Way::Read { having: None }, "x v3"), (Way::Read { having: having.as_ref() }, "x v2")]
    {
        store.cancel(Kind::Read).await.unwrap();
        let went_back = store.ingest(&[read("x", "a", 2)], Arrival { way, ..POLLED }).await.unwrap().went_back;
        assert_eq!(bodies(&store, "a").await, [expected]);
        assert_eq!(
            (went_back, store.has_job(Kind::Read, "Observation/x").await.unwrap()),
            (expected == "x v2", expected == "x v3")
        );
    }
}

async fn a_job_has_one_holder_and_a_request_while_it_runs_is_kept(location: Location) {
    let store = open(&location).await;
    let names: Vec<_> = (0..20).map(|number| format!("Patient/{number:02}")).collect();
    store
        .enqueue(&names.iter().map(|name| Request::new(Kind::Patient, name, "first")).collect::<Vec<_>>())
        .await
        .unwrap();
    let claims = futures_util::future::join_all((0..40).map(|_| store.claim(PATIENTS, LONG))).await;
    let mut jobs: Vec<_> = claims.into_iter().filter_map(|claim| claim.unwrap()).collect();
    jobs.sort_by_key(|job| job.name.clone());
    assert!(jobs.iter().map(|job| &job.name).eq(&names));

    store.enqueue(&[Request::new(Kind::Patient, &names[0], "second")]).await.unwrap();
    assert!(store.claim(PATIENTS, LONG).await.unwrap().is_none());
    store.finish(&jobs[0], Some(jiff::Timestamp::MAX)).await.unwrap();
    store.finish(&jobs[1], Some(jiff::Timestamp::MAX)).await.unwrap();
    assert_eq!(store.claim(PATIENTS, LONG).await.unwrap().unwrap().correlation, "second");
    assert!(store.claim(PATIENTS, LONG).await.unwrap().is_none());
}

async fn a_stalled_holder_is_overtaken_and_can_store_nothing(location: Location) {
    let store = open(&location).await;
    store.enqueue(&[Request::new(Kind::Patient, "Patient/a", "")]).await.unwrap();
    let stalled = store.claim(PATIENTS, Duration::ZERO).await.unwrap().unwrap();
    tokio::time::sleep(Duration::from_millis(2)).await;
    let successor = store.claim(PATIENTS, LONG).await.unwrap().unwrap();
    store.remember(&successor, ["newer", ""], &[]).await.unwrap();

    let mut state = store.patient_state("Patient/a").await.unwrap().unwrap();
    let attempts = [
        store.remember(&stalled, ["older", ""], &[Request::new(Kind::Alert, "stale", "")]).await,
        store.set_for(&stalled, "cursor", "older").await,
        store.doubt(&stalled, &mut state, Vec::new()).await,
        store.settle(&stalled, &mut state, Vec::new()).await,
    ];
    assert!(attempts.iter().all(|attempt| matches!(attempt, Err(Error::Overtaken))));
    store.finish(&stalled, None).await.unwrap();
    store.renew(&successor).await.unwrap();
    assert_eq!(
        (
            store.patient_state("Patient/a").await.unwrap().unwrap().remembered.memory,
            store.has_job(Kind::Alert, "stale").await.unwrap()
        ),
        ("newer".to_owned(), false)
    );
}

async fn a_failing_job_waits_and_holds_up_no_other(location: Location) {
    let store = open(&location).await;
    store.enqueue(&[Request::new(Kind::Patient, "Patient/a", "")]).await.unwrap();
    store.fail(&store.claim(PATIENTS, LONG).await.unwrap().unwrap(), LONG, "refused").await.unwrap();
    store.enqueue(&[Request::new(Kind::Patient, "Patient/b", "")]).await.unwrap();
    assert_eq!(
        store.backlog(1).await.unwrap().iter().map(|backlog| (backlog.waiting, backlog.failing)).collect::<Vec<_>>(),
        [(2, 1)]
    );
    assert_eq!(due(&store).await, ["b"]);
    assert_eq!(store.failing().await.unwrap(), [("patient".to_owned(), "Patient/a".to_owned(), "refused".to_owned())]);
    store.catch_up().await.unwrap();
    assert_eq!(due(&store).await, ["a"]);
}

async fn a_write_is_in_doubt_until_it_is_settled(location: Location) {
    let store = open(&location).await;
    store.enqueue(&[Request::new(Kind::Patient, "Patient/a", "")]).await.unwrap();
    let (job, event) = (
        store.claim(PATIENTS, LONG).await.unwrap().unwrap(),
        Held::new(json!({"resourceType": "AdverseEvent", "id": "e"})),
    );
    let state = async || store.patient_state("Patient/a").await.unwrap().unwrap();
    let mut own = state().await;
    assert!(!own.trusted);
    store.settle(&job, &mut own, vec![event.clone()]).await.unwrap();
    assert_eq!((state().await.trusted, state().await.held), (true, vec![event]));
    store.doubt(&job, &mut own, Vec::new()).await.unwrap();
    assert!(!state().await.trusted);
    // Another replica's doubt is not ours to settle.
    store.distrust(&job, &job.name).await.unwrap();
    store.settle(&job, &mut own, Vec::new()).await.unwrap();
    assert_eq!((state().await.trusted, state().await.held), (false, Vec::new()));
}

async fn a_history_that_is_read_again_puts_our_copies_in_doubt_in_the_same_step(location: Location) {
    let store = open(&location).await;
    let (job, a) = (job_of_a(&store).await, ["Patient/a".to_owned()].into());
    let state = async || store.patient_state("Patient/a").await.unwrap().unwrap();
    store.settle(&job, &mut state().await, Vec::new()).await.unwrap();
    for (copies, is_trusted) in
        [(OurCopies::AreReadAgain, true), (OurCopies::Stand, true), (OurCopies::AreReadAgain, false)]
    {
        store.mark_loaded(&a, copies).await.unwrap();
        assert_eq!(state().await.trusted, is_trusted);
    }
}

async fn a_reading_that_a_live_result_went_ahead_of_is_still_waited_for(location: Location) {
    let store = open(&location).await;
    let overdue = Some(jiff::Timestamp::UNIX_EPOCH);
    store.finish(&job_of_a(&store).await, overdue).await.unwrap();
    assert_eq!(store.backlog(1).await.unwrap().len(), 1);
    let reading = store.claim(Lane { background: true, ..PATIENTS }, LONG).await.unwrap().unwrap();
    store.finish(&reading, overdue).await.unwrap();
    assert_eq!(store.backlog(1).await.unwrap(), []);
}

async fn job_of_a(store: &Store) -> Job {
    store.enqueue(&[Request::new(Kind::Patient, "Patient/a", "")]).await.unwrap();
    store.claim(PATIENTS, LONG).await.unwrap().unwrap()
}

async fn a_merged_record_is_monitored_for_as_long_as_the_merge_stands(location: Location) {
    let store = open(&location).await;
    let (job, [a, new]) = (job_of_a(&store).await, ["Patient/a", "Patient/new"].map(str::to_owned));
    let merge = crate::intake::Merge { replaced: a.clone(), survivor: new.clone(), told_by: a.clone() };
    store.relink(&job, &a, &[merge].into()).await.unwrap();
    let person = store.person(&new).await.unwrap().unwrap();
    assert_eq!(
        (person.survivor, person.filed_under, due(&store).await),
        (new.clone(), a.clone(), vec!["new".to_owned()])
    );
    // The roster is corrected to name the survivor, and then put back.
    for listed in [&new, &a] {
        store.monitor(&[listed.clone()].into(), true).await.unwrap();
        assert_eq!(store.person(&a).await.unwrap().unwrap().filed_under, *listed);
        assert_eq!(store.monitored().await.unwrap(), [a.clone(), new.clone()].into());
    }
    store.relink(&job, &a, &Default::default()).await.unwrap();
    assert_eq!(store.monitored().await.unwrap(), [a].into());
    let mut left = store.left_before(Some(jiff::Timestamp::MAX)).await.unwrap();
    left.sort();
    assert_eq!(left, ["Patient/b", "Patient/new"]);
}

async fn an_excerpt_lasts_until_what_it_fixed_or_left_out_changes(location: Location) {
    let store = open(&location).await;
    store.ingest(&["old", "pinned", "recent"].map(|id| read(id, "a", 1)), POLLED).await.unwrap();
    let (job, state) = (job_of_a(&store).await, async || store.patient_state("Patient/a").await.unwrap().unwrap());
    let parts = vec![("Observation/old".to_owned(), Part::LeftOut), ("Observation/pinned".to_owned(), Part::Fixed)];
    let new = NewExcerpt {
        body: "cut".into(),
        parts,
        past: Default::default(),
        memory: "kept".into(),
        archive: "rest".into(),
    };
    let count = async || store.evidence_of(&state().await).await.unwrap().unwrap().len();

    let outdated = state().await;
    store.ingest(&[read("old", "a", 2)], POLLED).await.unwrap();
    store.set_excerpt(&job, &outdated, &new).await.unwrap();
    assert_eq!(count().await, 3);
    store.set_excerpt(&job, &state().await, &new).await.unwrap();
    store.ingest(&[read("recent", "a", 2), read("live", "a", 1)], POLLED).await.unwrap();
    assert_eq!((count().await, state().await.remembered.archives.len()), (3, 0));

    let outdated = state().await;
    store.ingest(&[read("old", "a", 3)], POLLED).await.unwrap();
    assert!(store.evidence_of(&outdated).await.unwrap().is_none());
    assert_eq!((count().await, state().await.remembered.archives), (4, vec!["rest".to_owned()]));
}

async fn what_lies_ahead_of_a_clock_that_went_back_comes_due(location: Location) {
    let clock = crate::clock::Clock::default();
    let store = open(&location).await.with_clock(clock.clone());
    store.finish(&job_of_a(&store).await, Some(clock.after(jiff::SignedDuration::from_mins(59)))).await.unwrap();
    store.set("last poll", &clock.now().as_second().to_string()).await.unwrap();
    assert!(!store.has_clock_gone_back().await.unwrap());
    store.rewind(LONG, LONG, |_| LONG).await.unwrap();
    let periodic = Lane { background: true, ..PATIENTS };
    assert!(store.claim(periodic, LONG).await.unwrap().is_none());
    store.enqueue(&[Request::new(Kind::Patient, "Patient/b", "")]).await.unwrap();
    clock.step(jiff::SignedDuration::from_mins(-10));
    store.graded_at(clock.after(jiff::SignedDuration::from_mins(10))).await.unwrap();
    assert!(store.has_clock_gone_back().await.unwrap());
    store.rewind(LONG, LONG, |_| LONG).await.unwrap();
    assert_eq!(due(&store).await, ["b"]);
    assert_eq!(store.claim(periodic, LONG).await.unwrap().unwrap().name, "Patient/a");
    assert!(!store.has_clock_gone_back().await.unwrap());
}

async fn a_trouble_is_new_once_and_one_replica_tells_of_it(location: Location) {
    let store = open(&location).await;
    store.set("sight", "whole").await.unwrap();
    for is_first in [true, false] {
        assert_eq!(store.raise(Trouble::MissingPatient, "Patient/a", "gone").await.unwrap(), is_first);
        assert_eq!(store.change_setting("sight", ["whole", "stuck"], &[]).await.unwrap(), is_first);
    }
    store.fail(&job_of_a(&store).await, LONG, "refused").await.unwrap();
    assert_eq!((store.stuck_patients().await.unwrap(), store.stuck_since().await.unwrap().is_some()), (1, true));
    assert_eq!(store.troubles().await.unwrap().len(), 1);
    store.ingest(&[read("x", "a", 1)], POLLED).await.unwrap();
    assert!(store.troubles().await.unwrap().is_empty());
}

async fn a_pass_lasts_while_it_is_used_and_a_link_is_taken_once(location: Location) {
    let clock = crate::clock::Clock::default();
    let store = open(&location).await.with_clock(clock.clone());
    for (kind, secret) in [(Pass::Link, "link"), (Pass::SignIn, "used"), (Pass::SignIn, "watched")] {
        store.add_pass(kind, secret, "holder", [LONG, 2 * LONG]).await.unwrap();
    }
    assert_eq!(store.signed_in("link", None).await.unwrap(), None);
    for holder in [Some("holder"), None] {
        assert_eq!(store.take_pass(Pass::Link, "link").await.unwrap().as_deref(), holder);
    }
    for good in [(true, true), (true, false), (false, false)] {
        clock.step(jiff::SignedDuration::from_mins(45));
        let used = store.signed_in("used", Some(LONG)).await.unwrap();
        assert_eq!((used.is_some(), store.signed_in("watched", None).await.unwrap().is_some()), good);
    }
}

async fn the_worklist_has_each_person_once_and_counts_those_not_yet_graded(location: Location) {
    let store = open(&location).await;
    let (job, [a, b]) = (job_of_a(&store).await, ["Patient/a", "Patient/b"].map(str::to_owned));
    store.mark_loaded(&[a.clone(), b.clone()].into(), OurCopies::Stand).await.unwrap();
    assert_eq!(store.not_yet_graded().await.unwrap(), 2);
    store.remember(&job, ["", "agenda of a"], &[]).await.unwrap();
    assert_eq!(store.not_yet_graded().await.unwrap(), 1);
    let listed = async || {
        let listings = store.worklist().await.unwrap().into_iter();
        listings.map(|listing| (listing.survivor, listing.agenda)).collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(listed().await, [(a.clone(), "agenda of a".to_owned()), (b.clone(), String::new())].into());
    let merge = crate::intake::Merge { replaced: a.clone(), survivor: b.clone(), told_by: a.clone() };
    store.relink(&job, &a, &[merge].into()).await.unwrap();
    assert_eq!(Vec::from_iter(listed().await.into_iter().map(|(survivor, _)| survivor)), [b]);
}

async fn a_persons_edit_puts_the_patient_in_doubt_and_to_work(location: Location) {
    let store = open(&location).await;
    let job = job_of_a(&store).await;
    let state = async || store.patient_state("Patient/a").await.unwrap().unwrap();
    store.settle(&job, &mut state().await, Vec::new()).await.unwrap();
    store.finish(&job, None).await.unwrap();
    assert_eq!((state().await.trusted, store.is_at_work_on("Patient/a").await.unwrap()), (true, false));
    let event = Held::new(json!({"resourceType": "AdverseEvent", "id": "e"}));
    store.after_edit("Patient/a", Some(&event), "c").await.unwrap();
    assert_eq!((state().await.trusted, store.is_at_work_on("Patient/a").await.unwrap()), (false, true));
    assert_eq!((state().await.held, due(&store).await), (vec![event], vec!["a".to_owned()]));
}

async fn a_forgotten_patient_leaves_nothing(location: Location) {
    let store = open(&location).await;
    store.ingest(&[read("private", "a", 1), read("y", "b", 1)], POLLED).await.unwrap();
    let alerts = [("one", r#"{"patient":"Patient/a"}"#), ("two", r#"{"patient":"Patient/ab"}"#)]
        .map(|(id, payload)| Request { payload, ..Request::new(Kind::Alert, id, "") });
    store.enqueue(&alerts).await.unwrap();
    assert_eq!(store.forget("Patient/a").await.unwrap(), 4);
    assert_eq!(
        (due(&store).await, bodies(&store, "a").await.len(), store.has_job(Kind::Alert, "two").await.unwrap()),
        (vec!["b".to_owned()], 0, true)
    );
    if let Location::File(path) = location {
        let files = path.parent().unwrap().read_dir().unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap());
        assert!(!String::from_utf8_lossy(&files.collect::<Vec<_>>().concat()).contains("private"));
    }
}

async fn a_newer_store_is_refused_untouched(location: Location) {
    let store = open(&location).await;
    store.set("format", "99").await.unwrap();
    store.close().await;
    drop(store);
    let content = || if let Location::File(path) = &location { std::fs::read(path).unwrap() } else { Vec::new() };
    let before = content();
    for access in [Access::Run, Access::Amend, Access::Read] {
        assert!(
            Store::open(&location, access)
                .await
                .err()
                .unwrap()
                .to_string()
                .contains("a newer toxgrade wrote it (format 99")
        );
    }
    assert_eq!(content(), before);
    assert_eq!(setting(&mut raw(&location).await, "format").await.unwrap().unwrap(), "99");
}

/// `fixtures/store` has a dump of each format, with the same patient in each.
async fn the_store_of_each_format_opens_whole(location: Location) {
    let dumps = [
        include_str!("../../fixtures/store/format-1.sql"),
        include_str!("../../fixtures/store/format-2.sql"),
        include_str!("../../fixtures/store/format-3.sql"),
    ];
    assert_eq!(dumps.len(), open::MIGRATIONS.len());
    for dump in dumps {
        let mut connection = raw(&location).await;
        for table in
            ["settings", "patients", "evidence", "held", "jobs", "troubles", "merges", "excerpts", "archives", "passes"]
        {
            connection.run_script(&format!("DROP TABLE IF EXISTS {table}")).await.unwrap();
        }
        connection.run_script(dump).await.unwrap();
        drop(connection);

        let store = Store::open(&location, Access::Run).await.unwrap();
        let state = store.patient_state("Patient/p").await.unwrap().unwrap();
        assert!(state.trusted && state.loaded.is_some() && state.remembered.memory.contains("msg_"));
        assert_eq!(
            state.held.iter().map(|held| (held.grade().map(|grade| grade.number()), held.state())).collect::<Vec<_>>(),
            [(Some(4), "ongoing"), (None, "active")]
        );
        let waiting = store.worklist().await.unwrap().remove(0).to_confirm;
        assert_eq!(waiting.iter().map(|event| event.computed.number()).collect::<Vec<_>>(), [4]);
        assert_eq!(store.references("Patient/p").await.unwrap(), ["Observation/x"]);
        assert_eq!(store.setting("ctcae").await.unwrap().unwrap(), "5.0");
        let alert = store.claim(Lane { kind: Kind::Alert, background: false }, LONG).await.unwrap().unwrap();
        assert_eq!(
            serde_json::from_str::<crate::resources::Alert>(&alert.payload).unwrap().observation,
            "Observation/x"
        );
        store.close().await;
    }
}

#[tokio::test]
async fn an_sqlite_file_has_one_writer_any_readers_and_only_its_owner() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let location = Location::File(folder.path().join("store.db"));
    assert!(Store::open(&location, Access::Read).await.err().unwrap().to_string().contains("there is no store"));
    let _running = open(&location).await;
    assert!(
        Store::open(&location, Access::Run)
            .await
            .err()
            .unwrap()
            .to_string()
            .contains("another toxgrade is running on this store")
    );
    assert_eq!(Store::open(&location, Access::Read).await.unwrap().monitored().await.unwrap().len(), 2);
    assert!(
        folder
            .path()
            .read_dir()
            .unwrap()
            .all(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o077 == 0)
    );
}

/// A deferred constraint fails where a full disk does: at the commit, after the row has been returned.
#[tokio::test]
async fn a_claim_that_cannot_be_committed_fails_with_the_cause() {
    let store = open(&Location::Memory).await;
    store.enqueue(&[Request::new(Kind::Patient, "Patient/a", "")]).await.unwrap();
    let sql = "CREATE TABLE trap (name TEXT REFERENCES settings (name) DEFERRABLE INITIALLY DEFERRED);
        CREATE TRIGGER spring AFTER UPDATE ON jobs BEGIN INSERT INTO trap VALUES ('none'); END";
    store.database.connect().await.unwrap().run_script(sql).await.unwrap();
    assert!(matches!(store.claim(PATIENTS, LONG).await, Err(Error::Database(_))));
}

#[tokio::test]
async fn a_write_waits_for_another_process_without_holding_up_the_thread() {
    let folder = tempfile::tempdir().unwrap();
    let location = Location::File(folder.path().join("store.db"));
    let (store, mut other) = (Store::open(&location, Access::Run).await.unwrap(), raw(&location).await);
    other.run_script("BEGIN IMMEDIATE; INSERT INTO settings VALUES ('name', 'theirs')").await.unwrap();
    // The test has one thread, so the other goes on only if the store yields.
    let (ours, theirs) = tokio::join!(biased; store.setting_or("name", "ours"), other.run_script("COMMIT"));
    assert_eq!((ours.unwrap(), theirs.is_ok()), ("theirs".to_owned(), true));
}

#[tokio::test]
async fn a_transaction_that_is_dropped_leaves_nothing() {
    let store = Store::open(&Location::Memory, Access::Run).await.unwrap();
    let mut transaction = store.exclusive().await.unwrap();
    set(&mut transaction, "name", "value").await.unwrap();
    drop(transaction);
    assert_eq!(store.setting("name").await.unwrap(), None);
}
