//! Dates as spreadsheets write them.

use jiff::civil::{Date, Time};

use crate::intake::{Moment, Zone};

const UNREADABLE: &str = "is not a date such as 2026-01-05";

/// The year before each Japanese era's first.
const ERAS: [(&str, i16); 6] = [("令和", 2018), ("R", 2018), ("平成", 1988), ("H", 1988), ("昭和", 1925), ("S", 1925)];

pub fn moment(text: &str, zone: &Zone) -> Result<Moment, String> {
    let has_offset = jiff::fmt::temporal::Pieces::parse(text).is_ok_and(|pieces| pieces.offset().is_some());
    let moment = if has_offset {
        zone.read(text)
    } else {
        let (date, time) = date_and_time(text)?;
        // A spreadsheet shows a bare date as midnight.
        zone.local(date, time.filter(|time| *time != Time::midnight()))
    };
    moment.ok_or_else(|| UNREADABLE.to_owned())
}

fn date_and_time(text: &str) -> Result<(Date, Option<Time>), String> {
    let Some(colon) = text.find(':') else { return Ok((date(text)?, None)) };
    let (day, time) = text.split_at(text[..colon].rfind([' ', 'T']).ok_or(UNREADABLE)?);
    let time = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"]
        .iter()
        .find_map(|format| Time::strptime(format, &time[1..]).ok());
    Ok((date(day.trim())?, Some(time.ok_or(UNREADABLE)?)))
}

fn date(text: &str) -> Result<Date, String> {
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
                (Some(one), Some(other)) if one != other => {
                    return Err(format!("could be {one} or {other}; write it year first"));
                }
                (one, other) => one.or(other),
            }
        }
        ([_, _, year], None) if year.len() <= 2 => {
            return Err("has a two-digit year; write it as 2026-01-05".to_owned());
        }
        ([packed], None) if packed.len() == 8 && packed.is_ascii() => of(&packed[..4], &packed[4..6], &packed[6..], 0),
        ([serial], None) if serial.len() == 5 && serial.parse::<u32>().is_ok() => {
            return Err("looks like Excel's number for a date; format the column as dates and save it again".to_owned());
        }
        _ => None,
    };
    date.ok_or_else(|| UNREADABLE.to_owned())
}
