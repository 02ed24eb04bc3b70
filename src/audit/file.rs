//! Appends chained lines to a log that may be rotated at any time, and that other processes may append to.
//!
//! The end of the chain is kept in a hidden file beside the log, since after a rotation the log has none.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::chain::{Follows, Line, Link, seal};
use crate::private::owner_only;

/// The head always has this size, so that one write replaces it, also on a full disk.
const HEAD_SIZE: usize = 320;
/// How far from a log's end its last whole line is looked for.
const TAIL_SIZE: u64 = 4 << 20;

/// The last line that was written, and how long the log then was.
#[derive(Clone, Deserialize, Serialize)]
pub struct Head {
    pub last: Link,
    length: u64,
}

impl Head {
    fn path(log: &Path) -> Option<PathBuf> {
        let log = log.canonicalize().ok()?;
        Some(log.with_file_name(format!(".{}.head", log.file_name()?.to_string_lossy())))
    }

    pub fn beside(log: &Path) -> Option<Self> {
        Self::open(&Self::path(log)?)
    }

    /// Each in the folders of these files, with the path of its log, which may have gone.
    pub fn around(files: &[PathBuf]) -> Vec<(PathBuf, Self)> {
        let folders: BTreeSet<_> =
            files.iter().filter_map(|file| Some(file.canonicalize().ok()?.parent()?.to_owned())).collect();
        let with_log = |path: PathBuf| {
            let log = path.file_name()?.to_str()?.strip_prefix('.')?.strip_suffix(".head")?;
            Some((path.with_file_name(log), Self::open(&path)?))
        };
        let entries = folders.iter().flat_map(std::fs::read_dir).flatten().flatten();
        entries.filter_map(|entry| with_log(entry.path())).collect()
    }

    fn open(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        file.lock_shared().ok()?;
        Self::read(&file)
    }

    fn read(file: &File) -> Option<Self> {
        let mut text = String::with_capacity(HEAD_SIZE);
        file.take(HEAD_SIZE as u64).read_to_string(&mut text).ok()?;
        serde_json::from_str(&text).ok()
    }

    fn write(&self, mut file: &File) -> io::Result<()> {
        file.rewind()?;
        file.write_all(format!("{:HEAD_SIZE$}", serde_json::to_string(self)?).as_bytes())
    }
}

pub struct LogFile {
    /// `-` is standard error.
    pub path: PathBuf,
    /// Whether the last line failed.
    pub has_failed: bool,
    /// For a log that can have no file beside it.
    head: Option<Head>,
    head_path: Option<PathBuf>,
}

impl LogFile {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), has_failed: false, head: None, head_path: None }
    }

    pub fn append(&mut self, open_lines: Vec<String>) -> io::Result<()> {
        let written = if self.path == Path::new("-") {
            self.append_to_stream(io::stderr(), open_lines)
        } else {
            self.append_to_path(open_lines)
        };
        self.has_failed = written.is_err();
        written
    }

    fn append_to_path(&mut self, open_lines: Vec<String>) -> io::Result<()> {
        // Locked first where it can be, so that a rotation cannot come between two processes' lines.
        let head_file = if self.head_path.is_some() { self.lock_head() } else { None };
        // Opening it each time is what lets a rotation move or remove it at any time.
        let mut log = owner_only().append(true).open(&self.path)?;
        if !log.metadata()?.is_file() {
            return self.append_to_stream(log, open_lines);
        }
        let head_file = head_file.or_else(|| self.lock_head());
        let (head, length) = (head_file.as_ref().and_then(Head::read).or(self.head.clone()), log.metadata()?.len());
        let (last, follows) = match head {
            head if length == 0 => (head.map(|head| head.last), Follows::Nothing),
            Some(head) if head.length == length => (Some(head.last), Follows::ALine),
            head => self.catch_up(head.map(|head| head.last), length),
        };
        let Some(head) = write_lines(&mut log, open_lines, last, follows, length)? else { return Ok(()) };
        // If this fails, the next line finds the end of the chain in the log.
        head_file.iter().for_each(|file| drop(head.write(file)));
        self.head = Some(head);
        Ok(())
    }

    /// One by one, since a stream cannot be asked how far a failed write came.
    fn append_to_stream(&mut self, mut stream: impl Write, open_lines: Vec<String>) -> io::Result<()> {
        for open_line in open_lines {
            let follows = if self.has_failed { Follows::ATornLine } else { Follows::ALine };
            let last = self.head.as_ref().map(|head| head.last.clone());
            (self.head, self.has_failed) = (write_lines(&mut stream, vec![open_line], last, follows, 0)?, false);
        }
        Ok(())
    }

    /// Other processes that write this log wait until it is dropped. None where the folder is not ours to write.
    fn lock_head(&mut self) -> Option<File> {
        if self.head_path.is_none() {
            self.head_path = Head::path(&self.path);
        }
        let file = owner_only().read(true).write(true).open(self.head_path.as_ref()?).ok()?;
        file.lock().ok().map(|()| file)
    }

    /// The log is not as the head says, after a crash or a failed write. The later of the two ends counts, so
    /// that lines which were cut from the log stay missing.
    fn catch_up(&self, known: Option<Link>, length: u64) -> (Option<Link>, Follows) {
        let tail = File::open(&self.path).and_then(|mut log| {
            log.seek(SeekFrom::Start(length.saturating_sub(TAIL_SIZE)))?;
            let mut tail = Vec::new();
            log.read_to_end(&mut tail).map(|_| tail)
        });
        let tail = tail.unwrap_or_default();
        let in_log = tail.rsplit(|byte| *byte == b'\n').find_map(|line| match Line::read(line) {
            Line::Chained(link) => Some(link),
            _ => None,
        });
        let last = match (known, in_log) {
            (Some(known), Some(found)) if found.chain == known.chain && found.seq > known.seq => Some(found),
            (known, found) => known.or(found),
        };
        let last_line = tail.strip_suffix(b"\n").and_then(|whole| whole.rsplit(|byte| *byte == b'\n').next());
        let is_torn = last_line.is_none_or(|line| matches!(Line::read(line), Line::Torn));
        (last, if is_torn { Follows::ATornLine } else { Follows::ALine })
    }
}

/// `follows` is what the first is written after, in a log of this length.
fn write_lines(
    log: &mut impl Write,
    open_lines: Vec<String>,
    mut last: Option<Link>,
    mut follows: Follows,
    length: u64,
) -> io::Result<Option<Head>> {
    let mut text = String::from(if follows == Follows::ATornLine { "\n" } else { "" });
    for open_line in open_lines {
        let (line, link) = seal(open_line, last, follows);
        text.extend([&*line, "\n"]);
        (last, follows) = (Some(link), Follows::ALine);
    }
    log.write_all(text.as_bytes())?;
    Ok(last.map(|last| Head { last, length: length + text.len() as u64 }))
}
