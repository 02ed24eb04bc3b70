//! Searches of what is in order of time.

use std::ops::RangeInclusive;

/// Times are searched as microseconds.
pub fn microseconds(span: jiff::SignedDuration) -> i64 {
    span.as_micros().try_into().unwrap_or(i64::MAX)
}

/// The item in the window that is nearest to a time. Of several that are as near, the first.
pub fn nearest<T>(items: &[T], time: impl Fn(&T) -> i64, at: i64, window: RangeInclusive<i64>) -> Option<&T> {
    let (before, after) = items.split_at(items.partition_point(|item| time(item) < at));
    let last_before = before.last().and_then(|last| equal_to(before, &time, time(last)).first());
    let in_window = last_before.into_iter().chain(after.first()).filter(|item| window.contains(&time(item)));
    in_window.min_by_key(|item| time(item).abs_diff(at))
}

/// Of items in order of a key, those that have this one.
pub fn equal_to<T, K: Ord>(items: &[T], key: impl Fn(&T) -> K, wanted: K) -> &[T] {
    let from = &items[items.partition_point(|item| key(item) < wanted)..];
    &from[..from.partition_point(|item| key(item) == wanted)]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_nearest_is_the_one_that_a_scan_finds(
            mut times in prop::collection::vec(0_i64..12, 0..10),
            (at, back, ahead) in (0_i64..12, 0_i64..5, 0_i64..5),
        ) {
            times.sort_unstable();
            let (items, window) = (Vec::from_iter(times.into_iter().enumerate()), at - back..=at + ahead);
            let scanned = items.iter().filter(|item| window.contains(&item.1)).min_by_key(|item| (item.1 - at).abs());
            prop_assert_eq!(nearest(&items, |item| item.1, at, window), scanned);
        }
    }
}
