//! Numbers, bounds and ranges as they are written.

use rust_decimal::Decimal;

use super::Interval;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("is not a number")]
    NotANumber,
    #[error("could have a decimal comma or a thousands separator")]
    AmbiguousComma,
    #[error("has three digits that could belong to its number or to its unit")]
    AmbiguousSpace,
    #[error("has more than 28 digits, or too large an exponent")]
    TooLong,
}

/// A number as JSON, a laboratory or a spreadsheet writes it: `1.5`, `1,5`, `1,234,567`, `1.5E3`.
pub fn number(text: &str) -> Result<Decimal, Unreadable> {
    const LONGEST: usize = 64;
    let text = text.trim();
    let (mantissa, exponent) = text.split_once(['e', 'E']).map_or((text, None), |(m, e)| (m, Some(e)));
    let digits = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let numeric = digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b','));
    if !numeric || !digits.bytes().any(|byte| byte.is_ascii_digit()) || digits.matches('.').count() > 1 {
        return Err(Unreadable::NotANumber);
    }
    if text.len() > LONGEST {
        return Err(Unreadable::TooLong);
    }
    let value = match digits.contains(',') {
        true => Decimal::from_str_exact(&without_commas(mantissa, digits)?),
        false => Decimal::from_str_exact(mantissa),
    };
    let value = value.map_err(|_| Unreadable::TooLong)?;
    let Some(exponent) = exponent else { return Ok(value) };
    let exponent: i64 = exponent.parse().map_err(|_| Unreadable::NotANumber)?;
    if exponent.unsigned_abs() > u64::from(Decimal::MAX_SCALE) {
        return Err(Unreadable::TooLong);
    }
    Decimal::from_scientific(&format!("{value}e{exponent}")).map_err(|_| Unreadable::TooLong)
}

fn without_commas(signed: &str, digits: &str) -> Result<String, Unreadable> {
    let (whole, fraction) = digits.split_once('.').map_or((digits, None), |(w, f)| (w, Some(f)));
    let groups: Vec<&str> = whole.split(',').collect();
    let thousands = matches!(&groups[..], [first, rest @ ..]
        if (1..=3).contains(&first.len()) && !first.starts_with('0') && rest.iter().all(|group| group.len() == 3));
    let decimal = groups.len() == 2 && fraction.is_none();
    match (thousands && !fraction.is_some_and(|f| f.contains(',')), decimal) {
        (true, true) => Err(Unreadable::AmbiguousComma),
        (true, false) => Ok(signed.replace(',', "")),
        (false, true) => Ok(signed.replace(',', ".")),
        (false, false) => Err(Unreadable::NotANumber),
    }
}

/// A value or range written as text, with whatever follows it: `<10 K/uL`, `3.6～4.8`, `40以下`.
#[derive(Debug, PartialEq)]
pub struct Measure {
    pub value: Interval,
    pub unit: String,
}

/// The ways to write each comparator before a number. Case and spaces do not matter.
#[rustfmt::skip]
const BEFORE: [(&str, &[&str]); 5] = [
    ("<=", &["<=", "=<", "≤", "≦", "<or=", "=or<", "</=", "&lt;=", "le", "lte", "up to", "at most", "less than or equal to", "~", "〜"]),
    ("<", &["<", "&lt;", "lt", "less than", "below", "under"]),
    (">=", &[">=", "=>", "≥", "≧", ">or=", "=or>", ">/=", "&gt;=", "ge", "gte", "at least", "greater than or equal to"]),
    (">", &[">", "&gt;", "gt", "greater than", "more than", "above", "over"]),
    ("", &["="]),
];
#[rustfmt::skip]
const AFTER: [(&str, &str); 10] = [
    ("以下", "<="), ("未満", "<"), ("以上", ">="), ("超", ">"), ("or less", "<="), ("or below", "<="), ("or more", ">="),
    ("or greater", ">="), ("or above", ">="), ("and above", ">="),
];

impl Measure {
    /// What stands between a range's two numbers.
    pub const BETWEEN: [&str; 10] = ["-", "~", "〜", "–", "—", "‐", "−", "ー", "to", ".."];

    pub fn parse(text: &str) -> Result<Self, Unreadable> {
        let text = super::spelling::keep_powers(text);
        let (comparator, rest) = leading_comparator(text.trim());
        let (first, rest) = leading_number(rest)?;
        let (value, unit) = if let Some(rest) = Self::BETWEEN.iter().find_map(|word| rest.strip_prefix(word)) {
            let (second, unit) = leading_number(rest)?;
            (Interval::between(Some(first), Some(second)).filter(|_| comparator.is_empty()), unit)
        } else {
            let after = AFTER.iter().find_map(|(word, comparator)| {
                Some((*comparator, rest.strip_prefix(word).or_else(|| rest.strip_suffix(word))?))
            });
            let (comparator, unit) = after.filter(|_| comparator.is_empty()).unwrap_or((comparator, rest));
            (Interval::compared(comparator, first), unit)
        };
        Ok(Self { value: value.ok_or(Unreadable::NotANumber)?, unit: unit.trim().to_owned() })
    }
}

