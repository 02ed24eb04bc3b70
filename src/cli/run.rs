//! `serve` and `sync`.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Result, bail};
use clap::Args;
use jiff::SignedDuration;
use tokio_util::sync::CancellationToken;
use url::Url;

use super::options::{AuditLog, Server, State, load_site, set};
use super::terminal;
use crate::service::{Config, Options, Service};

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade sync --fhir https://fhir.example.org/r4 --roster roster.csv --dry-run
  toxgrade sync --config toxgrade.toml --ctcae 6.0 --regrade")]
pub struct Sync {
    #[command(flatten)]
    state: State,
    #[command(flatten)]
    audit: AuditLog,
    /// Print what would be written; change nothing on the server or in the store, and alert nobody
    #[arg(long, env = "TOXGRADE_DRY_RUN", value_parser = clap::builder::BoolishValueParser::new())]
    dry_run: bool,
    /// Rewrite the events that were graded by another version of CTCAE, or under another policy
    #[arg(long)]
    regrade: bool,
    /// Read every monitored patient's history again now
    #[arg(long)]
    reread: bool,
    #[command(flatten)]
    server: Server,
}

#[derive(Args)]
#[command(after_help = "Examples:
  toxgrade serve --fhir http://127.0.0.1:8080/fhir --cohort all --review
  toxgrade serve --config toxgrade.toml --listen 0.0.0.0:8780 --public-url https://toxgrade.example.org")]
pub struct Serve {
    /// Where to take notifications and serve health and metrics [default: 127.0.0.1:8780]
    #[arg(long, env = "TOXGRADE_LISTEN", value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// The URL by which the FHIR server reaches that address
    #[arg(long, env = "TOXGRADE_PUBLIC_URL", value_name = "URL", value_parser = crate::text::web_url)]
    public_url: Option<Url>,
    /// How often to poll, such as 30s or 5m [default: 30s]
    #[arg(long, env = "TOXGRADE_POLL_INTERVAL", value_name = "DURATION")]
    poll_interval: Option<SignedDuration>,
    /// Also serve the review screen, under /review
    #[arg(long, env = "TOXGRADE_REVIEW", value_parser = clap::builder::BoolishValueParser::new())]
    review: bool,
    #[command(flatten)]
    common: Sync,
}

/// Cancelled by SIGTERM or Ctrl-C.
pub fn stop_on_signal() -> Result<CancellationToken> {
    let stop = CancellationToken::new();
    #[cfg(unix)]
    let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    #[cfg(windows)]
    let mut terminate = tokio::signal::windows::ctrl_close()?;
    let guard = stop.clone().drop_guard();
    tokio::spawn(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = tokio::signal::ctrl_c() => {} }
        drop(guard);
    });
    Ok(stop)
}

/// None where it was stopped before it had started.
async fn start(arguments: Sync, mut config: Config, stop: &CancellationToken) -> Result<Option<Arc<Service>>> {
    arguments.state.apply(&mut config)?;
    arguments.server.apply(&mut config)?;
    set(&mut config.service.audit_log, arguments.audit.audit_log);
    let options = Options {
        dry_run: arguments.dry_run,
        regrade: arguments.regrade,
        reread: arguments.reread,
        ..Options::default()
    };
    let site = Arc::new(load_site(&config)?);
    Ok(stop.run_until_cancelled(Service::start(&config, site, options)).await.transpose()?)
}

/// Shows how much of a first load is done, as the jobs that wait rise and fall.
fn show_backlog() -> impl Fn(u64) {
    let bar = terminal::progress(0, "catching up", "{pos}/{len} jobs");
    move |waiting| {
        let total = bar.length().unwrap_or_default().max(bar.position() + waiting);
        bar.set_length(total);
        bar.set_position(total - waiting);
    }
}

pub async fn sync(arguments: Sync, config: Config) -> Result<()> {
    let stop = stop_on_signal()?;
    let Some(service) = start(arguments, config, &stop).await? else { bail!("stopped before it had caught up") };
    Ok(service.sync(stop, show_backlog()).await?)
}

pub async fn serve(arguments: Serve, mut config: Config) -> Result<()> {
    set(&mut config.service.listen, arguments.listen);
    set(&mut config.service.public_url, arguments.public_url);
    set(&mut config.service.poll_interval, arguments.poll_interval);
    config.review.enabled |= arguments.review;
    if arguments.common.dry_run && config.review.enabled {
        if arguments.review {
            bail!("the review screen writes to the server, so --review cannot go with --dry-run");
        }
        config.review.enabled = false;
    }
    if config.bad_duration().is_some() {
        bail!("--poll-interval must be a duration above zero, such as 30s");
    }
    let stop = stop_on_signal()?;
    let Some(service) = start(arguments.common, config, &stop).await? else { return Ok(()) };
    let first_load = async {
        if service.caught_up(&stop, show_backlog()).await.is_ok() {
            tracing::info!("caught up");
        }
    };
    Ok(tokio::join!(service.serve(stop.clone()), first_load).0?)
}
