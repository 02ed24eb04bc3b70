//! Reads files, folders and standard input into charts, on every core.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, bail};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::stream::{LARGEST_DOCUMENT, PIECE, Stream, lines, piece, text, too_large};
use super::terminal;
use crate::assess::{Assessor, Chart, Charts, Roster};
use crate::intake::{Intake, Missed, Origin, Record, Repeats, is_ndjson};
use crate::lock::lock;
use crate::site::Site;
use crate::tables::{self, File, LARGEST_FILE, decode, is_workbook};
use crate::text::{counted, printable};

const DEEPEST_FOLDER: usize = 32;
const FHIR: [&str; 4] = [".json", ".ndjson", ".jsonl", ".xml"];
const TABLES: [&str; 5] = [".csv", ".tsv", ".xlsx", ".xlsm", ".xls"];
const NO_HEADER: &str = "no header row with the columns patient, time, test and value; or with patient, a date and tests \
    such as `Hemoglobin (g/L)`; or with those of CDISC's LB";

struct InputFile {
    path: PathBuf,
    size: u64,
    is_in_folder: bool,
}

fn ends_with(path: &Path, endings: &[&str]) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    endings.iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending))
}

/// What was read, and the site's roster with its record numbers matched to that.
pub struct Input<'r> {
    pub charts: Vec<Chart<'r>>,
    roster: Roster,
    site: &'r Site,
}

impl Input<'_> {
    pub fn assessor(&self) -> Assessor<'_> {
        Assessor { roster: &self.roster, ..self.site.assessor() }
    }
}

pub fn read<'r>(site: &'r Site, paths: &[PathBuf]) -> Result<Input<'r>> {
    let mut charts = read_by(site.intake(), paths)?;
    let (roster, unmatched) = charts.match_numbers(&site.roster);
    unmatched.iter().for_each(|one| terminal::say(format_args!("note: {}", printable(&one.to_string()))));
    note_missed_doses(&charts);
    if !site.regimens.0.is_empty() {
        charts.expect_treated(&roster);
    }
    Ok(Input { charts: charts.finish(), roster, site })
}

pub fn note_missed_doses(charts: &Charts) {
    let mut counts = std::collections::BTreeMap::<&str, u64>::new();
    for missed in charts.missed_doses() {
        let cause = match missed {
            Missed::UnknownDrug(_) => "the drug is not known; --emit unmapped lists such codes for --codes",
            Missed::NoMedication => "the Medication that it refers to is not in the input",
            Missed::Undated => "it is of an anticancer drug, and has no readable day",
        };
        *counts.entry(cause).or_default() += 1;
    }
    for (cause, count) in counts {
        terminal::say(format_args!("note: {} not counted as a dose: {cause}", counted(count, "medication record")));
    }
}

pub fn read_by<'r>(intake: Intake<'r>, paths: &[PathBuf]) -> Result<Charts<'r>> {
    let mut files = Vec::new();
    for path in paths {
        let before = files.len();
        gather(path, 0, &mut files).with_context(|| path.display().to_string())?;
        if files.len() == before {
            bail!(
                "{}: the folder has no .json, .ndjson, .jsonl or .xml file; a table is read where it is named",
                path.display()
            );
        }
    }
    let progress = terminal::progress(files.iter().map(|file| file.size).sum(), "reading", "{bytes}/{total_bytes}");
    let charts = Mutex::new(Charts::default());
    files.par_iter().try_for_each(|file| read_file(intake, file, &progress, &charts))?;
    Ok(charts.into_inner().unwrap_or_else(PoisonError::into_inner))
}

fn gather(path: &Path, depth: usize, files: &mut Vec<InputFile>) -> io::Result<()> {
    let metadata = (path != "-").then(|| path.metadata()).transpose()?;
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    match metadata {
        _ if depth > 0 && name.starts_with('.') => {}
        Some(folder) if folder.is_dir() => {
            if depth > DEEPEST_FOLDER {
                return Err(io::Error::other(format!("folders are nested more than {DEEPEST_FOLDER} deep")));
            }
            let mut entries = path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
            entries.sort();
            entries.iter().try_for_each(|entry| gather(entry, depth + 1, files))?;
        }
        _ if depth > 0 && !ends_with(path, &FHIR) => terminal::say(format_args!(
            "note: {} is not JSON or XML by its name, and is not read; a table is read where it is named",
            printable(&path.to_string_lossy())
        )),
        file => files.push(InputFile {
            path: path.to_owned(),
            size: file.map_or(0, |file| file.len()),
            is_in_folder: depth > 0,
        }),
    }
    Ok(())
}

