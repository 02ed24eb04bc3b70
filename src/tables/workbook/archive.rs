//! Looks through a workbook's zip archive before calamine does, which holds whatever it finds, of any size.
//!
//! Any part may be named as a sheet, so all are looked at alike, and elements go by their names alone.

use std::collections::HashSet;
use std::io::{BufReader, Cursor, Read};

use quick_xml::Reader;
use quick_xml::errors::IllFormedError;
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use super::refusal::Refusal;
use crate::tables::limits::{Excess, LONGEST_CELL};

/// A sheet has a few, with its drawings and its printer's settings.
const MOST_PARTS: usize = 100_000;
/// Results compress about 10 to 1.
const LARGEST_RATIO: u64 = 200;
/// In bytes: what any workbook may unpack to, and what none may.
const ALWAYS_UNPACKED: u64 = 64 << 20;
const MOST_UNPACKED: u64 = 1 << 30;
/// In bytes, of a tag or a text outside the cells. It leaves room for a picture or a query, which is never read.
const LONGEST_PIECE: u64 = 32 << 20;
/// With the names of the open elements, which a parser keeps, these come to 10 MB.
const DEEPEST: usize = 10_000;
const LONGEST_NAME: usize = 1000;
/// In bytes, of what calamine keeps beside the cells.
const MOST_KEPT: usize = 256 << 20;

pub fn check(bytes: &[u8]) -> Result<(), Refusal> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(calamine::XlsxError::Zip)?;
    if archive.len() > MOST_PARTS {
        return Err(Refusal::Parts { most: MOST_PARTS });
    }
    // `zip` gives no more of a part than its header claims, so the claims can be trusted.
    let claims = (0..archive.len()).filter_map(|at| Some(archive.by_index_raw(at).ok()?.size()));
    let most = (bytes.len() as u64 * LARGEST_RATIO).clamp(ALWAYS_UNPACKED, MOST_UNPACKED);
    if claims.fold(0, u64::saturating_add) > most {
        return Err(Refusal::Unpacked { most_mib: most >> 20 });
    }
    let mut kept = Kept::default();
    for at in 0..archive.len() {
        // What cannot be read is left for calamine to report, if it needs that part.
        if let Ok(part) = archive.by_index(at) {
            check_part(part, &mut kept)?;
        }
    }
    Ok(())
}

/// An element whose text calamine gathers into one string.
#[derive(Clone, Copy)]
struct OpenCell {
    depth: usize,
    /// A shared string or a defined name is; a sheet's cell is handed to us.
    is_kept: bool,
}

fn check_part(part: impl Read, kept: &mut Kept) -> Result<(), Refusal> {
    let mut xml = Reader::from_reader(BufReader::new(part).take(0));
    xml.config_mut().expand_empty_elements = true;
    let (mut buffer, mut links) = (Vec::new(), Links::default());
    let (mut depth, mut cell) = (0_usize, None::<OpenCell>);
    loop {
        // A cell has one allowance for all that is in it. Only matching tags tell where it ends.
        if cell.is_none() {
            xml.get_mut().set_limit(LONGEST_PIECE);
        }
        xml.config_mut().check_end_names = cell.is_some();
        buffer.clear();
        let event = xml.read_event_into(&mut buffer);
        if xml.get_ref().limit() == 0 {
            return Err(if cell.is_some() { Excess::Cell.into() } else { Refusal::Odd("a tag or a text is too long") });
        }
        match event {
            Ok(Event::Start(tag)) => {
                depth += 1;
                if depth > DEEPEST || tag.name().as_ref().len() > LONGEST_NAME {
                    return Err(Refusal::Odd("its elements are nested too deep, or their names are too long"));
                }
                kept.add_element(&tag)?;
                links.add(&tag)?;
                let name = tag.local_name();
                let is_kept = matches!(name.as_ref(), "si" | "definedName");
                match &mut cell {
                    Some(outer) => outer.is_kept |= is_kept,
                    None if is_kept || name.as_ref() == "c" => {
                        cell = Some(OpenCell { depth, is_kept });
                        xml.get_mut().set_limit(LONGEST_CELL as u64);
                    }
                    None => {}
                }
            }
            Ok(Event::End(_)) => {
                cell = cell.filter(|cell| cell.depth < depth);
                depth = depth.saturating_sub(1);
            }
            Err(quick_xml::Error::IllFormed(IllFormedError::MismatchedEndTag { .. })) => {
                return Err(Refusal::Odd("a cell's tags do not match"));
            }
            Ok(Event::Eof) | Err(_) => return Ok(()),
            Ok(text) if cell.is_some_and(|cell| cell.is_kept) => kept.add(text.len())?,
            Ok(_) => {}
        }
    }
}

/// About how many bytes calamine will keep of shared strings, styles, names, links and merged ranges.
#[derive(Default)]
struct Kept {
    bytes: usize,
    /// Of the number formats and the fonts' names. Each style gets a copy of one of each.
    longest_format: usize,
}

impl Kept {
    /// In bytes, with what the allocator adds.
    const STRING: usize = 48;
    const RECORD: usize = 256;

    fn add_element(&mut self, tag: &BytesStart) -> Result<(), Refusal> {
        let bytes = match tag.local_name().as_ref() {
            "si" | "mergeCell" => Self::STRING,
            "numFmt" | "name" => {
                self.longest_format = self.longest_format.max(tag.len());
                Self::RECORD + tag.len()
            }
            "xf" => Self::RECORD + 2 * self.longest_format,
            "font" | "fill" | "border" | "definedName" | "sheet" | "Relationship" => Self::RECORD + tag.len(),
            _ => return Ok(()),
        };
        self.add(bytes)
    }

    fn add(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.bytes += bytes;
        if self.bytes > MOST_KEPT { Err(Refusal::Kept { most_mib: MOST_KEPT >> 20 }) } else { Ok(()) }
    }
}

/// The links from sheets to their parts. A part that many sheets shared would be unpacked for each.
#[derive(Default)]
struct Links {
    ids: HashSet<String>,
    targets: HashSet<String>,
}

impl Links {
    fn add(&mut self, tag: &BytesStart) -> Result<(), Refusal> {
        let is_new = match tag.local_name().as_ref() {
            "sheet" => attribute(tag, "id").is_none_or(|id| self.ids.insert(id)),
            "Relationship" if attribute(tag, "Type").is_some_and(|kind| kind.ends_with("sheet")) => {
                let target = attribute(tag, "Target").map(|path| path.to_ascii_lowercase().replace('\\', "/"));
                target.is_none_or(|target| self.targets.insert(target))
            }
            _ => true,
        };
        if is_new { Ok(()) } else { Err(Refusal::Odd("two sheets share their cells")) }
    }
}

fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let mut attributes = tag.attributes();
    let named = attributes.with_checks(false).flatten().filter(|one| one.key.local_name().as_ref() == name);
    Some(named.last()?.value.into_owned())
}
