//! Starting up, and the two ways to run: until stopped, or until caught up.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::webhook::Webhook;
use super::{Cohort, Config, Error, Result, Server, Service, new_correlation};
use crate::audit::{Audit, Event};
use crate::clock::Clock;
use crate::ctcae::Policy;
use crate::fhir::{self, Client};
use crate::resources::Destination;
use crate::site::Site;
use crate::store::{Access, Kind, Location, Request, Store};
use crate::text::digest;

/// The setting that holds the site's settings, so that `explain` and `report` can grade as the service did.
pub const STORED_SITE: &str = "site";
pub const STORED_DIGEST: &str = "site digest";
/// The settings that hold the version and the policy of the last `--regrade`.
pub(super) const REGRADED_TO: &str = "regrade to";
pub(super) const REGRADED_TO_POLICY: &str = "regrade to policy";
/// How often `sync` tries a job before it gives up.
const TRIES: u32 = 4;

/// What is asked of one run alone.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub dry_run: bool,
    pub regrade: bool,
    pub reread: bool,
    pub clock: Clock,
}

impl Server {
    pub(super) async fn connect(settings: &fhir::Settings) -> Result<Arc<Self>> {
        let client = Client::new(settings)?;
        let capabilities = client.capabilities().await.map_err(|error| match error {
            fhir::Error::Unreachable { .. } | fhir::Error::Settings(_) => error.into(),
            other => Error::Other(format!("{}: {other}", client.name())),
        })?;
        Ok(Arc::new(Self { client, capabilities }))
    }
}

impl Service {
    /// Connects, and refuses what cannot work. It changes nothing on a server but to make our Device.
    pub async fn start(config: &Config, site: Arc<Site>, options: Options) -> Result<Arc<Self>> {
        if config.service.cohort.is_none() && config.grading.roster.is_none() {
            return Err(Error::Other(
                "nobody is monitored by accident: give --roster FILE, or --cohort all, Group/ID or ResearchStudy/ID"
                    .into(),
            ));
        }
        if let Some(why) = config.bad_listener() {
            return Err(Error::Other(why));
        }
        let webhook = Webhook::new(&config.alerts)?;
        let source = Server::connect(&config.fhir).await?;
        let target = if config.write.url.is_some() { Server::connect(&config.write).await? } else { source.clone() };
        let location = if options.dry_run { &Location::Memory } else { &config.service.state };
        let mut service = Self {
            store: Store::open(location, Access::Run).await?.with_clock(options.clock.clone()),
            clock: options.clock.clone(),
            audit: Audit::new(&config.service.audit_log(), options.clock.clone()),
            destination: Destination::new(target.capabilities.release),
            writes_singly: (!target.capabilities.transactions).into(),
            settings: config.service.clone(),
            dry_run: options.dry_run,
            polled: Vec::new(),
            writable: Vec::new(),
            metrics: Default::default(),
            lanes: Default::default(),
            endpoint: Default::default(),
            said: Default::default(),
            site,
            source,
            target,
            webhook,
        };
        service.check_store(options.regrade).await?;
        let correlation = new_correlation();
        let started = Event::Started {
            software: env!("CARGO_PKG_VERSION"),
            ctcae: service.site.rules.version,
            policy: service.site.rules.policy.name,
            rules_digest: service.site.digest.clone(),
            dry_run: options.dry_run,
            regrade: options.regrade,
            settings: json!(config),
        };
        service.audit.record(&correlation, &started)?;
        service.polled = service.start_cursors().await?;
        if service.polls_each_patient() && service.settings.cohort == Some(Cohort::All) {
            return Err(Error::Other("the server refuses a search of Observations across patients, so `--cohort all` cannot work; give a roster or a Group".into()));
        }
        service.writable = service.writable_kinds().await?;
        service.destination = service.prepare_destination(&correlation).await?;
        service.monitor_members().await?;
        service.queue_first_jobs(config, options, &correlation).await?;
        Ok(Arc::new(service))
    }

    /// A store belongs to one pair of servers, one version of CTCAE and one policy.
    async fn check_store(&self, regrade: bool) -> Result<()> {
        for (name, server) in [("source", &self.source), ("target", &self.target)] {
            let known = self.store.setting_or(name, &server.client.name()).await?;
            if known != server.client.name() {
                return Err(Error::Other(format!(
                    "{} belongs to {known}; give another --state, or delete it, as it is only a cache",
                    self.settings.state
                )));
            }
        }
        let (version, policy) = (self.site.rules.version.to_string(), self.site.rules.policy.name.to_string());
        if regrade {
            for (name, value) in
                [(REGRADED_TO, &version), ("ctcae", &version), (REGRADED_TO_POLICY, &policy), ("policy", &policy)]
            {
                self.store.set(name, value).await?;
            }
        }
        // A store that has a version and no policy is from before there were two.
        let is_new = self.store.setting("ctcae").await?.is_none();
        let first_policy = if is_new { policy.clone() } else { Policy::Trial.to_string() };
        let known_policy = self.store.setting_or("policy", &first_policy).await?;
        let known_version = self.store.setting_or("ctcae", &version).await?;
        self.other_rules(&known_version, &known_policy).map_or(Ok(()), Err)
    }

