//! How long an answer's headers ask us to wait.

use std::cmp::Reverse;
use std::time::Duration;

use jiff::Timestamp;
use reqwest::header::HeaderMap;

/// A longer one is cut to this, since results wait meanwhile.
pub const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);

pub(super) fn http_date(text: &str) -> Option<Timestamp> {
    jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()
}

/// In seconds or as a date.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| headers.get(name)?.to_str().ok();
    let now = text("date").and_then(http_date).unwrap_or_else(Timestamp::now);
    let pause = match (text("retry-after"), text("x-ms-retry-after-ms")) {
        (_, Some(milliseconds)) => Duration::from_millis(milliseconds.parse().ok()?),
        (Some(text), None) => match text.trim().parse() {
            Ok(seconds) => Duration::from_secs(seconds),
            Err(_) => http_date(text)?.duration_since(now).try_into().unwrap_or_default(),
        },
        (None, None) => return None,
    };
    Some(pause.min(LONGEST_RETRY_AFTER))
}

/// When the most used quota of a `RateLimit` header is renewed. Each reads `"name";r=REMAINING;t=SECONDS`.
pub(super) fn quota_renewal(headers: &HeaderMap) -> Option<Duration> {
    let quotas =
        headers.get_all("ratelimit").iter().filter_map(|value| value.to_str().ok()).flat_map(|text| text.split(','));
    let number =
        |quota: &str, key: &str| quota.split(';').find_map(|part| part.trim().strip_prefix(key)?.parse::<u64>().ok());
    let (_, Reverse(seconds)) =
        quotas.filter_map(|quota| Some((number(quota, "r=")?, Reverse(number(quota, "t=")?)))).min()?;
    Some(Duration::from_secs(seconds.max(1)).min(LONGEST_RETRY_AFTER))
}
