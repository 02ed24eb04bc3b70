//! Whether `1,500` and `1.500` are thousands or decimals, by the table's other numbers; and a flag beside a value.

use crate::ctcae::Remarks;
use crate::tables::grid::Source;
use crate::text::nfkc;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
    /// A comma before three digits could be either, and the intake refuses it.
    CommaOpen,
    /// So could a point.
    BothOpen,
}

/// A text as its runs of digits and marks, and what lies between them.
fn runs(text: &str) -> impl Iterator<Item = &str> {
    let is_numeric = |byte: &u8| byte.is_ascii_digit() || b".,".contains(byte);
    text.as_bytes().chunk_by(move |a, b| is_numeric(a) == is_numeric(b)).filter_map(|run| str::from_utf8(run).ok())
}

/// Whether it is whole thousands that are set apart by this mark.
fn is_grouped(number: &str, mark: char) -> bool {
    let Some((first, rest)) = number.split_once(mark) else { return false };
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && is_digits(first)
        && rest.split(mark).all(|group| group.len() == 3 && is_digits(group))
}

impl DecimalMark {
    pub fn of<'a>(source: &Source, values: impl Iterator<Item = &'a str>) -> Self {
        let (mut has_point, mut has_comma) = (false, false);
        for value in values.map(nfkc) {
            let Some(number) = runs(&value).find(|run| run.starts_with(|c: char| c.is_ascii_digit())) else { continue };
            let number = number.trim_end_matches(['.', ',']);
            match number.chars().rfind(|mark| ".,".contains(*mark)) {
                Some('.') => has_point |= !is_grouped(number, '.'),
                Some(_) => has_comma |= !is_grouped(number, ','),
                None => {}
            }
        }
        match (source, has_point, has_comma) {
            // A workbook's numbers reach us with a point, whatever the user saw.
            (Source::Sheet(_), ..) | (_, true, true) => Self::CommaOpen,
            (_, false, true) => Self::Comma,
            (_, true, false) | (Source::Text(b','), ..) => Self::Point,
            // Excel saves with semicolons where the comma is the decimal mark.
            (Source::Text(b';'), ..) => Self::BothOpen,
            _ => Self::CommaOpen,
        }
    }

    /// The cell with its numbers as JSON would write them, as far as that is known.
    pub fn plain(self, cell: &str) -> String {
        let plain = |run: &str| match self {
            Self::Point if is_grouped(run, ',') => run.replace(',', ""),
            Self::Comma if is_grouped(run.split(',').next().unwrap_or(run), '.') => {
                run.replace('.', "").replace(',', ".")
            }
            Self::Comma if is_grouped(run, ',') && run.matches(',').count() == 1 => run.replace(',', "."),
            Self::BothOpen if is_grouped(run, '.') => run.replace('.', ","),
            _ => run.to_owned(),
        };
        // Not NFKC, which would read 10³ as 103.
        let narrow = |letter: char| match letter {
            '０'..='９' | '．' | '，' => nfkc(&letter.to_string()).into_owned(),
            _ => letter.to_string(),
        };
        runs(&cell.chars().map(narrow).collect::<String>()).map(plain).collect()
    }
}

/// `9.1 L` and `↓9.1` as the value and the flag.
pub fn split_flag<'c>(cell: &'c str, remarks: &Remarks) -> (&'c str, &'c str) {
    let is_in_flag = |letter: char| letter.is_alphabetic() || "↑↓()（）*!".contains(letter);
    let word = |flag: &'c str| flag.trim_matches(['(', ')', '（', '）', '*', '!']);
    let is_flag = |flag: &'c str| remarks.standing(word(flag)).is_some() || remarks.is_critical(word(flag));
    let (before, after) = (cell.trim_end_matches(is_in_flag), cell.trim_start_matches(is_in_flag));
    let (last, first) = (&cell[before.len()..], &cell[..cell.len() - after.len()]);
    // The end of `g/L` or `mg/24 h` is no flag.
    let ends_a_unit = before.contains('/') && !before.trim_end().ends_with(char::is_alphabetic);
    match cell.contains(char::is_numeric) {
        true if is_flag(last) && !ends_a_unit => (before.trim(), word(last)),
        true if is_flag(first) => (after.trim(), word(first)),
        _ => (cell, ""),
    }
}
