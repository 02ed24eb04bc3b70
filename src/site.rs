//! Everything that decides a grade at one site, read from its files.

use std::path::{Path, PathBuf};

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::assess::{Assessor, Chart, Charts, Regimens, Roster, SiteRanges};
use crate::ctcae::{Policy, Rules, Source, Version};
use crate::intake::{Intake, Merge, Origin, Record, Repeats, SiteCodes, Zone};
use crate::resources::{Author, Destination};
use crate::tables::{self, File, LARGEST_FILE, Remarks};
use crate::text::{Lang, Mistake, digest, excerpt};
use crate::wording::Wording;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub ctcae: Version,
    pub policy: Policy,
    pub lang: Lang,
    pub time_zone: Option<String>,
    pub roster: Option<PathBuf>,
    pub identifier_system: Option<String>,
    #[serde(deserialize_with = "one_or_more")]
    pub ranges: Vec<PathBuf>,
    pub ranges_first: bool,
    #[serde(deserialize_with = "one_or_more")]
    pub codes: Vec<PathBuf>,
    pub catalog: Option<PathBuf>,
    pub regimens: Option<PathBuf>,
    #[serde(deserialize_with = "one_or_more")]
    pub mappings: Vec<PathBuf>,
}

fn one_or_more<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<PathBuf>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a file or a list of files")]
    enum Files {
        One(PathBuf),
        More(Vec<PathBuf>),
    }
    Ok(match Files::deserialize(deserializer)? {
        Files::One(file) => vec![file],
        Files::More(files) => files,
    })
}

impl Settings {
    /// Each file that it names.
    pub fn files(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let ranges = self.ranges.iter_mut().filter(|path| !is_jccls(path));
        let tables = [&mut self.roster, &mut self.catalog, &mut self.regimens].into_iter().flatten();
        tables.chain(ranges).chain(&mut self.codes).chain(&mut self.mappings)
    }
}

fn is_jccls(path: &Path) -> bool {
    path.as_os_str().eq_ignore_ascii_case(tables::JCCLS.name)
}

/// Every mistake that was found in a site's files.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"))]
pub struct Mistakes(Vec<Mistake>);

impl From<Mistake> for Mistakes {
    fn from(mistake: Mistake) -> Self {
        Self(vec![mistake])
    }
}

#[derive(Debug)]
pub struct Site {
    pub rules: Rules,
    pub codes: SiteCodes,
    pub ranges: SiteRanges,
    pub regimens: Regimens,
    /// As it was when the site was loaded.
    pub roster: Arc<Roster>,
    /// That of the roster's bare record numbers.
    pub identifier_system: String,
    pub zone: Zone,
    pub lang: Lang,
    /// Changes with anything but the roster that could change a grade or its wording.
    pub digest: String,
    /// What was passed over in its files.
    pub notes: Vec<String>,
}

impl Site {
    pub fn load(settings: &Settings) -> Result<Self, Mistakes> {
        Self::load_with(settings, read_file)
    }

