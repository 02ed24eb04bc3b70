//! How a part that has queued a job wakes this replica's workers.

use strum::IntoEnumIterator;
use tokio::sync::Notify;

use crate::store::{Kind, Lane};

/// Each lane, with the bell that wakes it.
pub struct Bells(Vec<(Lane, Notify)>);

impl Default for Bells {
    fn default() -> Self {
        let background = [Kind::Patient, Kind::Write].map(|kind| Lane { kind, background: true });
        let lanes = Kind::iter().map(|kind| Lane { kind, background: false }).chain(background);
        Self(lanes.map(|lane| (lane, Notify::new())).collect())
    }
}

impl Bells {
    pub fn lanes(&self) -> impl Iterator<Item = &(Lane, Notify)> {
        self.0.iter()
    }

    pub fn wake(&self, kind: Kind, background: bool) {
        self.0.iter().filter(|(lane, _)| *lane == Lane { kind, background }).for_each(|(_, bell)| bell.notify_one());
    }
}
