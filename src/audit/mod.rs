//! The audit trail: events of the `audit` target, each written as one JSON line before `record` returns.
//!
//! It has a `tracing` subscriber of its own, so no level or filter of the operational log can touch it.

mod decision;
mod event;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub use decision::Decision;
pub use event::{Delivery, Event, Version};
use serde_json::json;
use tracing::field::{Field, Visit};
use tracing::{Dispatch, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::clock::Clock;
use crate::lock::lock;
use crate::private::owner_only;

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
    file: Arc<Mutex<File>>,
    /// Held from an event until its outcome is known, so that each caller learns its own.
    turn: Mutex<()>,
}

struct File {
    /// `-` is standard error.
    path: PathBuf,
    failure: Option<io::Error>,
    /// The last line failed, and may have been cut short.
    torn: bool,
}

/// An id for the lines that one cause leads to.
pub fn new_correlation() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}

impl Audit {
    pub fn new(path: &Path, clock: Clock) -> Self {
        let file = Arc::new(Mutex::new(File { path: path.to_owned(), failure: None, torn: false }));
        Self {
            dispatch: Dispatch::new(tracing_subscriber::registry().with(Lines(file.clone(), clock))),
            file,
            turn: Mutex::new(()),
        }
    }

    pub fn record(&self, correlation: &str, event: &Event) -> Result<(), Error> {
        let _turn = lock(&self.turn);
        let (fields, event) = (serde_json::to_string(event).unwrap_or_default(), event.name());
        tracing::dispatcher::with_default(
            &self.dispatch,
            || tracing::info!(target: "audit", event, correlation, fields),
        );
        let mut file = lock(&self.file);
        file.failure.take().map_or(Ok(()), |cause| Err(Error { path: file.path.clone(), cause }))
    }

    pub fn is_failing(&self) -> bool {
        lock(&self.file).torn
    }
}

struct Lines(Arc<Mutex<File>>, Clock);

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let start = format!(
            r#"{{"timestamp":"{:.6}","target":"{}","format":{FORMAT}"#,
            self.1.now(),
            event.metadata().target()
        );
        let mut line = Line(start);
        event.record(&mut line);
        let mut file = lock(&self.0);
        let line = format!("{}{}}}\n", if file.torn { "\n" } else { "" }, line.0);
        // Opening it for each line is what lets a rotation move or remove it at any time.
        let written = match file.path.as_os_str() == "-" {
            true => io::stderr().write_all(line.as_bytes()),
            false => owner_only().append(true).open(&file.path).and_then(|mut file| file.write_all(line.as_bytes())),
        };
        (file.torn, file.failure) = (written.is_err(), written.err());
    }
}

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

    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
