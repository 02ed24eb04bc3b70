//! Checks the chains of audit logs, and names the first line that is not as it was written.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::chain::{Follows, Line, Link};
use super::file::Head;
use crate::text::Mistake;

/// Lines of one chain that follow one another.
pub struct Stretch {
    pub first: Link,
    pub last: Link,
    /// As `file:line`.
    starts_at: String,
}

/// What was found in logs that have no fault.
#[derive(Default)]
pub struct Verified {
    /// One for each chain.
    pub chains: Vec<Stretch>,
    /// Lines from before there were chains.
    pub unchained: u64,
    /// The places of lines that a failed write cut short.
    pub torn: Vec<String>,
    /// The last line that was written, of each chain whose files end before it.
    pub go_on_to: Vec<Link>,
}

/// The files may come in any order.
pub fn verify(files: &[PathBuf]) -> Result<Verified, Mistake> {
    let mut verified = Verified::default();
    // Heads are read first, since a running service goes on writing.
    let heads = Head::around(files);
    for path in files {
        let head = Head::beside(path);
        let mut check = FileCheck::new(path, &mut verified);
        for line in open(path).map_err(|error| Mistake::new(path.display(), error))?.split(b'\n') {
            let line = line.map_err(|error| Mistake::new(path.display(), error))?;
            check.take(line.strip_suffix(b"\r").unwrap_or(&line))?;
        }
        check.finish(head)?;
    }
    verified.chains = join(std::mem::take(&mut verified.chains))?;
    for (log, Head { last: written, .. }) in heads {
        let is_short = |chain: &Stretch| chain.last.chain == written.chain && chain.last.seq < written.seq;
        if !verified.chains.iter().any(is_short) {
            continue;
        }
        if let Some(given) = files.iter().find(|file| file.canonicalize().is_ok_and(|file| file == log)) {
            return Err(Mistake::new(given.display(), "its lines were removed, or the file before it is missing"));
        }
        verified.go_on_to.push(written);
    }
    Ok(verified)
}

fn open(path: &Path) -> std::io::Result<Box<dyn BufRead>> {
    const GZIP: [u8; 2] = [0x1f, 0x8b];
    let mut file = BufReader::new(File::open(path)?);
    Ok(match file.fill_buf()?.starts_with(&GZIP) {
        true => Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(file))),
        false => Box::new(file),
    })
}

struct FileCheck<'v> {
    path: &'v Path,
    verified: &'v mut Verified,
    /// Each with the number of its first line.
    stretches: Vec<(u64, Stretch)>,
    /// Where each chain is among those.
    positions: BTreeMap<String, usize>,
    /// Of the line at hand.
    number: u64,
    /// The first of the torn lines just before it.
    torn_from: Option<u64>,
}

impl<'v> FileCheck<'v> {
    fn new(path: &'v Path, verified: &'v mut Verified) -> Self {
        Self { path, verified, stretches: Vec::new(), positions: BTreeMap::new(), number: 0, torn_from: None }
    }

    fn place(&self, number: u64) -> String {
        format!("{}:{number}", self.path.display())
    }

    fn fault(&self, number: u64, what: &str) -> Result<(), Mistake> {
        Err(Mistake::new(self.place(number), what))
    }

    fn take(&mut self, line: &[u8]) -> Result<(), Mistake> {
        self.number += 1;
        match Line::read(line) {
            Line::Chained(link) => self.take_chained(link),
            Line::Torn => {
                self.torn_from.get_or_insert(self.number);
                Ok(())
            }
            Line::Unchained if self.stretches.is_empty() => {
                self.accept_torn_lines();
                self.verified.unchained += 1;
                Ok(())
            }
            Line::Changed => self.fault(self.torn_from.unwrap_or(self.number), "this line was changed"),
            Line::Unchained | Line::Foreign => {
                self.fault(self.torn_from.unwrap_or(self.number), "this line is in no chain: it was put in, or changed")
            }
        }
    }

    fn accept_torn_lines(&mut self) {
        let torn = self.torn_from.take().map(|number| self.place(number));
        self.verified.torn.extend(torn);
    }

    fn take_chained(&mut self, link: Link) -> Result<(), Mistake> {
        if let Some(torn) = self.torn_from.filter(|_| link.follows != Follows::ATornLine) {
            return self.fault(torn, "this line is not whole: it was put in, or changed");
        }
        self.accept_torn_lines();
        let Some(&own) = self.positions.get(&link.chain) else {
            return self.begin_stretch(link);
        };
        if let Some((stranger, _)) = self.stretches.get(own + 1) {
            return self.fault(*stranger, "this line is of another chain: it was put in");
        }
        match gap(&self.stretches[own].1.last, &link) {
            Some(what) => self.fault(self.number, &what),
            None => {
                self.stretches[own].1.last = link;
                Ok(())
            }
        }
    }

    fn begin_stretch(&mut self, link: Link) -> Result<(), Mistake> {
        match link.follows {
            Follows::Nothing if self.number > 1 && self.stretches.is_empty() => {
                return self.fault(1, "this line was put in, before the one that began the file");
            }
            Follows::ALine if link.seq > 1 => {
                return self.fault(self.number, "lines before this one were removed, or it was put in");
            }
            _ => {}
        }
        self.positions.insert(link.chain.clone(), self.stretches.len());
        let stretch = Stretch { first: link.clone(), last: link, starts_at: self.place(self.number) };
        self.stretches.push((self.number, stretch));
        Ok(())
    }

    /// `head` is what the writer noted beside the file. An empty file may be one that a rotation has just made.
    fn finish(mut self, head: Option<Head>) -> Result<(), Mistake> {
        if let Some(Head { last: written, .. }) = head.filter(|_| self.number > 0) {
            let after_the_last = self.torn_from.unwrap_or(self.number + 1);
            match self.stretches.iter().map(|(_, stretch)| &stretch.last).find(|last| last.chain == written.chain) {
                Some(last) if last.seq == written.seq && last.hash != written.hash => {
                    return self.fault(after_the_last - 1, "this line was changed");
                }
                Some(last) if last.seq >= written.seq => {}
                _ => return self.fault(after_the_last, "lines were removed from here to the end"),
            }
        }
        self.accept_torn_lines();
        self.verified.chains.extend(self.stretches.into_iter().map(|(_, stretch)| stretch));
        Ok(())
    }
}

/// Why one line cannot follow another of its chain, if it cannot.
fn gap(last: &Link, next: &Link) -> Option<String> {
    match next.seq.checked_sub(last.seq) {
        None | Some(0) => Some("this line is a repeat or out of order: it was put in".to_owned()),
        Some(1) if next.prev == last.hash => None,
        Some(1) => Some("the line before this one was changed, or this one was put in".to_owned()),
        Some(2) => Some("the line before this one was removed".to_owned()),
        Some(step) => Some(format!("{} lines before this one were removed", step - 1)),
    }
}

/// Puts the stretches of rotated files together.
fn join(mut stretches: Vec<Stretch>) -> Result<Vec<Stretch>, Mistake> {
    stretches.sort_by_key(|stretch| (stretch.first.chain.clone(), stretch.first.seq));
    let mut chains = Vec::<Stretch>::new();
    for next in stretches {
        match chains.last_mut().filter(|chain| chain.last.chain == next.first.chain) {
            None => chains.push(next),
            Some(chain) => match gap(&chain.last, &next.first) {
                Some(what) => {
                    return Err(Mistake::new(next.starts_at, format!("{what}, or a file is missing or named twice")));
                }
                None => chain.last = next.last,
            },
        }
    }
    Ok(chains)
}
