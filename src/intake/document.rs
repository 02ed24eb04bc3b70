//! Finds the resources in a text: alone, in a row, in an array, in a Bundle or contained in another.

use std::cell::Cell;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::evidence::{Items, Kind};
use super::header::{Header, Outline};
use super::json::{Element, Meta, Text, each, loosely};
use super::merge::Links;
use super::reference::Aliases;
use super::{About, Evidence, Intake, Item, Record, RecordNumber, split, xml};
use crate::ctcae::{Doubts, Reason};
use crate::text::excerpt;

/// Bundles within Bundles, and resources contained in those.
const DEEPEST: u8 = 8;

/// Where a text comes from: a file or a resource, and the line of it on which the text begins.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub name: &'a str,
    pub line: usize,
}

/// Whether a text, of which this is the start, has one resource a line. Its first line may be the broken one.
pub fn is_ndjson(start: &str) -> bool {
    let lines = start.lines().filter(|line| !line.trim().is_empty());
    let whole = |line: &str| {
        line.starts_with('{') && line.contains("resourceType") && serde_json::from_str::<IgnoredAny>(line).is_ok()
    };
    let opens_a_list = |line: &str| line.trim_start().starts_with('[') || line.trim_end().ends_with('[');
    lines.take(8).take_while(|line| !opens_a_list(line)).any(whole)
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a Bundle entry")]
struct Entry<'a> {
    #[serde(borrow)]
    full_url: Option<Text<'a>>,
    resource: Option<&'a RawValue>,
}

/// What a resource's surroundings tell of it.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub aliases: &'a Aliases,
    pub full_url: Option<&'a str>,
    /// The resource that contains it.
    pub container: Option<&'a str>,
    depth: u8,
}

struct Reader<'a, 'r, F> {
    intake: Intake<'r>,
    text: &'a str,
    origin: Origin<'a>,
    /// An offset and its line. Places are asked for in order, so no line is counted twice.
    counted: Cell<(usize, usize)>,
    sink: F,
}

impl<'r> Intake<'r> {
    /// Reads one JSON or XML document, or one line of NDJSON.
    pub fn read(self, text: &str, origin: Origin, mut sink: impl FnMut(Record<'r>)) {
        if !text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}').starts_with('<') {
            return self.read_json(text, origin, sink);
        }
        let converted = xml::to_json(text);
        self.read_json(&converted.json, origin, &mut sink);
        for (line, cause) in converted.faults {
            sink(Record::malformed(format!("{}:{}", origin.name, origin.line + line - 1), &Header::default(), &cause));
        }
    }

    fn read_json(self, text: &str, origin: Origin, sink: impl FnMut(Record<'r>)) {
        let aliases = Aliases::default();
        let setting = Setting { aliases: &aliases, full_url: None, container: None, depth: 0 };
        let mut reader = Reader { intake: self, text, origin, counted: Cell::new((0, origin.line)), sink };
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if !text.is_empty() {
            reader.resource(text, setting);
        }
    }
}

