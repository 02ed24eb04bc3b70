//! The audit trail: events of the `audit` target, each written as one JSON line before `record` returns.
//!
//! It has a `tracing` subscriber of its own, so no level or filter of the operational log can touch it.

mod chain;
mod correlation;
mod decision;
mod event;
mod file;
mod verify;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub use correlation::new_correlation;
pub use decision::Decision;
pub use event::{Delivery, Event, User, Version};
use file::LogFile;
use serde_json::json;
use tracing::field::{Field, Visit};
use tracing::{Dispatch, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
pub use verify::verify;

use crate::clock::Clock;
use crate::lock::lock;

/// Within a format, fields are only ever added.
const FORMAT: u8 = 1;
/// In bytes.
const USUAL_LINE: usize = 1024;

#[derive(Debug, thiserror::Error)]
#[error("the audit log {} cannot be written: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: io::Error,
}

/// How many events a caller that has many should record at once.
pub const BATCH: usize = 256;

pub struct Audit {
    dispatch: Dispatch,
    /// The lines that the subscriber has made, and that are yet to be written.
    pending: Arc<Mutex<Vec<String>>>,
    /// Held from an event until its outcome is known, so that each caller learns its own.
    file: Mutex<LogFile>,
    is_dry_run: bool,
}

impl Audit {
    /// `-` is standard error.
    pub fn new(path: &Path, clock: Clock) -> Self {
        let pending = Arc::<Mutex<Vec<String>>>::default();
        let lines = Lines { pending: pending.clone(), clock };
        Self {
            dispatch: Dispatch::new(tracing_subscriber::registry().with(lines)),
            pending,
            file: Mutex::new(LogFile::new(path)),
            is_dry_run: false,
        }
    }

    /// Marks each line as one that led to no write and no alert.
    pub fn for_dry_run(self) -> Self {
        Self { is_dry_run: true, ..self }
    }

    /// Several at once cost one opening of the log. If they fail, any of them may have been written.
    pub fn record(&self, correlation: &str, events: &[Event]) -> Result<(), Error> {
        let all_fields: Vec<_> = events.iter().map(|event| serde_json::to_string(event).unwrap_or_default()).collect();
        let mut file = lock(&self.file);
        tracing::dispatcher::with_default(&self.dispatch, || {
            for (event, fields) in events.iter().zip(all_fields) {
                // `started` says so itself.
                let dry_run = (self.is_dry_run && !matches!(event, Event::Started { .. })).then_some(true);
                tracing::info!(target: "audit", event = event.name(), correlation, dry_run, fields);
            }
        });
        let lines = std::mem::take(&mut *lock(&self.pending));
        file.append(lines).map_err(|cause| Error { path: file.path.clone(), cause })
    }

    pub fn is_failing(&self) -> bool {
        lock(&self.file).has_failed
    }
}

struct Lines {
    pending: Arc<Mutex<Vec<String>>>,
    clock: Clock,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let (now, target) = (self.clock.now(), event.metadata().target());
        let mut line = Line(String::with_capacity(USUAL_LINE));
        line.0 += &format!(r#"{{"timestamp":"{now:.6}","target":"{target}","format":{FORMAT}"#);
        event.record(&mut line);
        lock(&self.pending).push(line.0);
    }
}

/// A JSON object that is not yet closed.
struct Line(String);

impl Line {
    fn add(&mut self, members: &str) {
        self.0.extend((!members.is_empty()).then_some(','));
        if members.is_ascii() {
            return self.0.push_str(members);
        }
        // JSON allows these raw, but some tools break lines at them.
        self.0 += &members.replace('\u{85}', "\\u0085").replace('\u{2028}', "\\u2028").replace('\u{2029}', "\\u2029");
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "fields" => {
                self.add(value.strip_prefix('{').and_then(|members| members.strip_suffix('}')).unwrap_or_default())
            }
            name => self.add(&format!("\"{name}\":{}", json!(value))),
        }
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.0 += &format!(",\"{}\":{value}", field.name());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
