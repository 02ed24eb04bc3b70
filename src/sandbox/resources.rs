//! The sandbox's resources, with their versions and the indexes that searches use.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Value, json};

#[derive(Clone)]
pub struct Version {
    pub reference: Arc<str>,
    pub number: usize,
    /// In milliseconds.
    pub stamp: i64,
    /// None for a deletion.
    pub json: Option<Arc<str>>,
    /// The indexes that it is in.
    keys: Vec<String>,
}

impl Version {
    pub fn updated(&self) -> String {
        format!("{:.3}", Timestamp::from_millisecond(self.stamp).unwrap_or_default())
    }

    pub fn is_in(&self, key: &str) -> bool {
        self.keys.iter().any(|own| own == key)
    }
}

#[derive(Clone, Default)]
pub struct Resources {
    versions: BTreeMap<Arc<str>, Vec<Version>>,
    /// For `Type` and each `Type?parameter=value`, the current resources in order of their stamps.
    indexes: BTreeMap<String, BTreeSet<(i64, Arc<str>)>>,
    /// For each type, every version in order of its stamp.
    histories: BTreeMap<String, BTreeSet<(i64, Arc<str>, usize)>>,
    changes: Vec<Version>,
    /// How often these have been restored from a backup.
    pub restores: i64,
}

fn keys(kind: &str, resource: &Value) -> Vec<String> {
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let text = |value: &Value| value.as_str().map(str::to_owned);
    let patients = ["subject", "individual"]
        .into_iter()
        .filter_map(|key| text(&resource[key]["reference"]))
        .map(|patient| ("patient", patient));
    let study = text(&resource["study"]["reference"]).map(|study| ("study", study));
    let tags = list(&resource["meta"]["tag"])
        .into_iter()
        .filter_map(|tag| Some(("_tag", format!("{}|{}", text(&tag["system"])?, text(&tag["code"])?))));
    let categories = list(&resource["category"])
        .into_iter()
        .filter_map(|category| Some(("category", text(&category["coding"][0]["code"])?)));
    let links =
        list(&resource["link"]).into_iter().filter_map(|link| Some(("link", text(&link["other"]["reference"])?)));
    let numbers = list(&resource["identifier"])
        .into_iter()
        .filter(|_| kind == "Patient")
        .filter_map(|number| Some(("identifier", format!("{}|{}", text(&number["system"])?, text(&number["value"])?))));
    let parameters = patients
        .chain(study)
        .chain(tags)
        .chain(categories)
        .chain(links)
        .chain(numbers)
        .map(|(name, value)| format!("{kind}?{name}={value}"));
    parameters.chain([kind.to_owned()]).collect()
}

impl Resources {
    pub fn current(&self, reference: &str) -> Option<&Version> {
        self.versions.get(reference)?.last()
    }

    pub fn version(&self, reference: &str, number: usize) -> Option<&Version> {
        self.versions.get(reference)?.get(number.checked_sub(1)?)
    }

    /// A resource's stamps never go back, though the clock may. Nor may a version that a restore took away be made
    /// again with the very same stamp, which no real server's clock would give.
    fn stamp_after(&self, previous: i64, now: i64) -> i64 {
        if previous > now + 1000 { previous + 2000 * self.restores } else { previous.max(now) }
    }

    /// Stores a new version, or with `None` a deletion.
    pub fn put(&mut self, reference: &str, resource: Option<Value>, stamp: i64) -> Version {
        let (kind, id) = reference.split_once('/').unwrap_or_default();
        let previous = self.current(reference).cloned();
        let mut version = Version {
            reference: reference.into(),
            number: previous.as_ref().map_or(1, |previous| previous.number + 1),
            stamp: previous.as_ref().map_or(stamp, |previous| self.stamp_after(previous.stamp, stamp)),
            json: None,
            keys: Vec::new(),
        };
        for (previous, key) in previous.iter().flat_map(|previous| previous.keys.iter().map(move |key| (previous, key)))
        {
            self.indexes.entry(key.clone()).or_default().remove(&(previous.stamp, previous.reference.clone()));
        }
        if let Some(mut resource) = resource {
            let mut meta = resource["meta"].as_object().cloned().unwrap_or_default();
            meta.extend([
                ("versionId".to_owned(), json!(version.number.to_string())),
                ("lastUpdated".to_owned(), json!(version.updated())),
            ]);
            (resource["id"], resource["meta"]) = (json!(id), meta.into());
            (version.keys, version.json) = (keys(kind, &resource), Some(resource.to_string().into()));
        }
        for key in &version.keys {
            self.indexes.entry(key.clone()).or_default().insert((version.stamp, version.reference.clone()));
        }
        self.histories.entry(kind.to_owned()).or_default().insert((
            version.stamp,
            version.reference.clone(),
            version.number,
        ));
        self.versions.entry(version.reference.clone()).or_default().push(version.clone());
        self.changes.push(version.clone());
        version
    }

    /// An index's resources from a stamp on, oldest first.
    pub fn indexed(&self, key: &str, since: i64) -> impl DoubleEndedIterator<Item = &Version> + use<'_> {
        let index = self.indexes.get(key).into_iter().flat_map(move |index| index.range((since, Arc::from(""))..));
        index.filter_map(|(_, reference)| self.current(reference))
    }

    /// Newest first.
    pub fn history(&self, kind: &str, since: i64) -> impl Iterator<Item = &Version> + use<'_> {
        let history = self
            .histories
            .get(kind)
            .into_iter()
            .flat_map(move |history| history.range((since, Arc::from(""), 0)..).rev());
        history.filter_map(|(_, reference, number)| self.version(reference, *number))
    }

    pub fn all(&self, kind: &str) -> Vec<Value> {
        self.indexed(kind, 0).filter_map(|version| serde_json::from_str(version.json.as_ref()?).ok()).collect()
    }

    pub fn take_changes(&mut self) -> Vec<Version> {
        std::mem::take(&mut self.changes)
    }
}