impl<'a, 'r, F: FnMut(Record<'r>)> Reader<'a, 'r, F> {
    fn resource(&mut self, json: &'a str, setting: Setting) {
        if setting.depth > DEEPEST {
            return self.malformed(json, &Header::default(), &format!("resources are nested more than {DEEPEST} deep"));
        }
        let inner = Setting { depth: setting.depth + 1, full_url: None, ..setting };
        if json.starts_with('[') {
            return self.list(json, inner);
        }
        // Nearly every resource is a sound Observation, so that is tried first.
        let error = match serde_json::from_str::<Element>(json) {
            Ok(element)
                if matches!(element.resource_type.as_deref(), Some("Observation" | "QuestionnaireResponse")) =>
            {
                return self.evidence(json, &element, setting);
            }
            other => other.err(),
        };
        let outline = match serde_json::from_str::<Outline>(json) {
            Ok(outline) if json.starts_with('{') => outline,
            Ok(_) => return self.malformed(json, &Header::default(), "it is not a JSON object"),
            Err(error) => return self.salvage(json, &error, inner),
        };
        let header = outline.header(setting.aliases);
        match (header.kind.as_deref(), error) {
            (None, _) => self.malformed(json, &header, "it has no resourceType"),
            (Some("Observation" | "QuestionnaireResponse"), Some(error)) => {
                self.malformed(json, &header, &cause(&error))
            }
            (Some(kind), _) if !could_be_a_type(kind) => {
                self.malformed(json, &header, &format!("`{}` is not a resourceType", excerpt(kind)));
            }
            (Some("Bundle"), _) => match (outline.entry, loosely::<Vec<&RawValue>>(outline.entry)) {
                (Some(_), None) => self.malformed(json, &header, "the Bundle's `entry` is not a list"),
                (_, entries) => self.entries(each(&entries).map(|entry| entry.get()), inner),
            },
            (Some("Specimen"), _) if setting.container.is_none() => {
                self.intake.specimen(json, &header, setting.full_url).into_iter().for_each(&mut self.sink);
            }
            (Some(_), _) => {
                identities(json, &header, setting).into_iter().for_each(&mut self.sink);
                self.intake.background(json, &header, setting).into_iter().for_each(&mut self.sink);
                self.contained(json, header.reference(), &loosely(outline.contained), inner);
            }
        }
    }

    fn evidence(&mut self, json: &'a str, element: &Element<'a>, setting: Setting) {
        let kind =
            if element.resource_type.as_deref() == Some("Observation") { Kind::Observation } else { Kind::Response };
        let (kind, id) = match (element.id.as_deref().filter(|id| !id.is_empty()), setting.container) {
            (Some(id), Some(container)) => (Kind::Unnamed, format!("{container}#{id}").into()),
            (Some(id), None) => (kind, id.into()),
            (None, _) => (Kind::Unnamed, setting.full_url.map_or_else(|| self.place(json).into(), Into::into)),
        };
        let patient = element.subject.as_ref().and_then(|subject| setting.aliases.patient(subject));
        let mut evidence = match self.intake.evidence(kind, id, element) {
            Ok(evidence) => evidence,
            Err(cause) => {
                let outline = serde_json::from_str::<Outline>(json);
                return self.malformed(json, &outline.map(|o| o.header(setting.aliases)).unwrap_or_default(), &cause);
            }
        };
        evidence.revision = element.meta.as_ref().and_then(Meta::stated_revision);
        let container = element.contained.is_some().then(|| evidence.reference());
        (self.sink)(Record::Evidence(patient, evidence));
        self.contained(
            json,
            container,
            &element.contained,
            Setting { depth: setting.depth + 1, full_url: None, ..setting },
        );
    }

    fn contained(&mut self, json: &str, container: Option<String>, list: &Option<Vec<&'a RawValue>>, setting: Setting) {
        if list.is_some() {
            let container = container.unwrap_or_else(|| self.place(json));
            each(list).for_each(|raw| self.resource(raw.get(), Setting { container: Some(&container), ..setting }));
        }
    }

    fn list(&mut self, json: &'a str, setting: Setting) {
        match serde_json::from_str::<Vec<&RawValue>>(json) {
            Ok(list) => list.into_iter().for_each(|raw| self.resource(raw.get(), setting)),
            Err(error) => self.salvage(json, &error, setting),
        }
    }

    fn entries(&mut self, entries: impl Iterator<Item = &'a str>, setting: Setting) {
        let entries: Vec<_> = entries.map(|json| (json, serde_json::from_str::<Entry>(json))).collect();
        let alias = |entry: &Entry| {
            let urn = entry.full_url.as_deref().filter(|url| url.starts_with("urn:"))?;
            Some((urn.to_owned(), Header::of(entry.resource?.get()).reference()?))
        };
        let aliases = Aliases(entries.iter().filter_map(|(_, entry)| alias(entry.as_ref().ok()?)).collect());
        for (json, entry) in &entries {
            match entry {
                Ok(Entry { full_url, resource: Some(resource) }) => {
                    self.resource(
                        resource.get(),
                        Setting { aliases: &aliases, full_url: full_url.as_deref(), ..setting },
                    );
                }
                // A deletion in a history, or an entry of a notification, has no resource.
                Ok(_) if Header::of(json).kind.is_none() => {}
                Ok(_) => self.resource(json, Setting { aliases: &aliases, ..setting }),
                Err(error) => self.malformed(json, &Header::default(), &cause(error)),
            }
        }
    }

    /// A text that is not one JSON value: several in a row, or a list with something broken in it.
    fn salvage(&mut self, json: &'a str, error: &serde_json::Error, setting: Setting) {
        let mut values = serde_json::Deserializer::from_str(json).into_iter::<&RawValue>();
        let mut whole: Vec<_> = values.by_ref().map_while(Result::ok).map(RawValue::get).collect();
        if !whole.is_empty() {
            whole.extend(json.get(values.byte_offset()..).map(str::trim).filter(|rest| !rest.is_empty()));
            if whole.len() > 1 {
                return whole.into_iter().for_each(|part| self.resource(part, setting));
            }
        }
        let elements = split::elements(json).unwrap_or_default();
        let sound = |element: &&str| serde_json::from_str::<IgnoredAny>(element).is_ok();
        // Where no element is to blame, the fault is between or after them, and may have cost some.
        let blameless = elements.iter().all(sound);
        match json.starts_with('[') {
            true => elements.into_iter().for_each(|element| self.resource(element, setting)),
            false => self.entries(elements.into_iter(), setting),
        }
        if blameless {
            let at = json.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum::<usize>();
            self.malformed(&json[at..], &Header::default(), &cause(error));
        }
    }

    fn malformed(&mut self, json: &str, header: &Header, cause: &str) {
        let place = self.place(json);
        (self.sink)(Record::malformed(place, header, cause));
    }

    /// `file:line` of a part of the text, and its column where the line has more than that part.
    fn place(&self, part: &str) -> String {
        let offset = (part.as_ptr().addr().saturating_sub(self.text.as_ptr().addr())).min(self.text.len());
        let (from, line) =
            Some(self.counted.get()).filter(|(from, _)| *from <= offset).unwrap_or((0, self.origin.line));
        let between = &self.text.as_bytes()[from..offset];
        let line = line + memchr::memchr_iter(b'\n', between).count();
        self.counted.set((offset, line));
        let starts_line =
            self.text.as_bytes()[..offset].iter().rev().find(|byte| !b" \t".contains(byte)).is_none_or(|b| *b == b'\n');
        if starts_line || between.contains(&b'\n') {
            format!("{}:{line}", self.origin.name)
        } else {
            format!("{}:{line} (byte {offset})", self.origin.name)
        }
    }
}

