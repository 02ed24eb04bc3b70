//! How each line is tied to the one before it.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const HASH: &str = r#","hash":""#;

/// A line's place in its chain.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Link {
    pub chain: String,
    /// From 1.
    pub seq: u64,
    /// Of the line before; empty for the chain's first.
    pub prev: String,
    /// Of the line's text up to this member.
    pub hash: String,
    #[serde(default)]
    pub follows: Follows,
}

/// What the line was written after, so that a file's beginning and a failed write do not look like tampering.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Follows {
    #[default]
    ALine,
    Nothing,
    ATornLine,
}

/// What a line of a log turns out to be.
pub enum Line {
    Chained(Link),
    /// Its hash is not that of its text.
    Changed,
    /// A whole line from before there were chains.
    Unchained,
    /// The start of a line.
    Torn,
    Foreign,
}

fn hash_of(text: &str) -> String {
    hex::encode(Sha256::digest(text))
}

/// Closes a line that follows `last`, or that begins a chain.
pub fn seal(mut text: String, last: Option<Link>, follows: Follows) -> (String, Link) {
    let (chain, seq, prev) = match last {
        Some(last) => (last.chain, last.seq.saturating_add(1), last.hash),
        None => (super::new_correlation(), 1, String::new()),
    };
    text += &format!(r#","chain":"{chain}","seq":{seq},"prev":"{prev}""#);
    if follows != Follows::ALine {
        text += &format!(r#","follows":{}"#, serde_json::json!(follows));
    }
    let hash = hash_of(&text);
    text.extend([HASH, &hash, "\"}"]);
    (text, Link { chain, seq, prev, hash, follows })
}

impl Line {
    pub fn read(bytes: &[u8]) -> Self {
        const START: &[u8] = br#"{"timestamp":""#;
        let text = String::from_utf8_lossy(bytes);
        if !bytes.starts_with(START) && !START.starts_with(bytes) {
            return Self::Foreign;
        }
        let members = match serde_json::from_str::<serde_json::Value>(&text) {
            Ok(members) => members,
            // Before there were chains, a new line could follow a torn one without a break.
            Err(error) if error.is_eof() || !text.contains(HASH) => return Self::Torn,
            Err(_) => return Self::Changed,
        };
        if ["chain", "seq", "prev", "hash"].iter().all(|key| members.get(key).is_none()) {
            return Self::Unchained;
        }
        match serde_json::from_value::<Link>(members).ok().zip(text.rsplit_once(HASH)) {
            Some((link, (sealed, rest))) if hash_of(sealed) == link.hash && rest == format!("{}\"}}", link.hash) => {
                Self::Chained(link)
            }
            _ => Self::Changed,
        }
    }
}