/// Where the records of one file go, a batch at a time, and whether it had any.
struct Sink<'s, 'r> {
    charts: &'s Mutex<Charts<'r>>,
    has_records: AtomicBool,
}

impl<'r> Sink<'_, 'r> {
    fn add(&self, records: &mut Vec<Record<'r>>) {
        self.has_records.fetch_or(!records.is_empty(), Ordering::Relaxed);
        let mut charts = lock(self.charts);
        records.drain(..).for_each(|record| charts.add(record));
    }

    /// Takes what `read` gives, one record at a time.
    fn take<T>(&self, read: impl FnOnce(&mut dyn FnMut(Record<'r>)) -> T) -> T {
        let mut records = Vec::new();
        let outcome = read(&mut |record| {
            records.push(record);
            if records.len() >= 1024 {
                self.add(&mut records);
            }
        });
        self.add(&mut records);
        outcome
    }
}

fn read_file<'r>(
    intake: Intake<'r>,
    input: &InputFile,
    progress: &ProgressBar,
    charts: &Mutex<Charts<'r>>,
) -> Result<()> {
    let name = if input.path == Path::new("-") { "standard input".into() } else { input.path.to_string_lossy() };
    let (named, note) = (|| name.to_string(), |text: &str| terminal::say(format_args!("note: {}", printable(text))));
    let (stream, sink) =
        (Stream::open(&input.path, progress).with_context(named)?, Sink { charts, has_records: false.into() });
    let start = decode(&stream.start);
    let is_blank =
        stream.start.len() < 256 && start.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').is_empty();
    let looks_like_fhir =
        start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}').starts_with(['{', '[', '<']);
    let is_named_a_table = is_workbook(&stream.start) || ends_with(&input.path, &TABLES);
    if is_blank || ends_with(&input.path, &FHIR) || (looks_like_fhir && !is_named_a_table) {
        read_fhir(intake, stream, &name, &sink).with_context(named)?;
    } else {
        let (mut bytes, mut rest) = (Vec::new(), stream.bytes);
        rest.by_ref().take(LARGEST_FILE + 1).read_to_end(&mut bytes).with_context(named)?;
        let notes = match bytes.len() as u64 > LARGEST_FILE {
            true if looks_like_fhir || !is_named_a_table => None,
            true => bail!("{name}: the table is over {} MiB; split it", LARGEST_FILE >> 20),
            false => sink.take(|sink| tables::results(File { name: &name, bytes: &bytes }, intake, sink))?,
        };
        match notes {
            Some(notes) => notes.iter().for_each(|text| note(text)),
            None if is_named_a_table && !looks_like_fhir => bail!("{name}: {NO_HEADER}"),
            None => {
                read_fhir(intake, Stream::of(io::Cursor::new(bytes).chain(rest))?, &name, &sink).with_context(named)?
            }
        }
    }
    // A folder of an export has many files of other resources.
    if !sink.has_records.into_inner() && (is_blank || !input.is_in_folder) {
        note(&format!("{name} {}", if is_blank { "is empty" } else { "holds no results" }));
    }
    Ok(())
}

fn read_fhir<'r>(intake: Intake<'r>, stream: Stream, name: &str, sink: &Sink<'_, 'r>) -> io::Result<()> {
    let mut reader = stream.into_utf8();
    let mut start = piece(&mut reader)?;
    if !is_ndjson(&String::from_utf8_lossy(&start[..start.len().min(PIECE as usize)])) {
        reader.take(LARGEST_DOCUMENT).read_to_end(&mut start)?;
        too_large(start.len(), "it")?;
        sink.take(|sink| intake.read(&text(start), Origin { name, line: 1 }, sink));
        return Ok(());
    }
    let pieces = [Ok(start)].into_iter().chain(std::iter::repeat_with(|| piece(&mut reader)));
    let numbered = pieces.take_while(|piece| !piece.as_ref().is_ok_and(Vec::is_empty)).scan(1, |line, piece| {
        let first = *line;
        *line += piece.as_ref().map_or(0, |bytes| memchr::memchr_iter(b'\n', bytes).count());
        Some(piece.map(|bytes| (first, bytes)))
    });
    // A reader for each core, which keeps what it has learnt from one piece to the next.
    let idle = Mutex::new(Vec::new());
    numbered.par_bridge().try_for_each(|piece| {
        let (first, bytes) = piece?;
        let (mut reader, mut records) = lock(&idle).pop().unwrap_or_else(|| (Repeats::new(intake), Vec::new()));
        for (line, json) in (first..).zip(lines(&text(bytes))) {
            reader.read(json, Origin { name, line }, &mut records);
        }
        sink.add(&mut records);
        lock(&idle).push((reader, records));
        Ok(())
    })
}