impl Record<'_> {
    /// Evidence of something at a place that could not be read.
    pub fn malformed(place: String, header: &Header, cause: &str) -> Self {
        let (kind, id) = match (header.kind.as_deref(), &header.id) {
            (Some("Observation"), Some(id)) => (Kind::Observation, id.into()),
            (Some("QuestionnaireResponse"), Some(id)) => (Kind::Response, id.into()),
            _ => (Kind::Unnamed, place.as_str().into()),
        };
        let evidence = Evidence {
            kind,
            id,
            revision: (header.revision != Default::default()).then(|| Box::new(header.revision.clone())),
            maturity: 0,
            at: None,
            open_period: false,
            specimen: None,
            doubts: Doubts::NONE,
            has_unknown_modifier: false,
            issued_early: None,
            items: Items::One(Item::ungradable(Reason::Malformed, About::Unknown, format!("{place}: {cause}"))),
        };
        Self::Evidence(header.patient.as_deref().map(Into::into), evidence)
    }
}

/// Other types are passed over, so a slip in the name of one that we read must not pass for them.
fn could_be_a_type(name: &str) -> bool {
    let near = |read: &str| name != read && name.trim_end_matches('s').eq_ignore_ascii_case(read);
    name.starts_with(|first: char| first.is_ascii_uppercase())
        && name.chars().all(|letter| letter.is_ascii_alphabetic())
        && !["Observation", "QuestionnaireResponse", "Bundle"].into_iter().any(near)
}

/// The parser's complaint without its position, which counts from the resource and not from the file.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    let (found, wanted) = message.rsplit_once(", expected ").map_or((message, None), |(f, w)| (f, Some(w)));
    let found = if error.is_data() { excerpt(found) } else { format!("not valid JSON: {found}") };
    wanted.map_or_else(|| found.clone(), |wanted| format!("{found}, expected {wanted}"))
}

/// A Patient's merges and record numbers.
fn identities<'r>(json: &str, header: &Header, setting: Setting) -> Vec<Record<'r>> {
    let is_own = header.kind.as_deref() == Some("Patient") && setting.container.is_none();
    let Some(own) = header.reference().or(setting.full_url.map(str::to_owned)).filter(|_| is_own) else {
        return Vec::new();
    };
    let (patient, resolve) = (serde_json::from_str(json).unwrap_or_default(), |reference: &str| {
        Some(setting.aliases.resolve(reference).to_owned())
    });
    let merges = Links::read(&own, &patient, resolve).merges.into_iter().filter(|_| header.reference().is_some());
    merges
        .map(Record::Merge)
        .chain(RecordNumber::all_of(&patient).map(|number| Record::Numbered(own.clone(), number)))
        .collect()
}
