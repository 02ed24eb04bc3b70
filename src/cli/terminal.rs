//! Standard error: messages, the operational log and progress.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressStyle};
use tracing_subscriber::filter::{EnvFilter, filter_fn};
use tracing_subscriber::prelude::*;

/// Unlike `eprintln!`, it does not panic where standard error is closed.
pub fn say(message: std::fmt::Arguments) {
    drop(writeln!(io::stderr(), "{message}"));
}

pub fn start_log(quiet: bool) {
    let level = ["TOXGRADE_LOG", "RUST_LOG"].iter().find_map(|name| std::env::var(name).ok());
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let format = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(colour)
        .with_target(false)
        .log_internal_errors(false);
    // Other crates log URLs and statements, which hold patients' ids, so no level lets them through.
    let ours = filter_fn(|metadata| metadata.target().starts_with("toxgrade"));
    let level = EnvFilter::new(level.as_deref().unwrap_or(if quiet { "warn" } else { "info" }));
    tracing_subscriber::registry().with(format.with_filter(ours).with_filter(level)).init();
}

/// It shows only on a terminal, and clears itself when it is dropped.
pub fn progress(total: u64, what: &str, amounts: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{what} [{{bar:30}}] {amounts} {{elapsed}}"));
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
    ProgressBar::new(total).with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}

/// Whoever reads our output has had enough, as `head` does.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
