//! Reads files, folders and standard input into charts, on every core.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, bail};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::stream::{LARGEST_DOCUMENT, PIECE, Stream, piece, text, too_large};
use super::terminal;
use crate::assess::{Chart, Charts};
use crate::intake::{Intake, Origin, is_ndjson};
use crate::lock::lock;
use crate::text::printable;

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
    let mut reader = Stream::open(path, progress)?.into_utf8();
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
