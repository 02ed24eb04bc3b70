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

#[derive(Serialize)]
#[serde(untagged)]
pub enum Cell<'a> {
    Absent,
    Text(&'a str),
    Owned(CompactString),
    Number(i32),
    Boolean(bool),
    Reasons(Reasons),
}

impl<'a> Cell<'a> {
    pub fn text(text: Option<&'a str>) -> Self {
        text.map_or(Self::Absent, Self::Text)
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
            Self::Text(text) => then(text),
            Self::Owned(text) => then(text),
            Self::Number(number) => then(&number.to_compact_string()),
            Self::Boolean(holds) => then(if *holds { "true" } else { "false" }),
            Self::Reasons(reasons) => {
                then(&compact_str::CompactStringExt::join_compact(reasons.iter().map(Reason::code), ";"))
            }
        }
    }
}

/// Rows in the making. Several can be filled side by side, and then written one after another.
pub struct Table {
    columns: &'static [&'static str],
    body: Body,
}

enum Body {
    Aligned(Vec<Vec<CompactString>>),
    Csv(Box<csv::Writer<Vec<u8>>>),
    Ndjson(Vec<u8>),
}

impl Table {
    pub fn new(columns: &'static [&'static str], format: Format) -> Self {
        let body = match format {
            Format::Table => Body::Aligned(Vec::new()),
            Format::Csv => Body::Csv(Box::new(csv::Writer::from_writer(Vec::new()))),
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
            Body::Csv(writer) => {
                for cell in cells {
                    let inert = |text: &str| {
                        let text = printable(text);
                        if is_formula(&text) {
                            writer.write_field(format!("'{text}"))
                        } else {
                            writer.write_field(&*text)
                        }
                    };
                    if let Cell::Number(number) = cell {
                        writer.write_field(number.to_compact_string())
                    } else {
                        cell.with_text(inert)
                    }?;
                }
                writer.write_record(None::<&[u8]>)?;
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
            Body::Csv(writer) => return out.write_all(&writer.into_inner().map_err(|error| error.into_error())?),
            Body::Ndjson(bytes) => return out.write_all(&bytes),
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

/// Whether a spreadsheet would run it. A dipstick's unit, a lone plus, is text to them.
fn is_formula(text: &str) -> bool {
    text != "+" && text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
