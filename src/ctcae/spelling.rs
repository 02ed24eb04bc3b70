//! Reads a unit's spelling by its parts: powers of ten, prefixes, bases and a dividing line.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Deserialize;

use crate::text::nfkc;

/// In bytes. No unit comes near it, and it keeps a long text from taking long.
pub(super) const LONGEST_SPELLING: usize = 100;
/// They stand between factors, and mean nothing.
const SEPARATORS: [char; 16] = [' ', '.', ',', '·', '・', '•', '⋅', '*', 'x', '×', '-', '_', '(', ')', '[', ']'];
const INVERSES: [&str; 4] = ["-1", "^-1", "*-1", "**-1"];

/// The words of `[spelling]`, which `mappings/units.toml` explains.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Words {
    per: Vec<String>,
    fillers: Vec<String>,
    surface: Vec<String>,
    after_surface: Vec<String>,
    doubtful: Vec<String>,
    counts: BTreeMap<String, Vec<String>>,
    prefixes: BTreeMap<String, Vec<String>>,
    prefixed: BTreeMap<String, Vec<String>>,
    plain: BTreeMap<String, Vec<String>>,
    same: BTreeMap<String, Vec<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Word {
    Per,
    Filler,
    /// A power of ten.
    Count(i8),
    /// A base, by its place among the grammar's, with its prefix's power of ten.
    Base(usize, i8),
    /// The body surface of 1.73 m².
    Surface,
}

/// What stands over the line, or under it.
#[derive(Clone, Debug, Default, PartialEq)]
struct Side {
    power: i32,
    has_count: bool,
    bases: Vec<usize>,
}

/// A spelling that has been understood.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spelled {
    over: Side,
    under: Side,
    per_surface: bool,
}

impl Spelled {
    /// Whether both are one size of one kind, as 10*9/L and 10*3/uL are.
    pub fn is_as_large_as(&self, other: &Self) -> bool {
        self.over.power - self.under.power == other.over.power - other.under.power
            && (&self.over.bases, &self.under.bases) == (&other.over.bases, &other.under.bases)
            && self.per_surface == other.per_surface
    }
}

#[derive(Debug, Default)]
pub struct Grammar {
    words: HashMap<String, Word>,
    longest_word: usize,
    after_surface: Vec<String>,
    doubtful: Vec<Spelled>,
}

impl Grammar {
    pub fn new(files: &[Words]) -> Result<Self, String> {
        let (mut grammar, mut bases, mut prefixes) = (Self::default(), indexmap::IndexSet::new(), Vec::new());
        let power = |key: &String| key.parse::<i8>().map_err(|_| format!("`{key}` is not a power of ten, such as -3"));
        for (key, words) in files.iter().flat_map(|file| &file.prefixes) {
            let power = power(key)?;
            prefixes.extend(words.iter().map(|word| (word, power)));
        }
        for (base, words) in files.iter().flat_map(|file| &file.prefixed) {
            let base = bases.insert_full(base).0;
            for (prefix, power) in &prefixes {
                grammar.add(words.iter().map(|word| format!("{prefix}{word}")), Word::Base(base, *power));
            }
            grammar.add(words, Word::Base(base, 0));
        }
        for file in files {
            file.plain.iter().for_each(|(base, words)| grammar.add(words, Word::Base(bases.insert_full(base).0, 0)));
            for (key, words) in &file.counts {
                grammar.add(words, Word::Count(power(key)?));
            }
            for (known, words) in &file.same {
                let word =
                    grammar.words.get(&lower(known)).ok_or_else(|| format!("`{known}` is not a word of a unit"))?;
                grammar.add(words, *word);
            }
            grammar.add(&file.per, Word::Per);
            grammar.add(&file.fillers, Word::Filler);
            grammar.add(&file.surface, Word::Surface);
            grammar.after_surface.extend(file.after_surface.iter().map(|word| lower(word)).filter(|w| !w.is_empty()));
        }
        grammar.doubtful = files.iter().flat_map(|file| &file.doubtful).filter_map(|unit| grammar.read(unit)).collect();
        Ok(grammar)
    }

    fn add(&mut self, words: impl IntoIterator<Item = impl AsRef<str>>, meaning: Word) {
        for word in words.into_iter().map(|word| lower(word.as_ref())) {
            self.longest_word = self.longest_word.max(word.len());
            self.words.insert(word, meaning);
        }
    }

    /// An annotation says what is counted and is dropped, but `{1.73_m2}` and `{thousand}` are part of the unit.
    pub fn without_annotations(&self, spelling: &str) -> String {
        let mut text = String::new();
        for part in plain(spelling).split('{') {
            match part.split_once('}') {
                Some((note, rest)) if note.starts_with(|c: char| c.is_ascii_digit()) || self.parse(note).is_some() => {
                    text.extend([" ", note, " ", rest])
                }
                Some((_, rest)) => text.push_str(rest),
                None => text.push_str(part),
            }
        }
        text
    }

    pub fn read(&self, spelling: &str) -> Option<Spelled> {
        self.parse(spelling).filter(|spelled| !self.doubtful.contains(spelled))
    }

