//! What a laboratory says beside a value: that the specimen is doubtful, or the result critical.

use serde::Deserialize;

use super::Direction;
use crate::text::{Label, nfkc};

/// A fault of a specimen that pushes some analytes one way.
#[derive(Debug)]
pub struct Doubt {
    pub label: Label,
    /// Each analyte's index, with the way in which its results err.
    pub(super) biases: Vec<(usize, Direction)>,
    pub(super) phrases: Vec<String>,
    pub(super) codes: Vec<String>,
}

/// A set of doubts, by their place among the rules'.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Doubts(u16);

impl Doubts {
    pub const NONE: Self = Self(0);
    pub(super) const MOST: usize = u16::BITS as usize;
}

impl std::ops::BitOrAssign for Doubts {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

/// Where the laboratory says that a value stands against its range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Low,
    Normal,
    High,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Remarks {
    #[serde(skip)]
    pub(super) doubts: Vec<Doubt>,
    pub(super) denials_before: Vec<String>,
    pub(super) denials_after: Vec<String>,
    pub(super) fillers: Vec<String>,
    pub(super) critical: Vec<String>,
    pub(super) low: Vec<String>,
    pub(super) normal: Vec<String>,
    pub(super) high: Vec<String>,
    pub(super) off_scale: Vec<String>,
    pub harmless_modifiers: Vec<String>,
    pub other_grades: Vec<String>,
}

/// The form in which remarks are compared: NFKC, lower case, single spaces. A line's end ends a sentence.
pub(super) fn plain(text: &str) -> String {
    nfkc(text).to_lowercase().replace('\n', ". ").split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Whether two texts would be one word if they were joined. Japanese has no spaces, so this holds for Latin only.
fn run_together(left: &str, right: &str) -> bool {
    let is_latin = |c: char| c.is_ascii_alphanumeric();
    left.ends_with(is_latin) && right.starts_with(is_latin)
}

/// Whether a text goes on with a number's decimals.
fn is_fraction(rest: &str) -> bool {
    rest.strip_prefix(['.', ',']).is_some_and(|digits| digits.starts_with(|c: char| c.is_ascii_digit()))
}

fn after_word<'t>(text: &'t str, words: &[String]) -> Option<&'t str> {
    words.iter().find_map(|word| text.strip_prefix(word.as_str()).filter(|rest| !run_together(word, rest)))
}

fn before_word<'t>(text: &'t str, words: &[String]) -> Option<&'t str> {
    words.iter().find_map(|word| text.strip_suffix(word.as_str()).filter(|rest| !run_together(rest, word)))
}

impl Remarks {
    pub fn is_critical(&self, word: &str) -> bool {
        self.critical.contains(&plain(word))
    }

    pub fn standing(&self, word: &str) -> Option<Standing> {
        let (word, lists) =
            (plain(word), [(Standing::Low, &self.low), (Standing::Normal, &self.normal), (Standing::High, &self.high)]);
        lists.into_iter().find(|(_, words)| words.contains(&word)).map(|(standing, _)| standing)
    }

    pub fn is_off_scale(&self, word: &str) -> bool {
        self.off_scale.contains(&plain(word))
    }

    pub fn doubts_of_code(&self, code: &str) -> Doubts {
        self.doubts_where(|doubt| doubt.codes.iter().any(|known| known == code.trim()))
    }

    /// Those that a comment names and does not deny.
    pub fn doubts_in(&self, comment: &str) -> Doubts {
        let text = plain(comment);
        self.doubts_where(|doubt| {
            let mut mentions = doubt.phrases.iter().flat_map(|phrase| text.match_indices(phrase.as_str()));
            mentions.any(|(at, phrase)| {
                let (before, after) = (&text[..at], &text[at + phrase.len()..]);
                let is_whole = !run_together(before, phrase) && !run_together(phrase, after);
                is_whole && !self.ends_in_denial(before) && !self.begins_with_denial(after)
            })
        })
    }

    fn doubts_where(&self, holds: impl Fn(&Doubt) -> bool) -> Doubts {
        let bits = self.doubts.iter().enumerate().filter(|(_, doubt)| holds(doubt)).map(|(index, _)| 1 << index);
        Doubts(bits.sum())
    }

    /// Of some doubts, the one that bears on an analyte, and the way in which it errs.
    pub fn bias(&self, doubts: Doubts, analyte: usize) -> Option<(&Doubt, Direction)> {
        let mut raised = self.doubts.iter().enumerate().filter(|(index, _)| doubts.0 >> index & 1 == 1);
        raised.find_map(|(_, doubt)| Some((doubt, doubt.biases.iter().find(|(biased, _)| *biased == analyte)?.1)))
    }

    pub fn can_doubt(&self, analyte: usize) -> bool {
        self.bias(Doubts(u16::MAX), analyte).is_some()
    }

    /// `no`, `no evidence of`, or `no clots or`.
    fn ends_in_denial(&self, mut text: &str) -> bool {
        let mut in_list = false;
        for _ in 0..LONGEST_DENIAL {
            text = text.trim_end_matches(|c| matches!(c, ' ' | '-') || (in_list && c == ','));
            if before_word(text, &self.denials_before).is_some() {
                return true;
            }
            let listed = || self.doubts.iter().filter(|_| in_list).find_map(|doubt| before_word(text, &doubt.phrases));
            let Some(rest) = before_word(text, &self.fillers).or_else(listed) else { break };
            (text, in_list) = (rest, true);
        }
        false
    }

    /// `: none` or `は認めず`, but not `no result`.
    fn begins_with_denial<'t>(&self, mut text: &'t str) -> bool {
        let mut in_list = false;
        for _ in 0..LONGEST_DENIAL {
            // A dash that nothing follows is a laboratory's "negative".
            if matches!(
                text.trim_start_matches([' ', ':', '=']).split(['.', ',', ';', '、', '。']).next().map(str::trim),
                Some("-" | "−" | "ー")
            ) {
                return true;
            }
            text = text.trim_start_matches([' ', ':', '=', '-']);
            let denies = |word: &String| {
                // A word that can deny what follows it counts only at the end of a clause.
                let next = |rest: &'t str| if self.denials_before.contains(word) { rest.trim_start() } else { rest };
                text.strip_prefix(word.as_str())
                    .is_some_and(|rest| !run_together(word, next(rest)) && !is_fraction(rest))
            };
            if self.denials_after.iter().any(denies) {
                return true;
            }
            let listed = || self.doubts.iter().filter(|_| in_list).find_map(|doubt| after_word(text, &doubt.phrases));
            let Some(rest) = after_word(text, &self.fillers).or_else(listed).or(text.strip_prefix('(')) else { break };
            (text, in_list) = (rest, true);
        }
        false
    }
}

/// In words. It also keeps a long comment from taking long.
const LONGEST_DENIAL: usize = 8;
