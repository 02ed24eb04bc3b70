//! Text as people write it and read it: its language, and how it is compared and shown.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

/// The language of what clinicians read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Lang {
    /// English
    #[default]
    En,
    /// Japanese
    Ja,
}

impl Lang {
    pub(crate) fn pick<T>(self, en: T, ja: T) -> T {
        match self {
            Self::En => en,
            Self::Ja => ja,
        }
    }

    pub(crate) fn code(self) -> &'static str {
        self.pick("en", "ja")
    }
}

/// A name in both languages. Where there is no Japanese, the English stands in.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Label {
    pub name: String,
    pub ja: Option<String>,
}

impl Label {
    pub fn get(&self, lang: Lang) -> &str {
        lang.pick(&self.name, self.ja.as_ref().unwrap_or(&self.name))
    }
}

/// Full-width and other compatibility forms as their plain ones.
pub fn nfkc(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(text.nfkc().collect()) }
}

/// The form in which two spellings of a name are the same: NFKC, lower case, no spaces.
pub fn fold(text: &str) -> String {
    nfkc(text).chars().filter(|c| !c.is_whitespace() && *c != '\u{feff}').flat_map(char::to_lowercase).collect()
}

/// Whether a cell or a field is empty, or holds a dash or NA to say so.
pub fn is_blank(text: &str) -> bool {
    ["", "-", "ー", "—", "na", "n/a", "null"].contains(&&*fold(text))
}

/// `Platelet count decreased` as `platelet-count-decreased`.
pub fn slug(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect::<Vec<_>>().join("-")
}

/// Whether it can name a term or a watch in a mapping, a tag and a URL.
pub fn is_key(key: &str) -> bool {
    !key.is_empty() && key.is_ascii() && key == slug(key)
}

/// Text from the data, safe for one line of a terminal: control and direction codes are spelled out.
pub fn printable(text: &str) -> Cow<'_, str> {
    let acts = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(acts) {
        return Cow::Borrowed(text);
    }
    text.chars().map(|c| if acts(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// The start of a text that may be of any length, for a message.
pub fn excerpt(text: &str) -> String {
    const CHARACTERS: usize = 60;
    let mut characters = text.chars();
    let start: String = characters.by_ref().take(CHARACTERS).map(|c| if c == '\n' { ' ' } else { c }).collect();
    if characters.next().is_some() { start + "…" } else { start }
}

/// 32 hex digits that the same parts always give.
pub fn digest<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> String {
    use sha2::Digest;
    let mut hash = sha2::Sha256::new();
    for part in parts {
        hash.update((part.as_ref().len() as u64).to_le_bytes());
        hash.update(part);
    }
    hex::encode(&hash.finalize()[..16])
}

/// A mistake in one of the user's files.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct Mistake {
    /// The file, with the line where there is one.
    pub place: String,
    pub cause: String,
}

impl Mistake {
    pub fn new(place: impl ToString, cause: impl ToString) -> Self {
        Self { place: place.to_string(), cause: cause.to_string() }
    }

    pub fn in_toml(file: &str, text: &str, error: &toml::de::Error) -> Self {
        let place = error.span().map_or_else(|| file.to_owned(), |span| place_in(file, text, span.start));
        Self::new(place, error.message().trim())
    }
}

/// `file:line` of a byte in a text.
pub fn place_in(file: &str, text: &str, offset: usize) -> String {
    format!("{file}:{}", 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count())
}

/// A setting such as `30s`, `5m` or `3d`.
pub fn duration<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<jiff::SignedDuration, D::Error> {
    let span = String::deserialize(deserializer)?.parse::<jiff::Span>();
    span.and_then(|span| span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()))
        .map_err(|_| serde::de::Error::custom(r#"expected a duration such as "30s", "5m", "12h" or "3d""#))
}

pub fn optional_duration<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<jiff::SignedDuration>, D::Error> {
    duration(deserializer).map(Some)
}

/// The URL of a web server. The error does not repeat it, as it may hold a secret.
pub fn web_url(text: &str) -> Result<url::Url, String> {
    match text.parse::<url::Url>() {
        Ok(url) if ["http", "https"].contains(&url.scheme()) => Ok(url),
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase) => Err("a URL begins with https:// or http://".to_owned()),
        Err(error) => Err(format!("the URL has a mistake ({error})")),
    }
}

/// A setting that holds one.
pub fn optional_web_url<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<url::Url>, D::Error> {
    web_url(&String::deserialize(deserializer)?).map(Some).map_err(serde::de::Error::custom)
}

/// `1 patient`, `2 patients`.
pub fn counted(count: impl std::fmt::Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}