    fn parse(&self, spelling: &str) -> Option<Spelled> {
        let (mut spelled, mut is_under, mut says_something) = (Spelled::default(), false, false);
        for (word, is_inverse) in self.words_of(&lower(spelling))? {
            let side = if is_under != is_inverse { &mut spelled.under } else { &mut spelled.over };
            match word {
                Word::Per => is_under = true,
                Word::Filler => {}
                Word::Surface => spelled.per_surface = true,
                // Two numbers in a row are more likely one that has been torn apart.
                Word::Count(_) if side.has_count => return None,
                Word::Count(power) => (side.power, side.has_count) = (side.power + i32::from(power), true),
                Word::Base(base, power) => {
                    side.power += i32::from(power);
                    side.bases.push(base);
                }
            }
            says_something |= !matches!(word, Word::Per | Word::Filler);
        }
        let is_cut_short = is_under && spelled.under == Side::default() && !spelled.per_surface;
        (says_something && !is_cut_short).then_some(spelled)
    }

    /// Each with whether `-1` follows it.
    fn words_of(&self, mut text: &str) -> Option<Vec<(Word, bool)>> {
        let mut words = Vec::new();
        while !text.is_empty() {
            if let Some((Word::Surface, _)) = words.last()
                && let Some(rest) = after_longest(text, &self.after_surface)
            {
                text = rest;
            } else if let Some((Word::Base(..), is_inverse @ false)) = words.last_mut()
                && let Some(rest) = after_longest(text, &INVERSES)
            {
                (*is_inverse, text) = (true, rest);
            } else if let Some((word, rest)) = self.first_word(text) {
                words.push((word, false));
                text = rest;
            } else {
                text = text.strip_prefix(SEPARATORS)?;
            }
        }
        Some(words)
    }

    /// The longest that the text begins with.
    fn first_word<'t>(&self, text: &'t str) -> Option<(Word, &'t str)> {
        let listed = (1..=text.len().min(self.longest_word)).rev().find_map(|end| {
            let (word, rest) = text.split_at_checked(end)?;
            Some((*self.words.get(word)?, rest))
        });
        let number = power_of_ten(text).map(|(power, rest)| (Word::Count(power), rest));
        listed.into_iter().chain(number).min_by_key(|(_, rest)| rest.len())
    }
}

fn lower(text: &str) -> String {
    plain(text).to_lowercase()
}

fn after_longest<'t>(text: &'t str, words: &[impl AsRef<str>]) -> Option<&'t str> {
    words.iter().filter_map(|word| text.strip_prefix(word.as_ref())).min_by_key(|rest| rest.len())
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()))
}

/// `10^9`, `10+3`, `10(9)`, `E9` or `1000`, and what follows it.
fn power_of_ten(text: &str) -> Option<(i8, &str)> {
    // HL7 version 2 writes ^ as \S\.
    const SIGNS: [&str; 12] = ["^", "*", "exp", "e", "x", "×", "+", " ", "(", "~", "\\s\\", "の"];
    let (digits, rest) = split_digits(text);
    let mut after_signs = rest;
    while let Some(rest) = after_longest(after_signs, &SIGNS) {
        after_signs = rest;
    }
    let signs = &rest[..rest.len() - after_signs.len()];
    let is_raised = match digits {
        "10" => !signs.is_empty(),
        "" | "1" => signs.starts_with('e'),
        _ => false,
    };
    let negative = after_signs.strip_prefix('-').filter(|_| signs.ends_with(['^', '*', 'e']));
    let (exponent, after_exponent) = split_digits(negative.unwrap_or(after_signs));
    if is_raised && (1..=2).contains(&exponent.len()) {
        let power: i8 = exponent.parse().ok()?;
        return Some((if negative.is_some() { -power } else { power }, after_exponent));
    }
    let zeros = digits.strip_prefix('1')?;
    if zeros.bytes().all(|digit| digit == b'0') {
        return Some((zeros.len().try_into().ok()?, rest));
    }
    // Copied as plain text, 10⁹ becomes 109.
    let exponent = zeros.strip_prefix('0').filter(|exponent| exponent.len() <= 2 && !exponent.starts_with('0'))?;
    Some((exponent.parse().ok()?, rest))
}

/// NFKC, but for `10³`, which that would read as 103.
pub(super) fn keep_powers(text: &str) -> Cow<'_, str> {
    const RAISED: [char; 12] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹', '⁺', '⁻'];
    if !text.contains(RAISED) {
        return nfkc(text);
    }
    let (mut marked, mut was_raised) = (String::new(), false);
    for letter in text.chars() {
        marked.extend((RAISED.contains(&letter) && !was_raised).then_some('^'));
        marked.push(letter);
        was_raised = RAISED.contains(&letter);
    }
    Cow::Owned(nfkc(&marked).into_owned())
}

/// A spelling with one form of each letter and sign.
fn plain(spelling: &str) -> String {
    keep_powers(spelling).replace(['μ', 'Μ'], "u").replace('−', "-")
}

/// A spelling without the differences that mean nothing, as the lists of spellings have it. Letter case is kept.
pub(super) fn normalise(spelling: &str) -> String {
    let text = plain(spelling);
    let text = text.trim().trim_start_matches(['x', 'X', '×', '*']).trim_start();
    let power = text.strip_prefix("10").and_then(|rest| {
        let digits = rest.trim_start_matches(['^', '*', 'e', 'E', 'x', '(', ' ']);
        (digits.len() < rest.len() && digits.starts_with(|c: char| c.is_ascii_digit())).then(|| format!("10*{digits}"))
    });
    let text = power.as_deref().unwrap_or(text).replace('^', "*");
    let text: String = text.chars().filter(|c| !c.is_whitespace() && !"[]()".contains(*c)).collect();
    match text.rsplit_once('/') {
        Some((count, volume)) if ["mm3", "mm*3", "cumm", "cmm", "mcl"].contains(&&*volume.to_lowercase()) => {
            format!("{count}/uL")
        }
        _ => text,
    }
}
