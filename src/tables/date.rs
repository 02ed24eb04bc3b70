//! Dates as spreadsheets write them.

use jiff::civil::{Date, Time};

use crate::intake::{Moment, Zone};
use crate::text::nfkc;

const UNREADABLE: &str = "is not a date such as 2026-01-05";

/// What may stand between a date and its time.
const WORDS_FOR_AT: [&str; 5] = ["kl.", "klo", " at", " um", ","];

/// The year before each Japanese era's first.
const ERAS: [(&str, i16); 6] = [("令和", 2018), ("R", 2018), ("平成", 1988), ("H", 1988), ("昭和", 1925), ("S", 1925)];

/// Which comes first in a column's dates that end with the year.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Order {
    #[default]
    Unknown,
    DayFirst,
    MonthFirst,
}

impl Order {
    /// What a column's dates show, unless some show one order and some the other.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let mut shown = cells.filter_map(|cell| {
            let cell = nfkc(cell);
            let mut numbers = cell.split(['-', '/', '.']).map(|part| part.trim().parse::<u8>().ok());
            let order = match (numbers.next()??, numbers.next()??) {
                (13.., ..=12) => Self::DayFirst,
                (..=12, 13..) => Self::MonthFirst,
                _ => return None,
            };
            date_and_time(&cell, order).is_ok().then_some(order)
        });
        let first = shown.next().unwrap_or_default();
        if shown.all(|other| other == first) { first } else { Self::Unknown }
    }
}

pub fn moment(text: &str, order: Order, zone: &Zone) -> Result<Moment, String> {
    let has_offset = jiff::fmt::temporal::Pieces::parse(text).is_ok_and(|pieces| pieces.offset().is_some());
    let moment = if has_offset {
        zone.read(text)
    } else {
        let (date, time) = date_and_time(text, order)?;
        // A spreadsheet shows a bare date as midnight.
        zone.local(date, time.filter(|time| *time != Time::midnight()))
    };
    moment.ok_or_else(|| UNREADABLE.to_owned())
}

/// A day at the time that another cell gives. A spreadsheet puts that on a day in 1899.
pub fn at_time_of_day(day: Moment, cell: &str, zone: &Zone) -> Option<Moment> {
    let digits = if cell.len() < 4 { format!("{cell:0>4}") } else { cell.to_owned() };
    let time = time(&digits).or_else(|| date_and_time(cell, Order::DayFirst).ok()?.1)?;
    zone.local(day.day(), Some(time))
}

fn date_and_time(text: &str, order: Order) -> Result<(Date, Option<Time>), String> {
    let is_packed = matches!(text.len(), 12 | 14) && text.bytes().all(|byte| byte.is_ascii_digit());
    let (day, clock) = match text.find([':', '時']) {
        _ if is_packed => text.split_at(8),
        None => match (date(text, order), text.rsplit_once([' ', 'T'])) {
            (Err(_), Some((day, clock))) if time(clock).is_some() => (day, clock),
            (day, _) => return Ok((day?, None)),
        },
        // SAS writes 05JAN2026:08:30:00.
        Some(mark) => {
            let (day, clock) = text.split_at(text[..mark].rfind([' ', 'T']).unwrap_or(mark));
            (day, clock.trim_start_matches(['T', ':']))
        }
    };
    let day = WORDS_FOR_AT.iter().fold(day.trim(), |day, word| day.trim_end_matches(word).trim_end());
    Ok((date(day, order)?, Some(time(clock.trim()).ok_or(UNREADABLE)?)))
}

fn time(text: &str) -> Option<Time> {
    let packed = match text.len() {
        2 => Some("%H"),
        4 => Some("%H%M"),
        6 => Some("%H%M%S"),
        _ => None,
    };
    let formats = [
        "%H:%M:%S%.f",
        "%H:%M",
        "%H.%M",
        "%H.%M.%S",
        "%Hh%M",
        "%I:%M:%S %p",
        "%I:%M %p",
        "%H時",
        "%H時%M分",
        "%H時%M分%S秒",
    ];
    formats.into_iter().chain(packed).find_map(|format| Time::strptime(format, text).ok())
}

fn date(text: &str, order: Order) -> Result<Date, String> {
    let named_month = ["%d-%b-%Y", "%d %b %Y", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"];
    if let Some(date) = named_month.iter().find_map(|format| Date::strptime(format, text).ok()) {
        return if date.year() > 999 {
            Ok(date)
        } else {
            Err("has a two-digit year; write it as 2026-01-05".to_owned())
        };
    }
    let era = ERAS.iter().find_map(|(name, before)| Some((text.strip_prefix(name)?.replace('元', "1"), *before)));
    let digits = era.as_ref().map_or(text, |(rest, _)| rest);
    // `2026/1/5(月)` ends with its weekday.
    let digits = digits.split('(').next().unwrap_or_default().trim().trim_end_matches('日');
    let parts: Vec<&str> = digits.split(['-', '/', '.', '年', '月']).map(str::trim).collect();
    let of = |year: &str, month: &str, day: &str, before: i16| {
        Date::new(year.parse::<i16>().ok()?.checked_add(before)?, month.parse().ok()?, day.parse().ok()?).ok()
    };
    let date = match (&parts[..], era.as_ref()) {
        ([year, month, day], Some((_, before))) => of(year, month, day, *before),
        ([year, month, day], None) if year.len() == 4 => of(year, month, day, 0),
        ([first, second, year], None) if year.len() == 4 => {
            match (of(year, first, second, 0), of(year, second, first, 0)) {
                (Some(month_first), _) if order == Order::MonthFirst => Some(month_first),
                (_, Some(day_first)) if order == Order::DayFirst => Some(day_first),
                (Some(one), Some(other)) if one != other => {
                    return Err(format!(
                        "could be {one} or {other}, and the other dates do not tell; write it year first"
                    ));
                }
                (one, other) => one.or(other),
            }
        }
        ([_, _, year], None) if year.len() <= 2 => {
            return Err("has a two-digit year; write it as 2026-01-05".to_owned());
        }
        ([packed], None) if packed.len() == 8 && packed.is_ascii() => of(&packed[..4], &packed[4..6], &packed[6..], 0),
        ([serial] | [serial, _], None) if serial.len() == 5 && serial.parse::<u32>().is_ok() => {
            return Err("looks like Excel's number for a date; format the column as dates and save it again".to_owned());
        }
        _ => None,
    };
    date.ok_or_else(|| UNREADABLE.to_owned())
}
