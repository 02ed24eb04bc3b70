//! Tells our words in an event's note from a person's.

use super::{CAUTION, LEFT_OUT, PERIOD_ENDED, RETRACTED, outcome_in};
use crate::assess::Outcome;
use crate::text::Lang;

/// Whether a text begins and ends as our course of this term would, in either language, and has this outcome.
pub fn is_course_of(text: &str, term: &str, outcome: &str) -> bool {
    let has_outcome = outcome.parse().is_ok_and(|outcome| {
        text.contains(&format!(", {}. ", outcome_in(Lang::En, outcome)))
            || text.contains(&format!("、{}。", outcome_in(Lang::Ja, outcome)))
    });
    has_outcome && text.starts_with(term) && CAUTION.iter().any(|caution| text.ends_with(caution))
}

/// Whether a course is too long to tell in full.
pub fn leaves_steps_out(course: &str) -> bool {
    LEFT_OUT.iter().any(|words| course.contains(words))
}

/// What a person typed around or into a course that we wrote.
#[derive(Debug, Default, PartialEq)]
pub struct Typed {
    before: String,
    /// With any sentence of theirs from within it.
    after: String,
}

impl Typed {
    /// `names` are what the term may have been called in it, and `new` is the course that will take its place.
    pub fn find(text: &str, names: [&str; 2], new: &str) -> Self {
        let text = RETRACTED.iter().fold(text.to_owned(), |text, words| text.replacen(&format!("{words} "), "", 1));
        let end = CAUTION.iter().find_map(|caution| text.rsplit_once(caution));
        let (text, after) = end.unwrap_or((&text, ""));
        let openings = names.into_iter().flat_map(|name| [format!("{name}, worst "), format!("{name}: ")]);
        let is_opening = |at: &usize| sentences(&text[*at..]).first().is_some_and(|first| is_summary(first));
        let starts = openings.filter_map(|opening| text.rmatch_indices(&opening).map(|(at, _)| at).find(is_opening));
        let (before, course) = match starts.max() {
            Some(start) => (&text[..start], sentences(&text[start..]).split_off(1)),
            None => ("", sentences(text)),
        };
        let theirs = course.into_iter().filter(|one| !is_step(one) && !is_count_left_out(one) && !new.contains(one));
        Self {
            before: before.to_owned(),
            after: theirs.map(|sentence| format!(" {sentence}")).chain([after.to_owned()]).collect(),
        }
    }

    pub fn around(&self, course: &str) -> String {
        format!("{}{course}{}", self.before, self.after)
    }
}

/// Each with its full stop. One within brackets ends nothing.
fn sentences(text: &str) -> Vec<&str> {
    let (mut sentences, mut start, mut depth) = (Vec::new(), 0, 0_usize);
    for (at, letter) in text.char_indices() {
        let end = at + letter.len_utf8();
        match letter {
            '(' => depth += 1,
            ')' => depth = depth.saturating_sub(1),
            '.' if !text[end..].starts_with(' ') => {}
            '.' | '。' if depth == 0 => sentences.push(text[std::mem::replace(&mut start, end)..end].trim()),
            _ => {}
        }
    }
    sentences.extend(Some(text[start..].trim()).filter(|rest| !rest.is_empty()));
    sentences
}

/// A course's first sentence, which ends in its outcome.
fn is_summary(sentence: &str) -> bool {
    let ends_in = |outcome| {
        sentence.ends_with(&format!(", {}.", outcome_in(Lang::En, outcome)))
            || sentence.ends_with(&format!("、{}。", outcome_in(Lang::Ja, outcome)))
    };
    [Outcome::Ongoing, Outcome::Recovering, Outcome::Resolved, Outcome::Fatal].into_iter().any(ends_in)
}

fn is_count_left_out(sentence: &str) -> bool {
    let count = LEFT_OUT.iter().find_map(|words| sentence.strip_prefix(words));
    count.is_some_and(|count| count.trim_end_matches(['.', '。']).parse::<usize>().is_ok())
}

/// A time, and then a grade with its evidence in brackets, or the end of a period.
fn is_step(sentence: &str) -> bool {
    let rest = sentence.trim_start_matches(|letter: char| letter.is_ascii_digit() || "-: ".contains(letter));
    let words = rest.trim_end_matches(['.', '。']);
    let is_grade = (words.starts_with("grade ") || words.starts_with("Grade ")) && words.ends_with(')');
    rest.len() < sentence.len() && (is_grade || PERIOD_ENDED.contains(&words))
}