fn leading_comparator(text: &str) -> (&'static str, &str) {
    if text.starts_with(|first: char| first.is_ascii_digit()) {
        return ("", text);
    }
    let after = |words: &str| {
        let mut letters = words.chars().filter(|letter| *letter != ' ');
        letters.try_fold(text, |rest, letter| rest.trim_start().strip_prefix([letter, letter.to_ascii_uppercase()]))
    };
    let ways = BEFORE.iter().flat_map(|(comparator, ways)| ways.iter().map(move |way| (*comparator, *way)));
    let longest =
        ways.filter_map(|(comparator, way)| Some((comparator, after(way)?))).min_by_key(|(_, rest)| rest.len());
    // HL7 version 2 puts a ^ between the two.
    longest.map_or(("", text), |(comparator, rest)| (comparator, rest.trim_start_matches('^')))
}

/// With its thousands, where a space or an apostrophe sets them apart.
fn leading_number(text: &str) -> Result<(Decimal, &str), Unreadable> {
    let (first, mut rest) = leading_digits(text);
    let mut digits = std::borrow::Cow::Borrowed(first);
    let can_be_grouped = first.len() <= 3 && !first.starts_with('0');
    while can_be_grouped
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && let Some((group, after)) = rest.strip_prefix([' ', '\'', '’']).map(leading_digits)
        && group.bytes().take_while(u8::is_ascii_digit).count() == 3
    {
        if group.starts_with("10") && after.starts_with('/') {
            return Err(Unreadable::AmbiguousSpace);
        }
        digits.to_mut().push_str(group);
        rest = after;
    }
    Ok((number(&digits)?, rest.trim_start()))
}

fn leading_digits(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    let bytes = text.as_bytes();
    let digit_at = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_digit);
    let in_number = |at: usize| match bytes[at] {
        b'-' | b'+' => at == 0 || matches!(bytes[at - 1], b'e' | b'E'),
        b'.' | b',' => digit_at(at + 1),
        b'e' | b'E' => digit_at(at + 1) || (matches!(bytes.get(at + 1), Some(b'-' | b'+')) && digit_at(at + 2)),
        byte => byte.is_ascii_digit(),
    };
    text.split_at((0..bytes.len()).find(|at| !in_number(*at)).unwrap_or(bytes.len()))
}

impl TryFrom<String> for Interval {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match Measure::parse(&text) {
            Ok(Measure { value, unit }) if unit.is_empty() => Ok(value),
            _ => Err(format!("`{text}` is not a number or a range such as `3.5 - 5.1`")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, Unreadable> {
        Measure::parse(text).map(|measure| format!("{} [{}]", measure.value, measure.unit))
    }

    #[test]
    fn values_and_ranges_are_read_as_laboratories_write_them() {
        for (text, expected) in [
            ("<10 K/uL", "<10 [K/uL]"),
            ("GREATER THAN 500", ">500 []"),
            ("３.６～４.８", "3.6-4.8 []"),
            ("3,5 - 5,1 mmol/l", "3.5-5.1 [mmol/l]"),
            ("0,500", "0.500 []"),
            ("1,234,567", "1234567 []"),
            ("40 U/L以下", "<=40 [U/L]"),
            ("0.1未満", "<0.1 []"),
            ("≧60", ">=60 []"),
            ("1.5e3/uL", "1500 [/uL]"),
            ("2.5 10³/µL", "2.5 [10^3/μL]"),
            ("-2 to 2", "-2-2 []"),
            ("GT 8", ">8 []"),
            ("< OR = 35", "<=35 []"),
            ("Greater than or equal to 60", ">=60 []"),
            ("&lt;10", "<10 []"),
            ("60 or more", ">=60 []"),
            ("42 000/uL", "42000 [/uL]"),
            ("1'234,5", "1234.5 []"),
            ("35 10*2/uL", "35 [10*2/uL]"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        assert_eq!(read("1,500"), Err(Unreadable::AmbiguousComma));
        assert_eq!(read("2 100/uL"), Err(Unreadable::AmbiguousSpace));
        assert_eq!(read("1e999"), Err(Unreadable::TooLong));
        assert_eq!(read(&"9".repeat(40)), Err(Unreadable::TooLong));
        for text in ["", "NEG", "5-3", "<3-5", "1.2.3", "1,2,3", "-"] {
            assert_eq!(read(text), Err(Unreadable::NotANumber), "{text}");
        }
    }
}
