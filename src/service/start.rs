//! Starting up: the checks, and putting the parts together.

use std::sync::Arc;

use serde_json::json;

use super::alerting::{Outbox, Sentinel, Webhook};
use super::bells::Bells;
use super::http::Listener;
use super::journal::Journal;
use super::reading::{CurrentRoster, Reader, RosterState};
use super::reconciling::{Planner, Reconciler, RulesGuard, Writer, inherited, prepare_destination, writable_kinds};
use super::server::Server;
use super::subscriber::Subscriber;
use super::timekeeper::Timekeeper;
use super::worker::Workers;
use super::{Cohort, Config, Error, Result, STORED_DIGEST, STORED_SITE, Service, Settings, review};
use crate::audit::{Audit, Event, new_correlation};
use crate::clock::Clock;
use crate::site::Site;
use crate::store::{Access, Kind, Location, Request, Store, Trouble};
use crate::text::digest;

/// What is asked of one run alone.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub dry_run: bool,
    pub regrade: bool,
    pub reread: bool,
    /// The site's roster is not from the file that the settings name, so that file is not watched.
    pub keeps_roster: bool,
    pub clock: Clock,
}

impl Service {
    /// Connects, and refuses what cannot work. It changes nothing on a server but to make our Device.
    pub async fn start(config: &Config, site: Arc<Site>, options: Options) -> Result<Arc<Self>> {
        check_settings(config)?;
        let webhook = Webhook::new(&config.alerts)?;
        let [source, target] = connect(config).await?;
        let location = if options.dry_run { &Location::Memory } else { &config.service.state };
        let store = Store::open(location, Access::Run).await?.with_clock(options.clock.clone());
        check_servers(&store, location, [&source, &target]).await?;
        let guard = RulesGuard { site: site.clone(), store: store.clone() };
        guard.check_store(options.regrade).await?;

        let audit = Audit::new(&config.service.audit_log(), options.clock.clone());
        let journal = Arc::new(Journal::new(if options.dry_run { audit.for_dry_run() } else { audit }));
        let correlation = new_correlation();
        journal.record(&correlation, started(config, &site, &options))?;
        let reader = Reader {
            site: site.clone(),
            settings: Settings {
                bulk_export: config.service.bulk_export && !options.dry_run,
                ..config.service.clone()
            },
            server: source.clone(),
            target: target.clone(),
            store,
            journal: journal.clone(),
            bells: Arc::new(Bells::default()),
            clock: options.clock.clone(),
            polled: Default::default(),
            roster: CurrentRoster::new(site.roster.clone()),
            roster_state: RosterState::new(site.roster.clone()).into(),
        };
        reader.match_first_roster().await?;
        reader.start_polling().await?;
        if reader.polls_each_patient() && config.service.cohort == Some(Cohort::All) {
            return Err(Error::Other("the server refuses a search of Observations across patients, so `--cohort all` cannot work; give a roster or a Group".into()));
        }
        let planner = Planner {
            writable: writable_kinds(&target).await?,
            inherited: inherited(&reader.store, &target, options.clock.now()).await?,
            destination: prepare_destination(&site, [&source, &target], &journal, &correlation, options.dry_run)
                .await?,
            roster: reader.roster.clone(),
            max_age: config.alerts.max_age,
            escalate_after: config.alerts.escalate_after,
            cut_every: config.service.cut_every,
            cohort: config.service.cohort.clone(),
            clock: options.clock.clone(),
            site,
        };
        reader.monitor_members().await?;
        queue_first_jobs(&reader, config, &options, &correlation).await?;
        let service = Self::assemble(config, &options, Ready { reader, planner, guard, webhook, target });
        service.timekeeper.rewind(false).await?;
        service.store.catch_up().await?;
        Ok(Arc::new(service))
    }