    /// Takes the files' content from `read`.
    pub fn load_with(settings: &Settings, read: impl Fn(&Path) -> std::io::Result<Vec<u8>>) -> Result<Self, Mistakes> {
        let open = |paths: &[PathBuf]| {
            let open = |path: &PathBuf| match is_jccls(path) {
                true => Ok((tables::JCCLS.name.to_owned(), tables::JCCLS.bytes.to_vec())),
                false => {
                    Ok((path.display().to_string(), read(path).map_err(|error| Mistake::new(path.display(), error))?))
                }
            };
            paths.iter().map(open).collect::<Result<Vec<_>, Mistake>>()
        };
        let zone = Zone::new(settings.time_zone.as_deref()).map_err(|error| Mistake::new("time_zone", error))?;
        let (mut remarks, identifier_system) =
            (Remarks::default(), settings.identifier_system.clone().unwrap_or_default());

        let mut catalog = Vec::new();
        for file in files(&open(settings.catalog.as_slice())?) {
            catalog = tables::catalog(file, &mut remarks);
            tables::check_catalog_version(file.name, &catalog, settings.ctcae)?;
        }
        let mappings = open(&settings.mappings)?;
        let texts: Vec<_> = files(&mappings).map(|file| (file.name, file.text())).collect();
        let sources: Vec<_> = texts.iter().map(|(name, text)| Source { name, text }).collect();
        let rules = Rules::load(settings.ctcae, settings.policy, &sources, &catalog)?;

        let (mut codes, mut roster) = (SiteCodes::default(), Roster::default());
        let mut ranges = SiteRanges { first: settings.ranges_first, ..SiteRanges::default() };
        files(&open(&settings.codes)?).for_each(|file| tables::codes(file, &rules, &mut codes, &mut remarks));
        files(&open(&settings.ranges)?).for_each(|file| tables::ranges(file, &rules, &mut ranges, &mut remarks));
        files(&open(settings.roster.as_slice())?)
            .for_each(|file| roster = tables::roster(file, &zone, &identifier_system, &mut remarks));
        let regimens =
            files(&open(settings.regimens.as_slice())?).map(|file| tables::regimens(file, &rules, &mut remarks)).next();
        if !remarks.mistakes.is_empty() {
            return Err(Mistakes(remarks.mistakes));
        }
        for name in regimens.iter().flat_map(|regimens| roster.regimens_not_in(regimens)) {
            remarks.notes.push(format!(
                "the roster's regimen `{}` is not in the table, and has no cycles or rules",
                excerpt(name)
            ));
        }
        let regimens = regimens.unwrap_or_default();
        let empty_roster = settings.roster.as_ref().filter(|_| roster.is_empty());
        remarks.notes.extend(empty_roster.map(|path| format!("{}: the roster has no rows", path.display())));
        let digest = digest([
            &rules.digest,
            &format!("{codes:?} {ranges:?} {regimens:?} {:?} {:?}", settings.time_zone, settings.lang),
        ]);
        Ok(Self {
            notes: [remarks.notes, rules.notes.clone()].concat(),
            rules,
            codes,
            ranges,
            regimens,
            roster: roster.into(),
            identifier_system,
            zone,
            lang: settings.lang,
            digest,
        })
    }

    /// Reads a roster anew.
    pub fn read_roster(&self, path: &Path) -> Result<Roster, Mistakes> {
        let (name, mut remarks) = (path.display().to_string(), Remarks::default());
        let bytes = read_file(path).map_err(|error| Mistake::new(&name, error))?;
        let roster =
            tables::roster(File { name: &name, bytes: &bytes }, &self.zone, &self.identifier_system, &mut remarks);
        if remarks.mistakes.is_empty() { Ok(roster) } else { Err(Mistakes(remarks.mistakes)) }
    }

    pub fn digest_with(&self, roster: &Roster) -> String {
        digest([&self.digest, &format!("{roster:?}")])
    }

    pub fn intake(&self) -> Intake<'_> {
        Intake { rules: &self.rules, codes: &self.codes, zone: &self.zone, describes_unknown_codes: false }
    }

    pub fn wording(&self) -> Wording<'_> {
        Wording { rules: &self.rules, lang: self.lang }
    }

    pub fn author<'a>(&'a self, destination: &'a Destination) -> Author<'a> {
        Author { wording: self.wording(), destination, digest: &self.digest }
    }

    /// One person's chart, from resources that each come with a name for messages. `records` were merged into `patient`.
    pub fn chart<'n>(
        &self,
        patient: &str,
        records: impl IntoIterator<Item = &'n String>,
        resources: impl IntoIterator<Item = (&'n String, &'n String)>,
    ) -> Chart<'_> {
        let mut charts = Charts::default();
        charts.expect(patient);
        for record in records.into_iter().filter(|record| *record != patient) {
            charts.add(Record::Merge(Merge {
                replaced: record.clone(),
                survivor: patient.to_owned(),
                told_by: record.clone(),
            }));
        }
        let (mut reader, mut records) = (Repeats::new(self.intake()), Vec::new());
        for (name, json) in resources {
            reader.read(json, Origin { name, line: 1 }, &mut records);
            records.drain(..).for_each(|record| charts.add(record));
        }
        let own = charts.finish().into_iter().find(|chart| chart.patient.as_deref() == Some(patient));
        own.unwrap_or_else(|| Chart { patient: Some(patient.to_owned()), ..Chart::default() })
    }

    pub fn assessor(&self) -> Assessor<'_> {
        Assessor { rules: &self.rules, ranges: &self.ranges, roster: &self.roster, regimens: &self.regimens }
    }
}

fn files(opened: &[(String, Vec<u8>)]) -> impl Iterator<Item = File<'_>> {
    opened.iter().map(|(name, bytes)| File { name, bytes })
}

fn read_file(path: &Path) -> std::io::Result<Vec<u8>> {
    match std::fs::metadata(path) {
        Ok(file) if file.len() > LARGEST_FILE => {
            Err(std::io::Error::other(format!("it is over {} MiB", LARGEST_FILE >> 20)))
        }
        _ => std::fs::read(path),
    }
}
