//! The metrics that come from the store, and so are the same on every replica.

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use strum::IntoEnumIterator;

use crate::store::{self, Backlog, Kind, Store, Trouble};

pub(super) type Labelled<M> = Family<Vec<(&'static str, String)>, M>;

pub struct Gauges {
    backlog: Vec<Backlog>,
    /// In Unix seconds.
    last_poll: i64,
    subscribed: i64,
    stuck_patients: i64,
    troubles: Vec<Trouble>,
}

impl Gauges {
    pub async fn read(store: &Store) -> Result<Self, store::Error> {
        let number = |text: Option<String>| text.and_then(|text| text.parse().ok()).unwrap_or_default();
        Ok(Self {
            stuck_patients: store.stuck_patients().await?,
            troubles: store.troubles().await?.into_iter().map(|one| one.trouble).collect(),
            backlog: store.backlog(1).await?,
            last_poll: store.last_poll().await?.map_or(0, jiff::Timestamp::as_second),
            subscribed: number(store.setting("subscribed").await?),
        })
    }

    pub fn register(&self, registry: &mut Registry) {
        let (depth, failing) = (Labelled::<Gauge>::default(), Labelled::<Gauge>::default());
        for kind in Kind::iter().map(Kind::name) {
            let (own, labels) =
                (self.backlog.iter().find(|backlog| backlog.kind == kind), vec![("job", kind.to_owned())]);
            depth.get_or_create(&labels).set(own.map_or(0, |own| own.waiting));
            failing.get_or_create(&labels).set(own.map_or(0, |own| own.failing));
        }
        registry.register("queue_depth", "Jobs that wait or run", depth);
        registry.register("queue_failing", "Jobs whose last try failed", failing);
        let live = self.backlog.iter().filter(|backlog| backlog.kind != Kind::Cohort.name());
        let lag = live.map(|backlog| backlog.lag).max().unwrap_or_default();
        registry.register("lag_seconds", "How long the oldest live job has waited", ConstGauge::new(lag.as_secs_f64()));
        let troubles = Labelled::<Gauge>::default();
        for kind in Trouble::iter() {
            let count = self.troubles.iter().filter(|trouble| **trouble == kind).count();
            troubles.get_or_create(&vec![("kind", kind.name().to_owned())]).set(count.try_into().unwrap_or(i64::MAX));
        }
        registry.register("troubles", "What keeps us from seeing everything, by kind", troubles);
        for (name, help, value) in [
            (
                "stuck_patients",
                "Patients who could not be read, graded or written at the last try",
                self.stuck_patients,
            ),
            ("last_poll_timestamp_seconds", "When a poll of Observations last succeeded", self.last_poll),
            ("subscribed", "1 if the Subscription was active when it was last checked", self.subscribed),
        ] {
            registry.register(name, help, ConstGauge::new(value));
        }
    }
}
