//! The audit trail: events of the `audit` target, each written as one JSON line before `record` returns.
//!
//! It has a `tracing` subscriber of its own, so no level or filter of the operational log can touch it.

mod chain;
mod decision;
mod event;
mod file;
mod verify;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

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

#[derive(Debug, thiserror::Error)]
#[error("the audit log {} cannot be written: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: io::Error,
}

pub struct Audit {
    dispatch: Dispatch,
    sink: Arc<Mutex<Sink>>,
    /// Held from an event until its outcome is known, so that each caller learns its own.
    turn: Mutex<()>,
    is_dry_run: bool,
}

struct Sink {
    file: LogFile,
    /// Of the last line, until its caller has taken it.
    failure: Option<io::Error>,
}

/// An id for the lines that one cause leads to.
pub fn new_correlation() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}

impl Audit {
    /// `-` is standard error.
    pub fn new(path: &Path, clock: Clock) -> Self {
        let sink = Arc::new(Mutex::new(Sink { file: LogFile::new(path), failure: None }));
        let lines = Lines { sink: sink.clone(), clock };
        Self {
            dispatch: Dispatch::new(tracing_subscriber::registry().with(lines)),
            sink,
            turn: Mutex::new(()),
            is_dry_run: false,
        }
    }

    /// Marks each line as one that led to no write and no alert.
    pub fn for_dry_run(self) -> Self {
        Self { is_dry_run: true, ..self }
    }

    pub fn record(&self, correlation: &str, event: &Event) -> Result<(), Error> {
        // `started` says so itself.
        let dry_run = (self.is_dry_run && !matches!(event, Event::Started { .. })).then_some(true);
        let (fields, event) = (serde_json::to_string(event).unwrap_or_default(), event.name());
        let _turn = lock(&self.turn);
        tracing::dispatcher::with_default(
            &self.dispatch,
            || tracing::info!(target: "audit", event, correlation, dry_run, fields),
        );
        let mut sink = lock(&self.sink);
        sink.failure.take().map_or(Ok(()), |cause| Err(Error { path: sink.file.path.clone(), cause }))
    }

    pub fn is_failing(&self) -> bool {
        lock(&self.sink).file.has_failed
    }
}

struct Lines {
    sink: Arc<Mutex<Sink>>,
    clock: Clock,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let (now, target) = (self.clock.now(), event.metadata().target());
        let mut line = Line(format!(r#"{{"timestamp":"{now:.6}","target":"{target}","format":{FORMAT}"#));
        event.record(&mut line);
        let mut sink = lock(&self.sink);
        sink.failure = sink.file.append(&line.0).err();
    }
}

/// A JSON object that is not yet closed.
struct Line(String);

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        let member = match field.name() {
            "fields" => {
                value.strip_prefix('{').and_then(|members| members.strip_suffix('}')).unwrap_or_default().to_owned()
            }
            name => format!("\"{name}\":{}", json!(value)),
        };
        if !member.is_empty() {
            // JSON allows these raw, but some tools break lines at them.
            self.0.extend([
                ",",
                &member.replace('\u{85}', "\\u0085").replace('\u{2028}', "\\u2028").replace('\u{2029}', "\\u2029"),
            ]);
        }
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.0 += &format!(",\"{}\":{value}", field.name());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
