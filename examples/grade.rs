//! Grades the files that it is given, and prints each episode.
//!
//!     cargo run --example grade -- fixtures/demo/*.ndjson
#![allow(clippy::print_stdout)]

use toxgrade::{Grader, Version};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let texts = std::env::args().skip(1).map(std::fs::read_to_string).collect::<Result<Vec<_>, _>>()?;
    let grading = Grader::builder().ctcae(Version::V5Jcog).ranges("jccls").build()?.grade(texts);
    for episode in &grading.episodes {
        println!("{}: {}, grade {} from {}", episode.patient, episode.term, episode.worst_grade, episode.onset);
    }
    let ungraded = grading.results.iter().filter(|result| result.grade.is_none());
    ungraded.for_each(|result| println!("{}: no grade, {}", result.observation, result.reasons.join(", ")));
    Ok(())
}