    fn assemble(config: &Config, options: &Options, ready: Ready) -> Self {
        let Ready { reader, planner, guard, webhook, target } = ready;
        let (reader, planner, settings) = (Arc::new(reader), Arc::new(planner), &config.service);
        let Reader { store, journal, bells, clock, server: source, .. } = &*reader;
        let subscriber = Arc::new(Subscriber {
            settings: settings.clone(),
            dry_run: options.dry_run,
            server: source.clone(),
            store: store.clone(),
            journal: journal.clone(),
            clock: clock.clone(),
            endpoint: Default::default(),
        });
        let mut servers = vec![source.clone(), target.clone()];
        servers.dedup_by(|a, b| Arc::ptr_eq(a, b));
        let listener = Listener {
            settings: settings.clone(),
            store: store.clone(),
            journal: journal.clone(),
            bells: bells.clone(),
            servers,
        };
        let reconciler = Reconciler {
            planner: planner.clone(),
            reader: reader.clone(),
            store: store.clone(),
            journal: journal.clone(),
            bells: bells.clone(),
            clock: clock.clone(),
            dry_run: options.dry_run,
            noted_minute: Default::default(),
        };
        let review = config.review.enabled.then(|| review::Parts {
            settings: config.review.clone(),
            reader: reader.clone(),
            planner: planner.clone(),
        });
        let writer = Writer {
            writes_singly: (!target.capabilities.transactions).into(),
            planner,
            guard,
            target,
            store: store.clone(),
            journal: journal.clone(),
            bells: bells.clone(),
            clock: clock.clone(),
            retry_pause: settings.retry_pause.unsigned_abs(),
            dry_run: options.dry_run,
        };
        let outbox = Arc::new(Outbox {
            webhook,
            journal: journal.clone(),
            clock: clock.clone(),
            patients_url: Default::default(),
        });
        let sentinel = config.alerts.blind_after.filter(|_| !options.dry_run).map(|limit| Sentinel {
            // The time between two polls is no blindness.
            limit: limit.max(settings.poll_interval.saturating_mul(2)),
            lang: reader.site.lang,
            store: store.clone(),
            outbox: outbox.clone(),
            clock: clock.clone(),
        });
        let timekeeper = Timekeeper {
            settings: settings.clone(),
            reader: reader.clone(),
            store: store.clone(),
            journal: journal.clone(),
            clock: clock.clone(),
        };
        let workers = Arc::new(Workers {
            settings: settings.clone(),
            store: store.clone(),
            journal: journal.clone(),
            bells: bells.clone(),
            reader: reader.clone(),
            subscriber: subscriber.clone(),
            reconciler,
            writer,
            outbox,
        });
        Self {
            store: store.clone(),
            journal: journal.clone(),
            subscriber,
            roster_file: config.grading.roster.clone().filter(|_| !options.keeps_roster),
            listener,
            review,
            sentinel,
            timekeeper,
            workers,
        }
    }
}

/// What had to be found out or checked before the rest could be made.
struct Ready {
    reader: Reader,
    planner: Planner,
    guard: RulesGuard,
    webhook: Webhook,
    target: Arc<Server>,
}

/// The server with the results, and the one for the events, where the review screen writes Observations too.
async fn connect(config: &Config) -> Result<[Arc<Server>; 2]> {
    let mut target = if config.write.url.is_some() { config.write.clone() } else { config.fhir.clone() };
    target.auth.writes_observations = config.review.enabled;
    let source = if config.write.url.is_some() { Some(Server::connect(&config.fhir).await?) } else { None };
    let target = Server::connect(&target).await?;
    Ok([source.unwrap_or_else(|| target.clone()), target])
}

fn check_settings(config: &Config) -> Result<()> {
    if config.alerts.escalate_after.is_some() && !config.review.enabled {
        tracing::warn!("`escalate_after` is set, but only the review screen can acknowledge an alert, and it is off");
    }
    if config.service.cohort.is_none() && config.grading.roster.is_none() {
        return Err(Error::Other(
            "no patients are named: give --roster FILE, or --cohort all, Group/ID or ResearchStudy/ID".into(),
        ));
    }
    if let Some(why) = config.bad_listener() {
        return Err(Error::Other(why));
    }
    Ok(())
}

/// A store belongs to one pair of servers.
async fn check_servers(store: &Store, location: &Location, [source, target]: [&Server; 2]) -> Result<()> {
    for (name, server) in [("source", source), ("target", target)] {
        let known = store.setting_or(name, &server.client.name()).await?;
        if known != server.client.name() {
            return Err(Error::Other(format!(
                "{location} belongs to {known}; give another --state, or delete it, as it is only a cache"
            )));
        }
    }
    Ok(())
}

fn started(config: &Config, site: &Site, options: &Options) -> Event {
    Event::Started {
        software: env!("CARGO_PKG_VERSION"),
        ctcae: site.rules.version,
        policy: site.rules.policy.name,
        rules_digest: site.digest.clone(),
        dry_run: options.dry_run,
        regrade: options.regrade,
        settings: json!(config),
    }
}

async fn queue_first_jobs(reader: &Reader, config: &Config, options: &Options, correlation: &str) -> Result<()> {
    let Reader { store, site, .. } = reader;
    // Histories that were read without their Specimens and doses are read again before the new rules grade them.
    let lacks_types = store.setting("has specimens and doses").await?.is_none();
    let reread = options.reread || reader.polls_each_patient() || lacks_types;
    if reread {
        store.mark_stale().await?;
        store.set("has specimens and doses", "1").await?;
    }
    let grading = digest([
        &site.digest_with(&reader.roster.get()),
        &format!("{:?}", config.service.cohort),
        env!("CARGO_PKG_VERSION"),
        // A new format has columns that only grading fills.
        &store.setting("format").await?.unwrap_or_default(),
    ]);
    if reread || store.setting("grading").await?.as_ref() != Some(&grading) {
        store.review(true, correlation).await?;
        store.set("grading", &grading).await?;
    }
    store.clear(Trouble::BadRoster, "").await?;
    let mut settings = config.grading.clone();
    settings.files().for_each(|path| *path = std::path::absolute(&path).unwrap_or_else(|_| path.clone()));
    store.set(STORED_SITE, &json!(settings).to_string()).await?;
    store.set(STORED_DIGEST, &site.digest_with(&site.roster)).await?;
    store.enqueue(&[Kind::Cohort, Kind::Poll].map(|kind| Request::new(kind, "", correlation))).await?;
    Ok(())
}
