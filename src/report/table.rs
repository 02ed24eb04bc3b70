//! Rows as an aligned table, CSV or NDJSON.

use std::io::{self, Write};

use compact_str::{CompactString, ToCompactString};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use crate::ctcae::{Reason, Reasons};
use crate::text::printable;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Ndjson,
}

#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum Cell<'a> {
    Absent,
    Text(&'a str),
    /// A text that needs no escape in CSV, as `Cell::checked` has found.
    Plain(&'a str),
    Owned(CompactString),
    /// Two texts that make one.
    #[serde(serialize_with = "joined")]
    Joined([&'a str; 2]),
    Number(i32),
    Boolean(bool),
    Reasons(Reasons),
}

impl<'a> Cell<'a> {
    pub fn text(text: Option<&'a str>) -> Self {
        text.map_or(Self::Absent, Self::Text)
    }

    /// For a text that many rows repeat, so that it is looked through once.
    pub fn checked(text: Option<&'a str>) -> Self {
        text.filter(|text| is_plain(text.as_bytes())).map_or(Self::text(text), Self::Plain)
    }

    pub fn shown(value: Option<impl std::fmt::Display>) -> Self {
        value.map_or(Self::Absent, |value| Self::Owned(value.to_compact_string()))
    }

    pub fn number(number: Option<impl Into<i32>>) -> Self {
        number.map_or(Self::Absent, |number| Self::Number(number.into()))
    }

    fn with_text<T>(&self, then: impl FnOnce(&str) -> T) -> T {
        match self {
            Self::Absent => then(""),
            Self::Text(text) | Self::Plain(text) => then(text),
            Self::Owned(text) => then(text),
            Self::Joined(parts) => then(&parts.concat()),
            Self::Number(number) => then(&number.to_compact_string()),
            Self::Boolean(holds) => then(if *holds { "true" } else { "false" }),
            Self::Reasons(reasons) => {
                then(&compact_str::CompactStringExt::join_compact(reasons.iter().map(Reason::code), ";"))
            }
        }
    }
}

fn joined<S: serde::Serializer>([first, second]: &[&str; 2], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{first}{second}"))
}

/// Rows in the making. Several can be filled side by side, and then written one after another.
pub struct Table {
    columns: &'static [&'static str],
    body: Body,
}

enum Body {
    Aligned(Vec<Vec<CompactString>>),
    Csv(Vec<u8>),
    Ndjson(Vec<u8>),
}

impl Table {
    pub fn new(columns: &'static [&'static str], format: Format) -> Self {
        let body = match format {
            Format::Table => Body::Aligned(Vec::new()),
            Format::Csv => Body::Csv(Vec::new()),
            Format::Ndjson => Body::Ndjson(Vec::new()),
        };
        Self { columns, body }
    }

    /// The same, beginning with the columns' names where the format has them.
    pub fn with_header(mut self) -> io::Result<Self> {
        if !matches!(self.body, Body::Ndjson(_)) {
            self.push(&self.columns.iter().map(|name| Cell::Text(name)).collect::<Vec<_>>())?;
        }
        Ok(self)
    }

    pub(super) fn push(&mut self, cells: &[Cell]) -> io::Result<()> {
        match &mut self.body {
            Body::Aligned(rows) => {
                rows.push(cells.iter().map(|cell| cell.with_text(|text| printable(text).into())).collect())
            }
            Body::Csv(bytes) => {
                for (column, cell) in cells.iter().enumerate() {
                    write_csv(cell, bytes);
                    bytes.push(if column + 1 < cells.len() { b',' } else { b'\n' });
                }
            }
            Body::Ndjson(bytes) => {
                serde::Serializer::collect_map(
                    &mut serde_json::Serializer::new(&mut *bytes),
                    self.columns.iter().zip(cells),
                )?;
                bytes.push(b'\n');
            }
        }
        Ok(())
    }

    /// Writes `more` after these rows. Aligned rows wait for `finish`, since any of them may widen a column.
    pub fn append(&mut self, more: Self, out: &mut impl Write) -> io::Result<()> {
        match (&mut self.body, more.body) {
            (Body::Aligned(rows), Body::Aligned(more)) => rows.extend(more),
            (_, body) => std::mem::replace(self, Self { body, ..more }).finish(out)?,
        }
        Ok(())
    }

    pub fn finish(self, out: &mut impl Write) -> io::Result<()> {
        let rows = match self.body {
            Body::Csv(bytes) | Body::Ndjson(bytes) => return out.write_all(&bytes),
            Body::Aligned(rows) => rows,
        };
        let widths: Vec<_> = (0..self.columns.len())
            .map(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or_default())
            .collect();
        for row in &rows {
            let line: String = row
                .iter()
                .zip(&widths)
                .flat_map(|(cell, width)| cell.chars().chain(std::iter::repeat_n(' ', width + 2 - cell.width())))
                .collect();
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// Text is made inert, and quoted where it must be. The `csv` crate would look at each byte once more.
fn write_csv(cell: &Cell, bytes: &mut Vec<u8>) {
    let start = bytes.len();
    match cell {
        Cell::Absent => return,
        Cell::Plain(text) => return bytes.extend_from_slice(text.as_bytes()),
        Cell::Reasons(reasons) if *reasons == Reasons::default() => return,
        Cell::Number(digit @ 0..=9) => return bytes.push(b'0' + *digit as u8),
        Cell::Joined(parts) => parts.iter().for_each(|part| bytes.extend_from_slice(part.as_bytes())),
        _ => cell.with_text(|text| bytes.extend_from_slice(text.as_bytes())),
    }
    if matches!(cell, Cell::Number(_) | Cell::Reasons(_)) || is_plain(&bytes[start..]) {
        return;
    }
    bytes.truncate(start);
    cell.with_text(|text| {
        let text = printable(text);
        let (mark, quote) =
            (if is_formula(&text) { "'" } else { "" }, if text.contains(['"', ',']) { "\"" } else { "" });
        [quote, mark, &text.replace('"', "\"\""), quote]
            .iter()
            .for_each(|part| bytes.extend_from_slice(part.as_bytes()));
    });
}

/// Whether it surely needs neither.
fn is_plain(text: &[u8]) -> bool {
    const IS_PLAIN: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], b' ');
        while byte <= b'~' {
            table[byte as usize] = byte != b'"' && byte != b',';
            byte += 1;
        }
        table
    };
    let has_only_plain_bytes = text.iter().fold(true, |all, byte| all & IS_PLAIN[usize::from(*byte)]);
    has_only_plain_bytes && !matches!(text.first(), Some(b' ' | b'=' | b'+' | b'-' | b'@'))
}

/// Whether a spreadsheet would run it. A dipstick's unit, a lone plus, is text to them.
fn is_formula(text: &str) -> bool {
    text != "+" && text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
