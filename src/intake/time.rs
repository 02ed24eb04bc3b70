use std::fmt;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};

/// An instant as its source wrote it, or a whole day, which counts from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Moment {
    microsecond: i64,
    offset: Offset,
    whole_day: bool,
}

/// The site's time zone.
#[derive(Clone, Debug)]
pub struct Zone {
    zone: TimeZone,
    /// Only a zone that the site named overrules a time's own offset in deciding its day.
    named: bool,
}

impl Zone {
    pub fn new(name: Option<&str>) -> Result<Self, jiff::Error> {
        Ok(Self { zone: name.map_or_else(|| Ok(TimeZone::system()), TimeZone::get)?, named: name.is_some() })
    }

    /// A FHIR date, dateTime or instant, to the day at least.
    pub fn read(&self, text: &str) -> Option<Moment> {
        let pieces = Pieces::parse(text.trim()).ok()?;
        let Some((time, offset)) = pieces.time().zip(pieces.to_numeric_offset()) else {
            return self.local(pieces.date(), pieces.time());
        };
        let instant = offset.to_timestamp(pieces.date().to_datetime(time)).ok()?;
        Moment::new(instant, if self.named { self.zone.to_offset(instant) } else { offset }, false)
    }

    /// An instant on the site's clock.
    pub fn at(&self, instant: Timestamp) -> Option<Moment> {
        Moment::new(instant, self.zone.to_offset(instant), false)
    }

    pub fn day_at(&self, instant: Timestamp) -> Date {
        self.zone.to_datetime(instant).date()
    }

    pub fn local(&self, date: Date, time: Option<Time>) -> Option<Moment> {
        let instant = self.zone.to_timestamp(date.to_datetime(time.unwrap_or_default())).ok()?;
        Moment::new(instant, self.zone.to_offset(instant), time.is_none())
    }
}

impl Moment {
    /// Years outside these are placeholders, such as 0001 and 9999, and not times.
    const YEARS: std::ops::Range<i16> = 1850..9000;

    fn new(instant: Timestamp, offset: Offset, whole_day: bool) -> Option<Self> {
        let moment = Self { microsecond: instant.as_microsecond(), offset, whole_day };
        Self::YEARS.contains(&moment.day().year()).then_some(moment)
    }

    pub fn instant(self) -> Timestamp {
        Timestamp::from_microsecond(self.microsecond).unwrap_or_default()
    }

    /// Seconds since 1970, as if its wall clock were UTC's.
    pub fn wall_clock_second(self) -> i64 {
        self.instant().as_second() + i64::from(self.offset.seconds())
    }

    /// The last instant that it can stand for.
    pub fn latest_instant(self) -> Timestamp {
        let rest = jiff::SignedDuration::from_hours(if self.whole_day { 24 } else { 0 });
        self.instant().saturating_add(rest).unwrap_or(Timestamp::MAX)
    }

    /// Another instant, on the same clock.
    pub fn moved_to(self, instant: Timestamp) -> Self {
        Self::new(instant, self.offset, false).unwrap_or(self)
    }

    pub fn days_later(self, days: i64) -> Self {
        let later = self.instant().checked_add(jiff::SignedDuration::from_hours(days * 24));
        later.ok().and_then(|later| Self::new(later, self.offset, self.whole_day)).unwrap_or(self)
    }

    /// The start of its day.
    pub fn midnight(self) -> Self {
        let start = self.offset.to_timestamp(self.day().to_datetime(Time::midnight()));
        start.ok().and_then(|start| Self::new(start, self.offset, true)).unwrap_or(self)
    }

    /// By their dates.
    pub fn days_since(self, earlier: Self) -> i32 {
        (self.day() - earlier.day()).get_days()
    }

    pub fn day(self) -> Date {
        self.offset.to_datetime(self.instant()).date()
    }

    /// Days since 1970 on its own clock, which is far quicker to find than its date.
    fn day_number(self) -> i64 {
        (self.microsecond.div_euclid(1_000_000) + i64::from(self.offset.seconds())).div_euclid(24 * 3600)
    }

    /// Whether it is at or before a limit, which covers its whole day if it is a date.
    pub fn is_by(self, limit: Self) -> bool {
        if limit.whole_day { self.day_number() <= limit.day_number() } else { self.microsecond <= limit.microsecond }
    }

    /// Whether it is surely before a limit. Where either is a date, one day is not before itself.
    pub fn is_before(self, limit: Self) -> bool {
        if self.whole_day || limit.whole_day {
            self.day_number() < limit.day_number()
        } else {
            self.microsecond < limit.microsecond
        }
    }

    pub fn microsecond(self) -> i64 {
        self.microsecond
    }

    /// To the minute, for people.
    pub fn brief(self) -> String {
        let local = self.offset.to_datetime(self.instant());
        local.strftime(if self.whole_day { "%Y-%m-%d" } else { "%Y-%m-%d %H:%M" }).to_string()
    }
}

/// As FHIR's dateTime.
impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.whole_day, self.offset.seconds()) {
            (true, _) => self.day().fmt(f),
            // FHIR has no seconds in an offset, which a zone's local mean time does.
            (false, seconds) if seconds == 0 || seconds % 60 != 0 => self.instant().fmt(f),
            (false, _) => self.instant().display_with_offset(self.offset).fmt(f),
        }
    }
}

impl serde::Serialize for Moment {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
