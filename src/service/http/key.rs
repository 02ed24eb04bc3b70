//! The secret as a part of the listener's path, for a server that sends none of a Subscription's headers.

use crate::service::alerting::hmac;

const PREFIX: &str = "/key/";

/// What follows `/notify`. It is derived, since a path ends up in logs, and the secret may be used elsewhere.
pub fn keyed_path(secret: &str) -> String {
    format!("{PREFIX}{}", hex::encode(hmac(secret.as_bytes(), &[b"notify"])))
}

/// A path under `/notify` as its keyed start, which may be empty, and the rest.
pub(super) fn split_key(path: &str) -> (&str, &str) {
    let length = path.strip_prefix(PREFIX).map_or(0, |rest| PREFIX.len() + rest.find('/').unwrap_or(rest.len()));
    path.split_at(length)
}
