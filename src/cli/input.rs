//! Reads files, folders and standard input into charts, on every core.

use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, bail};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::terminal;
use crate::assess::{Chart, Charts};
use crate::intake::{Intake, Origin, is_ndjson};
use crate::lock::lock;
use crate::tables::{decode, utf16_without_mark};
use crate::text::printable;

const PIECE: u64 = 256 << 10;
/// One line of NDJSON, or a whole file of any other JSON. NDJSON itself may be of any length.
const LARGEST_DOCUMENT: u64 = 1 << 30;
/// FHIR compresses about 30 to 1.
const LARGEST_RATIO: u64 = 400;
const DEEPEST_FOLDER: usize = 32;

pub fn read<'r>(intake: Intake<'r>, paths: &[PathBuf]) -> Result<Vec<Chart<'r>>> {
    let mut files = Vec::new();
    for path in paths {
        let before = files.len();
        gather(path, 0, &mut files).with_context(|| path.display().to_string())?;
        if files.len() == before {
            bail!("{}: the folder has no .json, .ndjson, .jsonl or .xml file", path.display());
        }
    }
    let progress = terminal::progress(files.iter().map(|(_, size)| size).sum(), "reading", "{bytes}/{total_bytes}");
    let charts = Mutex::new(Charts::default());
    files.par_iter().try_for_each(|(path, _)| {
        read_file(intake, path, &progress, &charts).with_context(|| path.display().to_string())
    })?;
    Ok(charts.into_inner().unwrap_or_else(PoisonError::into_inner).finish())
}

/// Each file with its size.
fn gather(path: &Path, depth: usize, files: &mut Vec<(PathBuf, u64)>) -> io::Result<()> {
    let metadata = (path != "-").then(|| path.metadata()).transpose()?;
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_fhir =
        [".json", ".ndjson", ".jsonl", ".xml"].iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending));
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
        _ if depth > 0 && !is_fhir => terminal::say(format_args!(
            "note: {} is not JSON or XML by its name, and is not read",
            printable(&path.to_string_lossy())
        )),
        file => files.push((path.to_owned(), file.map_or(0, |file| file.len()))),
    }
    Ok(())
}

/// A stream as UTF-8, whether it was gzipped, in UTF-16 or marked.
fn open(path: &Path, progress: &ProgressBar) -> io::Result<impl BufRead + Send + use<>> {
    type Stream = Box<dyn Read + Send>;
    let peek = |mut stream: Stream| {
        let mut start = Vec::new();
        stream.by_ref().take(256).read_to_end(&mut start)?;
        Ok::<(_, Stream), io::Error>((start.clone(), Box::new(io::Cursor::new(start).chain(stream))))
    };
    let raw: Stream =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(progress.wrap_read(std::fs::File::open(path)?)) };
    let (start, mut stream) = peek(raw)?;
    let start = if start.starts_with(&[0x1f, 0x8b]) {
        let (start, unpacked) =
            peek(Box::new(Unpacked { decoder: flate2::read::MultiGzDecoder::new(stream.take(u64::MAX)), length: 0 }))?;
        stream = unpacked;
        start
    } else {
        start
    };
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    decoder.encoding(utf16_without_mark(&start)).bom_override(true).utf8_passthru(true).strip_bom(true);
    Ok(BufReader::with_capacity(64 << 10, decoder.build(stream)))
}

struct Unpacked<R> {
    /// The limit of the inner reader counts what has been read of it.
    decoder: flate2::read::MultiGzDecoder<io::Take<R>>,
    length: u64,
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.decoder.read(buffer)?;
        self.length += read as u64;
        match self.length / LARGEST_RATIO > (u64::MAX - self.decoder.get_ref().limit()).max(PIECE) {
            true => Err(io::Error::other(format!(
                "it unpacks to over {LARGEST_RATIO} times its size; if that is right, unpack it first"
            ))),
            false => Ok(read),
        }
    }
}

fn too_large(length: usize, what: &str) -> io::Result<()> {
    match length as u64 > LARGEST_DOCUMENT {
        true => Err(io::Error::other(format!(
            "{what} is over {} GiB; split it, or use NDJSON with one resource a line",
            LARGEST_DOCUMENT >> 30
        ))),
        false => Ok(()),
    }
}

/// The next few hundred lines; nothing at the end.
fn piece(reader: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(PIECE as usize + 4096);
    reader.take(PIECE).read_to_end(&mut bytes)?;
    reader.take(LARGEST_DOCUMENT).read_until(b'\n', &mut bytes)?;
    too_large(bytes.len(), "a line").map(|()| bytes)
}

/// A stray byte among UTF-8 must not cost the rest; where most are stray, it is Shift_JIS or Windows-1252.
fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|error| {
        let lossy = String::from_utf8_lossy(error.as_bytes());
        let balance = |c: char| if c == char::REPLACEMENT_CHARACTER { -1 } else { i64::from(!c.is_ascii()) };
        if lossy.chars().map(balance).sum::<i64>() < 0 { decode(error.as_bytes()) } else { lossy.into_owned() }
    })
}

fn read_file<'r>(
    intake: Intake<'r>,
    path: &Path,
    progress: &ProgressBar,
    charts: &Mutex<Charts<'r>>,
) -> io::Result<()> {
    let name = if path == "-" { "standard input".into() } else { path.to_string_lossy() };
    let add = |records: &mut Vec<_>| {
        let mut charts = lock(charts);
        records.drain(..).for_each(|record| charts.add(record));
    };
    let mut reader = open(path, progress)?;
    let mut start = piece(&mut reader)?;
    if !is_ndjson(&String::from_utf8_lossy(&start[..start.len().min(PIECE as usize)])) {
        reader.take(LARGEST_DOCUMENT).read_to_end(&mut start)?;
        too_large(start.len(), "it")?;
        let mut records = Vec::new();
        intake.read(&text(start), Origin { name: &name, line: 1 }, |record| {
            records.push(record);
            if records.len() >= 1024 {
                add(&mut records);
            }
        });
        add(&mut records);
        return Ok(());
    }
    let pieces = [Ok(start)].into_iter().chain(std::iter::repeat_with(|| piece(&mut reader)));
    let numbered = pieces.take_while(|piece| !piece.as_ref().is_ok_and(Vec::is_empty)).scan(1, |line, piece| {
        let first = *line;
        *line += piece.as_ref().map_or(0, |bytes| memchr::memchr_iter(b'\n', bytes).count());
        Some(piece.map(|bytes| (first, bytes)))
    });
    numbered.par_bridge().try_for_each(|piece| {
        let ((first, bytes), mut records) = (piece?, Vec::new());
        for (line, json) in (first..).zip(text(bytes).lines()) {
            intake.read(json, Origin { name: &name, line }, |record| records.push(record));
        }
        add(&mut records);
        Ok(())
    })
}