    /// The refusal to go on from events that were graded by another version or policy, if these are such.
    pub(super) fn other_rules(&self, version: &str, policy: &str) -> Option<Error> {
        let (own_version, own_policy) = (self.site.rules.version.to_string(), self.site.rules.policy.name.to_string());
        let (was, keep, own) = match version == own_version {
            false => (format!("by CTCAE {version}"), format!("--ctcae {version}"), own_version),
            true if policy != own_policy => {
                (format!("under the policy {policy}"), format!("--policy {policy}"), own_policy)
            }
            true => return None,
        };
        Some(Error::Other(format!(
            "this site's events were graded {was}; keep `{keep}`, or pass --regrade to rewrite them all by {own}"
        )))
    }

    async fn queue_first_jobs(&self, config: &Config, options: Options, correlation: &str) -> Result<()> {
        // Histories that were read without their Specimens are read again before the new rules grade them.
        let lacks_specimens = self.store.setting("has specimens").await?.is_none();
        let reread = options.reread || self.polls_each_patient() || lacks_specimens;
        if reread {
            self.store.mark_stale().await?;
            self.store.set("has specimens", "1").await?;
        }
        let grading = digest([
            &self.site.digest_with_roster(),
            &format!("{:?}", self.settings.cohort),
            env!("CARGO_PKG_VERSION"),
        ]);
        if reread || self.store.setting("grading").await?.as_ref() != Some(&grading) {
            self.store.review(true, correlation).await?;
            self.store.set("grading", &grading).await?;
        }
        let mut site = config.grading.clone();
        site.files().for_each(|path| *path = std::path::absolute(&path).unwrap_or_else(|_| path.clone()));
        self.store.set(STORED_SITE, &json!(site).to_string()).await?;
        self.store.set(STORED_DIGEST, &self.site.digest_with_roster()).await?;
        self.store.enqueue(&[Kind::Cohort, Kind::Poll].map(|kind| Request::new(kind, "", correlation))).await?;
        Ok(self.store.catch_up().await?)
    }

    /// Listens, subscribes, polls and writes until stopped.
    pub async fn serve(self: &Arc<Self>, stop: CancellationToken) -> Result<()> {
        let listening = self.listen(stop.clone()).await?;
        self.store.set("subscribed", "0").await?;
        match self.endpoint.get() {
            Some(_) => self.store.enqueue(&[Request::new(Kind::Subscribe, "", &new_correlation())]).await?,
            None => self.store.cancel(Kind::Subscribe).await?,
        }
        let listening = async {
            let _stop_the_rest = stop.clone().drop_guard();
            listening.await
        };
        let (listened, ()) = tokio::join!(listening, self.work(&stop));
        self.stopped().await;
        listened
    }

    /// Works until it has caught up.
    pub async fn sync(self: &Arc<Self>, stop: CancellationToken, progress: impl Fn(u64)) -> Result<()> {
        let done = stop.child_token();
        let watch = async {
            let _stop_the_workers = done.clone().drop_guard();
            self.caught_up(&stop, progress).await
        };
        let (result, ()) = tokio::join!(watch, self.work(&done));
        self.stopped().await;
        result
    }

    /// Waits until nothing is left but what keeps failing. `progress` is told how many jobs wait.
    pub async fn caught_up(&self, stop: &CancellationToken, progress: impl Fn(u64)) -> Result<()> {
        let mut pause = Duration::from_millis(5);
        while !stop.is_cancelled() {
            let (waiting, failing) = self.backlog(TRIES).await?;
            progress(waiting - failing);
            match (waiting - failing, failing) {
                (0, 0) => return Ok(()),
                (0, _) => {
                    return Err(Error::Other(format!(
                        "not everything is written: {failing} of the jobs keep failing; the log says why, and `toxgrade check` lists those in a store"
                    )));
                }
                _ => tokio::time::sleep(pause).await,
            }
            pause = (pause * 2).min(Duration::from_millis(100));
        }
        Err(Error::Other("stopped before it had caught up".to_owned()))
    }

    /// How many jobs wait, and how many of those have failed so often.
    pub async fn backlog(&self, failures: u32) -> Result<(u64, u64)> {
        let backlog =
            self.store.backlog(failures).await?.into_iter().filter(|backlog| backlog.kind != Kind::Subscribe.name());
        Ok(backlog.fold((0, 0), |(waiting, failing), one| {
            (waiting + one.waiting.unsigned_abs(), failing + one.failing.unsigned_abs())
        }))
    }

    async fn stopped(&self) {
        if let Err(error) = self.audit.record(&new_correlation(), &Event::Stopped) {
            tracing::error!("{error}");
        }
        self.store.close().await;
        tracing::info!(written = self.metrics.written(), "stopped");
    }
}
