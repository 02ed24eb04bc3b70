//! An input file as bytes or as text, whether it was gzipped, in UTF-16 or marked.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use indicatif::ProgressBar;

use crate::tables::{decode, utf16_without_mark};

pub const PIECE: u64 = 256 << 10;
/// One line of NDJSON, or a whole file of any other JSON. NDJSON itself may be of any length.
pub const LARGEST_DOCUMENT: u64 = 1 << 30;
/// FHIR compresses about 30 to 1.
const LARGEST_RATIO: u64 = 400;

/// Unpacked bytes, with a copy of the first few.
pub struct Stream {
    pub start: Vec<u8>,
    pub bytes: Box<dyn Read + Send>,
}

impl Stream {
    pub fn open(path: &Path, progress: &ProgressBar) -> io::Result<Self> {
        let raw = match path == "-" {
            true => Self::of(io::stdin())?,
            false => Self::of(progress.wrap_read(std::fs::File::open(path)?))?,
        };
        match raw.start.starts_with(&[0x1f, 0x8b]) {
            true => {
                Self::of(Unpacked { decoder: flate2::read::MultiGzDecoder::new(raw.bytes.take(u64::MAX)), length: 0 })
            }
            false => Ok(raw),
        }
    }

    pub fn of(mut bytes: impl Read + Send + 'static) -> io::Result<Self> {
        let mut start = Vec::new();
        bytes.by_ref().take(256).read_to_end(&mut start)?;
        Ok(Self { start: start.clone(), bytes: Box::new(io::Cursor::new(start).chain(bytes)) })
    }

    pub fn into_utf8(self) -> impl BufRead + Send {
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        decoder.encoding(utf16_without_mark(&self.start)).bom_override(true).utf8_passthru(true).strip_bom(true);
        BufReader::with_capacity(64 << 10, decoder.build(self.bytes))
    }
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

pub fn too_large(length: usize, what: &str) -> io::Result<()> {
    match length as u64 > LARGEST_DOCUMENT {
        true => Err(io::Error::other(format!(
            "{what} is over {} GiB; split it, or use NDJSON with one resource a line",
            LARGEST_DOCUMENT >> 30
        ))),
        false => Ok(()),
    }
}

/// The next few hundred lines; nothing at the end.
pub fn piece(reader: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(PIECE as usize + 4096);
    reader.take(PIECE).read_to_end(&mut bytes)?;
    reader.take(LARGEST_DOCUMENT).read_until(b'\n', &mut bytes)?;
    too_large(bytes.len(), "a line").map(|()| bytes)
}

/// As `str::lines`, which looks for the breaks several times more slowly.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    let ends = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1).chain([text.len()]);
    let lines = ends.scan(0, |start, end| Some(&text[std::mem::replace(start, end)..end]));
    lines.map(|line| line.trim_end_matches(['\n', '\r']))
}

/// A stray byte among UTF-8 must not cost the rest; where most are stray, it is Shift_JIS or Windows-1252.
pub fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|error| {
        let lossy = String::from_utf8_lossy(error.as_bytes());
        let balance = |c: char| if c == char::REPLACEMENT_CHARACTER { -1 } else { i64::from(!c.is_ascii()) };
        if lossy.chars().map(balance).sum::<i64>() < 0 { decode(error.as_bytes()) } else { lossy.into_owned() }
    })
}
